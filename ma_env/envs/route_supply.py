"""Draw the routes of many episodes, as a record for each slot. Rows on the same route share its records."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ma_env.channels.route_sources import draw_route, open_routes
from ma_env.channels.walks import Walks
from ma_env.checks import Array
from ma_env.envs.supply import Generators, draw_uniforms, open_supply
from ma_env.kernel import records
from ma_env.limits import check_memory
from ma_env.model.route import Route
from ma_env.model.system import System

# An outage is solved as this single path, and the result is put to zero. So the kernels need no case for it.
OUTAGE = np.array([1.0, 1.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0])
BYTES_AT_ONCE = 2**21  # of walks: more would fall out of the CPU's caches


@dataclass(eq=False)
class PackedRoute:
    """A route as the kernels take it. A drawn walk becomes a `Route` only when someone asks for it."""

    records: Array  # each slot's, end to end
    lengths: np.ndarray  # (T + 1,) of the records
    outages: np.ndarray  # (T + 1,)
    slot_s: float
    source: Route | Callable[[], Route]

    @cached_property
    def route(self) -> Route:
        return self.source if isinstance(self.source, Route) else self.source()


def pack_route(system: System, route: Route) -> PackedRoute:
    """Refuses a slot that cannot be evaluated, with its place."""
    packed = []
    for slot, channel in enumerate(route.channels):
        try:
            packed.append(OUTAGE if channel is None else records.pack(system, channel))
        except ValueError as error:
            raise ValueError(f"route {route.name!r}, slot {slot}: {error}") from None
    outages = np.array([channel is None for channel in route.channels])
    return PackedRoute(np.concatenate(packed), np.array(list(map(len, packed))), outages, route.slot_s, route)


class RoutePool:
    """The routes of `count` rows in flat arrays, so that a step finds all its records without a loop over the rows.

    New routes are appended. When the arrays are full, they are laid out anew with the routes that are still in use.

    Attributes:
        records: All slots' records, end to end.
        starts, outages: For each slot in the pool, where its record starts, and whether it is an outage.
        first: (count,) the place of each row's slot 0 in those two.
    """

    def __init__(self, count: int) -> None:
        self.routes: list[Any] = [None] * count
        self.first = np.zeros(count, np.intp)
        self._allocate(0, 0)

    def _allocate(self, numbers: int, slots: int) -> None:
        self.records, self.starts, self.outages = np.zeros(numbers), np.zeros(slots + 1, np.intp), np.zeros(slots, bool)
        self._places: dict[PackedRoute, int] = {}
        self._slots = self._longest = 0

    def put(self, rows: list[int], routes: Sequence[PackedRoute]) -> None:
        """Give `rows` new routes."""
        for row, route in zip(rows, routes, strict=True):
            self.routes[row] = route
        new = [route for route in dict.fromkeys(routes) if route not in self._places]
        numbers, slots = _sizes(new)
        # `take` may read as far past the end as the longest record is long.
        needed = self.starts[self._slots] + 2 * numbers + self._longest
        if needed > len(self.records) or self._slots + slots > len(self.outages):
            rows = [row for row, route in enumerate(self.routes) if route is not None]
            new = list(dict.fromkeys(self.routes[row] for row in rows))
            self._allocate(*(2 * size for size in _sizes(new)))
        for route in new:
            first, start = self._slots, self.starts[self._slots]
            self._places[route], self._slots = first, first + len(route.lengths)
            self.records[start : start + len(route.records)] = route.records
            self.starts[first + 1 : self._slots + 1] = start + np.cumsum(route.lengths)
            self.outages[first : self._slots] = route.outages
            self._longest = max(self._longest, route.lengths.max())
        self.first[rows] = [self._places[self.routes[row]] for row in rows]

    def take(self, places: np.ndarray) -> Array:
        """The records of the slots at these places, as rows as long as the longest of them."""
        width = (self.starts[places + 1] - self.starts[places]).max()
        return sliding_window_view(self.records, width)[self.starts[places]]


def _sizes(routes: list[PackedRoute]) -> tuple[int, int]:
    return sum(len(route.records) for route in routes), sum(len(route.lengths) for route in routes)


class RouteSupply:
    """The routes of `count` rows, from anything that the `routes` keyword takes.

    Attributes:
        listed: The routes that are known ahead.
        size: As `Supply.size`.
    """

    def __init__(self, system: System, routes: Any, count: int) -> None:
        self._system, self._source = system, open_routes(routes)
        self.listed = self._source if isinstance(self._source, list) else []
        self._packed = self.pack(self.listed)
        self.size = (1, 1, len(OUTAGE))
        if type(self._source) is Walks:  # a subclass may sample in its own way
            check_memory(count * self._source.route_bytes, f"{count:,} walks of {self._source.steps:,} steps")
            self.size = open_supply(system, self._source.channels).size
        elif channels := [channel for route in self.listed for channel in route.channels if channel is not None]:
            tx_paths, rx_paths = np.max([(channel.theta_t.size, channel.theta_r.size) for channel in channels], axis=0)
            self.size = int(tx_paths), int(rx_paths), int(max(each.lengths.max() for each in self._packed))

    def pack(self, routes: Sequence[Route]) -> list[PackedRoute]:
        """Pack each distinct object once."""
        distinct = {id(route): route for route in routes}
        packed = {key: pack_route(self._system, route) for key, route in distinct.items()}
        return [packed[id(route)] for route in routes]

    def draw(self, generators: Generators) -> list[PackedRoute]:
        """One route from each generator."""
        source = self._source
        if isinstance(source, list):
            return [self._packed[int(generator.random() * len(source))] for generator in generators]
        if type(source) is not Walks:
            return self.pack([draw_route(source, generator) for generator in generators])
        size = math.ceil(BYTES_AT_ONCE / source.route_bytes)
        parts = (generators[first : first + size] for first in range(0, len(generators), size))
        return [packed for part in parts for packed in self._draw_walks(source, part)]

    def _draw_walks(self, walks: Walks, generators: Generators) -> list[PackedRoute]:
        uniforms = draw_uniforms(generators, (walks.uniforms,))
        vectors, los_gain, scatter_gain = walks.transform(uniforms)
        count, slots, _, paths, _ = vectors.shape
        tx, rx = vectors.reshape(count * slots, 2, paths, 3)[..., :2].swapaxes(0, 1)
        table = records.pack_diagonal(self._system, tx, rx, los_gain.ravel(), scatter_gain.repeat(slots, axis=0))
        outages = (los_gain == 0) & ~scatter_gain.any(axis=1, keepdims=True)
        table[outages.ravel(), : len(OUTAGE)] = OUTAGE
        lengths = np.full(slots, table.shape[1])
        return [
            PackedRoute(own, lengths, flags, walks.slot_s, partial(walks.route, numbers))
            for own, flags, numbers in zip(table.reshape(count, -1), outages, uniforms, strict=True)
        ]
