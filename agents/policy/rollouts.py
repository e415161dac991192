"""Turn anything that acts in the environment into a method: play episodes, and answer with the best layout met."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from baselines.placement.solution import Solution
from ma_env import checks
from ma_env.channels.split import channel_list
from ma_env.checks import Array
from ma_env.envs.settings import MOVABLE, Settings
from ma_env.envs.vector import MovableAntennaVectorEnv
from ma_env.model.channel import Channel
from ma_env.model.geometry import planar_layouts, random_layouts
from ma_env.model.system import System, check_system

MAX_ROLLOUTS = 4096
BATCH_ANTENNAS = 2048  # more at once would fall out of the CPU's caches


class PolicyMethod(ABC):
    """A method (system, channel, seed) -> Solution that acts only through the environment."""

    @abstractmethod
    def env_kwargs(self, system: System) -> dict[str, Any]:
        """The keywords of `gym.make` under which it plays on `system`."""

    @abstractmethod
    def _actions(self, settings: Settings, observations: np.ndarray) -> np.ndarray:
        """(B, action size) for (B, observation size)."""

    def __call__(
        self, system: System, channel: Channel, seed: int = 0, rollouts: int = 1, movable: str | None = None
    ) -> Solution:
        """The best layout of `rollouts` episodes: one from the planar arrays, and the others from random layouts.

        Args:
            seed: Draws the random layouts.
            movable: "tx" or "rx" keeps the other end at its planar array.
        """
        return self.solve_many(system, [_one_channel(channel)], seed, rollouts, movable)[0]

    def solve_many(
        self, system: System, channels: Iterable[Channel], seed: int = 0, rollouts: int = 1, movable: str | None = None
    ) -> list[Solution]:
        """The same as a call for each channel, but in batches, which is many times faster."""
        check_options(rollouts, movable)
        keywords = self._keywords(system, movable)
        channels = channel_list(channels)
        starts = _starts(Settings.from_keywords(keywords), rollouts, seed)
        size = max(BATCH_ANTENNAS // (rollouts * (system.n_tx + system.n_rx)), 1)
        batches = (channels[first : first + size] for first in range(0, len(channels), size))
        return [solution for batch in batches for solution in self._solve(keywords, batch, starts)]

    def episode(self, system: System, channel: Channel, seed: int = 0) -> tuple[Array, Array, Array]:
        """The first rollout, start included: tx (steps + 1, N, 2) and rx (steps + 1, M, 2) in wavelengths, and EE."""
        keywords = self._keywords(system, None)
        starts = _starts(Settings.from_keywords(keywords), 1, seed)
        infos = list(self._play(keywords, [_one_channel(channel)], starts))
        tx, rx, ee = (np.concatenate([info[key] for info in infos]) for key in ("tx", "rx", "ee"))
        return tx, rx, ee

    def _keywords(self, system: System, movable: str | None) -> dict[str, Any]:
        check_system(system)
        keywords = self.env_kwargs(system) | {"report_covariance": True}
        return keywords if movable is None else keywords | {"movable": movable}

    def _play(self, keywords: dict[str, Any], channels: list[Channel], starts: dict[str, Array]) -> Iterator[Any]:
        """The `info` of the reset and of each step, with a row for each channel and start."""
        settings, rollouts = Settings.from_keywords(keywords), len(starts["tx"])
        rows = [channel for channel in channels for _ in range(rollouts)]
        envs = MovableAntennaVectorEnv(len(rows), channels=channels[:1], **keywords)
        layouts = {end: np.tile(start, (len(channels), 1, 1)) for end, start in starts.items()}
        observations, info = envs.reset(seed=[0] * len(rows), options={"channels": rows, **layouts})
        yield info
        for _ in range(settings.horizon):
            observations, *_, info = envs.step(self._actions(settings, observations))
            yield info

    def _solve(self, keywords: dict[str, Any], channels: list[Channel], starts: dict[str, Array]) -> list[Solution]:
        began = time.perf_counter()
        count, rollouts = len(channels), len(starts["tx"])
        best: dict[str, np.ndarray] = {}
        history = []
        for info in self._play(keywords, channels, starts):
            rows = np.arange(count) * rollouts + info["ee"].reshape(count, rollouts).argmax(axis=1)
            found = {key: info[key][rows] for key in ("tx", "rx", "covariance", "ee")}
            best = best or found
            better = found["ee"] > best["ee"]
            for key, values in found.items():
                best[key][better] = values[better]
            history.append(best["ee"].copy())
        histories, seconds = np.array(history).T, (time.perf_counter() - began) / count
        return [
            Solution(tx, rx, covariance, float(ee), steps, rollouts * len(steps), seconds)
            for tx, rx, covariance, ee, steps in zip(*best.values(), histories, strict=True)
        ]


def check_options(rollouts: int = 1, movable: str | None = None) -> None:
    """Refuse what a policy's call would refuse."""
    checks.whole_number("rollouts", rollouts, high=MAX_ROLLOUTS)
    if movable is not None:
        checks.one_of("movable", movable, MOVABLE)


def settings_of(env: Any) -> Settings | None:
    """The settings of our environment under any wrappers, Gymnasium's or Stable-Baselines3's. None for another."""
    env = getattr(env, "unwrapped", None)
    if hasattr(env, "has_attr") and not getattr(env, "closed", False) and env.has_attr("_settings"):
        settings = env.get_attr("_settings", 0)[0]
    else:
        settings = getattr(env, "_settings", None)
    return settings if isinstance(settings, Settings) else None


def _one_channel(channel: Any) -> Channel:
    if not isinstance(channel, Channel):
        raise TypeError(f"channel must be a ma_env.Channel, not {type(channel).__name__}")
    return channel


def _starts(settings: Settings, rollouts: int, seed: int) -> dict[str, Array]:
    """Each end's (rollouts, n, 2) start. More rollouts begin with the starts of fewer, so they never do worse."""
    generators = np.random.default_rng(checks.whole_number("seed", seed, low=0)).spawn(2)
    starts = {}
    for end, planar, rng in zip(("tx", "rx"), planar_layouts(settings.system), generators, strict=True):
        starts[end] = np.tile(planar, (rollouts, 1, 1))
        if rollouts > 1 and settings.movable in ("both", end):
            starts[end][1:] = random_layouts(settings.system, len(planar), rollouts - 1, rng)
    return starts
