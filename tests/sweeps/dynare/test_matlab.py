import base64
import io

import numpy as np
import pytest
from scipy.io import savemat

from macrosweep.errors import InputError
from macrosweep.schema import Status
from tests.mod_files import HEAD, calibrated, read


def b_after(code, a=None, **files):
    """The parameter b, after MATLAB that leaves its result in x."""
    model = read(f"{HEAD}a = 2; c = 0;\n{code}\nb = x;\n", **files)
    calibration = calibrated(model) if a is None else calibrated(model, a=a)
    return calibration.parameters["b"].tolist()


# The right sides are what Octave prints, with a = 2.
@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("x = -a^2;", -4),
        ("x = a^3^2;", 64),
        ("x = a^-1*3;", 1.5),
        ("x = 2.^a./4.*3;", 3),
        ("x = 1 + ... so on\n a;", 3),
        ("x = (a > 1) + (a > 0);", 2),
        ("x = ~a + 1d1;", 10),
        ("v = [1 -a]; x = length(v);", 2),
        ("v = [1 - a]; x = length(v);", 1),
        ("v = [1, a (3) 4']; x = v(end) + sum(v(2:3));", 9),
        ("m = [1 a\n 3 4]; x = m(3) + 10*m(2,1);", 32),
        ("m = [1 a; 3 4]; s = m\\[1; 1]; x = s(2);", 1),
        ("m = [1 a; 3 4]; s = [1 1]/m; x = s(1);", -0.5),
        ("m = [1 a; 3 4]; s = m^-1*m'; x = s(1,2);", -2),
        ("s = [1; 1; a]\\[1; 2; 3]; x = s;", 1.5),
        ("r = chol([4 a; a 2]); x = r(1,2) + det(r);", 3),
        ("r = roots([1 -3 a]); x = r'*(abs(r) > 1.5);", 2),
        ("v = [5 6 7]; w = v(v > 3*a - 1); x = w(1) + numel(w);", 8),
        ("v = []; v(3) = a; v(end + 1) = 1; x = mean(v);", 0.75),
        ("m = zeros(2); m(:, 2) = [a 5]; x = max(m(:));", 5),
        ("s.p.q = a; s.r = 'it''s; 100%'; x = s.p.q + length(s.r);", 12),
        ("x = 0; for i = 1:2:7, if i == 5, continue; end; x = x + a*i; end", 22),
        ("x = 0; while true, x = x + a; if x > 5, break, end, end", 6),
        ("k = 'two'; switch k\ncase 'one'\nx = 1;\ncase {'two', 'three'}\nx = a;\notherwise\nx = 3;\nend", 2),
        ("if (a > 1) x = 1; else x = 2; end", 1),
        ("h = 3; f = @(u, v) [u*h -v]; h = 4; x = sum(f(a, 1));", 5),
        ("n = {'p', 'q'}; for i = 1:2, eval([n{i} ' = a*' int2str(i) ';']); end; x = q;", 4),
        ("n = {'p', 'q', 'r'}; n{end + 1} = 's'; m = n'; x = size(n, 2) + 10*size(m, 2);", 14),
        ("h = 3; global h\nx = h;", 3),
        ("x = round(-2.5) + mod(-1, 3) + fix(-1.5) + norminv(0.5, a, 1);", 0),
        ("x = M_.params(strmatch('a', M_.param_names, 'exact')) + get_param_by_name('a');", 4),
        ("verbatim;\n%{\nnonsense (\n%}\nx = a;\nend;", 2),
        ("close all; clc\nfprintf('a is %f; \\n', a)\nt = datestr(now);\nx = a; % x = 3", 2),
    ],
)
def test_matlab_means_what_it_means_in_matlab(code, expected):
    assert b_after(code) == pytest.approx([expected])


def test_each_point_takes_its_own_side_of_a_condition():
    code = "if a < 1\nx = 10*a;\nelseif a == 1 || a == 5\nx = 0;\nelse\nx = -a;\nend"
    assert b_after(code, a=[0.5, 1, 3, 5]) == [5, 0, -3, 0]


