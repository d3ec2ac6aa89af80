"""Dynare's `stoch_simul` on public model files, with other options than the files ask for."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.dynare import DYNARE_PATH, ensure_installed

DSGE_MOD = "JohannesPfeifer/DSGE_mod"
MMB = "IMFS-MMB/mmb-rep"
# A function in the working folder hides Dynare's own, so the file stops at its first stoch_simul.
_STOP = "function varargout = stoch_simul(varargin)\nerror('macrosweep:reached', 'reached');\nend\n"
_SCRIPT = """
addpath(getenv('DYNARE_PATH'));
loading_started = tic;
try; dynare {name} nolog noclearall; catch stop; if ~strcmp(stop.message, 'reached'); rethrow(stop); end; end
answer = struct();
delete('stoch_simul.m'); clear -f stoch_simul; rehash;
global M_ oo_ options_
options_.irf = 0; options_.periods = 0; options_.ar = 1; options_.hp_filter = 0; options_.TeX = 0;
options_.noprint = 1; options_.nograph = 1; options_.nomoments = 0; options_.nodecomposition = 1;
options_.conditional_variance_decomposition = [];
{commands}
answer.names = M_.endo_names(1:M_.orig_endo_nbr);
file = fopen('answer.json', 'w'); fputs(file, jsonencode(answer)); fclose(file);
"""


def public_folder() -> Path:
    """The folder that holds the two repositories, as OWNER/NAME. Their files belong to their authors."""
    folder = Path(os.environ.get("PUBLIC_MODELS", ""))
    if not all((folder / each).is_dir() for each in (DSGE_MOD, MMB)):
        sys.exit(
            f"Set PUBLIC_MODELS to a folder with clones of GitHub's {DSGE_MOD} and {MMB}, at those paths."
        )
    if not ensure_installed():
        sys.exit(1)
    return folder


def after_loading(path: Path, commands: str, order: int = 1) -> dict[str, Any]:
    """Run a copy of the file up to its first stoch_simul, then commands that fill the struct `answer`."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(shutil.copytree(path.parent, Path(temporary, "model")))
        # A script of the model's name would hide the package that Dynare writes.
        (folder / f"{path.stem}.m").unlink(missing_ok=True)
        (folder / "stoch_simul.m").write_text(_STOP)
        with (folder / path.name).open("a") as copy:
            # Never reached, but Dynare differentiates up to the highest order that a file mentions.
            copy.write(f"\nstoch_simul(order={order});\n")
        finished = subprocess.run(
            [
                "octave-cli",
                "--norc",
                "--no-history",
                "--eval",
                _SCRIPT.format(name=path.stem, commands=commands),
            ],
            cwd=folder,
            env=os.environ | {"DYNARE_PATH": str(DYNARE_PATH)},
            capture_output=True,
            text=True,
            errors="replace",
        )
        if not (folder / "answer.json").exists():
            sys.exit(f"Dynare failed on {path.name}:\n{finished.stdout[-2000:]}{finished.stderr[-2000:]}")
        return json.loads((folder / "answer.json").read_text())
