"""How the kernels are compiled and cached."""

import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from numba import njit
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: NaN must survive, since it marks a fixed point that did not settle.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def _sources_digest() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


@cache
def _explain_wait() -> None:
    logging.getLogger("ma_env").info("Compiling the kernels for this CPU. They are cached, so only this run waits.")


class _KernelCache(FunctionCache):
    """Numba's cache, made stale by an edit to any kernel source, and harmless when the disk refuses."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = self._cache_file._source_stamp, _sources_digest()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        compiled = None
        with suppress(OSError):
            compiled = super().load_overload(sig, target_context)
        if compiled is None:
            _explain_wait()
        return compiled

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is cached where a folder is writable."""
    dispatcher: Any = njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # Numba found no folder to write to
        dispatcher._cache = _KernelCache(function)
    return dispatcher


def step(function: Function) -> Function:
    """Compile a function that only kernels call. It cannot allocate, so it need not count references to arrays."""
    return njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function)


def inline(function: Function) -> Function:
    """The same as `step`, for a function so small that a call would cost more than its work."""
    return njit(no_cpython_wrapper=True, _nrt=False, forceinline=True, **_OPTIONS)(function)
