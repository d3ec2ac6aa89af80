"""What a run of the file leaves: which numbers can be given, what derives from them, and their values."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from macrosweep.schema import Status
from macrosweep.solvers.base_model import Rejection
from macrosweep.solvers.equations.model import Calibration
from macrosweep.solvers.parameters import Array, Parameter
from macrosweep.sweeps.dynare.driver import Driver, guess_at
from macrosweep.sweeps.dynare.matlab import graph
from macrosweep.sweeps.dynare.matlab.control import ADVICE
from macrosweep.sweeps.dynare.matlab.graph import Choice, Fault, Input, Node, Result, Scalar

# With more shocks, only the pairs that the file correlates have a parameter.
MAX_SHOCKS_FOR_ALL_PAIRS = 10


class Recipe:
    """Repeats the file's calibration for a batch, with the assignments of the given parameters replaced.

    Attributes
    ----------
    parameters
        The file's own, then `stderr_*` and `corr_*`. One that is not a plain number has no default.
    overwritten
        For each parameter that the steady state sets, where it does so.
    """

    def __init__(self, run: Driver, used: Collection[str]) -> None:
        self.parameters: list[Parameter] = []
        self.overwritten: dict[str, str] = {}
        self._numbers: dict[str, Scalar] = {}
        self._inputs: dict[str, list[Input]] = {}
        self._earlier: dict[str, list[Input]] = {}
        self._is_steady_state, self._shocks = bool(run.formulas), run.names["shock"]
        for name in run.names["parameter"]:
            self._add_parameter(run, name)
        with np.errstate(all="ignore"):
            self._covariance = self._add_shocks(run)
        self._levels = {
            name: guess_at(run.get(name).item()) for name in (*run.names["variable"], *self._shocks)
        }
        self._guards = [
            (guard, Status.NO_STEADY_STATE if guard in run.steady_state_guards else Status.INVALID)
            for guard in run.guards
            if guard.where is not False and not _unreadable(guard.where)
        ]
        levels = self._levels if run.formulas else self._shocks
        self._needed = [
            *((self._levels[name], Status.NO_STEADY_STATE) for name in levels),
            *((number, Status.INVALID) for name, number in self._numbers.items() if name in used),
            *((number, Status.INVALID) for number in self._covariance.values()),
        ]
        outputs = [*(number for number, _ in self._needed), *self._levels.values()]
        for fault in filter(None, map(_unreadable, outputs)):
            raise fault.place.error(f"{fault.reason}. The model depends on this line. {ADVICE}")
        self._nodes = graph.ancestors(
            [*outputs, *self._numbers.values(), *(g.where for g, _ in self._guards)]
        )

    def _add_parameter(self, run: Driver, name: str) -> None:
        """A given value replaces the last assignment, and any earlier one of the same number."""
        number = self._numbers[name] = run.get(name).item()
        leaves = list(_leaves(number))
        own = [each for each in leaves if isinstance(each, Input) and each.name == name]
        is_plain = len(own) == 1 and all(isinstance(each, Fault) for each in leaves if each is not own[0])
        default = own[0].default if is_plain else None
        default = float(default) if isinstance(default, float | bool) and np.isfinite(default) else None
        self._inputs[name] = own + [each for each in run.inputs[name] if each.default == default]
        if not own or not (graph.baseline_fault(number) or _taken(number) in own):
            self.overwritten[name] = str(run.set_at.get(name, run.formulas))
        self._declare(Parameter(name, run.file.declared[name].label, default))
        self._earlier[name] = [each for each in run.inputs[name][1:] if each not in self._inputs[name]]

    def _declare(self, parameter: Parameter) -> None:
        value = self.baseline(parameter.name)
        is_derived = parameter.default is None and np.isfinite(value)
        self.parameters.append(replace(parameter, derived=value) if is_derived else parameter)

    def _add_shocks(self, run: Driver) -> dict[tuple[int, int], Scalar]:
        sigma, names = run.array("M_", "Sigma_e"), self._shocks

        def stated(i: int, j: int) -> Scalar | None:
            given, entries = run.stated.get((i, j), (None, ()))
            return given if entries == (sigma[i, j], sigma[i, i], sigma[j, j]) else None

        deviations, covariance = [], {}
        for i, name in enumerate(names):
            given = stated(i, i)
            default = graph.apply(np.sqrt, sigma[i, i]) if given is None else graph.apply(np.abs, given)
            deviations.append(
                self._add(f"stderr_{name}", f"standard deviation of {name}", default, "[0, inf)")
            )
            covariance[i, i] = graph.apply(np.square, deviations[i])
        for i, j in itertools.combinations(range(len(names)), 2):
            upper, lower = graph.baseline_value(sigma[i, j]), graph.baseline_value(sigma[j, i])
            if abs(upper - lower) > 1e-8 * abs(upper):
                raise run.place.error(f"M_.Sigma_e is not symmetric in {names[i]} and {names[j]}.")
            given = stated(i, j)
            if given is None and sigma[i, j] == 0 and len(names) > MAX_SHOCKS_FOR_ALL_PAIRS:
                continue
            scale = graph.apply(np.multiply, deviations[i], deviations[j])
            if given is None:
                given = 0.0 if sigma[i, j] == 0 else graph.apply(_ratio, sigma[i, j], scale)
            meaning = f"correlation of {names[i]} and {names[j]}"
            correlation = self._add(f"corr_{names[i]}_{names[j]}", meaning, given, "[-1, 1]")
            covariance[i, j] = graph.apply(np.multiply, correlation, scale)
        return covariance

    def _add(self, name: str, meaning: str, default: Scalar, bounds: str) -> Scalar:
        """If the file has a parameter of this name, the name means that one."""
        if name in self._numbers:
            return default
        self._numbers[name] = given = Input(name, default)
        self._inputs[name] = [given]
        is_plain = isinstance(default, float) and np.isfinite(default)
        self._declare(Parameter(name, meaning, default if is_plain else None, bounds))
        return given

    def baseline(self, name: str) -> float:
        """Return the parameter's value in the file as it stands, or NaN if it has none."""
        number = self._numbers[name]
        return np.nan if graph.baseline_fault(number) else float(np.real(graph.baseline_value(number)))

    def sources(self, name: str) -> list[str]:
        """Return the parameters that this one is computed from directly."""
        others = {each for key, inputs in self._inputs.items() if key != name for each in inputs}
        found = others.intersection(graph.ancestors([self._numbers[name]], lambda node: node not in others))
        return [key for key, inputs in self._inputs.items() if found.intersection(inputs)]

    def notes(self) -> Iterator[str]:
        used = set(self._nodes)
        if names := [
            key
            for key, earlier in self._earlier.items()
            if used.intersection(earlier) and key not in self.overwritten
        ]:
            yield (
                f"Assigned again after a use: {', '.join(names)}. A given value replaces the last "
                "assignment, so what was computed from an earlier one stays as it is."
            )

    def unset(self, given: Collection[str]) -> Fault | None:
        """Return the fault of a parameter that the model needs, and that neither file nor user sets."""
        needed = [*(number for number, _ in self._needed), *self._levels.values()]
        if not any(map(graph.baseline_fault, needed)):
            return None
        trial = {
            name: np.nan_to_num([self.baseline(name)], nan=0.5) for name in self._inputs if name in given
        }
        result = self._evaluate(trial, 1)
        faults = (each[0] for each in (result(number).faults for number in needed) if each is not None)
        return next((fault for fault in faults if fault.missing), None)

    def _evaluate(self, given: Mapping[str, Array], count: int) -> graph.Results:
        inputs: dict[Node, Array] = {each: given[name] for name in given for each in self._inputs[name]}
        with np.errstate(all="ignore"):
            return graph.evaluate(self._nodes, inputs, count)

    def calibrate(self, given: Mapping[str, Array], count: int) -> Calibration:
        """Derive everything from the given parameters, each of shape (count,)."""
        result = self._evaluate(given, count)

        def values(number: Scalar) -> Array:
            return np.full(count, graph.real(result(number)))

        covariance = np.zeros((count, len(self._shocks), len(self._shocks)))
        for (i, j), number in self._covariance.items():
            covariance[:, i, j] = covariance[:, j, i] = values(number)
        parameters = {name: values(number) for name, number in self._numbers.items()}
        rejections = []
        for guard, status in self._guards:
            rejections += _faulted(result(guard.where), status)
            rejections.append(Rejection(values(guard.where) != 0, guard.reason, status))
        for number, status in self._needed:
            rejections += _faulted(result(number), status)
        for name, numbers in given.items():
            if not isinstance(self._numbers[name], Input):
                reason = f"the file overwrites {name} at this point"
                rejections.append(Rejection(parameters[name] != numbers, reason, Status.INVALID))
        levels = {name: values(number) for name, number in self._levels.items()}
        rejections = [each for each in rejections if each.where.any()]
        return Calibration(parameters, covariance, levels, self._is_steady_state, rejections)


def _ratio(covariance: Array, scale: Array) -> Array:
    return np.where(covariance == 0, 0.0, covariance / scale)


def _leaves(number: Scalar) -> Iterator[Scalar]:
    """Yield what the number can be, according to the conditions that lead to it."""
    waiting, seen = [number], set()
    while waiting:
        if (each := waiting.pop()) not in seen:
            seen.add(each)
            if isinstance(each, Choice):
                waiting += each.arguments[1:]
            else:
                yield each


def _taken(number: Scalar) -> Scalar:
    while isinstance(number, Choice):
        number = number.arguments[1 if graph.baseline_value(number.arguments[0]) else 2]
    return number


def _unreadable(number: Scalar) -> Fault | None:
    fault = graph.baseline_fault(number)
    return fault if fault and not fault.missing else None


def _faulted(result: Result, status: Status) -> list[Rejection]:
    faults = result.faults if result.faults is not None else ()
    return [
        Rejection(np.asarray(faults == each), str(each), status) for each in dict.fromkeys(faults) if each
    ]
