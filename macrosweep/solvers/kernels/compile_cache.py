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
        # The index alone shows a miss half a second before Numba has set itself up to load.
        is_listed = False
        with suppress(OSError):
            is_listed = self._index_key(sig, target_context.codegen()) in self._cache_file._load_index()
        if not is_listed:
            # Whoever hears of it may wait for another process that is compiling the same.
            self.on_miss()
        with suppress(OSError):
            return super().load_overload(sig, target_context)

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
