"""The same economy, typed in another way."""

import numpy as np

from macrosweep import Model


def restated(kind, seed):
    """The model with its unknowns, terms and residuals shuffled, negated, scaled, logged and shifted.

    Its variables are reported as before. A model lists the unknowns that may be logged in `positive`.
    """
    rng, original = np.random.default_rng(seed), kind()

    def units(signed=True):
        return 10 ** rng.uniform(-9, 9) * (rng.choice([-1, 1]) if signed else 1)

    state_unit, shift = units(signed=False), rng.choice([0, 3, -1000])
    unknown_units, term_units, residual_units = ([units() for _ in range(4)] for _ in range(3))
    logged = [name for name in getattr(kind, "positive", ()) if rng.random() < 0.5]
    order, residual_order = rng.choice([1, -1], 2)

    def typed(state):
        return state_unit * (state + shift)

    def as_original(now):
        return now.replace(state=now.original_state, next_state=now.original_next_state)

    class Restated(Model):
        parameters, variables, constraints = kind.parameters, kind.variables, kind.constraints
        state_limits = tuple(map(typed, kind.state_limits))

        def steady_state(self, p):
            steady = dict(original.steady_state(p))
            state = typed(steady.pop("state", 1.0))
            unknowns = [
                (f"typed_{name}", np.log(abs(unit) * value) if name in logged else unit * value)
                for (name, value), unit in zip(steady.items(), unknown_units, strict=False)
            ]
            return {"state": state, **dict(unknowns[::order])}

        def period(self, p, now):
            names = [name.removeprefix("typed_") for name in vars(now) if name.startswith("typed_")][::order]
            values = {name: getattr(now, f"typed_{name}") for name in names}
            unknowns = {
                name: np.exp(value) / abs(unit) if name in logged else value / unit
                for (name, value), unit in zip(values.items(), unknown_units, strict=False)
            }
            state = now.state / state_unit - shift
            period = {"next_state": 1.0, **original.period(p, now.replace(state=state, **unknowns))}
            following = period["next_state"]
            own = {"original_state": state, "original_next_state": following, "next_state": typed(following)}
            return unknowns | period | own

        def inside_expectations(self, p, now):
            terms = original.inside_expectations(p, as_original(now))
            return {name: unit * term for (name, term), unit in zip(terms.items(), term_units, strict=False)}

        def original_expected(self, expected):
            pairs = zip(vars(expected).items(), term_units, strict=False)
            return expected.replace(**{name: term / unit for (name, term), unit in pairs})

        def residuals(self, p, now, expected):
            residuals = original.residuals(p, as_original(now), self.original_expected(expected))
            return [unit * each for each, unit in zip(residuals, residual_units, strict=False)][
                ::residual_order
            ]

        def report(self, p, now, expected):
            return original.report(p, as_original(now), self.original_expected(expected))

        def binding(self, p, now):
            return original.binding(p, as_original(now))

    Restated.__name__ = kind.__name__
    return Restated
