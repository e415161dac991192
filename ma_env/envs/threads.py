"""Plain threads for kernels that release the GIL. Unlike Numba's OpenMP layer, they survive a fork."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache

import numpy as np

from ma_env.kernel.simd import LANES

MAX_THREADS = 256


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(MAX_THREADS, thread_name_prefix="ma-env")  # it starts threads only as needed


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # the parent's threads do not exist in the child


def share_rows(work: Callable[[np.ndarray], None], rows: np.ndarray, threads: int) -> None:
    """Call `work` on parts of `rows` in up to `threads` threads, this one included, and wait for all."""
    if threads == 1 or len(rows) <= LANES:
        work(rows)
        return
    size = LANES * -(-len(rows) // (LANES * threads))
    others = [_pool().submit(work, rows[start : start + size]) for start in range(size, len(rows), size)]
    try:
        work(rows[:size])
    finally:
        wait(others)
    for other in others:
        other.result()
