import errno

import pytest

from macrosweep import MacrosweepError
from macrosweep.flows.cluster.splitting import Batch
from macrosweep.flows.cluster.worker import Block, WorkerSession
from macrosweep.flows.options import Options
from macrosweep.flows.reporter import Reporter
from macrosweep.flows.sweep import Sweep
from macrosweep.storage.folder import Folder
from macrosweep.storage.lock import WriterLock
from macrosweep.sweeps.evaluate import evaluate
from macrosweep.sweeps.load import load_spec


def test_a_worker_that_outlives_its_driver_does_not_write_beside_the_next(probe):
    spec, folder = load_spec(probe.spec(2, 1)), Folder.at(probe.out)
    with Sweep(spec, folder, Options(workers=1, block_size=1), Reporter()) as sweep:
        sweep.start()
        worker = WorkerSession(sweep._context)
        worker.write(Block(0, [0], []), [Batch([0], evaluate(spec, [0]), 0.0)])
    with WriterLock(folder), pytest.raises(MacrosweepError, match="another writer"):
        worker.write(Block(1, [1], []), [Batch([1], evaluate(spec, [1]), 0.0)])
    assert sweep.store.written_blocks(sweep.plan.layout.arrays) == {0}


def test_a_passing_read_error_does_not_cut_a_worker_off_from_the_store(probe, monkeypatch):
    def stale(*_):
        raise OSError(errno.ESTALE, "Stale file handle")

    with Sweep(load_spec(probe.spec(1, 1)), Folder.at(probe.out), Options(workers=1), Reporter()) as sweep:
        worker = WorkerSession(sweep._context)
        with monkeypatch.context() as patch:
            patch.setattr(Folder, "read", stale)
            assert not worker.sees_store()
        assert worker.sees_store()
