"""From "region=1,2,3" to a comparison for each value."""

import dataclasses
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from baselines.comparison.runner import Comparison, Scorer
from baselines.runs.stored_work import NamedMethod
from ma_env.model.route import Motors
from ma_env.model.system import System
from ma_env.options import parse_options

MAX_POINTS = 10_000


def parse_over(over: Any) -> tuple[str, list[Any]]:
    """The name and the values of "n_tx+n_rx=2,4,8", or of {"n_tx+n_rx": [2, 4, 8]}."""
    if isinstance(over, str):
        name, _, listed = over.partition("=")
        if "=" in listed:
            raise ValueError(f"a sweep has one list of values, not {over!r}; n_tx+n_rx=2,4 varies two fields together")
        values: Any = [text.strip() for text in listed.split(",") if text.strip()]
    elif isinstance(over, Mapping) and len(over) == 1:
        ((name, values),) = over.items()
    else:
        raise TypeError(f'over must be text such as "region=1,2,3", or one name with its values, not {over!r}')
    fields = [field.strip().replace("-", "_") for field in str(name).split("+")]
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise TypeError(f"the values of {name} must be a list, not {values!r}")
    values = [value.item() if isinstance(value, np.generic) else value for value in values]
    if not values or not all(field.isidentifier() for field in fields):
        raise ValueError(f"a sweep needs a name and its values, as in region=1,2,3 or n_tx+n_rx=2,4, not {over!r}")
    if isinstance(over, str):
        values = [parse_options(f":{fields[0]}={text}")[1][fields[0]] for text in values]
    if len(values) > MAX_POINTS:
        raise ValueError(f"a sweep has {len(values):,} values; the limit is {MAX_POINTS:,}")
    for value in values:
        if not isinstance(value, int | float | str) or value != value:
            raise TypeError(f"a value of {name} must be a number, a flag or a name, not {value!r}")
        if values.count(value) > 1:
            raise ValueError(f"the value {value!r} of {name} is given twice")
    return "+".join(fields), values


def sweep_points(
    methods: list[NamedMethod], scorer: Scorer, source: Any, count: int | None, links: list[Any], over: Any
) -> dict[Any, Comparison | str]:
    """For each value of `over`, its comparison, or the reason why there is none.

    Args:
        scorer: The conditions that `over` leaves alone.
        source, count, links: Where the channels or routes come from, how many are asked for, and what that gave.
    """
    name, values = parse_over(over)
    points: dict[Any, Comparison | str] = {}
    for value in values:
        try:
            varied, options = _vary(scorer, dict.fromkeys(name.split("+"), value))
            points[value] = Comparison(methods, varied, _reload(varied, source, count, options) if options else links)
        except ValueError as error:  # a TypeError is a mistake in the sweep itself, and ends it
            points[value] = str(error)

    # Means over different links could not be compared. So a link is left out at every point, or at none.
    planned = {value: point for value, point in points.items() if isinstance(point, Comparison)}
    left_out = [{link.index for link in point.left_out} for point in planned.values() if point.facts]
    everywhere = set.intersection(*left_out) if left_out else set()
    for value, point in planned.items():
        if others := [link for link in point.left_out if link.index not in everywhere or not point.facts]:
            points[value] = point.describe(others[0])
    if not any(isinstance(point, Comparison) for point in points.values()):
        raise ValueError(f"no point of the sweep can be run; at {name}={values[0]}, {points[values[0]]}")
    return points


def _take(owner: Any, changes: dict[str, Any], but: Iterable[str] = ()) -> dict[str, Any]:
    """Remove from `changes`, and return, those that are fields of the dataclass `owner`."""
    names = {field.name for field in dataclasses.fields(owner)}.difference(but)
    return {name: changes.pop(name) for name in list(changes) if name in names}


def _vary(scorer: Any, changes: dict[str, Any]) -> tuple[Scorer, dict[str, Any]]:
    """The scorer with its part of the changes, and the rest, which are the source's."""
    own = _take(scorer, changes, but=("system", "motors", "seed", "samples"))
    own["system"] = dataclasses.replace(scorer.system, **_take(System, changes))
    if scorer.link == "route":
        own["motors"] = dataclasses.replace(scorer.motors, **_take(Motors, changes))
    elif for_routes := [name for name in changes if name in ("watts", "speed_m_s", "max_move", "movable")]:
        raise TypeError(f"a sweep over {for_routes[0]} needs routes in place of channels")
    return dataclasses.replace(scorer, **own), changes


def _reload(scorer: Scorer, source: Any, count: int | None, options: dict[str, Any]) -> list[Any]:
    """The source's links under other options, from the same seed."""
    try:
        if isinstance(source, str | os.PathLike):
            if twice := options.keys() & parse_options(str(source))[1]:
                raise TypeError(f"{source} sets {twice.pop()} itself")
            return scorer.load(str(source) + "".join(f":{name}={value}" for name, value in options.items()), count)
        return scorer.load(_replace(source, dict(options)), count)
    except TypeError as error:
        owners = "System or Motors" if scorer.link == "route" else "System"
        raise TypeError(
            f"cannot sweep {'+'.join(options)}, which is no field of {owners}, over these {scorer.link}s: {error}. "
            f"A scenario such as {'walks' if scorer.link == 'route' else 'paper'} has options to sweep"
        ) from error


def _replace(sampler: Any, options: dict[str, Any]) -> Any:
    """A sampler with other fields. Those that it lacks may belong to its `channels`, as in `Walks`."""
    if not dataclasses.is_dataclass(sampler) or not hasattr(sampler, "sample"):
        raise TypeError("they have no options")
    own = _take(sampler, options)
    if options and hasattr(sampler, "channels"):
        own["channels"], options = _replace(sampler.channels, options), {}
    return dataclasses.replace(sampler, **own, **options)  # type: ignore[type-var]
