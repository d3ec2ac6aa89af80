"""Compile loops with Numba, which is imported at the first call: that takes longer than most solves."""

from collections.abc import Callable
from functools import cached_property, partial, update_wrapper
from typing import Any

# Options for a kernel that makes no array: its caller passes the outputs and the work space. It compiles
# several times faster than one that does, and every kernel of a default solve adds to the first wait.
PLAIN_LOOPS: dict[str, Any] = {
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
}
# The same for one that only other kernels call, and that becomes part of them.
INLINED = PLAIN_LOOPS | {"no_cpython_wrapper": True, "forceinline": True}
# For one that a single kernel calls and lends its options to. By itself it would be optimised twice.
PART_OF_CALLER = PLAIN_LOOPS | {"inline": "always"}
# Each hears a kernel's module just before it is compiled, and whether the result will be kept on disk.
before_compiling: list[Callable[[str, bool], None]] = []


class _Kernel:
    def __init__(self, options: dict[str, Any], function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self._options, self._function = options, function

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self._compiled(*arguments, **named)

    def _announce(self, is_kept: bool) -> None:
        for listener in list(before_compiling):
            listener(self._function.__module__, is_kept)

    @cached_property
    def _compiled(self) -> Any:
        from numba import njit

        from macrosweep.solvers.kernels.compile_cache import disk_cache

        compiled: Any = njit(**self._options)(self._function)
        if cache := disk_cache(self._function):
            compiled._cache, cache.on_miss = cache, partial(self._announce, is_kept=True)
        else:
            self._announce(is_kept=False)
        # Numba looks up the kernels that this one calls in its module, and must find its own kind there.
        namespace = self._function.__globals__
        namespace[self._function.__name__] = compiled
        for name in list(namespace):
            if isinstance(namespace[name], _Kernel):
                namespace[name] = namespace[name]._compiled
        return compiled


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Like `numba.njit(cache=True, **options)`, which fails where the cache cannot be written."""
    return partial(_Kernel, options)