def test_a_function_may_return_early_at_some_points():
    helper = "function [y, z] = f(u)\ny = 1;\nif u > 3, return; end\ny = g(u);\nfunction y = g(u)\ny = u^2;"
    assert b_after("[x, ~] = f(a);", a=[2, 3, 4], f_m=helper) == [4, 9, 1]


def test_files_are_looked_for_where_matlab_would_look():
    files = {"lib/f_m": "function y = f(varargin)\ny = length(varargin)*varargin{1};", "data/n_txt": "7"}
    assert b_after("addpath lib\nhere = pwd; cd('data'); load n.txt; cd(here); x = f(n, 1, 1);", **files) == [
        21
    ]


def test_a_loop_may_take_more_passes_at_other_points():
    code = "x = 1;\nwhile abs(x^2 - a) > 1e-9\nx = (x + a/x)/2;\nend"
    assert b_after(code, a=[2, 1, 900]) == pytest.approx([2**0.5, 1, 30])


@pytest.mark.parametrize(
    "code",
    [
        "x = fzero(@(u) u^3 - a, 1);",
        "x = fzero(@(u) a - u^3, [0 10], optimset('Display', 'off'));",
        "[v, ~, flag] = fsolve(@(v) [v(1)*v(2) - a; v(2) - v(1)^2], [1; 1]); x = v(1)*flag;",
        "[x, rc] = csolve('gap', 1, [], 1e-6, 100, a);",
        "x = fsolve(@(u) 1e9*(u^3 - a), 1);",
        "x = fzero(@(u) u - fzero(@(w) w*u^2 - a, 1), 1);",
    ],
)
def test_roots_are_found_at_each_point_whatever_its_batch(code):
    files = {"gap_m": "function r = gap(u, a)\nr = u^3 - a;\nend"}
    together = b_after(code, a=[0.3, 8, 27], **files)
    assert together == pytest.approx(np.cbrt([0.3, 8, 27]), rel=1e-10)
    assert b_after(code, a=[27], **files) == together[2:]


@pytest.mark.parametrize(
    ("code", "reason"),
    [
        ("x = fsolve(@(u) u^2 + a - 3, 1);", "line 4: no root"),
        ("x = 1;\nif a > 3, error('too large'); end", "line 5: the file stops with an error: too large"),
        ("if a > 3, x = mystery(a); else x = 1; end", "line 4: `mystery`"),
        ("if a < 3, x = 1; end", "only one side"),
        ("x = 0; for i = 1:a, x = x + 1; end", "line 4: the course of this statement"),
        ("x = 1; if a > 3, mystery(a); end", "line 4: the course of this statement"),
    ],
)
def test_a_point_that_cannot_be_followed_is_rejected_alone(code, reason):
    calibration = calibrated(read(f"{HEAD}a = 2; c = 0;\n{code}\nb = x;\n"), a=[2, 4])
    assert all(each.where.tolist() == [False, True] for each in calibration.rejections)
    assert reason in calibration.rejections[0].reason


@pytest.mark.parametrize(
    "code",
    [
        "x = mystery(a);",
        "x = rand;",
        "x = 1; set_up_everything",
        "x = 1; if mystery > 0, x = 2; end",
        "x = [1 2]; x(mystery) = 3; x = x(1);",
        "x = 1; x += 1;",
        "x = 1; x = 3i;",
        "x = 1; evalin('base', 'x = 2');",
        "x = 1; assignin('caller', 'x', 2);",
        "x = 1; M_.params = mystery;",
        "x = 1; load absent",
        "x = fminsearch(@(u) u^2, 1);",
        "steady; x = oo_.steady_state(1);",
        "x = 1; while true, end",
        "x = sum(1:1e12);",
        "f = @(g) g(g); x = f(f);",
    ],
)
def test_what_could_change_the_model_and_is_not_read_is_refused(code):
    with pytest.raises(InputError, match=r"m\.mod, line 4: "):
        b_after(code)


