"""Anderson (1965) acceleration of a fixed-point iteration."""

from collections import deque

import numpy as np

from macrosweep.solvers.parameters import Array


class Anderson:
    """Combine the last few outcomes with the weights that best cancel their errors."""

    def __init__(self, memory: int = 8) -> None:
        self._history: deque[tuple[Array, Array]] = deque(maxlen=memory + 1)
        self._least = np.inf

    def next(self, guess: Array, outcome: Array) -> Array:
        error = (outcome - guess).ravel()
        size = float(np.linalg.norm(error))
        if size > 3 * self._least:
            self._history.clear()
            self._least = np.inf
        self._least = min(self._least, size)
        self._history.append((outcome.ravel(), error))
        outcomes, errors = (np.diff(part, axis=0) for part in zip(*self._history, strict=True))
        if len(errors) == 0:
            return outcome
        weights = np.linalg.lstsq(errors @ errors.T, errors @ error, rcond=1e-13)[0]
        return outcome - (weights @ outcomes).reshape(outcome.shape)
