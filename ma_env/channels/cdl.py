"""The clustered delay line models CDL-A to CDL-E of 3GPP TR 38.901, section 7.7.1."""

import csv
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

from ma_env import checks
from ma_env.channels.rays import BEARINGS
from ma_env.channels.rician import RicianChannels
from ma_env.checks import Array
from ma_env.model.channel import Channel
from ma_env.model.ray_angles import RAY_COLUMNS, path_angles

MODELS = ("cdl-a", "cdl-b", "cdl-c", "cdl-d", "cdl-e")
_DISTANCE_MODEL = RicianChannels(paths=1)


@dataclass(frozen=True)
class CdlChannels:
    """Random channels of one CDL model. A cluster is 20 equally strong rays, and the line of sight is one.

    Each draw pairs a cluster's ray offsets anew between the four angles.

    Attributes:
        model: "cdl-a" to "cdl-e". D and E have a line of sight.
        gain_db: The gain of all rays together. None draws it from the paper's distance model.
        tx_bearing_deg: The azimuth that the transmit array faces. None draws it uniformly.
        rx_bearing_deg: The same for the receive array.
    """

    model: str
    gain_db: float | None = None
    tx_bearing_deg: float | None = None
    rx_bearing_deg: float | None = None

    def __post_init__(self) -> None:
        checks.one_of("model", self.model, MODELS)
        if self.gain_db is not None and checks.real_number("gain_db", self.gain_db, low=-300) > 0:
            raise ValueError(f"gain_db={self.gain_db} is positive, so probably a loss; a gain is minus the loss")
        for name in BEARINGS:
            if getattr(self, name) is not None:
                checks.real_number(name, getattr(self, name))

    def sample(self, rng: np.random.Generator) -> Channel:
        """Draw one channel. Fixing the gain or a bearing leaves the rest of the draw as it is."""
        gain_db = 10 * np.log10(_DISTANCE_MODEL._gain(rng.random(_DISTANCE_MODEL._uniforms)[:1])[0])
        tx_bearing, rx_bearing = rng.uniform(-180, 180, size=2)
        direct, clusters = _rays(self.model)
        paired = rng.permuted(clusters, axis=-1).reshape(len(RAY_COLUMNS), -1)
        values = np.concatenate([direct, paired], axis=1)
        gains = 10 ** ((values[0] + (gain_db if self.gain_db is None else self.gain_db)) / 10)
        los_gain, gains[: direct.shape[1]] = float(gains[0]) * direct.shape[1], 0.0
        arrays = path_angles(
            values,
            tx_bearing if self.tx_bearing_deg is None else self.tx_bearing_deg,
            rx_bearing if self.rx_bearing_deg is None else self.rx_bearing_deg,
        ) | {"scatter_gain": gains}
        for array in arrays.values():
            array.flags.writeable = False
        return Channel.unchecked(**arrays, los_gain=los_gain, name="")  # the checks would slow an environment's resets


@cache
def _rays(model: str) -> tuple[Array, Array]:
    """`RAY_COLUMNS` of the line of sight (5, 0 or 1) and of the clusters' rays (5, clusters, 20), at 0 dB in all."""
    rows = _table(model.upper())
    spreads = next(row for row in _table("spreads") if row["model"] == model.upper())
    offsets = np.array([float(row["offset"]) for row in _table("ray_offsets")])
    values = np.array([[float(row[column]) for row in rows] for column in RAY_COLUMNS])
    values[0] -= 10 * np.log10(np.sum(10 ** (values[0] / 10)))
    los = np.array([row["los"] == "1" for row in rows])

    clusters = np.repeat(values[:, ~los, None], offsets.size, axis=2)
    clusters[0] -= 10 * np.log10(offsets.size)
    for angles, spread in zip(clusters[1:], ("c_asd", "c_asa", "c_zsd", "c_zsa"), strict=True):
        angles += float(spreads[spread]) * offsets
    return values[:, los], clusters


def _table(name: str) -> list[dict[str, str]]:
    text = (files("ma_env") / "data" / "cdl" / f"{name}.csv").read_text(encoding="utf-8")
    return list(csv.DictReader(text.splitlines()))
