"""A model whose shock is one Markov chain, described by `shock_parameters`."""

from collections.abc import Mapping
from typing import Any, ClassVar

from macrosweep.solvers.base_model import BaseModel, Variable
from macrosweep.solvers.parameters import Values


class MarkovModel(BaseModel):
    """`state` labels the endogenous state that policies are functions of.

    `smooth_variables` names those known to bend or jump only where a constraint starts to bind. Any others
    are searched for jumps, which takes a little time.
    """

    state: ClassVar[Variable] = Variable("endogenous state")
    smooth_variables: ClassVar[tuple[str, ...]] = ()

    def as_recorded(self, p: Values) -> Mapping[str, Any]:
        if p.shock_values is None:
            return vars(p) if p.shock_method == "tauchen" else vars(p) | {"shock_width": None}
        unused = dict.fromkeys(("shock_persistence", "shock_sd", "shock_width"))
        return vars(p) | unused | {"shock_states": len(p.shock_values)}
