"""How the kernels are compiled and cached. Numba's private parts make both quicker, and neither depends on them."""

import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np

njit: Any = numba.njit  # its annotations have no room for private options
Function = TypeVar("Function", bound=Callable[..., Any])

# For a literal 0, True or False, Numba would compile the function that takes it a second time.
ZERO: Any = np.intp(0)
YES: Any = np.True_
NO: Any = np.False_


def _options(**private: bool) -> dict[str, Any]:
    """Those of the `private` options that Numba has. No fastmath: NaN marks a fixed point that did not settle."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {"error_model": "numpy"}
    return {"error_model": "numpy"} | {name: on for name, on in private.items() if hasattr(CPUTargetOptions, name)}


_KERNEL = _options(no_cfunc_wrapper=True) | {"nogil": True}
_STEP = _options(no_cfunc_wrapper=True, no_cpython_wrapper=True, _nrt=False)
_INLINE = _STEP | _options(forceinline=True)


@cache
def _sources_digest() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


@cache
def _explain_wait(cached: bool) -> None:
    outlook = "Each is cached, and so compiled only once." if cached else "To cache them, set NUMBA_CACHE_DIR."
    logging.getLogger("ma_env").info("Compiling the kernels for this CPU. %s", outlook)


class _Cache:
    """Numba's own cache, made stale by an edit to any kernel source. A failure in it only costs a compilation."""

    def __init__(self, own: Any) -> None:
        own._cache_file._source_stamp = own._cache_file._source_stamp, _sources_digest()
        self._own = own

    def __getattr__(self, name: str) -> Any:
        return getattr(self._own, name)

    def load_overload(self, *args: Any) -> Any:
        for load in (self._load_quickly, self._own.load_overload):
            with suppress(Exception):
                compiled = load(*args)
                break
        else:
            compiled = None
            with suppress(Exception):
                self._own.flush()  # a damaged file
        if compiled is None:
            _explain_wait(cached=True)
        return compiled

    def _load_quickly(self, signature: Any, context: Any) -> Any:
        """Numba's own method first imports all that compiling needs, which takes longer than the rest of the start."""
        from numba.core.runtime import rtsys

        rtsys.initialize(context)
        return self._own._load_overload(signature, context)

    def save_overload(self, *args: Any) -> None:
        with suppress(Exception):
            self._own.save_overload(*args)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is cached where a folder is writable."""
    with suppress(Exception):
        dispatcher = njit(cache=True, **_KERNEL)(function)
        dispatcher._cache = _Cache(dispatcher._cache)
        return dispatcher
    with suppress(Exception):  # by public means alone: the cache's files are named after the function
        function.__qualname__ += f"_{_sources_digest()[:16]}"
        return njit(cache=True, **_KERNEL)(function)
    _explain_wait(cached=False)
    return njit(**_KERNEL)(function)


def step(function: Function) -> Function:
    """Compile a function that only kernels call. It cannot allocate, so it need not count references to arrays."""
    return njit(**_STEP)(function)


def inline(function: Function) -> Function:
    """The same as `step`, for a function so small that a call would cost more than its work."""
    return njit(**_INLINE)(function)
