"""`scal fit`: one assessment."""

from contextlib import ExitStack
from typing import Annotated

import typer

from scal_cli.common import (
    DataOption,
    OutOption,
    ScenarioOption,
    SchedulerOption,
    SetOption,
    StudyArgument,
    WorkersOption,
    open_study,
    output_folder,
    say,
)
from scal_cli.stages import fit_and_save, require_converged


def fit(
    study: StudyArgument,
    out: OutOption = None,
    data: DataOption = None,
    changes: SetOption = None,
    scenario: ScenarioOption = None,
    starts: Annotated[
        int,
        typer.Option("--starts", metavar="N", min=1, max=10_000, help="Keep the best of this many starts."),
    ] = 1,
    scheduler: SchedulerOption = None,
    workers: WorkersOption = None,
) -> None:
    """Fit the assessment model, with standard errors and reference points."""
    from scal.folders import FIT

    settings = open_study(study, data, changes, scenario)
    folder = output_folder(out, study)
    home = FIT.home(folder)
    with ExitStack() as stack:
        executor = None
        if starts > 1:
            from scal.execution import open_executor

            executor = stack.enter_context(open_executor(scheduler, workers))
        result = fit_and_save(settings, home, starts, executor)
    FIT.copy_to_top(folder)
    require_converged(result, home)
    say(f"Results: {home}")
