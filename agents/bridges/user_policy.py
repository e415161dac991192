"""A user's own policy as a method."""

import hashlib
from typing import Any

import numpy as np

from agents.policy.rollouts import PolicyMethod, settings_of
from baselines.runs import user_code
from ma_env import checks
from ma_env.envs.settings import Settings
from ma_env.model.system import System

# What decides the episodes or the picture, but not how a policy acts. So a training run's keywords can be passed on.
_IGNORED = ("channels", "render_mode", "start")
_SHAPING = ("horizon", "max_move", "movable", "observe_gradient", "observed_paths", "probe_grid")


def as_method(model: Any, **env_kwargs: Any) -> PolicyMethod:
    """Make a method for `baselines.compare` from a policy. Its answer is the best layout of one episode.

    Args:
        model: Anything with `predict(observations, deterministic=True)`, such as a Stable-Baselines3 model, or a
            function from one observation to one action.
        **env_kwargs: The keywords of the environment that it was trained in, such as `observe_gradient=False`.
            A model that still has its environment brings them along. Fields of `System` among them must match
            the system on which the method is called.
    """
    if isinstance(model, PolicyMethod):
        raise TypeError("this policy is a method already: pass it to baselines.compare as it is")
    if getattr(model, "__name__", None) == "predict" and hasattr(getattr(model, "__self__", None), "policy"):
        model = model.__self__  # its own predict also returns a state
    if not hasattr(model, "predict") and not callable(model):
        raise TypeError(f"model must have a predict method or be a function, not a {type(model).__name__}")
    keywords = {name: value for name, value in env_kwargs.items() if name not in _IGNORED}
    if trained_in := settings_of(getattr(model, "env", None)):
        keywords = {name: getattr(trained_in, name) for name in _SHAPING} | keywords
    Settings.from_keywords(keywords)
    if hasattr(getattr(model, "policy", None), "predict") and hasattr(model, "get_vec_normalize_env"):
        return _Model(model, keywords)
    return _UsersPolicy(model, keywords)


class _UsersPolicy(PolicyMethod):
    def __init__(self, policy: Any, keywords: dict[str, Any]) -> None:
        self._policy, self._given = policy, keywords

    def env_kwargs(self, system: System) -> dict[str, Any]:
        made_for = Settings.from_keywords({"system": system} | self._given).system
        for name, value in vars(made_for).items():
            if value != getattr(system, name):
                raise ValueError(f"the policy is for {name}={value:g}, not for {name}={getattr(system, name):g}")
        return self._given | {"system": system}

    def _actions(self, settings: Settings, observations: np.ndarray) -> np.ndarray:
        for name, size in (("observation", settings.observation_size), ("action", settings.action_size)):
            shape = getattr(getattr(self._policy, f"{name}_space", None), "shape", (size,))
            if shape != (size,):
                raise ValueError(
                    f"the model's {name}s have shape {shape}, but this system's have ({size},): it fits only the "
                    "antenna counts that it was trained on, and as_method needs that environment's keywords"
                )
        if hasattr(self._policy, "predict"):
            return self._policy.predict(observations, deterministic=True)[0]
        actions = [checks.real_array("an action", self._policy(observation)) for observation in observations]
        for action in actions:
            if action.shape != (settings.action_size,):
                raise ValueError(f"an action must have shape ({settings.action_size},), not {action.shape}")
        return np.array(actions)


class _Model(_UsersPolicy):
    """A Stable-Baselines3 model. Only its network and its observations' statistics are kept, since they pickle."""

    def __init__(self, model: Any, keywords: dict[str, Any]) -> None:
        super().__init__(model.policy, keywords)
        self._normaliser = model.get_vec_normalize_env()

    @property
    def fingerprint(self) -> str:
        weights = b"".join(array.cpu().numpy().tobytes() for array in self._policy.state_dict().values())
        rest = [repr(self._policy), self._given, getattr(self._normaliser, "obs_rms", None)]
        return hashlib.sha256(weights).hexdigest() + user_code.fingerprint(rest)

    def _actions(self, settings: Settings, observations: np.ndarray) -> np.ndarray:
        if self._normaliser is not None and self._normaliser.observation_space.shape == observations.shape[1:]:
            observations = self._normaliser.normalize_obs(observations)
        return super()._actions(settings, observations)
