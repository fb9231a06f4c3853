"""Tables of performance statistics."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Bool, Float

from projections.performance.monte_carlo import is_chance
from projections.performance.ranking import less_is_better, rank_procedures
from projections.performance.scores import Scores, alike
from projections.plots import runs
from projections.plots.performance import RISKS
from scal.settings.objectives import Score
from scal.settings.report import Criterion, WeightedCriterion
from scal.wording import in_words
from scal_report.page import MISSING, TableCell, decimals_for, interval, number, plus_minus, with_error


def by_region(
    scores: Scores,
    statistics: Sequence[str],
    *,
    rows: str,
    names: Sequence[str],
    blocks: Sequence[str],
    only_errors: bool = False,
    **fixed: str,
) -> pd.DataFrame:
    """Medians and intervals, with a column "Region" that heads each run of rows.

    The rows are the `names` on the axis `rows`, "procedure" or "group". The statistics are repeated across
    the page for each of `blocks`, which are names on the other of those axes.
    """
    across = "group" if rows == "procedure" else "procedure"
    data, chosen = scores.data, {**fixed, rows: list(names), across: list(blocks)}
    quantiles, errors = data["statistic_quantiles"].sel(chosen), scores.median_errors.sel(chosen)
    ends = (0.5, *runs.interval_ends(data))
    pieces = []
    for region, measures in _regions(data, statistics).items():
        columns: dict[Any, Any] = {"Region": region, rows.capitalize(): list(names)}
        for block in blocks:
            for statistic in statistics:
                everywhere = quantiles.isel(measure=list(runs.measures(data, statistic).values()))
                divisor, heading, decimals = _format(statistic, everywhere)
                cells = [TableCell(MISSING)] * len(names)
                if statistic in measures:
                    values = quantiles.isel(measure=measures[statistic]).sel({across: block}) / divisor
                    triples = zip(*(runs.at_quantile(values, end).values for end in ends), strict=True)
                    cells = [interval(median, low, high, decimals) for median, low, high in triples]
                    own = errors.isel(measure=measures[statistic]).sel({across: block}).values / divisor
                    cells = [
                        TableCell(number(error, decimals + 1))
                        if only_errors
                        else _hinted(cell, error, decimals)
                        for cell, error in zip(cells, own.tolist(), strict=True)
                    ]
                columns[(runs.group_title(block), heading) if len(blocks) > 1 else heading] = cells
        pieces.append(frame_of(columns))
    return pd.concat(pieces, ignore_index=True)


def _hinted(cell: TableCell, error: float, decimals: int) -> TableCell:
    text = plus_minus(error, decimals)
    return replace(cell, hint=text and f"Monte Carlo error {text}")


def robustness(
    scores: Scores,
    risk: pd.DataFrame | None,
    statistics: Sequence[str],
    sets: Sequence[str],
    procedure: str,
    schedule: str,
) -> pd.DataFrame:
    """One procedure's statistics in each set, with the counts of OMs in which a stock is left very low."""
    table = by_region(scores, statistics, rows="group", names=sets, blocks=[procedure], schedule=schedule)
    if risk is not None and len(risk):
        own = risk[(risk["procedure"] == procedure) & (risk["schedule"] == schedule)]
        one_region = table["Region"].nunique() == 1
        counts = {(row["om"], "" if one_region else row["region"].lower()): row for _, row in own.iterrows()}
        found = [
            counts.get((name, region.lower()))
            for name, region in zip(table["Group"], table["Region"], strict=True)
        ]
        for column, heading in ({"oms": "Operating models"} | RISKS).items():
            table[heading] = [TableCell(MISSING if row is None else str(int(row[column]))) for row in found]
    return table.rename(columns={"Group": "Set"})


