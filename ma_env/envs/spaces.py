"""The spaces and the start options that the single and the vector environment share."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ma_env import checks
from ma_env.checks import Array
from ma_env.envs.settings import TaskSettings
from ma_env.model.geometry import as_layout, check_feasible


def spaces(settings: TaskSettings) -> tuple[Box, Box]:
    """One environment's observation and action spaces."""
    return Box(-1, 1, (settings.observation_size,), np.float32), Box(-1, 1, (settings.action_size,), np.float32)


def start_layouts(settings: TaskSettings, options: dict[str, Any], count: int) -> dict[str, Array]:
    """The feasible "tx" and "rx" among `reset`'s options, as (count, n, 2). One layout serves all rows."""
    system, layouts = settings.system, {}
    for end, antennas in (("tx", system.n_tx), ("rx", system.n_rx)):
        if options.get(end) is None:
            continue
        name = f"options[{end!r}]"
        given = checks.real_array(name, options[end])
        batched = given.ndim == 3 and len(given) == count
        check_feasible(name, system, as_layout(name, given, antennas, batched))
        layouts[end] = np.broadcast_to(given, (count, antennas, 2))
    return layouts
