"""A model whose shock is one Markov chain, described by `shock_parameters`."""

from collections.abc import Mapping
from typing import Any, ClassVar

from macrosweep.solvers.base_model import BaseModel, Variable
from macrosweep.solvers.parameters import Values


class MarkovModel(BaseModel):
    """`state` labels the endogenous state that policies are functions of."""

    state: ClassVar[Variable] = Variable("endogenous state")

    def as_recorded(self, p: Values) -> Mapping[str, Any]:
        if p.shock_values is None:
            return vars(p)
        return vars(p) | {"shock_states": len(p.shock_values), "shock_persistence": None, "shock_sd": None}
