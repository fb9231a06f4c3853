"""Tables of performance statistics."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from projections.performance.ranking import less_is_better, rank_procedures
from projections.plots import runs
from projections.plots.performance import RISKS
from scal.settings.report import Criterion, WeightedCriterion
from scal.wording import in_words
from scal_report.page import MISSING, Cell, decimals_for, interval, number


def by_region(
    data: xr.Dataset,
    statistics: Sequence[str],
    *,
    rows: str,
    names: Sequence[str],
    blocks: Sequence[str],
    **fixed: str,
) -> pd.DataFrame:
    """Medians and intervals, with a column "Region" that heads each run of rows.

    The rows are the `names` on the axis `rows`, "procedure" or "group". The statistics are repeated across
    the page for each of `blocks`, which are names on the other of those axes.
    """
    across = "group" if rows == "procedure" else "procedure"
    quantiles = data["statistic_quantiles"].sel(fixed).sel({rows: list(names), across: list(blocks)})
    ends = (0.5, *runs.interval_ends(data))
    pieces = []
    for region, measures in _regions(data, statistics).items():
        columns: dict[Any, Any] = {"Region": region, rows.capitalize(): list(names)}
        for block in blocks:
            for statistic in statistics:
                everywhere = quantiles.isel(measure=list(runs.measures(data, statistic).values()))
                divisor, heading, decimals = _format(statistic, everywhere)
                cells = [Cell(MISSING)] * len(names)
                if statistic in measures:
                    values = quantiles.isel(measure=measures[statistic]).sel({across: block}) / divisor
                    triples = zip(*(runs.at_quantile(values, end).values for end in ends), strict=True)
                    cells = [interval(median, low, high, decimals) for median, low, high in triples]
                columns[(runs.group_title(block), heading) if len(blocks) > 1 else heading] = cells
        pieces.append(_frame(columns))
    return pd.concat(pieces, ignore_index=True)


def robustness(
    data: xr.Dataset,
    risk: pd.DataFrame | None,
    statistics: Sequence[str],
    sets: Sequence[str],
    procedure: str,
    schedule: str,
) -> pd.DataFrame:
    """One procedure's statistics in each set, with the counts of OMs in which a stock is left very low."""
    table = by_region(data, statistics, rows="group", names=sets, blocks=[procedure], schedule=schedule)
    if risk is not None and len(risk):
        own = risk[(risk["procedure"] == procedure) & (risk["schedule"] == schedule)]
        one_region = table["Region"].nunique() == 1
        counts = {(row["om"], "" if one_region else row["region"].lower()): row for _, row in own.iterrows()}
        found = [
            counts.get((name, region.lower()))
            for name, region in zip(table["Group"], table["Region"], strict=True)
        ]
        for column, heading in ({"oms": "Operating models"} | RISKS).items():
            table[heading] = [Cell(MISSING if row is None else str(int(row[column]))) for row in found]
    return table.rename(columns={"Group": "Set"})


def by_schedule(
    data: xr.Dataset, criterion: Criterion, procedures: list[str], schedules: list[str], groups: list[str]
) -> pd.DataFrame:
    """One quantile, with schedules as rows and procedures as columns, under a column "Region" of headings."""
    measures = runs.measures(data, criterion.statistic)
    values = data["statistic_quantiles"].sel(procedure=procedures, schedule=schedules, group=groups)
    values = runs.at_quantile(values, criterion.quantile)
    decimals = 0 if runs.statistic_unit(criterion.statistic) == "t" else 2
    pieces = []
    for group in groups:
        for region, measure in measures.items():
            heading = [runs.group_title(group)] * (len(groups) > 1) + [region] * (len(measures) > 1)
            own = values.sel(group=group).isel(measure=measure)
            columns: dict[Any, Any] = {"Region": ", ".join(heading), "Schedule": schedules}
            for name in procedures:
                columns["", name] = [
                    Cell(number(value, decimals)) for value in own.sel(procedure=name).values
                ]
            pieces.append(_frame(columns))
    return pd.concat(pieces, ignore_index=True)


