"""Write observations. `envs/settings.py` holds their layout, and docs/environment.md their meaning."""

import math

import numpy as np

from ma_env.checks import Array
from ma_env.kernel.jit import ZERO, inline, kernel
from ma_env.kernel.records import EE, POWER

GRADIENT_SCALE = 10.0
SNR_SCALE = 1 / 20  # per dB
GAIN_SCALE = 10.0


@inline
def squash(x: float) -> float:
    """Into (−1, 1), and easy to undo: x = y / (1 − |y|)."""
    return x / (1.0 + abs(x))


@inline
def _write(observations: np.ndarray, row: int, at: int, values: Array, scale: float, squashed: bool) -> int:
    source, target = values[row].flat, observations[row, at:]
    for i in range(2 * values.shape[1]):
        value = scale * source[i]
        target[i] = squash(value) if squashed else min(max(value, -1.0), 1.0)
    return at + 2 * values.shape[1]


STEPS, START_LOG_EE, LOG_EE, PROGRESS = range(4)  # the columns of an episode's progress


@kernel
def observe_rows(
    rows: np.ndarray,
    positions: Array,
    moved: Array,
    gradients: Array,
    values: Array,
    fixed: np.ndarray,
    progress: Array,
    observations: np.ndarray,
    rewards: Array,
    scales: tuple[float, float, float, float],
    switches: tuple[bool, bool],
) -> None:
    """Count a step for solved `rows`, and write their observations and rewards. A step count of −1 starts an episode.

    `scales` are the region's side, the longest move, Pmax and the horizon. `switches` say whether to observe the
    gradient, and whether to reward the improvement.
    """
    region, max_move, p_max, horizon = scales
    observe_gradient, reward_improvement = switches
    for row in rows:
        ee = values[row, EE]
        log_ee = math.log(ee)
        progress[row, STEPS] += 1
        if progress[row, STEPS] == 0:
            progress[row, START_LOG_EE] = log_ee
            rewards[row] = 0.0
        else:
            rewards[row] = log_ee - progress[row, LOG_EE] if reward_improvement else ee
        progress[row, LOG_EE] = log_ee

        at = _write(observations, row, ZERO, positions, 2 / region, False)
        at = _write(observations, row, at, moved, 1 / max_move, False)
        if observe_gradient:
            at = _write(observations, row, at, gradients, GRADIENT_SCALE / ee, True)
        target = observations[row, at:]
        for i in range(fixed.shape[1]):
            target[i] = fixed[row, i]
        at += fixed.shape[1]
        observations[row, at] = min(values[row, POWER] / p_max, 1.0)
        observations[row, at + 1] = 1.0 - progress[row, STEPS] / horizon
        observations[row, at + 2] = squash(GAIN_SCALE * (log_ee - progress[row, START_LOG_EE]))
