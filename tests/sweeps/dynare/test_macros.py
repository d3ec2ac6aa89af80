import pytest

from macrosweep.errors import InputError
from macrosweep.sweeps.dynare.macros import expand
from macrosweep.sweeps.dynare.source import Files


def expanded(text, given=None, **others):
    texts = {"m.mod": text} | {f"{name}.mod": content for name, content in others.items()}
    return expand(Files(texts=texts), "m.mod", given or {})


# The right sides are what Dynare 5.3 writes.
@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("1 + 2*3^2", "19"),
        ("-2^2", "-4"),
        ("1/3", "0.333333333333333"),
        ("1 < 2 && !false", "true"),
        ('"a" + "b"', "ab"),
        ("1:2:6", "[1, 3, 5]"),
        ("[1, 2, 3] - [2]", "[1, 3]"),
        ("[1, 2] | [2, 3]", "[1, 2, 3]"),
        ('[1, 2] * ["a"]', "[(1, a), (2, a)]"),
        ('"b" in ["a", "b"]', "true"),
        ("[i^2 for i in 1:4 when mod(i, 2) == 0]", "[4, 16]"),
        ("[i in 1:4 when i > 2]", "[3, 4]"),
        ('(string) 1 + "x"', "1x"),
        ("length(v[2:3]) + v[1]", "7"),
        ("twice(v[3])", "14"),
    ],
)
def test_expressions(expression, expected):
    text = f"@#define v = [5, 6, 7]\n@#define twice(x) = 2*x\n@{{{expression}}}"
    assert expanded(text).text.strip() == expected


def test_loops_conditions_and_includes_keep_their_places():
    text = """@#define pairs = [("h", "f"), \\\\
        ("f", "h")] // two countries
    @#for (i, j) in pairs when i != "f"
      @# include "part.mod"
    @#endfor
    @#ifdef absent
    no
    @#elseif length(pairs) == 2
    yes
    @#else
    no
    @#endif"""
    result = expanded(text, part="\nx_@{i}@{j}")
    assert result.text.split() == ["x_hf", "yes"]
    assert result.place(result.text.index("x_hf")) == ("part.mod", 2, 1)
    assert result.place(result.text.index("yes")) == ("m.mod", 9, 5)


def test_the_first_line_may_define_macros():
    text = '// --+ options: nolog -Dn=3,-Ilib +--\n@#ifndef n\n@#define n = 1\n@#endif\n@#include "n.mod"'
    assert expanded(text, **{"lib/n": "@{n}"}).text.split()[-1] == "3"
    assert expanded(text, {"n": 4}, **{"lib/n": "@{n}"}).text.split()[-1] == "4"


def test_given_macros_take_effect_or_are_refused():
    guarded = "@#ifndef n\n@#define n = 1\n@#endif\n@{n}"
    assert expanded(guarded, {"n": 3}).text.strip() == "3"
    with pytest.raises(InputError, match=r"line 1.*overwrites macros\.n.*@#ifndef n"):
        expanded("@#define n = 1\n@{n}", {"n": 3})
    with pytest.raises(InputError, match=r"macros\.N.*Did you mean 'n'"):
        expanded(guarded, {"N": 3})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('@#include "other.mod"', r"other\.mod, line 1.*m\.mod -> other\.mod -> m\.mod"),
        ('@#include "absent.mod"', "no file absent.mod"),
        ("\n x@{n}", "line 2, column 3: the macro variable `n` is not defined"),
        ("@#if 1\nx", "line 1.*no `end`"),
        ("@#if 0\n@#else if 0\nx\n@#endif", "line 2.*@#elseif"),
        ("@#define on = true\n@#if on == 1\n@#endif", "line 2.*they always differ"),
        ("@#endif", "belongs to no block"),
        ("@#defin x = 1", "Did you mean 'define'"),
        ('@#error "choose one"', "choose one"),
        ('@{1 + "a"}', "wrong kind"),
        ("@#for i in 1:1e9\n@#endfor", "limit"),
        ("@#define f(x) = f(x)\n@{f(1)}", "too deeply"),
        ('@#define s = "ab"\n@#for i in 1:99\n@#define s = s + s\n@#endfor', "limit"),
        ("@{[1, 2]^99}", "limit"),
        ("@#for i in 1:9999\n" + "x" * 1000 + "\n@#endfor", "limit"),
    ],
)
def test_bad_macros_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        expanded(text, other='@#include "m.mod"')
