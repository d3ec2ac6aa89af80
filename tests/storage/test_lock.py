import json
import os
import random
import sys
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from fsspec.implementations.local import LocalFileSystem

from macrosweep.errors import MacrosweepError
from macrosweep.storage import lock
from macrosweep.storage.folder import Folder
from macrosweep.storage.lock import FolderBusyError, WriterLock, holds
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


@pytest.mark.parametrize("left_behind", ["nothing", "a dead lease", "a dead lease and a dead claim to it"])
def test_of_writers_that_race_for_a_lease_exactly_one_wins(tmp_path, monkeypatch, left_behind):
    monkeypatch.setattr(WriterLock, "_lock_file", lambda self: False)
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.02)
    chance, read, exists = random.Random(0), Folder.read, LocalFileSystem.exists

    def slowly(look):
        # What a writer has seen is out of date by the time that it acts.
        return lambda *arguments: (look(*arguments), time.sleep(chance.uniform(0, 0.01)))[0]

    monkeypatch.setattr(Folder, "read", slowly(read))
    monkeypatch.setattr(LocalFileSystem, "exists", slowly(exists))
    holder = {"machine": lock._machine(), "pid": os.getpid(), "host": "here", "since": "long ago"}
    dead = json.dumps(holder | {"process_started": 0})

    def contend(folder):
        with suppress(FolderBusyError):
            return WriterLock(folder).__enter__()

    for race in range(5):
        (tmp_path / str(race)).mkdir()
        folder = Folder.at(tmp_path / str(race))
        if "lease" in left_behind:
            folder.write(".writer", dead)
        if "claim" in left_behind:
            folder.write(f".takeover-{zlib.crc32(dead.encode()):x}-0", "")
        with ThreadPoolExecutor(6) as pool:
            (winner,) = filter(None, pool.map(contend, [folder] * 6))
        assert holds(folder, winner.token)
        winner.__exit__()