def overview(
    data: xr.Dataset, criteria: Sequence[Criterion], procedures: list[str], schedule: str
) -> pd.DataFrame:
    """A quantile of each of several statistics in the weighted set, with a row for each procedure."""
    columns: dict[Any, Any] = {"Procedure": procedures}
    for criterion in criteria:
        for heading, values, decimals in _criterion_columns(data, criterion, procedures, schedule):
            columns[heading] = [Cell(number(value, decimals)) for value in values]
    return _frame(columns)


def ranking(
    data: xr.Dataset, criteria: Sequence[WeightedCriterion], procedures: list[str], schedule: str
) -> pd.DataFrame:
    """Procedures in order of mean rank in the weighted set, with each criterion's best value marked."""
    ranked, cells, statistics, weights = [], {}, [], []
    for criterion in criteria:
        found = _criterion_columns(data, criterion, procedures, schedule)
        for heading, values, decimals in found:
            best = (np.fmin if less_is_better(criterion.statistic) else np.fmax).reduce(values)
            cells[heading] = [
                Cell(number(one, decimals), tone="good" if one == best else "plain") for one in values
            ]
            ranked.append(values)
            statistics.append(criterion.statistic)
            weights.append(criterion.weight / len(found))
    ranks = rank_procedures(pd.DataFrame(np.transpose(ranked), index=procedures), statistics, weights)
    ranks = ranks.loc[procedures]
    columns: dict[Any, Any] = {"Rank": ranks["rank"].tolist(), "Procedure": procedures, **cells}
    columns["Mean rank"] = [Cell(number(one, 1)) for one in ranks["mean_rank"]]
    columns["Beaten by"] = [in_words(names, most=3) or "none" for names in ranks["beaten_by"]]
    return _frame(columns).sort_values("Rank", kind="stable")


def _criterion_columns(
    data: xr.Dataset, criterion: Criterion, procedures: list[str], schedule: str
) -> list[tuple[tuple[str, str], np.ndarray, int]]:
    """The heading, values and decimals for each region. Values are rounded as printed, so that a difference
    too small to see decides no rank."""
    measures = runs.measures(data, criterion.statistic)
    chosen = data["statistic_quantiles"].sel(group="all", schedule=schedule, procedure=procedures)
    chosen = runs.at_quantile(chosen.isel(measure=list(measures.values())), criterion.quantile)
    divisor, heading, decimals = _format(criterion.statistic, chosen)
    quantile = runs.quantile_name(criterion.quantile)
    return [
        (
            (f"{heading}, {quantile}", region) if len(measures) > 1 else (heading, quantile),
            np.round(chosen.isel(measure=position).values / divisor, decimals),
            decimals,
        )
        for position, region in enumerate(measures)
    ]


def _frame(columns: dict[Any, Any]) -> pd.DataFrame:
    """A frame whose headings are a mixture of names and pairs, which pandas must not take for levels."""
    frame = pd.DataFrame(dict(enumerate(columns.values())))
    frame.columns = pd.Index(list(columns), tupleize_cols=False)
    return frame


def _regions(data: xr.Dataset, statistics: Sequence[str]) -> dict[str, dict[str, int]]:
    """Each statistic's measure by region. A stock and an area of the same name are one region."""
    found = {statistic: runs.measures(data, statistic) for statistic in statistics}
    single = all(len(measures) == 1 for measures in found.values())
    regions: dict[str, dict[str, int]] = {}
    spelling: dict[str, str] = {}
    for statistic, measures in found.items():
        for region, measure in measures.items():
            name = "" if single else spelling.setdefault(region.lower(), region)
            regions.setdefault(name, {})[statistic] = measure
    return regions


def _format(statistic: str, values: xr.DataArray) -> tuple[float, str, int]:
    """A statistic's divisor, heading and decimals, which all of its columns share."""
    divisor, heading = runs.scaled(statistic, values)
    unit = runs.statistic_unit(statistic)
    if unit != "t":
        return divisor, heading, 1 if unit == "%" else 2
    smallest_region = values.max([axis for axis in values.dims if axis != "measure"]).min() / divisor
    return divisor, heading, min(2, decimals_for(smallest_region))
