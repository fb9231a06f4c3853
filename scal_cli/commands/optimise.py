"""`scal optimise`."""

from typing import TYPE_CHECKING, Annotated, Any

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
    show_table,
)
from scal_cli.projecting import OmsOption, TuningOption, announcing, open_oms

if TYPE_CHECKING:
    from projections import Optimisation


def optimise(
    study: StudyArgument,
    procedure: Annotated[
        str, typer.Option("--procedure", metavar="NAME", help="The procedure to start from.")
    ],
    parameters: Annotated[
        list[str] | None,
        typer.Option("--parameter", metavar="NAME=LOW:HIGH", help="A parameter and its bounds. Repeatable."),
    ] = None,
    maximise: Annotated[
        str | None, typer.Option("--maximise", metavar="STATISTIC", help="By default, of its median.")
    ] = None,
    minimise: Annotated[str | None, typer.Option("--minimise", metavar="STATISTIC")] = None,
    region: Annotated[
        str | None,
        typer.Option("--region", metavar="NAME", help="One stock or area.", show_default="the sum over all"),
    ] = None,
    quantile: Annotated[float, typer.Option("--quantile", help="Optimise this quantile.")] = 0.5,
    mean: Annotated[bool, typer.Option("--mean", help="Optimise the mean.")] = False,
    above: Annotated[
        float | None, typer.Option("--above", help="Optimise the probability of being above this.")
    ] = None,
    below: Annotated[float | None, typer.Option("--below", help="Or of being below this.")] = None,
    objectives: Annotated[
        list[str] | None,
        typer.Option("--objective", metavar="NAME", help="One to meet. Repeatable.", show_default="all"),
    ] = None,
    same_risk_as: Annotated[
        str | None,
        typer.Option("--same-risk-as", metavar="NAME", help="Take this procedure's scores as the limits."),
    ] = None,
    sweep: Annotated[
        str | None,
        typer.Option("--sweep", metavar="OBJECTIVE=A,B,...", help="Optimise at each of these limits too."),
    ] = None,
    against: Annotated[
        list[str] | None,
        typer.Option(
            "--against",
            metavar="NAME",
            help="A procedure to compare with. Repeatable.",
            show_default="with --sweep, the study's",
        ),
    ] = None,
    margin: Annotated[
        float, typer.Option("--margin", help="Keep this many Monte Carlo errors inside each limit.")
    ] = 0.0,
    starts: Annotated[int, typer.Option("--starts", metavar="N", help="Starts of the search.")] = 2,
    fresh_simulations: Annotated[
        int | None,
        typer.Option(
            "--fresh-simulations",
            metavar="N",
            help="For the verdict, counted as projection.simulations is.",
            show_default="four times the search's",
        ),
    ] = None,
    name: Annotated[
        str | None,
        typer.Option("--name", metavar="NAME", help="The result's.", show_default="NAME_optimised"),
    ] = None,
    tuning: TuningOption = None,
    oms: OmsOption = None,
    out: OutOption = None,
    data: DataOption = None,
    changes: SetOption = None,
    scheduler: SchedulerOption = None,
    workers: WorkersOption = None,
    device: DeviceOption = Device.auto,
) -> None:
    """Choose a procedure's parameters to make the most of one statistic, under the objectives."""
    settings, folder = open_study(study, data, changes), output_folder(out, study)
    bounds = dict(_numbers(one, ":", "--parameter", "alpha=0.5:4") for one in parameters or ())
    if len(bounds) < len(parameters or ()):
        raise InputError("--parameter: one is named twice. Give each once.")
    kind = {"quantile": quantile, "mean": mean, "above": above, "below": below}
    options: dict[str, Any] = {
        "maximise": maximise and {"statistic": maximise, **kind},
        "minimise": minimise and {"statistic": minimise, **kind},
        "region": region,
        "objectives": objectives,
        "same_risk_as": same_risk_as,
        "sweep": None if sweep is None else _numbers(sweep, ",", "--sweep", "status=0.5,0.6,0.7"),
        "against": against,
        "tuning": tuning,
        "name": name,
        "starts": starts,
        "margin": margin,
        "fresh_simulations": fresh_simulations,
    }

    import projections
    from projections.checks import check_projection
    from projections.optimising.question import ask
    from projections.setup.stored_tuning import read_tuning
    from scal.execution import open_executor

    # Mistakes are refused before the OMs are conditioned, as is a tuning.csv that cannot be added to.
    ask(settings, procedure, bounds, **options)
    check_projection(settings, procedure, tuning, device)
    if (folder / "tuning.csv").is_file():
        read_tuning(folder)
    with announcing(), open_executor(scheduler, workers) as executor:
        models = open_oms(settings, oms, folder, executor, changes)
        with show_progress() as progress:
            options |= {"executor": executor, "device": device, "progress": progress}
            result = projections.optimise(settings, models, procedure, bounds, **options)
    result.save(folder)
    _show(result)
    if result.reached[result.name]:
        say(f"\nTo keep it, paste this into the study:\n\n{result.toml}")
        say(f"Or give scal project --tuning {folder / 'tuning.csv'} --procedure {result.name}", bold=True)
    say(
        f"The scores are in {folder / 'optimisation.csv'}"
        + ", and the figure in frontier.png" * bool(sweep)
        + "."
    )


def _numbers(assignment: str, separator: str, option: str, example: str) -> tuple[str, list[float]]:
    name, _, text = assignment.rpartition("=")
    try:
        if name.strip():
            return name.strip(), [float(one) for one in text.split(separator)]
    except ValueError:
        pass
    raise InputError(f'{option} "{assignment}": write a name and its numbers, as in {option} {example}.')


def _show(result: "Optimisation") -> None:
    scores, parameters = result.scores, result.parameters
    own = parameters[parameters["procedure"] == result.name]
    show_table(own[["parameter", "lower", "upper", "start", "value"]], result.name)
    own = scores[scores["procedure"] == result.name].sort_values(
        "objective", key=lambda names: names != "", kind="stable"
    )
    show_table(
        own[["objective", "score", "region", "limit", "value", "error", "difference", "difference_error"]],
        f"Its scores on fresh simulations, and their differences from {result.baseline}'s",
    )
    if scores["procedure"].nunique() > 2:
        goals = scores.drop_duplicates("procedure").join(result.verdicts["verdict"], "procedure")
        show_table(goals[["procedure", "value", "error", "verdict"]], f"Each procedure's {result.goal}")
    say(f"\n{result.basis}")
    for text, _ in result.findings:
        say(text, bold=True)
