"""Writing the report, and the order of its sections."""

from collections.abc import Callable, Mapping
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any

from scal.errors import InputError
from scal.execution import Progress
from scal.folders import locked
from scal.settings.files import load_study
from scal.settings.study import Study
from scal.storage import write_text
from scal.version import __version__
from scal_report.agreement import add_agreement
from scal_report.assessment import add_fit, add_status
from scal_report.choices import Choices
from scal_report.diagnostics import add_diagnostics
from scal_report.explorer import add_explorer
from scal_report.forecast import add_forecast
from scal_report.futures import add_trajectories
from scal_report.objectives import add_objectives
from scal_report.operating_models import add_operating_models
from scal_report.optimisation import add_optimisation
from scal_report.page import Page
from scal_report.performance import add_performance, add_procedures
from scal_report.provenance import add_provenance
from scal_report.results import Result, Results, gather
from scal_report.robustness import add_robustness
from scal_report.summary import add_banners, add_summary


def report(
    *results: str | PathLike[str] | Result | Results,
    out: str | PathLike[str] | None = None,
    study: Study | str | PathLike[str] | None = None,
    changes: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Path:
    """Write the report on a results folder, on results themselves, or on both, and return its path.

    A fit, OMs, projections, diagnostics or a posterior that is given takes the place of the folder's.
    `out` is a folder or an HTML file; by default the results folder, or else the working one. `study`
    supplies `[report]` and `[objectives]` in place of the stored ones, and `changes` sets their dotted keys.
    """
    gathered = gather(results)
    if study is not None:
        study = study if isinstance(study, Study) else load_study(study)
        gathered.report, gathered.objectives = study.report, study.objectives
    gathered.change_settings(changes or {})
    path = Path(gathered.folder if out is None else out)
    path = path if path.suffix.lower() in (".html", ".htm") and not path.is_dir() else path / "report.html"
    with locked(path.parent):
        write_text(build_page(gathered, progress).html(), path)
    return path


def build_page(results: Results, progress: Progress | None = None) -> Page:
    """The report on whatever parts there are: findings first, then the evidence for them."""
    fit, oms = results.fit, results.oms
    choices = None if results.projections is None else Choices(results, results.projections)
    page = _titled_page(results)
    add_banners(page, results)
    steps: list[Callable[[], None]] = [] if choices is None else [lambda: add_objectives(page, choices)]
    steps.append(lambda: add_summary(page, results, choices))
    steps.append(lambda: add_agreement(page, results))
    if fit is not None:
        steps.append(lambda: add_status(page, results, fit))
    steps.append(lambda: add_forecast(page, results.forecast))
    if oms is not None:
        steps.append(lambda: add_operating_models(page, results, oms))
    if choices is not None:
        steps += [
            lambda: add_procedures(page, choices),
            lambda: add_explorer(page, choices),
            lambda: add_trajectories(page, choices),
            lambda: add_performance(page, choices),
            lambda: add_robustness(page, choices),
        ]
    steps.append(lambda: add_optimisation(page, results.optimisation))
    if fit is not None:
        steps.append(lambda: add_fit(page, fit))
    steps += [lambda: add_diagnostics(page, results), lambda: add_provenance(page, results)]
    for done, step in enumerate(steps):
        if progress:
            progress("Reporting", done, len(steps))
        step()
    if progress:
        progress("Reporting", len(steps), len(steps))
    if not any(chapter.blocks for chapter in page.chapters):
        raise InputError(
            f'{results.folder}: there are no stored results here. Make some with "scal run STUDY --out DIR".'
        )
    return page


def _titled_page(results: Results) -> Page:
    study = next((part.attrs["study"] for part in results.parts.values()), results.folder.resolve().name)
    contents = ["Stock assessment"] if results.fit is not None else []
    if results.fit is not None and results.fit.attrs["scenario"]:
        contents[0] += f" (scenario {results.fit.attrs['scenario']})"
    if results.forecast is not None:
        contents.append("Forecast")
    if results.projections is not None:
        contents.append("Management strategy evaluation")
    byline = [*contents, f"Study {study}", f"Written by scal {__version__} on {date.today().isoformat()}"]
    return Page(
        results.report.title or results.settings.get("title") or study,
        results.settings.get("description", ""),
        " \N{MIDDLE DOT} ".join(byline),
    )
