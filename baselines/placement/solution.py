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
        covariance: (N, N) the transmit covariance Q that is best for the system's objective at these positions, in W.
        ee: The energy efficiency there, in bit/s/Hz/W, whatever the objective.
        history: The objective's best value so far after each iteration.
        evaluations: The fixed points that the method solved, each with its gradient.
        seconds: The time that the method took.
        final_tx: (N, 2) the transmit positions after a policy's last step; `tx` is the best of its episode.
        final_rx: (M, 2) the receive positions after that step. Both are None for a method without episodes.
    """

    tx: Array
    rx: Array
    covariance: np.ndarray | None = None
    ee: float | None = None
    history: Sequence[float] | Array = ()
    evaluations: int | None = None
    seconds: float | None = None
    final_tx: Array | None = None
    final_rx: Array | None = None
