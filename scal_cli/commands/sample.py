"""`scal sample`: the posterior, by NUTS."""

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
    show_progress,
)
from scal_cli.diagnosing import (
    ReportOption,
    SeedOption,
    parent_fit,
    report_with,
    show_verdicts,
)


def sample(
    study: StudyArgument,
    out: OutOption = None,
    data: DataOption = None,
    changes: SetOption = None,
    scenario: ScenarioOption = None,
    chains: Annotated[int, typer.Option("--chains", metavar="N", min=2, max=1000, help="Chains to run.")] = 4,
    draws: Annotated[
        int | None,
        typer.Option(
            "--draws",
            metavar="N",
            min=10,
            help="Draws kept from each chain.",
            show_default="1000, or up to 4000 to mix",
        ),
    ] = None,
    warmup: Annotated[
        int, typer.Option("--warmup", metavar="N", min=10, help="Draws spent on tuning each.")
    ] = 500,
    starts: Annotated[
        int,
        typer.Option(
            "--starts",
            metavar="N",
            min=0,
            max=10_000,
            help="Jittered fits that look for other optima to start from.",
        ),
    ] = 30,
    target_acceptance: Annotated[
        float,
        typer.Option(
            "--target-acceptance",
            metavar="P",
            min=0.5,
            max=0.999,
            help="Higher gives shorter steps and fewer divergences.",
        ),
    ] = 0.9,
    max_depth: Annotated[
        int, typer.Option("--max-depth", metavar="N", min=1, max=15, help="A trajectory has under 2^N steps.")
    ] = 10,
    seed: SeedOption = None,
    report: ReportOption = True,
    scheduler: SchedulerOption = None,
    workers: WorkersOption = None,
) -> None:
    """Draw from the posterior by NUTS, with R-hat, effective sample sizes and divergences."""
    settings, folder = open_study(study, data, changes, scenario), output_folder(out, study)
    from scal import sampling
    from scal.execution import open_executor

    with open_executor(scheduler, workers) as executor:
        fit = parent_fit(settings, 1, executor)
        with show_progress() as progress:
            posterior = sampling.sample(
                fit,
                chains=chains,
                draws=draws,
                warmup=warmup,
                starts=starts,
                target_acceptance=target_acceptance,
                max_depth=max_depth,
                seed=seed,
                executor=executor,
                progress=progress,
            )
    posterior.save(folder)
    show_verdicts("Posterior", posterior.verdicts)
    say(f"\nResults: {folder}")
    if report:
        report_with(fit, folder)
