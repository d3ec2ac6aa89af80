"""What a calibration's trial points must compute, and what it adds to the results."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from macrosweep.errors import InputError, shown
from macrosweep.schema import ArraySpec, Coordinate, Layout
from macrosweep.solvers.base_model import BaseModel
from macrosweep.solvers.batch import result_layout
from macrosweep.solvers.inputs import check_inputs
from macrosweep.solvers.registry import family_of
from macrosweep.solvers.settings import Settings
from macrosweep.sweeps.expressions.parser import parse_quantity
from macrosweep.sweeps.expressions.tree import Node
from macrosweep.sweeps.spec.tables import CalibrateSettings


class CalibrationPlan(NamedTuple):
    """Trial points compute only the variables and statistics that the targets or the objective name.

    Attributes
    ----------
    statistics
        Each target, or the objective, parsed for `trial_layout`.
    trial_output
        The values in `[output]` that a trial changes.
    """

    table: CalibrateSettings
    statistics: dict[str, Node]
    trial_output: dict[str, Any]
    trial_layout: Layout
    solver_layout: Layout

    @property
    def layout(self) -> Layout:
        table, arrays, coords = self.table, {}, {}
        if table.targets:
            meaning = "gap to the target, relative to it (absolute for a target of 0)"
            arrays["target_gap"] = ArraySpec(meaning, ("target",), "1")
            coords["target"] = Coordinate("calibration target", tuple(self.statistics))
            coords["target_value"] = Coordinate(
                "value of the target", (*table.targets.values(),), dim="target"
            )
        if table.weights:
            arrays["loss"] = ArraySpec("weighted sum of the squared gaps to the targets", units="1")
            coords["target_weight"] = Coordinate("weight", (*table.weights.values(),), dim="target")
        if table.objective:
            arrays["objective"] = ArraySpec(f"{'least' if table.minimise else 'most'} {table.objective}")
        if not table.hits_targets:
            arrays["on_bound"] = ArraySpec("-1 on the lower bound, 1 on the upper, else 0", ("free",), "1")
            coords["free"] = Coordinate("free parameter", table.free)
        return self.solver_layout | Layout(arrays, coords)


def plan_calibration(
    model: BaseModel,
    fixed: Mapping[str, Any],
    varying: Mapping[str, Sequence[Any]],
    settings: Settings,
    table: CalibrateSettings,
) -> CalibrationPlan:
    key = "minimise" if table.minimise else "maximise" if table.maximise else "targets"
    texts = [table.objective] if table.objective else list(table.targets)
    try:
        parsed, include = _parsed(texts, _offers(model, fixed, varying, settings))
    except InputError as error:
        raise InputError(f"calibrate.{key}: {error}") from None
    references = [each for node in parsed.values() for each in node.references]
    given = {name: [value] for name, value in fixed.items()} | dict(varying)
    for reference in references:
        if why := model.why_undefined(reference.text, given):
            raise InputError(f"calibrate.{key}: {reference.text} is undefined: {why}")
    # Whether an objective is only rounding error is judged beside other variables.
    elements = [one for each in references for one in each.elements + each.gauges * bool(table.objective)]
    places = [at for each in elements for dim, at in each.positions if dim in ("variable", "other")]
    used = {position for at in places for position in (at if isinstance(at, tuple) else (at,))} or {0}
    variables = tuple(name for position, name in enumerate(model.variables) if position in used)
    trial_output = {"include": include, "variables": variables}
    trial_settings = settings.changed("output", **trial_output)
    if problem := family_of(model).fitting_problem(table.free, trial_settings):
        raise InputError(f"calibrate.free: {problem}")
    trial_layout = result_layout(model, fixed, varying, trial_settings)
    statistics = {text: parse_quantity(text, trial_layout, {}) for text in parsed}
    return CalibrationPlan(
        table, statistics, trial_output, trial_layout, result_layout(model, fixed, varying, settings)
    )


def _offers(
    model: BaseModel, fixed: Mapping[str, Any], varying: Mapping[str, Sequence[Any]], settings: Settings
) -> Iterator[tuple[tuple[str, ...], Layout]]:
    """What every point has, and then what each statistic that this model can give would add."""
    for include in ((), *((name,) for name in family_of(model).statistics(model))):
        chosen = settings.changed("output", include=include, variables=None)
        try:
            check_inputs(model, fixed, varying, chosen)
            yield include, result_layout(model, fixed, varying, chosen)
        except InputError:
            continue


def _parsed(
    texts: list[str], offers: Iterator[tuple[tuple[str, ...], Layout]]
) -> tuple[dict[str, Node], tuple[str, ...]]:
    """The expressions by their proper spelling, and the statistics that they need."""
    offered = Layout()
    source: dict[str, tuple[str, ...]] = {}
    for include, layout in offers:
        source, offered = dict.fromkeys(layout.arrays, include) | source, layout | offered
    parsed: dict[str, Node] = {}
    for given in texts:
        text, node = _in_any_case(given, offered)
        if node in parsed.values():
            raise InputError(f"{shown(given)} is given twice.")
        if not node.references:
            raise InputError(f"{shown(given)} names no statistic.")
        parsed[text] = node
    arrays = {array for node in parsed.values() for each in node.references for array in each.arrays}
    return parsed, tuple(sorted({name for array in arrays for name in source[array]}))


def _in_any_case(text: str, layout: Layout) -> tuple[str, Node]:
    """A spreadsheet may have capitalised a name. The error is about what was written."""
    try:
        return text, parse_quantity(text, layout, {})
    except InputError:
        # Where the model has capitals, Y and y may be two variables.
        names = (*layout.coords["variable"].values, *layout.coords["parameter"].values)
        has_capitals = any(name != name.lower() for name in names)
        for other in (text[:1].lower() + text[1:], text if has_capitals else text.lower()):
            with suppress(InputError):
                return other, parse_quantity(other, layout, {})
        raise
