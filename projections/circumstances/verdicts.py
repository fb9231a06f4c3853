"""The rows of monitor.csv, and the plain verdict of each check."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from projections.circumstances.comparison import joint_p_value, place
from scal.settings.monitor import MonitorSettings
from scal.wording import in_words

COLUMNS = ["check", "name", "year", "observed", "low", "median", "high", "percentile", "alarm", "verdict"]
# Under half a tonne is rounding.
LEAST_EXCESS = 0.5


class Compared(NamedTuple):
    """The observed and simulated values of the indices, or of the areas' catches. Gaps are NaN."""

    names: tuple[str, ...]
    observed: Float[np.ndarray, "series year"]
    simulated: Float[np.ndarray, "series year simulation"]


class Evidence(NamedTuple):
    years: range
    weights: Float[np.ndarray, "simulation"]
    indices: Compared
    due: Bool[np.ndarray, "index year"]
    """Where the rule was tested with a value."""
    catches: Compared
    tac: Float[np.ndarray, "area year"]
    tac_sources: list[list[str]]


def tabulate(evidence: Evidence, settings: MonitorSettings) -> pd.DataFrame:
    makers = (_index_rows, _joint_rows, _missing_rows, _catch_rows, _tac_rows)
    return pd.DataFrame([row for make in makers for row in make(evidence, settings)], columns=COLUMNS)


def _placed(evidence: Evidence, series: Compared, interval: float) -> Iterator[dict[str, Any]]:
    placing = place(series.observed, series.simulated, evidence.weights, interval)._asdict()
    for cell in np.ndindex(series.observed.shape):
        row = {"name": series.names[cell[0]], "year": evidence.years[cell[1]]}
        yield row | {"observed": series.observed[cell]} | {key: own[cell] for key, own in placing.items()}


def _side(row: dict[str, Any], slack: float = 0) -> str:
    if np.isnan(row["observed"]):
        return "no value"
    if np.isnan(row["median"]):
        return "not simulated"
    side = "above" if row["observed"] > row["high"] + slack else "within"
    return f"{'below' if row['observed'] < row['low'] - slack else side} the simulated range"


def _index_rows(evidence: Evidence, settings: MonitorSettings) -> Iterator[dict[str, Any]]:
    for row in _placed(evidence, evidence.indices, settings.interval):
        verdict = _side(row)
        yield row | {"check": "index", "alarm": verdict.startswith(("above", "below")), "verdict": verdict}


def _joint_rows(evidence: Evidence, settings: MonitorSettings) -> Iterator[dict[str, Any]]:
    """What the test would have found in each year, on the values up to then."""
    _, observed, simulated = evidence.indices
    for count, year in enumerate(evidence.years, 1):
        p_value = joint_p_value(observed[:, :count], simulated[:, :count], evidence.weights)
        alarm = p_value <= settings.false_alarm_rate
        verdict = "no value" if np.isnan(p_value) else f"{'unlike' if alarm else 'like'} the simulations"
        row = {"check": "indices together", "name": "p-value", "year": year, "observed": p_value}
        yield row | {"low": settings.false_alarm_rate, "alarm": alarm, "verdict": verdict}


def _missing_rows(evidence: Evidence, settings: MonitorSettings) -> Iterator[dict[str, Any]]:
    missing = evidence.due & np.isnan(evidence.indices.observed)
    for column, row in np.argwhere(missing.T):
        count = missing[:, column].sum()
        yield {
            "check": "missing",
            "name": evidence.indices.names[row],
            "year": evidence.years[column],
            "alarm": count > settings.most_missing,
            "verdict": f"no value; the year lacks {count} of {evidence.due[:, column].sum()} indices",
        }
    for column, row in np.argwhere(np.isnan(evidence.catches.observed.T)):
        name, year = f"catch, {evidence.catches.names[row]}", evidence.years[column]
        yield {"check": "missing", "name": name, "year": year, "alarm": True, "verdict": "no value"}


def _passes(catch: float, limit: float, settings: MonitorSettings) -> bool:
    return bool(catch > limit * (1 + settings.overrun) + LEAST_EXCESS)


def _catch_rows(evidence: Evidence, settings: MonitorSettings) -> Iterator[dict[str, Any]]:
    """Less catch than was tested is no risk to the stock, so only more raises an alarm."""
    for row in _placed(evidence, evidence.catches, settings.interval):
        alarm = _passes(row["observed"], row["high"], settings)
        yield row | {"check": "catch", "alarm": alarm, "verdict": _side(row, LEAST_EXCESS)}


def _tac_rows(evidence: Evidence, settings: MonitorSettings) -> Iterator[dict[str, Any]]:
    for (area, column), catch in np.ndenumerate(evidence.catches.observed):
        tac = evidence.tac[area, column]
        verdict = "no catch to set against" if np.isnan(catch) else "within"
        if catch > tac + LEAST_EXCESS:
            verdict = f"{catch - tac:,.0f} t{f' ({catch / tac - 1:.1%})' if tac else ''} over"
        yield {
            "check": "overrun",
            "name": evidence.catches.names[area],
            "year": evidence.years[column],
            "observed": catch,
            "high": tac,
            "alarm": _passes(catch, float(tac), settings),
            "verdict": f"{verdict} {evidence.tac_sources[area][column]}",
        }


def conclude(table: pd.DataFrame, settings: MonitorSettings) -> pd.DataFrame:
    """A row for each question. Single index values are many, so some stray by chance and none decides."""
    rows = {check: table[table["check"] == check] for check in ("index", "missing", "catch", "overrun")}
    joint = table[table["check"] == "indices together"].iloc[-1]
    compared = rows["index"]["percentile"].count()
    indices = "There is no new index value to compare."
    if compared:
        indices = (
            f"Together the new values are {joint['verdict']} (p = {joint['observed']:.3f}; the alarm is at "
            f"{settings.false_alarm_rate:g}). {rows['index']['alarm'].sum()} of {compared} fell outside the "
            f"{100 * settings.interval:g}% range; chance gives {compared * (1 - settings.interval):.1f}."
        )

    def listed(check: str, what: str, otherwise: str) -> tuple[bool, str]:
        raised = rows[check][rows[check]["alarm"]].groupby("name", sort=False)["year"]
        cases = "; ".join(f"{name} in {in_words(years)}" for name, years in raised)
        return bool(cases), f"{what}: {cases}." if cases else otherwise

    margin = f" by more than {100 * settings.overrun:g}%" if settings.overrun else ""
    tolerated = f"No year lacks more index values than the {settings.most_missing} allowed."
    verdicts = {
        "indices": (bool(joint["alarm"]), indices),
        "missing data": listed("missing", "No value", tolerated if len(rows["missing"]) else "None."),
        "catches": listed(
            "catch", f"Above the simulated range{margin}", f"None is above the simulated range{margin}."
        ),
        "overruns": listed("overrun", f"Over the TAC{margin}", f"No catch is over its TAC{margin}."),
    }
    return pd.DataFrame(
        [(name, *own) for name, own in verdicts.items()], columns=["check", "alarm", "verdict"]
    )