def by_schedule(
    scores: Scores, criterion: Criterion, procedures: list[str], schedules: list[str], groups: list[str]
) -> pd.DataFrame:
    """One quantile, with schedules as rows and procedures as columns, under a column "Region" of headings."""
    data = scores.data
    measures = runs.measures(data, criterion.statistic)
    errors = scores.median_errors.sel(schedule=schedules) * (criterion.quantile == 0.5)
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
                own_errors = errors.sel(group=group, procedure=name).isel(measure=measure).values.tolist()
                columns["", name] = [
                    _hinted(TableCell(number(value, decimals)), error, decimals)
                    for value, error in zip(own.sel(procedure=name).values, own_errors, strict=True)
                ]
            pieces.append(frame_of(columns))
    return pd.concat(pieces, ignore_index=True)


def overview(
    scores: Scores, criteria: Sequence[Criterion], procedures: list[str], schedule: str
) -> pd.DataFrame:
    """A quantile of each of several statistics in the weighted set, with a row for each procedure."""
    found = [
        one for criterion in criteria for one in _criterion_columns(scores, criterion, procedures, schedule)
    ]
    return frame_of({"Procedure": procedures} | {one.heading: one.cells for one in found})


def ranking(
    scores: Scores, criteria: Sequence[WeightedCriterion], procedures: list[str], schedule: str
) -> pd.DataFrame:
    """Procedures in order of mean rank in the weighted set, with each criterion's best values marked."""
    ranked, cells, statistics, weights = [], {}, [], []
    for criterion in criteria:
        found = _criterion_columns(scores, criterion, procedures, schedule)
        for column in found:
            losses = column.values * (1 if less_is_better(criterion.statistic) else -1)
            best = column.alike[np.nan_to_num(losses, nan=np.inf).argmin()] & ~np.isnan(losses)
            cells[column.heading] = [
                replace(cell, tone="good") if good else cell
                for cell, good in zip(column.cells, best, strict=True)
            ]
            ranked.append(column)
            statistics.append(criterion.statistic)
            weights.append(criterion.weight / len(found))
    values = pd.DataFrame(np.transpose([one.values for one in ranked]), index=procedures)
    ties = np.stack([one.alike for one in ranked], -1)
    ranks = rank_procedures(values, statistics, weights, ties).loc[procedures]
    columns: dict[Any, Any] = {"Rank": ranks["rank"].tolist(), "Procedure": procedures, **cells}
    columns["Mean rank"] = [TableCell(number(one, 1)) for one in ranks["mean_rank"]]
    columns["Beaten by"] = [in_words(names, most=3) or "none" for names in ranks["beaten_by"]]
    if any(ranks["tied_with"]):
        columns["Not told apart from"] = [in_words(names, most=3) or "none" for names in ranks["tied_with"]]
    return frame_of(columns).sort_values("Rank", kind="stable")


class _Column(NamedTuple):
    heading: tuple[str, str]
    values: Float[np.ndarray, "procedure"]
    cells: list[TableCell]
    alike: Bool[np.ndarray, "procedure procedure"]


def _criterion_columns(
    scores: Scores, criterion: Criterion, procedures: list[str], schedule: str
) -> list[_Column]:
    """One for each region. A difference too small to print is a tie, as is one within its error."""
    regions = list(runs.measures(scores.data, criterion.statistic))
    score = Score(statistic=criterion.statistic, quantile=criterion.quantile)
    found = scores.estimate(score, schedule, procedures)
    divisor, heading, decimals = _format(
        score.statistic, xr.DataArray(found.value, dims=("procedure", "measure"))
    )
    quantile = "probability" if is_chance(score) else runs.quantile_name(score.quantile)
    values, errors = np.round(found.value / divisor, decimals), found.error / divisor
    known = ~np.isnan(values)
    ties = (alike(found) | (values[:, None] == values)) & (known[:, None] == known)
    return [
        _Column(
            (f"{heading}, {quantile}", region) if len(regions) > 1 else (heading, quantile),
            values[:, position],
            [
                with_error(value[position], error[position], decimals)
                for value, error in zip(values, errors, strict=True)
            ],
            ties[..., position],
        )
        for position, region in enumerate(regions)
    ]


def frame_of(columns: dict[Any, Any]) -> pd.DataFrame:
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
