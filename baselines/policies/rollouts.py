"""Turn anything that acts in an environment into a method: play episodes, and answer with the layouts met."""

import functools
import itertools
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from baselines.placement.solution import Solution
from ma_env import checks
from ma_env.channels.split import channel_list
from ma_env.checks import Array
from ma_env.envs.settings import MOVABLE, Settings, TaskSettings
from ma_env.envs.single import MovableAntennaEnv
from ma_env.envs.tracking import TrackingEnv, TrackingVectorEnv
from ma_env.envs.vector import MovableAntennaVectorEnv
from ma_env.model.channel import Channel
from ma_env.model.geometry import planar_layouts, random_layouts
from ma_env.model.route import Motors, Route
from ma_env.model.system import System, check_system

MAX_ROLLOUTS = 4096
BATCH_ANTENNAS = 2048  # more at once would fall out of the CPU's caches

Actor = Callable[[Any], Any]  # from a batch of observations to its actions


class Task(NamedTuple):
    """A task's environments, and what one of its episodes is played on."""

    env_id: str
    single: Any
    vector: Any
    subject: str


TASKS = {
    "static": Task("MovableAntennaEE-v0", MovableAntennaEnv, MovableAntennaVectorEnv, "channel"),
    "tracking": Task("MovableAntennaTracking-v0", TrackingEnv, TrackingVectorEnv, "route"),
}


