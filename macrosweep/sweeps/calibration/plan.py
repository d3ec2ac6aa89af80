"""What a calibration's trial points must compute, and what it adds to the results."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from macrosweep.errors import InputError, shown
from macrosweep.schema import ArraySpec, Coordinate, Layout
from macrosweep.solvers.base_model import BaseModel
from macrosweep.solvers.batch import result_layout
from macrosweep.solvers.inputs import check_inputs
from macrosweep.solvers.registry import family_of
from macrosweep.solvers.settings import Settings
from macrosweep.sweeps.analysis.references import SLOPE, Reference, parse_reference
from macrosweep.sweeps.spec.tables import CalibrateSettings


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
    family = family_of(model)

    def including(*statistics: str) -> Settings:
        return settings.changed("output", include=statistics)

    offered = result_layout(model, fixed, varying, including())
    source: dict[str, str] = {}
    wanted = {name.partition(".")[0].strip().lower().replace(SLOPE, "correlation") for name in table.targets}
    for statistic in family.statistics(model):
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
    trial_settings = including(*sorted(needed))
    if problem := family.fitting_problem(table.free, trial_settings):
        raise InputError(f"calibrate.free: {problem}")
    variables = tuple(model.variables)
    if needed <= {"ergodic", "cycle"}:
        places = (
            place for each in references.values() for element in each.elements for place in element.positions
        )
        used = {position for dim, position in places if dim in ("variable", "other")}
        variables = tuple(variables[position] for position in sorted(used or {0}))
    targets = {each.text: table.targets[name] for name, each in references.items()}
    return CalibrationPlan(
        table.model_copy(update={"targets": targets}),
        variables,
        trial_settings,
        result_layout(model.reporting(variables), fixed, varying, trial_settings),
        result_layout(model, fixed, varying, settings),
    )


def _reference(name: str, layout: Layout) -> Reference:
    try:
        return parse_reference(name, layout)
    except InputError as error:
        try:
            return parse_reference(name.lower(), layout)
        except InputError:
            raise InputError(f"calibrate.targets: {error}") from None
