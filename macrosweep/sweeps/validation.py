"""The checks that need the whole spec: its parts against the model, and against each other."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from macrosweep.errors import InputError
from macrosweep.schema import Layout
from macrosweep.solvers.inputs import check_inputs
from macrosweep.sweeps.evaluate import solver_inputs, spec_layout
from macrosweep.sweeps.model_files.declarations import try_equations
from macrosweep.sweeps.spec.space import CASE
from macrosweep.sweeps.spec.spec import Spec

_TRIED_POINTS = 64


def validate_spec(spec: Spec, places: Mapping[str, str]) -> None:
    """`places` says where in the spec each varying name stands."""
    free = spec.calibrate.free if spec.calibrate else ()
    for name in free:
        if name in spec.space.dims or (name in places and spec.space.design):
            raise InputError(f"{name} is fitted by [calibrate], so it cannot also vary as {places[name]}.")
    # Starting values are checked as the fixed values they look like, before the search's own checks.
    check_inputs(spec.model, spec.parameters, spec.space.varying_arrays, spec.settings, places)
    if free:
        fitted = {name: f"calibrate.free ({name})" for name in free}
        check_inputs(spec.model, *solver_inputs(spec), spec.settings, {**fitted, **places})
    if spec.model_source is not None:
        # Scattered, because evenly spaced points could all share their value on an axis.
        sample = np.random.default_rng(0).integers(spec.space.size, size=_TRIED_POINTS)
        try_equations(spec.model, spec.parameters, spec.space.columns(sample))
    layout = spec_layout(spec)
    _refuse_clashes(spec, layout, places)
    if spec.checks:
        from macrosweep.sweeps.analysis.claims import validate_checks

        validate_checks(spec.checks, layout, spec.space.coords)


def _refuse_clashes(spec: Spec, layout: Layout, places: Mapping[str, str]) -> None:
    # Folded, because each name becomes a folder, and some file systems ignore letter case.
    taken = {name.casefold() for name in (CASE, *layout.arrays, *layout.coords)}
    for name in spec.varying_names:
        if name.casefold() in taken:
            raise InputError(
                f"{places[name]}: the results have an array or a dimension called {name.casefold()!r}, "
                "so it cannot be an axis too. Rename the parameter in the model."
            )
