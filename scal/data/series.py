"""Catches and indices as yearly arrays, as the model, the operating models and a procedure all take them."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from scal.data.tables import Tables, detailed
from scal.settings.study import Study


def yearly_catch(study: Study, tables: Tables) -> Float[np.ndarray, "fleet data_year"]:
    return catch_by_season(study, tables).sum(0)


def catch_by_season(study: Study, tables: Tables) -> Float[np.ndarray, "season fleet data_year"]:
    """In each fleet's units, with the fitted years' reallocations made. An annual model has one season.

    A later year in which no fleet has a row is NaN.
    """
    years, fleets, table = _data_years(study, tables), list(study.fleets), detailed("catch", tables.catch)
    seasons, fitted = study.model.seasons if study.model.seasonal else 1, years <= study.model.last_year
    usual = np.minimum([fleet.season for fleet in study.fleets.values()], seasons) - 1
    reported, known = np.zeros((seasons, len(fleets), len(years))), fitted.copy()
    for season, own in table.groupby("season"):
        rows = _by_year(own, "fleet", fleets, "catch", years)
        reported[min(season, seasons) - 1 if season else usual, np.arange(len(fleets))] += np.nan_to_num(rows)
        known |= ~np.isnan(rows).all(0)
    catch = reported.copy()
    for position, fleet in enumerate(study.fleets.values()):
        for change in fleet.reallocate:
            moves = fitted & (years >= change.years[0]) & (years <= change.years[1])
            moved = np.minimum(change.fraction * reported[:, position], catch[:, position]) * moves[None]
            catch[:, position] -= moved
            catch[:, fleets.index(change.to)] += moved
    return np.where(known, catch, np.nan)


def in_tonnes(
    study: Study, catch: Float[np.ndarray, "fleet data_year"], mean_weight: Float[np.ndarray, "fleet year"]
) -> Float[np.ndarray, "fleet data_year"]:
    """Catches in thousands of fish take the fitted mean weight; after the fit, that of the last catch."""
    counted = np.array([fleet.catch_units == "thousands" for fleet in study.fleets.values()])
    if not counted.any():
        return catch
    weight = pd.DataFrame(mean_weight).reindex(columns=range(catch.shape[1])).ffill(axis=1).fillna(0)
    return catch * np.where(counted[:, None], 1000 * weight.to_numpy(), 1)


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
