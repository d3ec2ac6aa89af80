import base64
import io
import math

import numpy as np
import pytest
from scipy.io import savemat

from macrosweep.errors import InputError
from macrosweep.solvers.parameters import Values
from macrosweep.sweeps.dynare.model import DynareModel
from macrosweep.sweeps.dynare.source import Files
from tests.mod_files import GROWTH, HEAD, calibrated, read, residuals

SET = "a = 0.5; b = 1; c = 0;\n"


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("-p^2 + 2^-1*p", -3),
        ("12/p/3 - 1 - 1", 0),
        ("x(+1) - x(-2) + e(1) + p(+1)", 3 + 11 + 2),
        ("k + 100*k(+1)", 9 + 1000),
        ("local", 9 * 2),
        ("(p >= 2) + (p > 2) + (1 < p == 1) + (p != 2)", 2),
        ("LN(p) + Log10(100) + max(p, 3)", math.log(2) + 5),
        ("normcdf(3, 3, p) + normpdf(1, 1, p)", 0.5 + 0.5 / math.sqrt(2 * math.pi)),
        ("logncdf(1, 0, p) + erfc(0.3)", 0.5 + math.erfc(0.3)),
        ("diff(p*x)", 2),
        ("1 + 0*log(-p) + log(-p)*0 + 0/(p - 2)", 1),
        ("1.5d1 + .5 /* ; end; */ + 2. // ;\n", 17.5),
    ],
)
def test_equations_mean_what_they_mean_in_dynare(expression, expected):
    model = read(
        "VAR x, k; varexo e; parameters p; predetermined_variables k; p = 2;\n"
        f"Model; # local = k*p; [name='a; b', other] {expression}; x = k; END;"
    )
    found, _ = residuals(model, lambda name, lead: np.float64(2 if name == "p" else 10 + lead))
    assert found == pytest.approx(expected)


def test_labels_and_tags_are_kept():
    model = read(GROWTH)
    assert [each.long_name for each in model.variables.values()] == ["consumption", "k", "z"]
    assert model.symbols == {"c": "C", "k": "K_t"}
    assert [each.name for each in model.equations(Values())][:2] == [
        "Euler equation",
        "equation 2 (m.mod, line 10)",
    ]
    text = "var i y; model; [mcp='i > -0.5'] i = y; [static] y = 1; [dynamic] y = y(-1); end;"
    bounded, dynamic = read(text).equations(Values())
    assert bounded.complement == ("i", -0.5, math.inf)
    assert (bounded.static, dynamic.right.lead, dynamic.static.arguments[1].value) == (None, -1, 1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end(tmp_path, encoding, line_end):
    text = "// Galí\n" + GROWTH.replace("consumption", "dépense")
    (tmp_path / "m.mod").write_bytes(text.replace("\n", line_end).encode(encoding))
    model = DynareModel(Files(tmp_path), "m.mod", {})
    assert model.variables["c"].long_name == "dépense"
    assert calibrated(model).parameters["beta"] == pytest.approx([1 / 1.01])


def test_what_derives_from_a_given_parameter_is_derived_again():
    model = read(GROWTH)
    calibration = calibrated(model, annual_rate=[0.04, 0.4])
    assert calibration.parameters["beta"] == pytest.approx([1 / 1.01, 1 / 1.1])
    assert calibration.levels["k"] == pytest.approx((0.3 / np.array([1.01, 1.1])) ** (1 / 0.7))
    assert calibrated(model, annual_rate=[0.4], beta=[0.5]).parameters["beta"] == [0.5]
    assert model.recipe.sources("beta") == ["annual_rate"]
    defaults = {each.name: each.default for each in model.parameters}
    assert defaults == {"alpha": 0.3, "beta": None, "rho": 0.9, "annual_rate": 0.04, "stderr_e": 0.01}


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("a = 0.5; b = 2*a;\nset_param_value('a', 0.5)", 0.2),
        ("a = 0.3; b = 2*a; a = 0.5;", 0.6),
        ("a = 0.3; a = a + 0.2; b = 2*a;", 0.2),
        ("M_.params(1) = 0.5;\nb = 2*a;", 0.2),
        ("if c > 1\na = 0.3;\nelse\na = 0.5;\nend\nb = 2*a;", 0.2),
        ("b = 2*a;", 0.2),
        ("s.v = [1 2];\na = 0.5; b = s.v(2)*a;", 0.2),
        ("a = 0.5; b = 2*a;\nstoch_simul; b = 7;", 0.2),
        ("a = 0.5; b = 1;\nh = 1; b = 2*a;", 1),
    ],
)
def test_a_given_value_replaces_the_last_assignment(code, expected):
    found = calibrated(read(f"{HEAD}c = 0;\n{code}"), a=[0.1]).parameters
    assert (found["a"], found["b"]) == pytest.approx((0.1, expected))


