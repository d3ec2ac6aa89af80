"""The second and third order of the decision rule, by matching powers in E f(y′, y, x₋, ε) = 0.

With y = g(v), tomorrow's v′ = A v + Q(v, v) + q + B u, where u is standard normal. The unknown coefficient
X of each power appears only as today · X + ahead · X(A, ..., A), which is a Sylvester equation.
"""

from __future__ import annotations

from itertools import permutations
from typing import Any

import numpy as np

from macrosweep.solvers.base_model import Rejection
from macrosweep.solvers.equations.first_order import FirstOrder, not_differentiable
from macrosweep.solvers.equations.perturbation.rule import Polynomial, padded, shock_loading
from macrosweep.solvers.equations.steady_state import Points
from macrosweep.solvers.numerics.tensors import contracted, mapped, rows_of, solve_stein, symmetrised
from macrosweep.solvers.parameters import Array


class Curvature:
    """The second and third Taylor coefficients of the equations. Each involves only a few arguments."""

    def __init__(self, points: Points, order: int) -> None:
        derivatives = points.system.derivatives(order)
        self._entries, self._indices = derivatives(points.at_rest, (len(points),)), derivatives.indices
        self._shape = points.steady.shape
        self.undefined = np.zeros(self._shape, dtype=bool)
        for entries, indices in zip(self._entries[2:], self._indices[2:], strict=True):
            rows, columns = np.nonzero(~np.isfinite(entries))
            self.undefined[rows, indices[columns, 0]] = True

    def __call__(self, *directions: Array) -> Array:
        """Apply to two or three directions, each (batch, argument, ...), giving (batch, equation, ...)."""
        degree = len(directions)
        entries, indices = self._entries[degree], self._indices[degree]
        flat = [rows_of(each) for each in directions]
        result = np.zeros((*self._shape, *(each.shape[2] for each in flat)))
        for equation in np.unique(indices[:, 0]):
            own = indices[:, 0] == equation
            arguments, places = np.unique(indices[own, 1:], return_inverse=True)
            form = np.zeros((len(entries), *[len(arguments)] * degree))
            orders: list[Any] = list(permutations(places.reshape(-1, degree).T))
            for order in orders:
                form[(slice(None), *order)] = entries[:, own] / len(orders)
            result[:, equation] = mapped(form, *(each[:, arguments].swapaxes(1, 2) for each in flat))
        return result.reshape(*self._shape, *(size for each in directions for size in each.shape[2:]))


def decision_rule(first: FirstOrder, order: int) -> tuple[Polynomial, list[Rejection]]:
    """Return the rule of that order for all the system's variables, and the points that have none."""
    if order == 1:
        return Polynomial((first.slopes,)), []
    curvature = Curvature(first.points, order)
    expansion = _Expansion(first, curvature)
    rule = expansion.second_order()
    if order == 3:
        rule = expansion.third_order(rule)
    return rule, not_differentiable(first.points.system, curvature.undefined)


class _Expansion:
    def __init__(self, first: FirstOrder, curvature: Curvature) -> None:
        system = first.points.system
        self.first, self.curvature = first, curvature
        self.states, self.forward = system.states, system.forward
        self.size = first.slopes.shape[2]
        self.transition = padded(first.slopes[:, self.states], self.size)
        self.impact = shock_loading(first.points.factor, len(self.states))
        self.shock_variance = contracted(self.impact, self.impact, 1)
        self.feedback = -first.divide(first.today, first.ahead)
        slopes = first.slopes[:, self.forward]
        # How the equations' arguments move with v, and with u.
        self.by_state = self._arguments(slopes @ self.transition, first.slopes, np.eye(self.size))
        self.by_shock = self._arguments(slopes @ self.impact)

    def second_order(self) -> Polynomial:
        quadratic = self._solve(self.curvature(self.by_state, self.by_state))
        spread = contracted(quadratic[:, self.forward], self.shock_variance, 2)
        known = _trace(self.curvature(self.by_shock, self.by_shock)) + mapped(spread, self.first.ahead)
        total = self.first.today.copy()
        total[:, :, self.forward] += self.first.ahead
        constant = -self.first.divide(total, known[..., None])[..., 0]
        return Polynomial((self.first.slopes, quadratic), (constant,))

    def third_order(self, rule: Polynomial) -> Polynomial:
        transition, ahead = self.transition, self.first.ahead
        slopes, quadratic = rule.select(self.forward).powers
        bend = padded(rule.powers[1][:, self.states], self.size)
        by_pair = self._arguments(
            mapped(bend, slopes, None, None) + mapped(quadratic, None, transition.mT, transition.mT),
            rule.powers[1],
        )
        crossed = mapped(quadratic, ahead, transition.mT, rows_of(bend).mT)
        known = self.curvature(*[self.by_state] * 3) + 2 * self.curvature(self.by_state, by_pair)
        cubic = self._solve(symmetrised(known + 2 * crossed.reshape(known.shape)))
        return Polynomial(
            (*rule.powers, cubic), (*rule.risk, self._risk_slopes(rule, cubic[:, self.forward]))
        )

    def _risk_slopes(self, rule: Polynomial, cubic_ahead: Array) -> Array:
        """Match the terms in v times the variance."""
        tomorrow, (constant,) = rule.select(self.forward), rule.risk
        slopes, quadratic = tomorrow.powers
        drift = padded(constant[:, self.states], self.size)
        by_risk = self._arguments(
            tomorrow.risk[0] + mapped(drift, slopes) + contracted(quadratic, self.shock_variance, 2), constant
        )
        by_both = self._arguments(2 * mapped(quadratic, None, self.transition.mT, self.impact.mT))
        direct = 2 * contracted(quadratic, drift, 1) + 3 * contracted(cubic_ahead, self.shock_variance, 2)
        return self._solve(
            3 * _trace(self.curvature(self.by_state, self.by_shock, self.by_shock))
            + 2 * self.curvature(self.by_state, by_risk)
            + 2 * _trace(self.curvature(by_both, self.by_shock))
            + self.first.ahead @ direct @ self.transition
        )

    def _arguments(self, ahead: Array, today: Array | float = 0.0, given: Array | float = 0.0) -> Array:
        """Stack the changes in y′, y and v, in the order of the system's arguments."""
        batch, _, *others = ahead.shape
        rest = ((today, self.first.slopes.shape[1]), (given, self.size))
        return np.concatenate(
            [ahead, *(np.broadcast_to(x, (batch, size, *others)) for x, size in rest)], axis=1
        )

    def _solve(self, known: Array) -> Array:
        """Solve today · X + ahead · X(A, ..., A) + known = 0."""
        degree, count = known.ndim - 2, len(self.states)
        direct = -self.first.divide(self.first.today, rows_of(known)).reshape(known.shape)
        # Only the forward variables' coefficients on the states feed back.
        on_states: Any = (..., *[slice(count)] * degree)
        outer = self.transition[:, :count].mT
        core = solve_stein(
            direct[:, self.forward][on_states],
            self.feedback[:, self.forward],
            *[outer[:, :count]] * degree,
        )
        return direct + mapped(core, self.feedback, *[outer] * degree)


def _trace(tensor: Array) -> Array:
    return np.trace(tensor, axis1=-2, axis2=-1)
