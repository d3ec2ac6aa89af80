from pathlib import Path

import numpy as np
import pytest

import macrosweep
from macrosweep.errors import InputError, MacrosweepError
from macrosweep.schema import Status
from macrosweep.sweeps.evaluate import evaluate
from macrosweep.sweeps.load import load_spec
from macrosweep.sweeps.model_files.loading import load_model
from tests.pipeline_tools import dask_scheduler, dask_worker

EXAMPLES = Path(__file__).parents[3] / "examples"
SOURCE = (EXAMPLES / "rbc_labour.py").read_text(encoding="utf-8")
RESIDUALS = "[p.discount_factor * now.c * expected.payoff - 1]"


@pytest.fixture
def spec_of(tmp_path):
    def load(source, tables=""):
        (tmp_path / "mine.py").write_text(source, encoding="utf-8")
        (tmp_path / "s.toml").write_text(f'model = "mine.py:RbcLabour"\n{tables}')
        return load_spec(tmp_path / "s.toml")

    return load


def line_of(text, source):
    return source[: source.index(text)].count("\n") + 1


def test_the_example_is_short_and_every_point_of_its_spec_solves():
    spec = load_spec(EXAMPLES / "rbc_labour.toml")
    assert len(SOURCE.splitlines()) <= 60
    assert (evaluate(spec, np.arange(spec.space.size))["status"] == Status.OK).all()


def test_the_example_gets_every_method_and_statistic(spec_of):
    methods = ["newton", "policy_iteration", "value_iteration", "repeated_transition", "linear"]
    include = ["ergodic", "cycle", "policy", "saddles", "irf", "welfare"]
    spec = spec_of(SOURCE, f"grid = {{ method = {methods} }}\noutput = {{ include = {include} }}")
    results = evaluate(spec, range(5))
    assert results["status"].tolist() == [Status.OK] * 5
    means = results["ergodic"][:, :, 0]
    assert means / means[0] == pytest.approx(1, rel=2e-3)
    assert np.isfinite(results["irf"]).all() and np.isfinite(results["welfare"][:4, 0]).all()


def test_the_example_matches_its_closed_form_on_a_cluster_that_never_sees_the_file(spec_of, tmp_path):
    tables = """
        parameters = { depreciation = 1 }
        grid = { capital_share = [0.25, 0.4], leisure_weight = [1, 2.5] }
        output = { include = ["policy"] }
    """
    spec = spec_of(SOURCE, tables)
    (tmp_path / "mine.py").unlink()
    with dask_scheduler(tmp_path) as (address, _), dask_worker(tmp_path, address, "worker", cwd=tmp_path):
        ds = macrosweep.run(spec, tmp_path / "out", prefect=False, scheduler=address, quiet=True).load()

    alpha, beta = ds["capital_share"], 0.99
    hours = (1 - alpha) / (1 - alpha + ds["leisure_weight"] * (1 - alpha * beta))
    saving = alpha * beta * ds["shock_level"] * ds["policy_state"] ** alpha * hours ** (1 - alpha)
    assert (ds["status"] == Status.OK).all()
    for name, exact in (("h", hours), ("k_next", saving)):
        assert (ds["policy"].sel(variable=name) / exact).values == pytest.approx(1, rel=1e-7)


