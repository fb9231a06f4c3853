"""Writing the report, and the order of its sections."""

import warnings
from collections.abc import Callable, Mapping
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from scal.errors import InputError
from scal.execution import Executor, Progress, SerialExecutor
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
from scal_report.loop_assessments import add_loop_assessments
from scal_report.objectives import add_objectives
from scal_report.operating_models import add_operating_models
from scal_report.optimisation import add_optimisation
from scal_report.page import Page
from scal_report.performance import add_performance, add_procedures
from scal_report.provenance import add_provenance
from scal_report.results import Result, Results, gather
from scal_report.robustness import add_robustness
from scal_report.summary import add_banners, add_summary

# These may be drawn by different processes, and the slowest start first.
MOSTLY_FIGURES = (
    add_trajectories,
    add_fit,
    add_performance,
    add_robustness,
    add_operating_models,
    add_status,
)


def report(
    *results: str | PathLike[str] | Result | Results,
    out: str | PathLike[str] | None = None,
    study: Study | str | PathLike[str] | None = None,
    changes: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    executor: Executor | None = None,
) -> Path:
    """Write the report on a results folder, on results themselves, or on both, and return its path.

    A fit, OMs, projections, diagnostics or a posterior that is given takes the place of the folder's.
    `out` is a folder or an HTML file; by default the results folder, or else the working one. `study`
    supplies `[report]` and `[objectives]` in place of the stored ones, and `changes` sets their dotted keys.
    An `executor` shares out the sections that have many figures.
    """
    gathered = gather(results)
    if study is not None:
        study = study if isinstance(study, Study) else load_study(study)
        gathered.report, gathered.objectives = study.report, study.objectives
    gathered.change_settings(changes or {})
    path = Path(gathered.folder if out is None else out)
    path = path if path.suffix.lower() in (".html", ".htm") and not path.is_dir() else path / "report.html"
    with locked(path.parent):
        write_text(build_page(gathered, progress, executor).html(), path)
    return path


class _Section(NamedTuple):
    add: Callable[..., None]
    arguments: tuple[Any, ...]


def build_page(results: Results, progress: Progress | None = None, executor: Executor | None = None) -> Page:
    """The report on whatever parts there are: findings first, then the evidence for them."""
    page, sections = _titled_page(results), _sections(results)
    add_banners(page, results)
    apart = [own for add in MOSTLY_FIGURES for own in sections if own.add is add]
    drawn = {}
    if progress:
        progress("Reporting", 0, len(apart) + 1)
    for position, outcome in (executor or SerialExecutor()).map(_on_own_page, apart):
        drawn[apart[position].add] = outcome
        if progress:
            progress("Reporting", len(drawn), len(apart) + 1)
    for add, arguments in sections:
        if add not in drawn:
            add(page, *arguments)
            continue
        own_page, raised = drawn[add]
        page.extend(own_page)
        for warning in raised:
            warnings.warn(warning, stacklevel=2)
    if progress:
        progress("Reporting", len(apart) + 1, len(apart) + 1)
    if not any(chapter.blocks for chapter in page.chapters):
        raise InputError(
            f'{results.folder}: there are no stored results here. Make some with "scal run STUDY --out DIR".'
        )
    return page


def _sections(results: Results) -> list[_Section]:
    """In the order of the page. One that lacks a part is left out."""
    fit, oms = results.fit, results.oms
    choices = None if results.projections is None else Choices(results, results.projections)
    of_procedures = (
        add_procedures,
        add_explorer,
        add_trajectories,
        add_performance,
        add_loop_assessments,
        add_robustness,
    )
    return [
        *[_Section(add_objectives, (choices,))] * (choices is not None),
        _Section(add_summary, (results, choices)),
        _Section(add_agreement, (results,)),
        *[_Section(add_status, (results, fit))] * (fit is not None),
        _Section(add_forecast, (results.forecast,)),
        *[_Section(add_operating_models, (results, oms))] * (oms is not None),
        *[_Section(add, (choices,)) for add in of_procedures if choices is not None],
        _Section(add_optimisation, (results.optimisation,)),
        *[_Section(add_fit, (fit,))] * (fit is not None),
        _Section(add_diagnostics, (results,)),
        _Section(add_provenance, (results,)),
    ]


def _on_own_page(section: _Section) -> tuple[Page, list[Warning | str]]:
    """With its warnings, which a worker could not show to the caller."""
    page = Page("")
    with warnings.catch_warnings(record=True) as raised:
        section.add(page, *section.arguments)
    return page, [warning.message for warning in raised]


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
