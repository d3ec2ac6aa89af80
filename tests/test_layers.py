"""The shape of the package, and the names that released programs import. `lint-imports` holds the layers."""

import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import macrosweep

ROOT = Path(macrosweep.__file__).parent
RELEASED = """
import macrosweep, sys
assert "numpy" not in sys.modules
macrosweep.plots.saddles.phase_diagram
import macrosweep.accessor
from macrosweep import (
    InputError, MacrosweepError, Model, Parameter, Rejection, Solution, Status, Variable,
    early_resolution_premium, open_sweep, run, shock_parameters, solve, solve_blanchard_kahn, solve_linear,
    verify,
)
from macrosweep.solvers.models.rbc import Rbc
import macrosweep.api, macrosweep.solution, macrosweep.verification, macrosweep.solvers.rational_expectations
from macrosweep.solvers import model, roots
assert (macrosweep.api.run, macrosweep.solution.Solution, macrosweep.verification.verify) == (
    run, Solution, verify
)
assert (model.Model, model.Variable) == (Model, Variable) and issubclass(Rbc, Model)
"""


def test_no_folder_but_the_commands_has_more_than_14_modules():
    sizes = Counter(file.parent for file in ROOT.rglob("*.py") if file.name != "__init__.py")
    assert [folder for folder, size in sizes.items() if size > 14 and folder.name != "commands"] == []


def test_no_family_is_chosen_by_isinstance():
    chooses = re.compile(r"isinstance\([^,]+, [^)]*\b(Model|MarkovModel|EquationModel|Aiyagari|Search)\b")
    assert [file.name for file in ROOT.rglob("*.py") if chooses.search(file.read_text("utf-8"))] == []


def test_every_public_name_loads():
    assert all(getattr(macrosweep, name) is not None for name in macrosweep.__all__)


def test_released_names_import_as_they_did():
    assert subprocess.run([sys.executable, "-c", RELEASED], cwd=ROOT.parent).returncode == 0


def test_loops_compile_through_kernel_which_needs_no_writable_cache():
    asks = re.compile(r"@.*jit\(.*cache=True")
    assert [file.name for file in ROOT.rglob("*.py") if asks.search(file.read_text("utf-8"))] == []
