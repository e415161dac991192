"""How the kernels are compiled and cached."""

import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from pickle import UnpicklingError
from typing import Any, TypeVar

import numpy as np
from numba import njit
from numba.core.caching import FunctionCache, NullCache
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: NaN must survive, since it marks a fixed point that did not settle.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_STEP_OPTIONS: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "_nrt": False}

ZERO: Any = np.intp(0)  # for a literal 0, Numba would compile the function that takes it a second time


@cache
def _sources_digest() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


@cache
def _explain_wait(cached: bool) -> None:
    outlook = "Each is cached, and so compiled only once." if cached else "To cache them, set NUMBA_CACHE_DIR."
    logging.getLogger("ma_env").info("Compiling the kernels for this CPU. %s", outlook)


class _NoCache(NullCache):
    """For an install where no folder is writable."""

    def load_overload(self, sig: Any, target_context: Any) -> None:
        _explain_wait(cached=False)


class _KernelCache(FunctionCache):
    """Numba's cache, made stale by an edit to any kernel source, and harmless when the disk refuses."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = self._cache_file._source_stamp, _sources_digest()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        compiled = None
        # Numba's own method first imports all that compiling needs, which takes longer than the rest of the start.
        rtsys.initialize(target_context)
        with suppress(OSError):
            try:
                compiled = self._load_overload(sig, target_context)
            except (EOFError, UnpicklingError):  # a damaged file
                self.flush()
        if compiled is None:
            _explain_wait(cached=True)
        return compiled

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError, EOFError, UnpicklingError):
            super().save_overload(sig, data)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is cached where a folder is writable."""
    dispatcher: Any = njit(nogil=True, **_OPTIONS)(function)
    try:
        dispatcher._cache = _KernelCache(function)
    except RuntimeError:  # Numba found no folder to write to
        dispatcher._cache = _NoCache()
    return dispatcher


def step(function: Function) -> Function:
    """Compile a function that only kernels call. It cannot allocate, so it need not count references to arrays."""
    return njit(**_STEP_OPTIONS)(function)


def inline(function: Function) -> Function:
    """The same as `step`, for a function so small that a call would cost more than its work."""
    return njit(forceinline=True, **_STEP_OPTIONS)(function)
