"""What the model is tested against: recorded cases, and the paper's equations as it prints them.

Nothing here shares code with ma_env. The cases come from a separate implementation: never regenerate them.
"""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.linalg import inv

from ma_env import Channel, System
from tests.support import DATA

CASES = [
    SimpleNamespace(**case | {"system": System(**case["system"]), "channel": Channel(**case["channel"])})
    for case in json.loads((DATA / "cases.json").read_text())
]


def case_named(name):
    return next(case for case in CASES if case.name == name)


def for_cases(*names):
    """Run a test on the first case of each name, or on every case."""
    cases = [case_named(name) for name in names] or CASES
    return pytest.mark.parametrize("case", cases, ids=[case.name for case in cases])


def _response(theta, phi, positions):
    x, y = np.transpose(positions)
    return np.exp(2j * np.pi * (np.outer(np.sin(theta) * np.cos(phi), x) + np.outer(np.cos(theta), y)))


def _log_det(matrix):
    return np.linalg.slogdet(matrix)[1]


def paper_equations(system, channel, tx, rx, Q):
    """The transmit-side and receive-side rates in bits, and Gᴴ Γ̃ G. The one correction is Φ⁻¹ for Φ in Γ."""
    G, F = _response(channel.theta_t, channel.phi_t, tx), _response(channel.theta_r, channel.phi_r, rx)
    I_N, I_M, noise = np.eye(system.n_tx), np.eye(system.n_rx), 10 ** (system.noise_dbm / 10) / 1000
    V = channel.scatter_gain if channel.scatter_gain.ndim == 2 else np.diag(channel.scatter_gain)
    Sigma = np.zeros(V.shape)
    Sigma[0, 0] = np.sqrt(channel.los_gain)
    powers, modes = np.linalg.eigh(Q)
    GQ = G @ modes @ np.diag(np.sqrt(powers.clip(0))) @ modes.conj().T
    HQ = F.conj().T @ Sigma @ GQ

    Phi, Phi_tilde = I_N, I_M
    for _ in range(5000):
        Theta = inv(-noise * Phi - HQ.conj().T @ inv(Phi_tilde) @ HQ)
        Theta_tilde = inv(-noise * Phi_tilde - HQ @ inv(Phi) @ HQ.conj().T)
        eta_tilde = np.diag(V @ np.diag(GQ @ Theta @ GQ.conj().T).real)
        eta = np.diag(V.T @ np.diag(F @ Theta_tilde @ F.conj().T).real)
        last = Phi, Phi_tilde
        Phi, Phi_tilde = I_N - GQ.conj().T @ eta @ GQ, I_M - F.conj().T @ eta_tilde @ F
        if all(np.allclose(new, old, rtol=1e-11, atol=1e-11) for new, old in zip((Phi, Phi_tilde), last, strict=True)):
            break
    else:
        pytest.fail("the paper's iteration did not settle")

    Gamma_tilde = -eta + Sigma.T @ F @ inv(Phi_tilde) @ F.conj().T @ Sigma / noise
    Gamma = -eta_tilde + Sigma @ GQ @ inv(Phi) @ GQ.conj().T @ Sigma.T / noise
    gram = G.conj().T @ Gamma_tilde @ G
    tx_side = _log_det(I_N + gram @ Q) + _log_det(Phi_tilde) - np.trace(noise * (I_M - Phi_tilde) @ Theta_tilde)
    rx_side = _log_det(I_M + F.conj().T @ Gamma @ F) + _log_det(Phi) - np.trace(noise * (I_N - Phi) @ Theta)
    return tx_side.real / np.log(2), rx_side.real / np.log(2), gram
