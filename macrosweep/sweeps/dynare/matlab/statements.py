"""Split MATLAB into statements, and nest them in their `if`, `for` and other blocks."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from macrosweep.sweeps.dynare.source import MAX_NESTING, Place

_OPENING = {"if", "for", "parfor", "while", "switch", "try", "function", "arguments"}
_CLAUSES = {"elseif": "if", "else": "if", "case": "switch", "otherwise": "switch", "catch": "try"}
_CLOSING = {"end", "endif", "endfor", "endwhile", "endswitch", "endfunction", "end_try_catch"}
_ALONE = {"else", "otherwise", "try", "break", "continue", "return", *_CLOSING}
_KEYWORDS = {"global", *_OPENING, *_CLAUSES, *_ALONE}

_TOKEN = re.compile(
    r"""(?P<space>[^\S\n]+|\.\.\.[^\n]*\n?|(?:%|//)[^\n]*|/\*.*?\*/)
    |(?P<value>[A-Za-z_]\w*|(?:\d+(?:\.(?![*/\\^']|\.\.)\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?)
    |\.[*/\\^']|[<>=~!]=|&&|\|\||.""",
    re.VERBOSE | re.DOTALL,
)
_STRING = re.compile(r"""'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*\"""")
# `load data.mat` means load('data.mat').
_COMMAND = re.compile(r"([A-Za-z]\w*)[ \t]+((?:[\w'\"]|-[A-Za-z]|\.\.?[/\\]|\.\.(?!\.))(?:(?!//)[^\n;,%])*)")


@dataclass
class Statement:
    """A statement, or a block of them.

    Attributes
    ----------
    keyword
        Such as "if". It is empty for an assignment or a call.
    text
        What follows the keyword, in the form that `matlab.lark` reads.
    body
        The statements of a block, up to its next clause.
    clauses
        The block's `elseif`, `else`, `case` and so on.
    """

    keyword: str
    text: str
    place: Place
    body: list[Statement] = field(default_factory=list)
    clauses: list[Statement] = field(default_factory=list)


def read_script(text: str, place: Callable[[int], Place]) -> list[Statement]:
    """Return the nested statements of a whole text. `place` locates a line, counted from 1."""
    text, statements, position, line = without_block_comments(text), [], 0, 1
    while position < len(text):
        found, end = read_line(text, position, place(line))
        statements += found
        position, line = end, line + text.count("\n", position, end)
    return nested(statements)


def without_block_comments(text: str) -> str:
    """Blank the lines from `%{` to `%}`, keeping the text's length."""
    lines, depth = text.split("\n"), 0
    for row, line in enumerate(lines):
        depth += line.strip() == "%{"
        if depth:
            lines[row], depth = " " * len(line), depth - (line.strip() == "%}")
    return "\n".join(lines)


def read_line(text: str, position: int, place: Place) -> tuple[list[Statement], int]:
    """Return the statements from `position` to the end of the line, with its continuations, and that end."""
    statements = []
    while True:
        keyword, words, position, ends_line = _read_statement(text, position, place)
        if keyword or words:
            statements.append(Statement(keyword, " ".join(words), place))
        if ends_line:
            return statements, position


def _read_statement(text: str, position: int, place: Place) -> tuple[str, list[str], int, bool]:
    keyword, words, brackets = "", list[str](), list[str]()
    after_value = after_space = False
    while match := _TOKEN.match(text, position):
        word, start, position = match[0], position, match.end()
        if match.lastgroup == "space":
            after_space = True
            continue
        if text.startswith("/*", start):
            raise place.error("this comment has no `*/`.")
        if not (keyword or words):
            if word in _ALONE:
                return word, [], position, False
            if word in _KEYWORDS:
                keyword = word
                continue
            if command := _COMMAND.match(text, start):
                arguments = (each.strip("'\"") for each in re.findall(r"'[^']*'|\S+", command[2]))
                return "", [word, "(", ",".join(map(json.dumps, arguments)), ")"], command.end(), False
        in_matrix = bool(brackets) and brackets[-1] != "("
        if word == "\n" and in_matrix:
            word = ";"
        elif word == "\n" or (word in ";," and not brackets):
            return keyword, words, position, word == "\n"
        if after_value and after_space and _starts_value(match, text[position : position + 1]):
            if in_matrix:
                words.append(",")
                after_value = False
            elif match.lastgroup and not brackets and keyword not in ("", "global", "function"):
                return keyword, words, start, False  # `if (x > 0) y = 1`
        if (word == '"' or (word == "'" and not after_value)) and (string := _STRING.match(text, start)):
            word, position = json.dumps(string[0][1:-1].replace(2 * word, word)), string.end()
        is_header = word == ")" and brackets[-2:] == ["@", "("]
        _track(word, words, brackets)
        words.append(word)
        after_value, after_space = (bool(match.lastgroup) or word[-1] in ")]}'\"") and not is_header, False
    if "[" in brackets or "{" in brackets:
        raise place.error("a `[` or `{` is never closed.")
    return keyword, words, position, True


def _starts_value(match: re.Match[str], following: str) -> bool:
    """In a matrix, `[a -b]` has two elements and `[a - b]` one."""
    is_sign = match[0] in ("+", "-") and not following.isspace()
    return bool(match.lastgroup) or is_sign or match[0] in "([{'\"@~"


def _track(word: str, before: list[str], brackets: list[str]) -> None:
    """Keep the open brackets. The `@` of a function goes beneath its own."""
    if word in ("(", "[", "{"):
        brackets += ["@", word] if before[-1:] == ["@"] else [word]
    elif word in (")", "]", "}"):
        del brackets[-2 if brackets[-2:-1] == ["@"] else -1 :]


def nested(statements: Iterable[Statement]) -> list[Statement]:
    """Put statements in their blocks. An `end` or a clause without a block stays, and fails if it is run."""
    top: list[Statement] = []
    blocks: list[Statement] = []
    for statement in statements:
        if statement.keyword == "function":
            blocks = []
        if blocks and statement.keyword in _CLOSING:
            blocks.pop()
        elif blocks and _CLAUSES.get(statement.keyword) == blocks[-1].keyword:
            blocks[-1].clauses.append(statement)
        else:
            ([blocks[-1], *blocks[-1].clauses][-1].body if blocks else top).append(statement)
            if statement.keyword in _OPENING:
                blocks.append(statement)
        if len(blocks) > MAX_NESTING:
            raise statement.place.error(f"blocks are nested deeper than the limit of {MAX_NESTING}.")
    if blocks and blocks[-1].keyword != "function":
        raise blocks[-1].place.error(f"this `{blocks[-1].keyword}` has no `end`.")
    return top
