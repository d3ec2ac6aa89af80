"""Split a `.mod` file into Dynare's statements and MATLAB's, and collect its declarations.

As in Dynare, what starts with no keyword or declared name is MATLAB, to the end of its line.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from lark import Token

from macrosweep.errors import suggest
from macrosweep.sweeps.dynare import commands
from macrosweep.sweeps.dynare.macros import Expanded
from macrosweep.sweeps.dynare.matlab.statements import Statement, read_line, without_block_comments
from macrosweep.sweeps.dynare.source import ParseError, Place, parse

MAX_NAMES = 5000

_COMMENT = r"(?:%|//)[^\n]*|/\*.*?\*/"
_BLANK = re.compile(rf"(?:\s+|;|{_COMMENT})*", re.DOTALL)
_PIECE = re.compile(rf"""(?P<comment>{_COMMENT})|'[^'\n]*'|"[^"\n]*"|\$[^$]*\$|/\*|;""", re.DOTALL)
_START = re.compile(r"([A-Za-z_][A-Za-z0-9_]*)\s*(=(?!=)|\.(?=[A-Za-z]))?")
_END = re.compile(r"(?:^|(?<=\s))end\s*;\Z", re.IGNORECASE)
_VERBATIM_END = re.compile(r"^[ \t]*end[ \t]*;", re.MULTILINE | re.IGNORECASE)
_KINDS = {"var": "variable", "varexo": "shock", "varexo_det": "shock", "parameters": "parameter"}


@dataclass
class Command(Statement):
    """One of Dynare's own statements. An assignment to a parameter has the keyword "="."""

    tree: Any = None
    source: Expanded | None = None
    offset: int = 0

    def parsed(self, kind: str) -> Any:
        """Return the tree of the statement, which is of this kind in dynare.lark, and keep it."""
        if self.tree is None and self.source:
            mark = f"<{kind}>"
            self.offset -= len(mark)
            try:
                self.tree = parse(mark + self.text, "dynare.lark")
            except ParseError as error:
                raise self.source.place(self.offset + error.offset).error(str(error)) from None
        return self.tree

    def locate(self, part: Any) -> Place:
        """Return the place of a token, or of the first token of a tree."""
        token = part if isinstance(part, Token) else next(part.scan_values(bool), None)
        if token is None or self.source is None:
            return self.place
        return self.source.place(self.offset + (token.start_pos or 0))


class Declaration(NamedTuple):
    """`kind` is "variable", "shock" or "parameter". `label` is the long name, or else the name."""

    kind: str
    label: str
    tex: str
    place: Place


@dataclass
class ModFile:
    """A file's statements in order, not yet nested, and what it declares."""

    statements: list[Statement] = field(default_factory=list)
    declared: dict[str, Declaration] = field(default_factory=dict)
    predetermined: set[str] = field(default_factory=set)
    deterministic: set[str] = field(default_factory=set)

    def names(self, kind: str) -> list[str]:
        """A `varexo_det` comes last, so that the other shocks have Dynare's rows in M_.Sigma_e."""
        names = (name for name, each in self.declared.items() if each.kind == kind)
        return sorted(names, key=self.deterministic.__contains__)

    def commands(self, *keywords: str) -> list[Command]:
        found = (each for each in self.statements if isinstance(each, Command))
        return [each for each in found if each.keyword in keywords or not keywords]

    def require(self, token: Token, command: Command, *kinds: str) -> str:
        """Return the kind of a name that must have been declared as one of `kinds`."""
        found = self.declared.get(token)
        if found and found.kind in kinds:
            return found.kind
        if found:
            raise command.locate(token).error(f"`{token}` is a {found.kind}, not a {' or a '.join(kinds)}.")
        known = [name for kind in kinds for name in self.names(kind)]
        hint = suggest(token, known)
        if token.lower() in commands.KEYWORDS:
            hint = "Is an `end;` missing before it?"
        elif len(hint) > 200:
            hint = "Add it to `var`, `varexo` or `parameters`."
        raise command.locate(token).error(f"`{token[:60]}` is not declared. {hint}")


def options_of(tree: Any) -> dict[str, list[str]]:
    """Return each option or tag by its name in lower case, with the words of its value."""
    options = {}
    for name, setting in (each.children for each in (tree.children if tree else ())):
        words = [str(word) for word in setting.scan_values(bool)] if setting else []
        options[name.lower()] = [word[1:-1] if word[0] in "'\"" else word for word in words]
    return options


