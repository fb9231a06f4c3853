"""The design of some samples: when, by whom and from which lengths each was taken, and who read its ages."""

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from scal.arrays import AnyArray, stack
from scal.data.tables import DETAILS, detailed
from scal.errors import InputError, suggest
from scal.population.population import Population
from scal.population.sampling import Places, Times
from scal.processes.axes import positions, share_below, within
from scal.processes.growth import age_length_key, by_age

_NOT_OF_THE_DESIGN = ("sex", "sample_size")
_BEYOND_ANY_AGE = 1e6


def samples_in(name: str, table: pd.DataFrame, population: Population) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The design, with a row for each sample in the model's years, and their rows of the table.

    The rows gain `position`, their sample's in the design. That is in order of `gear`, year and time.
    """
    axes, rows = population.axes, detailed(name, table)
    rows = rows.assign(gear=positions(rows["fleet"], axes.gears), sexed=rows["sex"] != "")
    rows = rows[within(rows["year"].to_numpy(), (axes.years[0], axes.years[-1])) & (rows["gear"] >= 0)]
    keys = ["gear", "year", *(key for key in DETAILS[name] if key not in _NOT_OF_THE_DESIGN), "sexed"]
    position = rows.groupby(keys, dropna=False).ngroup().to_numpy()
    design = rows.iloc[np.unique(position, return_index=True)[1]][["fleet", *keys]].reset_index(drop=True)
    return design, rows.assign(position=position)


def places_of(design: pd.DataFrame, population: Population) -> Places:
    study, axes, life = population.study, population.axes, population.life
    year, gear = design["year"].to_numpy() - axes.years[0], design["gear"].to_numpy()
    usual = np.array([own.season for own in study.gears.values()])[gear]
    season = np.where(design["season"] > 0, design["season"], usual)
    timing = design["timing"].to_numpy()
    of_catch = np.isnan(timing)
    timing = np.where(of_catch, (axes.step_of(season) + 0.5) / axes.seasons, timing)
    whole = of_catch & (study.likelihood.catch_samples == "whole_season")
    times, time = np.unique(np.stack([timing, whole], 1), axis=0, return_inverse=True)
    key = np.where(of_catch, life.key_of[year, season - 1], life.key_at(times[:, 0])[year, time])
    keys, key = np.unique(key, return_inverse=True)
    areas = np.array([axes.areas.index(study.fleet_area(name)) for name in axes.gears])
    by_sample = (own.astype(np.int32) for own in (year, time, gear, areas[gear], key))
    moments = Times.of(times[:, 0], times[:, 1] > 0, population)
    return Places._make([*by_sample, moments, keys.astype(np.int32), _drawn_lengths(design, population)])


def _drawn_lengths(design: pd.DataFrame, population: Population) -> Float[np.ndarray, "sample length"] | None:
    if "min_length" not in design or design[["min_length", "max_length"]].isna().all(axis=None):
        return None
    edges = population.axes.length_edges
    lower = design["min_length"].fillna(0).to_numpy()
    upper = design["max_length"].fillna(np.inf).to_numpy()
    shares = (share_below(upper, edges) - share_below(lower, edges)).T
    if not shares.any(1).all():
        row = design[~shares.any(1)].iloc[0]
        raise InputError(
            f'{population.study.file}: an age sample of "{row["fleet"]}" in {row["year"]} is of lengths '
            f"outside the grid of {edges[0]:g} to {edges[-1]:g} cm. Widen model.length_grid."
        )
    return shares


def readers_of(
    design: pd.DataFrame, population: Population
) -> tuple[tuple[str, ...], Int[np.ndarray, "sample"]]:
    """The names of the ageing errors that are used, with "" for none, and each sample's among them."""
    study = population.study
    names, chosen = np.unique(design.get("ageing_error", np.full(len(design), "")), return_inverse=True)
    for name in names:
        if name and name not in study.ageing_errors:
            raise InputError(
                f'{study.file}: the data have the ageing_error "{name}", which is not in the study. Add '
                f"[ageing_errors.{name}] with its sd. {suggest(name, study.ageing_errors)}"
            )
    return tuple(map(str, names)), chosen.astype(np.int32)


def read_ages(
    population: Population, readers: tuple[str, ...], uppers: Float[np.ndarray, "class"]
) -> Float[AnyArray, "reader 1 age class"]:
    """The chance that each true age is read in each class. The first and the last class are open."""
    # Classes that only pad the array repeat the last limit, and get no fish.
    ages, edges = population.axes.ages, np.append(0, np.where(uppers < uppers[-1], uppers, _BEYOND_ANY_AGE))

    def chances(name: str) -> Float[AnyArray, "age class"]:
        if not name:
            return np.diff(share_below(edges, np.append(ages, ages[-1] + 1)))
        error = population.study.ageing_errors[name]
        return age_length_key(ages + 0.5 + by_age(error.bias, ages), by_age(error.sd, ages), edges)

    return stack(map(chances, readers))[:, None]
