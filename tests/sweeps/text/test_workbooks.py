import datetime

import openpyxl
import pytest

from macrosweep.errors import InputError
from macrosweep.sweeps.load import load_spec

CASES = [["case", "ces_sigma", "cap_filling_rate"], [1990, 1.125, True], ["#1", "0.5", False]]
READ = {
    "1990": {"ces_sigma": 1.125, "cap_filling_rate": True},
    "#1": {"ces_sigma": 0.5, "cap_filling_rate": False},
}
pytestmark = pytest.mark.filterwarnings("ignore:.*was read as a name")


def workbook(path, merged=None, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    if merged:
        sheet.merge_cells(merged)
    book.save(path / "book.xlsx")
    return str(path / "book.xlsx")


def cases(file):
    return load_spec({"model": "dmp", "cases": file}).to_dict()["cases"]


def test_a_table_is_found_under_a_title_and_beside_a_margin(tmp_path):
    rows = [["Calibrations"], [], *([None, *row] for row in CASES), [None, "# old", 9, True]]
    assert cases(workbook(tmp_path, notes=[["From the paper"]], table=rows)) == READ


def test_cases_and_targets_share_a_workbook(tmp_path):
    file = workbook(tmp_path, cases=CASES, data=[["statistic", "value"], ["ergodic.u.std", 0.008]])
    spec = load_spec({"model": "dmp", "cases": file, "calibrate": {"free": ["benefit"], "targets": file}})
    assert spec.to_dict()["cases"] == READ and spec.calibrate.targets == {"ergodic.u.std": 0.008}


def test_one_of_several_tables_must_be_named(tmp_path):
    file = workbook(tmp_path, old=[["case", "benefit"], ["a", 0.9]], new=CASES)
    with pytest.raises(InputError, match=r"several sheets.*book\.xlsx#old"):
        cases(file)
    assert cases(f"{file}#new") == READ
    with pytest.raises(InputError, match="no sheet 'nwe'"):
        cases(f"{file}#nwe")


def test_a_merged_cell_serves_every_row_that_it_spans(tmp_path):
    file = workbook(tmp_path, "B2:B3", table=[["case", "benefit"], ["a", 0.8], ["b"]])
    assert cases(file) == {"a": {"benefit": 0.8}, "b": {"benefit": 0.8}}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["a", "=0.4+0.5"], "row 2, column 'benefit' holds a formula with no saved result"),
        (["#REF!", 0.9], "row 2, column 'case' holds the error #REF!"),
        (["a", datetime.date(2024, 9, 1)], "row 2: benefit must be a finite number"),
        (["a", 0.9, 0.8], "row 2 has a cell in a column with no name"),
    ],
)
def test_a_cell_without_a_value_is_never_taken_for_the_default(tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        cases(workbook(tmp_path, table=[["case", "benefit"], row]))


def test_a_damaged_workbook_is_named(tmp_path):
    file = workbook(tmp_path, table=CASES)
    (tmp_path / "book.xlsx").write_bytes((tmp_path / "book.xlsx").read_bytes()[:-100])
    with pytest.raises(InputError, match="is not an Excel workbook, or is damaged"):
        cases(file)
