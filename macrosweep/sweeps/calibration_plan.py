"""What a calibration's trial points must compute, and what it adds to the results."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, get_args

from macrosweep.errors import InputError
from macrosweep.schema import ArraySpec, Coordinate, Layout
from macrosweep.solvers.batch import result_layout
from macrosweep.solvers.inputs import check_inputs
from macrosweep.solvers.model import BaseModel, Model
from macrosweep.solvers.settings import Settings, StatisticName
from macrosweep.sweeps.references import SLOPE, Reference, labels_of, parse_reference
from macrosweep.sweeps.spec_tables import CalibrateSettings
from macrosweep.sweeps.text import shown


class CalibrationPlan(NamedTuple):
    """Trial points compute only the variables and statistics that the targets name."""

    table: CalibrateSettings
    trial_variables: tuple[str, ...]
    trial_settings: Settings
    trial_layout: Layout
    solver_layout: Layout

    @property
    def layout(self) -> Layout:
        targets = self.table.targets
        gap = ArraySpec("gap to the target, relative to it (absolute for a target of 0)", ("target",), "1")
        coords = {
            "target": Coordinate("calibration target", tuple(targets)),
            "target_value": Coordinate("value of the target", tuple(targets.values()), dim="target"),
        }
        return self.solver_layout | Layout({"target_gap": gap}, coords)


def plan_calibration(
    model: BaseModel,
    fixed: Mapping[str, Any],
    varying: Mapping[str, Sequence[Any]],
    settings: Settings,
    table: CalibrateSettings,
) -> CalibrationPlan:
    def including(*statistics: str) -> Settings:
        return settings.model_copy(
            update={"output": settings.output.model_copy(update={"include": statistics})}
        )

    offered, source = result_layout(model, fixed, varying, including()), {}
    wanted = {name.partition(".")[0].strip().lower().replace(SLOPE, "correlation") for name in table.targets}
    for statistic in get_args(StatisticName):
        if wanted <= offered.arrays.keys():
            break
        try:
            check_inputs(model, fixed, varying, including(statistic))
            layout = result_layout(model, fixed, varying, including(statistic))
        except InputError:
            continue
        source |= dict.fromkeys(layout.arrays.keys() - offered.arrays.keys(), statistic)
        offered = layout | offered

    references = {name: _reference(name, offered) for name in table.targets}
    first_named: dict[Any, str] = {}
    for name, reference in references.items():
        if first_named.setdefault(reference.elements, name) != name:
            raise InputError(f"calibrate.targets gives {shown(name)} twice.")
    needed = {source[array] for each in references.values() for array in each.arrays if array in source}
    variables = tuple(model.variables)
    if isinstance(model, Model) and needed <= {"ergodic", "cycle"}:
        places = (
            place for each in references.values() for element in each.elements for place in element.positions
        )
        used = {position for dim, position in places if dim in ("variable", "other")}
        variables = tuple(variables[position] for position in sorted(used or {0}))
    trial_settings = including(*sorted(needed))
    targets = {each.text: table.targets[name] for name, each in references.items()}
    return CalibrationPlan(
        table.model_copy(update={"targets": targets}),
        variables,
        trial_settings,
        result_layout(reporting(model, variables), fixed, varying, trial_settings),
        result_layout(model, fixed, varying, settings),
    )


def reporting(model: BaseModel, variables: Sequence[str]) -> BaseModel:
    """The same model with fewer variables, since simulating them is most of the cost of a point."""
    narrowed = copy.copy(model)
    vars(narrowed)["variables"] = {name: model.variables[name] for name in variables}
    return narrowed


def _reference(name: str, layout: Layout) -> Reference:
    """Spelt as the results spell it, since the name becomes a label."""
    try:
        reference = parse_reference(name, layout)
    except InputError as error:
        raise InputError(f"calibrate.targets: {error}") from None
    is_slope = len(reference.elements) > 1
    array, positions = reference.elements[0]
    labels = [labels_of(layout, dim)[position] for dim, position in positions]
    return replace(reference, text=".".join([SLOPE if is_slope else array, *labels]))