@pytest.mark.parametrize(
    ("old", "new", "at", "message"),
    [
        ("def period(self, p, now):", "def period(self, p, now)", "def period", "expected ':'"),
        ("from macrosweep", "import absent_helper\nfrom macrosweep", "import absent", "one file"),
        ("from macrosweep", "raise SystemExit(3)\nfrom macrosweep", "raise Sys", "SystemExit"),
        ("wage * (1 - h)", "wag * (1 - h)", "wag *", "in period: NameError"),
        ("/ p.leisure_weight", "/ p.leisure_wieght", "wieght", "Did you mean 'leisure_weight'"),
        ("expected.payoff", "expected.payof", "expected.payof", "Did you mean 'payoff'"),
        ("k, h = now.state, now.h", "k, h = now.state, min(now.h, 1)", "min(", "np.where"),
        ('"next_state": k_next', '"state": k_next', "def period", "must return 'next_state'"),
        ('{"y": y,', '{"y": "y",', "def period", "must be real numbers"),
        ('"k_next": k_next, ', "", '"k_next": Variable', "'k_next' is declared, but neither"),
        ('return {"payoff"', '{"payoff"', "def inside_expectations", "not NoneType"),
        (
            RESIDUALS,
            RESIDUALS + " * 2",
            "def residuals",
            r"one residual for each unknown of steady_state \(h\), not 2",
        ),
        (RESIDUALS, RESIDUALS[1:-1], "def residuals", "a bare ndarray"),
        ("np.log(now.c)", "np.log(now.consumption)", "now.consumption", "in utility: there is no"),
        ("def residuals", "def residual", "class Rbc", "needs the method residuals"),
        ("consumption_share = 1 -", "consumption_share = 1 +", "def steady_state", "not a steady state"),
        ('1.75, "(0, inf)"', '1.75, "positive"', '"positive"', "needs bounds"),
        ('1.75, "(0, inf)"', '-1, "(0, inf)"', "-1, ", "has a default that must lie in"),
        ("*shock_parameters(", "# (", "parameters = (", r"must include \*shock_parameters"),
        ("shock_sd=", "shock_std=", "shock_std", "no such parameter: shock_std"),
        ('Variable("productivity")', '"productivity"', "variables = {", "variables must be a dict"),
    ],
)
def test_a_mistake_is_reported_at_the_start_by_its_own_line(spec_of, old, new, at, message):
    source = SOURCE.replace(old, new)
    with pytest.raises(InputError, match=message) as caught:
        spec_of(source)
    assert f"mine.py, line {line_of(at, source)}" in str(caught.value)


def test_a_wrong_class_or_file(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'RbcLabour'"):
        load_model("rbc_labour.py:RbcLabor", EXAMPLES)
    with pytest.raises(InputError, match="must be a subclass"):
        load_model("rbc_labour.py:Variable", EXAMPLES)
    with pytest.raises(InputError, match="name of its class"):
        load_model("rbc_labour.py", EXAMPLES)
    with pytest.raises(InputError, match="No such file"):
        load_model("absent.py:Model", tmp_path)


def test_an_exception_at_a_later_point_keeps_its_line(spec_of):
    source = SOURCE.replace("        k, h =", "        assert now.state.shape[2] <= 3\n        k, h =")
    with pytest.raises(MacrosweepError, match=f"mine.py, line {line_of('assert', source)}, in period"):
        evaluate(spec_of(source), [0])


@pytest.mark.parametrize("name", ["status", "variable", "case", "Moment"])
def test_an_axis_cannot_be_named_like_a_result(spec_of, name):
    with pytest.raises(InputError, match=f"grid.{name}: the results have"):
        spec_of(SOURCE.replace("leisure_weight", name), f"[grid]\n{name} = [1, 2]")


def test_a_neighbouring_file_is_refused_because_it_would_not_travel(spec_of, tmp_path, monkeypatch):
    (tmp_path / "neighbour_of_a_model.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match="line 1: neighbour_of_a_model is a neighbouring file"):
        spec_of("import neighbour_of_a_model\n" + SOURCE)


def test_an_edit_to_the_file_is_seen(spec_of):
    before, after = spec_of(SOURCE), spec_of(SOURCE.replace("1.75", "2.5"))
    assert before != after
    assert (before.model.parameters[3].default, after.model.parameters[3].default) == (1.75, 2.5)


def test_a_built_in_model_can_be_extended(spec_of):
    source = """
from macrosweep import Variable
from macrosweep.solvers.models.rbc import Rbc

class RbcLabour(Rbc):
    variables = {**Rbc.variables, "saving_rate": Variable("saving rate")}

    def report(self, p, now, expected):
        return {**super().report(p, now, expected), "saving_rate": 1 - now.c / now.y}
"""
    results = evaluate(spec_of(source, "[parameters]\ndepreciation = 1\n[output]\ninclude = []"), [0])
    assert results["steady_state"][0, -1] == pytest.approx(0.33 * 0.99)


def test_a_class_without_a_file_solves_but_cannot_be_swept():
    class Local(type(load_model("rbc_labour.py:RbcLabour", EXAMPLES))):
        pass

    assert macrosweep.solve(Local).ok
    with pytest.raises(InputError, match="in a file of its own"):
        load_spec({"model": Local})
