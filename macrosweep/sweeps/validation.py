"""The checks that need the whole spec: its parts against the model, and against each other."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from macrosweep.errors import InputError
from macrosweep.schema import Layout
from macrosweep.solvers.inputs import check_inputs
from macrosweep.solvers.settings import Settings
from macrosweep.sweeps.evaluate import solver_inputs, spec_layout
from macrosweep.sweeps.expressions.formulas import check_formulas, with_formulas_applied
from macrosweep.sweeps.model_files.declarations import try_equations
from macrosweep.sweeps.spec.setting_axes import extreme_values, setting_axes, settings_at
from macrosweep.sweeps.spec.space import CASE
from macrosweep.sweeps.spec.spec import Spec
from macrosweep.sweeps.spec.tables import parse_table

_TRIED_POINTS = 64


def validate_spec(spec: Spec, places: Mapping[str, str]) -> None:
    """`places` says where in the spec each varying name stands."""
    free = spec.calibrate.free if spec.calibrate else ()
    for name in free:
        if name in spec.space.dims or (name in places and spec.space.design):
            raise InputError(f"{name} is fitted by [calibrate], so it cannot also vary as {places[name]}.")
    model, (fixed, varying) = spec.model, spec.model_inputs
    formulas = {name: f"parameters.{name}" for name in spec.parameters if name not in fixed}
    for name in formulas.keys() & free:
        raise InputError(f"{name} is fitted by [calibrate], so it cannot also be a formula.")
    places = {**formulas, **places}
    for settings in _checked_settings(spec, places):
        # Starting values are checked as the fixed values they look like, before the search's own checks.
        check_inputs(model, fixed, varying, settings, places)
        if free:
            fitted = {name: f"calibrate.free ({name})" for name in free}
            check_inputs(model, *solver_inputs(spec), settings, {**fitted, **places})
    check_formulas(model, spec.parameters, spec.space.varying_arrays | {name: [0.0] for name in free})
    if spec.model_source is not None:
        # Scattered, because evenly spaced points could all share their value on an axis.
        sample = np.random.default_rng(0).integers(spec.space.size, size=_TRIED_POINTS)
        columns = {name: values for name, values in spec.space.columns(sample).items() if name in varying}
        try_equations(model, *with_formulas_applied(model, spec.parameters, columns))
    layout = spec_layout(spec)
    _refuse_clashes(spec, layout, places)
    if spec.checks:
        from macrosweep.sweeps.analysis.claims import validate_checks

        validate_checks(spec.checks, layout, spec.space.coords)


def _checked_settings(spec: Spec, places: Mapping[str, str]) -> Iterator[Settings]:
    """Every value of a varying setting must be allowed, and so must their extremes together."""
    axes = setting_axes(spec.model)
    for name, column in spec.space.varying_arrays.items():
        for value in column.tolist() if name in axes else ():
            if value is not None and (problem := axes[name].parameter.problem(value)):
                raise InputError(f"{places[name]}: {problem}")
    for values in extreme_values(spec.model, spec.space):
        settings = settings_at(spec.model, spec.settings, values)
        for table in sorted({axes[name].table for name in values}):
            given = getattr(settings, table)
            at = ", ".join(f"{name} = {value}" for name, value in values.items())
            parse_table(type(given), given.model_dump(), f"at {at}, {table}")
        yield settings


def _refuse_clashes(spec: Spec, layout: Layout, places: Mapping[str, str]) -> None:
    # Folded, because each name becomes a folder, and some file systems ignore letter case.
    taken = {name.casefold() for name in (CASE, *layout.arrays, *layout.coords)}
    for name in spec.varying_names:
        if name.casefold() in taken:
            raise InputError(
                f"{places[name]}: the results have an array or a dimension called {name.casefold()!r}, "
                "so it cannot be an axis too. Rename the parameter in the model."
            )
