"""Draw the channels of many episodes at once, as records, without building a `Channel` for each."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from ma_env.channels.cdl import CdlChannels
from ma_env.channels.rician import RicianChannels
from ma_env.channels.sources import open_source
from ma_env.checks import Array
from ma_env.kernel import records
from ma_env.model.channel import Channel, directions
from ma_env.model.system import System

Generators = Sequence[np.random.Generator]


class Supply(Protocol):
    """`size` is the paths at each end and the record's length of the largest channel, as far as is known ahead."""

    size: tuple[int, int, int]

    def draw(self, generators: Generators) -> tuple[Array | list[Array], Sequence[Any]]:
        """One record from each generator, and for each a ticket that `channel` turns into its `Channel`."""

    def channel(self, ticket: Any) -> Channel: ...


def draw_uniforms(generators: Generators, shape: tuple[int, ...]) -> Array:
    """A block of uniform numbers from each generator."""
    uniforms = np.empty((len(generators), *shape))
    for generator, block in zip(generators, uniforms, strict=True):
        generator.random(out=block)
    return uniforms


class _RicianSupply:
    def __init__(self, system: System, scenario: RicianChannels) -> None:
        self._system, self._scenario = system, scenario
        self.size = scenario.paths, scenario.paths, records.HEADER + 5 * scenario.paths
        for gain in scenario._gain(np.array([0.0, 1.0])):
            records.check_snr(system, gain, "the scenario")

    def draw(self, generators: Generators) -> tuple[Array, Any]:
        uniforms = draw_uniforms(generators, (self._scenario._uniforms,))
        angles, los_gain, scatter_gain = self._scenario._transform(uniforms)
        tx, rx = directions(angles[0::2], angles[1::2])
        return records.pack_diagonal(self._system, tx, rx, los_gain, scatter_gain), uniforms

    def channel(self, ticket: Array) -> Channel:
        return self._scenario._channel(ticket)


class _CdlSupply:
    size = 0, 0, 0

    def __init__(self, system: System, scenario: CdlChannels) -> None:
        self._system, self._scenario = system, scenario

    def draw(self, generators: Generators) -> tuple[Array, Any]:
        draws = [self._scenario._draw(generator) for generator in generators]
        for pick in (min, max):
            records.check_snr(self._system, 10 ** (pick(draw.gain_db for draw in draws) / 10), "the channel")
        return records.pack_diagonal(self._system, *self._scenario._paths(draws)), draws

    def channel(self, ticket: Any) -> Channel:
        return self._scenario._channel(ticket)


class _ListSupply:
    def __init__(self, system: System, channels: list[Channel]) -> None:
        self._channels = channels
        self._records = [records.pack(system, channel) for channel in channels]
        tx_paths, rx_paths = np.max([(channel.theta_t.size, channel.theta_r.size) for channel in channels], axis=0)
        self.size = int(tx_paths), int(rx_paths), max(map(len, self._records))

    def draw(self, generators: Generators) -> tuple[list[Array], list[int]]:
        indices = [int(generator.random() * len(self._records)) for generator in generators]
        return [self._records[index] for index in indices], indices

    def channel(self, ticket: int) -> Channel:
        return self._channels[ticket]


class _SamplerSupply:
    size = 0, 0, 0

    def __init__(self, system: System, sampler: Any) -> None:
        self._system, self._sampler = system, sampler

    def draw(self, generators: Generators) -> tuple[list[Array], list[Channel]]:
        channels = [self._sampler.sample(generator) for generator in generators]
        return [records.pack(self._system, channel) for channel in channels], channels

    def channel(self, ticket: Channel) -> Channel:
        return ticket


def open_supply(system: System, channels: Any) -> Supply:
    """The supply for anything that the `channels` keyword takes."""
    source = open_source(channels)
    if type(source) is RicianChannels:  # a subclass may sample in its own way
        return _RicianSupply(system, source)
    if type(source) is CdlChannels:
        return _CdlSupply(system, source)
    return _ListSupply(system, source) if isinstance(source, list) else _SamplerSupply(system, source)
