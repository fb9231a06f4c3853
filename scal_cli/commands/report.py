"""`scal report`: the report, from stored results."""

from pathlib import Path
from typing import Annotated

import typer

from scal_cli.common import note_simulated, output_folder, parse_changes
from scal_cli.stages import report_on


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of stored results.")],
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="DIR", help="The folder for report.html.", show_default="DIR"),
    ] = None,
    study: Annotated[
        str | None,
        typer.Option(
            "--study", metavar="STUDY", help="Use this study's report settings, not the stored ones."
        ),
    ] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a report setting, as in report.title=Draft."),
    ] = None,
) -> None:
    """Write report.html from whatever results a folder holds. Nothing is fitted or projected."""
    from scal_report.results import load_results

    typed = parse_changes(changes)
    results = load_results(folder)
    note_simulated(results.simulated)
    report_on(results, out=output_folder(out or folder, ""), study=study, changes=typed)
