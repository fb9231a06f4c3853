"""Indices, stock of origin and harvest limits as arrays."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from scal.data.tables import Tables
from scal.errors import InputError
from scal.model.arrays import HarvestData, IndexData, OriginData
from scal.model.axes import Axes, positions, within
from scal.model.biology import LifeHistory
from scal.model.compositions import Exclusion
from scal.model.gear import index_season, index_timing
from scal.settings.study import Study

# A share of exactly 0 or 1 has no logit.
EXTREME_SHARE = 0.001


def index_data(
    study: Study, table: pd.DataFrame, axes: Axes, life: LifeHistory
) -> tuple[IndexData | None, list[Exclusion]]:
    if not study.indices:
        return None, []
    values = axes.by_year(table, "index", axes.indices, "value")
    exclusions = [
        Exclusion("indices", axes.indices[index], int(axes.years[year]), "a zero has no logarithm", 1)
        for year, index in np.argwhere(values <= 0)
    ]
    observed = values > 0
    cv = axes.by_year(table, "index", axes.indices, "cv")
    weight, variance = observed.astype(float), np.ones(values.shape)
    counted = np.ones((len(axes.years), len(axes.indices), len(axes.stocks), len(axes.ages)))
    views: dict[tuple[float, str | None], int] = {}
    view, mean_weight = [], life.mean_weight
    for position, (name, index) in enumerate(study.indices.items()):
        for change in index.year_weights:
            weight[within(axes.years, (change.first_year, change.last_year)), position] *= change.weight
        if index.sigma == "cv":
            variance[:, position] = _given_variance(study, name, cv[:, position], observed[:, position])
        elif index.sigma != "closed_form":
            variance[:, position] = index.sigma**2
        oldest = int(axes.ages[-1])
        ages = (min(index.ages[0], oldest), index.ages[1]) if index.ages else None
        counted[:, position] *= within(axes.ages, ages)
        counted[:, position] *= np.array([index.stock in (None, stock) for stock in axes.stocks])[:, None]
        if index.units == "ssb":
            counted[:, position] *= (
                life.mature_weight[:-1] / mean_weight[life.key_of[:-1, index_season(study, name)]]
            )
        if not counted[:, position].any():
            raise InputError(f"{study.file}: indices.{name} counts no fish of the model. Widen its ages.")
        area = index.area or (study.fleet_area(index.fleet) if index.fleet else None)
        area = area if len(axes.areas) > 1 else None
        view.append(views.setdefault((index_timing(study, name), area), len(views)))

    settings = study.indices.values()
    data = IndexData(
        observed=observed.astype(float),
        log_observed=np.log(np.where(observed, values, 1)),
        weight=weight,
        series_weight=study.likelihood.w_index * np.array([index.weight for index in settings], float),
        given_variance=variance,
        closed_form=np.array([index.sigma == "closed_form" for index in settings], float),
        estimates_addition=np.array(
            [index.sigma == "cv" and index.additional_sd == "estimate" for index in settings], float
        ),
        sigma_floor=np.array(study.likelihood.sigma_floor, float),
        log_trend=np.outer(axes.years - axes.years[-1], [np.log1p(index.trend) for index in settings]),
        exponent=np.array([index.exponent for index in settings], float),
        counted=counted[:1]
        if len(mean_weight) <= study.model.seasons and (counted == counted[0]).all()
        else counted,
        rescaling=_rescaling(study, axes),
        view=np.eye(len(views))[view],
        view_timing=np.array([timing for timing, _ in views], float),
        view_areas=np.array([[own in (None, area) for area in axes.areas] for _, own in views], float),
    )
    return data, exclusions


def _rescaling(study: Study, axes: Axes) -> Float[np.ndarray, "index fleet age"] | None:
    weights = np.zeros((len(axes.indices), len(axes.fleets), len(axes.ages)))
    for position, (name, index) in enumerate(study.indices.items()):
        if index.fleet and index.rescale_ages:
            ages = within(axes.ages, index.rescale_ages)
            if not ages.any():
                raise InputError(
                    f"{study.file}: indices.{name}.rescale_ages holds no age of the model. Change it."
                )
            weights[position, axes.fleets.index(index.fleet)] = ages / ages.sum()
    return weights if weights.any() else None


def _given_variance(
    study: Study, name: str, cv: Float[np.ndarray, "year"], observed: np.ndarray
) -> Float[np.ndarray, "year"]:
    """The variance of a log index from its CV. A year with no CV takes the mean of the others."""
    known = observed & (cv > 0)
    if observed.any() and not known.any():
        raise InputError(
            f'{study.file}: indices.{name}.sigma is "cv", but the data give this index no CV. '
            'Add a cv column, or set sigma to "closed_form" or to a number.'
        )
    addition = study.indices[name].additional_sd
    filled = np.where(known, cv, cv[known].mean() if known.any() else 1)
    return np.log1p(filled**2) + (0 if addition == "estimate" else addition**2)


def origin_data(
    study: Study, table: pd.DataFrame, axes: Axes
) -> tuple[OriginData | None, pd.DataFrame, list[Exclusion]]:
    """The arrays, the rows that they hold, and those left out."""
    if not len(table):
        return None, table, []
    table = table[within(table["year"].to_numpy(int), (axes.years[0], axes.years[-1]))]
    youngest = np.minimum(table["min_age"].to_numpy(float), axes.ages[-1])[:, None]
    ages = (axes.ages >= youngest) & ~(axes.ages > table["max_age"].to_numpy(float)[:, None])
    usable = ages.any(1) & (table["count"].to_numpy(float) > 0) & (len(axes.stocks) > 1)
    reason = "no fish of the model's ages" if len(axes.stocks) > 1 else "the model has one stock"
    exclusions = [
        Exclusion("origin", area, int(year), reason, count)
        for area, year, count in table.loc[~usable, ["area", "year", "count"]].itertuples(index=False)
    ]
    table, ages = table[usable], ages[usable]
    if not len(table):
        return None, table, exclusions
    settings = study.likelihood
    share = np.clip(table["share"].to_numpy(float), EXTREME_SHARE, 1 - EXTREME_SHARE)
    sampling_variance = 1 / (table["count"].to_numpy(float) * share * (1 - share))
    data = OriginData(
        year=(table["year"].to_numpy(int) - axes.years[0]).astype(np.int32),
        sampled=np.eye(len(axes.areas))[positions(table["area"], axes.areas)][:, :, None] * ages[:, None],
        stock=np.eye(len(axes.stocks))[positions(table["stock"], axes.stocks)],
        logit_share=np.log(share / (1 - share)),
        sd=np.sqrt(sampling_variance + settings.origin_additional_sd**2),
        weight=settings.w_origin
        * np.array([settings.origin_weights.get(method, 1.0) for method in table["method"]]),
    )
    return data, table, exclusions


def observed_catch_at_age(
    study: Study, tables: Tables, axes: Axes, life: LifeHistory, fleet: str, year: int
) -> Float[np.ndarray, "age"]:
    """A fleet's catch in numbers, from its age sample and its tonnes; NaN if either is missing.

    No parameter enters, so a fit can lower a harvest rate only by having more fish.
    """
    catch, ages = tables.catch, tables.ages
    tonnes = catch.loc[(catch["fleet"] == fleet) & (catch["year"] == year), "catch"].to_numpy(float)
    if len(tonnes) and tonnes.sum() == 0:
        return np.zeros(len(axes.ages))
    sample = ages[(ages["fleet"] == fleet) & (ages["year"] == year)]
    if not len(tonnes) or not sample["count"].sum() > 0:
        return np.full(len(axes.ages), np.nan)
    age = np.clip(sample["age"].to_numpy(int), axes.ages[0], axes.ages[-1]) - axes.ages[0]
    counts = np.bincount(age, sample["count"].to_numpy(float), len(axes.ages))
    homes = [study.stock_area(stock) for stock in axes.stocks]
    stock = homes.index(study.fleet_area(fleet)) if study.fleet_area(fleet) in homes else 0
    key = life.key_of[year - axes.years[0], study.fleets[fleet].season - 1]
    return counts * tonnes.sum() / (counts @ life.age_length[key, stock] @ life.weight_at_length[stock])


def harvest_data(
    study: Study, tables: Tables, axes: Axes, life: LifeHistory
) -> tuple[HarvestData | None, list[tuple[str, str, int, int, bool]]]:
    """The arrays, and for each rate its limit, fleet, year and age, and whether it is under the ceiling.

    Years after the one that follows the model's last are passed over, so that a shortened model still fits.
    """
    labels, catches = [], []
    for name, limit in study.harvest_limits.items():
        spans = [(limit.years, limit.ages, True)]
        if limit.reference_years:
            spans.append((limit.reference_years, limit.reference_ages or limit.ages, False))
        for years, ages, limited in spans:
            chosen = axes.years_and_next[within(axes.years_and_next, years)]
            if not within(axes.ages, ages).any() or not (limited or len(chosen)):
                raise InputError(
                    f"{study.file}: harvest_limits.{name} has ages or years that the model lacks. "
                    "Change them."
                )
            for year in chosen.tolist():
                at_age = observed_catch_at_age(study, tables, axes, life, limit.fleet, year)
                if np.isnan(at_age).any():
                    raise InputError(
                        f"{study.file}: harvest_limits.{name} needs the catch and an age sample of "
                        f'"{limit.fleet}" in {year}. Add them to the data, or change the years.'
                    )
                labels += [
                    (name, limit.fleet, year, int(age), limited) for age in axes.ages[within(axes.ages, ages)]
                ]
                catches += at_age[within(axes.ages, ages)].tolist()
    if not labels:
        return None, []
    names, fleets, year_of, age_of, is_limited = (np.array(column) for column in zip(*labels, strict=True))
    limits = [study.harvest_limits[name] for name in names]
    reference = ((names[:, None] == names) & ~is_limited).astype(float)
    data = HarvestData(
        year=(year_of - axes.years[0]).astype(np.int32),
        age=(age_of - axes.ages[0]).astype(np.int32),
        area=np.array([axes.areas.index(study.fleet_area(fleet)) for fleet in fleets], np.int32),
        catch=np.array(catches),
        ceiling=np.array([limit.ceiling for limit in limits], float),
        reference=reference / np.maximum(reference.sum(1, keepdims=True), 1),
        enforced=is_limited * np.array([limit.enforce for limit in limits], float),
        least_excess=np.zeros(len(limits)),
        sd=np.array([limit.sd for limit in limits], float),
    )
    return data, labels
