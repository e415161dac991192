"""The training environment: each row is one antenna, so a stock Stable-Baselines3 policy learns to steer them all."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from agents.bridges.sb3 import BatchedVecEnv
from agents.policy.env_config import EnvConfig
from agents.policy.features import FEATURES, HEADINGS, describe
from agents.policy.moves import action
from agents.policy.view import read_end
from agents.training.data import Domain
from ma_env.envs.settings import Settings
from ma_env.envs.vector import MovableAntennaVectorEnv
from ma_env.model.geometry import planar_array, random_layouts

REWARD_SCALE = 30.0
PLANAR_STARTS = 0.7  # the others are random, as further rollouts are


class _Teams:
    """Links of one domain on which one end moves. An antenna then shares its reward with its own array alone."""

    def __init__(self, domain: Domain, env_config: EnvConfig, end: str, rows: float) -> None:
        keywords = env_config.keywords(domain.system)
        keywords.update(movable=end, reward="improvement")
        self._settings, self._end = Settings.from_keywords(keywords), end
        self._antennas = self._settings.action_size // 2
        self._envs = MovableAntennaVectorEnv(max(round(rows / self._antennas), 1), channels=domain.channels, **keywords)
        self.rows = self._envs.num_envs * self._antennas

    def reset(self, rng: np.random.Generator, reseed: bool) -> np.ndarray:
        system, count = self._settings.system, self._envs.num_envs
        # The end that stands still is spread out, as it will be when both ends move.
        starts = {end: random_layouts(system, n, count, rng) for end, n in (("tx", system.n_tx), ("rx", system.n_rx))}
        starts[self._end][rng.random(count) < PLANAR_STARTS] = planar_array(self._antennas, system.min_spacing)
        observations, _ = self._envs.reset(seed=int(rng.integers(2**62)) if reseed else None, options=starts)
        return self._look(observations)

    def step(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        actions = action(self._view, self._headings, weights.reshape(self._headings.shape))
        observations, rewards, *_ = self._envs.step(actions)
        return self._look(observations), np.repeat(REWARD_SCALE * rewards, self._antennas)

    def _look(self, observations: np.ndarray) -> np.ndarray:
        self._view = read_end(self._settings, observations, is_tx=self._end == "tx")
        features, self._headings = describe(self._view)
        return features.reshape(self.rows, FEATURES)


class AntennaVecEnv(BatchedVecEnv):
    """About `rows` antennas. Each sees its features, weighs its headings, and earns its link's gain in log EE."""

    def __init__(self, domains: Sequence[Domain], env_config: EnvConfig, rows: int) -> None:
        per_share = rows / (2 * sum(domain.share for domain in domains))
        self._teams = [
            _Teams(each, env_config, end, per_share * each.share) for each in domains for end in ("tx", "rx")
        ]
        self._ends = np.cumsum([teams.rows for teams in self._teams])
        self._horizon, self._steps = env_config.horizon, 0
        spaces = Box(-np.inf, np.inf, (FEATURES,), np.float32), Box(-1, 1, (HEADINGS,), np.float32)
        super().__init__(int(self._ends[-1]), *spaces)
        self.seed()

    def seed(self, seed: int | None = None) -> list[None]:
        self._rng, self._reseed = np.random.default_rng(seed), True
        return [None] * self.num_envs

    def reset(self) -> np.ndarray:
        features = np.concatenate([teams.reset(self._rng, self._reseed) for teams in self._teams])
        self._steps, self._reseed = 0, False
        return features

    def step_wait(self) -> VecEnvStepReturn:
        parts = zip(self._teams, np.split(self._actions, self._ends[:-1]), strict=True)
        features, rewards = map(np.concatenate, zip(*(teams.step(weights) for teams, weights in parts), strict=True))
        self._steps += 1
        ended = self._steps == self._horizon
        # An episode ends for good, so no algorithm looks at its last observation.
        infos: list[dict[str, Any]] = [{}] * self.num_envs
        return self.reset() if ended else features, rewards.astype(np.float32), np.full(self.num_envs, ended), infos
