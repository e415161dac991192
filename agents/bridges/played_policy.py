"""A user's policy as it plays, once `as_method` knows how it was trained."""

import hashlib
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from agents.bridges.actors import fresh_actor
from agents.bridges.training_env import TrainingEnv, library_name
from agents.bridges.wrapped_play import WrappedPlay
from baselines.policies.rollouts import TASKS, Actor, PolicyMethod
from baselines.runs import user_code
from ma_env.envs.settings import TaskSettings
from ma_env.envs.spaces import spaces
from ma_env.model.system import System


def spaces_of(policy: Any) -> list[Any]:
    return [getattr(policy, name, None) for name in ("observation_space", "action_space")]


def shapes(pair: Sequence[Any]) -> list[Any]:
    return [getattr(space, "shape", None) for space in pair]


class UsersPolicy(PolicyMethod):
    """Anything that `fresh_actor` takes, with the keywords and the wrappers of its training."""

    def __init__(
        self, policy: Any, task: str, keywords: dict[str, Any], training: TrainingEnv, settings: TaskSettings
    ) -> None:
        self._policy, self.task, self._given = policy, task, keywords
        # In tracking a limit only cut the training episodes short: a route is played to its end.
        self._step_limit = training.step_limit if task == "static" else None
        wrappers = [each for each in training.wrappers if task == "static" or library_name(each) != "TimeLimit"]
        # An outermost VecNormalize is a function of the observation alone, so with it the episodes stay in batches.
        self._normaliser = wrappers.pop() if wrappers and library_name(wrappers[-1]) == "VecNormalize" else None
        self._wrapped = WrappedPlay(wrappers, training.single + training.batch) if wrappers else None
        self._bare_shapes = shapes(spaces(training.settings or settings))
        if self._wrapped:
            self._batch_antennas = 0
        faced = self._wrapped.spaces if self._wrapped else spaces(settings)
        if self._wrapped or shapes(faced) == shapes(spaces_of(policy)):  # otherwise another system may yet fit
            self._check_spaces(faced)

    def env_kwargs(self, system: System) -> dict[str, Any]:
        made_for = TASKS[self.task].single.settings_class.from_keywords({"system": system} | self._given).system
        for name, value in vars(made_for).items():
            if value != getattr(system, name):
                own, other = (f"{each:g}" if isinstance(each, float) else each for each in (value, vars(system)[name]))
                raise ValueError(f"the policy is for {name}={own}, not for {name}={other}")
        return self._given | {"system": system}

    def _move_limits(self, max_move: float, movable: str) -> dict[str, Any]:
        """Its own, which give its actions their meaning. They must lie within the given ones."""
        own = {name: self._given.get(name, value) for name, value in super()._move_limits(max_move, movable).items()}
        if own["max_move"] > max_move:
            raise ValueError(
                f"the policy was trained with max_move={own['max_move']:g}, past the max_move={max_move:g} allowed "
                f"here: allow more, or shorten its moves with as_method(..., max_move={max_move:g})"
            )
        if movable not in ("both", own["movable"]):
            raise ValueError(f"the policy was trained with movable={own['movable']!r}, but here it is {movable!r}")
        return own

    def _check_spaces(self, faced: Sequence[Any]) -> None:
        for name, own, space in zip(("observation", "action"), spaces_of(self._policy), faced, strict=True):
            if getattr(own, "shape", space.shape) != space.shape:
                raise ValueError(
                    f"the model's {name}s have shape {own.shape}, but this system's have {space.shape}: it fits only "
                    "the antenna counts that it was trained on, and as_method needs that environment's task, "
                    "keywords and wrappers"
                )

    def _actor(self, settings: TaskSettings, options: dict[str, Any], seed: int) -> Actor:
        faced = self._wrapped.spaces if self._wrapped else spaces(settings)
        self._check_spaces(faced)
        act, normaliser = fresh_actor(self._policy, faced[1].shape), self._normaliser
        return act if normaliser is None else lambda observations: act(normaliser.normalize_obs(observations))

    def _play(self, keywords: dict[str, Any], options: dict[str, Any], seed: int) -> Iterator[dict[str, Any]]:
        play = self._play_wrapped if self._wrapped else super()._play
        return itertools.islice(play(keywords, options, seed), self._step_limit and self._step_limit + 1)

    def _play_wrapped(self, keywords: dict[str, Any], options: dict[str, Any], seed: int) -> Iterator[dict[str, Any]]:
        """One episode after another. One that a wrapper has ended early keeps its last `info`."""
        assert self._wrapped
        task = TASKS[self.task]
        subjects, episodes = options[f"{task.subject}s"], []
        env = task.single(subjects[:1], **keywords)
        if shapes(spaces(env._settings)) != self._bare_shapes:
            raise ValueError(
                f"the wrappers ({self._wrapped.names}) were made for other antenna counts or keywords: "
                "as_method needs those of the environment that the policy was trained in"
            )
        for row, subject in enumerate(subjects):
            start = {task.subject: subject} | {end: options[end][row] for end in ("tx", "rx") if end in options}
            episodes.append(self._wrapped.episode(env, start, seed, self._actor(env._settings, start, seed)))
            if self.task == "tracking" and len(episodes[-1]) <= subject.steps:
                raise ValueError(f"one of the wrappers ({self._wrapped.names}) ended the episode before its route")
        for step in range(max(map(len, episodes))):
            infos = [episode[min(step, len(episode) - 1)] for episode in episodes]
            yield {key: np.array([info[key] for info in infos]) for key in infos[0]}


class StockModel(UsersPolicy):
    """A Stable-Baselines3 model. Only its network is kept, since that pickles."""

    def __init__(self, model: Any, *args: Any) -> None:
        super().__init__(model.policy, *args)

    @property
    def fingerprint(self) -> str:
        weights = b"".join(array.cpu().numpy().tobytes() for array in self._policy.state_dict().values())
        scaling = [getattr(self._normaliser, name, None) for name in ("obs_rms", "clip_obs", "epsilon")]
        rest = [repr(self._policy), self.task, self._given, self._step_limit, scaling, self._wrapped]
        return hashlib.sha256(weights).hexdigest() + user_code.fingerprint(rest)

    def _check_spaces(self, faced: Sequence[Any]) -> None:
        super()._check_spaces(faced)
        usual = {"observation": "RescaleObservation or NormalizeObservation", "action": "RescaleAction or ClipAction"}
        for (name, wrapper), own, space in zip(usual.items(), spaces_of(self._policy), faced, strict=True):
            if own != space:
                raise ValueError(
                    f"the model's {name}s lie in {own}, but the environment's in {space}: it was trained with a "
                    f"wrapper such as {wrapper}, so pass as_method its `wrappers`, or its environment as `env`"
                )
