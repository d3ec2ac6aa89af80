"""Exact means and autocovariances of the pruned solution.

Let v be the first layer with today's innovations, which is normal, s the second layer less its mean, and r
the third. Every variable is linear in these blocks, all of mean zero:

    v, s, vv = v⊗v, r, vs = v⊗s, vvv = v⊗v⊗v

where vv and vvv are Hermite polynomials, so uncorrelated with lower powers of v. The forecast of each block
is linear in the blocks too. So each covariance solves a Stein equation of at most four axes, whereas the
stacked system of Andreasen, Fernández-Villaverde and Rubio-Ramírez (2018) needs six.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from macrosweep.solvers.equations.perturbation.rule import Polynomial, padded, shock_loading
from macrosweep.solvers.numerics.tensors import contracted, mapped, rows_of, solve_stein, symmetrised
from macrosweep.solvers.parameters import Array

# By block, of shape (batch, row, *block): some series' coefficients on it, or their covariances with it.
Blocks = dict[str, Array]


def paired(left: Blocks, right: Blocks) -> Array:
    """Apply coefficients to covariances, or to any other values of the blocks, giving (batch, row, row)."""
    return np.asarray(sum(rows_of(left[name]) @ rows_of(right[name]).mT for name in left if name in right))


class Ergodic:
    """The ergodic distribution of the blocks, given the states' rule, which has no unit root."""

    def __init__(self, states: Polynomial, factor: Array) -> None:
        self.states = states
        self.count, size = states.powers[0].shape[1:]
        self.transition = padded(states.powers[0], size)
        self.memory = states.powers[0][:, :, : self.count]
        impact = shock_loading(factor, self.count)
        self.variance = solve_stein(impact @ impact.mT, self.transition, self.transition)
        # For s and r: their laws of motion, and their covariances with the blocks.
        self.laws: dict[str, Blocks] = {}
        self.known: dict[str, Blocks] = {}
        if states.order > 1:
            self.shift = solve_stein(
                contracted(states.powers[1], self.variance, 2) + states.risk[0], self.memory
            )
            self._add_layer("s", {"vv": states.powers[1]})
        if states.order > 2:
            # The covariance of v with the second layer's driving term is this times v.
            self.leverage = 2 * mapped(states.powers[1], None, self.variance, None)
            self.products = self._variance_of_products()
            self._add_layer("r", self._third_order_terms(states))

    def mean(self, rule: Polynomial) -> Array:
        """Return the variables' mean deviation from the steady state, of shape (batch, variable)."""
        if rule.order == 1:
            return np.zeros(rule.powers[0].shape[:2])
        own = contracted(rule.powers[1], self.variance, 2) + rule.risk[0]
        return own + mapped(self.shift, rule.powers[0][:, :, : self.count])

    def autocovariances(self, rule: Polynomial) -> Iterator[Array]:
        """Yield each variable's autocovariance at lags 0, 1, ..., of shape (batch, variable)."""
        loading = self._loading(rule)
        covariances = self._covariances(loading)
        while True:
            yield np.asarray(
                sum(
                    np.einsum("bki,bki->bk", rows_of(loading[name]), rows_of(covariances[name]))
                    for name in loading
                )
            )
            covariances = {name: self._forecast(name, covariances) for name in covariances}

    def covariance(self, rule: Polynomial) -> Array:
        """Return the variables' covariance, of shape (batch, variable, variable)."""
        loading = self._loading(rule)
        return paired(loading, self._covariances(loading))

    def _loading(self, rule: Polynomial) -> Blocks:
        slopes = rule.powers[0]
        loading = {"v": slopes} | dict.fromkeys(self.laws, slopes[:, :, : self.count])
        if rule.order > 1:
            loading["vv"] = rule.powers[1]
        if rule.order > 2:
            loading |= self._third_order_terms(rule)
            loading["v"] += slopes
        return loading

    def _third_order_terms(self, rule: Polynomial) -> Blocks:
        crossed, cubic = 2 * rule.powers[1][..., : self.count], rule.powers[2]
        linear = rule.risk[1] + contracted(crossed, self.shift, 1) + 3 * contracted(cubic, self.variance, 2)
        return {"v": linear, "vvv": cubic, "vs": crossed}

    def _add_layer(self, layer: str, driving: Blocks) -> None:
        """Solve for the covariances of a layer that follows layer′ = memory · layer + driving · blocks."""
        of_driving = self._plain_covariances(driving)
        # Tomorrow's layer with today's blocks. Each block's forecast needs only those before it.
        ahead: Blocks = {}
        own: Blocks = {}
        for name in driving:
            maps = [self.transition if letter == "v" else self.memory for letter in name]
            own[name] = solve_stein(self._forecast(name, of_driving | ahead), self.memory, *maps)
            ahead[name] = of_driving[name] + mapped(own[name], self.memory, *[None] * len(name))
        cross = self.memory @ paired(own, driving)
        own[layer] = solve_stein(paired(driving, of_driving) + cross + cross.mT, self.memory, self.memory)
        self.laws[layer], self.known[layer] = driving | {layer: self.memory}, own

    def _forecast(self, name: str, covariances: Blocks) -> Array:
        """Turn covariances with today's blocks into that with one of tomorrow's."""
        if name in self.laws:
            return paired(covariances, self.laws[name])
        if name == "v":
            return covariances[name] @ self.transition.mT
        if name != "vs":
            return mapped(covariances[name], None, *[self.transition] * len(name))
        with_next_layer = (
            contracted(covariances["vs"], self.memory, 1)
            + contracted(covariances["vvv"], self.states.powers[1], 2)
            + contracted(covariances["v"], self.leverage, 1).mT
        )
        return mapped(with_next_layer, None, self.transition, None)

    def _covariances(self, loading: Blocks) -> Blocks:
        result = self._plain_covariances(loading)
        for layer, own in self.known.items():
            for name in own.keys() - {layer}:
                result[name] = result[name] + mapped(own[name], loading[layer], *[None] * len(name))
            result[layer] = paired(loading, own)
        return result

    def _plain_covariances(self, loading: Blocks) -> Blocks:
        """The covariances that involve neither s nor r alone, by Isserlis' theorem."""
        variance, result = self.variance, {}
        if "v" in loading:
            result["v"] = loading["v"] @ variance
        if "vv" in loading:
            result["vv"] = 2 * mapped(loading["vv"], None, variance, variance)
        if "vs" in loading:
            skew, crossed, cubic = self.known["s"]["vv"], loading["vs"], loading["vvv"]
            result["v"] += contracted(crossed, skew.transpose(0, 3, 2, 1), 2)
            spread = mapped(crossed, None, variance, rows_of(skew).mT).reshape(cubic.shape)
            result["vvv"] = 6 * mapped(cubic, None, variance, variance, variance) + 3 * symmetrised(spread)
            result["vs"] = (
                contracted(loading["v"], skew, 1).mT
                + contracted(crossed, self.products, 2)
                + 3 * mapped(contracted(cubic, skew, 2), None, variance, None)
            )
        return result

    def _variance_of_products(self) -> Array:
        """E[v s v s], of shape (batch, v, state, v, state)."""
        transition, memory, own = self.transition, self.memory, self.known["s"]
        carried = mapped(own["vv"], memory, None, None) + mapped(self.leverage, None, None, self.variance) / 2
        driving = contracted(self.leverage, carried, 1).transpose(0, 2, 1, 4, 3)
        driving = driving + driving.transpose(0, 3, 2, 1, 4)
        driving = mapped(driving + driving.transpose(0, 1, 4, 3, 2), transition, None, transition, None)
        independent = self.variance[:, :, None, :, None] * own["s"][:, None, :, None, :]
        return independent + solve_stein(driving, transition, memory, transition, memory)
