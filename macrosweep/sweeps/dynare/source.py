"""The files that make up a model, places in them, and their parsing by a grammar."""

from __future__ import annotations

import base64
import functools
import posixpath
import re
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from lark import Lark, Token, Tree, UnexpectedInput

from macrosweep.errors import InputError, shown
from macrosweep.sweeps.text.documents import MEGABYTE, read_bytes, read_document

MAX_FILE_BYTES = 5 * MEGABYTE
MAX_FILES = 200
MAX_NESTING = 60


class Place(NamedTuple):
    file: str
    line: int
    column: int = 0

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}" + (f", column {self.column}" if self.column else "")

    def error(self, message: str) -> InputError:
        return InputError(f"{self}: {message}")


class Files:
    """A model's files, by their names relative to the `.mod` file.

    With a `folder`, files are read from it and kept in `texts`. Without, `texts` is all that exists, so a
    stored model reads the same on any machine. A `.mat` file is kept as base64.
    """

    def __init__(self, folder: Path | None = None, texts: Mapping[str, str] | None = None) -> None:
        self.folder, self.texts = folder, dict(texts or {})
        self._sought: set[str] = set()

    def text(self, name: str) -> str | None:
        """Return the file's text, or None if there is no such file."""
        name = posixpath.normpath(name.replace("\\", "/"))
        is_new = name not in self._sought
        self._sought.add(name)
        if is_new and self.folder and (path := _located(self.folder, name)):
            if len(self.texts) >= MAX_FILES:
                raise InputError(f"The model reads more than the limit of {MAX_FILES} files.")
            if name.lower().endswith(".mat"):
                self.texts[name] = base64.b64encode(read_bytes(path, "data file", MAX_FILE_BYTES)).decode()
            else:
                self.texts[name] = read_document(path, "model file", MAX_FILE_BYTES).text
        return self.texts.get(name)


def _located(folder: Path, name: str) -> Path | None:
    """Find a file whose name may differ in case, as it may on the Windows machine that it came from."""
    path = folder / name
    try:
        # A function's name must match exactly, as in MATLAB.
        if path.is_file() or path.suffix == ".m":
            return path if path.is_file() else None
        alike = [each for each in path.parent.iterdir() if each.name.lower() == path.name.lower()]
        return alike[0] if len(alike) == 1 and alike[0].is_file() else None
    except (OSError, ValueError):
        return None


class ParseError(Exception):
    """Text that a grammar rejects. The caller knows the place of the text, and adds it."""

    def __init__(self, message: str, offset: int) -> None:
        super().__init__(message)
        self.offset = offset


@functools.cache
def _parser(grammar: str) -> Lark:
    """The tables are kept beside Python's bytecode. Lark builds them again if they are stale or missing."""
    path = Path(__file__).parent / grammar
    cache = path.parent / "__pycache__" / f"{path.name}.{sys.implementation.cache_tag}"
    with suppress(OSError):
        cache.parent.mkdir(exist_ok=True)
    return Lark(path.read_text(encoding="utf-8"), parser="lalr", cache=str(cache))


def parse(text: str, grammar: str) -> Tree[Token]:
    """Parse with a grammar file of this package, whose tables are built on first use."""
    _check_nesting(text)
    try:
        return _parser(grammar).parse(text)
    except UnexpectedInput as error:
        token = getattr(error, "token", None)
        if token is not None and token.type == "$END":
            raise ParseError("syntax error: the statement ends too soon.", len(text.rstrip())) from None
        offset = error.pos_in_stream or 0
        found = re.findall(r"\w+|\S|$", text[offset : offset + 60])[0]
        before = text[:offset]
        hint = " Is a `;` missing on the line before?" if "\n" in before[len(before.rstrip()) :] else ""
        if found == ";" and before.count("(") > before.count(")"):
            hint = " A `(` is not closed."
        raise ParseError(f"syntax error: did not expect {shown(found)} here.{hint}", offset) from None


def _check_nesting(text: str) -> None:
    depth = 0
    for offset, character in enumerate(text):
        depth += (character in "([{") - (character in ")]}")
        if depth > MAX_NESTING:
            raise ParseError(f"brackets are nested deeper than the limit of {MAX_NESTING}.", offset)
