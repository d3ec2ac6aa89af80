"""A parameter that is given as a formula of others, such as "matching_elasticity / 2"."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from macrosweep.errors import InputError, shown
from macrosweep.schema import ArraySpec, Coordinate, Layout
from macrosweep.solvers.base_model import BaseModel
from macrosweep.solvers.inputs import point_count, with_model_defaults
from macrosweep.sweeps.expressions.parser import parse_quantity
from macrosweep.sweeps.expressions.references import Reference
from macrosweep.sweeps.expressions.tree import Node
from macrosweep.sweeps.expressions.values import evaluate


def formulas_among(model: BaseModel, fixed: Mapping[str, Any]) -> dict[str, Node]:
    """The parameters that are given as formulas, each after those that it uses."""
    names = tuple(each.name for each in model.parameters if each.is_numeric)
    parsed = {}
    for each in model.parameters:
        text = fixed.get(each.name)
        if each.kind == "number" and isinstance(text, str) and text not in each.choices:
            try:
                parsed[each.name] = _parsed(text, names)
            except InputError as error:
                problem = f"{each.type_problem(text[:60])}. It is no formula of other parameters either"
                raise InputError(f"parameters.{each.name}: {problem}. {error}") from None
    uses = {name: [_name(each) for each in node.references] for name, node in parsed.items()}
    try:
        return {name: parsed[name] for name in TopologicalSorter(uses).static_order() if name in parsed}
    except CycleError as error:
        raise InputError(
            f"parameters: the formulas go in a circle, {' uses '.join(error.args[1][::-1])}."
        ) from None


def check_formulas(model: BaseModel, fixed: Mapping[str, Any], varying: Mapping[str, Any]) -> None:
    """Raise InputError unless every name in a formula has a number before anything is solved."""
    formulas = formulas_among(model, fixed)
    given = with_model_defaults(model, {**fixed, **varying})
    for name, node in formulas.items():
        for used in (each for each in map(_name, node.references) if each not in formulas):
            for value in given[used] if used in varying else [given[used]]:
                if value is None or isinstance(value, str):
                    state = f"is {shown(value)}" if value else "the model derives from other parameters"
                    raise InputError(
                        f"parameters.{name}: the formula uses {used}, which {state}. Give {used} a number or "
                        "a formula too, or state the relation as a target under [calibrate]."
                    )


def with_formulas_applied(
    model: BaseModel, fixed: Mapping[str, Any], columns: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The inputs of `solve_points`, with each formula turned into a column of numbers."""
    formulas = formulas_among(model, fixed)
    fixed = {name: value for name, value in fixed.items() if name not in formulas}
    columns, count = dict(columns), point_count(columns)
    given = with_model_defaults(model, fixed | columns)
    for name, node in formulas.items():
        values = evaluate(node, lambda leaf: np.asarray(given[_name(leaf.value)], dtype=float))
        given[name] = columns[name] = np.full(count, values)
    return fixed, columns


def with_formulas_solved(model: BaseModel, fixed: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters of one point, with each formula turned into its number."""
    given, computed = with_formulas_applied(model, fixed, {})
    return given | {name: column.item() for name, column in computed.items()}


@lru_cache(maxsize=256)
def _parsed(text: str, names: tuple[str, ...]) -> Node:
    layout = Layout({"parameters": ArraySpec("", ("parameter",))}, {"parameter": Coordinate("", names)})
    node = parse_quantity(text, layout, {})
    if node.op == "constant":
        raise InputError("Write a number without quotes.")
    return node


def _name(reference: Reference) -> str:
    return reference.text.removeprefix("parameters.")
