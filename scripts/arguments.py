"""What the subcommands share: options, messages, progress and output folders.

`--help` imports this file, so it imports nothing heavy at the top.
"""

import contextlib
import enum
import functools
import inspect
import os
import shutil
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer


class Format(enum.StrEnum):
    """The forms in which a result is printed."""

    table = "table"
    csv = "csv"
    json = "json"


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


def say(message: str) -> None:
    """Print one line on standard error, with control codes written out."""
    line = " ".join(message.splitlines())
    print("".join(c if c.isprintable() else ascii(c)[1:-1] for c in line), file=sys.stderr, flush=True)


@contextlib.contextmanager
def progress(description: str) -> Iterator[Callable[[int, int], None]]:
    """Show progress on standard error, and send there whatever else is printed meanwhile.

    It gives a function `update(done, total)`. A terminal gets a bar; a log gets a line every ten seconds.
    """
    with contextlib.redirect_stdout(sys.stderr), (_bar if sys.stderr.isatty() else _lines)(description) as update:
        yield update


@contextlib.contextmanager
def _bar(description: str) -> Iterator[Callable[[int, int], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=2) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


@contextlib.contextmanager
def _lines(description: str) -> Iterator[Callable[[int, int], None]]:
    due = 0.0

    def update(done: int, total: int) -> None:
        nonlocal due
        if time.monotonic() >= due or done == total:
            say(f"{description}: {done}/{total}")
            due = time.monotonic() + 10

    yield update


def table_width() -> int | None:
    """The width that a table should keep to. A pipe has none, so there each row keeps its name."""
    return shutil.get_terminal_size().columns if sys.stdout.isatty() or "COLUMNS" in os.environ else None


def show(result: Any, form: Format) -> None:
    """Print a result that has `table`, `to_csv` and `to_json` on standard output."""
    from baselines.comparison.tables import printable

    if form is Format.csv:
        text = result.to_csv().removesuffix("\n")
        if sys.stdout.isatty():  # a pipe gets names exactly, but their control codes must not steer a terminal
            text = "\n".join(map(printable, text.split("\n")))
    else:
        text = result.table(table_width()) if form is Format.table else result.to_json()
    print(text, flush=True)


def check_out(folder: Path, results: Iterable[str], overwrite: bool) -> None:
    """Before any work: make the folder, and refuse it if it holds any of `results` (names or glob patterns)."""
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"--out needs a folder, but {folder} is a file")
    earlier = next((path for pattern in results for path in folder.glob(pattern)), None)
    if earlier is not None and not overwrite:
        raise FileExistsError(f"{earlier} exists already: choose another --out, or add --overwrite")
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise PermissionError(f"cannot write to {folder}")


@contextlib.contextmanager
def unfinished_work(out: Path | None, command: Any) -> Iterator[Path | None]:
    """Give the folder where this command stores its work, and remove it once the block has ended well.

    So only an interrupted run is ever taken up again. The folder lies in `out`, or else in the user's cache, and is
    named by a hash of `command`. It is None, with a warning, if it cannot be written.
    """
    from baselines.runs.store import digest

    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "ma-env"
    folder = (out or cache) / "unfinished" / digest(command)
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        say(f"Warning: cannot write to {folder.parent}, so an interrupted run starts again. --out chooses a folder.")
        yield None
        return
    try:
        yield folder
        shutil.rmtree(folder, ignore_errors=True)
    finally:
        with contextlib.suppress(OSError):  # only empty folders go
            if folder.exists():
                folder.rmdir()
            folder.parent.rmdir()
