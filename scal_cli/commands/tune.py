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
    mean: Annotated[bool, typer.Option("--mean", help="Aim the statistic's mean at the target.")] = False,
    above: Annotated[
        float | None, typer.Option("--above", help="The target is the probability of being above this.")
    ] = None,
    below: Annotated[
        float | None, typer.Option("--below", help="The target is the probability of being below this.")
    ] = None,
    objective: Annotated[
        str | None, typer.Option("--objective", metavar="NAME", help="Just meet this objective of the study.")
    ] = None,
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
    from projections.tuning.aims import aim_of
    from projections.tuning.targets import choose_runs
    from scal.execution import open_executor

    wanted: Any = runs
    if targets or objective:
        if procedure is None or len(runs or ()) > 1:
            option = "--target" if targets else "--objective"
            raise InputError(f"{option} needs --procedure, and takes one --run at most, to name the result.")
        values = by_name(targets or (), "--target")
        name = runs[0] if runs else f"{procedure.rpartition(':')[2]}_tuned"
        aim = {"target": values.get("", values) if values else None, "objective": objective}
        wanted = {name: {"procedure": procedure, **aim}}
    elif procedure is not None and not runs:
        own = {name: run.procedure for name, run in settings.tuning.runs.items()}
        if not (wanted := [name for name in own if own[name] == procedure]):
            raise InputError(
                f'The study has no tuning of "{procedure}". Give --target. {suggest(procedure, own.values())}'
            )
    kinds = {"quantile": quantile, "mean": mean, "above": above, "below": below}
    overrides = kinds if mean or (quantile, above, below) != (None, None, None) else {}
    named = {key: value for key, value in {"statistic": statistic, "parameters": parameters}.items() if value}
    runs_asked = choose_runs(settings, wanted).items()
    chosen = choose_runs(settings, {name: run.model_dump() | overrides | named for name, run in runs_asked})
    for name, run in chosen.items():
        aim_of(settings, run, f'Tuning "{name}"')

    if (folder / "tuning.csv").is_file():
        read_tuning(folder)  # One that cannot be added to is refused before the work.

    with announcing(), open_executor(scheduler, workers) as executor:
        check_projection(settings, [run.procedure for run in chosen.values()], None, device)
        models = open_oms(settings, oms, folder, executor, changes)
        with show_progress() as progress:
            table = projections.tune(
                settings, models, chosen, executor=executor, device=device, progress=progress
            )
    projections.save_tuning(table, folder)
    show_table(
        table[["name", "parameter", "value", "region", "score", "target", "achieved", "error", "reached"]],
        "Tuning",
    )
    for row in table[~table["reached"]].itertuples():
        warn(f"{row.name}, {row.region}: the target of {row.target:g} is {row.note}.")
    say(f"\nTo project these procedures, give scal project --tuning {folder / 'tuning.csv'}", bold=True)
