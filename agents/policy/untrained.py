"""Policies that have learnt nothing, against which a trained one shows what learning adds."""

import zlib
from typing import Any

import numpy as np

from agents.policy.links import link_id
from agents.policy.rollouts import Actor, PolicyMethod
from ma_env.envs.settings import Settings
from ma_env.model.system import System


class RandomPolicy(PolicyMethod):
    """Uniformly random actions. The seed, the channel and the start choose them, so the batch does not matter."""

    def env_kwargs(self, system: System | None = None) -> dict[str, Any]:
        return {"system": system or System()}

    def _actor(self, settings: Settings, options: dict[str, Any], seed: int) -> Actor:
        generators = [
            np.random.default_rng([seed, int(link_id(channel), 16), zlib.crc32(np.float32([*tx, *rx]).tobytes())])
            for channel, tx, rx in zip(options["channels"], options["tx"], options["rx"], strict=True)
        ]
        return lambda _: np.array([rng.uniform(-1, 1, settings.action_size) for rng in generators])
