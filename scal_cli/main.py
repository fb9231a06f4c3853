"""The `scal` command: its subcommands, and the exit status of each way to fail."""

import functools
import gc
import io
import os
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Annotated, Any

import typer

from scal.errors import ConvergenceError, ScalError
from scal.version import __version__
from scal_cli.common import BAD_INPUT, INTERRUPTED, NOT_CONVERGED, fail, running_command
from scal_cli.head_start import OBJECTS_BETWEEN_COLLECTIONS
from scal_cli.hidden_dask import hide_unused_dask

COMMANDS = {
    "Start": ("run", "init", "import", "check", "convert"),
    "Assess": ("fit", "export", "diagnose", "sample", "forecast", "compare"),
    "Test management procedures": ("condition", "project", "tune", "optimise", "tac", "monitor", "report"),
}

app = typer.Typer(
    name="scal",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"scal {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Catch-at-length stock assessment and management procedure testing.

    To see it work: scal run ebft
    """


def with_exit_status(command: Callable[..., None]) -> Callable[..., None]:
    """Turn the failures that a user can mend into a message and an exit status."""

    @functools.wraps(command)
    def guarded(*arguments: Any, **options: Any) -> None:
        try:
            with running_command():
                command(*arguments, **options)
        except ConvergenceError as error:
            fail(str(error), NOT_CONVERGED)
        except ScalError as error:
            fail(str(error), BAD_INPUT)
        except BrokenPipeError:
            raise  # The reader has gone, as with `| head`; typer ends quietly.
        except OSError as error:
            place = error.filename2 or error.filename
            fail(
                f"{f'{place}: ' if place else ''}{error.strerror or error}. Check the path, that the disk "
                "has room and that no other program has the file open, or choose another --out.",
                BAD_INPUT,
            )
        except KeyboardInterrupt:
            fail("Interrupted. Files that were already written are whole.", INTERRUPTED)

    return guarded


for _panel, _names in COMMANDS.items():
    for _name in _names:
        _function = "import_runs" if _name == "import" else _name
        _command = getattr(import_module(f"scal_cli.commands.{_function}"), _function)
        app.command(_name, rich_help_panel=_panel)(with_exit_status(_command))


def main() -> None:
    """Run the command in `sys.argv`."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A console on a Windows code page cannot show every name that a study may hold.
            stream.reconfigure(errors="backslashreplace")
    hide_unused_dask(sys.argv[1:])
    # The matrices are small, and the library's idle threads would spin on cores that workers need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    try:
        app(prog_name="scal")
    finally:
        gc.freeze()
