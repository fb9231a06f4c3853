"""`scal tac`."""

from typing import Annotated

import typer

from scal.errors import InputError
from scal_cli.common import (
    DataOption,
    OutOption,
    SetOption,
    StudyArgument,
    note_simulated,
    open_study,
    output_folder,
    say,
    show_progress,
    warn,
)
from scal_cli.projecting import OmsOption, TuningOption, announcing, by_name, open_oms


def tac(
    study: StudyArgument,
    procedure: Annotated[
        str,
        typer.Option("--procedure", metavar="NAME", help="A procedure of the study, or file.py:function."),
    ],
    year: Annotated[int, typer.Option("--year", help="The year in which the TAC takes effect.")],
    previous: Annotated[
        list[str] | None,
        typer.Option(
            "--previous",
            metavar="[AREA=]TONNES",
            help="The TAC in force. Repeatable.",
            show_default="the study's, or the last catch",
        ),
    ] = None,
    schedule: Annotated[
        str | None, typer.Option("--schedule", metavar="NAME", show_default="the first")
    ] = None,
    tuning: TuningOption = None,
    oms: OmsOption = None,
    out: OutOption = None,
    data: DataOption = None,
    changes: SetOption = None,
) -> None:
    """Apply a procedure to the observed data, and print each step to the TAC."""
    settings = open_study(study, data, changes)
    in_force = by_name(previous or (), "--previous")
    if "" in in_force:
        if len(settings.areas) > 1:
            raise InputError(f"--previous: name the area, as in {settings.areas[0]}={in_force['']:g}.")
        in_force = {settings.areas[0]: in_force[""]}

    from projections.advice import advise
    from projections.runner.training import needs_training
    from projections.setup.candidates import choose_candidates
    from scal.data.readers import load_tables

    with announcing():
        tables, models = load_tables(settings), None
        if oms is not None or needs_training(choose_candidates(settings, [procedure], tuning)[0].procedure):
            models = open_oms(settings, oms, output_folder(out, study), None)
        if models is None or set(models.simulated) != tables.simulated:
            note_simulated(tables.simulated)
        with show_progress() as progress:
            advice = advise(
                settings,
                procedure,
                year,
                previous=in_force,
                oms=models,
                tuning=tuning,
                schedule=schedule,
                tables=tables,
                progress=progress,
            )
    for warning in (*tables.warnings, *advice.warnings):
        warn(warning)
    say(f"{procedure}: the TAC for {year}, on data to {advice.last_data_year}", bold=True)
    steps = [(f"TAC in force, {area}", tonnes) for area, tonnes in advice.previous.items()] + list(
        advice.steps.items()
    )
    width = max(len(name) for name, _ in steps)
    for name, value in steps:
        shown = "no data" if value != value else f"{value:,.1f}" if abs(value) >= 1000 else f"{value:.5g}"
        say(f"  {name:<{width}}  {shown:>12}")
    for area, tonnes in advice.tac.items():
        say(f"TAC for {year}, {area}: {tonnes:,.1f} t", bold=True)
