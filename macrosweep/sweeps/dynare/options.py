"""What a file asks of its first `stoch_simul`, and what the user should be told was left out."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from macrosweep.sweeps.dynare.driver import Driver
from macrosweep.sweeps.dynare.matlab import graph
from macrosweep.sweeps.dynare.matlab.expressions import GLOBAL
from macrosweep.sweeps.dynare.scanner import Command, options_of
from macrosweep.sweeps.dynare.source import Place

_METHODS = {1: "linear", 2: "second_order", 3: "third_order"}
# The numbers that each option may take. Written alone, it is 1.
_FOLLOWED = {"order": (1, math.inf), "irf": (0, math.inf), "hp_filter": (0, 1e10), "loglinear": (0, 1)}
# What only prints or draws, or what is always done.
_NOT_WORTH_SAYING = {
    *("nograph", "graph", "nodisplay", "noprint", "print", "nomoments", "nocorr", "nofunctions", "tex"),
    *("nodecomposition", "graph_format", "irf_plot_threshold", "pruning", "k_order_solver", "solve_algo"),
    *("ramsey_policy", "debug", "check", "resid", "model", "steady_state_model", "external_function"),
    "model_local_variable",
}
_MOST_LISTED = 30
_MOST_RESPONSES = 1000


class Options:
    """The options of the command at which a run stopped, over those that the file put in `options_`."""

    def __init__(self, run: Driver) -> None:
        self._run, self._place = run, run.last.place if run.last else run.place
        self._is_solved = run.last is not None and run.last.keyword == "stoch_simul"
        held = run.memory[GLOBAL, "options_"]
        if not isinstance(held, dict):
            raise self._place.error("options_ has been replaced. Assign to its fields instead.")
        tree = run.last.tree if run.last and self._is_solved else None
        # The command always sets the order, whatever options_ held.
        self._stated = {"order": ["2"]} | options_of(tree.children[1]) if tree else {}
        self._given = {name.lower(): value for name, value in held.items()} | self._stated
        if "partial_information" in self._given:
            raise self._place.error("partial_information is not supported. Remove it for full information.")

    def number(self, name: str, default: float) -> float:
        value, (low, high) = self._given.get(name), _FOLLOWED[name]
        if value is None:
            return default
        if isinstance(value, np.ndarray) and value.size == 1:
            value = [str(float(graph.baseline_value(value.item()).real))]
        number = _float("".join(value) or "1") if isinstance(value, list) else math.nan
        if not (low <= number <= high and math.isfinite(number)):
            raise self._place.error(f"the option `{name}` needs a number in [{low:g}, {high:g}].")
        return number

    def settings(self, is_linear: bool) -> dict[str, dict[str, Any]]:
        """Return the spec's tables that the options stand for."""
        order = min(int(self.number("order", 2)), 3) if self._is_solved and not is_linear else 1
        output: dict[str, Any] = {}
        if periods := int(self.number("irf", 0)):
            output["irf_periods"] = min(periods, _MOST_RESPONSES)
        if "bandpass_filter" in self._stated:
            output["band"] = band = tuple(map(_float, self._stated["bandpass_filter"])) or (6.0, 32.0)
            if len(band) != 2 or not 2 <= band[0] < band[1] <= 1000:
                raise self._place.error(
                    "bandpass_filter needs its shortest and longest period, as in [6 32]."
                )
        weight = self.number("hp_filter", 0)
        simulation = {"detrend": "hp_plain", "hp_lambda": weight} if weight else {"detrend": "none"}
        return {"solver": {"method": _METHODS[order]}, "simulation": simulation, "output": output}

    def is_steady_state_checked(self) -> bool:
        steady = [each for each in self._run.followed if each.keyword == "steady" and each.tree]
        return not any("nocheck" in options_of(each.tree.children[1]) for each in steady)

    def notes(self) -> Iterator[str]:
        """Yield a sentence for each kind of thing in the file that has no part in the results."""
        run, followed = self._run, set(map(id, self._run.followed))
        left = [each for each in run.file.commands() if id(each) not in followed]
        ignored = [(each.keyword, each.place) for each in left if each is not run.last or not self._is_solved]
        if estimated := list(self._estimated()):
            ignored = [each for each in ignored if not each[0].startswith("estimated_params")]
            yield from estimated
        if ignored := [each for each in (*ignored, *run.skipped) if each[0] not in _NOT_WORTH_SAYING]:
            yield f"Ignored: {self._listed(ignored)}."
        if run.last and run.last is not run.file.statements[-1]:
            yield f"Nothing is run after the first {run.last.keyword}, at {self._line(run.last.place)}."
        known = {*_FOLLOWED, *self._stated.keys() & {"bandpass_filter"}, *_NOT_WORTH_SAYING}
        if options := [name for name in self._given if name not in known]:
            yield f"Ignored options: {_shortened(options)}."
        if self._is_solved and self.number("order", 2) > 3:
            yield "The file asks for an order above 3, which is the highest here."
        if any(each.keyword == "endval" for each in run.followed):
            yield "The model is solved around the steady state of endval, which replaces that of initval."
        if stray := list(self._stray_assignments()):
            yield (
                f"A MATLAB statement sets {self._listed(stray)}. As in Dynare, that leaves the parameter as "
                "it was: start a line with its name, or use set_param_value."
            )

    def _estimated(self) -> Iterator[str]:
        for each in self._run.followed:
            if each.keyword == "estimation":
                yield (
                    f"The estimation at {self._line(each.place)} only loads its mode_file, so the estimated "
                    "parameters have the values of that mode."
                )
        if names := self._run.started:
            yield (
                f"Nothing is estimated, and the file does not assign {_shortened(names)}: they have their "
                "starting values in estimated_params."
            )

    def _stray_assignments(self) -> Iterator[tuple[str, Place]]:
        run = self._run
        for name in run.names["parameter"]:
            numbers = run.number(run.variable(name)), run.inputs[name][-1]
            if name in run.stored_at and len(set(map(graph.baseline_value, numbers))) > 1:
                yield name, run.stored_at[name]

    def _line(self, place: Place) -> str:
        return f"line {place.line}" if place.file == self._run.name else f"{place.file}, line {place.line}"

    def _listed(self, items: Iterable[tuple[str, Place]]) -> str:
        places: dict[str, Place] = {}
        for name, place in items:
            places.setdefault("assignments" if name == "=" else name, place)
        return _shortened([f"{name} ({self._line(place)})" for name, place in places.items()])


def _shortened(names: list[str]) -> str:
    return ", ".join(names[:_MOST_LISTED]) + " and others" * (len(names) > _MOST_LISTED)


def _float(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def is_declared_linear(blocks: Iterable[Command]) -> bool:
    return any("linear" in options_of(block.tree.children[0].children[1]) for block in blocks)
