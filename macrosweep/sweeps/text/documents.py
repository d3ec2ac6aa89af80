"""Read text files as editors and spreadsheets save them."""

import codecs
import re
import stat
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from macrosweep.errors import InputError, shown

MEGABYTE = 1_000_000

# UTF-32's mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY_KINDS = {b"PK\x03\x04": "a workbook or an archive", b"\xd0\xcf\x11\xe0": "an Office document"}
_INVISIBLE = re.compile("[\ufeff\u200b\u2060]")


class Document(NamedTuple):
    """A file's text, with "\\n" for line ends. `guessed` says that Windows-1252 was assumed."""

    path: Path
    text: str
    guessed: bool = False

    def vouch_for(self, names: Iterable[str]) -> None:
        """Warn about, or refuse, names whose spelling rests on the guess of a code page."""
        doubtful = [name for name in names if not name.isascii()] if self.guessed else []
        for name in doubtful:
            # Western words have an accent here and there. A run of them is another alphabet, misread.
            if re.search("[^\x00-\x7f]{3}|[\ufffd\xa1-\xaf\xb1\xb3\xb6\xb8\xb9\xbb-\xbf]", name):
                raise InputError(
                    f"{self.path} is not UTF-8, and its code page is unknown: one name reads "
                    f"{shown(name)} in Windows-1252. Save the file as UTF-8."
                )
        if doubtful:
            warnings.warn(
                f"{self.path} is not UTF-8, so it was read as Windows-1252. "
                f"If {shown(doubtful[0])} is misspelt, save the file as UTF-8.",
                stacklevel=2,
            )


def read_bytes(path: Path, what: str, limit: int = MEGABYTE) -> bytes:
    try:
        if stat.S_ISDIR(path.stat().st_mode):
            raise InputError(f"The {what} {path} is a folder, not a file.")
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"Cannot read the {what} {path}: {getattr(error, 'strerror', error)}.") from None
    if len(content) > limit:
        raise InputError(f"The {what} {path} is over the limit of {limit // MEGABYTE} MB.")
    return content


def read_document(path: Path, what: str, limit: int = MEGABYTE) -> Document:
    content = read_bytes(path, what, limit)
    if kind := _BINARY_KINDS.get(content[:4]):
        raise InputError(
            f"The {what} {path} is {kind}. Save it as plain text (CSV or TOML), or a table as .xlsx."
        )
    encoding = _marked_encoding(content)
    guessed = False
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"The {what} {path} starts as {encoding.upper()} but is damaged at byte {error.start:,}."
            ) from None
        text, guessed = content.decode("cp1252", errors="replace"), True
    if "\0" in text:
        raise InputError(f"The {what} {path} is not a text file: it holds NUL bytes.")
    text = _INVISIBLE.sub("", re.sub(r"\r\r?\n|\r", "\n", text)).rstrip("\x1a")
    return Document(path, text, guessed)


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark shows itself by a zero in every other byte.
    head = content[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(head) / 4:
            return encoding
    return None


def folded(name: str) -> str:
    """A name without the differences that people do not mean: letter case, spaces and hyphens."""
    return re.sub(r"[\s_-]+", "_", name.strip()).casefold()


def spelled(word: str, known: Iterable[str]) -> str:
    """The known word that `word` stands for, or `word` itself if there is not exactly one."""
    names = list(known)
    if word in names:
        return word
    key = folded(word)
    matches = [name for name in names if folded(name) == key]
    return matches[0] if len(matches) == 1 else word
