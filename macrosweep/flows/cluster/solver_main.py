"""The process that solves for a Dask worker: it answers requests on its standard input and output."""

from __future__ import annotations

import gc
import os
import pickle
import queue
import sys
import threading
import traceback
import zlib
from collections.abc import Callable
from typing import IO, Any

from macrosweep.errors import MacrosweepError

# Its driver may have died and left it to a long-lived worker.
_IDLE_SECONDS = 600


def main() -> None:
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(os.fdopen(os.dup(0), "rb"), requests), daemon=True).start()
    answers = os.fdopen(os.dup(1), "wb")
    # What a user's model prints or reads must stay out of the conversation.
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def answer(kind: str, content: Any = None) -> None:
        sys.stdout.flush()
        pickle.dump((kind, content), answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()

    try:
        try:
            solver = _Solver(answer, *pickle.loads(requests.get()))
            answer("ready")
            while True:
                answer(*solver.solve(pickle.loads(requests.get(timeout=_IDLE_SECONDS))))
        except queue.Empty:
            pass
        except Exception as error:
            answer("cannot solve", _describe(error))
    finally:
        os._exit(0)


def _listen(source: IO[bytes], requests: queue.SimpleQueue[bytes]) -> None:
    try:
        while True:
            requests.put(pickle.load(source))
    finally:
        # The pipe closes however the worker ends, so no solver outlives it.
        os._exit(0)


class _Solver:
    def __init__(
        self, announce: Callable[[str], None], code: dict[str, str], model_source: str | None, task: bytes
    ) -> None:
        # Imports make many objects and no garbage.
        gc.disable()
        self._code, self._model_source = code, model_source
        self._modules_checked = 0
        self._check_code()

        from macrosweep.flows.cluster.compile_lock import take_turns_compiling
        from macrosweep.sweeps.evaluate import Evaluator

        take_turns_compiling(announce)
        spec, layout = pickle.loads(zlib.decompress(task))
        # Worked out again, because the driver may be a notebook that imported the code before an edit.
        self._evaluator = Evaluator(spec)
        if self._evaluator.layout != layout:
            raise MacrosweepError(
                "macrosweep was changed after this Python session imported it; restart the session"
            )
        gc.freeze()
        gc.enable()

    def solve(self, points: Any) -> tuple[str, Any]:
        try:
            reply: tuple[str, Any] = ("solved", self._evaluator.evaluate(points))
        except (Exception, SystemExit) as error:
            reply = ("raised", _describe(error))
        self._check_code()
        return reply

    def _check_code(self) -> None:
        """Modules load on demand, so after any import the files must still be those that the run names."""
        from macrosweep.sweeps.history.fingerprint import code_changes, code_digests

        if len(sys.modules) != self._modules_checked:
            if changes := code_changes(self._code, code_digests(self._model_source)):
                raise MacrosweepError(
                    f"its code is not the code that the run began with ({changes}). "
                    "Once every machine has the code you want, run the command again"
                )
            self._modules_checked = len(sys.modules)


def _describe(error: BaseException) -> str:
    if isinstance(error, MacrosweepError):
        return str(error)
    place = traceback.extract_tb(error.__traceback__)[-1]
    where = f"{os.path.basename(place.filename)}, line {place.lineno}"
    return f"{type(error).__name__}: {str(error)[:500]} ({where})"
