"""The vector environment as Stable-Baselines3 wants it."""

import dataclasses
import time
from collections.abc import Iterable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from agents.bridges.batches import repeated, rows_of
from baselines.policies.rollouts import TASKS
from ma_env import checks


class BatchedVecEnv(VecEnv):
    """A `VecEnv` whose rows are one object, so an attribute or a method is the same for all of them."""

    render_mode: str | None = None

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def close(self) -> None:
        pass

    @property
    def _owner(self) -> Any:
        return self

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self._owner, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._require_all(indices)
        setattr(self._owner, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        self._require_all(indices)
        return [getattr(self._owner, method_name)(*args, **kwargs)] * self.num_envs

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _require_all(self, indices: VecEnvIndices) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise ValueError("the rows are one batched environment, so this applies to all of them: leave out indices")


class Adapter(BatchedVecEnv):
    """`agents.make_sb3_env` describes it."""

    def __init__(self, num_envs: int, task: str, keywords: dict[str, Any]) -> None:
        self._task = TASKS[checks.one_of("task", task, TASKS)]
        self.envs = envs = self._task.vector(num_envs, **{"autoreset_mode": AutoresetMode.SAME_STEP} | keywords)
        if envs.autoreset_mode is not AutoresetMode.SAME_STEP:
            raise ValueError("a VecEnv restarts a finished episode in the same step: leave out autoreset_mode")
        envs.spec = dataclasses.replace(gym.spec(self._task.env_id), kwargs=keywords)
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)
        self.metadata = dict(self._task.single.metadata)
        self._returns, self._lengths = np.zeros(envs.num_envs), np.zeros(envs.num_envs, int)
        self._began = time.time()

    @property
    def _owner(self) -> Any:
        return self.envs

    def seed(self, seed: int | None = None) -> list[Any]:
        """Seed the next reset. The rows' seeds are hashed: at seed + i, seeds 0 and 1 would share their channels."""
        if seed is None:
            seed = int(np.random.randint(2**32, dtype=np.uint32))  # noqa: NPY002 (`set_random_seed` seeds this one)
        sequence = np.random.SeedSequence(checks.whole_number("seed", seed, low=0))
        self._seeds = sequence.generate_state(self.num_envs, np.uint64).tolist()
        return list(self._seeds)

    def set_options(self, options: list[dict] | dict | None = None) -> None:
        if not isinstance(options, dict | None) and len(options) != self.num_envs:
            raise ValueError(f"there are {len(options)} sets of options for {self.num_envs} environments")
        super().set_options(options)

    def reset(self) -> np.ndarray:
        seeds, options = self._seeds, self._options
        self._reset_options()  # even if they are refused, or no reset would work again
        observations = self._restart(range(self.num_envs), seeds, options)
        self._reset_seeds()
        return observations

    def _restart(self, rows: Iterable[int], seeds: list[Any], options: list[Any]) -> np.ndarray:
        """Reset `rows`, each with its own seed and options. The batch takes one set of keys at a time."""
        groups: dict[frozenset[str], list[int]] = {}
        for row in rows:
            keys = frozenset(key for key, value in (options[row] or {}).items() if value is not None)
            groups.setdefault(keys, []).append(row)
        if len(groups) > 1 and not self.envs._started:
            self.envs.reset()  # a part can be reset only after the whole
        for keys, group in groups.items():
            mask = np.isin(np.arange(self.num_envs), group)
            given = [options[row if chosen else group[0]] for row, chosen in enumerate(mask)]
            batched = {key + "s" * (key == self._task.subject): [each[key] for each in given] for key in keys}
            observations, info = self.envs.reset(seed=seeds, options=batched | {"reset_mask": mask})
            infos = _split(info)
            for row in group:
                self.reset_infos[row] = infos[row]
            self._returns[mask] = self._lengths[mask] = 0
        return observations

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.envs.step(self._actions)
        ended, cut_short = terminated | truncated, (truncated & ~terminated).tolist()
        infos = _split(info)
        self._returns += rewards
        self._lengths += 1
        if ended.any():
            last_infos, elapsed = _split(info["final_info"]), round(time.time() - self._began, 6)
            for row in np.flatnonzero(ended).tolist():
                episode = {"r": float(self._returns[row]), "l": int(self._lengths[row]), "t": elapsed}
                self.reset_infos[row] = infos[row]
                infos[row] = last_infos[row] | {"terminal_observation": info["final_obs"][row], "episode": episode}
            self._returns[ended] = self._lengths[ended] = 0
        for each, flag in zip(infos, cut_short, strict=True):
            each["TimeLimit.truncated"] = flag
        return observations, rewards.astype(np.float32), ended, infos

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """What each row would have as a single environment."""
        if attr_name in ("channel", "route"):
            values = getattr(self.envs, f"{attr_name}s")
        elif attr_name in ("observation_space", "action_space", "metadata"):
            values = [getattr(self, attr_name)] * self.num_envs
        else:
            values = super().get_attr(attr_name)
        return [values[row] for row in self._get_indices(indices)]

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        """Call what each row would have as a single environment."""
        rows = [range(self.num_envs)[row] for row in self._get_indices(indices)]
        if method_name == "get_wrapper_attr":
            return self.get_attr(args[0] if args else kwargs["name"], rows)
        if method_name == "has_wrapper_attr":
            return [self.has_attr(*args, *kwargs.values())] * len(rows)
        if method_name == "render":
            frames = self.get_images()
            return [frames[row] for row in rows]
        if method_name == "reset" and rows:
            checks.known_keys("keyword", kwargs, ("seed", "options"))
            observations = self._restart(rows, *([kwargs.get(key)] * self.num_envs for key in ("seed", "options")))
            return [(observations[row], self.reset_infos[row]) for row in rows]
        if method_name == "step":
            raise ValueError("the rows are one batched environment, so they step together: call step on the VecEnv")
        return super().env_method(method_name, *args, indices=rows, **kwargs)

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        """It does a `Monitor`'s work. `evaluate_policy` then reports true returns, also under `VecNormalize`."""
        limited = wrapper_class is gym.wrappers.TimeLimit and self.envs.max_episode_steps is not None
        return [issubclass(Monitor, wrapper_class) or limited for _ in self._get_indices(indices)]

    def get_images(self) -> list[np.ndarray | None]:
        return list(self.envs.render() or [None] * self.num_envs)

    def close(self) -> None:
        self.envs.close()


