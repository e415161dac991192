"""What a run trains on, what chooses its best weights, and what is held out from both."""

import logging
import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from agents.policy.links import link_id
from agents.training.recipe import Recipe
from ma_env.channels.benchmark import is_test_channel
from ma_env.channels.rician import RicianChannels
from ma_env.channels.sources import load_channels, open_source
from ma_env.channels.split import PARTS, split_channels
from ma_env.kernel.records import check_channel
from ma_env.model.channel import Channel
from ma_env.model.system import System

# Far from any seed that someone would give `compare`, which draws a scenario's links from its own.
VALIDATION_SEED, HELD_OUT_SEED = 2**40 + 1, 2**40 + 2
HELD_OUT_LINKS = 200
EXTRA_VALIDATION_LINKS = 16  # for each further domain of a general run
_TRAINING_PART = re.compile(r":split=train(?=:|$)")
_TEST_PART = re.compile(r":split=test(?=:|$)")
_OTHER_DEAL = re.compile(r":(split|split_seed|links)=")

logger = logging.getLogger("ma_env")


class Domain(NamedTuple):
    """A system and a source of channels, with its share of the antennas in training."""

    system: System
    channels: Any
    share: float = 1.0


@dataclass(frozen=True)
class DataSplit:
    """A run's channels. In `validation` they are lists. `held_out` may be empty."""

    training: list[Domain]
    validation: list[Domain]
    held_out: list[Channel]

    def listed_links(self) -> list[str]:
        """The ids of the links that the policy meets, apart from a scenario's draws in training."""
        lists = [each.channels for each in self.training + self.validation[:1] if isinstance(each.channels, list)]
        return sorted({link_id(channel) for channels in lists for channel in channels})


class VariedChannels:
    """Channels of many kinds: 2 to 24 paths of unequal power, in wide or narrow fans, over 55 dB of gain."""

    def sample(self, rng: np.random.Generator) -> Channel:
        paths = round(2 * 12 ** rng.random())
        spreads = np.minimum(0.15 * 15 ** rng.random((4, 1)), 1.0)
        angles = rng.uniform(0.3, np.pi - 0.3, (4, 1)) + spreads * rng.standard_normal((4, paths))
        powers = 10 ** (rng.uniform(0, 0.8) * rng.standard_normal(paths))
        powers *= 10 ** (rng.triangular(-125, -90, -70) / 10) / powers.sum()
        los_share = rng.uniform(0.3, 0.98) * (rng.random() < 0.5)
        theta_t, phi_t, theta_r, phi_r = angles
        return Channel(theta_t, phi_t, theta_r, phi_r, los_share * powers.sum(), (1 - los_share) * powers)


def general_domains() -> list[Domain]:
    """What a general run adds to its own domain, whose share is 1."""
    varied = VariedChannels()
    return [
        Domain(System(), varied, 0.3),
        Domain(System(n_tx=2, n_rx=2), varied, 0.06),
        Domain(System(n_tx=6, n_rx=3), RicianChannels(paths=6, k_factor=5), 0.12),
        Domain(System(n_tx=8, n_rx=8, region=3), varied, 0.16),
        Domain(System(n_tx=3, n_rx=5, region=1.25), varied, 0.08),
        Domain(System(region=3.5), RicianChannels(k_factor=2), 0.08),
    ]


def plan(recipe: Recipe) -> DataSplit:
    """Read a recipe's sources. The test set is refused."""
    source, held_out = open_source(recipe.channels), []
    validation, count = recipe.validation, recipe.validation_links
    for given in (recipe.channels, validation):
        if isinstance(given, str) and _TEST_PART.search(given):
            raise ValueError(f"{given} is for scoring alone: train on the whole file, which holds that part out")
    if not isinstance(source, list):
        is_test_scenario = source == RicianChannels()
        held_out = load_channels("benchmark" if is_test_scenario else source, HELD_OUT_LINKS, HELD_OUT_SEED)
    else:
        _check_links(recipe.system, source, "train")
        if isinstance(recipe.channels, str) and _TRAINING_PART.search(recipe.channels):
            parts = [load_channels(_TRAINING_PART.sub(f":split={part}", recipe.channels)) for part in PARTS[1:]]
            validation, held_out = parts[0] if validation is None else validation, parts[1]
        elif validation is None and len(source) >= len(PARTS):
            source, validation, held_out = split_channels(source)
            name = "" if _OTHER_DEAL.search(str(recipe.settings()["channels"])) else " as :split=test"
            sizes = map(len, (source, validation, held_out))
            logger.info("The links are split: %d for training, %d for validation, and %d held out%s.", *sizes, name)
        elif validation is None:
            logger.warning("There are too few links to set any aside, so the training links choose the best weights.")
    chosen = load_channels(source if validation is None else validation, count, VALIDATION_SEED)
    _check_links(recipe.system, chosen, "choose weights")

    extra = general_domains() if recipe.general else []
    drawn = [
        each._replace(channels=load_channels(each.channels, EXTRA_VALIDATION_LINKS, VALIDATION_SEED + index))
        for index, each in enumerate(extra, start=2)
    ]
    split = DataSplit([Domain(recipe.system, source), *extra], [Domain(recipe.system, chosen), *drawn], [])
    met = set(split.listed_links())
    return replace(split, held_out=[each for each in held_out if link_id(each) not in met][:HELD_OUT_LINKS])


def _check_links(system: System, channels: list[Channel], purpose: str) -> None:
    for channel in channels:
        check_channel(system, channel)
        if is_test_channel(channel):
            raise ValueError(f"the test set is not there to {purpose} on: the scenario 'paper' draws links of its kind")
