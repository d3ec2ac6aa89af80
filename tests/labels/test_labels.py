import json

import numpy as np
import pytest
from matplotlib.mathtext import MathTextParser

from macrosweep.errors import InputError
from macrosweep.labels import Labels, markup
from tests.known_sweeps import known_sweep
from tests.solved_sweeps import solved_sweep


@pytest.fixture
def grid(tmp_path_factory):
    return solved_sweep("grid", tmp_path_factory)


def test_default_labels_are_short_and_have_symbols(grid):
    labels = Labels(grid)
    assert markup.as_plain(labels.axis("ces_sigma")) == "Elasticity of substitution in matching, σ"
    assert markup.as_latex(labels.axis("benefit")) == "Benefit, $b$ (goods)"
    assert markup.as_latex(labels.parameter("steady_unemployment")) == r"steady unemployment, $\bar{u}$"
    assert labels.statistic("cycle.u.skewness") == "Cyclical skewness of unemployment rate"
    assert (
        markup.as_latex(labels.statistic("cycle.theta.std / cycle.u.std"))
        == r"Cyclical s.d. of $\theta$ / cyclical s.d. of $u$"
    )


def test_own_labels_are_text_unless_they_are_called_latex(grid):
    own = {"u": "50% of $u$", "cycle.v.std/2": "half"}
    assert markup.as_latex(Labels(grid, own).statistic("cycle.u.skewness")).endswith(r"of 50\% of \$u\$")
    assert markup.as_latex(Labels(grid, own, latex=True).statistic("cycle.u.skewness")).endswith("50% of $u$")
    assert Labels(grid, own).statistic("cycle.v.std / 2") == "half"
    assert markup.as_latex(Labels(grid).statistic("\0\\x\0: cycle.u.std")).strip() == r"\textbackslash{}x"
    with pytest.raises(InputError, match=r"nothing called 'ces_sgima' to label\. Did you mean 'ces_sigma'"):
        Labels(grid, {"ces_sgima": "σ"})


def test_a_files_own_names_and_symbols_are_used():
    glossary = {
        "r": {"meaning": "real rate", "symbol": r"{\bar r^{*}}"},
        "R": {"meaning": "R", "symbol": r"\input{x}"},
        "phi_pi": {"meaning": "phi_pi", "symbol": ""},
        "siggma": {"meaning": "siggma", "symbol": ""},
    }
    ds = known_sweep({name: [1.0] for name in glossary}, y=lambda p: 1).assign_attrs(
        glossary=json.dumps(glossary)
    )
    drawn = [markup.as_latex(Labels(ds).axis(name)) for name in glossary]
    assert drawn == [r"Real rate, ${\bar r^{*}}$", "$R$", r"$\phi_{\pi}$", "siggma"]


@pytest.mark.parametrize(
    "tex",
    [r"\input{x}", "a_b_c", "{a", "a}{", r"a$\relax$b", "^^5cx", "a & b", "a%", r"\hat", "a_", "{}", "@x"],
)
def test_what_is_not_plainly_a_symbol_is_not_set(tex):
    assert markup.symbol(tex) == ""


def test_every_symbol_that_is_accepted_can_be_drawn():
    rng, parser = np.random.default_rng(0), MathTextParser("path")
    pieces = [
        "a",
        "1",
        "*",
        "_",
        "^",
        "{",
        "}",
        " ",
        r"\rho ",
        r"\hat ",
        r"\mathrm",
        r"\overline",
        "{x}",
        r"\ell ",
    ]
    tried = {"".join(rng.choice(pieces, rng.integers(1, 7))) for _ in range(1500)}
    accepted = [label for tex in sorted(tried) if (label := markup.symbol(tex))]
    assert len(accepted) > 100
    for label in accepted:
        parser.parse(markup.as_mathtext(label))


def test_latex_escapes():
    assert markup.escape("\\input{x}\n[1]^^5c--σ") == (
        r"\textbackslash{}input\{x\} {[}1{]}\textasciicircum{}\textasciicircum{}5c-{}-$\sigma$"
    )
