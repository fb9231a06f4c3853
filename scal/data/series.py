"""Catches and indices as yearly arrays, as the model, the operating models and a procedure all take them."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from scal.data.tables import Tables
from scal.settings.study import Study


def yearly_catch(study: Study, tables: Tables) -> Float[np.ndarray, "fleet data_year"]:
    """Tonnes, with the fitted years' reallocations made. A later year in which no fleet has a row is NaN."""
    years, fleets = _data_years(study, tables), list(study.fleets)
    rows, fitted = _by_year(tables.catch, "fleet", fleets, "catch", years), years <= study.model.last_year
    reported = np.where(np.isnan(rows).all(0) & ~fitted, np.nan, np.nan_to_num(rows))
    catch = reported.copy()
    for position, fleet in enumerate(study.fleets.values()):
        for change in fleet.reallocate:
            moves = fitted & (years >= change.years[0]) & (years <= change.years[1])
            moved = np.where(moves, np.minimum(change.fraction * reported[position], catch[position]), 0)
            catch[position] -= moved
            catch[fleets.index(change.to)] += moved
    return catch


def yearly_indices(study: Study, tables: Tables) -> Float[np.ndarray, "index data_year"]:
    """NaN in the gaps. A zero has no logarithm, so it is a gap too."""
    values = _by_year(tables.indices, "index", list(study.indices), "value", _data_years(study, tables))
    return np.where(values > 0, values, np.nan)


def _data_years(study: Study, tables: Tables) -> np.ndarray:
    """The model's years, and any later ones with a catch or an index."""
    last = np.concatenate([tables.catch["year"], tables.indices["year"], [study.model.last_year]]).max()
    return np.arange(study.model.first_year, int(last) + 1)


def _by_year(
    table: pd.DataFrame, label: str, names: list[str], column: str, years: np.ndarray
) -> Float[np.ndarray, "name data_year"]:
    values = np.full((len(names), len(years)), np.nan)
    rows, columns = pd.Index(names).get_indexer(table[label]), table["year"].to_numpy(int) - years[0]
    kept = (rows >= 0) & (columns >= 0)
    values[rows[kept], columns[kept]] = table[column].to_numpy(float)[kept]
    return values
