import json
import sys

import pytest

from macrosweep.errors import MacrosweepError
from macrosweep.storage import lock
from macrosweep.storage.folder import Folder
from macrosweep.storage.lock import WriterLock, holds
from tests.pipeline_tools import background, wait_for

HOLDER = """
import sys, time
from macrosweep.storage.folder import Folder
from macrosweep.storage import lock
lock.HEARTBEAT_SECONDS = 0.02
if sys.argv[2] != "file lock":
    lock.WriterLock._lock_file = lambda self: False
if sys.argv[2] == "lease from another machine":
    lock._machine = lambda: "elsewhere"
with lock.WriterLock(Folder.at(sys.argv[1])):
    time.sleep(600)
"""


@pytest.mark.parametrize("kind", ["file lock", "lease", "lease from another machine"])
def test_a_living_writer_blocks_a_second_and_a_dead_one_does_not(tmp_path, monkeypatch, kind):
    folder = Folder.at(tmp_path / "results")
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.25)
    if kind == "lease":
        monkeypatch.setattr(WriterLock, "_lock_file", lambda self: False)
    with background(sys.executable, "-c", HOLDER, folder, kind, log=tmp_path / "log") as holder:
        old_token = json.loads(wait_for(lambda: folder.read(".writer")))["token"]
        refusal = pytest.raises(MacrosweepError, match=f"Another macrosweep is writing .* {holder.pid} ")
        with refusal, WriterLock(folder):
            pass
        assert holds(folder, old_token)
    with WriterLock(folder) as successor:
        assert holds(folder, successor.token)
        assert not holds(folder, old_token)
    assert not holds(folder, successor.token)
