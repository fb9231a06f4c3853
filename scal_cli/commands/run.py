"""`scal run`: a whole study, from its data to its report."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from scal_cli.commands.condition import SetsOption, StartsOption, choose_oms, show_operating_models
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
from scal_cli.head_start import import_later_stages, start_ahead
from scal_cli.projecting import TuningOption, announcing, show_performance
from scal_cli.stages import (
    condition_and_save,
    fit_and_save,
    holds_converged_fit,
    holds_converged_oms,
    keep_previous,
    read_files,
    report_on,
    require_converged,
)

if TYPE_CHECKING:
    from conditioning import OperatingModels
    from scal.execution import Executor
    from scal.settings.study import Study


def run(
    study: StudyArgument,
    out: OutOption = None,
    data: DataOption = None,
    changes: SetOption = None,
    sets: SetsOption = None,
    starts: StartsOption = None,
    tuning: TuningOption = None,
    scheduler: SchedulerOption = None,
    workers: WorkersOption = None,
    device: DeviceOption = Device.auto,
) -> None:
    """Fit, condition, project and report. A rerun resumes."""
    settings = choose_oms(open_study(study, data, changes), sets, starts)
    folder = output_folder(out, study)

    from scal.execution import open_executor

    with open_executor(scheduler, workers) as executor:
        start_ahead(executor)
        _run(settings, folder, tuning, device, executor)


def _run(settings: "Study", folder: Path, tuning: Path | None, device: Device, executor: "Executor") -> None:
    from conditioning.cells import plan_cells
    from projections.checks import check_projection
    from scal.compilation import while_compiling

    # What can be refused is refused before anything is fitted or replaced.
    plan_cells(settings)
    projecting = bool(settings.procedures or tuning)
    if projecting:
        check_projection(settings, None, tuning, device)

    oms = None
    was_sound = holds_converged_fit(folder / "fit") and holds_converged_oms(folder / "oms")
    with announcing():
        with while_compiling(import_later_stages):
            fit = fit_and_save(settings, folder / "fit", settings.conditioning.starts, executor)
        parts = ["fit"]
        if fit.converged:
            oms = condition_and_save(settings, folder / "oms", executor, fit)
            parts.append("oms")
            show_operating_models(oms, folder / "oms")
        if oms is None or oms.failed:
            if was_sound:
                keep_previous(folder, read_files(folder, ("report.html",)))
        elif projecting:
            parts += _project(
                settings, oms, folder / "projections", tuning=tuning, executor=executor, device=device
            )
        else:
            say("The study has no [procedures], so nothing is projected.")

    from projections.performance.results import Projections
    from scal_report.results import load_results

    # Only this run's parts: after a failure, those left from an earlier run would not belong with them.
    results = load_results(folder, tuple(parts))
    report_on(results, executor=executor if executor.automatic else None)
    require_converged(fit, folder / "fit")
    if oms is not None:
        oms.require_converged()
    if results.projections is not None:
        Projections(results.projections).require_few_failures()


def _project(study: "Study", oms: "OperatingModels", folder: Path, **options: Any) -> list[str]:
    """Project every procedure, then without noise those that the report asks for. Name the parts made."""
    from projections import project

    options["compiled"] = {}
    with show_progress() as progress:
        result = project(study, oms, out=folder, progress=progress, **options)
    result.save(folder)
    show_performance(result)
    say()
    names = [name for name in study.report.deterministic_procedures if name in result.dataset["procedure"]]
    if not names or study.projection.deterministic:
        return ["projections"]
    quiet, folder = study.with_changes({"projection.deterministic": True}), folder / "deterministic"
    with show_progress() as progress:

        def relabelled(label: str, done: int, total: int) -> None:
            progress(f"{label} without noise", done, total)

        project(quiet, oms, names, out=folder, progress=relabelled, **options).save(folder)
    return ["projections", "deterministic"]
