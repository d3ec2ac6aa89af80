from pathlib import Path

import numpy as np
import pytest

import macrosweep
from macrosweep import InputError, Status

FILE = Path(__file__).with_name("toy_family.py")
TOY = f"{FILE}:Autoregression"


def test_a_family_of_under_60_lines_is_swept_stored_checked_and_verified(tmp_path, command):
    assert len(FILE.read_text("utf-8").splitlines()) < 60
    spec = {"model": TOY, "grid": {"persistence": [0.0, 0.6, 0.8, 1.2], "mean": [1, 2]}}
    macrosweep.run(spec, tmp_path, prefect=False, workers=1)

    ds = macrosweep.open_sweep(tmp_path)
    assert ds.status.sel(mean=1).values.tolist() == [Status.OK] * 3 + [Status.EXPLOSIVE]
    std = ds.ergodic.sel(variable="x", moment="std", mean=2)
    assert std.values == pytest.approx([1, 1.25, 5 / 3, np.nan], nan_ok=True)
    result = command("check", tmp_path, "ergodic.x.std < 1.5")
    assert (result.exit_code, "4 of 6" in result.stdout) == (1, True), result.stdout
    verified = macrosweep.verify(ds, trust_model=True)
    assert verified.change.sel(variation="repeat").max() == 0


def test_its_parameters_are_fitted_to_targets(tmp_path):
    fit = {"free": ["persistence"], "targets": {"ergodic.x.std": 1.25}}
    ds = macrosweep.run({"model": TOY, "calibrate": fit}, tmp_path, prefect=False, workers=1)
    assert abs(ds.parameters.sel(parameter="persistence").item()) == pytest.approx(0.6, abs=1e-4)


def test_it_has_its_own_methods_and_statistics_alone():
    solution = macrosweep.solve(TOY, "Formula", mean=3)
    assert (solution.solved_by, solution.steady_state) == ("formula", {"x": 3})
    with pytest.raises(InputError, match="has no aggregate shocks"):
        solution.irf()
    with pytest.raises(InputError, match=r"cannot be 'newton'.*formula"):
        macrosweep.solve(TOY, "newton")
    with pytest.raises(InputError, match=r"cannot be 'cycle'.*ergodic"):
        macrosweep.solve(TOY, output={"include": ["cycle"]})
