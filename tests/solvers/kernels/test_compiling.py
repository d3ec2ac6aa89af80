import errno
import importlib
import runpy

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from macrosweep.solvers.kernels import compile_cache

SOURCE = """
from macrosweep.solvers.kernels.compiling import kernel

@kernel()
def double(x):
    return 2 * x
"""


@pytest.fixture
def load_kernel(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "loops.py").write_text(SOURCE)
    return lambda: runpy.run_path(str(tmp_path / "loops.py"), run_name=__name__)["double"]


def test_compiled_code_is_kept_on_disk(load_kernel, tmp_path):
    assert load_kernel()(2) == 4
    assert list(tmp_path.glob("__pycache__/*.nbc"))


def test_a_kernel_runs_where_no_cache_folder_can_be_made(load_kernel, tmp_path, monkeypatch):
    # Root ignores permissions, so a plain file stands where each folder would be.
    (tmp_path / "__pycache__").touch()
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "__pycache__"))
    assert load_kernel()(2) == 4


def test_a_kernel_runs_when_the_cache_is_over_its_quota(load_kernel, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(IndexDataCacheFile, "save", refuse)
    assert load_kernel()(2) == 4


def test_a_kernel_may_call_another_that_has_not_run_yet(tmp_path, monkeypatch):
    (tmp_path / "nested_loops.py").write_text(SOURCE + "\n@kernel()\ndef odd(x):\n    return double(x) + 1\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert importlib.import_module("nested_loops").odd(2) == 5


def test_compiled_code_is_not_reused_after_the_shared_kernels_change(load_kernel, tmp_path, monkeypatch):
    for shared in ("before", "before", "after"):
        monkeypatch.setattr(compile_cache, "_shared_code", shared.strip)
        assert load_kernel()(2) == 4
    assert len(list(tmp_path.glob("__pycache__/*.nbc"))) == 2
