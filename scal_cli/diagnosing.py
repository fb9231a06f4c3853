"""What `scal diagnose` and `scal sample` share: the fit that they start from, and their verdicts."""

import shutil
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from scal.errors import ConvergenceError
from scal_cli.common import say
from scal_cli.stages import fit_study, report_on

if TYPE_CHECKING:
    from scal.diagnostics import Verdict
    from scal.execution import Executor
    from scal.fitting import Fit
    from scal.settings.study import Study

SeedOption = Annotated[
    int | None,
    typer.Option("--seed", metavar="N", min=0, help="The random seed.", show_default="the study's"),
]
ReportOption = Annotated[bool, typer.Option("--report/--no-report", help="Write report.html too.")]


def parent_fit(study: "Study", starts: int, executor: "Executor") -> "Fit":
    """The fit that `scal fit` gives. It is not stored, so a fit that is in the folder stays as it is."""
    fit = fit_study(study, starts, executor)
    if not fit.converged:
        raise ConvergenceError(
            f'The fit did not converge, so nothing was run. {fit.reason} "scal fit" stores its estimates, '
            "and its --starts N shows whether other starts do better."
        )
    say(f"Converged: objective {fit.nll:.4f}, {fit.size}.", bold=True)
    return fit


def show_verdicts(title: str, verdicts: Iterable["Verdict"]) -> None:
    from scal.diagnostics.results import MARKS

    say(f"\n{title}", bold=True)
    width = max(40, shutil.get_terminal_size((10_000, 0)).columns - 1)
    for tone, text in verdicts:
        say(
            textwrap.fill(
                text,
                width,
                initial_indent=f"  {MARKS[tone]:9}",
                subsequent_indent=" " * 11,
                break_long_words=False,
            )
        )


def report_with(fit: "Fit", folder: Path) -> None:
    """Write the report on all that the folder holds, with this fit if it holds none."""
    from scal_report.results import load_results

    results = load_results(folder)
    report_on(results, *([] if results.parts.keys() - {"forecast"} else [fit]))
