"""Read a batch of observations as one end of the link sees them. Points and vectors are complex: x + jy."""

from dataclasses import dataclass

import numpy as np

from agents.policy.plane import from_pairs
from ma_env.envs.settings import Settings
from ma_env.kernel.observe import GAIN_SCALE, GRADIENT_SCALE, SNR_SCALE


@dataclass
class View:
    """One end's n antennas in B observations, with the observation's scaling undone. Lengths are wavelengths."""

    settings: Settings
    is_tx: bool
    position: np.ndarray  # (B, n)
    last_move: np.ndarray  # (B, n), in units of max_move
    gradient: np.ndarray | None  # (B, n) of log EE
    gains: np.ndarray | None  # (B, n, side, side): the probes
    direction: np.ndarray  # (B, observed paths)
    share: np.ndarray  # (B, observed paths)
    share_left_out: np.ndarray  # (B,)
    snr_db: np.ndarray  # (B,)
    los_share: np.ndarray  # (B,)
    power_share: np.ndarray  # (B,) of Pmax
    time_left: np.ndarray  # (B,) as a share of the horizon


def _unsquash(values: np.ndarray) -> np.ndarray:
    return values / np.maximum(1 - np.abs(values), np.float32(1e-6))


def read_end(settings: Settings, observations: np.ndarray, is_tx: bool) -> View:
    """Parse (B, size) observations of an environment with these `settings`."""
    count, system, slices = len(observations), settings.system, settings.observation_slices
    end = slice(system.n_tx) if is_tx else slice(system.n_tx, None)

    def per_antenna(name: str, *shape: int) -> np.ndarray:
        return observations[:, slices[name]].reshape(count, settings.antennas, *shape)[:, end]

    paths = observations[:, slices["paths"]].reshape(count, 2, -1)[:, 0 if is_tx else 1]
    listed = paths[:, :-1].reshape(count, -1, 3)
    link, side = observations[:, slices["link"]], settings.probe_grid
    return View(
        settings,
        is_tx,
        position=from_pairs(per_antenna("positions", 2)) * (system.region / 2),
        last_move=from_pairs(per_antenna("last_move", 2)),
        gradient=from_pairs(_unsquash(per_antenna("gradient", 2)) / GRADIENT_SCALE) if "gradient" in slices else None,
        gains=_unsquash(per_antenna("probes", side, side)) / GAIN_SCALE if side else None,
        direction=from_pairs(listed[..., :2]),
        share=listed[..., 2],
        share_left_out=paths[:, -1],
        snr_db=_unsquash(link[:, 0]) / SNR_SCALE,
        los_share=link[:, 1],
        power_share=link[:, 4],
        time_left=observations[:, slices["episode"].start],
    )
