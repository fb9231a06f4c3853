"""What a stock's biology takes from the biology table, where its settings lack it or prefer the table."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from scal.arrays import stack
from scal.data.tables import SEXES, detailed
from scal.errors import InputError, suggest
from scal.processes.axes import Axes
from scal.settings.study import Study

Tabulated = Float[np.ndarray, "year+1 season age"] | None


class TabulatedBiology(NamedTuple):
    """None for what the settings give."""

    length: Tabulated
    length_sd: Tabulated
    weight: Tabulated
    maturity: Tabulated
    natural_mortality: Tabulated
    fecundity: Tabulated


def tabulated_biology(
    study: Study, stock: str, sex: int, table: pd.DataFrame, axes: Axes
) -> TabulatedBiology:
    settings, own = study.stocks[stock].of_sex(sex), _rows(table, stock, sex, "", axes)

    def taken(item: str, column: str) -> Tabulated:
        given = getattr(settings, item) is not None and item not in settings.prefer_table
        return None if given else _column(study, stock, own, column, axes)

    length = taken("growth", "length")
    return TabulatedBiology(
        length,
        None if length is None else taken("growth", "length_sd"),
        *(taken(item, item) for item in ("weight", "maturity", "natural_mortality", "fecundity")),
    )


def fleet_weights(
    study: Study, table: pd.DataFrame, axes: Axes
) -> dict[str, Float[np.ndarray, "year+1 season group age"]]:
    """In kg, for each fleet or survey that has its own in the table."""
    weights = {}
    for fleet in filter(None, table["fleet"].unique() if "fleet" in table else ()):
        if fleet not in axes.gears:
            raise InputError(
                f'{study.file}: the biology table has weights for "{fleet}", which is not in the study. '
                f"{suggest(fleet, axes.gears)}"
            )
        by_group = []
        for stock, sex in product(axes.stocks, range(axes.sexes)):
            by_group.append(_column(study, stock, _rows(table, stock, sex, fleet, axes), "weight", axes))
            problem = f'in the biology table is missing for "{fleet}". Give it for every stock and sex'
            require(study, stock, "weight", by_group[-1] is not None, problem)
        weights[fleet] = stack(by_group, 2)
    return weights


def require(study: Study, stock: str, item: str, condition: bool | np.bool_, problem: str) -> None:
    if not condition:
        raise InputError(f"{study.file}: stocks.{stock}.{item} {problem}.")


def _rows(table: pd.DataFrame, stock: str, sex: int, fleet: str, axes: Axes) -> pd.DataFrame:
    """A row with no sex serves both."""
    if not len(table):
        return table
    table = detailed("biology", table)
    if axes.sexes == 1 and table["sex"].any():
        raise InputError(
            "The biology table has rows by sex. Set model.sexes = 2, or give rows for both together."
        )
    return table[(table["stock"] == stock) & table["sex"].isin(["", SEXES[sex]]) & (table["fleet"] == fleet)]


def _column(study: Study, stock: str, table: pd.DataFrame, column: str, axes: Axes) -> Tabulated:
    """A column over all years, seasons and ages. A year or season with no rows takes the nearest's."""
    rows = table[table[column].notna()] if len(table) else table
    if not len(rows):
        return None
    year, season, age, value = (rows[name].to_numpy(float) for name in ("year", "season", "age", column))
    year = np.nan_to_num(year)
    problem = (
        f"starts at age {age.min():g} in the biology table. Add the younger ages, or raise model.first_age"
    )
    require(study, stock, column, age.min() <= axes.ages[0], problem)
    result = np.empty((len(axes.years) + 1, study.model.seasons, len(axes.ages)))
    for position in range(study.model.seasons):
        in_season = season == season[np.abs(season - position - 1).argmin()]
        known = np.unique(year[in_season])
        nearest = known[np.abs(axes.years_and_next[:, None] - known).argmin(1)]
        for source_year in np.unique(nearest):
            chosen = np.flatnonzero(in_season & (year == source_year))
            chosen = chosen[age[chosen].argsort()]
            result[nearest == source_year, position] = np.interp(axes.ages, age[chosen], value[chosen])
    return result
