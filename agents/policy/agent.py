"""A trained policy."""

from collections.abc import Collection
from typing import Any

import numpy as np

from agents.policy.env_config import EnvConfig
from agents.policy.features import describe
from agents.policy.links import link_id
from agents.policy.moves import action
from agents.policy.network import Network, checksum
from agents.policy.rollouts import PolicyMethod, settings_of
from agents.policy.view import read_end
from baselines.runs.store import digest
from ma_env import checks
from ma_env.envs.settings import Settings
from ma_env.model.channel import Channel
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
        self.description = description or {}

    @property
    def fingerprint(self) -> str:
        """A hash of all that decides its actions."""
        return digest([checksum(self._network.tensors()), self._network.output, self._env_config])

    def trained_on(self, channel: Channel) -> bool:
        """Whether `channel` is one of the listed links that it was trained on, or that chose its weights."""
        return link_id(channel) in self._training_links

    def env_kwargs(self, system: System | None = None) -> dict[str, Any]:
        """The keywords of `gym.make` under which it plays on `system`, or on the default one."""
        return self._env_config.keywords(system or System())

    def act(self, env: Any, observation: np.ndarray) -> np.ndarray:
        """The action for an observation of your own `env`, single or vector, which was made with `env_kwargs`."""
        settings = settings_of(env)
        if settings is None:
            raise TypeError(f"env must be a MovableAntennaEE environment, not {type(env).__name__}")
        for name, value in self.env_kwargs(settings.system).items():
            if name != "horizon" and getattr(settings, name) != value:
                raise ValueError(
                    f"the policy needs {name}={value}, not {getattr(settings, name)}: "
                    "make the environment with **agent.env_kwargs(system)"
                )
        given = checks.real_array("observation", observation).astype(np.float32)
        if given.ndim not in (1, 2) or given.shape[-1] != settings.observation_size:
            raise ValueError(f"an observation has {settings.observation_size} entries, not shape {given.shape}")
        return self._actions(settings, np.atleast_2d(given)).reshape(*given.shape[:-1], -1)

    def _actions(self, settings: Settings, observations: np.ndarray) -> np.ndarray:
        moves = []
        for end in ("tx", "rx"):
            if settings.movable in ("both", end):
                view = read_end(settings, observations, is_tx=end == "tx")
                features, headings = describe(view)
                moves.append(action(view, headings, self._network(features)))
        return np.concatenate(moves, axis=1)