class PolicyMethod(ABC):
    """A policy that acts only through an environment. A subclass gives `env_kwargs`, and `_actions` or `_actor`.

    Attributes:
        task: "static" for a method (system, channel, seed) -> Solution, or "tracking" for `baselines.track`.
    """

    task = "static"
    _batch_antennas = BATCH_ANTENNAS

    @abstractmethod
    def env_kwargs(self, system: System) -> dict[str, Any]:
        """The keywords of `gym.make` under which it plays on `system`."""

    def _actions(self, settings: Any, observations: np.ndarray) -> np.ndarray:
        """(B, action size) for (B, observation size)."""
        raise NotImplementedError

    def _actor(self, settings: Any, options: dict[str, Any], seed: int) -> Actor:
        """What acts in one batch of episodes, which starts from the reset `options`. It may keep a memory."""
        return functools.partial(self._actions, settings)

    def __call__(
        self, system: System, channel: Channel, seed: int = 0, rollouts: int = 1, movable: str | None = None
    ) -> Solution:
        """The best layout of `rollouts` episodes: one from the planar arrays, and the others from random layouts.

        The best is that by the system's objective. `final_tx` and `final_rx` are the best of the last layouts.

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
        batches = self._batches(channels, rollouts * (system.n_tx + system.n_rx))
        return [solution for batch in batches for solution in self._solve(keywords, batch, starts, seed)]

    def episode(self, system: System, channel: Channel, seed: int = 0) -> tuple[Array, Array, Array]:
        """The first rollout, start included: tx (steps + 1, N, 2) and rx (steps + 1, M, 2) in wavelengths, and EE."""
        keywords = self._keywords(system, None)
        starts = _starts(Settings.from_keywords(keywords), 1, seed)
        infos = list(self._play(keywords, _options([_one_channel(channel)], starts), seed))
        tx, rx, ee = (np.concatenate([info[key] for info in infos]) for key in ("tx", "rx", "ee"))
        return tx, rx, ee

    def _play_routes(
        self, system: System, routes: Sequence[Route], motors: Motors, max_move: float, movable: str, seed: int = 0
    ) -> list[tuple[Array, Array]]:
        """Each route's trajectories from the planar arrays: tx (T + 1, N, 2) and rx (T + 1, M, 2), in wavelengths."""
        if self.task != "tracking":
            raise TypeError("this policy is for the static task, so it cannot play in the tracking environment")
        keywords = self.env_kwargs(system) | {"motors": motors} | self._move_limits(max_move, movable)
        trajectories = {}
        # A batch runs until its longest route ends, so its lengths stay within a factor of two.
        by_length = sorted(range(len(routes)), key=lambda index: routes[index].steps)
        for _, alike in itertools.groupby(by_length, lambda index: routes[index].steps.bit_length()):
            for batch in self._batches(list(alike), system.n_tx + system.n_rx):
                infos = self._play(keywords, {"routes": [routes[index] for index in batch]}, seed)
                tx, rx = map(np.array, zip(*((info["tx"], info["rx"]) for info in infos), strict=True))
                for row, index in enumerate(batch):
                    slots = routes[index].steps + 1
                    trajectories[index] = tx[:slots, row].copy(), rx[:slots, row].copy()
        return [trajectories[index] for index in range(len(routes))]

    def _move_limits(self, max_move: float, movable: str) -> dict[str, Any]:
        """The keywords under which it keeps to the limits that `baselines.track` sets for all controllers."""
        return {"max_move": max_move, "movable": movable}

    def _keywords(self, system: System, movable: str | None) -> dict[str, Any]:
        if self.task != "static":
            raise TypeError(
                "this policy is for the tracking task, so it needs routes, not channels: "
                "use baselines.track, or compare with routes"
            )
        check_system(system)
        keywords = self.env_kwargs(system) | {"report_covariance": True}
        return keywords if movable is None else keywords | {"movable": movable}

    def _batches(self, items: list[Any], antennas_each: int) -> Iterator[list[Any]]:
        size = max(self._batch_antennas // antennas_each, 1)
        return (items[first : first + size] for first in range(0, len(items), size))

    def _play(self, keywords: dict[str, Any], options: dict[str, Any], seed: int) -> Iterator[dict[str, Any]]:
        """The `info` of a reset with these `options`, and of each step until every row's episode has ended."""
        vector = TASKS[self.task].vector
        source = vector.settings_class.source
        running = np.ones(len(options[source]), bool)
        envs = vector(len(running), **{source: options[source][:1]}, **keywords)
        act = self._actor(envs._settings, options, seed)
        observations, info = envs.reset(seed=[0] * len(running), options=options)
        yield info
        while running.any():
            observations, _, terminated, _, info = envs.step(act(observations))
            running &= ~terminated
            yield info

    def _solve(
        self, keywords: dict[str, Any], channels: list[Channel], starts: dict[str, Array], seed: int
    ) -> list[Solution]:
        began = time.perf_counter()
        count, rollouts, objective = len(channels), len(starts["tx"]), keywords["system"].objective
        best: dict[str, np.ndarray] = {}
        history = []
        for info in self._play(keywords, _options(channels, starts), seed):
            rows = np.arange(count) * rollouts + info[objective].reshape(count, rollouts).argmax(axis=1)
            latest = {key: info[key][rows] for key in ("tx", "rx", "covariance", "ee", objective)}
            best = best or latest
            better = latest[objective] > best[objective]
            for key, values in latest.items():
                best[key][better] = values[better]
            history.append(best[objective].copy())
        histories, seconds = np.array(history).T, (time.perf_counter() - began) / count
        columns = best["tx"], best["rx"], best["covariance"], best["ee"], histories, latest["tx"], latest["rx"]
        return [
            Solution(tx, rx, covariance, float(ee), steps, rollouts * len(steps), seconds, final_tx, final_rx)
            for tx, rx, covariance, ee, steps, final_tx, final_rx in zip(*columns, strict=True)
        ]


def check_options(rollouts: int = 1, movable: str | None = None) -> None:
    """Refuse what a policy's call would refuse."""
    checks.whole_number("rollouts", rollouts, high=MAX_ROLLOUTS)
    if movable is not None:
        checks.one_of("movable", movable, MOVABLE)


def settings_of(env: Any, kind: type[TaskSettings] = Settings) -> Any:
    """The settings of our environment under any wrappers, if they are of this `kind`. Otherwise None."""
    env = getattr(env, "unwrapped", None)
    if hasattr(env, "has_attr") and not getattr(env, "closed", False) and env.has_attr("_settings"):
        settings = env.get_attr("_settings", 0)[0]
    else:
        settings = getattr(env, "_settings", None)
    return settings if isinstance(settings, kind) else None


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


def _options(channels: list[Channel], starts: dict[str, Array]) -> dict[str, Any]:
    """The reset options of a batch with a row for each channel and start."""
    layouts = {end: np.tile(start, (len(channels), 1, 1)) for end, start in starts.items()}
    return {"channels": [channel for channel in channels for _ in starts["tx"]], **layouts}
