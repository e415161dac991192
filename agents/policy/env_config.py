"""The environment that a policy is made for."""

from dataclasses import asdict, dataclass
from typing import Any

from ma_env.envs.settings import Settings
from ma_env.model.system import System

GRID_PITCH = 0.25  # λ
GRID_SIDES = (5, 25)


def grid_side(system: System) -> int:
    """The points along a side of the grid on which a policy looks for better places."""
    return min(max(round(system.region / GRID_PITCH) + 1, GRID_SIDES[0]), GRID_SIDES[1])


@dataclass(frozen=True)
class EnvConfig:
    """The environment's keywords that stay with a policy on every system. With the gradient come the probes."""

    observe_gradient: bool = True
    horizon: int = 20
    max_move: float = 0.25
    observed_paths: int = 8

    def __post_init__(self) -> None:
        Settings.from_keywords(asdict(self))
        if self.observed_paths == 0:
            raise ValueError("observed_paths must be at least 1 for a policy")

    @property
    def yardstick(self) -> str:
        """Gradient ascent with the evaluations of one episode."""
        return f"gradient:budget={self.horizon + 1}"

    def keywords(self, system: System) -> dict[str, Any]:
        """The keywords of `gym.make` on `system`."""
        return {"system": system, **asdict(self), "probe_grid": grid_side(system) if self.observe_gradient else 0}
