"""Write observations. `envs/settings.py` holds their layout, and docs/environment.md their meaning."""

import math

import numpy as np

from ma_env.checks import Array
from ma_env.kernel.jit import ZERO, inline, kernel
from ma_env.kernel.records import POWER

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


# The columns of an episode's progress. The first two are logarithms of the objective, and NaN before any channel.
FIRST_LOG, LAST_LOG, STEPS, HORIZON, MAX_MOVE, PROGRESS = range(6)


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
    scales: tuple[float, float],
    choices: tuple[bool, int, int],
) -> None:
    """Count a step for solved `rows`, and write their observations and rewards. A step count of −1 starts an episode.

    `scales` are the region's side and Pmax. `choices` are whether to observe the gradient, the column of `values` that
    is the objective, and the column to reward, or −1 for the improvement. An objective of 0 is an outage.
    """
    region, p_max = scales
    observe_gradient, objective_column, reward_column = choices
    for row in rows:
        objective, own = values[row, objective_column], progress[row]
        log = math.log(objective) if objective > 0 else math.nan
        own[STEPS] += 1
        if own[STEPS] == 0 or math.isnan(own[FIRST_LOG]):
            own[FIRST_LOG] = log
        reward = log - own[LAST_LOG] if reward_column < 0 else values[row, reward_column]
        rewards[row], own[LAST_LOG] = reward if own[STEPS] else 0.0, log

        at = _write(observations, row, ZERO, positions, 2 / region, False)
        at = _write(observations, row, at, moved, 1 / own[MAX_MOVE], False)
        if observe_gradient:
            at = _write(observations, row, at, gradients, GRADIENT_SCALE / objective if objective > 0 else 0.0, True)
        target = observations[row, at:]
        for i in range(fixed.shape[1]):
            target[i] = fixed[row, i]
        at += fixed.shape[1]
        observations[row, at] = min(values[row, POWER] / p_max, 1.0)
        observations[row, at + 1] = 1.0 - own[STEPS] / own[HORIZON]
        observations[row, at + 2] = squash(GAIN_SCALE * (log - own[FIRST_LOG])) if objective > 0 else 0.0