def test_data_is_loaded_from_mat_and_text_files():
    content = io.BytesIO()
    savemat(content, {"v": [[1.0, 2.0], [3.0, 4.0]], "s": {"field": 7}})
    files = {"d_mat": base64.b64encode(content.getvalue()).decode(), "t_txt": "% two rows\n1, 2\n3, 40\n"}
    assert b_after("load d; load('t.txt'); x = v(1,2) + s.field + t(4);", **files) == [49]
    assert b_after("v = 5; p = load('d.mat'); x = p.v(2,1) + v;", **files) == [8]
    with pytest.raises(InputError, match=r"line 4: cannot read d\.mat"):
        b_after("load d", d_mat=files["d_mat"][:200])


def test_load_finds_what_save_wrote_and_not_an_old_file():
    old = {"d_txt": "9", "d_mat": "damaged"}
    assert b_after("x = 2*a; save d x; x = 0; load('d.mat')", a=[1, 3], **old) == [2, 6]
    assert b_after("x = 1; save('./d', '-v7'); x = 0; load d", **old) == [1]
    with pytest.raises(InputError, match="line 4: this form of `save`"):
        b_after("x = 1; save d.txt x -ascii; x = load('d.txt');", **old)


def test_a_script_hides_the_function_of_its_name():
    assert b_after("x = 1; grid on; grid", grid_m="x = 5;") == [5]


def test_a_function_may_assign_in_the_base_workspace():
    assert b_after("x = 1; f(a);", a=[3], f_m="function f(v)\nassignin('base', 'x', 2*v);") == [6]


def test_an_arguments_block_is_skipped():
    function = "function y = f(x)\narguments\n x (1,1) double {mustBeFinite}\nend\ny = 2*x;\nend"
    assert b_after("x = f(a);", f_m=function) == [4]


STEADY_STATE_FILE = """function [ys, params, check] = m_steadystate(ys, exo, M_, options_)
for i = 1:M_.param_nbr
  eval([M_.param_names{i} ' = M_.params(' int2str(i) ');']);
end
check = 0;
if a >= 1
  check = 1; return
end
c = 2*b;
[y, ~, flag] = fzero(@(y) a*y + b + c - y, 0);
params = NaN(M_.param_nbr, 1);
for i = 1:length(M_.params)
  eval(['params(' num2str(i) ') = ' M_.param_names{i} ';'])
end
ys(1) = y;
end"""
OLD_STEADY_STATE_FILE = """function [ys, check] = m_steadystate(ys, exo)
global M_
for i = 1:3, eval([deblank(M_.param_names(i,:)) ' = M_.params(i);']); end
check = a >= 1;
M_.params(3) = 2*b;
ys = 3*b/(1 - a);"""


@pytest.mark.parametrize("text", [STEADY_STATE_FILE, OLD_STEADY_STATE_FILE])
def test_a_steady_state_file_gives_levels_and_parameters(text):
    model = read(f"{HEAD}a = 0.5; b = 1;\nsteady;", m_steadystate_m=text)
    calibration = calibrated(model, a=[0.5, 0.75, 1.5], b=[1, 2, 1])
    assert calibration.is_steady_state
    assert calibration.levels["y"][:2] == pytest.approx([6, 24])
    assert calibration.parameters["c"][:2] == pytest.approx([2, 4])
    assert calibration.rejections[0].where.tolist() == [False, False, True]
    assert calibration.rejections[0].status == Status.NO_STEADY_STATE
    assert "m_steadystate.m, line" in model.conflict({"c": 1.0})
    assert model.conflict({"a": 0.1, "b": 1.0}) is None


def test_an_empty_steady_state_file_is_refused():
    with pytest.raises(InputError, match=r"m_steadystate\.m, line 1: expected `function"):
        b_after("x = 1;", m_steadystate_m="")
