"""Files from a seeded generator: each is read or refused, with no other exception."""

import random
import re

import numpy as np
import pytest

from macrosweep.errors import InputError
from tests.mod_files import GROWTH, HEAD, calibrated, read

RICH = """@#define names = ["a", "b"]
@#define f(x) = x + 1
var y $y$ (long_name='output') k; varexo e u; parameters a b c;
predetermined_variables k;
@#for name in names when name != "c"
@{name} = 0.@{f(length(names))};
@#endfor
v = [1 -a; b, 2]'; s.p = {'x', 2}; g = @(t) t^2 - v(2, 2);
if a > 0.1 && ~isempty(v)
  h = fzero(g, [0 9]);
else h = inv(v)*[1; 2]; h = h(end);
end
for i = 1:2, eval(['w' int2str(i) ' = helper(h);']); end
switch s.p{1}, case 'x', set_param_value('c', w2), otherwise, error('no'), end
model(linear); #m = a*EXPECTATION(-1)(y);
[name='first', mcp='y>0'] y = m + STEADY_STATE(k) + e(-1);
k(+1) = b*k + normcdf(c, 0, 1)*u; end;
initval; y = c; end; steady(nocheck);
shocks; var e; stderr a; var u = 1; corr e, u = b; var e; periods 1:2; values 1; end;
verbatim;
M_.Sigma_e(1, 1) = 2; options_.irf = 3;
end;
stoch_simul(order=2, hp_filter=1600, bandpass_filter=[6 32]) y;
"""
FILES = {
    "helper_m": "function y = helper(x)\nglobal M_\ny = x;\nwhile y > 1, y = y/2; if y < 0, return, end, end",
    "m_steadystate_m": "function [ys, params, check] = f(ys, exo, M_, o)\nparams = M_.params; check = 0;",
}
ODD = [
    *"()[]{};,=@#'\"$%\\\n\t~:.^",
    "end",
    "end;",
    "1e999",
    "0",
    "-1",
    "/*",
    "...",
    "é",
    "\u2212",
    "@{",
    "[]",
    "NaN",
]
FUNCTIONS = """sum zeros eye inv chol roots eig diag size find mean norm reshape strcmp sprintf fzero fsolve
    deal eval feval struct isfield any mod normcdf set_param_value load exist cumsum strmatch clear"""


def mutated(text, rng):
    words = re.findall(r"\w+|\s+|.", text)
    for _ in range(rng.choice([1, 1, 2, 4])):
        at = rng.randrange(len(words))
        words[at : at + rng.choice([0, 1, 1, 5])] = rng.choice([[], [rng.choice(words)], [rng.choice(ODD)]])
    return "".join(words)


def expression(rng, depth):
    if depth == 0:
        return rng.choice(
            ["a", "2", "0", "v", "[]", "'a'", "M_", "M_.params", "{1, 'a'}", "true", "end", "@sin"]
        )
    x, y = expression(rng, depth - 1), expression(rng, rng.randrange(depth))
    function, sign = rng.choice(FUNCTIONS.split()), rng.choice([*"+*/\\^<&:", "==", "||"])
    forms = [f"{function}({x})", f"{function}({x}, {y})", f"({x} {sign} {y})", f"[{x} {y}]", f"[{x}; {y}]"]
    return rng.choice([*forms, f"v({x})", f"{x}'", f"@(t) {x}"])


def generated(rng):
    if rng.random() < 0.4:
        target = rng.choice(
            ["x", "x", "v(1)", "v(:, 2)", "[x, v]", "M_", "M_.params", "oo_", "options_.order"]
        )
        code = (
            f"{target} = {expression(rng, 2)};\nif {expression(rng, 1)}\nx = v(1);\nend\n{expression(rng, 1)}"
        )
        return f"{HEAD}a = 0.5; c = 0;\nv = [a 1; 2 3]; x = 1;\n{code}\nb = x; stoch_simul;", {}
    text, files = rng.choice([(GROWTH, {}), (RICH, FILES), (RICH, FILES)])
    if files and rng.random() < 0.3:
        return text, {name: mutated(content, rng) for name, content in files.items()}
    return mutated(text, rng), files


def try_files(seeds):
    outcomes = []
    for seed in seeds:
        text, files = generated(random.Random(seed))
        try:
            model = read(text, **files)
        except InputError as error:
            assert re.match(r"\S+\.(mod|m)(, line \d+| has no `model;`)", str(error)), (seed, error)
            outcomes.append(False)
            continue
        model.conflict({})
        given = {each.name: [0.2, -3.0] for each in model.parameters[:1]}
        assert calibrated(model, **given).covariance.dtype == np.float64
        outcomes.append(True)
    return np.mean(outcomes)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seeds", [range(200), pytest.param(range(200, 5000), marks=pytest.mark.slow)])
def test_no_file_raises_a_raw_exception(seeds):
    read(RICH, **FILES)
    assert 0.1 < try_files(seeds) < 0.9
