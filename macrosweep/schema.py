"""What a result holds for each point. Solvers fill these arrays and storage keeps them."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import IntEnum
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from numpy.typing import NDArray


class Status(IntEnum):
    """How a point ended. `ds.status == Status.OK` selects the points that hold numbers."""

    # Stores keep the numbers, so new members go last.
    PENDING = 0
    OK = 1
    INACCURATE = 2
    NOT_CONVERGED = 3
    INVALID = 4
    NO_STEADY_STATE = 5
    INDETERMINATE = 6
    EXPLOSIVE = 7
    CRASHED = 8
    TARGET_MISSED = 9

    @property
    def label(self) -> str:
        """The word that tables and messages show, such as "ok"."""
        return self.name.lower()


class Standard(IntEnum):
    """Which Euler error met its limit at a point that is ok. A linear solution may have no limit."""

    NONE = 0
    LARGEST_ERROR = 1
    MEAN_ERROR = 2


@dataclass(frozen=True)
class ArraySpec:
    """One result array. `dims` are its dimensions after the grid's.

    `dtype` is "float64" (blank: NaN), "int8" (blank: 0; `flags` names the values 0, 1, ...) or
    "str" (blank: ""; an object array in memory).
    """

    long_name: str
    dims: tuple[str, ...] = ()
    units: str | None = None
    dtype: str = "float64"
    flags: tuple[str, ...] = ()


@dataclass(frozen=True)
class Coordinate:
    """Labels along a dimension: its own name, unless `dim` makes these a second set of labels."""

    long_name: str
    values: tuple[Any, ...]
    units: str | None = None
    dim: str | None = None


def start_name(name: str) -> str:
    """The coordinate that holds a fit's starting values, so that the name itself means the fitted value."""
    return f"{name}_start"


@dataclass(frozen=True)
class Layout:
    """The arrays that every point of a sweep fills, and the labels of their inner dimensions."""

    arrays: dict[str, ArraySpec] = field(default_factory=dict)
    coords: dict[str, Coordinate] = field(default_factory=dict)

    def __or__(self, other: Layout) -> Layout:
        return Layout(self.arrays | other.arrays, self.coords | other.coords)

    def shape(self, name: str) -> tuple[int, ...]:
        """The shape of one point's share of an array."""
        return tuple(len(self.coords[dim].values) for dim in self.arrays[name].dims)

    def blank(self, count: int) -> dict[str, NDArray[Any]]:
        """Arrays for `count` pending points."""
        import numpy as np

        blanks: dict[str, tuple[Any, Any]] = {
            "float64": (np.nan, float),
            "int8": (0, "i1"),
            "str": ("", object),
        }
        return {
            name: np.full((count, *self.shape(name)), *blanks[spec.dtype])
            for name, spec in self.arrays.items()
        }
