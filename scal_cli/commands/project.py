"""`scal project`."""

import re
from typing import Annotated

import typer

from scal.errors import InputError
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
    warn,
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
    written: Annotated[
        str | None,
        typer.Option(
            "--write-simulation",
            metavar="[OM:]NUMBER",
            help="Write each of one simulation's assessments as a study, for scal fit and scal tac.",
        ),
    ] = None,
) -> None:
    """Test management procedures in closed loop on the operating models."""
    settings, folder = open_study(study, data, changes), output_folder(out, study)

    import projections
    from projections.checks import check_projection
    from scal.execution import open_executor
    from scal.folders import PROJECTIONS

    home, (om, _, number) = PROJECTIONS.home(folder), (written or "0").rpartition(":")
    if not number.strip().isdecimal():
        raise InputError(f'--write-simulation "{written}": give a number from refits.csv, as in 0 or RC:17.')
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
    if written and result.refits.empty:
        warn('--write-simulation: no procedure of the family "scal" was run, so there is nothing to write.')
    for name in result.refits["procedure"].unique() if written and len(result.refits) else ():
        own = home / "assessments" / re.sub(r"\W+", "_", f"{name} {om} {number}")
        for one in projections.replay(settings, models, name, int(number), om=om or None, tuning=tuning):
            say(f"The assessment for {one.year}: {one.save(own / str(one.year)).parent}")
    result.require_few_failures()
