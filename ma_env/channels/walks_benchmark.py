"""The fixed test set of the tracking task: 100 routes of the scenario `walks`."""

from functools import cache
from importlib.resources import files

import numpy as np

from ma_env.model.channel import Channel
from ma_env.model.route import Route


@cache
def _routes() -> dict[Route, int]:
    """The file has θt, φt, θr and φr (routes, slots, 4, L) as whole multiples of `radians`, and each route's gains."""
    with (files("ma_env") / "data" / "walks-benchmark.npz").open("rb") as file, np.load(file) as data:
        angles, slot_s = data["angles"] * data["radians"], float(data["slot_s"])
        each = zip(angles, data["los_gain"], data["scatter_gain"], strict=True)
    return {
        Route([Channel(*slot, los_gain, scatter_gain) for slot in slots], slot_s, str(index)): index  # type: ignore[call-arg]
        for index, (slots, los_gain, scatter_gain) in enumerate(each)
    }


def benchmark_routes() -> list[Route]:
    """The test set, named "0" to "99"."""
    return list(_routes())


def is_test_route(route: Route) -> bool:
    """Whether `route` has the channels of a test-set route, whatever its name."""
    return route in _routes()
