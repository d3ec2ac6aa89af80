"""Dynare on Octave, from Debian's `dynare` package."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks.comparison import PEER_MODELS, REPEATS, relative_gap
from benchmarks.peers import SCRIPTS
from macrosweep.api.solution import solve

DYNARE_PATH = Path(os.environ.get("DYNARE_PATH", "/usr/lib/dynare/matlab"))
_SOLVES = 20
_TIMING = """
shocks; var e; stderr {shock_sd}; end;
stoch_simul(order=1, irf=0, nomoments, noprint, nograph);
verbatim;
command = Inf; core = Inf;
for trial = 1:{repeats}
  tic; for each = 1:{solves}; [info, oo_] = stoch_simul(M_, options_, oo_, {{}}); end
  command = min(command, toc / {solves});
  tic; for each = 1:{solves}; [dr, info] = resol(0, M_, options_, oo_); end
  core = min(core, toc / {solves});
end
control = find(strcmp(M_.endo_names, '{control}'));
state = find(dr.state_var == find(strcmp(M_.endo_names, '{state}')));
slope = dr.ghx(dr.inv_order_var(control), state);
dlmwrite('answer.txt', [command, core, dr.ys(control), slope], ' ', 'precision', 17);
end;
"""


class DynareRun(NamedTuple):
    """Seconds for the stoch_simul command and for resol, the solver inside it, and the gap to our answer."""

    command: float
    core: float
    gap: float


def ensure_installed() -> bool:
    """Install the system package where that needs no password, and otherwise say how to."""
    if not DYNARE_PATH.is_dir() and shutil.which("apt-get") and os.geteuid() == 0:
        print("Installing Debian's dynare", flush=True)
        quiet = os.environ | {"DEBIAN_FRONTEND": "noninteractive"}
        for command in (["update"], ["install", "--yes", "--no-install-recommends", "dynare"]):
            subprocess.run(["apt-get", "-qq", *command], env=quiet, stdout=subprocess.DEVNULL)
    if DYNARE_PATH.is_dir() and shutil.which("octave-cli"):
        return True
    print("Dynare is left out: `apt-get install dynare`, or set DYNARE_PATH to its matlab folder.")
    return False


def time_dynare(name: str) -> DynareRun:
    """First order with no moments, responses or printing, started at the exact steady state.

    The answer is checked on the steady state and the slope of the policy, against ours without shocks.
    """
    state, control, parameters = PEER_MODELS[name]
    ours = solve(name, shock_sd=0.0, output={"include": []})
    steady = ours.steady_state
    step = 1e-4 * steady[state]
    below, above = ours.policy([steady[state] - step, steady[state] + step])[control].values[0]

    equations = (SCRIPTS / f"{name}.mod").read_text(encoding="utf-8")
    variables = equations.partition("\nvar ")[2].partition(";")[0].split()
    lines = [f"{each} = {ours.parameters[each]!r};" for each in (*parameters.split(), "shock_persistence")]
    lines += ["initval;", *(f"{each} = {steady[each]!r};" for each in variables), "end;"]
    timing = _TIMING.format(shock_sd=0.01, repeats=REPEATS, solves=_SOLVES, control=control, state=state)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "economy.mod").write_text("\n".join([equations, *lines, timing]), encoding="utf-8")
        script = "addpath(getenv('DYNARE_PATH')); dynare economy"
        finished = subprocess.run(
            ["octave-cli", "--norc", "--no-history", "--eval", script],
            cwd=folder,
            env=os.environ | {"DYNARE_PATH": str(DYNARE_PATH)},
            capture_output=True,
            text=True,
        )
        answer = Path(folder, "answer.txt")
        if not answer.exists():
            sys.exit(f"Dynare failed:\n{finished.stdout[-2000:]}{finished.stderr[-2000:]}")
        command, core, *found = map(float, answer.read_text().split())
    return DynareRun(command, core, relative_gap(found, [steady[control], (above - below) / (2 * step)]))
