"""The vector environment as Stable-Baselines3 wants it."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from ma_env.envs.vector import MovableAntennaVectorEnv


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
    """`agents.make_sb3_env` describes it. All rows start together, so they also end together."""

    def __init__(self, envs: MovableAntennaVectorEnv) -> None:
        self.envs = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)
        self._returns, self._steps = np.zeros(envs.num_envs), 0

    @property
    def _owner(self) -> Any:
        return self.envs

    def seed(self, seed: int | None = None) -> list[Any]:
        """Seed the next reset. The rows' seeds are hashed: at seed + i, seeds 0 and 1 would share their channels."""
        self._seeds = np.random.SeedSequence(seed).generate_state(self.num_envs, np.uint64).tolist()
        return list(self._seeds)

    def reset(self) -> np.ndarray:
        seeds, options = self._seeds, self._batched_options()
        observations, info = self.envs.reset(seed=seeds, options=options)
        self._reset_seeds()
        self._reset_options()
        self._returns, self._steps = np.zeros(self.num_envs), 0
        self.reset_infos = _split(info)
        return observations

    def _batched_options(self) -> dict[str, Any]:
        """What `set_options` gave each row, in the vector environment's form."""
        keys = self._options[0].keys()
        if any(options.keys() != keys for options in self._options):
            raise ValueError("set_options must give every row the same keys")
        return {"channels" if key == "channel" else key: [options[key] for options in self._options] for key in keys}

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, _, info = self.envs.step(self._actions)
        infos = _split(info)
        self._returns += rewards
        self._steps += 1
        if ended[0]:
            for row, last, total in zip(infos, observations, self._returns.tolist(), strict=True):
                row["terminal_observation"], row["TimeLimit.truncated"] = last, False
                row["episode"] = {"r": total, "l": self._steps}
            observations = self.reset()
        return observations, rewards.astype(np.float32), ended, infos

    def get_images(self) -> list[np.ndarray | None]:
        return list(self.envs.render() or [None] * self.num_envs)

    def close(self) -> None:
        self.envs.close()


def _split(info: dict[str, np.ndarray]) -> list[dict[str, Any]]:
    columns = info["ee"].tolist(), info["rate"].tolist(), info["transmit_power"].tolist(), info["tx"], info["rx"]
    rows = [
        {"ee": ee, "rate": rate, "transmit_power": power, "tx": tx, "rx": rx}
        for ee, rate, power, tx, rx in zip(*columns, strict=True)
    ]
    for row, covariance in zip(rows, info.get("covariance", ()), strict=False):
        row["covariance"] = covariance
    return rows
