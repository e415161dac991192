"""The fixed test set: 200 channels of the paper's scenario, with the best EE known for each."""

import json
from functools import cache
from importlib.resources import files

from ma_env.model.channel import Channel
from ma_env.model.system import System


@cache
def _best_known() -> dict[Channel, float]:
    entries = json.loads((files("ma_env") / "data" / "benchmark.json").read_text(encoding="utf-8"))
    return {Channel(**entry["channel"], name=str(index)): entry["best_known"] for index, entry in enumerate(entries)}


def benchmark_channels() -> list[Channel]:
    """The test set, named "0" to "199"."""
    return list(_best_known())


def is_test_channel(channel: Channel) -> bool:
    """Whether `channel` has the angles and gains of a test-set channel, whatever its name."""
    return channel in _best_known()


def best_known(system: System, channel: Channel) -> float | None:
    """The best EE known, in bit/s/Hz/W, or None unless this is the default system on a test-set channel."""
    return _best_known().get(channel) if system == System() else None
