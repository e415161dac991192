"""How a recipe does over several seeds, on links that no seed has met."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import baselines
from agents.policy import storage
from agents.training.curve import UNITS
from agents.training.run import Run
from baselines.comparison.statistics import bootstrap_interval
from baselines.comparison.tables import text_table


def summarise(runs: Mapping[Path, Run], **options: Any) -> dict[str, Any]:
    """Score every seed's kept weights beside the baselines of its curve. No seed is left out.

    `options` go to `baselines.compare`.
    """
    first = next(iter(runs.values()))
    task, config, objective = first.recipe.task, first.recipe.env_config, first.recipe.system.objective
    links = first.split.held_out or first.split.validation[0].channels
    *others, planar = task.baselines(config)
    policies = {folder.name: storage.load(folder) for folder in runs}
    methods = {name: name for name in (planar, *others)} | policies
    keywords = task.compare_keywords(first.split.validation[0]._replace(channels=links), config)
    report = baselines.compare(methods, **keywords, **options)
    if report.failures:
        raise RuntimeError(f"the seeds are trained, but cannot be scored: {report.describe_failures()[0]}")

    found = {name: np.array([getattr(row, objective) for row in report.rows if row.method == name]) for name in methods}
    scores = {
        name: {f"mean_{objective}": values.mean(), "beats_ao": np.mean(values > found[others[0]])}
        for name, values in found.items()
    }
    means, wins = ([scores[name][key] for name in policies] for key in (f"mean_{objective}", "beats_ao"))
    return {
        "objective": objective,
        "links": len(links),
        "held_out": bool(first.split.held_out),
        "test_set": all(map(task.is_test_link, links)),
        "methods": scores,
        "mean": bootstrap_interval(means)._asdict(),
        "interquartile_mean": bootstrap_interval(means, trim=0.25)._asdict(),
        "beats_ao": bootstrap_interval(wins)._asdict(),
    }


def summary_table(summary: dict[str, Any]) -> str:
    """A `summarise` result as text."""

    objective = summary["objective"]
    what, unit = UNITS[objective]

    def interval(key: str, form: str) -> str:
        return "{value:{form}} [{low:{form}}, {high:{form}}]".format(form=form, **summary[key])

    rows = [
        (
            name,
            f"{score[f'mean_{objective}']:#.4g}",
            "" if name.partition(":")[0] == "ao" else f"{score['beats_ao']:.1%}",
        )
        for name, score in summary["methods"].items()
    ]
    rows.append(("mean of the seeds", interval("mean", "#.4g"), interval("beats_ao", ".1%")))
    rows.append(("interquartile mean", interval("interquartile_mean", "#.4g"), ""))
    kind = "held-out links" if summary["held_out"] else "validation links, which chose the weights and so flatter them"
    if summary["test_set"]:
        kind = "links of the test set, so tune nothing by this table"
    return (
        f"{text_table(('method', f'mean {what}', 'beats AO on'), rows)}\n\n"
        f"{what[0].upper()}{what[1:]} in {unit} on {summary['links']} {kind}. "
        "Brackets: 95% bootstrap intervals over the seeds."
    )