class RepeatedVecEnv(BatchedVecEnv):
    """One environment's episode in every row, for `VecEnvWrapper`s that were made for `num_envs` rows."""

    def __init__(self, env: gym.Env, num_envs: int) -> None:
        self.envs = [env] * num_envs
        super().__init__(num_envs, env.observation_space, env.action_space)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [self.envs[row].get_wrapper_attr(attr_name) for row in self._get_indices(indices)]

    @property
    def _owner(self) -> Any:
        return self.envs[0]

    def reset(self) -> Any:
        observation, info = self.envs[0].reset()
        self.reset_infos = [info] * self.num_envs
        return repeated(observation, self.num_envs)

    def step_wait(self) -> VecEnvStepReturn:
        observation, reward, *_, info = self.envs[0].step(rows_of(self._actions, 0))
        observations, rewards, ended = repeated((observation, np.float32(reward), False), self.num_envs)
        return observations, rewards, ended, [info] * self.num_envs


def _split(info: dict[str, Any]) -> list[dict[str, Any]]:
    """Each row's part of a vector environment's `info`."""
    rows: list[dict[str, Any]] = [{} for _ in range(len(info["ee"]))]
    for key, column in info.items():
        if not key.startswith(("_", "final_")):
            for row, value in zip(rows, column.tolist() if column.ndim == 1 else column, strict=True):
                row[key] = value
    return rows
