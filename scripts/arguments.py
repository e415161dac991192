"""The options that several subcommands take.

`--help` imports this file, so it imports nothing heavy at the top.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from ma_env_cli.output import Format

FormatOption = Annotated[Format, typer.Option("--format", help="How to print the result.")]
Seed = Annotated[int, typer.Option(min=0, help="The seed of everything that is random.")]
Channels = Annotated[
    str, typer.Option(help="The test set, a scenario such as paper:paths=8 or cdl-c, or a file.", metavar="SOURCE")
]
Links = Annotated[
    int | None,
    typer.Option(min=1, help="The first N links of a file or the test set, or N draws of a scenario.", metavar="N"),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")]
Jobs = Annotated[
    int, typer.Option(help="Processes on this machine; -1 for one on each core.", rich_help_panel="Long runs")
]
Scheduler = Annotated[
    str | None, typer.Option(help="Run on this Dask cluster.", metavar="ADDRESS", rich_help_panel="Long runs")
]

# The fields of ma_env.System and their defaults, repeated so that --help need not import it. A test ties the two.
SYSTEM_OPTIONS: dict[str, tuple[float, str]] = {
    "n_tx": (4, "Transmit antennas."),
    "n_rx": (4, "Receive antennas."),
    "region": (2.0, "The side of each end's square, in wavelengths."),
    "min_spacing": (0.5, "The least distance between antennas, in wavelengths."),
    "p_max_dbm": (30.0, "The limit on the transmit power."),
    "p_circuit_dbm": (30.0, "The circuit power of each transmit antenna."),
    "p_static_dbm": (40.0, "The static power."),
    "noise_dbm": (-80.0, "The noise power."),
    "amplifier_factor": (5.0, "Watts drawn for each watt sent."),
}


def system_options(command: Callable[..., None]) -> Callable[..., None]:
    """Turn a subcommand's parameter `system` into one option for each field of `ma_env.System`.

    Declare it as `*, system: "System"`, with the import under TYPE_CHECKING. A subcommand without that parameter gets
    the options all the same, and reads them from its context.
    """
    own = inspect.signature(command).parameters

    @functools.wraps(command)
    def with_system(**arguments: Any) -> None:
        from ma_env import System

        fields = {name: arguments.pop(name) for name in SYSTEM_OPTIONS}
        if "system" in own:
            arguments["system"] = System(**fields)
        command(**arguments)

    parameters = [parameter for name, parameter in own.items() if name != "system"]
    for name, (default, text) in SYSTEM_OPTIONS.items():
        annotation = Annotated[type(default), typer.Option(help=text, rich_help_panel="System")]  # type: ignore[valid-type]
        parameters.append(
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
        )
    with_system.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_system.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_system


def find_method(text: str) -> Any:
    """The method that `text` names: a baseline, a shipped policy, a policy's folder or an import path, with options."""
    from ma_env_cli.lookup import find_method

    return find_method(text)
