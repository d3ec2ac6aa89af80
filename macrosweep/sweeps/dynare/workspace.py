"""MATLAB with Dynare's structs, which hold the state, so that the two languages see each other's work."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from macrosweep.solvers.parameters import Array
from macrosweep.sweeps.dynare.equations import FUNCTIONS
from macrosweep.sweeps.dynare.matlab.expressions import GLOBAL
from macrosweep.sweeps.dynare.matlab.graph import Fault, Input, Scalar, baseline_value
from macrosweep.sweeps.dynare.matlab.interpreter import Interpreter
from macrosweep.sweeps.dynare.matlab.values import (
    Unknown,
    Value,
    column,
    known,
    matrix,
    numeric,
    scalar,
    text,
)
from macrosweep.sweeps.dynare.scanner import ModFile
from macrosweep.sweeps.dynare.source import Files, Place

MAX_SHOCKS = 300

_HOMES = {
    "parameter": ("M_", "params"),
    "variable": ("oo_", "steady_state"),
    "shock": ("oo_", "exo_steady_state"),
}


class Workspace(Interpreter):
    """Adds `M_`, `oo_`, `options_` and `set_param_value` to the interpreter.

    Attributes
    ----------
    inputs
        Each parameter's assignments, in order.
    set_at, stored_at
        Where each name was last assigned: by Dynare or in a function, and by MATLAB in the file itself.
    """

    def __init__(self, file: ModFile, files: Files, name: str) -> None:
        super().__init__(files, Place(name, 1))
        self.file, self.names = file, {kind: file.names(kind) for kind in _HOMES}
        self.rows = {name: row for names in self.names.values() for row, name in enumerate(names)}
        self.inputs = {
            name: [
                Input(name, Fault(f"the parameter `{name}` has no value", file.declared[name].place, name))
            ]
            for name in self.names["parameter"]
        }
        self.name, self.set_at, self.stored_at = name, dict[str, Place](), dict[str, Place]()
        self.is_in_steady_state, self._base = False, self.scope
        parameters, variables, shocks = (tuple(names) for names in self.names.values())
        if len(shocks) > MAX_SHOCKS:
            raise file.declared[shocks[-1]].place.error(
                f"there are more than the limit of {MAX_SHOCKS} shocks."
            )
        counts = {"param": parameters, "endo": variables, "orig_endo": variables, "exo": shocks}
        self.scope.globals |= {"M_", "oo_", "options_"}
        self.memory[GLOBAL, "options_"] = dict.fromkeys(("ramsey_policy", "debug"), matrix(False))
        self.memory[GLOBAL, "oo_"] = {
            "steady_state": column([0.0] * len(variables)),
            "exo_steady_state": column([0.0] * len(shocks)),
        }
        self.memory[GLOBAL, "M_"] = {
            **{f"{key}_names": names for key, names in counts.items()},
            **{f"{key}_nbr": matrix(float(len(names))) for key, names in counts.items()},
            "fname": name.rpartition(".")[0],
            "params": column([each[0] for each in self.inputs.values()]),
            "Sigma_e": np.full((len(shocks), len(shocks)), 0.0, dtype=object),
        }
        self.procedures["add_auxiliary_variables_to_steadystate"] = lambda arguments, _: arguments[:1]
        self.procedures["set_param_value"] = self._set_param_value
        self.procedures["get_param_by_name"] = lambda arguments, _: [self.get(self._parameter(arguments[0]))]

    def array(self, struct: str, name: str) -> Array:
        """Return a matrix of one of Dynare's structs, or refuse the file if it has become unknown."""
        return self.needed(lambda: numeric(known(self.memory[GLOBAL, struct])[name]))

    def set_field(self, struct: str, name: str, value: Value) -> None:
        self.memory[GLOBAL, struct] = self.needed(lambda: known(self.memory[GLOBAL, struct]) | {name: value})

    def number(self, value: Value) -> Scalar:
        number = self.attempt(scalar, value)
        return number.fault() if isinstance(number, Unknown) else number

    def get(self, name: str) -> Array:
        """Return the value that Dynare holds for a declared name."""
        return matrix(self.array(*_HOMES[self.file.declared[name].kind]).flat[self.rows[name]])

    def put(self, name: str, value: Value) -> None:
        kind, number = self.file.declared[name].kind, self.number(value)
        numbers = self.array(*_HOMES[kind]).copy()
        numbers.flat[self.rows[name]] = self._input(name, number) if kind == "parameter" else number
        self.set_field(*_HOMES[kind], numbers)
        self.set_at[name] = self.place

    def put_parameter(self, name: str, value: Value) -> None:
        self.put(name, value)
        self.stored_at.pop(name, None)
        self.memory[GLOBAL if name in self._base.globals else self._base.number, name] = self.get(name)

    def named(self, name: str, value: Value) -> Value:
        """If a script's `alpha` goes on to be the parameter `alpha`, a given value replaces it there.

        So what the script computes from it is computed again. Until `_input` lists it, nothing replaces it.
        """
        is_number = isinstance(value, np.ndarray) and value.size == 1
        if name in self.inputs and is_number and isinstance(baseline_value(value.item()), float):
            return matrix(self._replaceable(name, value.item()))
        return value

    def _replaceable(self, name: str, number: Scalar) -> Scalar:
        is_already = isinstance(number, Input) and number.name == name
        return number if is_already or self.is_in_steady_state else Input(name, number)

    def _input(self, name: str, number: Scalar) -> Scalar:
        number = self._replaceable(name, number)
        if isinstance(number, Input) and not self.is_in_steady_state and number not in self.inputs[name]:
            self.inputs[name].append(number)
        return number

    def store(self, name: str, value: Value) -> None:
        if self.key(name) != (GLOBAL, "M_"):
            (self.stored_at if self.scope is self._base else self.set_at)[name] = self.place
            return super().store(name, value)
        before, sizes = self.array("M_", "params"), self.array("M_", "Sigma_e").shape
        super().store(name, value)
        after = self.array("M_", "params")
        if after.size != before.size or self.array("M_", "Sigma_e").shape != sizes:
            raise self.place.error("this changes the size of M_.params or M_.Sigma_e.")
        if after is not before:
            self.spend(after.size // 10)
            rows = zip(self.names["parameter"], before.flat, after.flat, strict=True)
            numbers = [old if new is old else self._input(key, new) for key, old, new in rows]
            self.set_field("M_", "params", column(numbers))

    def _parameter(self, name: Value) -> str:
        if text(name) not in self.names["parameter"]:
            raise self.place.error(f"there is no parameter `{text(name)[:60]}`.")
        return text(name)

    def _set_param_value(self, arguments: Sequence[Value], wanted: int) -> Sequence[Value]:
        self.put_parameter(self._parameter(arguments[0]), arguments[1])
        return []

    def dynare_results(self, tree: Any, declared: Callable[[str], Value], wanted: int = 1) -> list[Value]:
        """Evaluate one of Dynare's expressions, in which `declared` gives the values of declared names."""
        seen = {}
        for name in (str(each.children[0]) for each in tree.find_data("name")):
            seen[name] = declared(name) if name in self.rows else self.variable(name)
            if seen[name] is None and name.lower() in FUNCTIONS and not name.islower():
                seen[name] = self.function(name.lower())
            elif seen[name] is None and name.lower() in ("inf", "nan"):
                seen[name] = matrix(float(name))
        with self.new_scope(seen, self.scope.functions):
            return self.outcomes(tree, wanted)
