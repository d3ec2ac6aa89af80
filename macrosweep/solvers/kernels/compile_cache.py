"""Keep Numba's machine code on disk, wherever that can be done."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache


class _OptionalCache(FunctionCache):
    """A full disk or an unreadable file costs a compilation, not the solve."""

    on_miss: Callable[[], None]

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return super()._index_key(sig, codegen), _shared_code()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(OSError):
            if (found := super().load_overload(sig, target_context)) is not None:
                return found
        self.on_miss()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


@cache
def _shared_code() -> str:
    """Numba notices a change only to a kernel's own file, but what it calls from here is compiled into it."""
    return sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py"))))).hexdigest()


def disk_cache(function: Callable[..., Any]) -> _OptionalCache | None:
    try:
        return _OptionalCache(function)
    except RuntimeError:
        # Neither the package's folder nor the user's can be written.
        return None


def has_disk_cache() -> bool:
    """Whether what one process compiles can serve the next."""
    return disk_cache(has_disk_cache) is not None
