"""Specs and CSVs as people save them give the clean file's result, or a message."""

import pytest

from macrosweep.errors import InputError
from macrosweep.sweeps.evaluate import spec_layout
from macrosweep.sweeps.load import load_spec

SPEC = """model = "dmp"  # Bernstein et al., à la carte
[parameters]
benefit = 0.93
cap_filling_rate = false
[grid]
bargaining_weight = [0.05, "hosios"]
[simulation]
detrend = "hp_level"
"""
CASES = "case,benefit,ces_sigma,cap_filling_rate\nlow,0.9,0.5,true\nhigh,0.95,1.125,false\n"
TARGETS = {"ergodic.u.mean": 0.0589, "slope.w.z": 0.47}
ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.fixture
def spec_from(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "sweep.toml").write_bytes(text.encode(encoding))
        return load_spec(tmp_path / "sweep.toml").to_dict()

    return read


@pytest.fixture
def cases_from(tmp_path, spec_from):
    def read(text, encoding="utf-8"):
        (tmp_path / "cases.csv").write_bytes(text.encode(encoding))
        return spec_from('model = "dmp"\ncases = "cases.csv"')["cases"]

    return read


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(spec_from, cases_from, encoding, line_end):
    assert spec_from(SPEC.replace("\n", line_end), encoding) == spec_from(SPEC)
    assert cases_from(CASES.replace("\n", line_end), encoding) == cases_from(CASES)


