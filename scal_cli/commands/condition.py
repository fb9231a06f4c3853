"""`scal condition`: fit a study's scenarios and grid, and store them as operating models."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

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
    show_table,
    warn,
)

if TYPE_CHECKING:
    from conditioning import OperatingModels
    from scal.settings.study import Study

MOST_ROWS = 20
# Objectives closer than this are one optimum.
SAME_OPTIMUM = 1e-3

SetsOption = Annotated[
    list[str] | None,
    typer.Option(
        "--sets",
        metavar="NAMES",
        help='Sets and scenarios, separated by commas, or "all".',
        show_default="the study's choice",
    ),
]
StartsOption = Annotated[
    int | None,
    typer.Option("--starts", metavar="N", min=1, help="Starts for each fit; the best optimum is kept."),
]


def condition(
    study: StudyArgument,
    out: OutOption = None,
    data: DataOption = None,
    changes: SetOption = None,
    sets: SetsOption = None,
    starts: StartsOption = None,
    scheduler: SchedulerOption = None,
    workers: WorkersOption = None,
) -> None:
    """Fit the study's scenarios and grid, and store them as operating models. A rerun resumes."""
    settings = choose_oms(open_study(study, data, changes), sets, starts)
    folder = output_folder(out, study)

    from scal.execution import open_executor
    from scal.folders import OMS
    from scal_cli.stages import condition_and_save

    with open_executor(scheduler, workers) as executor:
        oms = condition_and_save(settings, OMS.home(folder), executor)
    OMS.copy_to_top(folder)
    note_simulated(oms.simulated)
    show_operating_models(oms, OMS.home(folder))
    oms.require_converged()


def choose_oms(study: "Study", sets: list[str] | None, starts: int | None) -> "Study":
    """The study as `--sets` and `--starts` change it."""
    options = {"conditioning.sets": sets, "conditioning.starts": starts}
    return study.with_changes({key: value for key, value in options.items() if value})


def show_operating_models(oms: "OperatingModels", folder: Path) -> None:
    """Print the operating models, or a line for each set if they are many, and then every failed fit."""
    table = oms.table
    rates = [name for name in ("max_harvest_rate",) if name in table]
    if len(table) <= MOST_ROWS:
        rows = table[["om", "weight", "nll", "converged", "max_gradient", *rates]]
        show_table(rows.assign(nll=[f"{nll:.4f}" for nll in rows["nll"]]), "Operating models")
    else:
        summary = {"converged": "sum", "max_gradient": "max"} | dict.fromkeys(rates, "max")
        by_set = table.groupby("set", sort=False).agg({"om": "size"} | summary)
        show_table(by_set.rename(columns={"om": "cells"}).reset_index(), "Operating models")
    reached = oms.starts.query("converged").groupby("om", sort=False)["nll"]
    if several := int((reached.max() - reached.min() > SAME_OPTIMUM).sum()):
        say(f"Starts reached several optima in {several} of the fits. The best is kept: see starts.csv.")
    for row in table[~table["converged"]].drop_duplicates("fit").head(MOST_ROWS).itertuples():
        warn(f"{row.om} did not converge. {row.reason}")
    say(f"\nWrote oms.csv, starts.csv and oms.nc to {folder}")
