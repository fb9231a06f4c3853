"""`scal project`."""

from typing import Annotated

import typer

from scal_cli.common import (
    DataOption,
    Device,
    DeviceOption,
    OutOption,
    SchedulerOption,
    SetOption,
    StudyArgument,
    WorkersOption,
    open_study,
    output_folder,
    say,
    show_progress,
)
from scal_cli.projecting import OmsOption, TuningOption, announcing, open_oms, show_performance

ProceduresOption = Annotated[
    list[str] | None,
    typer.Option(
        "--procedure",
        metavar="NAME",
        help="A procedure of the study, or your own as file.py:function. Repeatable.",
        show_default="all",
    ),
]


def project(
    study: StudyArgument,
    oms: OmsOption = None,
    procedures: ProceduresOption = None,
    tuning: TuningOption = None,
    out: OutOption = None,
    data: DataOption = None,
    changes: SetOption = None,
    scheduler: SchedulerOption = None,
    workers: WorkersOption = None,
    device: DeviceOption = Device.auto,
) -> None:
    """Test management procedures in closed loop on the operating models."""
    settings, folder = open_study(study, data, changes), output_folder(out, study)

    import projections
    from projections.checks import check_projection
    from scal.execution import open_executor
    from scal.folders import PROJECTIONS

    home = PROJECTIONS.home(folder)
    with announcing(), open_executor(scheduler, workers) as executor:
        check_projection(settings, procedures, tuning, device)
        models = open_oms(settings, oms, folder, executor, changes)
        with show_progress() as progress:
            result = projections.project(
                settings,
                models,
                procedures,
                tuning=tuning,
                executor=executor,
                out=home,
                device=device,
                progress=progress,
            )
    result.save(home)
    PROJECTIONS.copy_to_top(folder)
    show_performance(result)
    say(f"\nPerformance: {home / 'performance.csv'}", bold=True)
    result.require_few_failures()
