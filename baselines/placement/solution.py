"""What a method returns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ma_env.checks import Array


@dataclass(frozen=True, eq=False)
class Solution:
    """A method's answer for one channel. Only `tx` and `rx` are required; the methods here fill in everything.

    Attributes:
        tx: (N, 2) transmit positions, in wavelengths.
        rx: (M, 2) receive positions, in wavelengths.
        covariance: (N, N) the transmit covariance Q with the best EE at these positions, in W.
        ee: The energy efficiency there, in bit/s/Hz/W.
        history: The best EE so far after each iteration.
        evaluations: The fixed points that the method solved, each with its gradient.
        seconds: The time that the method took.
    """

    tx: Array
    rx: Array
    covariance: np.ndarray | None = None
    ee: float | None = None
    history: Sequence[float] | Array = ()
    evaluations: int | None = None
    seconds: float | None = None
