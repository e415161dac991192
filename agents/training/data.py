"""What a run trains on, what chooses its best weights, and what is held out from both."""

import logging
import re
from dataclasses import dataclass, replace
from typing import Any

from agents.training.domains import Domain
from agents.training.recipe import Recipe
from baselines.policies.links import link_id
from ma_env.channels.split import PARTS, deal
from ma_env.model.route import Motors, motors_for

# Far from any seed that someone would give `compare`, which draws a scenario's links from its own.
VALIDATION_SEED, HELD_OUT_SEED = 2**40 + 1, 2**40 + 2
HELD_OUT_LINKS = 200
EXTRA_VALIDATION_LINKS = 16  # for each further domain of a general run
_TRAINING_PART = re.compile(r":split=train(?=:|$)")
_TEST_PART = re.compile(r":split=test(?=:|$)")
_OTHER_DEAL = re.compile(r":(split|split_seed|links)=")

logger = logging.getLogger("ma_env")


@dataclass(frozen=True)
class DataSplit:
    """A run's links, which are channels or whole routes. In `validation` they are lists. `held_out` may be empty."""

    training: list[Domain]
    validation: list[Domain]
    held_out: list[Any]

    def listed_links(self) -> list[str]:
        """The ids of the links that the policy meets, apart from a scenario's draws in training."""
        lists = [each.channels for each in self.training + self.validation[:1] if isinstance(each.channels, list)]
        return sorted({link_id(channel) for channels in lists for channel in channels})


def plan(recipe: Recipe) -> DataSplit:
    """Read a recipe's sources. The test set is refused."""
    task, given = recipe.task, recipe.source
    source, held_out = task.open(given), []
    validation, count = recipe.validation, recipe.validation_links
    for text in (given, validation):
        if isinstance(text, str) and _TEST_PART.search(text):
            raise ValueError(f"{text} is for scoring alone: train on the whole file, which holds that part out")
    if not isinstance(source, list):
        held_out = task.load(task.test_set if source == task.sampler else source, HELD_OUT_LINKS, HELD_OUT_SEED)
    else:
        _check_links(recipe, source, "train")
        if isinstance(given, str) and _TRAINING_PART.search(given):
            parts = [task.load(_TRAINING_PART.sub(f":split={part}", given)) for part in PARTS[1:]]
            validation, held_out = parts[0] if validation is None else validation, parts[1]
        elif validation is None and len(source) >= len(PARTS):
            source, validation, held_out = deal(source)
            name = "" if _OTHER_DEAL.search(recipe.settings()[task.source]) else " as :split=test"
            sizes = map(len, (source, validation, held_out))
            logger.info("The links are split: %d for training, %d for validation, and %d held out%s.", *sizes, name)
        elif validation is None:
            logger.warning("There are too few links to set any aside, so the training links choose the best weights.")
    chosen = task.load(source if validation is None else validation, count, VALIDATION_SEED)
    _check_links(recipe, chosen, "choose weights")

    own = Domain(recipe.system, source, motors=_motors(recipe, source if isinstance(source, list) else chosen))
    extra = task.general_domains() if recipe.general else []
    extra = [each._replace(system=replace(each.system, objective=recipe.system.objective)) for each in extra]
    drawn = [
        each._replace(channels=task.load(each.channels, EXTRA_VALIDATION_LINKS, VALIDATION_SEED + index))
        for index, each in enumerate(extra, start=2)
    ]
    split = DataSplit([own, *extra], [own._replace(channels=chosen), *drawn], [])
    met = set(split.listed_links())
    return replace(split, held_out=[each for each in held_out if link_id(each) not in met][:HELD_OUT_LINKS])


def _motors(recipe: Recipe, routes: list[Any]) -> Motors | None:
    """The default motors at the routes' carrier, with the recipe's fields."""
    if recipe.env_config.task != "tracking":
        return None
    return motors_for(routes, replace(motors_for(routes, None), **recipe.motors))


def _check_links(recipe: Recipe, links: list[Any], purpose: str) -> None:
    task = recipe.task
    for link in links:
        task.check_link(recipe.system, link)
        if task.is_test_link(link):
            raise ValueError(
                f"the test set is not there to {purpose} on: the scenario {task.scenario!r} draws links of its kind"
            )
