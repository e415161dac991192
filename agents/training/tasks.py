"""What a training run does differently for the static task and for tracking. All else is shared."""

from abc import ABC, abstractmethod
from typing import Any

import baselines
from agents.training.domains import Domain, static_domains, tracking_domains
from baselines.tracking.trip import track_many
from ma_env.channels.benchmark import is_test_channel
from ma_env.channels.rician import RicianChannels
from ma_env.channels.route_sources import is_named_routes, load_routes, open_routes
from ma_env.channels.sources import is_named_source, load_channels, open_source
from ma_env.channels.walks import Walks
from ma_env.channels.walks_benchmark import is_test_route
from ma_env.envs.route_supply import pack_route
from ma_env.kernel.records import check_channel
from ma_env.model.evaluation import evaluate
from ma_env.model.system import System

ROUTE_SLOTS = 100  # a batch of tracking episodes is this many slots, and a longer listed route is cut to it


class TrainingTask(ABC):
    """A link is a channel or a route.

    Attributes:
        source: The keyword that names the links.
        scenario, sampler, test_set: The default scenario by name and as an object, and the test set drawn from it.
        steps: Each algorithm's default, in moves of one antenna. They take about the same time.
        stage_steps: About the most in one stage.
        options: What differs from the algorithms' usual options.
    """

    source: str
    scenario: str
    sampler: Any
    test_set: str
    steps: dict[str, int]
    stage_steps: int
    options: dict[str, dict[str, Any]]

    open: Any
    load: Any
    is_named: Any
    is_test_link: Any
    check_link: Any
    general_domains: Any

    @abstractmethod
    def validation_links(self, system: System) -> int:
        """The default number: fewer on large arrays, where AO's level takes long to find."""

    @abstractmethod
    def batch_steps(self, env_config: Any) -> int:
        """The steps of each antenna in one batch of episodes."""

    @abstractmethod
    def baselines(self, env_config: Any) -> list[str]:
        """What a curve shows beside the policy: the paper's algorithm first, and the planar arrays last."""

    @abstractmethod
    def scores(self, method: Any, domain: Domain, env_config: Any) -> list[float]:
        """The objective that a policy or a named baseline reaches on each of a domain's listed links."""

    @abstractmethod
    def compare_keywords(self, domain: Domain, env_config: Any) -> dict[str, Any]:
        """What `baselines.compare` takes for a domain's listed links."""


class StaticTask(TrainingTask):
    def __init__(self) -> None:
        self.source, self.scenario, self.sampler, self.test_set = "channels", "paper", RicianChannels(), "benchmark"
        self.steps, self.stage_steps = {"ppo": 5_000_000, "sac": 2_000_000, "td3": 3_000_000}, 500_000
        self.options = {}
        self.open, self.load, self.is_named = open_source, load_channels, is_named_source
        self.is_test_link, self.check_link, self.general_domains = is_test_channel, check_channel, static_domains

    def validation_links(self, system: System) -> int:
        return min(max(6400 // (system.n_tx + system.n_rx) ** 2, 4), 100)

    def batch_steps(self, env_config: Any) -> int:
        return env_config.horizon

    def baselines(self, env_config: Any) -> list[str]:
        return ["ao", f"gradient:budget={env_config.horizon + 1}", "upa"]  # with the evaluations of one episode

    def scores(self, method: Any, domain: Domain, env_config: Any) -> list[float]:
        system, links = domain.system, domain.channels
        found = (
            [baselines.solve(method, system, link) for link in links]
            if isinstance(method, str)
            else method.solve_many(system, links)
        )
        return [evaluate(system, link, each.tx, each.rx).objective for link, each in zip(links, found, strict=True)]

    def compare_keywords(self, domain: Domain, env_config: Any) -> dict[str, Any]:
        return {"system": domain.system, "channels": domain.channels}


class TrackingTask(TrainingTask):
    def __init__(self) -> None:
        self.source, self.scenario, self.sampler, self.test_set = "routes", "walks", Walks(), "walks-benchmark"
        self.steps, self.stage_steps = {"ppo": 2_000_000, "sac": 1_000_000, "td3": 1_500_000}, 2_000_000
        self.options = {"ppo": {"noise": 0.1, "gamma": 0.98, "gae_lambda": 0.8, "learning_rate": 5e-4}}
        self.open, self.load, self.is_named = open_routes, load_routes, is_named_routes
        self.is_test_link, self.check_link, self.general_domains = is_test_route, pack_route, tracking_domains

    def validation_links(self, system: System) -> int:
        return min(max(2048 // (system.n_tx + system.n_rx) ** 2, 2), 32)

    def batch_steps(self, env_config: Any) -> int:
        return ROUTE_SLOTS

    def baselines(self, env_config: Any) -> list[str]:
        return ["ao:every=25", "thrifty", "built-sparse", "upa"]

    def scores(self, method: Any, domain: Domain, env_config: Any) -> list[float]:
        return [trip.ee for trip in track_many(method, **self.compare_keywords(domain, env_config))]

    def compare_keywords(self, domain: Domain, env_config: Any) -> dict[str, Any]:
        limits = {"motors": domain.motors, "max_move": env_config.max_move}
        return {"system": domain.system, "routes": domain.channels, **limits}


TRAINING_TASKS = {"static": StaticTask(), "tracking": TrackingTask()}
