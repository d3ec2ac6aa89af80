"""Peers run in environments of their own, because their requirements clash with ours."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

PEERS = Path(__file__).parent / ".peers"
SCRIPTS = Path(__file__).parent / "peer_scripts"
# Comparisons are on one core, and idle threads that spin can slow a peer several times over.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


def peer_python(name: str, *requirements: str) -> Path:
    """The interpreter of benchmarks/.peers/NAME, which has `requirements` (by default the package NAME)."""
    folder = PEERS / name
    python, record = folder / "bin" / "python", folder / "requirements.json"
    wanted = list(requirements or [name])
    if python.exists() and record.exists() and json.loads(record.read_text()) == wanted:
        return python
    print(f"Installing {' '.join(wanted)} into {folder}", flush=True)
    create = [sys.executable, "-m", "venv", str(folder)]
    install = [str(python), "-m", "pip", "install", "--quiet", "--disable-pip-version-check", *wanted]
    if subprocess.run(create).returncode or subprocess.run(install).returncode:
        sys.exit(f"Could not install {name}; the messages above say why.")
    record.write_text(json.dumps(wanted))
    return python


def run_peer(python: Path, script: str, task: dict[str, Any]) -> dict[str, Any]:
    """Run one of peer_scripts/, which reads its task from one JSON file and answers in another."""
    with tempfile.TemporaryDirectory() as folder:
        question, answer = Path(folder, "task.json"), Path(folder, "answer.json")
        question.write_text(json.dumps(task, default=lambda array: array.tolist()))
        finished = subprocess.run(
            [python, SCRIPTS / script, question, answer],
            env=os.environ | ONE_THREAD,
            capture_output=True,
            text=True,
        )
        if finished.returncode:
            sys.exit(f"{script} failed:\n{finished.stderr[-4000:]}")
        return json.loads(answer.read_text())
