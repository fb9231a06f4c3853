"""`scal diagnose`: the checks of a fit."""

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

NAMES = "jitter, retrospective, hindcast, profile, runs, osa, francis, aspm, sensitivity, self_test"


def diagnose(
    study: StudyArgument,
    out: OutOption = None,
    data: DataOption = None,
    changes: SetOption = None,
    scenario: ScenarioOption = None,
    only: Annotated[
        list[str] | None,
        typer.Option(
            "--only", metavar="NAMES", help=f"Any of {NAMES}; or all.", show_default="all but self_test"
        ),
    ] = None,
    skip: Annotated[
        list[str] | None, typer.Option("--skip", metavar="NAMES", help="Leave these out.")
    ] = None,
    starts: Annotated[
        int,
        typer.Option(
            "--starts", metavar="N", min=1, max=10_000, help="Diagnose the best of this many starts."
        ),
    ] = 1,
    jitters: Annotated[
        int, typer.Option("--jitters", metavar="N", min=1, max=10_000, help="Jittered starts.")
    ] = 50,
    jitter_sd: Annotated[
        float, typer.Option("--jitter-sd", metavar="SD", help="Their scatter, on the estimated scale.")
    ] = 0.4,
    peels: Annotated[int, typer.Option("--peels", metavar="N", min=1, help="Years to peel off.")] = 5,
    profiles: Annotated[
        list[str] | None,
        typer.Option(
            "--profile",
            metavar="NAME",
            help="K, ssb, M, steepness or a parameter; add =LOW:HIGH for a range. Repeatable.",
            show_default="K",
        ),
    ] = None,
    points: Annotated[
        int, typer.Option("--points", metavar="N", min=3, max=1000, help="Points in a profile.")
    ] = 13,
    replicates: Annotated[
        int | None,
        typer.Option(
            "--replicates",
            metavar="N",
            min=2,
            max=100_000,
            help="Run the self-test, on this many data sets.",
            show_default="200, if it is run",
        ),
    ] = None,
    index_sd: Annotated[
        float | None,
        typer.Option(
            "--index-sd", metavar="SD", help="The self-test's index error.", show_default="as fitted"
        ),
    ] = None,
    sample_size: Annotated[
        float | None,
        typer.Option(
            "--sample-size", metavar="N", help="Fish in the self-test's samples.", show_default="as fitted"
        ),
    ] = None,
    new_recruitment: Annotated[
        bool,
        typer.Option("--new-recruitment", help="Draw the self-test's recruitment afresh for each data set."),
    ] = False,
    seed: SeedOption = None,
    report: ReportOption = True,
    scheduler: SchedulerOption = None,
    workers: WorkersOption = None,
) -> None:
    """Check a fit: jitter, retrospective, hindcast, profiles, residual tests and sensitivities."""
    from scal import diagnostics
    from scal.diagnostics.results import chosen_diagnostics
    from scal.execution import open_executor

    names = chosen_diagnostics(only, skip, with_self_test=replicates is not None, with_profile=bool(profiles))
    settings, folder = open_study(study, data, changes, scenario), output_folder(out, study)
    with open_executor(scheduler, workers) as executor:
        fit = parent_fit(settings, starts, executor)
        with show_progress() as progress:
            found = diagnostics.diagnose(
                fit,
                names,
                skip=skip,
                jitters=jitters,
                jitter_sd=jitter_sd,
                peels=peels,
                profiles=profiles,
                points=points,
                replicates=replicates,
                index_sd=index_sd,
                sample_size=sample_size,
                new_recruitment=new_recruitment,
                seed=seed,
                executor=executor,
                progress=progress,
                on_finding=lambda one: one.save(folder),
            )
    for name, finding in found.findings.items():
        show_verdicts(diagnostics.TITLES[name], finding.verdicts)
    say(f"\nResults: {folder}")
    if report:
        report_with(fit, folder)
