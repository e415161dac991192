"""Policies that have learnt nothing, against which a trained one shows what learning adds."""

import zlib
from typing import Any

import numpy as np

from agents.policy.features import BEST_HILL, HEADINGS, LAST_MOVE, NEWTON, OWN_HILL
from agents.policy.links import link_id
from agents.policy.network import Network
from agents.policy.rollouts import Actor, PolicyMethod
from ma_env.envs.settings import Settings
from ma_env.model.system import System

# Among the features: how far an antenna's best hill tops the others', and the steps to spare on the way there.
_LEAD, _TIME_TO_SPARE = 52, 53


class RandomPolicy(PolicyMethod):
    """Uniformly random actions. The seed, the channel and the start choose them, so the batch does not matter."""

    def env_kwargs(self, system: System | None = None) -> dict[str, Any]:
        return {"system": system or System()}

    def _actor(self, settings: Settings, options: dict[str, Any], seed: int) -> Actor:
        generators = [
            np.random.default_rng([seed, int(link_id(channel), 16), zlib.crc32(np.vstack([tx, rx]).astype("<f4").data)])
            for channel, tx, rx in zip(options["channels"], options["tx"], options["rx"], strict=True)
        ]
        return lambda _: np.array([rng.uniform(-1, 1, settings.action_size) for rng in generators])


class Rule(Network):
    """A fixed rule in place of the network: the antenna with most to gain leaves for its best hill, if it can arrive
    in time, and the others climb their own, with momentum.

    Its numbers were chosen on 300 draws of the paper's scenario, with seed 9001.
    """

    def __init__(self) -> None:
        super().__init__([], "rule")

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        weights = np.zeros((*inputs.shape[:-1], HEADINGS), np.float32)
        weights[..., [OWN_HILL, NEWTON, LAST_MOVE]] = 0.25, 0.5, 0.5
        weights[..., BEST_HILL] = (inputs[..., _LEAD] > 0) & (inputs[..., _TIME_TO_SPARE] > 0.2)
        return weights
