"""What the commands project, tune and tac share."""

import json
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from scal.errors import InputError
from scal_cli.common import note_simulated, say, show_progress, show_table, showing_warnings, warn

if TYPE_CHECKING:
    from conditioning import OperatingModels
    from projections import Projections
    from scal.execution import Executor
    from scal.settings.study import Study

FITTED_SECTIONS = (
    "stocks",
    "fleets",
    "indices",
    "likelihood",
    "priors",
    "harvest_limits",
    "scenarios",
    "grid",
)
MOST_ROWS_SHOWN = 60

OmsOption = Annotated[
    Path | None,
    typer.Option(
        "--oms",
        metavar="DIR",
        help="Stored operating models.",
        show_default="conditioned into oms/ under --out",
    ),
]
TuningOption = Annotated[
    Path | None,
    typer.Option("--tuning", metavar="FILE", help="A tuning.csv, whose tuned procedures join the study's."),
]


def open_oms(
    study: "Study", stored: Path | None, folder: Path, executor: "Executor | None"
) -> "OperatingModels":
    """The OMs of `--oms`, or else the study's own, conditioned unless the folder has them already."""
    from conditioning import condition, load_operating_models
    from scal.data.readers import load_tables

    if stored is None:
        with show_progress() as progress:
            oms = condition(study, folder / "oms", executor, progress)
        for warning in oms.warnings:
            warn(warning)
    else:
        oms = load_operating_models(stored)
        then, now = json.loads(oms.dataset.attrs.get("settings", "{}")), json.loads(study.model_dump_json())
        changed = [key for key in FITTED_SECTIONS if then.get(key, now[key]) != now[key]]
        stored_hashes = json.loads(oms.dataset.attrs.get("hashes", "{}"))
        if study.data_overrides and not set(load_tables(study).hashes.values()) <= set(
            stored_hashes.values()
        ):
            changed.append("data")
        if changed:
            warn(
                f"The operating models in {stored} were made with different inputs ({', '.join(changed)}), "
                "and are used as they are. Leave out --oms to condition them again."
            )
    note_simulated(oms.simulated)
    return oms


@contextmanager
def announcing() -> Iterator[None]:
    """Print the library's notes and warnings as the commands print their own."""
    logger, handler = logging.getLogger("projections"), _Notes()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with showing_warnings():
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
    """The medians over the weighted set, a row for each procedure."""
    table = result.performance
    pooled = table[table["om"] == "all"]
    keys = ["procedure", *(["schedule"] if pooled["schedule"].nunique() > 1 else [])]
    for region, rows in pooled.groupby("region", sort=False):
        wide = rows.pivot_table("median", keys, "statistic", sort=False, dropna=False).reset_index()
        show_table(wide.head(MOST_ROWS_SHOWN), f"Medians over all operating models: {region}")
        if len(wide) > MOST_ROWS_SHOWN:
            say(f"... and {len(wide) - MOST_ROWS_SHOWN} more rows.")
    short = (result.dataset["shortfall"].sel(group="all", quantile=0.95) > 0).any(
        ["schedule", "area", "year"]
    )
    if names := short["procedure"].values[short.values].tolist():
        say(f"\nIn over 5% of simulations the stock could not yield the TAC of: {', '.join(names)}.")
