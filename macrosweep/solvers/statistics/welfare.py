"""The welfare measures that every model with a utility has, and the array that holds a model's measures."""

from collections.abc import Mapping

from macrosweep.schema import ArraySpec, Coordinate, Layout

CONSUMPTION_SHARE = "share of consumption"
MEASURES: Mapping[str, tuple[str, str]] = {
    "value": ("household's expected lifetime utility", "utils"),
    "cost_of_cycles": ("cost of business cycles", CONSUMPTION_SHARE),
}


def layout(measures: Mapping[str, tuple[str, str]]) -> Layout:
    """Return the array `welfare`, given each measure's meaning and units."""
    meanings, units = zip(*measures.values(), strict=True)
    coords = {
        "measure": Coordinate("welfare measure", tuple(measures)),
        "measure_name": Coordinate("meaning", meanings, dim="measure"),
        "measure_units": Coordinate("units", units, dim="measure"),
    }
    return Layout(
        {"welfare": ArraySpec("welfare, averaged over the ergodic distribution", ("measure",))}, coords
    )
