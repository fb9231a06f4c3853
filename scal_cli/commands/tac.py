"""`scal tac`."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from scal.errors import InputError
from scal.wording import in_words
from scal_cli.common import (
    DataOption,
    OutOption,
    SetOption,
    note_simulated,
    open_study,
    output_folder,
    parse_changes,
    say,
    show_progress,
    warn,
)
from scal_cli.projecting import OmsOption, ScheduleOption, TuningOption, announcing, by_name, open_oms

if TYPE_CHECKING:
    from projections.advice import Advice

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".gz")


def tac(
    study: Annotated[
        str,
        typer.Argument(
            metavar="STUDY", help="A study file, its folder or a bundled study; or a table of indices alone."
        ),
    ],
    procedure: Annotated[
        str,
        typer.Option(
            "--procedure",
            metavar="NAME",
            help="A procedure of the study, or file.py:function. With a table, a family such as MCC11.",
        ),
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
    schedule: ScheduleOption = None,
    tuning: TuningOption = None,
    oms: OmsOption = None,
    out: OutOption = None,
    data: DataOption = None,
    changes: SetOption = None,
) -> None:
    """Apply a procedure to the observed data, and print each step to the TAC."""
    in_force = by_name(previous or (), "--previous")
    if Path(study).suffix.lower() in TABLE_SUFFIXES:
        options = {"--schedule": schedule, "--tuning": tuning, "--oms": oms, "--data": data}
        if unused := [name for name, value in options.items() if value]:
            raise InputError(f"{in_words(unused)}: this needs a study, and {study} is a table. Leave it out.")
        from projections.table_advice import advise_from_indices

        parameters = parse_changes(changes)
        advice = advise_from_indices(study, procedure, year, previous=in_force, parameters=parameters)
        note_simulated(["indices"] * advice.simulated)
        _show(procedure, advice)
        return
    settings = open_study(study, data, changes)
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
    for warning in tables.warnings:
        warn(warning)
    _show(procedure, advice)


def _show(procedure: str, advice: "Advice") -> None:
    for warning in advice.warnings:
        warn(warning)
    say(f"{procedure}: the TAC for {advice.year}, on data to {advice.last_data_year}", bold=True)
    steps = [(f"TAC in force, {area}", tonnes) for area, tonnes in advice.previous.dropna().items()]
    steps += advice.steps.items()
    width = max((len(name) for name, _ in steps), default=0)
    for name, value in steps:
        shown = "no data" if value != value else f"{value:,.1f}" if abs(value) >= 1000 else f"{value:.5g}"
        say(f"  {name:<{width}}  {shown:>12}")
    # A commission states its TACs in whole tonnes.
    decimals = 0 if advice.source else 1
    for area, tonnes in advice.tac.items():
        say(f"TAC for {advice.year}, {area}: {tonnes:,.{decimals}f} t", bold=True)
    if advice.source:
        say(f"\n{textwrap.fill(advice.source, 100)}")
