"""`scal tune`."""

from typing import Annotated, Any

import typer

from scal.errors import InputError, suggest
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
    show_table,
    warn,
)
from scal_cli.projecting import OmsOption, announcing, by_name, open_oms


def tune(
    study: StudyArgument,
    oms: OmsOption = None,
    runs: Annotated[
        list[str] | None,
        typer.Option(
            "--run", metavar="NAME", help="One of the study's tunings. Repeatable.", show_default="all"
        ),
    ] = None,
    procedure: Annotated[
        str | None, typer.Option("--procedure", metavar="NAME", help="The procedure to tune.")
    ] = None,
    targets: Annotated[
        list[str] | None,
        typer.Option("--target", metavar="[REGION=]VALUE", help="For every region, or for one. Repeatable."),
    ] = None,
    parameters: Annotated[
        list[str] | None,
        typer.Option(
            "--parameter",
            metavar="NAME",
            help="One for each target, in order.",
            show_default="the family's own",
        ),
    ] = None,
    statistic: Annotated[
        str | None, typer.Option("--statistic", metavar="NAME", show_default="tuning.statistic")
    ] = None,
    quantile: Annotated[float | None, typer.Option("--quantile", show_default="tuning.quantile")] = None,
    out: OutOption = None,
    data: DataOption = None,
    changes: SetOption = None,
    scheduler: SchedulerOption = None,
    workers: WorkersOption = None,
    device: DeviceOption = Device.auto,
) -> None:
    """Find the control parameters at which a statistic meets its targets."""
    settings, folder = open_study(study, data, changes), output_folder(out, study)
    options = {"tuning.statistic": statistic, "tuning.quantile": quantile}
    settings = settings.with_changes({key: value for key, value in options.items() if value is not None})

    import projections
    from projections.checks import check_projection
    from projections.setup.stored_tuning import read_tuning
    from projections.tuning.targets import choose_runs
    from scal.execution import open_executor

    wanted: Any = runs
    if targets:
        if procedure is None or len(runs or ()) > 1:
            raise InputError("--target needs --procedure, and takes one --run at most, to name the result.")
        values = by_name(targets, "--target")
        name = runs[0] if runs else f"{procedure.rpartition(':')[2]}_tuned"
        wanted = {
            name: {"procedure": procedure, "target": values.get("", values), "parameters": parameters or []}
        }
    elif procedure is not None and not runs:
        own = {name: run.procedure for name, run in settings.tuning.runs.items()}
        if not (wanted := [name for name in own if own[name] == procedure]):
            raise InputError(
                f'The study has no tuning of "{procedure}". Give --target. {suggest(procedure, own.values())}'
            )
    overrides = {"statistic": statistic, "quantile": quantile, "parameters": parameters}
    chosen: dict[str, Any] = {
        name: run.model_dump() | {key: value for key, value in overrides.items() if value}
        for name, run in choose_runs(settings, wanted).items()
    }

    if (folder / "tuning.csv").is_file():
        read_tuning(folder)  # One that cannot be added to is refused before the work.

    with announcing(), open_executor(scheduler, workers) as executor:
        check_projection(settings, [run["procedure"] for run in chosen.values()], None, device)
        models = open_oms(settings, oms, folder, executor, changes)
        with show_progress() as progress:
            table = projections.tune(
                settings, models, chosen, executor=executor, device=device, progress=progress
            )
    projections.save_tuning(table, folder)
    show_table(
        table[["name", "parameter", "value", "region", "statistic", "target", "achieved", "reached"]],
        "Tuning",
    )
    for row in table[~table["reached"]].itertuples():
        warn(f"{row.name}, {row.region}: the target of {row.target:g} is {row.note}.")
    say(f"\nTo project these procedures, give scal project --tuning {folder / 'tuning.csv'}", bold=True)
