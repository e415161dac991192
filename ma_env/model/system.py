"""The link's hardware: antennas, regions and power model."""

import math
from dataclasses import dataclass
from typing import Any

from ma_env import checks
from ma_env.limits import MAX_ANTENNAS

HALF_WAVELENGTH = 0.5
OBJECTIVES = ("ee", "rate")


def watts(dbm: float) -> float:
    """Convert dBm to W."""
    return 10.0 ** (dbm / 10 - 3)


def planar_columns(antennas: int) -> int:
    """The columns of a planar array: ceil(√antennas)."""
    return math.isqrt(antennas - 1) + 1


@dataclass(frozen=True)
class System:
    """A MIMO link whose antennas move inside two squares. The defaults are the paper's Table I.

    It draws `amplifier_factor` × tr Q + `n_tx` × Pc + Ps watts, where Q is the transmit covariance.

    Attributes:
        n_tx: Transmit antennas, N.
        n_rx: Receive antennas, M.
        region: The side of each end's square, in wavelengths. The square is centred on the origin.
        min_spacing: The least distance between two antennas of one end, in wavelengths.
        p_max_dbm: The limit on tr Q.
        p_circuit_dbm: Pc, the circuit power of each transmit antenna.
        p_static_dbm: Ps, the static power.
        noise_dbm: The noise power at each receive antenna.
        amplifier_factor: ω, the watts drawn for each watt sent.
        objective: What the covariance maximises within Pmax, and what gradients, rewards and methods follow: "ee",
            the energy efficiency, or "rate". Whatever is named `ee` is the true EE at that covariance.
    """

    n_tx: int = 4
    n_rx: int = 4
    region: float = 2.0
    min_spacing: float = 0.5
    p_max_dbm: float = 30.0
    p_circuit_dbm: float = 30.0
    p_static_dbm: float = 40.0
    noise_dbm: float = -80.0
    amplifier_factor: float = 5.0
    objective: str = "ee"

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "n_tx": checks.whole_number("n_tx", self.n_tx, high=MAX_ANTENNAS),
            "n_rx": checks.whole_number("n_rx", self.n_rx, high=MAX_ANTENNAS),
            "region": checks.positive_number("region", self.region, high=1e4),
            "min_spacing": checks.real_number("min_spacing", self.min_spacing, low=0),
            "amplifier_factor": checks.positive_number("amplifier_factor", self.amplifier_factor),
            "objective": str(checks.one_of("objective", self.objective, OBJECTIVES)),
        }
        for name in ("p_max_dbm", "p_circuit_dbm", "p_static_dbm", "noise_dbm"):
            checked[name] = checks.real_number(name, getattr(self, name), low=-300, high=300)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

        pitch = max(HALF_WAVELENGTH, self.min_spacing)
        for name, antennas in (("n_tx", self.n_tx), ("n_rx", self.n_rx)):
            width = (planar_columns(antennas) - 1) * pitch
            if width > self.region + 1e-12:
                raise ValueError(
                    f"{name}={antennas} antennas do not fit region={self.region:g}: "
                    f"their planar array, at a pitch of {pitch:g}, needs a region of {width:g} wavelengths"
                )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, objective=state.get("objective", "ee"))  # pickles of 0.1.0 have no objective

    @property
    def p_max(self) -> float:
        """The limit on the transmit power, in W."""
        return watts(self.p_max_dbm)

    @property
    def noise(self) -> float:
        """The noise power, in W."""
        return watts(self.noise_dbm)

    @property
    def fixed_power(self) -> float:
        """N Pc + Ps: what the link draws while it sends nothing, in W."""
        return self.n_tx * watts(self.p_circuit_dbm) + watts(self.p_static_dbm)


def check_system(system: Any) -> None:
    """Refuse anything but a `System`, which is what swapped arguments look like."""
    if not isinstance(system, System):
        raise TypeError(f"system must be a System, not {type(system).__name__}")
