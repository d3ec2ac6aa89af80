"""Read TOML, forgiving the slips that have only one meaning."""

import re
import tomllib
from pathlib import Path
from typing import Any

from macrosweep.errors import InputError, shown
from macrosweep.sweeps.text.documents import Document, read_document

_STRING_OR_COMMENT = re.compile(
    r'''("""(?:\\.|[^\\])*?(?:"{3,5}|\Z)|\'\'\'.*?(?:'{3,5}|\Z)'''
    r"""|"(?:\\.|[^"\\\n])*+"?|'[^'\n]*+'?|[“„][^“”\n]*+[”“]?|‘[^’\n]*+’?|#[^\n]*)""",
    re.DOTALL,
)
_TYPOGRAPHY = str.maketrans({"\xa0": " ", "\u202f": " ", "\u3000": " ", "−": "-"})
_LIST = re.compile(r"=\s*\[([^\[\]=]*+)\]")
_TIGHT_COMMA = re.compile(r"(?<![\d.])\d++,\d++(?![.eE])")
_MAX_KEY_PARTS = 20


def read_toml(path: Path, what: str) -> dict[str, Any]:
    document = read_document(path, what)
    pieces = _STRING_OR_COMMENT.split(document.text)
    pieces[::2] = map(_mend_code, pieces[::2])
    pieces[1::2] = map(_mend_quotes, pieces[1::2])
    document.vouch_for(piece for piece in pieces[1::2] if not piece.startswith("#"))
    _refuse_ambiguities(document, pieces)
    try:
        return tomllib.loads("".join(pieces))
    except tomllib.TOMLDecodeError as error:
        raise InputError(_syntax_message(document, str(error))) from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} holds a number too long, or lists nested too deeply, to read.") from None


def _mend_code(code: str) -> str:
    code = code.translate(_TYPOGRAPHY)
    code = re.sub(
        r"(?i)(?<=[=\[,\s])(true|false)(?=[ \t]*(?:[,\]}\n]|\Z))", lambda word: word[0].lower(), code
    )
    # `x = 0,93` has one reading. `x = 1,600` has two, so it is left to fail.
    code = re.sub(r"(=[ \t]*[+-]?(?:0|[1-9]\d*+(?!,\d{3}\b))),(?=\d)", r"\1.", code)
    return re.sub(r"(?<=[=\[,\s])([+-]?)\.(?=\d)", r"\g<1>0.", code)


def _mend_quotes(piece: str) -> str:
    if piece[0] in "“„‘" and len(piece) > 1 and piece[-1] in "”“’" and "'" not in piece:
        return f"'{piece[1:-1]}'"
    return piece


def _refuse_ambiguities(document: Document, pieces: list[str]) -> None:
    code = "".join(
        "_" + "\n" * piece.count("\n") if index % 2 else piece for index, piece in enumerate(pieces)
    )
    for found in _LIST.finditer(code):
        # [0,5, 1,2] is valid TOML for four numbers, but its author meant two.
        items = re.split(r",\s|;", found[1])
        if len(items) > 1 and any(_TIGHT_COMMA.fullmatch(item.strip().lstrip("+-")) for item in items):
            line = code.count("\n", 0, found.start()) + 1
            raise InputError(
                f"{document.path}, line {line}: the list {shown(found[0][1:].strip())} seems to use decimal "
                "commas. Write decimals with a point, and a comma and a space between values: [0.5, 1.5]."
            )
    # The parser's time grows with the square of a dotted key's length.
    for number, line_of_code in enumerate(code.split("\n"), 1):
        if any(item.count(".") > _MAX_KEY_PARTS for item in line_of_code.split(",")):
            raise InputError(f"{document.path}, line {number}: a key or value has too many dots.")


def _syntax_message(document: Document, problem: str) -> str:
    found = re.search(r" \(at line (\d+), column \d+\)$", problem)
    if not found:
        return f"{document.path} is not valid TOML: {problem[:200]}. Is a bracket or a quote left open?"
    line = document.text.split("\n")[int(found[1]) - 1].strip()
    problem = problem[: found.start()][:200]
    if "overwrite" in problem or "twice" in problem:
        hint = "Each key and each table may appear only once."
    elif "\\" in line:
        hint = "Write a Windows path with / or in single quotes."
    elif "=" not in line and not line.startswith("["):
        hint = "A title or a note must start with #."
    elif re.search(r"\d[,;'  ]\d|\d;|%", line):
        hint = "Write numbers as 0.05 or 1600, and put commas between the values of a list."
    elif re.search(r"=\s*[^\W\d]", line):
        hint = 'Words need quotes, as in model = "dmp".'
    else:
        hint = ""
    return f"{document.path}, line {found[1]} is not valid TOML ({problem}): {shown(line)}. {hint}".strip()
