"""Designs on the `case` dimension: Sobol and Latin hypercube samples, and one-at-a-time changes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from macrosweep.errors import InputError, shown, suggest
from macrosweep.solvers.base_model import BaseModel
from macrosweep.solvers.parameters import Array, Parameter
from macrosweep.sweeps.spec.grid import axis_as_json, axis_column, parse_axis, spread
from macrosweep.sweeps.spec.setting_axes import axis_declarations
from macrosweep.sweeps.spec.space import CASE, Dimension, as_column, label
from macrosweep.sweeps.spec.tables import OneAtATimeDesign, Range, SampledDesign, parse_table
from macrosweep.sweeps.spec.values import (
    MAX_AXIS_LENGTH,
    canonical,
    listed,
    require_known,
    respelled,
)
from macrosweep.sweeps.text.documents import spelled

KINDS = ("sobol", "latin_hypercube", "one_at_a_time")


def build_design(
    given: Any, model: BaseModel, baseline: Mapping[str, Any]
) -> tuple[Dimension, dict[str, Any]]:
    """The `case` dimension of a [design] table, and the table with its defaults filled in."""
    table = respelled(given, ("kind", "ranges", "values"), "design")
    if "kind" not in table:
        raise InputError(f"design needs the key 'kind'. Choose from: {', '.join(KINDS)}.")
    table["kind"] = kind = spelled(str(table["kind"]), KINDS)
    if kind not in KINDS:
        raise InputError(f"design.kind cannot be {shown(kind)}. {suggest(kind, KINDS)}")
    known = axis_declarations(model)
    key = "values" if kind == "one_at_a_time" else "ranges"
    require_known(respelled(table.get(key, {}), known, f"design.{key}"), model, f"design.{key}.")
    if kind == "one_at_a_time":
        return _one_at_a_time(parse_table(OneAtATimeDesign, table, "design"), known, baseline)
    return _sampled(parse_table(SampledDesign, table, "design"), known)


def _sampled(design: SampledDesign, known: Mapping[str, Parameter]) -> tuple[Dimension, dict[str, Any]]:
    ranges = {
        name: _parse_range(span, known[name], f"design.ranges.{name}")
        for name, span in respelled(design.ranges, known, "design.ranges").items()
    }
    if not ranges:
        raise InputError("design.ranges is empty: give each parameter a range, as in benefit = [0.9, 0.95].")
    described: dict[str, Any] = {"kind": design.kind, "samples": design.samples, "seed": design.seed}
    if design.kind == "sobol":
        described["indices"] = design.indices is not False
        shares = _sobol(design.samples, len(ranges), design.seed, design.indices is not False)
    elif design.indices is not None:
        raise InputError('design.indices needs kind = "sobol".')
    else:
        from scipy.stats import qmc

        shares = qmc.LatinHypercube(len(ranges), seed=design.seed).random(design.samples)
    columns = {
        name: spread(span, share) for (name, span), share in zip(ranges.items(), shares.T, strict=True)
    }
    described["ranges"] = {name: span.model_dump() for name, span in ranges.items()}
    return Dimension(CASE, np.arange(len(shares)), columns), described


def _parse_range(given: Any, parameter: Parameter, place: str) -> Range:
    if isinstance(given, list) and len(given) == 2:
        given = {"start": given[0], "stop": given[1]}
    if not isinstance(given, dict):
        raise InputError(f"{place} must be [low, high], or a table with start and stop, not {shown(given)}.")
    span = parse_table(Range, given, place)
    if span.start >= span.stop:
        raise InputError(f"{place} must run from a lower value to a higher one.")
    if parameter.kind != "number":
        raise InputError(f"{place}: only continuous parameters can be sampled. Put this one in [grid].")
    # The ends themselves are never drawn, so they may lie on an open bound.
    if not parameter.contains(np.nextafter([span.start, span.stop], [np.inf, -np.inf])).all():
        raise InputError(f"{place} must lie within {parameter.bounds}, not [{span.start:g}, {span.stop:g}].")
    return span


def _sobol(samples: int, factors: int, seed: int, indices: bool) -> Array:
    """Points in the unit cube. With `indices`, they are Saltelli's matrices A, B, AB_1, ..., AB_d in turn."""
    if samples & (samples - 1):
        below = 1 << (samples.bit_length() - 1)
        raise InputError(
            f"design.samples is {samples}, but a Sobol sequence is balanced only at a power of 2: "
            f"use {below} or {2 * below}."
        )
    if indices and samples * (factors + 2) > MAX_AXIS_LENGTH:
        raise InputError(
            f"design.samples x (ranges + 2) is {samples * (factors + 2):,} cases, "
            f"over the limit of {MAX_AXIS_LENGTH:,}."
        )
    from scipy.stats import qmc

    if not indices:
        return qmc.Sobol(factors, seed=seed).random(samples)
    a, b = np.hsplit(qmc.Sobol(2 * factors, seed=seed).random(samples), 2)
    from_b = np.vstack([np.zeros(factors), np.ones(factors), np.eye(factors)]).astype(bool)
    return np.where(from_b[:, None], b, a).reshape(-1, factors)


def _one_at_a_time(
    design: OneAtATimeDesign, known: Mapping[str, Parameter], baseline: Mapping[str, Any]
) -> tuple[Dimension, dict[str, Any]]:
    given = respelled(design.values, known, "design.values")
    if not given:
        raise InputError("design.values is empty: list each parameter's values, as in benefit = [0.9, 0.95].")
    own_baseline = respelled(design.baseline, given, "design.baseline")
    for name in own_baseline.keys() - given.keys():
        raise InputError(f"design.baseline.{name} is not in design.values: move it to [parameters].")
    axes, centre = {}, {}
    changes: list[tuple[str, Any]] = []
    for name, values in given.items():
        place, parameter = f"design.values.{name}", known[name]
        axes[name] = parse_axis(values, parameter, place)
        column = axis_column(axes[name], parameter, place).tolist()
        centre[name] = canonical(own_baseline.get(name, baseline.get(name)), parameter)
        if centre[name] is None and parameter.derived is None:
            raise InputError(f"{place} has no baseline, since {name} has no default: set it in [parameters].")
        if centre[name] is not None and (problem := parameter.problem(centre[name])):
            raise InputError(f"The baseline of {place} {problem.rstrip('.')}.")
        changes += [(name, value) for value in column if label(value) != label(centre[name])]
        if len(changes) >= MAX_AXIS_LENGTH:
            raise InputError(f"design.values is over the limit of {MAX_AXIS_LENGTH:,} cases.")
    labels = ["baseline", *(f"{name}={label(value)}" for name, value in changes)]
    columns = {
        name: as_column([usual, *(value if changed == name else usual for changed, value in changes)])
        for name, usual in centre.items()
    }
    described = {
        "kind": design.kind,
        "values": {name: axis_as_json(axis) for name, axis in axes.items()},
        "baseline": listed({name: value for name, value in centre.items() if value is not None}),
    }
    return Dimension(CASE, as_column(labels), columns), described
