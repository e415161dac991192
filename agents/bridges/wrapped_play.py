"""Play an episode through copies of the wrappers that a policy was trained with."""

import inspect
import io
import pickle
from typing import Any

import cloudpickle
import gymnasium as gym
from gymnasium.vector import VectorEnv

from agents.bridges.batches import RepeatedVectorEnv, repeated, rows_of
from baselines.policies.rollouts import Actor


class _Recorder(gym.Wrapper):
    """Lies under all wrappers, so that none of them chooses the episode or changes what is scored."""

    def __init__(self, env: gym.Env, options: dict[str, Any], seed: int) -> None:
        super().__init__(env)
        self._options, self._seed = options, seed
        self.infos: list[dict[str, Any]] = []
        self.ended = False

    def __getattr__(self, name: str) -> Any:
        return getattr(self.env, name)  # it also stands in for the bare environment, where a wrapper holds that

    def reset(self, **_: Any) -> Any:
        observation, info = self.env.reset(seed=self._seed, options=self._options)
        self.infos, self.ended = [info], False
        return observation, dict(info)

    def step(self, action: Any) -> Any:
        observation, reward, self.ended, truncated, info = self.env.step(action)
        self.infos.append(info)
        return observation, reward, self.ended, truncated, dict(info)


class _Ending(gym.Wrapper):
    """Notes the end of the episode, and hides it from the wrappers of a batch, which would expect a restart."""

    ended = False

    def step(self, action: Any) -> Any:
        observation, reward, terminated, truncated, info = self.env.step(action)
        self.ended = terminated or truncated
        return observation, reward, False, False, info


class WrappedPlay:
    """Each episode gets fresh copies of the wrappers as they are now, so none leaves a trace in another or in training.

    Args:
        wrappers: Those to copy, innermost first.
        parts: All of the training environment, innermost first. What refers to one of them gets its stand-in.
    """

    def __init__(self, wrappers: list[Any], parts: list[Any]) -> None:
        outermost = wrappers[-1]
        single = "single_" * isinstance(outermost, VectorEnv)
        self.spaces = getattr(outermost, f"{single}observation_space"), getattr(outermost, f"{single}action_space")
        self._num_envs = None if isinstance(outermost, gym.Env) else outermost.num_envs
        self._kinds, self._states = [type(each) for each in wrappers], [vars(each) for each in wrappers]
        self._singles = sum(isinstance(each, gym.Env) for each in wrappers)

        # The stand-ins are the recorder, the single environment's wrappers, the batch, and its wrappers.
        self._parts, self._places, passed = parts, [], 0
        for part in parts:
            passed += any(part is wrapper for wrapper in wrappers)
            self._places.append(passed + (not isinstance(part, gym.Env)))
        for kind, state in zip(self._kinds, self._states, strict=True):
            try:
                self._copy([state], [None] * len(parts))
            except Exception as error:
                raise TypeError(
                    f"the wrapper {kind.__name__} is in the way: it cannot be copied ({error}). If it changes neither "
                    "observations nor actions, pass as_method an `env` without it"
                ) from error

    @property
    def names(self) -> str:
        return ", ".join(kind.__name__ for kind in self._kinds)

    def episode(self, env: gym.Env, options: dict[str, Any], seed: int, act: Actor) -> list[dict[str, Any]]:
        """The bare `env`'s `info` of the reset and of each step. `act` gets batches of one."""
        recorder = _Recorder(env, options, seed)
        wrappers = [object.__new__(kind) for kind in self._kinds]
        singles = [recorder, *wrappers[: self._singles]]
        ending, batch = _Ending(recorder), self._blank_batch()
        stand_ins = [*singles, batch, *wrappers[self._singles :]]
        states = self._copy(self._states, [stand_ins[place] for place in self._places])
        for wrapper, state in zip(wrappers, states, strict=True):
            _restore(wrapper, state)
        ending.env = singles[-1]

        outermost: Any = ending
        if self._num_envs:
            batch.__init__(ending, self._num_envs)
            outermost = wrappers[-1]
        start = outermost.reset()
        observation = start[0] if isinstance(outermost, gym.Env | VectorEnv) else start
        while not (recorder.ended or ending.ended):
            action = rows_of(act(rows_of(observation, slice(1)) if self._num_envs else repeated(observation, 1)), 0)
            observation = outermost.step(repeated(action, self._num_envs) if self._num_envs else action)[0]
        return recorder.infos

    def _blank_batch(self) -> Any:
        """The blank stand-in for the batch, which can be filled in only after the wrappers inside it."""
        if issubclass(self._kinds[-1], gym.Env | VectorEnv):
            return object.__new__(RepeatedVectorEnv)
        from agents.bridges.sb3 import RepeatedVecEnv

        return object.__new__(RepeatedVecEnv)

    def _copy(self, states: list[dict[str, Any]], stand_ins: list[Any]) -> list[dict[str, Any]]:
        """A deep copy with `stand_ins` in place of the parts. Unlike `copy.deepcopy`, it reaches into closures."""
        replaced, kept = dict(zip(map(id, self._parts), stand_ins, strict=True)), []

        class Pickler(cloudpickle.Pickler):
            def persistent_id(self, value: Any) -> int | None:
                if id(value) not in replaced and not isinstance(value, type):
                    return None
                kept.append(replaced.get(id(value), value))
                return len(kept) - 1

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, index: int) -> Any:
                return kept[index]

        file = io.BytesIO()
        # A VecEnvWrapper lists its class's members, which do not pickle.
        Pickler(file).dump([{k: v for k, v in state.items() if k != "class_attributes"} for state in states])
        return Unpickler(io.BytesIO(file.getvalue())).load()

    def __getstate__(self) -> dict[str, Any]:
        """Without the training environment, which may be large, or hold files and processes."""
        marks = [object() for _ in self._parts]
        return vars(self) | {"_parts": marks, "_states": self._copy(self._states, marks)}


def _restore(wrapper: Any, state: dict[str, Any]) -> None:
    """Fill in a blank wrapper. Running statistics stay as training left them."""
    if "venv" in state:
        state["class_attributes"] = dict(inspect.getmembers(type(wrapper)))
    frozen = {"training", "_update_running_mean"} & state.keys() if "obs_rms" in state else ()
    vars(wrapper).update(state, **dict.fromkeys(frozen, False))
