"""`ma-env optimize`: the best layout for each of a user's links."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ma_env_cli import arguments, output
from ma_env_cli.output import Format

if TYPE_CHECKING:
    from ma_env import System


@arguments.system_options
def optimize(
    source: Annotated[
        str, typer.Argument(help="A file or folder of channels, a scenario, or benchmark.", metavar="SOURCE")
    ],
    method: Annotated[
        str, typer.Option(help="A baseline, a policy or your own module:function, with its options.", metavar="NAME")
    ] = "search",
    links: arguments.Links = None,
    seed: arguments.Seed = 0,
    frequency_ghz: Annotated[float | None, typer.Option(help="Give positions in millimetres too.")] = None,
    form: arguments.FormatOption = Format.table,
    out: Annotated[
        Path | None, typer.Option(help="Also store the layouts, covariances and pictures here.", metavar="DIR")
    ] = None,
    pictures: Annotated[int, typer.Option(min=0, help="--out draws the first N links.", metavar="N")] = 100,
    overwrite: arguments.Overwrite = False,
    jobs: arguments.Jobs = 1,
    scheduler: arguments.Scheduler = None,
    *,
    system: "System",
) -> None:
    """Optimise the antennas' positions for each link, and print them with the scores before and after."""
    import ma_env
    from baselines.comparison import layouts
    from baselines.comparison.runner import Comparison
    from baselines.comparison.scoring import ChannelScorer
    from baselines.runs.parallel import check_workers
    from ma_env.model.route import check_frequency

    check_workers(jobs, scheduler)
    if frequency_ghz is not None:
        check_frequency(frequency_ghz)
    found = arguments.find_method(method)
    channels = ma_env.load_channels(source, links, seed)
    if out is not None:
        output.check_out(out, layouts.FILES, overwrite)

    with output.unfinished_work(out, ["optimize", source, method, links, seed, system]) as store:
        with output.progress("Optimising") as update:
            scorer = ChannelScorer(system, seed)
            report = Comparison([scorer.named(method, found)], scorer, channels).run(jobs, scheduler, store, update)
        result = layouts.Layouts(method, report, frequency_ghz)
        if out is not None:
            with output.progress("Drawing") as update:
                result.save(out, pictures, store or out, update)
            if 0 < pictures < len(channels):
                output.say(f"Drew the first {pictures} of {len(channels)} links; --pictures sets how many.")
        output.show(result, form)
    if report.failures or report.left_out:
        raise typer.Exit(1)
