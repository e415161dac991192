"""`ma-env compare`: any methods on the same channels or routes."""

import dataclasses
import inspect
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ma_env_cli import arguments, output
from ma_env_cli.output import SummaryFormat

if TYPE_CHECKING:
    from baselines import Report
    from ma_env import System

METHODS = "upa,ao,ppo"
CONTROLLERS = "upa,built-sparse,ao:every=25,thrifty"


@dataclasses.dataclass(frozen=True)
class Options:
    """The options that `compare` shares with `sweep`."""

    methods: Annotated[
        str | None,
        typer.Option(
            help="Baselines, shipped policies, policies' folders or your own module:function, with commas between. "
            f"Options follow a name, as in gradient:budget=21. Default: {METHODS}; on routes, {CONTROLLERS}.",
            metavar="LIST",
        ),
    ] = None
    channels: Annotated[
        str | None,
        typer.Option(
            help="A scenario such as paper:paths=8 or cdl-c, or a file. Default: benchmark.", metavar="SOURCE"
        ),
    ] = None
    links: arguments.Links = None
    seed: arguments.Seed = 0
    monte_carlo: Annotated[bool, typer.Option("--monte-carlo", help="Score the layouts by sampling too.")] = False
    samples: Annotated[int, typer.Option(min=2, help="Draws of each channel for --monte-carlo.")] = 10_000
    form: arguments.SummaryFormatOption = SummaryFormat.table
    out: Annotated[Path | None, typer.Option(help="Also store the results here.", metavar="DIR")] = None
    overwrite: arguments.Overwrite = False
    routes: arguments.Routes = None
    max_move: arguments.MaxMove = 0.25
    movable: arguments.Movable = "both"
    jobs: arguments.Jobs = 1
    scheduler: arguments.Scheduler = None

    def __post_init__(self) -> None:
        from ma_env.channels.route_sources import is_named_routes
        from ma_env.channels.sources import is_named_source

        if self.channels is not None and self.routes is not None:
            raise ValueError("give either --channels or --routes, not both")
        if self.channels and is_named_routes(self.channels) and not is_named_source(self.channels):
            raise ValueError(f"{self.channels} is a scenario of routes: give it as --routes")
        if self.routes and is_named_source(self.routes) and not is_named_routes(self.routes):
            raise ValueError(f"{self.routes} is a scenario of channels: give it as --channels")

    @property
    def source(self) -> dict[str, str]:
        """The source under its keyword, "channels" or "routes"."""
        if self.routes is not None:
            return {"routes": self.routes}
        return {"channels": "benchmark" if self.channels is None else self.channels}

    def find_methods(self) -> dict[str, Any]:
        """The methods or controllers by name."""
        static = self.routes is None
        listed = (METHODS if static else CONTROLLERS) if self.methods is None else self.methods
        names = [name.strip() for name in listed.split(",") if name.strip()]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"method {name!r} is given twice")
        return {name: (arguments.find_method if static else arguments.find_controller)(name) for name in names}

    def keywords(self) -> dict[str, Any]:
        """What `baselines.compare` and `baselines.sweep` take as it is."""
        names = ("seed", "monte_carlo", "samples", "max_move", "movable", "jobs", "scheduler")
        return {name: getattr(self, name) for name in names}

    def work(self) -> "Options":
        """These options without those that change no number, which a resumed run may change."""
        return dataclasses.replace(self, form=SummaryFormat.table, out=None, overwrite=False, jobs=1, scheduler=None)


def comparison_options(command: arguments.Command) -> arguments.Command:
    """Turn a subcommand's parameter `options` into the fields of `Options`."""
    fields = list(inspect.signature(Options).parameters.values())
    return arguments.group_options(command, "options", fields, lambda given: Options(**given))


@arguments.system_options
@arguments.motor_options
@comparison_options
def compare(*, options: Options, motors: dict[str, float], system: "System") -> None:
    """Compare methods on the same channels or routes. After an interruption, the same command goes on."""
    import baselines
    import ma_env
    from baselines.comparison.report import FILES

    found = options.find_methods()
    ((kind, source),) = options.source.items()
    loaded = (ma_env.load_routes if kind == "routes" else ma_env.load_channels)(source, options.links, options.seed)
    links = {
        kind: loaded,
        "motors": arguments.make_motors(motors, loaded if kind == "routes" else []) if motors else None,
    }
    if options.out is not None:
        output.check_out(options.out, FILES, options.overwrite)

    with output.unfinished_work(options.out, ["compare", options.work(), motors, system]) as store:
        with output.progress("Comparing") as update:
            report = baselines.compare(found, system, **links, **options.keywords(), store=store, progress=update)
        if options.out is not None:
            report.save(options.out, options.overwrite)
        output.show(report, options.form)
        if options.form == SummaryFormat.table:
            _suggest_gradient(found, report)
    if report.failures or report.left_out:
        raise typer.Exit(1)


def _suggest_gradient(methods: dict[str, Any], report: "Report") -> None:
    """A policy's fair yardstick is gradient ascent with as many evaluations."""
    counts = [report.summary[name].evaluations for name, method in methods.items() if hasattr(method, "trained_on")]
    yardsticks = dict.fromkeys(f"gradient:budget={round(count)}" for count in counts if count)
    if missing := [name for name in yardsticks if name not in methods]:
        output.say(f"For gradient ascent at the same budget, add {','.join(missing)} to --methods.")
