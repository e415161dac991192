"""The `Paths` object of Sionna RT, read without importing Sionna."""

import warnings
from typing import Any

import numpy as np

from ma_env.channels.rays import Rays

_ANGLES = ("phi_t", "phi_r", "theta_t", "theta_r")  # azimuths and zenith angles, in the order of RAY_COLUMNS


def is_paths(source: Any) -> bool:
    """Whether `source` has the attributes of `sionna.rt.Paths`."""
    return all(hasattr(source, name) for name in ("a", "valid", "interactions", *_ANGLES))


def read_paths(paths: Any) -> Rays:
    """One link for each transmitter and receiver that a path joins, as the first antenna of each array sees it."""
    real, imaginary = (_first_antennas(part).astype(np.float64) for part in paths.a)
    power = real**2 + imaginary**2
    transmitters, receivers, _ = power.shape
    if power.size == 0 or not (has_path := _first_antennas(paths.valid).astype(bool) & (power != 0)).any():
        raise ValueError("Sionna's Paths hold no path between any transmitter and receiver")

    tx, rx, path = np.nonzero(has_path)
    angles = [np.degrees(_first_antennas(getattr(paths, name))[has_path].astype(np.float64)) for name in _ANGLES]
    los = ~_first_antennas(np.asarray(paths.interactions).any(axis=0))[has_path]
    pairs, link = np.unique(tx * receivers + rx, return_inverse=True)
    names = [f"tx{pair // receivers}_rx{pair % receivers}" if transmitters > 1 else str(pair) for pair in pairs]
    rays = Rays(np.stack([10 * np.log10(power[has_path]), *angles]), los, link, names)
    rays.check(
        lambda ray, column: f"Sionna's Paths, transmitter {tx[ray]}, receiver {rx[ray]}, path {path[ray]}, {column}"
    )

    if skipped := transmitters * receivers - len(names):
        message = f"skipped {skipped:,} of {transmitters * receivers:,} links, because no path joins their ends"
        warnings.warn(f"Sionna's Paths: {message}", stacklevel=2)
    return rays


def _first_antennas(tensor: Any) -> np.ndarray:
    """Turn [rx, rx_ant, tx, tx_ant, path], or a synthetic array's [rx, tx, path], into [tx, rx, path]."""
    array = np.asarray(tensor)
    if array.ndim not in (3, 5):
        raise ValueError(f"Sionna's Paths hold a tensor of shape {array.shape}, which is not that of Sionna RT 2")
    return (array[:, 0, :, 0] if array.ndim == 5 else array).swapaxes(0, 1)
