"""Expand Dynare's macro language, keeping for each line the place that it came from."""

from __future__ import annotations

import bisect
import functools
import itertools
import posixpath
import re
from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from macrosweep.errors import InputError, suggest
from macrosweep.sweeps.dynare.macro_values import MacroError, MacroEvaluator, truth, written
from macrosweep.sweeps.dynare.matlab.statements import Statement, nested
from macrosweep.sweeps.dynare.source import Files, ParseError, Place, parse

MAX_CHARACTERS = 2_000_000
MAX_INCLUDE_DEPTH = 20

_DIRECTIVE = re.compile(r'\s*@#\s*([A-Za-z]*)((?:"[^"]*"|(?!//|/\*)[^%])*)')
_DIRECTIVES = (
    *("define", "if", "ifdef", "ifndef", "elseif", "else", "endif", "for", "endfor"),
    *("include", "includepath", "error", "echo", "echomacrovars", "line"),
)
_DEFINITION = re.compile(r"([A-Za-z_]\w*)\s*(?:\(([\w\s,]*)\))?\s*(?:=(.*))?", re.DOTALL)
_OPTIONS = re.compile(r"\s*//\s*--\+\s*options:([^+\n]*)\+--")
_SUBSTITUTION = re.compile(r'@\{((?:"[^"]*"|[^}"@])*)\}')


class Expanded:
    """The text after expansion."""

    def __init__(self, lines: Sequence[tuple[str, Place]]) -> None:
        self.text = "".join(line + "\n" for line, _ in lines)
        self._places = [place for _, place in lines]
        self._starts = [0, *itertools.accumulate(len(line) + 1 for line, _ in lines[:-1])]

    def place(self, offset: int) -> Place:
        row = bisect.bisect_right(self._starts, offset) - 1
        return self._places[row]._replace(column=offset - self._starts[row] + 1)


def expand(files: Files, name: str, given: Mapping[str, Any]) -> Expanded:
    """Expand a file, with some macro variables defined beforehand as by Dynare's -D."""
    expansion = _Expansion(files, given)
    expansion.take_options(name)
    expansion.include(name, Place(name, 1))
    words = {word for text in files.texts.values() for word in _macro_words(text)} if given else set()
    for unused in given.keys() - words:
        defined = expansion.names.keys() - given.keys()
        raise InputError(f"macros.{unused}: {name} has no such macro variable. {suggest(unused, defined)}")
    return Expanded(expansion.lines or [("", Place(name, 1))])


def _macro_words(text: str) -> list[str]:
    return re.findall(r"\w+", " ".join(re.findall(r"@#(?:.*\\\\\s*\n)*.*|@\{[^}\n]*", text)))


@functools.lru_cache(maxsize=4096)
def _parsed(text: str) -> Any:
    return parse(text, "macros.lark")


@contextmanager
def _blaming(place: Place) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (MacroError, ParseError) as error:
        raise place.error(str(error) + "." * (str(error)[-1] not in ".?")) from None
    except RecursionError:
        raise place.error("macro functions or operators are nested too deeply.") from None
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
        raise place.error("this macro expression has values of the wrong kind, or has no result.") from None


def _statements(text: str, file: str) -> Iterator[Statement]:
    lines = enumerate(text.split("\n"), start=1)
    for number, line in lines:
        if not line.lstrip().startswith("@#"):
            yield Statement("text", line, Place(file, number))
            continue
        pieces = [line]
        while continued := re.fullmatch(r"(.*)\\\\\s*(//.*)?", pieces[-1]):
            pieces[-1:] = continued[1], next(lines, (0, ""))[1]
        directive = _DIRECTIVE.match(" ".join(pieces))
        assert directive
        keyword, rest = directive[1].lower(), directive[2].strip().rstrip(";")
        place = Place(file, number, line.index("@") + 1)
        if keyword not in _DIRECTIVES:
            raise place.error(f"there is no directive `@#{keyword[:40]}`. {suggest(keyword, _DIRECTIVES)}")
        if keyword == "else" and rest:
            raise place.error("nothing can follow `@#else`. For another condition, write `@#elseif`.")
        if keyword in ("ifdef", "ifndef"):
            keyword, rest = "if", f"{'!' * (keyword == 'ifndef')}defined({rest})"
        yield Statement(keyword, rest, place)


