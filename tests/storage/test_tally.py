import numpy as np

from macrosweep.schema import Status
from macrosweep.storage.tally import Tally


def test_kinked_points_are_judged_apart_and_failed_ones_not_at_all():
    arrays = {
        "status": np.array([Status.OK, Status.OK, Status.INACCURATE, Status.OK, Status.INACCURATE]),
        "reason": np.array(["", "", "first", "", "second"]),
        "euler_error": np.array([1e-9, 0.1, 0.5, 2e-9, 0.5]),
        "mean_euler_error": np.array([1e-10, 3e-6, 0.1, 1e-10, 0.1]),
        "judged_by": np.array([1, 2, 0, 0, 1]),
        "multiplicity_share": np.array([0, 0.01, 0.01, 1e-6, 0]),
    }
    tally = Tally()
    for rows in (np.array([3, 4]), np.array([0, 1, 2])):
        tally.add(Tally.of_block(rows, {name: values[rows] for name, values in arrays.items()}))
    assert tally.counts == {"ok": 3, "inaccurate": 2}
    assert tally.examples == {"inaccurate": (2, "first")}
    assert tally.kinds == {"kinked": 1, "unjudged": 1, "ambiguous": 1}
    assert tally.errors == {"largest_euler_error": 2e-9, "largest_mean_error_at_kinks": 3e-6}
