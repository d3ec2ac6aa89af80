"""Call MATLAB functions: the user's own, and those that act on the workspace."""

from __future__ import annotations

import functools
import itertools
import posixpath
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from lark import Token, Tree

from macrosweep.sweeps.dynare.matlab import data, graph
from macrosweep.sweeps.dynare.matlab.control import ADVICE, Exit, Runner
from macrosweep.sweeps.dynare.matlab.expressions import GLOBAL, Function, Guard, Scope
from macrosweep.sweeps.dynare.matlab.folders import Folders
from macrosweep.sweeps.dynare.matlab.functions import FUNCTIONS
from macrosweep.sweeps.dynare.matlab.roots import record_root
from macrosweep.sweeps.dynare.matlab.statements import Statement, read_script
from macrosweep.sweeps.dynare.matlab.values import Row, Unknown, Value, known, matrix, numeric, shape, text
from macrosweep.sweeps.dynare.source import Files, Place

_HEADER = re.compile(r"(?:(?P<outputs>[^=(]*)= )?(?P<name>\w+)(?P<inputs>.*)")
# For each solver: how many of its arguments are its own, and its results after the root, on success.
_SOLVERS = {
    "fzero": (3, ("value", 1.0)),
    "fsolve": (3, ("value", 1.0)),
    "csolve": (5, (0.0,)),
    "fcsolve": (3, (0.0,)),
}
# These could change any variable, so their results cannot merely be left unknown.
_UNBOUNDED = ("evalin", "evalc", "dynare")


def signature(function: Statement) -> tuple[list[str], str, list[str]]:
    """Return the names of a function's outputs, its own name, and those of its inputs."""
    header = _HEADER.fullmatch(function.text)
    if not header:
        raise function.place.error("syntax error: a function starts as in `function y = f(x)`.")
    return re.findall(r"\w+", header["outputs"] or ""), header["name"], re.findall(r"\w+|~", header["inputs"])


