import pytest

from macrosweep import MacrosweepError
from macrosweep.flows.cluster.worker import Block, Desk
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
        worker = Desk(sweep._job)
        worker.write(Block(0, [0], []), evaluate(spec, [0]))
    with WriterLock(folder), pytest.raises(MacrosweepError, match="another writer"):
        worker.write(Block(1, [1], []), evaluate(spec, [1]))
    assert sweep.store.written_blocks(sweep.plan.layout.arrays) == {0}
