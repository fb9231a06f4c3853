"""`scal forecast`: the Kobe II strategy matrix."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from scal.errors import InputError
from scal_cli.common import (
    DataOption,
    Device,
    DeviceOption,
    OutOption,
    ScenarioOption,
    SchedulerOption,
    SetOption,
    StudyArgument,
    WorkersOption,
    note_simulated,
    open_study,
    output_folder,
    say,
    show_progress,
    show_table,
    warn,
)
from scal_cli.diagnosing import ReportOption
from scal_cli.stages import report_on

if TYPE_CHECKING:
    from projections.forecast.results import Forecast
    from projections.forecast.sources import Source
    from scal.settings.study import Study

MOST_CATCHES = 200
MOST_YEARS_SHOWN = 12


def _option(name: str, metavar: str, text: str, default: str | bool = False) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default=default)


def forecast(
    study: StudyArgument,
    catches: Annotated[
        list[str] | None,
        _option(
            "--catch", "TONNES", "A catch, or a range as FROM:TO:STEP. Repeatable.", "around the present"
        ),
    ] = None,
    years: Annotated[int | None, _option("--years", "N", "How long each catch is held.", "10")] = None,
    probability: Annotated[
        float | None, _option("--probability", "P", "Of the green quadrant, for the largest catch.", "0.6")
    ] = None,
    by_year: Annotated[
        int | None, _option("--by", "YEAR", "The year of that probability.", "the last")
    ] = None,
    area: Annotated[
        str | None, _option("--area", "NAME", "The area that the catches apply to.", "all together")
    ] = None,
    uncertainty: Annotated[
        bool | None,
        typer.Option(
            "--uncertainty/--no-uncertainty", help="Draw parameters and recruitments.", show_default=False
        ),
    ] = None,
    fit: Annotated[Path | None, _option("--fit", "DIR", "Start from this stored fit.")] = None,
    posterior: Annotated[Path | None, _option("--posterior", "DIR", "Start from this posterior.")] = None,
    oms: Annotated[Path | None, _option("--oms", "DIR", "Start from these operating models.")] = None,
    sets: Annotated[str | None, _option("--sets", "NAMES", "One set, or scenarios, with commas.")] = None,
    out: OutOption = None,
    data: DataOption = None,
    changes: SetOption = None,
    scenario: ScenarioOption = None,
    report: ReportOption = True,
    scheduler: SchedulerOption = None,
    workers: WorkersOption = None,
    device: DeviceOption = Device.auto,
) -> None:
    """Make the Kobe II strategy matrix: the probability of good status under constant catches."""
    given: dict[str, Any] = {
        "catches": [catch for text in catches or () for catch in parse_catches(text)] or None,
        "years": years,
        "probability": probability,
        "by_year": by_year,
        "area": area,
        "uncertainty": uncertainty,
        "sets": [name.strip() for name in sets.split(",")] if sets else None,
    }
    settings = open_study(study, data, changes, scenario).with_changes(
        {f"forecast.{key}": value for key, value in given.items() if value is not None}
    )
    folder = output_folder(out, study)

    from projections.forecast import workflow
    from scal.execution import open_executor
    from scal.folders import FORECAST

    source = _open_source(settings, folder, fit, posterior, oms)
    home = FORECAST.home(folder)
    with open_executor(scheduler, workers) as executor, show_progress() as progress:
        result = workflow.forecast(
            settings, source, executor=executor, device=device, progress=progress, fits_in=folder
        )
    result.save(home)
    FORECAST.copy_to_top(folder)
    _show(result)
    say(f"\nKobe matrix: {home / 'kobe_matrix.csv'}", bold=True)
    if report:
        report_on(folder)


def parse_catches(text: str) -> list[float]:
    """One catch, or a range with both its ends."""
    try:
        numbers = [float(part) for part in text.split(":")]
        if len(numbers) == 1:
            return numbers
        first, last, step = numbers
        if step > 0 and 0 <= (count := math.floor((last - first) / step + 1e-9)) < MOST_CATCHES:
            return [round(first + step * number, 9) for number in range(count + 1)]
    except (ValueError, OverflowError, ZeroDivisionError):
        pass
    raise InputError(
        f'--catch "{text}": write tonnes with no commas, as in 20000, or a rising range of up to '
        f"{MOST_CATCHES} catches, as in 10000:30000:2500."
    )


def _open_source(
    study: "Study", folder: Path, fit: Path | None, posterior: Path | None, oms: Path | None
) -> "Source | None":
    """What is named; or else the folder's fit if it is this study's, since it may be from many starts."""
    from conditioning.operating_models import read_operating_models
    from projections.forecast.sources import fit_changes, is_one_fit
    from scal.fitting import load_fit
    from scal.folders import FIT
    from scal.mcmc.posterior import load_posterior

    if [fit, posterior, oms].count(None) < 2:
        raise InputError("Give only one of --fit, --posterior and --oms.")
    if fit:
        return load_fit(fit)
    if posterior:
        return load_posterior(posterior)
    if oms:
        return read_operating_models(oms)
    if is_one_fit(study) and study.conditioning.refit and (file := FIT.find(folder)):
        stored = load_fit(file)
        same = stored.dataset.attrs["scenario"] == study.scenario_name and not fit_changes(study, stored)
        if same and stored.converged:
            say(f"Using the fit in {file.parent}.")
            return stored
    return None


def _show(result: "Forecast") -> None:
    import pandas as pd

    from projections.forecast.results import tonnes_text, whole_percent

    for text in result.warnings:
        warn(text)
    note_simulated(result.simulated)
    say(f"{result.basis}\n{result.catch_rule}")
    for stock, rows in result.kobe_matrix.dropna(subset="p_green").groupby("stock", sort=False):
        wide = rows.pivot_table("p_green", "catch", "year")
        wide = wide.iloc[:, :: -math.ceil(wide.shape[1] / MOST_YEARS_SHOWN)].iloc[:, ::-1].map(whole_percent)
        catches = pd.Series(
            [tonnes_text(catch).rjust(9) for catch in wide.index], wide.index, name="catch (t)"
        )
        show_table(pd.concat([catches, wide], axis=1), f"Probability (%) of the green quadrant: {stock}")
    say()
    if (error := float(result.dataset["p_green_se"].fillna(0).max())) > 0:
        say(f"The Monte Carlo error is at most {100 * error:.1f} percentage points.")
    for text in result.verdicts:
        say(text, bold=True)
