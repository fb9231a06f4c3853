"""What the commands project, tune, tac and monitor share."""

import json
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from scal.errors import InputError
from scal.wording import in_words
from scal_cli.common import note_simulated, parse_changes, say, show_table, warn
from scal_cli.stages import condition_and_save

if TYPE_CHECKING:
    from conditioning import OperatingModels
    from projections import Projections
    from scal.execution import Executor
    from scal.settings.study import Study

MOST_ROWS_SHOWN = 60

OmsOption = Annotated[
    Path | None,
    typer.Option(
        "--oms",
        metavar="DIR",
        help="Stored operating models.",
        show_default="those under --out, conditioned if need be",
    ),
]
ScheduleOption = Annotated[str | None, typer.Option("--schedule", metavar="NAME", show_default="the first")]
TuningOption = Annotated[
    Path | None,
    typer.Option("--tuning", metavar="FILE", help="A tuning.csv, whose tuned procedures join the study's."),
]


def open_oms(
    study: "Study",
    stored: Path | None,
    folder: Path,
    executor: "Executor | None",
    changes: list[str] | None = None,
) -> "OperatingModels":
    """The OMs of `--oms`, or else the folder's, conditioned if it has none or they are stale.

    `changes` are those of `--set`, which prevail over the choices behind the folder's OMs.
    """
    from conditioning.operating_models import read_operating_models

    if stored is None:
        oms = _current_oms(study, folder, executor, parse_changes(changes))
    else:
        oms = read_operating_models(stored)
        oms.check_against(study)
    for warning in oms.warnings:
        warn(warning)
    note_simulated(oms.simulated)
    return oms


def _current_oms(
    study: "Study", folder: Path, executor: "Executor | None", typed: dict[str, Any]
) -> "OperatingModels":
    from conditioning.operating_models import PACKAGES, read_operating_models
    from scal.folders import OMS
    from scal.storage import code_version

    if file := OMS.find(folder):
        try:
            oms = read_operating_models(file)
        except InputError as error:
            warn(f"{error} The operating models are conditioned afresh.")
        else:
            if choices := {key: value for key, value in oms.choices(study).items() if key not in typed}:
                kept = ", ".join(f"{key} = {json.dumps(value)}" for key, value in choices.items())
                say(f'Keeping {kept}, as when the operating models were made. "scal condition" chooses anew.')
                study = study.with_changes(choices)
            changes = oms.record.changes_in(study)
            changes += ["the version of scal"] * (oms.dataset.attrs.get("code") != code_version(*PACKAGES))
            if not changes:
                say(f"Using the operating models in {file.parent}: {in_words(oms.names)}.")
                return oms
            warn(
                f"The operating models in {file.parent} were made with different inputs "
                f"({in_words(changes)}), so they are conditioned again."
            )
    return condition_and_save(study, OMS.home(folder), executor)


@contextmanager
def announcing() -> Iterator[None]:
    """Print the library's notes as the commands print their own."""
    logger, handler = logging.getLogger("projections"), _Notes()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def by_name(assignments: Iterable[str], option: str) -> dict[str, float]:
    """Values given as NAME=NUMBER. A number alone has the name ""."""
    values: dict[str, float] = {}
    for assignment in assignments:
        name, _, number = (part.strip() for part in assignment.rpartition("="))
        try:
            value = float(number)
        except ValueError:
            raise InputError(
                f'{option} "{assignment}": write a number, or NAME=NUMBER as in east=1.25.'
            ) from None
        if name in values or (values and "" in (name, *values)):
            raise InputError(f"{option}: give one number, or one NAME=NUMBER for each name.")
        values[name] = value
    return values


def show_performance(result: "Projections") -> None:
    """The medians over the weighted set, their errors, and the verdicts on the objectives."""
    from projections.performance.objectives import verdicts
    from projections.performance.refits import count_refits, describe_counts
    from projections.performance.results import judge_objectives

    table = result.performance
    pooled = table[table["om"] == "all"]
    several = pooled["schedule"].nunique() > 1
    keys = ["procedure", *["schedule"] * several]
    for region, rows in pooled.groupby("region", sort=False):
        titles = {"median": f"Medians over all operating models: {region}"}
        if rows["median_error"].any():
            rows = rows.assign(median_error=rows["median_error"].map(lambda error: float(f"{error:.2g}")))
            titles["median_error"] = "Their Monte Carlo errors"
        for column, title in titles.items():
            wide = rows.pivot_table(column, keys, "statistic", sort=False, dropna=False).reset_index()
            show_table(wide.head(MOST_ROWS_SHOWN), title)
        if len(wide) > MOST_ROWS_SHOWN:
            say(f"... and {len(wide) - MOST_ROWS_SHOWN} more rows.")
    schedule = pooled["schedule"].iloc[0]
    under = f", under schedule {schedule}" * several
    if pairs := result.scores.never_told_apart(schedule):
        alike = in_words(f"{one} from {other}" for one, other in pairs)
        say(f"\nNo median tells {alike}{under}: each difference is within its Monte Carlo error.")
    judged = judge_objectives(result).query("schedule == @schedule")
    for note in filter(None, judged["note"].unique()):
        warn(note)
    if len(judged):
        show_table(verdicts(judged).reset_index()[["procedure", "verdict"]], f"Objectives{under}")
    for name, counts in count_refits(refits).iterrows() if len(refits := result.refits) else ():
        (warn if counts["failed"] else say)(describe_counts(str(name), counts))
    short = (result.dataset["shortfall"].sel(group="all", quantile=0.95) > 0).any(
        ["schedule", "area", "year"]
    )
    if names := short["procedure"].values[short.values].tolist():
        say(f"\nIn over 5% of simulations the stock could not yield the TAC of: {', '.join(names)}.")
