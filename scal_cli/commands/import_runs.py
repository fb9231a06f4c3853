"""`scal import`."""

from pathlib import Path
from typing import Annotated

import typer

from scal_cli.common import say, show_progress, show_table


def import_runs(
    runs: Annotated[
        list[Path],
        typer.Argument(
            metavar="RUN...", help="The folder of a Stock Synthesis run, or a folder of such folders."
        ),
    ],
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the new study.")],
    estimates: Annotated[
        bool,
        typer.Option(
            "--estimates/--no-estimates",
            help="Start from the run's .par file and compare with its report, or use the input files alone.",
        ),
    ] = True,
) -> None:
    """Turn Stock Synthesis runs into a study. Several runs become its scenarios."""
    from scal.importing.agreement import overview
    from scal.importing.workflow import AGREEMENT_FILE
    from scal.importing.workflow import import_runs as write_study

    with show_progress() as progress:
        imported = write_study(runs, out, estimates, progress)
    say(f"Wrote {out / 'study.toml'}, with its tables beside it", bold=True)
    if imported.agreement is None:
        say("No report of Stock Synthesis was read, so nothing was compared.")
    else:
        title = f"The largest differences from Stock Synthesis, at its estimates ({out / AGREEMENT_FILE})"
        show_table(overview(imported.agreement, imported.runs[0]), title)
    shown = f'"{out}"' if " " in str(out) else out
    say(f"Next: scal check {shown}, then scal {'condition' if len(imported.runs) > 1 else 'fit'} {shown}")