@pytest.mark.parametrize(
    ("script", "code"),
    [
        ("a = 0.5; b = 2*a;", "set_param_value('a', a); set_param_value('b', b);"),
        ("a = 0.5; b = 2*a;", "for i = 1:2, M_.params(i) = eval(M_.param_names{i}); end"),
        ("p.a = 0.5; p.b = 2*p.a;", "a = p.a; b = p.b;"),
    ],
)
def test_what_a_script_derives_from_a_parameter_is_derived_again(script, code):
    model = read(f"{HEAD}c = 0;\nnumbers;\n{code}", numbers_m=script)
    assert calibrated(model, a=[0.1, 0.3]).parameters["b"] == pytest.approx([0.2, 0.6])
    assert (model.parameters[0].default, model.recipe.sources("b")) == (0.5, ["a"])


def test_a_namesake_that_never_becomes_the_parameter_is_left_alone():
    model = read(f"{HEAD}prior.a = 0.5;\na = 0.5; b = 2*prior.a; c = 0;")
    assert calibrated(model, a=[0.1]).parameters["b"] == [1]


ESTIMATED = """a = 0.5;
estimated_params;
a, 0.9; b, normal_pdf, 2*a, 1; corr e, u, 0.5, -1, 1; c, , , , NORMAL_PDF, 3, 1;
stderr y, 7; stderr e, 2, 0, inf, inv_gamma_pdf, 0.1, inf; stderr u, 1;
end;
estimated_params_init; stderr u, 3; end;
"""


def test_an_estimated_file_takes_the_starting_values_of_what_it_does_not_assign():
    model = read(HEAD + ESTIMATED + "estimation(datafile=d);")
    found = calibrated(model)
    assert [found.parameters[name] for name in "abc"] == [0.5, 1, 3]
    assert found.covariance.ravel().tolist() == [4, 3, 3, 9]
    assert "does not assign stderr_e, stderr_u, corr_e_u, b, c" in " ".join(model.notes)
    assert "`b` has no value" in read(HEAD + ESTIMATED + "stoch_simul;").conflict({})


def test_an_estimation_that_only_loads_its_mode_is_followed():
    def with_mode(mode, options="mode_compute=0, mh_replic=0"):
        content = io.BytesIO()
        savemat(content, {"xparam1": np.array(mode)[:, None]})
        text = f"{HEAD}{ESTIMATED}estimation(mode_file=peak, {options});\nstoch_simul;"
        return read(text, peak_mat=base64.b64encode(content.getvalue()).decode())

    mode = [1, 2, 99, 0.25, 0.7, 5, 6]
    found = calibrated(with_mode(mode), c=[8])
    assert [found.parameters[name] for name in "abc"] == [0.7, 5, 8]
    assert found.covariance.ravel().tolist() == [1, 0.5, 0.5, 4]
    with pytest.raises(InputError, match="line 9: peak is the mode of other parameters"):
        with_mode(mode[1:])
    with pytest.raises(InputError, match="line 9: `estimation` cannot be used"):
        with_mode(mode, "mode_compute=0")


def test_a_deterministic_shock_has_no_row_before_the_others():
    model = read("var y; varexo_det d; varexo e; model; y = d + e; end;\nM_.Sigma_e(1, 1) = 4;")
    assert {each.name: each.default for each in model.parameters}["stderr_e"] == 2


def test_the_steady_state_runs_as_often_as_in_dynare():
    text = f"{HEAD}{SET}steady_state_model; b = 2*b; y = b/(1 - a); end;\n"
    assert calibrated(read(text)).parameters["b"] == [2]
    assert calibrated(read(text + "steady; check; stoch_simul;")).parameters["b"] == [4]


def test_a_parameter_that_the_steady_state_sets_or_nothing_sets_is_named():
    model = read(f"{HEAD}a = 0.5;\nsteady_state_model; y = 1;\nb = 1 - a - c; end;")
    assert "m.mod, line 5" in model.conflict({"b": 1, "c": 1})
    assert "line 1, column 35: the parameter `c` has no value" in model.conflict({"a": 0.1})
    assert model.conflict({"c": 1}) is None


def test_shocks_follow_their_statements():
    def covariance(shocks, **given):
        return calibrated(read(f"{HEAD}{SET}shocks; {shocks} end;"), **given).covariance[0].ravel().tolist()

    correlated = "corr u, e = 0.5; var e; stderr 4*a; var u = 9;"
    assert covariance(correlated) == [4, 3, 3, 9]
    assert covariance(correlated, a=[1]) == [16, 6, 6, 9]
    assert covariance(correlated, stderr_u=[1], corr_e_u=[-1]) == [4, -2, -2, 1]
    assert covariance("var e = 4; var u = 9; var e, u = 3;", stderr_u=[2]) == [4, 3, 3, 4]
    assert covariance("var e = 4;", stderr_u=[1], corr_e_u=[0.5]) == [4, 1, 1, 1]
    assert covariance("var e = 4; end; shocks(overwrite); var u = 1; var y = 2;") == [0, 0, 0, 1]
    assert covariance("var e; stderr 1; end;\nM_.Sigma_e(1, 1) = 4;\nshocks;") == [4, 0, 0, 0]


