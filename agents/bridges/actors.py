"""The ways in which a user's policy is asked for actions."""

import functools
import inspect
import sys
from typing import Any

import numpy as np

from agents.bridges.batches import map_arrays, rows_of
from baselines.policies.rollouts import Actor


def check_policy(policy: Any) -> None:
    """Refuse what cannot be asked for actions."""
    if hasattr(policy, "predict"):
        return
    if isinstance(policy, type) or not callable(policy):
        kind = f"the class {policy.__name__}" if isinstance(policy, type) else f"a {type(policy).__name__}"
        raise TypeError(f"model must have a predict method or be a function or a torch.nn.Module, not {kind}")
    if _is_module(policy):
        nn = sys.modules["torch"].nn
        for layer in policy.modules():
            if isinstance(layer, nn.RNNBase | nn.RNNCellBase):
                raise TypeError(
                    f"the module's {type(layer).__name__} needs a state: give the module a method "
                    "predict(observations, state, episode_start, deterministic) that returns (actions, state)"
                )


def fresh_actor(policy: Any, action_shape: tuple[int, ...] | None) -> Actor:
    """The policy at the start of a batch of episodes."""
    if hasattr(policy, "predict"):
        return _Predictor(policy)
    return functools.partial(_run_module if _is_module(policy) else _call_each, policy, action_shape)


class _Predictor:
    """Stable-Baselines3's `predict`, with the state that a recurrent policy hands itself from step to step."""

    def __init__(self, policy: Any) -> None:
        self._predict, self._state, self._is_first = policy.predict, None, True
        parameters = inspect.signature(policy.predict).parameters
        takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
        self._takes = {name for name in ("state", "episode_start", "deterministic") if takes_any or name in parameters}

    def __call__(self, observations: Any) -> Any:
        starts = np.full(_count(observations), self._is_first)
        offered = {"state": self._state, "episode_start": starts, "deterministic": True}
        answer = self._predict(observations, **{name: offered[name] for name in self._takes})
        actions, self._state = answer if isinstance(answer, tuple | list) and len(answer) == 2 else (answer, None)
        self._is_first = False
        return _as_array(actions)


def _call_each(function: Any, shape: tuple[int, ...] | None, observations: Any) -> np.ndarray:
    actions = [_as_array(function(rows_of(observations, row))) for row in range(_count(observations))]
    for action in actions:
        if shape is not None and action.shape != shape:
            raise ValueError(f"an action must have shape {shape}, not {action.shape}")
    return np.array(actions)


def _run_module(module: Any, shape: tuple[int, ...] | None, observations: Any) -> np.ndarray:
    """In evaluation mode, or dropout and batch statistics would act. The module is left as it was."""
    import torch

    weight = next(module.parameters(), torch.empty(0))
    modes = [(layer, layer.training) for layer in module.modules()]
    try:
        with torch.no_grad():
            actions = module.eval()(map_arrays(lambda array: torch.tensor(array).to(weight), observations))
    finally:
        for layer, training in modes:
            layer.training = training
    wanted = (_count(observations), *(shape or ()))
    if not isinstance(actions, torch.Tensor) or actions.shape != wanted:
        found = f"shape {tuple(actions.shape)}" if isinstance(actions, torch.Tensor) else f"a {type(actions).__name__}"
        raise ValueError(
            f"a module must turn a batch of observations into a tensor of actions of shape {wanted}, not {found}: "
            "pass the part that gives the mean action, or a function that picks it"
        )
    return _as_array(actions)


def _is_module(policy: Any) -> bool:
    return "torch" in sys.modules and isinstance(policy, sys.modules["torch"].nn.Module)


def _as_array(actions: Any) -> np.ndarray:
    try:
        return np.array(actions.detach().cpu().numpy() if hasattr(actions, "detach") else actions)
    except ValueError:
        raise ValueError("an action must be one array: a policy with a state needs a predict method") from None


def _count(batch: Any) -> int:
    while isinstance(batch, dict | tuple):
        batch = next(iter(batch.values() if isinstance(batch, dict) else batch))
    return len(batch)
