"""`ma-env sweep`: a comparison at each value of one setting, and its figure."""

import contextlib
import dataclasses
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ma_env_cli import arguments, output
from ma_env_cli.commands.compare import Options, comparison_options

if TYPE_CHECKING:
    from ma_env import System


@arguments.system_options
@arguments.motor_options
@comparison_options
def sweep(
    over: Annotated[
        list[str],
        typer.Option(
            help="What to vary: a field of the system or the motors, or an option of the scenario. "
            "For example region=1,2,3 or n_tx+n_rx=2,4,8.",
            metavar="NAME=VALUES",
        ),
    ],
    *,
    options: Options,
    motors: dict[str, float],
) -> None:
    """Compare methods at each value of one setting, and with --out draw the figure. It resumes as compare does."""
    import baselines
    import ma_env
    from baselines.comparison.sweep_points import parse_over
    from baselines.comparison.sweeps import FILES

    if len(over) > 1:
        raise ValueError("--over is given twice; n_tx+n_rx=2,4 varies two fields together")
    name, values = parse_over(over[0])
    system = _system(
        {field: options.context.params[field] for field in arguments.SYSTEM_OPTIONS}, name.split("+"), values
    )
    found = options.find_methods()
    source = {"channels": options.channels} if options.routes is None else {"routes": options.routes}
    of_paper = {field.name for field in dataclasses.fields(ma_env.RicianChannels)}.intersection(name.split("+"))
    if of_paper and options.routes is None and not arguments.is_given(options.context, "channels"):
        output.say(f"The test set is fixed, so the sweep over {name} draws from --channels paper.")
        source = {"channels": "paper"}
    keywords = options.keywords() | source | {"over": over[0], "links": options.links}
    if motors:
        routes = [] if options.routes is None else ma_env.load_routes(options.routes, 1)
        keywords["motors"] = arguments.make_motors(motors, routes)
    if options.out is not None:
        output.check_out(options.out, FILES, options.overwrite)

    with output.unfinished_work(options.out, ["sweep", options.work() | {"over": name}]) as store:
        with output.progress("Sweeping") as update:
            result = baselines.sweep(found, system, **keywords, store=store, progress=update)
        if options.out is not None:
            result.save(options.out, options.overwrite)
        output.show(result, options.form)
    output.say(
        "--out DIR also draws the figure." if options.out is None else f"Wrote {', '.join(FILES)} to {options.out}."
    )
    if result.errors or any(report.failures or report.left_out for report in result.reports.values()):
        raise typer.Exit(1)


def _system(fields: dict[str, Any], swept: list[str], values: list[Any]) -> "System":
    """The system of the options. A large array need not fit the default region when the region is what is swept."""
    from ma_env import System

    for value in (None, *values):
        with contextlib.suppress(ValueError):
            return System(**fields | {name: value for name in swept if name in fields and value is not None})
    return System(**fields)