@pytest.mark.parametrize(
    "text",
    [
        SPEC.upper(),
        SPEC.title(),
        SPEC.replace("0.93", "0,93"),
        SPEC.replace("0.05", ".05"),
        SPEC.replace('"dmp"', "“dmp”").replace('"hosios"', '" hosios "'),
        SPEC.replace(" = ", "\xa0=\xa0").replace("\n", "  \n\n"),
        SPEC.replace("bargaining_weight", "bargaining-weight"),
    ],
)
def test_slips_in_a_spec_with_one_meaning(spec_from, text):
    assert spec_from(text) == spec_from(SPEC)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("My sweep\n" + SPEC, "line 1.*must start with #"),
        (SPEC.replace('[0.05, "hosios"]', "[0,5, 1,2]"), "line 6.*decimal commas"),
        (SPEC.replace('[0.05, "hosios"]', "[0,05; 0,2]"), "line 6.*decimal commas"),
        (SPEC + "hp_lambda = 1,600", "line 9.*1600"),
        (SPEC.replace('"dmp"', "dmp"), "line 1.*need quotes"),
        (SPEC + "[grid]", "line 9.*only once"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_slips_in_a_spec_that_need_a_message(spec_from, text, message):
    with pytest.raises(InputError, match=message):
        spec_from(text)


def test_text_in_quotes_is_never_mended(spec_from):
    assert list(spec_from('model = "rbc"\n[cases."x = 0,5, True "]\ndepreciation = 0.1')["cases"]) == [
        "x = 0,5, True"
    ]


@pytest.mark.parametrize(
    "text",
    [
        CASES.replace(",", ";").replace(".", ","),
        CASES.replace(",", "\t"),
        "sep=;\n" + CASES.replace(",", ";"),
        "Calibrations, March\n\n" + CASES.replace("\n", "\n,,,\n"),
        CASES + "# Japan,0.85,1,true\n",
        "# case,benefit,ces_sigma,cap_filling_rate,depreciation\n" + CASES,
        "# " + CASES,
        CASES.replace("0.95", "０．９５"),
        "Calibrations,,,\n" + CASES + "# from table 2\n",
        CASES.replace(",", " , ").replace("\n", ",\n"),
        CASES.replace("case,benefit,ces_sigma", "Name,BENEFIT,CES sigma").replace("true", "TRUE"),
        CASES.replace("case,", ",").replace("true", "1").replace("false", "no"),
        'case,benefit,ces_sigma,cap_filling_rate,notes\nlow,90%,"0,5",WAHR,"a, b"\nhigh,95%,"1,125",0,\n',
    ],
)
def test_a_csv_as_spreadsheets_save_it(cases_from, text):
    assert cases_from(text) == {
        "low": {"benefit": 0.9, "ces_sigma": 0.5, "cap_filling_rate": True},
        "high": {"benefit": 0.95, "ces_sigma": 1.125, "cap_filling_rate": False},
    }


def test_a_hash_that_could_be_a_comment_or_a_name_is_never_silent(cases_from):
    assert list(cases_from("case,benefit\n#1,0.9\n#2,0.8\n")) == ["#1", "#2"]
    with pytest.warns(UserWarning, match="line 3: '#Japan' was read as a comment"):
        assert list(cases_from("case,benefit\nUS,0.9\n#Japan,0.8\n")) == ["US"]
    with pytest.warns(UserWarning, match="line 3: '#2008' was read as a name"):
        assert list(cases_from("case,benefit\n1990,0.9\n#2008,0.8\n")) == ["1990", "#2008"]


def test_one_column_with_decimal_commas(cases_from):
    assert cases_from("benefit\n0,9\n0,95\n") == {"1": {"benefit": 0.9}, "2": {"benefit": 0.95}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("case;ces_sigma\na;1,500\n", "line 2, column 'ces_sigma': 1,500 could be"),
        ("case;benefit;ces_sigma\na;0,9;1.500\n", "1.500 could be"),
        ("case,benefit\na,0,9\n", "line 2 has 3 cells"),
        ("case,benefit,ces_sigma\na,0.9\n", "line 2 has 2 cells"),
        ("case,benefit\na,#DIV/0!\n", "line 2: benefit must be a finite number"),
        ("case,benefit\na,NaN\n", "line 2: benefit must be a finite number"),
        ("case,benefit\na,0.9\na,0.8\n", "line 3: the case 'a' is already at .*line 2"),
        ("case,benefit,Benefit\na,0.9,0.8\n", "names 'benefit' twice"),
        ("case,benfit\na,0.9\n", "Did you mean 'benefit'"),
        ("case,benefit\n,0.9\n", "line 2: a case needs a name"),
        ("case,vacancy_cost\na,0.3\nb,\n", "line 3: vacancy_cost is left out"),
        ("case,benefit\n", "no rows"),
        ("case,shock_values\na,[" + "9" * 400 + "]\n", "line 2: shock_values must be a list of finite"),
        ("case,benefit,ces_sigma\na,0,9,\nb,1,2\n", "line 2 has 4 cells"),
        ('case,benefit,note\na,0.9,"open\nb,0.8,\n', "line 2.*quote left open"),
        ("case,benefit\na,0.4\nb,0.5\nTotal,0.9\n", "line 4: 'Total' looks like a row of totals"),
        ("a,0.9\n", "needs a header"),
        ("", "is empty"),
    ],
)
def test_a_csv_that_needs_a_message(cases_from, text, message):
    with pytest.raises(InputError, match=message):
        cases_from(text)


def test_a_guessed_code_page_is_never_silent(cases_from):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert list(cases_from("case,benefit\nCôte,0.9\n", "cp1252")) == ["Côte"]
    with pytest.raises(InputError, match="Save the file as UTF-8"):
        cases_from("case,benefit\nбаза,0.9\n", "cp1251")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("t.toml", '"ergodic.u.mean" = 0.0589\n"slope.w.z" = 0.47'),
        ("t.toml", "[targets]\nergodic.u.mean = 0.0589\nSlope.W.Z = 0,47"),
        ("t.csv", "US data\nStatistic;Value;Source\nergodic.u.mean;5,89%;BLS\nslope.w.z;0,47;\n"),
    ],
)
def test_targets_in_a_file(tmp_path, spec_from, name, text):
    (tmp_path / name).write_text(text)
    spec = spec_from(f'model = "dmp"\n[calibrate]\nfree = ["benefit", "vacancy_cost"]\ntargets = "{name}"')
    assert spec_layout(load_spec(spec)).coords["target"].values == tuple(TARGETS)
    assert list(spec["calibrate"]["targets"].values()) == list(TARGETS.values())
