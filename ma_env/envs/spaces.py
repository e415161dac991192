"""The Gymnasium side of what the single and the vector environment share: spaces, start options and rendering."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box

from ma_env import checks
from ma_env.checks import Array
from ma_env.envs.episodes import Episodes
from ma_env.envs.settings import RENDER_MODES, Settings
from ma_env.model.geometry import as_layout, check_feasible

METADATA: dict[str, Any] = {"render_modes": RENDER_MODES, "render_fps": 4}


def spaces(settings: Settings) -> tuple[Box, Box]:
    """One environment's observation and action spaces."""
    return Box(-1, 1, (settings.observation_size,), np.float32), Box(-1, 1, (settings.action_size,), np.float32)


def start_layouts(settings: Settings, options: dict[str, Any], count: int) -> dict[str, Array]:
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


class Screen:
    """Remembers one row's episode, and draws it. matplotlib loads with the first frame."""

    def __init__(self, render_mode: str, row: int = 0) -> None:
        self._mode, self._row = checks.one_of("render_mode", render_mode, RENDER_MODES), row
        self._trail: list[Array] = []
        self._ee: list[float] = []
        self._viewer: Any = None

    def record(self, episodes: Episodes, first: bool) -> None:
        if first:
            self._trail, self._ee = [], []
        self._trail.append(episodes.positions[self._row].copy())
        self._ee.append(episodes.solver.values[self._row, 0])
        if self._mode == "human":
            self.draw(episodes)

    def draw(self, episodes: Episodes) -> np.ndarray | None:
        if not self._trail:
            raise ResetNeeded("call reset() before render()")
        if self._viewer is None:
            from ma_env.rendering.viewer import Viewer

            self._viewer = Viewer(self._mode)
        settings = episodes.settings
        tx, rx = np.split(np.array(self._trail), [settings.system.n_tx], axis=1)
        channel = episodes.channel(self._row)
        return self._viewer.draw(settings.system, channel, tx, rx, np.array(self._ee), settings.horizon)

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_viewer": None}  # a copy opens its own figure
