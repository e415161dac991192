"""All settings of a training run."""

import math
from dataclasses import dataclass, replace
from typing import Any

from agents.policy.env_config import EnvConfig
from ma_env import checks
from ma_env.model.system import System, check_system
from ma_env.options import parse_options

# A step is one antenna's move. Each algorithm's default steps take about the same time.
STEPS = {"ppo": 5_000_000, "sac": 2_000_000, "td3": 3_000_000}
STAGE_STEPS, FEWEST_STAGES = 500_000, 10

# rows: antennas that act at once. width: of the two hidden layers. noise: the first deviation of the exploration.
# passes: how often a step is learnt from. n_steps: the rewards in a critic's target.
_SHARED = {"rows": 1024, "width": 64, "learning_rate": 1e-3}
OPTIONS: dict[str, dict[str, Any]] = {
    "ppo": _SHARED | {"noise": 0.15, "batch_size": 1024, "passes": 2, "gamma": 0.99, "gae_lambda": 0.85},
    "sac": _SHARED | {"noise": 0.4, "batch_size": 512, "passes": 2, "gamma": 0.95, "n_steps": 3, "ent_coef": 0.01},
    "td3": _SHARED | {"noise": 0.4, "batch_size": 512, "passes": 1, "gamma": 0.6, "n_steps": 2},
}
_OWN_KEYWORDS = ("algorithm", "steps", "system", "channels", "validation", "validation_links", "general")
_LIMITS = {"rows": 65_536, "width": 1024, "batch_size": 2**20, "passes": 1000, "n_steps": 100}


@dataclass(frozen=True)
class Recipe:
    """`agents.train` describes the fields. `options` holds every one of the algorithm's."""

    algorithm: str
    options: dict[str, Any]
    steps: int
    system: System
    channels: Any
    validation: Any
    validation_links: int
    general: bool
    env_config: EnvConfig

    @classmethod
    def from_keywords(
        cls,
        algorithm: str = "ppo",
        steps: int | None = None,
        system: System | None = None,
        channels: Any = "paper",
        validation: Any = None,
        validation_links: int | None = None,
        general: bool = False,
        **others: Any,
    ) -> "Recipe":
        """`others` are fields of `EnvConfig`, and fields of `System`, which change `system`."""
        if not isinstance(algorithm, str):
            raise TypeError(f"algorithm must be one of {', '.join(OPTIONS)}, not {algorithm!r}")
        name, given = parse_options(algorithm)
        name = checks.one_of("algorithm", name.lower(), OPTIONS)
        checks.known_keys(f"option of {name}", given, OPTIONS[name])
        system = System() if system is None else system
        check_system(system)
        checks.known_keys("keyword", others, [*_OWN_KEYWORDS, *vars(EnvConfig()), *vars(system)])
        system = replace(system, **{key: others.pop(key) for key in vars(system) if key in others})
        if validation_links is None:  # fewer on large arrays, where AO's level takes long to find
            validation_links = min(max(6400 // (system.n_tx + system.n_rx) ** 2, 4), 100)
        return cls(
            name,
            OPTIONS[name] | {key: _checked(key, value) for key, value in given.items()},
            checks.whole_number("steps", STEPS[name] if steps is None else steps),
            system,
            channels,
            validation,
            checks.whole_number("validation_links", validation_links),
            checks.flag("general", general),
            EnvConfig(**others),
        )

    def settings(self) -> dict[str, Any]:
        """Every setting by its keyword or field of `System`, as JSON holds it. Channels in memory are only named."""
        algorithm = ":".join([self.algorithm, *(f"{key}={value}" for key, value in self.options.items())])
        return {
            "algorithm": algorithm,
            "steps": self.steps,
            "channels": _source_name(self.channels),
            "validation": _source_name(self.validation),
            "validation_links": self.validation_links,
            "general": self.general,
            **vars(self.env_config),
            **vars(self.system),
        }

    def stages(self) -> list[int]:
        """How many batches of episodes each stage plays. After each come a validation and a checkpoint."""
        batch = self.options["rows"] * self.env_config.horizon
        total = math.ceil(self.steps / batch)
        count = min(max(math.ceil(self.steps / STAGE_STEPS), FEWEST_STAGES), total)
        return [(total + stage) // count for stage in range(count)]


def _checked(name: str, value: Any) -> Any:
    if name in _LIMITS:
        return checks.whole_number(name, value, low=2 if name == "batch_size" else 1, high=_LIMITS[name])
    return checks.positive_number(name, value, high=1)


def _source_name(source: Any) -> str | None:
    if source is None or isinstance(source, str):
        return source
    return source.__fspath__() if hasattr(source, "__fspath__") else f"<{type(source).__name__}>"
