"""How to run a sweep. None of this changes its numbers."""

from __future__ import annotations

import re
from dataclasses import dataclass
from numbers import Integral, Real

from macrosweep.errors import InputError

MOST_LOCAL_WORKERS = 1024
_A_YEAR = 366 * 86_400
_ADDRESS = re.compile(r"([a-z]+://)?([\w.-]+|\[[0-9a-fA-F:]+\]):(\d{1,5})/?")


@dataclass(frozen=True)
class Options:
    workers: int | None = None
    scheduler: str | None = None
    force: bool = False
    retry_failed: bool = False
    block_size: int | None = None
    # Seconds. Without `wait`, the kind of cluster decides how long to go without workers.
    wait: float | None = None
    point_timeout: float = 600.0

    def __post_init__(self) -> None:
        _check("workers", self.workers, Integral, MOST_LOCAL_WORKERS)
        _check("block size", self.block_size, Integral, 10**8)
        _check("wait", self.wait, Real, _A_YEAR)
        _check("point timeout", self.point_timeout, Real, _A_YEAR)
        if self.workers is not None and self.scheduler is not None:
            raise InputError(
                "Give workers (a cluster on this machine) or a scheduler (one that is running), not both."
            )
        if self.scheduler is not None:
            found = _ADDRESS.fullmatch(self.scheduler) if isinstance(self.scheduler, str) else None
            if not found or not 0 < int(found[3]) < 2**16:
                raise InputError("The scheduler must be an address such as tcp://127.0.0.1:8786.")


def _check(name: str, value: object, kind: type, most: int) -> None:
    if value is None:
        return
    if isinstance(value, bool) or not isinstance(value, kind) or not 0 < value <= most:  # type: ignore[operator]
        noun = "a whole number" if kind is Integral else "a number of seconds"
        raise InputError(f"{name} must be {noun} above 0 and at most {most:,}, not {value!r}.")


def usable_cores() -> int:
    """Dask's count, which heeds CPU affinity and a container's quota."""
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)
