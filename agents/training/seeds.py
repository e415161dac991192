"""How a recipe does over several seeds, on links that no seed has met."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import baselines
from agents.policy import storage
from agents.training.run import Run
from baselines.comparison.statistics import bootstrap_interval
from baselines.comparison.tables import text_table
from ma_env.channels.benchmark import is_test_channel


def summarise(runs: Mapping[Path, Run], **options: Any) -> dict[str, Any]:
    """Score every seed's kept weights beside AO, and gradient ascent at the same budget. No seed is left out.

    `options` go to `baselines.compare`.
    """
    first = next(iter(runs.values()))
    links = first.split.held_out or first.split.validation[0].channels
    others = ["upa", "ao", first.recipe.env_config.yardstick]
    policies = {folder.name: storage.load(folder) for folder in runs}
    methods = {name: name for name in others} | policies
    report = baselines.compare(methods, first.recipe.system, links, **options)
    if report.failures:
        raise RuntimeError(f"the seeds are trained, but cannot be scored: {report.describe_failures()[0]}")

    ee = {name: np.array([row.ee for row in report.rows if row.method == name], float) for name in methods}
    scores = {name: {"mean_ee": ee[name].mean(), "beats_ao": np.mean(ee[name] > ee["ao"])} for name in methods}
    means, wins = ([scores[name][key] for name in policies] for key in ("mean_ee", "beats_ao"))
    return {
        "links": len(links),
        "held_out": bool(first.split.held_out),
        "test_set": all(map(is_test_channel, links)),
        "methods": scores,
        "mean": bootstrap_interval(means)._asdict(),
        "interquartile_mean": bootstrap_interval(means, trim=0.25)._asdict(),
        "beats_ao": bootstrap_interval(wins)._asdict(),
    }


def summary_table(summary: dict[str, Any]) -> str:
    """A `summarise` result as text."""

    def interval(key: str, form: str) -> str:
        return "{value:{form}} [{low:{form}}, {high:{form}}]".format(form=form, **summary[key])

    rows = [
        (name, f"{score['mean_ee']:#.4g}", "" if name == "ao" else f"{score['beats_ao']:.1%}")
        for name, score in summary["methods"].items()
    ]
    rows.append(("mean of the seeds", interval("mean", "#.4g"), interval("beats_ao", ".1%")))
    rows.append(("interquartile mean", interval("interquartile_mean", "#.4g"), ""))
    kind = "held-out links" if summary["held_out"] else "validation links, which chose the weights and so flatter them"
    if summary["test_set"]:
        kind = "links of the test set, so tune nothing by this table"
    return (
        f"{text_table(('method', 'mean EE', 'beats AO on'), rows)}\n\n"
        f"EE in bit/s/Hz/W on {summary['links']} {kind}. Brackets: 95% bootstrap intervals over the seeds."
    )
