"""The `Paths` object of Sionna RT, read without importing Sionna."""

import warnings
from typing import Any

import numpy as np

from ma_env.channels.rays import Rays
from ma_env.channels.reading import Reading

_ANGLES = ("phi_t", "phi_r", "theta_t", "theta_r")  # azimuths and zenith angles, in the order of RAY_COLUMNS


def is_paths(source: Any) -> bool:
    """Whether `source` has the attributes of `sionna.rt.Paths`."""
    return all(hasattr(source, name) for name in ("a", "valid", "interactions", *_ANGLES))


def read_paths(paths: Any, links: int | None = None, **conversion: float) -> Reading:
    """One link for each transmitter and receiver that a path joins, as the first antenna of each array sees it."""
    power = _mean_power(paths)
    transmitters, receivers, _ = power.shape
    if power.size == 0 or not (has_path := _first_antennas(paths.valid).astype(bool) & (power != 0)).any():
        raise ValueError("Sionna's Paths hold no path between any transmitter and receiver")

    tx, rx, path = np.nonzero(has_path)
    angles = [np.degrees(_first_antennas(getattr(paths, name))[has_path].astype(np.float64)) for name in _ANGLES]
    los = ~_first_antennas(np.asarray(paths.interactions).any(axis=0))[has_path]
    pairs, link = np.unique(tx * receivers + rx, return_inverse=True)
    names = [f"tx{pair // receivers}_rx{pair % receivers}" if transmitters > 1 else str(pair) for pair in pairs]
    rays = Rays(np.stack([10 * np.log10(power[has_path]), *angles]), los, link, names)
    channels = rays.checked_channels(
        lambda ray, column: f"Sionna's Paths, transmitter {tx[ray]}, receiver {rx[ray]}, path {path[ray]}, {column}",
        links,
        **conversion,
    )

    if skipped := transmitters * receivers - len(names):
        message = f"skipped {skipped:,} of {transmitters * receivers:,} links, because no path joins their ends"
        warnings.warn(f"Sionna's Paths: {message}", stacklevel=2)
    return Reading("Sionna RT", channels, notes=["a path's gain is the mean over the pairs of polarised ports"])


def _mean_power(paths: Any) -> np.ndarray:
    """[tx, rx, path]: the mean over the pairs of ports. Any single pair may be orthogonal, and then has no power."""
    real, imaginary = (np.asarray(part) for part in paths.a)
    if real.ndim != 5:
        return _first_antennas(real.astype(np.float64) ** 2 + imaginary.astype(np.float64) ** 2)
    # An array traced antenna by antenna has other paths at each. Only the first antenna's ports share its angles.
    is_same = np.ones(real.shape, dtype=bool)
    for name in _ANGLES:
        if (angles := np.asarray(getattr(paths, name))).ndim == 5 and angles.size:
            ports = (1, real.shape[1] // angles.shape[1], 1, real.shape[3] // angles.shape[3], 1)
            is_same &= np.tile(angles == angles[:, :1, :, :1], ports)
    is_same[:, :1, :, :1] = True  # also for an angle of NaN, which is refused later
    total = sum(np.square(part, dtype=np.float64).sum(axis=(1, 3), where=is_same) for part in (real, imaginary))
    return (total / np.maximum(is_same.sum(axis=(1, 3)), 1)).swapaxes(0, 1)


def _first_antennas(tensor: Any) -> np.ndarray:
    """Turn [rx, rx_ant, tx, tx_ant, path], or a synthetic array's [rx, tx, path], into [tx, rx, path]."""
    array = np.asarray(tensor)
    if array.ndim not in (3, 5):
        raise ValueError(f"Sionna's Paths hold a tensor of shape {array.shape}, which is not that of Sionna RT 2")
    return (array[:, 0, :, 0] if array.ndim == 5 else array).swapaxes(0, 1)
