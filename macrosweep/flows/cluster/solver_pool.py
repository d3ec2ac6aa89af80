"""Each thread of a Dask worker solves in a process of its own.

So a point that crashes or hangs costs a solver and not the worker, a worker's threads do not share
one interpreter lock, and a worker that has been up for weeks runs the code that is on disk today.
"""

from __future__ import annotations

import math
import os
import pickle
import signal
import socket
import threading
import zlib
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from macrosweep.errors import MacrosweepError
from macrosweep.flows.child_process import start_child
from macrosweep.schema import Layout, Status
from macrosweep.storage.dataset import Arrays
from macrosweep.storage.folder import redact
from macrosweep.storage.tiling import Indices

if TYPE_CHECKING:
    from macrosweep.sweeps.spec.spec import Spec

SOLVER_ENVIRONMENT = {
    **dict.fromkeys(
        (f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")),
        "1",
    ),
    "VECLIB_MAXIMUM_THREADS": "1",
    # Otherwise glibc hands NumPy's temporaries back to the system, and faults them in again, at every step.
    "MALLOC_TRIM_THRESHOLD_": str(256 * 2**20),
    "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
}
# A larger batch takes more memory and is no faster.
_LARGEST_BATCH = 1024
_START_ATTEMPTS = 3
_START_SECONDS = 600.0
# Each failure costs a restart or a time-out, so a failed batch is cut into many pieces at once.
_PIECES = 32


@dataclass(frozen=True)
class SolverInputs:
    """What a solver needs to know. Only the solver unpacks the spec."""

    layout: Layout
    code: dict[str, str]
    model_source: str | None
    packed: bytes
    point_timeout: float

    @classmethod
    def of(cls, spec: Spec, layout: Layout, code: dict[str, str], point_timeout: float) -> SolverInputs:
        return cls(
            layout, code, spec.model_source, zlib.compress(pickle.dumps((spec, layout)), 1), point_timeout
        )


class _Solver:
    def __init__(self, inputs: SolverInputs) -> None:
        self.process = start_child(
            "macrosweep.flows.cluster.solver_main", env=os.environ | SOLVER_ENVIRONMENT
        )
        self.is_ready = self.has_solved = False
        self._overdue = False
        self.send((inputs.code, inputs.model_source, inputs.packed))

    def send(self, request: Any) -> None:
        assert self.process.stdin
        with suppress(OSError, ValueError):
            pickle.dump(pickle.dumps(request), self.process.stdin)
            self.process.stdin.flush()

    def receive(self, seconds: float) -> tuple[str, Any]:
        reply = self._next_message(seconds)
        while reply[0] in ("compiling", "compiled"):
            reply = self._next_message(_START_SECONDS if reply[0] == "compiling" else seconds)
        return reply

    def _next_message(self, seconds: float) -> tuple[str, Any]:
        assert self.process.stdout
        alarm = threading.Timer(seconds, self._give_up)
        alarm.daemon = True
        alarm.start()
        try:
            kind, content = pickle.load(self.process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self.close()
            if self._overdue:
                return "hung", f"no result after {seconds:g} s, so its solver was stopped"
            return "died", f"its solver process {_cause_of_death(self.process.returncode)}"
        finally:
            alarm.cancel()
        if kind == "cannot solve":
            raise MacrosweepError(redact(f"A worker on {socket.gethostname()} cannot solve: {content}."))
        return kind, content

    def _give_up(self) -> None:
        self._overdue = True
        self.process.kill()

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        for pipe in (self.process.stdin, self.process.stdout):
            with suppress(OSError):
                pipe.close()  # type: ignore[union-attr]


def _cause_of_death(code: int) -> str:
    with suppress(ValueError):
        return f"was killed by {signal.Signals(-code).name}"
    return f"exited with code {code}"


class SolverPool:
    def __init__(self, inputs: SolverInputs) -> None:
        self.inputs = inputs
        self._idle: list[_Solver] = []
        self._all: set[_Solver] = set()
        self._closed = False
        self._most_at_once = _LARGEST_BATCH
        self._lock = threading.Lock()

    def warm_up(self, count: int) -> None:
        """Have this many solvers now, so that they load while the cluster does."""
        with self._lock:
            started = [_Solver(self.inputs) for _ in range(count - len(self._all))]
            self._all.update(started)
            self._idle += started

    @property
    def is_warm(self) -> bool:
        """Whether there are solvers, and each has loaded the code that its points need."""
        with self._lock:
            return bool(self._all) and all(solver.has_solved for solver in self._all)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            solvers, self._all, self._idle = self._all, set(), []
        for solver in solvers:
            solver.process.kill()
        for solver in solvers:
            solver.close()

    def solve(self, points: Indices) -> Arrays:
        """Every point's results. One that crashes, hangs or raises when it is alone becomes `crashed`."""
        if len(points) > self._most_at_once:
            return self._in_pieces(points, self._most_at_once)
        kind, content = self._attempt(points)
        if kind == "died" and len(points) == 1:
            # Once may have been the system's doing.
            kind, content = self._attempt(points)
        if kind == "solved":
            return dict(content)
        if len(points) == 1:
            arrays = self.inputs.layout.blank(1)
            arrays["status"][0], arrays["reason"][0] = Status.CRASHED, redact(content)
            return arrays
        arrays = self._in_pieces(points, math.ceil(len(points) / _PIECES))
        if kind == "hung" and Status.CRASHED not in arrays["status"]:
            # The points were only slow, and the next batch of this size would run out of time too.
            self._most_at_once = min(self._most_at_once, math.ceil(len(points) / 4))
        return arrays

    def _in_pieces(self, points: Indices, size: int) -> Arrays:
        parts = [self.solve(points[start : start + size]) for start in range(0, len(points), size)]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _attempt(self, points: Indices) -> tuple[str, Any]:
        solver = self._ready_solver()
        solver.send(points)
        reply = solver.receive(self.inputs.point_timeout)
        solver.has_solved = True
        with self._lock:
            self._refuse_if_closed()
            self._idle.append(solver)
        return reply

    def _ready_solver(self) -> _Solver:
        for _ in range(_START_ATTEMPTS):
            solver = self._take()
            if solver.is_ready:
                return solver
            kind, problem = solver.receive(_START_SECONDS)
            if kind == "ready":
                solver.is_ready = True
                return solver
        raise MacrosweepError(f"A worker on {socket.gethostname()} cannot start solving: {problem}.")

    def _take(self) -> _Solver:
        with self._lock:
            self._refuse_if_closed()
            while self._idle:
                solver = self._idle.pop()
                if solver.process.poll() is None:
                    return solver
                solver.close()
                self._all.discard(solver)
            solver = _Solver(self.inputs)
            self._all.add(solver)
            return solver

    def _refuse_if_closed(self) -> None:
        if self._closed:
            raise MacrosweepError("The run has ended.")
