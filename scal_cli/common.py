"""What the commands share: their options, opening a study, and the console.

Everything is printed as plain text, so brackets in a user's names are never taken for markup.
"""

import os
import sys
import time
import tomllib
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, NoReturn

import typer

from scal.errors import InputError
from scal_cli.hidden_dask import show_dask

if TYPE_CHECKING:
    import pandas as pd

    from scal.settings.study import Study

BAD_INPUT = 2
NOT_CONVERGED = 3
INTERRUPTED = 130

SECONDS_BETWEEN_LOGGED_STEPS = 5.0


class Device(StrEnum):
    """Where projections run."""

    cpu = "cpu"
    gpu = "gpu"
    auto = "auto"


StudyArgument = Annotated[
    str,
    typer.Argument(metavar="STUDY", help="A study file, its folder, or the name of a bundled study."),
]
OutOption = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="The folder for results.", show_default="results/<study>"),
]
DataOption = Annotated[
    list[Path] | None,
    typer.Option(
        "--data",
        metavar="PATH",
        help="A folder of tables or a supported file; replaces the tables that it holds. Repeatable.",
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a setting, as in model.last_year=2010. Repeatable."
    ),
]
ScenarioOption = Annotated[
    str | None, typer.Option("--scenario", metavar="NAME", help="Use this scenario of the study.")
]
SchedulerOption = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address."),
]
WorkersOption = Annotated[
    int | None,
    typer.Option(
        "--workers", metavar="N", min=1, help="Local processes to use.", show_default="chosen from the cores"
    ),
]
DeviceOption = Annotated[Device, typer.Option("--device", help="Where projections run.")]


def parse_changes(assignments: Iterable[str] | None) -> dict[str, Any]:
    """The values of `--set`, read as TOML. A value that is not TOML is text, so needs no quotes."""
    changes = {}
    for assignment in assignments or ():
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals and text):
            raise InputError(f'--set "{assignment}": write KEY=VALUE, as in --set model.last_year=2010.')
        try:
            changes[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError as error:
            if text[0] in "[{":
                raise InputError(
                    f"--set {key}: {text} is not a TOML list or table. Quote the text in it, as in "
                    '["a", "b"], and put the whole of KEY=VALUE in single quotes.'
                ) from error
            changes[key] = text
    return changes


def open_study(
    study: str, data: list[Path] | None = None, changes: list[str] | None = None, scenario: str | None = None
) -> "Study":
    """The study that STUDY, `--data` and `--set` describe. `--set` has the last word over a scenario."""
    from scal.settings.files import load_study

    typed = parse_changes(changes)
    settings = load_study(study, data=data or None, changes=typed)
    settings = settings.scenario(scenario).with_changes(typed) if scenario else settings
    if settings.terms or settings.derived or ".py:" in settings.model_dump_json():
        show_dask()
    return settings


class _Command(NamedTuple):
    held: ExitStack
    warned: set[str]


_running: ContextVar[_Command | None] = ContextVar("running", default=None)


@contextmanager
def running_command() -> Iterator[None]:
    """While a command runs it holds its output folder, and prints the library's warnings as its own."""
    with ExitStack() as stack, warnings.catch_warnings():
        stack.callback(_running.reset, _running.set(_Command(stack, set())))
        warnings.filterwarnings("always", category=UserWarning)
        warnings.showwarning = lambda message, *_, **__: warn(str(message))
        yield


def output_folder(out: Path | None, study: str) -> Path:
    """`--out` or its default. It is checked before any long work, and locked until the command ends."""
    from scal.folders import locked

    if out is None:
        path = Path(study)
        if path.name == "study.toml":
            name = path.resolve().parent.name
        else:
            name = path.resolve().name if path.is_dir() else path.stem
        out = Path("results") / name
    existing = next(folder for folder in (out, *out.absolute().parents) if folder.exists())
    if not existing.is_dir():
        raise InputError(f"--out {out}: {existing} is a file. Give a folder for the results.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"--out {out}: {existing} cannot be written to. Choose another folder.")
    if command := _running.get():
        command.held.enter_context(locked(out))
    return out


def say(text: str = "", *, bold: bool = False) -> None:
    """Print a line of results."""
    typer.secho(text, bold=bold or None)


def warn(text: str) -> None:
    """Print a warning, apart from the results, and once in a command."""
    if command := _running.get():
        if text in command.warned:
            return
        command.warned.add(text)
    typer.secho(f"Warning: {text}", fg="yellow", err=True)


def fail(text: str, status: int) -> NoReturn:
    """Print why the command ends, and end it with this exit status."""
    typer.secho(text if status == INTERRUPTED else f"Error: {text}", fg="red", err=True)
    raise typer.Exit(status)


def note_simulated(tables: Iterable[str]) -> None:
    """Say which tables hold simulated data, if any do."""
    if names := sorted(tables):
        typer.secho(
            f"SIMULATED DATA ({', '.join(names)}): these results illustrate the method and are not an "
            "assessment. Give real data with --data.",
            fg="yellow",
            bold=True,
        )


def show_table(frame: "pd.DataFrame", title: str | None = None) -> None:
    """Print a table without its index. No cell is cut short, however narrow the console."""
    if title:
        say(f"\n{title}", bold=True)
    columns = []
    for name, values in frame.items():
        cells = [str(name), *map(_cell, values)]
        width = max(map(len, cells))
        numeric = values.dtype.kind in "iuf"
        columns.append([cell.rjust(width) if numeric else cell.ljust(width) for cell in cells])
    for number, row in enumerate(zip(*columns, strict=True)):
        say("  ".join(row).rstrip(), bold=number == 0)


def _cell(value: Any) -> str:
    if not isinstance(value, float):
        return "-" if value is None else str(value)
    if value != value:
        return "-"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


@contextmanager
def show_progress() -> Iterator[Callable[[str, int, int], None]]:
    """A `progress(label, done, total)` callback: bars on a terminal, and occasional lines in a log."""
    if not sys.stderr.isatty():
        yield _log_progress()
        return
    from rich import progress
    from rich.console import Console

    tasks: dict[str, progress.TaskID] = {}
    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        redirect_stdout=sys.stdout.isatty(),
        refresh_per_second=4,
    ) as bars:

        def update(label: str, done: int, total: int) -> None:
            if label not in tasks:
                tasks[label] = bars.add_task(label, total=total)
            bars.update(tasks[label], completed=done, total=total)

        yield update


def _log_progress() -> Callable[[str, int, int], None]:
    last_logged: dict[str, float] = {}

    def log(label: str, done: int, total: int) -> None:
        now = time.monotonic()
        if (
            label not in last_logged
            or done >= total
            or now - last_logged[label] > SECONDS_BETWEEN_LOGGED_STEPS
        ):
            last_logged[label] = now
            typer.echo(f"{label}: {done}/{total}", err=True)

    return log
