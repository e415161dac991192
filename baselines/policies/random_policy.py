"""The floor for any policy."""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.policies.links import link_id
from baselines.policies.rollouts import Actor, PolicyMethod, check_options
from ma_env.envs.settings import Settings
from ma_env.model.system import System


@dataclass(frozen=True)
class RandomPolicy(PolicyMethod):
    """Uniformly random actions. The seed, the channel and the start choose them, so the batch does not matter.

    Attributes:
        movable: "both", "tx" or "rx", unless a call says otherwise.
    """

    movable: str = "both"

    def __post_init__(self) -> None:
        check_options(movable=self.movable)

    def env_kwargs(self, system: System | None = None) -> dict[str, Any]:
        return {"system": system or System(), "movable": self.movable}

    def _actor(self, settings: Settings, options: dict[str, Any], seed: int) -> Actor:
        generators = [
            np.random.default_rng([seed, int(link_id(channel), 16), zlib.crc32(np.vstack([tx, rx]).astype("<f4").data)])
            for channel, tx, rx in zip(options["channels"], options["tx"], options["rx"], strict=True)
        ]
        return lambda _: np.array([rng.uniform(-1, 1, settings.action_size) for rng in generators])
