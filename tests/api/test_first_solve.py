import os
import runpy
import subprocess
import sys

import numba
import pytest

from macrosweep.api.first_solve import _say_once, announced_compiling
from macrosweep.solvers.settings import Settings

SOURCE = "from macrosweep.solvers.kernels.compiling import kernel\n@kernel()\ndef double(x): return 2 * x\n"


def test_compiling_is_announced_once_and_loading_never(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "loops.py").write_text(SOURCE)
    for announcements in (1, 0):
        _say_once.cache_clear()
        double = runpy.run_path(str(tmp_path / "loops.py"), run_name=__name__)["double"]
        with announced_compiling(Settings(output={"include": ()})):
            assert double(2) == double(2.0) == 4
        assert capsys.readouterr().err.count("Compiling") == announcements


@pytest.mark.slow
def test_the_first_solve_says_so_and_leaves_nothing_to_the_second(tmp_path):
    command = [sys.executable, "-m", "macrosweep", "solve", "dmp", "--json"]
    empty_cache = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (subprocess.run(command, env=empty_cache, capture_output=True, text=True) for _ in "12")
    assert "Compiling" in first.stderr and second.stderr == ""
    assert '"ok"' in first.stdout and first.stdout == second.stdout