class Interpreter(Runner):
    """Adds functions to statements. The user's are looked for beside the `.mod` file.

    Attributes
    ----------
    skipped
        What was passed over, such as a call of a function that is not known, and where.
    """

    def __init__(self, files: Files, place: Place) -> None:
        super().__init__(place)
        self.folders, self._scopes = Folders(files), itertools.count(1)
        self._scripts: dict[str, list[Statement]] = {}
        self.skipped: list[tuple[str, Place]] = []
        self.procedures: dict[str, Function] = {
            "eval": lambda arguments, wanted: self._eval(text(arguments[0]), wanted),
            "feval": lambda arguments, wanted: self._callable(arguments[0])(arguments[1:], wanted),
            "run": lambda arguments, _: self.function(text(arguments[0]).removesuffix(".m"))([], 0),
            "deal": lambda arguments, wanted: [*arguments] * (wanted if len(arguments) == 1 else 1),
            "load": self._load,
            "save": self._save,
            **dict.fromkeys(("cd", "pwd"), self._change_folder),
            "addpath": self._add_path,
            "assignin": self._assign_in,
            "error": self._error,
            "exist": self._exist,
            **dict.fromkeys(("clear", "clearvars"), self._clear),
            **{name: functools.partial(self._solve, name) for name in _SOLVERS},
        }

    def _change_folder(self, arguments: Sequence[Value], wanted: int) -> Sequence[Value]:
        before = self.folders.current()
        if arguments:
            if self.reached is not True:
                raise self.place.error("`cd` is not read under a condition on parameters.")
            self.folders.change(self.needed(text, arguments[0]))
        return [before]

    def _add_path(self, arguments: Sequence[Value], wanted: int) -> Sequence[Value]:
        for folder in arguments:
            if isinstance(folder, str):
                self.folders.add(folder)
        return []

    def script(self, name: str) -> list[Statement] | None:
        """Return the statements of NAME.m, if there is one."""
        if not (found := self.folders.find(f"{name}.m")):
            return None
        path, content = found
        if path not in self._scripts:
            self._scripts[path] = read_script(content, functools.partial(Place, path))
        return self._scripts[path]

    def function(self, name: str) -> Function:
        if name in self.scope.functions:
            return functools.partial(self.call, self.scope.functions[name], self.scope.functions)
        # People keep copies of the solvers, and of the statistics toolbox's functions, beside their models.
        if name in self.procedures:
            return self.procedures[name]
        if (name in FUNCTIONS and name.startswith(("norm", "logn"))) or (script := self.script(name)) is None:
            return self._built_in(name)
        functions = {signature(each)[1]: each for each in script if each.keyword == "function"}
        if not script or script[0].keyword != "function":
            return functools.partial(self._run_script, script, functions)
        for each in script:
            if each.keyword != "function":
                raise each.place.error("nested functions are not read. Move them to the end of the file.")
        return functools.partial(self.call, script[0], functions)

    def _built_in(self, name: str) -> Function:
        if name in _UNBOUNDED:
            raise self.place.error(f"`{name}` is not read, and could change the calibration. {ADVICE}")
        if name not in FUNCTIONS:
            self.skipped.append((name, self.place))
            raise Unknown(
                f"`{name}` is not a variable, a function that is read, or a .m file beside the model"
            )

        def built_in(arguments: Sequence[Value], wanted: int) -> Sequence[Value]:
            result = FUNCTIONS[name](*map(known, arguments))
            self.spend(sum(getattr(each, "size", 1) for each in arguments))
            return [matrix(size) for size in result.flat] if name == "size" and wanted > 1 else [result]

        return built_in

    @contextmanager
    def new_scope(self, variables: dict[str, Value], functions: dict[str, Statement]) -> Iterator[None]:
        outer = self.scope, self.place, self.reached
        self.scope = inner = Scope(next(self._scopes), functions)
        self.memory.update({(inner.number, name): value for name, value in variables.items()})
        try:
            yield
        finally:
            self.memory = {key: value for key, value in self.memory.items() if key[0] != inner.number}
            self.scope, self.place, self.reached = outer
            self.steps += len(self.memory) // 50

    def call(
        self, function: Statement, siblings: dict[str, Statement], arguments: Sequence[Value], wanted: int
    ) -> Sequence[Value]:
        outputs, name, inputs = signature(function)
        implicit: dict[str, Value] = {
            "nargin": matrix(float(len(arguments))),
            "nargout": matrix(float(wanted)),
        }
        if inputs[-1:] == ["varargin"]:
            implicit["varargin"] = Row(arguments[len(inputs) - 1 :])
        with self.new_scope(dict(zip(inputs, arguments, strict=False)) | implicit, siblings):
            with suppress(Exit):
                self.run(function.body)
                self.scope.returns.append((self.reached, self.memory, self.place))
            if not self.scope.returns:
                raise Exit
            self._merge_returns(outputs)
            unset = (Unknown(f"{name} does not set `{each}`", function.place) for each in outputs)
            return [b if a is None else a for a, b in zip(map(self.variable, outputs), unset, strict=True)]

    def _merge_returns(self, outputs: Sequence[str]) -> None:
        *early, (_, self.memory, _) = self.scope.returns
        for reached, memory, place in reversed(early):
            sides = [(memory.get(self.key(name)), self.variable(name)) for name in outputs]
            if any(a is not None and shape(a) != shape(b) for a, b in sides) and _is_avoided(reached):
                self.guards.append(Guard(reached, f"{place}: the function gives up here"))
            else:
                self.memory = self.merge(reached, memory, self.memory, place)

    def _run_script(self, script: list[Statement], functions: dict[str, Statement], *_: Any) -> list[Value]:
        self.scope.functions, place = self.scope.functions | functions, self.place
        for each in (inner for statement in script for inner in _within(statement)):
            if each.keyword == "return":
                raise each.place.error("`return` is not read in a script. Use `if` and `else`.")
        self.run(script)
        self.place = place
        return []

    def anonymous(self, names: Sequence[str], body: Tree[Token]) -> Function:
        used = {str(each.children[0]) for each in body.find_data("name")}
        captured = {name: self.variable(name) for name in used}
        functions = self.scope.functions

        def function(arguments: Sequence[Value], wanted: int) -> Sequence[Value]:
            with self.new_scope(captured | dict(zip(map(str, names), arguments, strict=False)), functions):
                return self.results(body, wanted)

        return function

    def _callable(self, value: Value) -> Function:
        return value if callable(value) else self.function(text(value))

    def _eval(self, code: str, wanted: int) -> Sequence[Value]:
        place = self.place
        self.spend(len(code))
        self.run(read_script(f"ans = {code}" if wanted else code, lambda line: place))
        return [self.variable("ans")] if wanted else []

    def _solve(self, solver: str, arguments: Sequence[Value], wanted: int) -> Sequence[Value]:
        own, following = _SOLVERS[solver]
        function, start, guards = self._callable(arguments[0]), numeric(arguments[1]), len(self.guards)

        def residuals(trial: Value) -> Value:
            return numeric(function([trial, *arguments[own:]], 1)[0])

        root = record_root(residuals, start, solver == "fzero" and start.size == 2, self.place, self.spend)
        # What the function checks or leaves in globals counts at the root, not at the start.
        del self.guards[guards:]
        value = residuals(root)
        return [root, *(value if each == "value" else matrix(each) for each in following)]

    def _load(self, arguments: Sequence[Value], wanted: int) -> Sequence[Value]:
        name, *only = (word for word in map(text, arguments) if not word.startswith("-"))
        saved = self.memory.get(self._saved_as(name))
        found = data.load(self.folders, name, self.place) if saved is None else known(saved)
        if not isinstance(found, dict):
            if wanted:
                return [found]
            found, only = {re.sub(r"\W", "_", posixpath.splitext(posixpath.basename(name))[0]): found}, []
        found = {key: found[key] for key in only} or found
        for key, value in ({} if wanted else found).items():
            self.store(key, self.named(key, value))
        return [found]

    def _saved_as(self, name: str) -> tuple[int, str]:
        return GLOBAL, "file " + self.folders.path(data.with_extension(name))

    def _save(self, arguments: Sequence[Value], wanted: int) -> Sequence[Value]:
        """Nothing is written, but a later `load` must find these values, not those of an old file."""
        words = [each if isinstance(each, str) else "?" for each in arguments]
        name, *only = [word for word in words if not word.startswith("-")] or ["matlab"]
        own = [key for scope, key in self.memory if scope == self.scope.number]
        saved: Value = {key: self.variable(key) for key in only or (*own, *self.scope.globals)}
        options = (word for word in words if word.startswith("-") and not word.startswith(("-v", "-mat")))
        if any(options) or any(value is None for value in saved.values()):
            saved = Unknown("this form of `save` is not read, and its file is loaded again", self.place)
        self.memory[self._saved_as(name)] = saved
        return []

    def _error(self, arguments: Sequence[Value], wanted: int) -> Sequence[Value]:
        said = " ".join(each.strip() for each in arguments if isinstance(each, str))[:200]
        if self.reached is True:
            raise self.place.error(f"the file stops with an error: {said}")
        self.stop_points(True, f"the file stops with an error: {said}")
        raise Exit

    def _assign_in(self, arguments: Sequence[Value], wanted: int) -> Sequence[Value]:
        where, name = (self.needed(text, each) for each in arguments[:2])
        if where != "base" or (GLOBAL, name) in self.memory:
            raise self.place.error(f"`assignin` is read only for 'base', and not for a global. {ADVICE}")
        self.memory[0, name] = arguments[2]
        return []

    def _exist(self, arguments: Sequence[Value], wanted: int) -> Sequence[Value]:
        name, *kind = map(text, arguments)
        is_variable = self.variable(name) is not None
        if kind != ["var"] and not (is_variable and not kind) and name != "OCTAVE_VERSION":
            raise Unknown("`exist` is read only as exist('name', 'var')")
        return [matrix(float(is_variable))]

    def _clear(self, arguments: Sequence[Value], wanted: int) -> Sequence[Value]:
        """Only named variables go: Dynare itself could not go on without the rest."""
        names = list(map(text, arguments))
        for name in [] if "-except" in names else names:
            self.memory.pop((self.scope.number, name), None)
        return []


def _is_avoided(condition: graph.Scalar) -> bool:
    return not (graph.baseline_fault(condition) or graph.baseline_value(condition))


def _within(statement: Statement) -> Iterator[Statement]:
    yield statement
    if statement.keyword != "function":
        for each in (*statement.body, *statement.clauses):
            yield from _within(each)
