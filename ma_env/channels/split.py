"""Splitting links into parts for training, validation and testing."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ma_env import checks
from ma_env.model.channel import Channel

PARTS = ("train", "validation", "test")


def channel_list(channels: Any) -> list[Channel]:
    """Return one channel, or several, as a list that is not empty."""
    if isinstance(channels, Channel):
        return [channels]
    if isinstance(channels, str | bytes) or not isinstance(channels, Iterable):
        raise TypeError(f"channels must be a list of ma_env.Channel, not {type(channels).__name__}")
    listed = list(channels)
    if not listed:
        raise ValueError("the list of channels is empty")
    for index, channel in enumerate(listed):
        if not isinstance(channel, Channel):
            raise TypeError(f"channels[{index}] must be a ma_env.Channel, not {type(channel).__name__}")
    return listed


def split_channels(channels: Iterable[Channel], seed: int = 0) -> tuple[list[Channel], list[Channel], list[Channel]]:
    """Deal links at random into parts for training (60%), validation (20%) and testing (20%).

    Each part has at least one link, and keeps the links' order. The same links and seed give the same parts.
    """
    listed = channel_list(channels)
    if len(listed) < len(PARTS):
        raise ValueError(f"a split into training, validation and test needs at least 3 links, not {len(listed)}")
    order = np.random.default_rng(checks.whole_number("the split's seed", seed, low=0)).permutation(len(listed))
    held = max(1, round(len(listed) / 5))
    test, validation, train = ([listed[i] for i in np.sort(part)] for part in np.split(order, [held, 2 * held]))
    return train, validation, test


def take_part(channels: list[Channel], split: str | None = None, split_seed: int | None = None) -> list[Channel]:
    """The part that the options `split` and `split_seed` choose; without them, all channels."""
    if split is None:
        if split_seed is not None:
            raise ValueError(f"split_seed needs split, which is one of {', '.join(PARTS)}")
        return channels
    part = PARTS.index(checks.one_of("split", split, PARTS))
    return split_channels(channels, 0 if split_seed is None else split_seed)[part]
