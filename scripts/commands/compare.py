"""`ma-env compare`: any methods on the same channels."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ma_env_cli import arguments, output
from ma_env_cli.output import Format

if TYPE_CHECKING:
    from baselines import Report
    from ma_env import System


@arguments.system_options
def compare(
    methods: Annotated[
        str,
        typer.Option(
            help="Baselines, shipped policies, policies' folders or your own module:function, with commas between. "
            "Options follow a name, as in gradient:budget=21.",
            metavar="LIST",
        ),
    ] = "upa,ao,ppo",
    channels: arguments.Channels = "benchmark",
    links: arguments.Links = None,
    seed: arguments.Seed = 0,
    monte_carlo: Annotated[bool, typer.Option("--monte-carlo", help="Score the layouts by sampling too.")] = False,
    samples: Annotated[int, typer.Option(min=2, help="Draws of each channel for --monte-carlo.")] = 10_000,
    form: arguments.FormatOption = Format.table,
    out: Annotated[Path | None, typer.Option(help="Also store the summary and all rows here.", metavar="DIR")] = None,
    overwrite: arguments.Overwrite = False,
    jobs: arguments.Jobs = 1,
    scheduler: arguments.Scheduler = None,
    *,
    system: "System",
) -> None:
    """Compare methods on the same channels. After an interruption, the same command goes on where it stopped."""
    import baselines
    import ma_env
    from baselines.comparison.report import FILES

    names = [name.strip() for name in methods.split(",") if name.strip()]
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"method {name!r} is given twice")
    found = {name: arguments.find_method(name) for name in names}
    loaded = ma_env.load_channels(channels, links, seed)
    if out is not None:
        output.check_out(out, FILES, overwrite)

    with output.unfinished_work(out, ["compare", names, channels, links, seed, monte_carlo, samples, system]) as store:
        with output.progress("Comparing") as update:
            report = baselines.compare(
                found,
                system,
                loaded,
                seed=seed,
                monte_carlo=monte_carlo,
                samples=samples,
                jobs=jobs,
                scheduler=scheduler,
                store=store,
                progress=update,
            )
        if out is not None:
            report.save(out, overwrite)
        output.show(report, form)
        if form is Format.table:
            _suggest_gradient(found, report)
    if report.failures:
        raise typer.Exit(1)


def _suggest_gradient(methods: dict[str, Any], report: "Report") -> None:
    """A policy's fair yardstick is gradient ascent with as many evaluations."""
    counts = [report.summary[name].evaluations for name, method in methods.items() if hasattr(method, "trained_on")]
    yardsticks = dict.fromkeys(f"gradient:budget={round(count)}" for count in counts if count)
    if missing := [name for name in yardsticks if name not in methods]:
        output.say(f"For gradient ascent at the same budget, add {','.join(missing)} to --methods.")
