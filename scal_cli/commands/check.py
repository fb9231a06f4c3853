"""`scal check`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from scal.errors import InputError
from scal_cli.common import (
    DataOption,
    SetOption,
    StudyArgument,
    note_simulated,
    open_study,
    output_folder,
    say,
    warn,
)
from scal_cli.data_options import show_account

if TYPE_CHECKING:
    from scal.data.tables import Tables
    from scal.settings.study import Study


def check(
    study: StudyArgument,
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="DIR", help="Also write the whole account, as left_out.csv."),
    ] = None,
    data: DataOption = None,
    changes: SetOption = None,
) -> None:
    """Validate a study without fitting it, and account for every tonne and fish that is left out."""
    from scal.data.readers import load_tables
    from scal.data.readers.account import left_out
    from scal.model import build_model
    from scal.storage import write_csv

    settings = open_study(study, data, changes)
    folder = output_folder(out, study) if out else None
    tables = load_tables(settings)
    say(settings.title or settings.name, bold=True)
    say(f"Files: {', '.join(tables.hashes)}")
    try:
        model = build_model(settings, tables)
    except InputError:
        for warning in tables.warnings:  # They may hold the cause.
            warn(warning)
        raise
    ledger = left_out(tables, model.exclusions)
    show_account(tables, ledger)
    if folder:
        write_csv(ledger, folder / "left_out.csv")
    axes = model.axes
    say(
        f"\nModel: {axes.years[0]}-{axes.years[-1]}, ages {axes.ages[0]} to {axes.ages[-1]}+, "
        f"{model.parameters.free.sum()} estimated parameters"
    )
    for warning in dict.fromkeys((*tables.warnings, *model.warnings)):
        warn(warning)
    note_simulated(tables.simulated)
    _check_futures(settings, tables)
    say("The study is valid.")


def _check_futures(study: "Study", tables: "Tables") -> None:
    """Find now the mistakes that would otherwise show only after the fits."""
    from conditioning.cells import plan_cells
    from conditioning.posterior import posterior_warnings
    from projections.checks import check_procedures
    from projections.procedures.registry import build_procedure
    from scal.data.readers import load_tables
    from scal.model import build_model

    plan_cells(study.with_changes({"conditioning.sets": ["all"]}))
    for name in study.scenarios:
        changed = study.scenario(name)
        build_model(changed, tables if _sources(changed) == _sources(study) else load_tables(changed))
    for name, procedure in study.procedures.items():
        build_procedure(name, procedure, study.folder)
    for warning in posterior_warnings(study):
        warn(warning)
    cells = plan_cells(study)
    for warning in check_procedures(study, tables, [cell.study for cell in cells]):
        warn(warning)
    say(f"Operating models: {len(cells)}. Procedures: {len(study.procedures)}.")


def _sources(study: "Study") -> list[object]:
    fleets = {name: fleet.source for name, fleet in study.fleets.items()}
    indices = {name: index.source for name, index in study.indices.items()}
    return [study.data, list(study.stocks), fleets, indices]