def scan(source: Expanded) -> ModFile:
    file, text, position = ModFile(), source.text, 0
    while (position := _BLANK.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        place, start = source.place(position), _START.match(text, position)
        word, follows = start.groups() if start else ("", None)
        if text.startswith("/*", position):
            raise place.error("this comment has no `*/`.")
        if word in file.declared and follows:
            position = _read_command(file, source, position, "=" if follows == "=" else "prior")
        elif word.lower() in commands.KEYWORDS and (not follows or word == "Sigma_e"):
            position = _read_command(file, source, position, word.lower())
        elif word.lower() == "verbatim" and not follows:
            position = _read_verbatim(file, source, position + len(word))
        else:
            statements, position = read_line(text, position, place._replace(column=0))
            file.statements += statements
    return file


def _read_verbatim(file: ModFile, source: Expanded, start: int) -> int:
    place = source.place(start)._replace(column=0)
    if not (end := _VERBATIM_END.search(source.text, start)):
        raise place.error("this `verbatim` block has no `end;`.")
    position, text = start, without_block_comments(source.text[start : end.start()])
    while position - start < len(text):
        statements, length = read_line(text, position - start, source.place(position)._replace(column=0))
        file.statements += statements
        position = start + length
    return end.end()


def _to_semicolon(source: Expanded, start: int) -> tuple[str, int] | None:
    """Return a statement's text, with blanks for its comments, and its end."""
    pieces, position = [], start
    for piece in _PIECE.finditer(source.text, start):
        if piece[0] == "/*":
            raise source.place(piece.start()).error("this comment has no `*/`.")
        pieces += [
            source.text[position : piece.start()],
            " " * len(piece[0]) if piece.lastgroup else piece[0],
        ]
        position = piece.end()
        if piece[0] == ";":
            return "".join(pieces), position
    return None


def _read_command(file: ModFile, source: Expanded, start: int, keyword: str) -> int:
    place = source.place(start)
    if keyword in commands.REFUSED:
        raise place.error(f"`{keyword}` cannot be used: {commands.REFUSED[keyword]}.")
    pieces, position, is_block = list[str](), start, keyword in commands.BLOCKS
    while not pieces or (is_block and not _END.search(pieces[-1])):
        if not (found := _to_semicolon(source, position)):
            raise place.error(f"this `{keyword}` block has no `end;`." if pieces else "a `;` is missing.")
        pieces.append(found[0])
        position = found[1]
    text = "".join(pieces[:-1]) + (_END.sub("", pieces[-1]) if is_block else pieces[-1])
    command = Command(keyword, text, place._replace(column=0), source=source, offset=start)
    kind = "assignment" if keyword == "=" else commands.READ.get(keyword)
    if kind in (None, "command") and _runs_on(file, text, is_block):
        raise place.error(f"`{keyword}` has no `{'end' * is_block};`.")
    if kind:
        command.parsed(kind)
    for name in command.tree.children[2:] if kind == "command" else ():
        if not name.startswith("AUX_"):
            file.require(name, command, "variable", "shock")
    if kind == "declaration":
        _declare(file, command)
    else:
        file.statements.append(command)
    return position


def _runs_on(file: ModFile, text: str, is_block: bool) -> bool:
    """Whether a command that lacks its end has swallowed the next one, or an assignment."""
    if is_block:
        return bool(re.search(r"\n\s*stoch_simul\b", text))
    for start in re.finditer(r"\n\s*" + _START.pattern, text):
        word, follows = start.groups()
        is_next = follows == "=" or (word.lower() in commands.KEYWORDS and word not in file.declared)
        if is_next and text.count("(", 0, start.start()) == text.count(")", 0, start.start()):
            return True
    return False


def _declare(file: ModFile, command: Command) -> None:
    _, options, *names = command.tree.children
    for option in options_of(options):
        raise command.locate(options).error(
            f"`{command.keyword}({option})` cannot be used. Write the equations in the variables that are to "
            "be approximated: stationary, and as exp(x) for logs."
        )
    for name, tex, labels in (each.children for each in names):
        place = command.locate(name)
        if command.keyword == "predetermined_variables":
            file.require(name, command, "variable")
            file.predetermined.add(str(name))
            continue
        kind, earlier = _KINDS[command.keyword], file.declared.get(name)
        if name in (*_KINDS, "model", "initval", "predetermined_variables"):
            raise place.error(f"syntax error: a `;` is missing before `{name}`.")
        if earlier and earlier.kind != kind:
            raise place.error(f"`{name}` is already a {earlier.kind}, from {earlier.place}.")
        if len(file.declared) >= MAX_NAMES:
            raise place.error(f"the file declares more than the limit of {MAX_NAMES:,} names.")
        if command.keyword == "varexo_det":
            file.deterministic.add(str(name))
        long_name = " ".join(" ".join(options_of(labels).get("long_name", ())).split())
        file.declared.setdefault(
            str(name), Declaration(kind, long_name or str(name), (tex or "").strip("$").strip(), place)
        )