def test_initval_gives_a_guess_and_the_means_of_shocks():
    calibration = calibrated(read(f"{HEAD}{SET}initval; e = 2*a; y = e + 1; end; steady;"), a=[1])
    assert not calibration.is_steady_state
    assert calibration.levels == {"y": 3, "e": 2, "u": 0}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("k = exp(z)*k(-1)^alpha - c;", "k = exp(z)**k(-1);", r"line 10, column 12: syntax error.*'\*'"),
        ("- c;", "- c", "line 11, column 1: syntax error.*`;` missing"),
        ("rho*z(-1)", "rh*z(-1)", "line 11, column 5: `rh` is not declared. Did you mean 'rho'"),
        ("rho*z(-1)", "rho(z(-1))", "line 11, column 5: a lead or lag must be a whole number"),
        ("rho*z(-1)", "rho*z(-9999)", "limited to 200"),
        ("rho*z(-1)", "myfun(z)", "line 11, column 5: .*external functions"),
        ("rho*z(-1)", "(" * 500 + "z" + ")" * 500, "line 11.*nested deeper"),
        ("rho*z(-1)", "diff(" * 50 + "z" + ")" * 50, "`diff` is limited"),
        ("rho*z(-1)", "-" * 5000 + "z", "line 11.*nested too deeply"),
        ("z = rho*z(-1) + e;", "", "line 7, column 1: the model has 2 equations for 3 variables"),
        ("z;\nvarexo", "z\nvarexo", "line 3, column 1: .*`;` is missing before `varexo`"),
        ("varexo e;", "varexo e c;", "line 3, column 10: `c` is already a variable"),
        ("rho = 0.9;", "z = 0.9;", "line 5, column 34: `z` is a variable, not a parameter"),
        ("var e; stderr", "var ee; stderr", "line 16, column 13: `ee` is not declared"),
        ("k^alpha - k;", "k^alpha - z;", "line 14: `z` is used before it is assigned"),
        ("check;", "/* check;", "line 17, column 1: this comment has no"),
        ("check;", "chekc;", "line 17: `chekc` is not"),
        ("check;", "varobs c", "line 17.*has no `;`"),
        ("check;", "check\nrho = 0.5;", "line 17, column 1: `check` has no `;`"),
        ("check;", "steady\ncheck;", "line 17, column 1: `steady` has no `;`"),
        ("irf=12);", "irf=12) c kk;", "line 18, column 32: `kk` is not declared"),
        ("check;", "estimation(datafile=d);", "line 17: `estimation` cannot be used.*Assign its results"),
        ("irf=12);", "irf=12); ramsey_model;", "line 18, column 31: .*first-order conditions"),
        ("irf=12", "partial_information", "line 18: .*partial_information"),
        ("var c", "var(log) c", "line 2, column 5: `var.log.` cannot be used"),
    ],
)
def test_bad_input_gets_one_message_with_its_place(old, new, message):
    assert old in GROWTH
    with pytest.raises(InputError, match=rf"^m\.mod, .*{message}"):
        read(GROWTH.replace(old, new))


def test_the_first_stoch_simul_sets_the_defaults():
    def settings(command, model="model"):
        return read(HEAD.replace("model", model) + SET + command).default_settings

    assert settings("")["solver"]["method"] == "linear"
    assert settings("stoch_simul;")["solver"]["method"] == "second_order"
    assert settings("stoch_simul;", "model(linear)")["solver"]["method"] == "linear"
    assert settings("options_.order = 1;\nstoch_simul;")["solver"]["method"] == "second_order"
    call = "options_.order = 3;\ninfo = stoch_simul(M_, options_, oo_, {});"
    assert settings(call)["solver"]["method"] == "third_order"
    first = settings(
        "stoch_simul(order=3, irf=7, hp_filter=1e5, graph_format=(eps, pdf)) y; stoch_simul(order=1);"
    )
    assert (first["solver"]["method"], first["output"]["irf_periods"]) == ("third_order", 7)
    assert first["simulation"]["hp_lambda"] == 1e5
    assert settings("stoch_simul(bandpass_filter=[8 40]);")["output"]["band"] == (8, 40)
    assert read(HEAD + SET + "stoch_simul(loglinear);").in_logs


def test_what_is_ignored_is_said():
    code = (
        "h = datestr(1); b = 2;\ncheck; histval; y(0) = 1; end;\nstoch_simul(periods=9);\nforecast; a = 0.1;"
    )
    notes = " ".join(read(HEAD + SET + code).notes)
    for words in (
        "stoch_simul, at line 6",
        "histval (line 5)",
        "periods",
        "datestr (line 4)",
        "forecast (line 7)",
        "sets b",
    ):
        assert words in notes
