"""One way in for everything that can be given as `channels`."""

import dataclasses
import os
from collections.abc import Iterable
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ma_env import checks
from ma_env.channel import Channel
from ma_env.channels.benchmark import benchmark_channels
from ma_env.channels.files import read_channels
from ma_env.channels.rician import RicianChannels
from ma_env.options import parse_options

SCENARIOS = ("paper", "benchmark")
DEFAULT_DRAWS = 50
PARTS = ("train", "validation", "test")


@runtime_checkable
class Sampler(Protocol):
    """A random scenario."""

    def sample(self, rng: np.random.Generator) -> Channel: ...


def open_source(source: Any, links: int | None = None) -> list[Channel] | Sampler:
    """Turn a source of channels into a list, cut to its first `links`, or into a sampler."""
    if isinstance(source, Channel):
        return [source]
    if isinstance(source, str):
        name, options = parse_options(source)
        if name == "paper":
            checks.known_keys("option of paper", options, [field.name for field in dataclasses.fields(RicianChannels)])
            return RicianChannels(**options)
        part, seed = options.pop("split", None), options.pop("split_seed", 0)
        checks.known_keys("option", options, ["split", "split_seed"])
        channels = benchmark_channels() if name == "benchmark" else read_channels(name)
        if part is not None:
            channels = split_channels(channels, seed)[PARTS.index(checks.one_of("split", part, PARTS))]
        return channels[:links]
    if isinstance(source, os.PathLike):
        return read_channels(source, links)
    if isinstance(source, Sampler):
        return source
    if isinstance(source, Iterable):
        channels = list(source)
        if channels and all(isinstance(channel, Channel) for channel in channels):
            return channels[:links]
    raise TypeError("channels must be a scenario, a file, a list of channels, or an object with sample(rng)")


def load_channels(source: Any, links: int | None = None, seed: int = 0) -> list[Channel]:
    """The first `links` channels of a list or file (default: all), or `links` draws of a scenario (default: 50)."""
    if links is not None:
        links = checks.whole_number("links", links)
    opened = open_source(source, links)
    if isinstance(opened, list):
        return opened
    rng = np.random.default_rng(checks.whole_number("seed", seed, low=0))
    return [dataclasses.replace(opened.sample(rng), name=str(index)) for index in range(links or DEFAULT_DRAWS)]


def split_channels(channels: list[Channel], seed: int = 0) -> tuple[list[Channel], list[Channel], list[Channel]]:
    """Deal links at random into parts for training (60%), validation (20%) and testing (20%)."""
    order = np.random.default_rng(seed).permutation(len(channels))
    held = max(1, round(len(channels) / 5))
    test, validation, train = ([channels[i] for i in np.sort(part)] for part in np.split(order, [held, 2 * held]))
    return train, validation, test