class _Expansion(MacroEvaluator):
    def __init__(self, files: Files, given: Mapping[str, Any]) -> None:
        super().__init__()
        self.files, self.given = files, {name: _as_macro(value) for name, value in given.items()}
        self.names = dict(self.given)
        self.lines: list[tuple[str, Place]] = []
        self._open: list[str] = []
        self._folders, self._characters = [""], 0

    def take_options(self, name: str) -> None:
        """Follow -D and -I in a first line such as `// --+ options: -Dopen=1 +--`."""
        line = _OPTIONS.match(self.files.text(name) or "")
        for flag, text in re.findall(r"(?:^|[,\s])-([DI])([^,\s]+)", line[1] if line else ""):
            if flag == "I":
                self._folders.append(text.replace("\\", "/"))
            elif text.partition("=")[0] not in self.given:
                self._run([Statement("define", text if "=" in text else f"{text}=true", Place(name, 1))])

    def include(self, name: str, place: Place) -> None:
        folders = (*self._folders, posixpath.dirname(place.file))
        for path in (posixpath.normpath(posixpath.join(each, name.replace("\\", "/"))) for each in folders):
            if (text := self.files.text(path)) is not None:
                break
        else:
            raise place.error(f"there is no file {name[:200]} to include.")
        if path in self._open:
            raise place.error(f"these files include each other: {' -> '.join([*self._open, path])}.")
        if len(self._open) >= MAX_INCLUDE_DEPTH:
            raise place.error(f"includes are nested deeper than the limit of {MAX_INCLUDE_DEPTH}.")
        self._open.append(path)
        self._run(nested(_statements(text, path)))
        self._open.pop()

    def _run(self, statements: Sequence[Statement]) -> None:
        for statement in statements:
            with _blaming(statement.place):
                self.spend(3)
                self._execute(statement)

    def _evaluate(self, text: str) -> Any:
        return self.value(_parsed(text), self.names)

    def _execute(self, statement: Statement) -> None:
        text, place = statement.text, statement.place
        match statement.keyword:
            case "text":
                line = _SUBSTITUTION.sub(functools.partial(self._substituted, place), text)
                self.lines.append((line, place))
                self._characters += len(line) + 1
                if self._characters > MAX_CHARACTERS:
                    raise MacroError(f"the expanded file is over the limit of {MAX_CHARACTERS:,} characters")
            case "if":
                for clause in (statement, *statement.clauses):
                    with _blaming(clause.place):
                        if clause.keyword == "else" or truth(self._evaluate(clause.text)):
                            return self._run(clause.body)
            case "for":
                loop, *condition = re.split(r"\bwhen\b(?![^\[]*\])", text, maxsplit=1)
                for _ in self.passes(_parsed(loop), _parsed(*condition) if condition else None, self.names):
                    self._run(statement.body)
            case "define":
                self._define(text)
            case "include":
                self.include(self._evaluate(text), place)
            case "includepath":
                self._folders.append(self._evaluate(text).replace("\\", "/"))
            case "error":
                raise MacroError(f"the file stops with an error: {written(self._evaluate(text))[:200]}")
            case "elseif" | "else" | "endif" | "endfor":
                raise MacroError(f"this `@#{statement.keyword}` belongs to no block")

    def _substituted(self, place: Place, match: re.Match[str]) -> str:
        try:
            with _blaming(place._replace(column=match.start() + 1)):
                return written(self._evaluate(match[1]))
        except InputError:
            if match.string.lstrip().startswith(("%", "//")):
                return ""
            raise

    def _define(self, text: str) -> None:
        if not (definition := _DEFINITION.fullmatch(text)):
            raise MacroError("a definition is written `@#define name = value`")
        name, parameters, body = definition[1], definition[2], _parsed(definition[3] or "1")

        def function(*arguments: Any) -> Any:
            own = dict(zip(re.findall(r"\w+", parameters), arguments, strict=True))
            return self.value(body, ChainMap(own, self.names))

        value = self.value(body, self.names) if parameters is None else function
        if name in self.given and name not in self.read and value != self.given[name]:
            raise MacroError(
                f"this line overwrites macros.{name} before it is used, as it would Dynare's -D. "
                f"Put it between `@#ifndef {name}` and `@#endif`"
            )
        self.names[name] = value


def _as_macro(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [tuple(_as_macro(each)) if isinstance(each, list) else _as_macro(each) for each in value]
    return value if isinstance(value, bool | str) else float(value)
