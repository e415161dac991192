"""All settings of a training run."""

import math
from dataclasses import asdict, dataclass, is_dataclass, replace
from typing import Any

from agents.policy.env_config import CONFIGS, EnvConfig
from agents.training.tasks import TRAINING_TASKS, TrainingTask
from ma_env import checks
from ma_env.channels.cdl import CdlChannels
from ma_env.channels.rician import RicianChannels
from ma_env.channels.walks import Walks
from ma_env.model.route import Motors, check_tracking_system
from ma_env.model.system import System, check_system
from ma_env.options import parse_options

FEWEST_STAGES = 10

# rows: antennas that act at once. width: of the two hidden layers. noise: the first deviation of the exploration.
# passes: how often a step is learnt from. n_steps: the rewards in a critic's target.
_SHARED = {"rows": 1024, "width": 64, "learning_rate": 1e-3}
OPTIONS: dict[str, dict[str, Any]] = {
    "ppo": _SHARED | {"noise": 0.15, "batch_size": 1024, "passes": 2, "gamma": 0.99, "gae_lambda": 0.85},
    "sac": _SHARED | {"noise": 0.4, "batch_size": 512, "passes": 2, "gamma": 0.95, "n_steps": 3, "ent_coef": 0.01},
    "td3": _SHARED | {"noise": 0.4, "batch_size": 512, "passes": 1, "gamma": 0.6, "n_steps": 2},
}
_OWN_KEYWORDS = ("algorithm", "steps", "system", "channels", "routes", "validation", "validation_links", "general")
_LIMITS = {"rows": 65_536, "width": 1024, "batch_size": 2**20, "passes": 1000, "n_steps": 100}


@dataclass(frozen=True)
class Recipe:
    """`agents.train` describes the fields. `options` holds every one of the algorithm's."""

    algorithm: str
    options: dict[str, Any]
    steps: int
    system: System
    source: Any  # the channels or the routes
    validation: Any
    validation_links: int
    general: bool
    env_config: EnvConfig
    motors: dict[str, float]  # the fields that were given, since routes may bring their own carrier

    @classmethod
    def from_keywords(
        cls,
        algorithm: str = "ppo",
        steps: int | None = None,
        system: System | None = None,
        channels: Any = None,
        validation: Any = None,
        validation_links: int | None = None,
        general: bool = False,
        routes: Any = None,
        **others: Any,
    ) -> "Recipe":
        """`others` are fields of the task's `EnvConfig`; of `System`, which change `system`; and of `Motors`."""
        if not isinstance(algorithm, str):
            raise TypeError(f"algorithm must be one of {', '.join(OPTIONS)}, not {algorithm!r}")
        name, given = parse_options(algorithm)
        name = checks.one_of("algorithm", name.lower(), OPTIONS)
        checks.known_keys(f"option of {name}", given, OPTIONS[name])
        system = System() if system is None else system
        check_system(system)
        if channels is not None and routes is not None:
            raise ValueError("give channels for the static task or routes for tracking, not both")
        config = CONFIGS["static" if routes is None else "tracking"]
        task, motors = TRAINING_TASKS[config.task], _given_motors(others)
        if routes is None and motors:
            raise ValueError(f"{min(motors)} belongs to the motors, which only training on routes has")
        if routes is not None and "horizon" in others:
            raise ValueError("horizon belongs to the static task: in tracking, an episode is as long as its route")
        checks.known_keys(
            "keyword", others, [*_OWN_KEYWORDS, *vars(config()), *vars(system), "motors", *vars(Motors())]
        )
        system = replace(system, **{key: others.pop(key) for key in vars(system) if key in others})
        if routes is not None:
            check_tracking_system(system)
        if validation_links is None:
            validation_links = task.validation_links(system)
        return cls(
            name,
            OPTIONS[name] | task.options.get(name, {}) | {key: _checked(key, value) for key, value in given.items()},
            checks.whole_number("steps", task.steps[name] if steps is None else steps),
            system,
            next(source for source in (routes, channels, task.scenario) if source is not None),
            validation,
            checks.whole_number("validation_links", validation_links),
            checks.flag("general", general),
            config(**others),
            motors,
        )

    @property
    def task(self) -> TrainingTask:
        return TRAINING_TASKS[self.env_config.task]

    def settings(self) -> dict[str, Any]:
        """Every setting by its keyword or field, as JSON holds it. Links in memory are only named."""
        algorithm = ":".join([self.algorithm, *(f"{key}={value}" for key, value in self.options.items())])
        motors = asdict(Motors()) | {"frequency_ghz": None} | self.motors
        return {
            "algorithm": algorithm,
            "steps": self.steps,
            self.task.source: _source_name(self.source),
            "validation": _source_name(self.validation),
            "validation_links": self.validation_links,
            "general": self.general,
            **vars(self.env_config),
            **vars(self.system),
            **(motors if self.env_config.task == "tracking" else {}),
        }

    @property
    def batch(self) -> int:
        """The moves in one batch of episodes."""
        return self.options["rows"] * self.task.batch_steps(self.env_config)

    def stages(self) -> list[int]:
        """How many batches of episodes each stage plays. After each come a validation and a checkpoint."""
        total = math.ceil(self.steps / self.batch)
        count = min(max(math.ceil(self.steps / self.task.stage_steps), FEWEST_STAGES), total)
        return [(total + stage) // count for stage in range(count)]


def _checked(name: str, value: Any) -> Any:
    if name in _LIMITS:
        return checks.whole_number(name, value, low=2 if name == "batch_size" else 1, high=_LIMITS[name])
    return checks.positive_number(name, value, high=1)


def _given_motors(keywords: dict[str, Any]) -> dict[str, float]:
    """Take `motors` and its fields out of `keywords`, checked."""
    motors = keywords.pop("motors", None)
    if not isinstance(motors, Motors | None):
        raise TypeError(f"motors must be a ma_env.Motors, not {type(motors).__name__}")
    given = {name: value for name in vars(Motors()) if (value := keywords.pop(name, None)) is not None}
    given = (asdict(motors) if motors else {}) | given
    return {name: getattr(Motors(**given), name) for name in given}


def _source_name(source: Any) -> str | None:
    """For one of our scenarios, the text that opens it again. Any other object is described in angle brackets."""
    if source is None or isinstance(source, str):
        return source
    if hasattr(source, "__fspath__"):
        return source.__fspath__()
    if type(source) in (RicianChannels, CdlChannels, Walks):
        options = dict(vars(source))
        name = options.pop("model", "walks" if type(source) is Walks else "paper")
        options |= vars(options.pop("channels")) if type(source) is Walks else {}
        return ":".join([name, *(f"{key}={value}" for key, value in options.items() if value is not None)])
    return f"<{source!r}>" if is_dataclass(source) and hasattr(source, "sample") else f"<{type(source).__name__}>"
