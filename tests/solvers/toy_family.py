"""A whole family: x = mean + persistence (x₋ − mean) + ε, whose moments are known in closed form."""

from dataclasses import dataclass

import numpy as np

from macrosweep import BaseModel, Family, Outcome, Parameter, Status, Variable, register_family
from macrosweep.solvers.family import RawMoments
from macrosweep.solvers.statistics import ergodic


class Autoregression(BaseModel):
    family = "toy"
    parameters = (Parameter("mean", "the mean", 1.0), Parameter("persistence", "the root", 0.5))
    variables = {"x": Variable("the process")}


@dataclass
class Solved:
    model: Autoregression
    mean: np.ndarray
    persistence: np.ndarray

    def __len__(self):
        return len(self.mean)

    def steady_state(self):
        return self.mean

    def raw_moments(self):
        variance = 1 / (1 - self.persistence**2)
        lagged = self.persistence * variance
        return RawMoments(self.mean, variance, 0 * variance, 3 * variance**2, lagged, variance > 0)


class Toy(Family):
    methods = ("formula",)
    algorithms = ("none", "formula")

    def statistics(self, model):
        return {"ergodic": ergodic}

    def solve(self, model, p, count, settings):
        stable = np.abs(p.persistence.ravel()) < 1
        yield Outcome(np.flatnonzero(~stable), Status.EXPLOSIVE, "the root is not inside the unit circle")
        solved = Solved(model, p.mean[stable, 0], p.persistence[stable, 0])
        yield Outcome(np.flatnonzero(stable), Status.OK, "", solved, "formula", 0.0, 0.0)


register_family("toy", Toy())
