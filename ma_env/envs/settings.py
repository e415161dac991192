"""The environment's keywords, checked."""

from dataclasses import dataclass, fields
from typing import Any

from ma_env import checks
from ma_env.limits import MAX_PATHS
from ma_env.model.system import System, check_system

MOVABLE = ("both", "tx", "rx")


@dataclass(frozen=True)
class Settings:
    """Everything about an environment but its channels. `MovableAntennaEnv` describes the fields."""

    system: System
    horizon: int = 20
    max_move: float = 0.25
    movable: str = "both"
    start: str = "planar"
    reward: str = "ee"
    observe_gradient: bool = True
    observed_paths: int = 8
    probe_grid: int = 0
    report_covariance: bool = False

    def __post_init__(self) -> None:
        check_system(self.system)
        checked = {
            "horizon": checks.whole_number("horizon", self.horizon, high=10**12),
            "max_move": checks.real_number("max_move", self.max_move, low=1e-9),
            "movable": checks.one_of("movable", self.movable, MOVABLE),
            "start": checks.one_of("start", self.start, ("planar", "random")),
            "reward": checks.one_of("reward", self.reward, ("ee", "improvement")),
            "observe_gradient": checks.flag("observe_gradient", self.observe_gradient),
            "observed_paths": checks.whole_number("observed_paths", self.observed_paths, low=0, high=MAX_PATHS),
            "probe_grid": checks.whole_number("probe_grid", self.probe_grid, low=0, high=256),
            "report_covariance": checks.flag("report_covariance", self.report_covariance),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.probe_grid == 1:
            raise ValueError("probe_grid must be 0, for no probes, or at least 2")
        if self.probe_grid and not self.observe_gradient:
            raise ValueError("probe_grid needs observe_gradient=True: probes would give the hard track's gradient away")

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> "Settings":
        """From `gym.make`'s keywords. The fields of `System` among them change `system`, or the default one."""
        system_names, own_names = ([field.name for field in fields(kind)] for kind in (System, cls))
        checks.known_keys("keyword", keywords, [*own_names, *system_names, "channels", "render_mode"])
        base = keywords.get("system", System())
        check_system(base)
        system = System(**{name: keywords.get(name, getattr(base, name)) for name in system_names})
        return cls(system, **{name: keywords[name] for name in own_names[1:] if name in keywords})

    @property
    def antennas(self) -> int:
        return self.system.n_tx + self.system.n_rx

    @property
    def movable_antennas(self) -> slice:
        """Which of the N + M antennas, transmitter first, an action moves."""
        n_tx = self.system.n_tx
        return slice(n_tx if self.movable == "rx" else 0, n_tx if self.movable == "tx" else self.antennas)

    @property
    def action_size(self) -> int:
        return 2 * (self.movable_antennas.stop - self.movable_antennas.start)

    @property
    def observation_slices(self) -> dict[str, slice]:
        """Where each block lies in the observation. A block that is switched off has no entry."""
        sizes = {
            "positions": 2 * self.antennas,
            "last_move": 2 * self.antennas,
            "gradient": 2 * self.antennas * self.observe_gradient,
            "paths": 2 * (3 * self.observed_paths + 1),
            "link": 5,
            "episode": 2,
            "probes": self.antennas * self.probe_grid**2,
        }
        slices, start = {}, 0
        for name, size in sizes.items():
            if size:
                slices[name] = slice(start, start + size)
            start += size
        return slices

    @property
    def observation_size(self) -> int:
        return max(block.stop for block in self.observation_slices.values())
