"""The model of a `.mod` file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from macrosweep.errors import InputError
from macrosweep.solvers.base_model import Variable
from macrosweep.solvers.equations.model import Calibration, Equation, EquationModel
from macrosweep.solvers.parameters import Values
from macrosweep.sweeps.dynare.calibration import Recipe
from macrosweep.sweeps.dynare.driver import Driver
from macrosweep.sweeps.dynare.equations import read_equations, symbols_in
from macrosweep.sweeps.dynare.macros import expand
from macrosweep.sweeps.dynare.options import Options, is_declared_linear
from macrosweep.sweeps.dynare.scanner import scan
from macrosweep.sweeps.dynare.source import Files

# The results use these names, so a parameter that has one is given with a trailing underscore.
RESERVED = frozenset(
    """case method status reason warning solved_by judged_by euler_error mean_euler_error parameters parameter
    steady_state variable variable_name variable_units other moment ergodic cycle cycle_error correlation
    correlation_error filtered variance_share irf innovation horizon target target_gap target_value
    irf_baseline eigenvalues root part loss objective on_bound free target_weight batch crossing""".split()  # noqa: SIM905
)


class DynareModel(EquationModel):
    """A Dynare file, read up to its first stoch_simul. Its period is assumed, and only sizes simulations.

    Parameters
    ----------
    files
        Gives the file, and whatever it includes, calls or loads.
    name
        The file's name.
    macros
        Macro variables, as Dynare's -D gives them.
    """

    def __init__(self, files: Files, name: str, macros: Mapping[str, Any]) -> None:
        if files.text(name) is None:
            raise InputError(f"There is no model file {files.folder / name if files.folder else name}.")
        file = scan(expand(files, name, macros))
        self._equations = read_equations(file, name)
        self._leads = symbols_in(self._equations)
        run = Driver(file, files, name)
        run.run_file()
        self.recipe = Recipe(run, self._leads)
        own = {each.name for each in self.recipe.parameters}
        self._file_names = {_spec_name(each.name, own): each.name for each in self.recipe.parameters}
        self.parameters = tuple(
            replace(each, name=_spec_name(each.name, own)) for each in self.recipe.parameters
        )
        options = Options(run)
        self.is_linear = is_declared_linear(file.commands("model"))
        self.in_logs = bool(options.number("loglinear", 0))
        self.variables, self.innovations = (
            {key: Variable(file.declared[key].label, units) for key in file.names(kind)}
            for kind, units in (("variable", "log" if self.in_logs else "1"), ("shock", "1"))
        )
        spec_names = {own: name for name, own in self._file_names.items()}
        self.symbols = {spec_names.get(key, key): each.tex for key, each in file.declared.items() if each.tex}
        self.checks_steady_state = options.is_steady_state_checked()
        self.default_settings = {
            name: {**EquationModel.default_settings.get(name, {}), **table}
            for name, table in options.settings(self.is_linear).items()
        }
        renamed = [
            f"The parameter {old} is called {new} here."
            for new, old in self._file_names.items()
            if new != old
        ]
        self.notes = (*options.notes(), *self.recipe.notes(), *renamed)

    def equations(self, options: Values) -> Sequence[Equation]:
        return self._equations

    def calibrate(self, p: Values, count: int) -> Calibration:
        values = {own: vars(p).get(name) for name, own in self._file_names.items()}
        given = {name: numbers.ravel() for name, numbers in values.items() if numbers is not None}
        found = self.recipe.calibrate(given, count)
        renamed = {name: found.parameters[own] for name, own in self._file_names.items()}
        return replace(found, parameters={**found.parameters, **renamed})

    def conflict(self, given: Mapping[str, object]) -> str | None:
        names = [self._file_names[name] for name in given if name in self._file_names]
        for name in names:
            if where := self.recipe.overwritten.get(name):
                sources = ", ".join(self.recipe.sources(name)[:12])
                instead = f"Vary what it is computed from ({sources}), or remove" if sources else "Remove"
                return (
                    f"{name} cannot be given, because the steady state overwrites it ({where}), so the value "
                    f"would have no effect. {instead} that assignment."
                )
        if fault := self.recipe.unset(names):
            return (
                f"{fault} where the model needs it. Assign it in the file, on a line that starts with its "
                "name and above any use of it, or give it as a parameter."
            )
        return None

    def origins(self) -> dict[str, str]:
        origins = {}
        for name, own in self._file_names.items():
            sources = ", ".join(self.recipe.sources(own))
            if own in self.recipe.overwritten:
                origins[name] = "the steady state" + (f", from {sources}" if sources else "")
            elif sources:
                origins[name] = sources
        return origins

    def states(self) -> list[str]:
        lagged = ((name, min(self._leads.get(name, [0]))) for name in (*self.variables, *self.innovations))
        return [name if lag == -1 else f"{name} ({-lag} lags)" for name, lag in lagged if lag < 0]


def _spec_name(name: str, others: set[str]) -> str:
    if name.casefold() not in RESERVED:
        return name
    while name in others:
        name += "_"
    return name
