"""Small Dynare files, read from memory."""

import numpy as np

from macrosweep.solvers.parameters import Values
from macrosweep.solvers.symbolic.evaluation import Evaluator
from macrosweep.sweeps.dynare.model import DynareModel
from macrosweep.sweeps.dynare.source import Files

# Lines 1 and 2, so that what a test adds starts on line 3.
HEAD = "var y; varexo e u; parameters a b c;\nmodel; y = a*y(-1) + b + c + e + u; end;\n"

GROWTH = """
var c $C$ (long_name='consumption') k $K_t$ z;
varexo e;
parameters alpha beta rho annual_rate;
alpha = 0.3; annual_rate = 0.04; rho = 0.9;
beta = 1/(1 + annual_rate/4);
model;
[name='Euler equation']
1/c = beta/c(+1)*alpha*exp(z(+1))*k^(alpha - 1);
k = exp(z)*k(-1)^alpha - c;
z = rho*z(-1) + e;
end;
steady_state_model;
k = (alpha*beta)^(1/(1 - alpha)); c = k^alpha - k; z = 0;
end;
shocks; var e; stderr 0.01; end;
check;
stoch_simul(order=1, irf=12);
"""


def read(text, macros=None, **others):
    """`helper_m="..."` is the text of helper.m."""
    texts = {".".join(name.rsplit("_", 1)): content for name, content in others.items()}
    return DynareModel(Files(texts={"m.mod": text} | texts), "m.mod", macros or {})


def calibrated(model, **given):
    columns = {name: np.array(values, dtype=float).reshape(-1, 1, 1) for name, values in given.items()}
    return model.calibrate(Values(**columns), max(map(len, columns.values()), default=1))


def residuals(model, value_of):
    return Evaluator([each.residual for each in model.equations(Values())])(value_of)
