"""The environment behind `gym.make("MovableAntennaEE-v0")`."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from ma_env import checks
from ma_env.envs.episodes import Episodes
from ma_env.envs.screen import METADATA, Screen
from ma_env.envs.settings import Settings
from ma_env.envs.spaces import spaces, start_layouts
from ma_env.kernel import records
from ma_env.model.channel import Channel


class MovableAntennaEnv(gym.Env[np.ndarray, np.ndarray]):
    """Move a MIMO link's antennas inside two squares, to raise its energy efficiency (EE).

    **Episode.** `reset` draws one channel's statistics. The episode is `terminated` after `horizon` steps.
    `options={"channel": c, "tx": ..., "rx": ...}` sets the channel or a feasible start for that one episode.

    **Action.** (dx, dy) of each movable antenna, transmitter first, clipped to [−1, 1] and multiplied by `max_move`.
    A blocked antenna slides or stops, so the constraints always hold. The transmit covariance is the best one for
    the new positions.

    **Observation.** Flat float32 in [−1, 1]. `observation_slices` names its blocks: positions, last_move, gradient,
    paths, link, episode and, if asked for, probes. docs/environment.md gives every entry.

    **Info.** `ee` (bit/s/Hz/W), `rate` (bit/s/Hz), `transmit_power` (W), `tx` (N, 2) and `rx` (M, 2) in wavelengths.

    Args:
        channels: A scenario such as "paper:paths=8", a file, a list of channels, or an object with `sample(rng)`.
        render_mode: None, "rgb_array" or "human".
        **keywords: `system`, any field of `System`, and these:
            horizon=20: Steps in an episode.
            max_move=0.25: The longest move along each axis, in wavelengths.
            movable="both": Or "tx" or "rx", to keep the other end where it starts.
            start="planar": Or "random", for the movable antennas.
            reward="ee": The EE after the move. Or "improvement", the change in log EE, which learns much faster.
            observe_gradient=True: False is the hard track.
            observed_paths=8: Directions listed for each end. The reward always uses every path.
            probe_grid=0: k > 1 adds what each antenna would gain at each point of a k × k grid over its region.
            report_covariance=False: True adds `covariance` to the info: the step's Q, (N, N) complex, in W.
    """

    metadata = METADATA

    def __init__(self, channels: Any = "paper", render_mode: str | None = None, **keywords: Any) -> None:
        self._settings = Settings.from_keywords(keywords)
        self._screen = None if render_mode is None else Screen(render_mode)
        self._episodes = Episodes(self._settings, channels, 1)
        self.render_mode = render_mode
        self.system = self._settings.system
        self.observation_slices = self._settings.observation_slices
        self.observation_space, self.action_space = spaces(self._settings)

        self._rows = np.arange(1)
        self._observation_shape = 1, self._settings.observation_size
        self._action_shape = (self._settings.action_size,)
        self._reward = np.zeros(1)
        self._steps_left: int | None = None

    @property
    def channel(self) -> Channel:
        """This episode's channel."""
        if self._steps_left is None:
            raise ResetNeeded("there is no channel before reset()")
        return self._episodes.channel(0)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        options = options or {}
        checks.known_keys("reset option", options, ("channel", "tx", "rx"))
        layouts = start_layouts(self._settings, options, 1)
        channel = options.get("channel")
        if channel is not None:
            records.check_channel(self.system, channel)
        super().reset(seed=seed)

        observations = np.empty(self._observation_shape, np.float32)
        channels = None if channel is None else [channel]
        self._episodes.reset(self._rows, [self.np_random], observations, self._reward, channels, **layouts)
        self._steps_left = self._settings.horizon
        if self._screen:
            self._screen.record(self._episodes, first=True)
        return observations[0], self._info()

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        if not self._steps_left:
            raise ResetNeeded("call reset() first: no episode is running")
        episodes = self._episodes
        actions = episodes.as_actions(action, self._action_shape)
        observations = np.empty(self._observation_shape, np.float32)
        episodes.step(self._rows, actions, observations, self._reward)
        self._steps_left -= 1
        if self._screen:
            self._screen.record(episodes, first=False)
        return observations[0], self._reward.item(), self._steps_left == 0, False, self._info()

    def _info(self) -> dict[str, Any]:
        ee, rate, power = self._episodes.solver.values.tolist()[0]
        positions, n_tx = self._episodes.positions.copy(), self.system.n_tx
        info = {"ee": ee, "rate": rate, "transmit_power": power, "tx": positions[0, :n_tx], "rx": positions[0, n_tx:]}
        if self._settings.report_covariance:
            info["covariance"] = self._episodes.solver.covariances()[0]
        return info

    def render(self) -> Any:
        """An RGB frame (height, width, 3) in "rgb_array" mode. "human" mode draws by itself at every step."""
        if self._screen is None:
            gym.logger.warn('render() needs a render_mode, as in gym.make(..., render_mode="rgb_array")')
            return None
        return self._screen.draw(self._episodes)

    def close(self) -> None:
        if self._screen:
            self._screen.close()
