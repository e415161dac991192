"""The step from rays, as 3GPP TR 38.901 and ray tracers describe them, to a `Channel`."""

import numpy as np
from numpy.typing import NDArray

from ma_env.channel import Channel
from ma_env.checks import Array

RAY_COLUMNS = ("power_db", "aod_deg", "aoa_deg", "zod_deg", "zoa_deg")


def channel_from_rays(
    rays: Array, los: NDArray[np.bool_], name: str = "", tx_bearing_deg: float = 0.0, rx_bearing_deg: float = 0.0
) -> Channel:
    """Build the channel of one link.

    An array lies in the Y-Z plane and faces azimuth 0 until its bearing turns it about Z. So θ is the zenith angle
    and φ = 90° − (azimuth − bearing).

    Args:
        rays: (L, 5), with the columns `RAY_COLUMNS`.
        los: (L,), true for at most one ray, which becomes path 0. Every other ray is one scattered path pair.
    """
    power_db, aod, aoa, zod, zoa = rays[np.argsort(~los, kind="stable")].T
    scatter_gain = 10 ** (power_db / 10)
    los_gain = 0.0
    if los.any():
        los_gain, scatter_gain[0] = scatter_gain[0], 0.0
    phi_t, phi_r = np.radians(90 - (aod - tx_bearing_deg)), np.radians(90 - (aoa - rx_bearing_deg))
    return Channel(np.radians(zod), phi_t, np.radians(zoa), phi_r, los_gain, scatter_gain, name)
