"""A trained policy."""

from collections.abc import Collection
from typing import Any

import numpy as np

from agents.policy.env_config import EnvConfig
from agents.policy.network import Network, checksum
from baselines.policies.links import link_id
from baselines.policies.rollouts import TASKS, PolicyMethod, settings_of
from baselines.runs.store import digest
from ma_env import checks
from ma_env.model.channel import Channel
from ma_env.model.route import Route
from ma_env.model.system import System


class Agent(PolicyMethod):
    """One network that every antenna runs on its own part of the observation, so it fits any system.

    Attributes:
        description: How it was trained, as its policy.json says.
    """

    def __init__(
        self,
        network: Network,
        track: EnvConfig,  # its released name
        training_links: Collection[str] = (),
        description: dict[str, Any] | None = None,
    ) -> None:
        self._network, self._env_config, self._training_links = network, track, frozenset(training_links)
        self.task = track.task
        self.description = description or {}

    @property
    def fingerprint(self) -> str:
        """A hash of all that decides its actions."""
        return digest([checksum(self._network.tensors()), self._network.output, self._env_config])

    def trained_on(self, channel: Channel | Route) -> bool:
        """Whether a channel or route is one of the listed links that it was trained on, or that chose its weights."""
        return link_id(channel) in self._training_links

    def env_kwargs(self, system: System | None = None) -> dict[str, Any]:
        """The keywords of `gym.make` under which it plays on `system`, or on the default one."""
        return self._env_config.keywords(system or System())

    def act(self, env: Any, observation: np.ndarray) -> np.ndarray:
        """The action for an observation of your own `env`, single or vector, which was made with `env_kwargs`."""
        settings = settings_of(env, self._env_config.settings_class)
        if settings is None:
            kind = type(getattr(env, "unwrapped", env)).__name__
            raise TypeError(f"env must be a {TASKS[self.task].env_id.removesuffix('-v0')} environment, not {kind}")
        free = ("max_move",) if self.task == "tracking" else ("horizon",)  # the observation tells it
        for name, value in self.env_kwargs(settings.system).items():
            if name not in free and getattr(settings, name) != value:
                raise ValueError(
                    f"the policy needs {name}={value}, not {getattr(settings, name)}: "
                    "make the environment with **agent.env_kwargs(system)"
                )
        given = checks.real_array("observation", observation).astype(np.float32)
        if given.ndim not in (1, 2) or given.shape[-1] != settings.observation_size:
            raise ValueError(f"an observation has {settings.observation_size} entries, not shape {given.shape}")
        return self._actions(settings, np.atleast_2d(given)).reshape(*given.shape[:-1], -1)

    def _actions(self, settings: Any, observations: np.ndarray) -> np.ndarray:
        return self._env_config.actions(self._network, settings, observations)
