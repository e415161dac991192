"""The environment behind `gym.make_vec("MovableAntennaEE-v0")`."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ma_env import checks
from ma_env.checks import Array
from ma_env.envs.episodes import Episodes
from ma_env.envs.screen import METADATA, Screen
from ma_env.envs.settings import Settings
from ma_env.envs.spaces import spaces, start_layouts
from ma_env.envs.threads import MAX_THREADS
from ma_env.kernel import records
from ma_env.limits import MAX_ENVIRONMENTS
from ma_env.model.channel import Channel

Seed = int | Sequence[int | None] | None


class MovableAntennaVectorEnv(VectorEnv[np.ndarray, np.ndarray, np.ndarray]):
    """`num_envs` copies of `MovableAntennaEnv` in one batch, with the same keywords and the same episodes.

    A finished row restarts on its next step, which ignores its action and has reward 0. `reset(seed=s)` gives row i
    the seed s + i, and a list gives each row its own. `reset` takes these options, each with an entry for every row:

    - "channels": the channel of that one episode;
    - "tx", "rx": the start, or one layout for all rows;
    - "reset_mask": booleans that say which rows to reset.

    Args:
        threads: How many threads share the rows. Results do not depend on it.
    """

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        threads: int = 1,
        channels: Any = "paper",
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        self.num_envs = checks.whole_number("num_envs", num_envs, high=MAX_ENVIRONMENTS)
        threads = checks.whole_number("threads", threads, high=MAX_THREADS)
        self._settings = Settings.from_keywords(keywords)
        self._episodes = Episodes(self._settings, channels, self.num_envs, threads)
        self._screens = [] if render_mode is None else [Screen(render_mode, row) for row in range(self.num_envs)]
        self.render_mode = render_mode
        self.system = self._settings.system
        self.observation_slices = self._settings.observation_slices
        self.single_observation_space, self.single_action_space = spaces(self._settings)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

        self._observation_shape = self.num_envs, self._settings.observation_size
        self._generators: list[Any] = [None] * self.num_envs
        self._started = False

    @property
    def channels(self) -> list[Channel]:
        """The channel of each row's episode."""
        self._require_reset()
        return [self._episodes.channel(row) for row in range(self.num_envs)]

    def reset(self, *, seed: Seed = None, options: dict[str, Any] | None = None) -> tuple[np.ndarray, dict[str, Any]]:
        options = options or {}
        checks.known_keys("reset option", options, ("channels", "tx", "rx", "reset_mask"))
        mask = self._as_mask(options.get("reset_mask"))
        rows = np.flatnonzero(mask)
        seeds = self._as_seeds(seed)
        layouts = {end: given[rows] for end, given in start_layouts(self._settings, options, self.num_envs).items()}
        channels = self._as_channels(options.get("channels"), rows)

        if isinstance(seed, Integral):
            super().reset(seed=int(seed))
        for row in rows.tolist():
            if seeds[row] is not None or self._generators[row] is None:
                self._generators[row] = np.random.default_rng(seeds[row])
        observations = np.empty(self._observation_shape, np.float32)
        self._episodes.observe_again(np.flatnonzero(~mask), observations)
        self._restart(rows, observations, np.empty(self.num_envs), channels, **layouts)
        self._started = True
        return observations, self._info(mask)

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, Array, np.ndarray, np.ndarray, dict[str, Any]]:
        self._require_reset()
        episodes = self._episodes
        actions = episodes.as_actions(actions, (self.num_envs, self._settings.action_size))
        observations, rewards = np.empty(self._observation_shape, np.float32), np.empty(self.num_envs)
        finished, order = episodes.finished, episodes.solver.order
        running = order[~finished[order]]
        episodes.step(running, actions, observations, rewards)
        self._record(running, first=False)
        self._restart(np.flatnonzero(finished), observations, rewards)
        return observations, rewards, episodes.finished, np.zeros(self.num_envs, bool), self._info()

    def _restart(self, rows: np.ndarray, observations: np.ndarray, rewards: Array, *args: Any, **layouts: Any) -> None:
        generators = [self._generators[row] for row in rows.tolist()]
        self._episodes.reset(rows, generators, observations, rewards, *args, **layouts)
        self._record(rows, first=True)

    def _record(self, rows: np.ndarray, first: bool) -> None:
        if self._screens:
            for row in rows:
                self._screens[row].record(self._episodes, first)

    def _info(self, mask: np.ndarray | None = None) -> dict[str, Any]:
        info = self._episodes.outcome()
        return info | {f"_{key}": np.ones(self.num_envs, bool) if mask is None else mask.copy() for key in info}

    def _require_reset(self) -> None:
        if not self._started:
            raise ResetNeeded("call reset() for all environments first")

    def _as_mask(self, given: Any) -> np.ndarray:
        mask = np.ones(self.num_envs, bool) if given is None else np.asarray(given)
        if mask.dtype != bool or mask.shape != (self.num_envs,):
            raise ValueError(f"reset_mask must be {self.num_envs} booleans, not {mask.dtype} of shape {mask.shape}")
        if not mask.all():
            self._require_reset()
        return mask

    def _as_seeds(self, seed: Any) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if not isinstance(seed, list | tuple | range | np.ndarray):
            first = checks.whole_number("seed", seed, low=0)
            return range(first, first + self.num_envs)
        if len(seed) != self.num_envs:
            raise ValueError(f"there are {len(seed)} seeds for {self.num_envs} environments")
        return [None if each is None else checks.whole_number("seed", each, low=0) for each in seed]

    def _as_channels(self, given: Any, rows: np.ndarray) -> list[Channel] | None:
        if given is None:
            return None
        if not isinstance(given, list | tuple) or len(given) != self.num_envs:
            raise ValueError(
                f"options['channels'] must be a list of {self.num_envs} channels, one for each environment"
            )
        channels = [given[row] for row in rows.tolist()]
        for channel in channels:
            records.check_channel(self.system, channel)
        return channels

    def render(self) -> Any:
        """A frame for each row in "rgb_array" mode."""
        return tuple(screen.draw(self._episodes) for screen in self._screens) or None

    def close_extras(self, **_: Any) -> None:
        for screen in getattr(self, "_screens", ()):  # Gymnasium also closes an environment whose __init__ raised
            screen.close()
