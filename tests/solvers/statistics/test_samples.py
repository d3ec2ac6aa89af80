"""The compiled averages over samples, against plain NumPy, wherever a sample's series fall in the lanes."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from macrosweep.solvers.statistics.filters import DETRENDINGS
from macrosweep.solvers.statistics.moments import BATCHES, MOMENTS
from macrosweep.solvers.statistics.samples import SampleAverages

LENGTH, HP_LAMBDA = 30, 100.0


def table_of(sample):
    """The moments and correlations of one sample (time, variable)."""
    second = np.diff(np.eye(LENGTH), 2, axis=0)
    cycles = np.log(sample) - np.linalg.solve(np.eye(LENGTH) + HP_LAMBDA * second.T @ second, np.log(sample))
    lagged = (cycles[1:] * cycles[:-1]).sum(axis=0) / (cycles**2).sum(axis=0)
    moments = [cycles.mean(axis=0), cycles.std(axis=0), stats.skew(cycles), stats.kurtosis(cycles), lagged]
    return np.column_stack([*moments, np.atleast_2d(np.corrcoef(cycles.T))])


def averaged(*parts):
    count = parts[0].shape[2]
    averages = SampleAverages(LENGTH, count, DETRENDINGS["hp"], HP_LAMBDA)
    for part in parts:
        averages.add(part)
    mean, error = np.full((2, count, MOMENTS + count), np.nan)
    averages.write(np.arange(count), mean, error, np.zeros((*mean.shape, BATCHES), dtype=np.int8))
    return mean, error


def random_walks(samples, count):
    """Some are calm, and some move too far in a period for the series that stands in for the logarithm."""
    generator = np.random.default_rng(count)
    steps = generator.choice([0.01, 0.02, 0.4], count) * generator.standard_normal((LENGTH, samples, count))
    return np.exp(steps.cumsum(axis=0))


@pytest.mark.parametrize("count", [1, 2, 3, 7, 8, 9, 13, 32, 33, 70])
def test_means_and_errors_for_any_number_of_variables(count):
    observed = random_walks(75, count)
    tables = [table_of(sample) for sample in observed.swapaxes(0, 1)]
    mean, error = averaged(observed[:, :1], observed[:, 1:71], observed[:, 71:])
    assert mean == approx(np.mean(tables, axis=0), abs=1e-9)
    assert error == approx(stats.sem(tables), abs=1e-9)


def test_a_series_without_a_logarithm_spoils_only_its_own_variable():
    observed = random_walks(12, 5)
    clean, _ = averaged(observed)
    observed[10, 3, 4] *= -1
    mean, _ = averaged(observed)
    assert np.isnan(mean[4]).all() and np.isnan(mean[:, MOMENTS + 4]).all()
    assert mean[:4, :-1] == approx(clean[:4, :-1], abs=1e-9)


def test_writing_starts_afresh():
    averages, (first, second) = (
        SampleAverages(LENGTH, 3, DETRENDINGS["hp"], HP_LAMBDA),
        np.split(random_walks(24, 3), 2, axis=1),
    )
    mean, error = np.empty((2, 3, MOMENTS + 3))
    for observed in (first, second):
        averages.add(observed)
        averages.write(np.arange(3), mean, error, np.zeros((*mean.shape, BATCHES), dtype=np.int8))
    assert np.array_equal([mean, error], averaged(second))
