"""Run a `.mod` file up to its first `stoch_simul`, as the driver that Dynare writes for it would."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NoReturn

import numpy as np

from macrosweep.sweeps.dynare import commands
from macrosweep.sweeps.dynare.estimates import Estimate, estimates, stored_mode
from macrosweep.sweeps.dynare.matlab import graph
from macrosweep.sweeps.dynare.matlab.control import Exit, Jump
from macrosweep.sweeps.dynare.matlab.expressions import GLOBAL, Guard
from macrosweep.sweeps.dynare.matlab.functions import truth
from macrosweep.sweeps.dynare.matlab.graph import Fault, Scalar
from macrosweep.sweeps.dynare.matlab.interpreter import signature
from macrosweep.sweeps.dynare.matlab.statements import Statement, nested
from macrosweep.sweeps.dynare.matlab.values import Unknown, Value, column, matrix, numeric
from macrosweep.sweeps.dynare.scanner import Command, ModFile, options_of
from macrosweep.sweeps.dynare.source import Files, Place
from macrosweep.sweeps.dynare.workspace import Workspace

_STOP = "stoch_simul"
_SHOCK_ORDER = ("path", "variance", "stderr", "covariance", "correlation")


class Unsolved(Fault):
    """A steady-state value that only a search would give, and the guess at it."""

    def __init__(self, guess: Scalar, place: Place) -> None:
        reason = "the file goes on to use the steady state that this finds. Give a `steady_state_model`"
        super().__init__(reason, place)
        self.guess = guess


def guess_at(number: Scalar) -> Scalar:
    return number.guess if isinstance(number, Unsolved) else number


class Driver(Workspace):
    """Adds Dynare's statements to MATLAB's.

    Attributes
    ----------
    last
        The command at which the run stopped, if any. MATLAB's call of `stoch_simul` has no tree.
    followed
        The commands that were acted on.
    started
        What took its starting value in `estimated_params`, for want of another.
    stated
        For an entry of the covariance, the `stderr` or `corr` behind it, and the entries that it gave.
    formulas
        What gives the steady state, or "" if it has to be searched for.
    """

    def __init__(self, file: ModFile, files: Files, name: str) -> None:
        super().__init__(file, files, name)
        self.last: Command | None = None
        self.followed: list[Command] = []
        self.started: list[str] = []
        self.stated: dict[tuple[int, int], tuple[Scalar, tuple[Scalar, ...]]] = {}
        self.steady_state_guards: set[Guard] = set()
        self._solved: tuple[Value, list[Scalar]] = None, []
        self.procedures[_STOP] = lambda *_: self._stop(Command(_STOP, "", self.place))
        self._stops = {_STOP} if file.commands(_STOP) else commands.OTHER_TASKS
        self._steady_state_file = re.sub(r"\.\w*$", "", name) + "_steadystate"
        self.formulas = "steady_state_model" if file.commands("steady_state_model") else ""
        if self.script(self._steady_state_file) is not None:
            self.formulas = f"{self._steady_state_file}.m"

    def run_file(self) -> None:
        with np.errstate(all="ignore"):
            try:
                with suppress(Jump):
                    self.run(nested(self.file.statements))
                if self.last and self.last.keyword != _STOP:
                    self._starting_values()
                self.run([Command("steady", "", self.place)])
            except Exit:
                raise self.place.error("the file stops with an error, whatever its parameters.") from None

    def _stop(self, command: Command) -> NoReturn:
        self.last = command
        raise Jump(_STOP)

    def execute(self, statement: Statement) -> None:
        if not isinstance(statement, Command):
            return super().execute(statement)
        keyword = statement.keyword
        if keyword == "estimation" and self._load_mode(statement):
            return self.followed.append(statement)
        if keyword in self._stops:
            self._stop(statement)
        if keyword in commands.REFUSED_IF_RUN:
            raise self.place.error(f"`{keyword}` cannot be used: {commands.REFUSED_IF_RUN[keyword]}.")
        match keyword:
            case "=":
                name, source = statement.tree.children
                self.file.require(name.children[0], statement, "parameter")
                self.put_parameter(str(name.children[0]), *self.dynare_results(source, self.get))
            case "initval" | "endval":
                self._initial_values(statement)
            case "shocks":
                self._shocks(statement)
            case "load_params_and_steady_state":
                self._load_values(statement)
            case "steady":
                self._steady_state()
            case "resid" if self.formulas:
                levels = self.array("oo_", "steady_state")
                self._steady_state()
                return self.set_field("oo_", "steady_state", levels)
            case _:
                return None
        self.followed.append(statement)

    def _initial_values(self, block: Command) -> None:
        for assignment in block.tree.children[1:]:
            name, source = assignment.children[0].children[0], assignment.children[-1]
            self.place = block.locate(name)._replace(column=0)
            is_guess = self.file.require(name, block, "variable", "shock") == "variable"
            read = (lambda name: matrix(guess_at(self.get(name).item()))) if is_guess else self.get
            self.put(str(name), *self.dynare_results(source, read))

    def _load_values(self, command: Command) -> None:
        options = command.tree.children[1]
        name = "".join(options.scan_values(bool)).strip("'\"") if options else ""
        words = (self.folders.files.text(name) or "").split() if name else []
        try:
            pairs = [(key, float(value)) for key, value in zip(words[::2], words[1::2], strict=True)]
        except ValueError:
            pairs = []
        if not pairs:
            raise self.place.error(f"there is no file of names and values called {name[:200]!r}.")
        for key, value in pairs:
            if key in self.rows:
                self.put(key, matrix(value))

    def _shocks(self, block: Command) -> None:
        header, *entries = block.tree.children
        if options_of(header.children[1]).keys() == {"overwrite"}:
            self.set_field("M_", "Sigma_e", np.full_like(self.array("M_", "Sigma_e"), 0.0))
        for entry in sorted(entries, key=lambda entry: _SHOCK_ORDER.index(entry.data)):
            *names, source = entry.children[:2] if entry.data == "path" else entry.children
            self.place = block.locate(names[0])._replace(column=0)
            kinds = {self.file.require(name, block, "shock", "variable") for name in names}
            if kinds != {"shock"} or entry.data == "path":
                what = "path" if entry.data == "path" else "measurement error"
                self.skipped.append((f"the {what} of {names[0]}", self.place))
            else:
                self._put_moment(entry.data, names, *self.dynare_results(source, self.get))

    def _put_moment(self, kind: str, shocks: Sequence[str], value: Value) -> None:
        sigma = self.array("M_", "Sigma_e").copy()
        i, j = sorted((self.rows[shocks[0]], self.rows[shocks[-1]]))
        given = number = self.number(value)
        if kind == "stderr":
            number = graph.apply(np.square, given)
        elif kind == "correlation":
            number = graph.apply(lambda r, a, b: r * np.sqrt(a * b), given, sigma[i, i], sigma[j, j])
        sigma[i, j] = sigma[j, i] = number
        if kind in ("stderr", "correlation"):
            self.stated[i, j] = given, (number, sigma[i, i], sigma[j, j])
        self.set_field("M_", "Sigma_e", sigma)

    def _put_estimate(self, estimate: Estimate, value: Value) -> None:
        if estimate.of == "parameter":
            self.put_parameter(estimate.names[0], value)
        elif estimate.of == "shock":
            self._put_moment(estimate.kind, estimate.names, value)

    def _load_mode(self, estimation: Command) -> bool:
        """Not with shocks that are correlated already, whose covariances Dynare would rescale."""
        is_diagonal = not np.triu(self.array("M_", "Sigma_e") != 0, 1).any()
        mode = stored_mode(self.file, estimation, self.folders) if is_diagonal else []
        for estimate, value in mode:
            self._put_estimate(estimate, matrix(value))
        return bool(mode)

    def _starting_values(self) -> None:
        """A file that is only estimated need not assign what it estimates."""
        for each in estimates(self.file):
            first, last = each.names[0], each.names[-1]
            if each.of == "parameter":
                is_unset = self.get(first).item() is self.inputs[first][0]
            else:
                sigma = self.array("M_", "Sigma_e")
                is_unset = each.of == "shock" and sigma[self.rows[first], self.rows[last]] == 0
            if is_unset and each.start:
                self._put_estimate(each, *self.dynare_results(each.start, self.get))
                prefix = {"stderr": ["stderr"], "correlation": ["corr"]}.get(each.kind, [])
                self.started.append("_".join([*prefix, *each.names]))

    def _steady_state(self) -> None:
        """Like Dynare, keep the parameters that the formulas change."""
        levels, first_guard = self.array("oo_", "steady_state"), len(self.guards)
        if not self.formulas:
            unsolved = [Unsolved(guess_at(each), self.place) for each in levels.flat]
            return self.set_field("oo_", "steady_state", column(unsolved))
        given = [*self.array("M_", "params").flat, *self.array("oo_", "exo_steady_state").flat]
        if self._solved[0] is levels and self._solved[1] == given:
            return
        self.is_in_steady_state = True
        try:
            (self._steady_state_model if self.formulas == "steady_state_model" else self._steady_state_m)()
        finally:
            self.is_in_steady_state = False
        self.steady_state_guards.update(self.guards[first_guard:])
        self._solved = self.array("oo_", "steady_state"), given

    def _steady_state_model(self) -> None:
        assigned = set(self.names["parameter"] + self.names["shock"])

        def read(name: str) -> Value:
            return self.get(name) if name in assigned else Unknown(f"`{name}` is used before it is assigned")

        with self.new_scope({}, {}):
            for block in self.file.commands("steady_state_model"):
                for *targets, source in (each.children for each in block.tree.children[1:]):
                    self.place = block.locate(targets[0])._replace(column=0)
                    names = [target.children[0] for target in targets]
                    for name, value in zip(names, self.dynare_results(source, read, len(names)), strict=True):
                        if name in self.rows:
                            self.file.require(name, block, "variable", "parameter")
                        (self.put if name in self.rows else self.store)(str(name), value)
                        assigned.add(name)

    def _steady_state_m(self) -> None:
        """Both forms are read: [ys, params, check] = f(ys, exo, M_, options_), and the old [ys, check]."""
        header, *_ = self.script(self._steady_state_file) or [Statement("", "", Place(self.formulas, 1))]
        outputs = signature(header)[0] if header.keyword == "function" else []
        if not outputs:
            raise header.place.error("expected `function [ys, params, check] = name(ys, exo, M_, options_)`.")
        arguments = [self.array("oo_", "steady_state"), self.array("oo_", "exo_steady_state")]
        arguments += [self.memory[GLOBAL, "M_"], self.memory[GLOBAL, "options_"]]
        self.place = header.place
        levels, *others = self.needed(self.function(self._steady_state_file), arguments, len(outputs))
        self.set_field("oo_", "steady_state", self._first(levels, self.names["variable"]))
        if others[1:] or outputs[1:] == ["params"]:
            self.set_field("M_", "params", self._first(others.pop(0), self.names["parameter"]))
        if others and not isinstance(others[0], Unknown):
            self.stop_points(self.needed(truth, others[0]), "the steady-state file reports that it failed")

    def _first(self, value: Value, names: Sequence[str]) -> Value:
        """Dynare's own vectors go on to its auxiliary variables."""
        numbers = self.needed(numeric, value).ravel()
        if len(numbers) < len(names):
            raise self.place.error(
                f"the function returns {len(numbers)} values where {len(names)} are needed."
            )
        return column(numbers[: len(names)])
