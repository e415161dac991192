"""The environments' keywords, checked."""

from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, ClassVar, Self

from ma_env import checks
from ma_env.limits import MAX_PATHS
from ma_env.model.route import Motors, check_tracking_system
from ma_env.model.system import System, check_system

MOVABLE = ("both", "tx", "rx")


@dataclass(frozen=True)
class TaskSettings:
    """What both tasks take, apart from their channels. `MovableAntennaEnv` describes the fields."""

    system: System
    _: KW_ONLY
    max_move: float = 0.25
    movable: str = "both"
    reward: str | None = None
    observe_gradient: bool = True
    observed_paths: int = 8
    probe_grid: int = 0
    report_covariance: bool = False

    source: ClassVar[str]  # the keyword that says what the episodes are drawn from
    rewards: ClassVar[tuple[str, ...]]

    def __post_init__(self) -> None:
        check_system(self.system)
        if self.reward == "rate" and self.system.objective != "rate":
            raise ValueError(
                f"reward must be one of {', '.join(map(repr, self.rewards))}; 'rate' needs objective='rate', "
                "because the EE-optimal power can give a far lower rate"
            )
        reward = self.system.objective if self.reward is None else self.reward
        vars(self).update(
            max_move=checks.real_number("max_move", self.max_move, low=1e-9),
            movable=checks.one_of("movable", self.movable, MOVABLE),
            reward=checks.one_of("reward", reward, dict.fromkeys([self.system.objective, *self.rewards])),
            observe_gradient=checks.flag("observe_gradient", self.observe_gradient),
            observed_paths=checks.whole_number("observed_paths", self.observed_paths, low=0, high=MAX_PATHS),
            probe_grid=checks.whole_number("probe_grid", self.probe_grid, low=0, high=256),
            report_covariance=checks.flag("report_covariance", self.report_covariance),
        )
        if self.probe_grid == 1:
            raise ValueError("probe_grid must be 0, for no probes, or at least 2")
        if self.probe_grid and not self.observe_gradient:
            raise ValueError("probe_grid needs observe_gradient=True: probes would give the hard track's gradient away")

    @classmethod
    def keywords(cls) -> list[str]:
        """The keywords of `gym.make`."""
        return [field.name for kind in (cls, System) for field in fields(kind)] + [cls.source, "render_mode"]

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> Self:
        """From `gym.make`'s keywords. The fields of `System` among them change `system`, or the default one."""
        known = cls.keywords()
        for name in keywords:
            if name not in known:  # TorchRL tries keywords of its own, and backs off only on Python's words
                raise TypeError(
                    f"unknown keyword {name!r}: the environment got an unexpected keyword argument {name!r}; "
                    f"choose from: {', '.join(known)}"
                )
        base = keywords.get("system", System())
        check_system(base)
        system = System(**{field.name: keywords.get(field.name, getattr(base, field.name)) for field in fields(System)})
        own = {field.name: keywords[field.name] for field in fields(cls) if field.name in keywords}
        own["system"] = system
        return cls(**own)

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

    def _block_sizes(self) -> dict[str, int]:
        return {
            "positions": 2 * self.antennas,
            "last_move": 2 * self.antennas,
            "gradient": 2 * self.antennas * self.observe_gradient,
            "paths": 2 * (3 * self.observed_paths + 1),
            "link": 5,
            "episode": 2,
            "probes": self.antennas * self.probe_grid**2,
        }

    @property
    def observation_slices(self) -> dict[str, slice]:
        """Where each block lies in the observation. A block that is switched off has no entry."""
        slices, start = {}, 0
        for name, size in self._block_sizes().items():
            if size:
                slices[name] = slice(start, start + size)
            start += size
        return slices

    @property
    def observation_size(self) -> int:
        return sum(self._block_sizes().values())


@dataclass(frozen=True, kw_only=True)
class Settings(TaskSettings):
    """Those of the static task."""

    horizon: int = 20
    start: str = "planar"

    source = "channels"
    rewards = ("ee", "improvement")

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(horizon=checks.whole_number("horizon", self.horizon, high=10**12))
        checks.one_of("start", self.start, ("planar", "random"))


@dataclass(frozen=True, kw_only=True)
class TrackingSettings(TaskSettings):
    """Those of the tracking task. An environment puts the motors that it uses in place of None."""

    motors: Motors | None = None

    source = "routes"
    rewards = ("ee", "relative")

    def __post_init__(self) -> None:
        check_tracking_system(self.system)
        super().__post_init__()
        if not isinstance(self.motors, Motors | None):
            raise TypeError(f"motors must be a ma_env.Motors, not {type(self.motors).__name__}")

    def _block_sizes(self) -> dict[str, int]:
        weights = {"weights": 2 * self.observed_paths * bool(self.probe_grid)}
        return (
            super()._block_sizes() | weights | {"drift": 6 * self.observed_paths, "change": 4, "motors": 3, "route": 4}
        )
