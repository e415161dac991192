"""One way in for everything that can be given as `channels`."""

import dataclasses
import os
from collections.abc import Iterable
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ma_env import checks
from ma_env.channels import cdl
from ma_env.channels.benchmark import benchmark_channels
from ma_env.channels.files import LIST_OPTIONS, fewest_links, path_and_options, read_channels
from ma_env.channels.formats import sionna
from ma_env.channels.rician import RicianChannels
from ma_env.channels.split import channel_list, take_part
from ma_env.channels.walks import Walks
from ma_env.limits import check_memory
from ma_env.model.channel import Channel
from ma_env.model.route import Route
from ma_env.options import parse_options

SCENARIOS = ("paper", "benchmark", *cdl.MODELS)
ROUTE_SCENARIOS = ("walks", "walks-benchmark")
DEFAULT_DRAWS = 50


@runtime_checkable
class Sampler(Protocol):
    """A random scenario."""

    def sample(self, rng: np.random.Generator) -> Channel: ...


def is_named_source(text: str) -> bool:
    """Whether `text` names a scenario, or a file or folder that exists."""
    return parse_options(text)[0].lower() in SCENARIOS or os.path.exists(path_and_options(text)[0])


def open_source(source: Any, links: int | None = None) -> list[Channel] | Sampler:
    """Turn a source of channels into a sampler, or into a list of at most `links` channels.

    A scenario's name wins over a file of that name, which "./paper" reaches.
    """
    links = fewest_links(links)
    if isinstance(source, str):
        name, options = parse_options(source)
        if name.lower() in SCENARIOS:
            return _open_scenario(name.lower(), options, links)
        if not is_named_source(source):
            if name.lower() in ROUTE_SCENARIOS:
                raise ValueError(f"{name!r} gives routes, not channels: pass it as routes=, --routes or to load_routes")
            raise FileNotFoundError(f"{name!r} is no file or folder, and none of the scenarios {', '.join(SCENARIOS)}")
    if isinstance(source, str | os.PathLike) or sionna.is_paths(source):
        return read_channels(source, links)
    if isinstance(source, Route | Walks):
        raise TypeError(f"a ma_env.{type(source).__name__} is for routes= or load_routes; here channels are needed")
    if isinstance(source, Sampler) and not isinstance(source, type):
        return source
    if isinstance(source, Channel | Iterable):
        return channel_list(source)[:links]
    raise TypeError(
        f"channels must be a scenario, a file, a list of channels, or an object with sample(rng), not {source!r}"
    )


def _open_scenario(name: str, options: dict[str, Any], links: int | None) -> list[Channel] | Sampler:
    if name == "benchmark":
        checks.known_keys("option of benchmark", options, LIST_OPTIONS)
        links = fewest_links(links, options.pop("links", None))
        return take_part(benchmark_channels(), **options)[:links]
    scenario = RicianChannels() if name == "paper" else cdl.CdlChannels(name)
    settable = [field.name for field in dataclasses.fields(scenario) if field.name != "model"]
    checks.known_keys(f"option of {name}", options, settable)
    return dataclasses.replace(scenario, **options)


def load_channels(source: Any, links: int | None = None, seed: int = 0) -> list[Channel]:
    """Return a list of channels from any source.

    Args:
        source: A scenario such as "paper:paths=8", "cdl-c" or "benchmark"; whatever `read_channels` takes; one
            channel or a list of them; or an object with `sample(rng)`.
        links: How many: at most the first so many of a list or file (default: all), or so many draws of a random
            scenario (default: 50), named "0", "1", ...
        seed: Seeds the draws. A longer draw starts with the shorter one.
    """
    rng = np.random.default_rng(checks.whole_number("seed", seed, low=0))
    opened = open_source(source, links)
    if isinstance(opened, list):
        return opened
    count = links or DEFAULT_DRAWS
    channels = []
    for index in range(count):
        channel = opened.sample(rng)
        if not isinstance(channel, Channel):
            raise TypeError(f"sample(rng) must return a ma_env.Channel, not {type(channel).__name__}")
        if index == 0:
            size = 1000 + 16 * (channel.theta_t.size + channel.theta_r.size) + channel.scatter_gain.nbytes
            check_memory(count * size, f"{count:,} links")
        channels.append(dataclasses.replace(channel, name=str(index)))
    return channels
