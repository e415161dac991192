"""Look into the environment that a policy was trained in: its settings, and the wrappers around it."""

import contextlib
import itertools
import re
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
from gymnasium.vector import SyncVectorEnv, VectorRewardWrapper, VectorWrapper

from baselines.policies.rollouts import TASKS, settings_of
from ma_env.envs.settings import TaskSettings

# Classes of the libraries, by name, since Stable-Baselines3 loads torch and other processes tell only names.
_BATCHES = {"Adapter", "DummyVecEnv", "SyncVectorEnv"}
_IN_OTHER_PROCESSES = {"AsyncVectorEnv", "SubprocVecEnv"}
_PASSIVE = {
    *("Autoreset", "OrderEnforcing", "PassiveEnvChecker", "VecCheckNan"),
    *("Monitor", "RecordEpisodeStatistics", "VecMonitor"),
    *("HumanRendering", "RecordVideo", "RenderCollection", "VecVideoRecorder"),
}
_REWARDS = {"ClipReward", "NormalizeReward", "TransformReward"}
_OURS = {kind for task in TASKS.values() for kind in (task.single, task.vector)}


@dataclass
class TrainingEnv:
    """An environment taken apart. Of a batch of single environments, the first speaks for all.

    Attributes:
        single: The Gymnasium environment and its wrappers, innermost first.
        batch: The vector environment or `VecEnv` around that, and its wrappers.
        settings: Those of our environment at the core, if it can be seen.
        step_limit: The steps after which an episode is truncated.
        remote: The names of the wrappers that matter, but live in other processes.
        hidden_by: What keeps the core or its wrappers from being seen.
    """

    single: list[Any] = field(default_factory=list)
    batch: list[Any] = field(default_factory=list)
    settings: TaskSettings | None = None
    step_limit: int | None = None
    remote: list[str] = field(default_factory=list)
    hidden_by: Any = None

    @classmethod
    def of(cls, env: Any) -> "TrainingEnv":
        parts: list[Any] = []
        while env is not None:
            parts.insert(0, env)
            env = _inside(env)
        found = cls([p for p in parts if isinstance(p, gym.Env)], [p for p in parts if not isinstance(p, gym.Env)])
        if not parts:
            return found
        core = parts[0]
        if library_name(core) in _IN_OTHER_PROCESSES and not core.closed:
            found._ask_workers(core)
        else:
            found.settings = settings_of(core, TaskSettings)
            found.hidden_by = None if type(core) in _OURS else core
            inner = itertools.takewhile(lambda part: not _active([part]), parts)
            limits = [part._max_episode_steps for part in inner if library_name(part) == "TimeLimit"]
            found.step_limit = min(limits, default=getattr(core, "max_episode_steps", None))
        return found

    def _ask_workers(self, envs: Any) -> None:
        """Only text and numbers are asked for, because a worker dies of an answer that does not pickle."""
        call = envs.env_method if hasattr(envs, "env_method") else envs.call
        names = re.findall(r"<(\w+)", call("__str__")[0])
        cores = [place for place, name in enumerate(names) if name in {kind.__name__ for kind in _OURS}]
        if not cores:
            self.hidden_by = envs
            return
        self.settings = envs.get_attr("_settings")[0]
        self.remote = [name for name in names[: cores[0]] if name not in {*_PASSIVE, *_REWARDS, "TimeLimit"}]
        if "TimeLimit" in names:
            self.step_limit = envs.get_attr("_max_episode_steps")[0]

    @property
    def wrappers(self) -> list[Any]:
        """Those that stand between the policy and the environment, innermost first."""
        wrappers = _active(self.single) + _active(self.batch)
        while wrappers and _changes_only_rewards(wrappers[-1]):  # one further out might show them to the policy
            wrappers.pop()
        return wrappers

    @property
    def wrapper_names(self) -> list[str]:
        return self.remote + [type(wrapper).__name__ for wrapper in self.wrappers]

    def lacks(self, names: list[str]) -> str | None:
        """The first of these wrappers that it does not have."""
        present = {*self.remote, *(type(part).__name__ for part in self.single + self.batch)}
        return next((name for name in names if name not in present), None)

    def replace_wrappers(self, core: gym.Env, functions: Iterable[Callable[[Any], Any]]) -> None:
        """Take the wrappers that `functions` put around `core`.

        The single environment keeps its own if they make none for it, and so does the batch.
        """
        env: Any = core
        for function in functions:
            env = _wrap(env, function)
        given, needed = TrainingEnv.of(env), self.wrapper_names
        if given.hidden_by is not None:
            raise TypeError(f"wrappers must return wrapped environments, not a {type(given.hidden_by).__name__}")
        if _active(given.single):
            self.single = given.single
        if _active(given.batch):
            self.batch = given.batch
        self.step_limit, self.remote, self.hidden_by = given.step_limit or self.step_limit, [], None
        if missing := self.lacks(needed):
            raise ValueError(f"the policy was trained with the wrapper {missing}, which is not among `wrappers`")


def library_name(part: Any) -> str | None:
    """The name of its class, unless that is the user's own, which may do anything under any name."""
    package = type(part).__module__.partition(".")[0]
    return type(part).__name__ if package in ("agents", "gymnasium", "stable_baselines3") else None


def _is_wrapper(part: Any) -> bool:
    return isinstance(part, gym.Wrapper | VectorWrapper) or "venv" in getattr(part, "__dict__", ())


def _inside(part: Any) -> Any:
    if _is_wrapper(part):
        return part.env if isinstance(part, gym.Wrapper | VectorWrapper) else part.venv
    if library_name(part) in _BATCHES:
        return part.envs[0] if isinstance(part.envs, list) else part.envs
    return None


def _active(parts: list[Any]) -> list[Any]:
    """A `TimeLimit` is one of them only outside another, which may take several steps at once."""
    wrappers = (part for part in parts if _is_wrapper(part) and library_name(part) not in _PASSIVE)
    return list(itertools.dropwhile(lambda part: library_name(part) == "TimeLimit", wrappers))


def _changes_only_rewards(wrapper: Any) -> bool:
    if library_name(wrapper) == "VecNormalize":
        return not wrapper.norm_obs
    return library_name(wrapper) in _REWARDS or type(wrapper).step in (gym.RewardWrapper.step, VectorRewardWrapper.step)


def _wrap(env: Any, function: Any) -> Any:
    """`function(env)`. One that cannot take a single environment gets a batch of it, of either library."""
    if not callable(function):
        raise TypeError(
            f"wrappers must be functions from an environment to a wrapped one, not a {type(function).__name__}: "
            "a wrapped environment is passed as `env`"
        )
    try:
        wrapped = function(env)
    except (AssertionError, AttributeError, TypeError):
        sb3 = sys.modules.get("stable_baselines3.common.vec_env")
        for batch in [*([sb3.DummyVecEnv] if sb3 else []), SyncVectorEnv] * isinstance(env, gym.Env):
            with contextlib.suppress(AssertionError, AttributeError, TypeError):
                return function(batch([lambda: env]))
        raise
    if wrapped is None:
        raise TypeError(f"wrappers must return wrapped environments, but {function!r} returned None")
    return wrapped
