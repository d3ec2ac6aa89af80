"""Small real runs of every shape, solved once a session."""

from functools import cache

import macrosweep
from macrosweep.schema import Status

ODD_NAMES = ["=1+1", "<script>$x^$ & 50%_β</script>", "[red]\\input{x}"]
_QUICK = {"samples": 2, "periods": 120}
SPECS = {
    "grid": {
        "model": "dmp",
        "grid": {"benefit": [0.8, 0.85, 0.9, 0.92, 1.05], "ces_sigma": [0.5, 1, 2, 4, 8]},
        "simulation": _QUICK,
        "output": {"include": ["ergodic", "cycle", "policy", "irf"], "policy_points": 5, "irf_periods": 6},
        "checks": {"<i>volatile</i>": "increasing(cycle.u.std, benefit)", "calm": "cycle.u.std < 0.05"},
    },
    "cases_by_words": {
        "model": "rbc",
        "cases": {
            name: {"capital_share": share} for name, share in zip(ODD_NAMES, (0.3, 0.36, 1.5), strict=True)
        },
        "grid": {"shock_scale": ["level", "log"]},
        "output": {"include": ["ergodic", "policy"], "policy_points": 5},
    },
    "sobol": {
        "model": "rbc",
        "design": {
            "kind": "sobol",
            "samples": 16,
            "ranges": {"depreciation": [0.02, 0.1], "capital_share": [0.3, 0.4]},
        },
        "output": {"include": ["ergodic"]},
    },
    "one_point": {
        "model": "rbc",
        "calibrate": {"free": ["depreciation"], "targets": {"steady_state.k": 25}},
        "output": {"include": []},
    },
}
KINDS = [*SPECS, "unfinished"]


def sweep_folder(kind, tmp_path_factory):
    return _solve(kind, tmp_path_factory.getbasetemp())


@cache
def _solve(kind, base):
    folder = base / "solved_sweeps" / kind
    macrosweep.run({"name": kind, **SPECS[kind]}, out=folder, prefect=False, workers=1)
    return folder


def solved_sweep(kind, tmp_path_factory):
    if kind != "unfinished":
        return macrosweep.open_sweep(sweep_folder(kind, tmp_path_factory))
    # A block's status is written last, so a pending point may already hold numbers.
    ds = solved_sweep("grid", tmp_path_factory).load()
    ds["status"][:, 3:] = Status.PENDING
    del ds.attrs["finished"]
    return ds
