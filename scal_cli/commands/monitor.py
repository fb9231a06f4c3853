"""`scal monitor`."""

import textwrap
from typing import TYPE_CHECKING, Annotated

import typer

from scal.wording import in_words
from scal_cli.common import (
    DataOption,
    OutOption,
    SchedulerOption,
    SetOption,
    StudyArgument,
    WorkersOption,
    note_simulated,
    open_study,
    output_folder,
    say,
    show_progress,
    show_table,
    warn,
)
from scal_cli.projecting import OmsOption, ScheduleOption, TuningOption, announcing, open_oms

if TYPE_CHECKING:
    from projections.circumstances.workflow import Circumstances


def monitor(
    study: StudyArgument,
    procedure: Annotated[
        str | None,
        typer.Option(
            "--procedure", metavar="NAME", help="The rule in force.", show_default="monitor.procedure"
        ),
    ] = None,
    year: Annotated[
        int | None, typer.Option("--year", help="The last year of data to check.", show_default="the newest")
    ] = None,
    schedule: ScheduleOption = None,
    tuning: TuningOption = None,
    oms: OmsOption = None,
    out: OutOption = None,
    data: DataOption = None,
    changes: SetOption = None,
    scheduler: SchedulerOption = None,
    workers: WorkersOption = None,
) -> None:
    """Check new indices and catches for exceptional circumstances."""
    settings, folder = open_study(study, data, changes), output_folder(out, study)

    from conditioning.operating_models import read_operating_models
    from projections.circumstances import workflow
    from projections.setup.real_data import RealData
    from scal.data.readers import load_tables
    from scal.execution import open_executor
    from scal.folders import OMS

    # Mistakes are found before any OM is conditioned.
    tables = load_tables(settings)
    workflow.rule_in_force(settings, procedure, tuning)
    workflow.years_to_check(RealData.from_tables(settings, tables), year)
    with announcing(), open_executor(scheduler, workers) as executor:
        # New data must not condition the OMs again: the question is whether they foresaw those data.
        if stored := oms or OMS.find(folder):
            models = read_operating_models(stored)
            if differences := models.changes_in(settings):
                say(f"The operating models are used as made. Changed since: {in_words(differences)}.")
            for warning in models.warnings:
                warn(warning)
            note_simulated({*tables.simulated, *models.simulated})
        else:
            models = open_oms(settings, None, folder, executor, changes)
        for warning in tables.warnings:
            warn(warning)
        with show_progress() as progress:
            found = workflow.monitor(
                settings,
                models,
                procedure,
                year=year,
                tuning=tuning,
                schedule=schedule,
                tables=tables,
                executor=executor,
                progress=progress,
            )
    found.save(folder)
    _show(found)
    say(f"\nEvery value: {folder / 'monitor.csv'}\nFigure: {folder / 'monitor.png'}", bold=True)


def _show(found: "Circumstances") -> None:
    years, table = found.years, found.table
    span = f"{years[0]} to {years[-1]}" if len(years) > 1 else str(years[0])
    say(f"{found.procedure}: the data of {span}, against {found.simulations:,} simulations", bold=True)
    for check, title, columns in (
        ("index", "Index values outside the simulated range", {"low": "low", "high": "high"}),
        ("overrun", "Overruns (t)", {"high": "TAC"}),
    ):
        if len(rows := table[(table["check"] == check) & table["alarm"]]):
            show_table(rows[["name", "year", "observed", *columns, "verdict"]].rename(columns=columns), title)
    say()
    for check, alarm, verdict in found.verdicts.itertuples(index=False):
        head = f"{'ALARM' if alarm else 'ok':<7}{check:<14}"
        say(textwrap.fill(verdict, 100, initial_indent=head, subsequent_indent=" " * len(head)))
    raised = found.verdicts["check"][found.verdicts["alarm"]]
    say(
        f"\nPossible exceptional circumstances: {in_words(raised)}. Whether they matter is for the committee."
        if found.alarm
        else "\nNo sign of exceptional circumstances.",
        bold=True,
    )
