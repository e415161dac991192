"""Tables in one block of scratch memory, so that a kernel allocates once."""

import numpy as np

from ma_env.kernel.jit import inline
from ma_env.kernel.simd import REAL_BYTES, Table, complex_table, real_table, set_lane


@inline
def take_reals(address: int, rows: int, columns: int) -> tuple[Table, int]:
    """A table at `address` in scratch memory, and the first address after it."""
    return real_table(address, columns), address + rows * columns * REAL_BYTES


@inline
def take_complexes(address: int, rows: int, columns: int) -> tuple[Table, int]:
    return complex_table(address, columns), address + 2 * rows * columns * REAL_BYTES


@inline
def aligned_address(scratch: np.ndarray) -> int:
    """The first address in `scratch` that can hold a table; up to REAL_BYTES are skipped.

    Call it inside the loop that uses the tables. Numba frees an array after its last mention, and an address is none.
    """
    return (int(scratch.ctypes.data) + REAL_BYTES - 1) // REAL_BYTES * REAL_BYTES


@inline
def set_complex(table: Table, index: int, lane: int, value: complex) -> None:
    set_lane(table, 2 * index, lane, value.real)
    set_lane(table, 2 * index + 1, lane, value.imag)
