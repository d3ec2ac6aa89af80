"""Table 2b of Bernstein, Plante, Richter and Throckmorton (2023), at the defaults of `dmp_capital`."""

from __future__ import annotations

from macrosweep.api.solution import solve
from macrosweep.errors import MacrosweepError

# Each moment's variable and published value. For comparison only: no result is computed from these.
TABLE_2B = {
    "mean": {"u": 5.93, "f": 41.92},
    "std": {"y": 3.65, "c": 2.01, "i": 7.30, "u": 21.14, "v": 21.65},
    "autocorrelation": {"y": 0.88, "c": 0.92, "i": 0.86},
}
_LABELS = {"mean": "mean of {}, %", "std": "s.d. of {}, %", "autocorrelation": "autocorrelation of {}"}
MONTHS = 687


def table(samples: int) -> list[tuple[str, float, float, float]]:
    """Return each moment's label, its published value, ours, and our standard error.

    Means are of levels. The others are of quarterly averages, as log deviations from each sample's mean.
    """
    solution = solve(
        "dmp_capital",
        cap_filling_rate=False,
        simulation={"samples": samples, "periods": MONTHS, "burn_in": 600, "detrend": "log"},
        output={"variables": ["u", "f", "y", "c", "i", "v"]},
    )
    if not solution.ok:
        raise MacrosweepError(f"dmp_capital did not solve: {solution.reason}")
    ds, rows = solution.to_dataset(), []
    for moment, published in TABLE_2B.items():
        array, scale = "ergodic" if moment == "mean" else "cycle", 1 if moment == "autocorrelation" else 100
        for name, value in published.items():
            ours, error = (
                scale * ds[each].sel(variable=name, moment=moment).item()
                for each in (array, f"{array}_error")
            )
            rows.append((_LABELS[moment].format(name), value, ours, error))
    return rows
