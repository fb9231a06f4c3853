"""Reference points from the engine's equilibrium: MSY, SSB_MSY, F_MSY, F0.1, and dynamic SSB0.

By default each fleet keeps its share of the catch at every level of fishing, as it does in a projection.
Recruitment is the curve's own value. F is the highest total F at any age.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy.polynomial import Polynomial

from scal.engine import (
    Biology,
    Fishery,
    in_fleet_areas,
    next_numbers,
    step_at_rates,
    survivorship,
    total_mortality,
)
from scal.errors import InputError, suggest
from scal.model import Model
from scal.model.arrays import AnyArray, Parameters
from scal.model.axes import within
from scal.model.population import Rates, spawning_per_recruit, yearly_curves

# Curves are calculated at these F, and interpolated in ln F by a polynomial through the nearest points.
LEVELS = np.geomspace(1e-3, 10, 96)
NEIGHBOURS = 7
SHARE_TOLERANCE = 1e-10
MOST_ITERATIONS = 200
# This level of F gives the slope of yield at the origin.
NO_FISHING = 1e-9
# The model leaves a trace of each stock in every area, which must not count as mixing.
ABSENT = 1e-15
# A peak must stand above both ends of the search by this fraction, or it is rounding error on a plateau.
LEAST_PEAK = 1e-6


class ReferencePoints(NamedTuple):
    ssb0: Float[np.ndarray, "stock regime"]
    msy: Float[np.ndarray, "stock regime"]
    ssb_msy: Float[np.ndarray, "stock regime"]
    f_msy: Float[np.ndarray, "stock regime"]
    f01: Float[np.ndarray, "stock regime"]


class PerRecruit(NamedTuple):
    catch: Float[np.ndarray, "level"]
    ssb: Float[np.ndarray, "level"]
    fishing_mortality: Float[np.ndarray, "level"]


def future_catch_pattern(
    model: Model, fleets: Bool[np.ndarray, "fleet"] | bool = True
) -> Float[np.ndarray, "fleet"]:
    """The recent yearly catch of these fleets, shared out within each area as the projection settings say."""
    study, axes, catch = model.study, model.axes, model.data.catch.observed * fleets
    settings, areas = study.projection, np.array(model.structure.fleet_areas)
    recent = catch[within(axes.years, settings.share_years)] if settings.share_years else catch[:0]
    if not recent.any():
        recent = catch[catch.any(1)][-1:]
    recent = recent.sum(0) / max(len(recent), 1)
    for name in settings.fleet_shares:
        if name not in axes.fleets:
            raise InputError(
                f'{study.file}: projection.fleet_shares: "{name}" is not in the study. '
                f"{suggest(name, axes.fleets)}"
            )
    given = np.array([settings.fleet_shares.get(name, 0.0) for name in axes.fleets])
    given_total, recent_total = np.bincount(areas, given)[areas], np.bincount(areas, recent)[areas]
    return np.where(given_total > 0, given / np.where(given_total > 0, given_total, 1) * recent_total, recent)


def reference_points(model: Model, rates: Rates, numbers: Float[np.ndarray, "stock age"]) -> ReferencePoints:
    """With the last year's biology, selectivity and `numbers`. A point that is not found is NaN."""
    points = np.full((len(ReferencePoints._fields), *rates.alpha.shape), np.nan)
    for stock in range(len(numbers)):
        if (curves := _curves(model, rates, numbers, stock)) is not None:
            for regime, curve in enumerate(zip(rates.alpha[stock], rates.beta[stock], strict=True)):
                points[:, stock, regime] = _points(curves, *curve)
    return ReferencePoints(*points)


def missing_point_warnings(
    stocks: Sequence[str], values: Mapping[Any, Float[AnyArray, "*draw stock regime"]]
) -> list[str]:
    """Which of the reference points among `values` are empty, and why."""
    unfished, no_msy, no_f01 = (
        np.isnan(np.asarray(values[name])).any(-1).reshape(-1, len(stocks)).any(0)
        for name in ("ssb0", "f_msy", "f01")
    )
    searched = f"between F = {LEVELS[0]:g} and {LEVELS[-1]:g}, the ends of the search"
    ratios = "So are the ratios to them, and statistics that use those, such as Br, LD, PGK and POF."
    reasons = (
        (unfished, f"it has no catch, or the fit failed, so its reference points are left empty. {ratios}"),
        (
            no_msy & ~unfished,
            f"equilibrium yield has no peak {searched}, so MSY, SSB_MSY and F_MSY are left empty. {ratios} "
            "Check steepness, M and whether the fleets select fish long after they mature; or judge the "
            "stock by its depletion.",
        ),
        (
            no_f01 & ~unfished,
            f"the slope of yield per recruit does not pass a tenth of its first value {searched}, so F0.1 is "
            "left empty.",
        ),
    )
    return [f'Stock "{name}": {text}' for found, text in reasons for name in np.array(stocks)[found]]


def _curves(
    model: Model, rates: Rates, numbers: Float[np.ndarray, "stock age"], stock: int
) -> PerRecruit | None:
    """One stock's equilibria under the study's conventions, or None if nothing fishes it."""
    stocks, settings, own = model.data.stocks, model.study.reference_points, slice(stock, stock + 1)
    areas = np.array(model.structure.fleet_areas)
    distribution = np.where(rates.distribution < ABSENT, 0, rates.distribution)
    catch = future_catch_pattern(model, distribution[stock].any(1)[areas])
    fishing = np.flatnonzero(catch > 0)
    if not len(fishing):
        return None
    catch, fleet_areas = catch[fishing], tuple(areas[fishing].tolist())
    biology = Biology(rates.natural_mortality, distribution, stocks.mature_weight[-2], stocks.spawning_time)
    fishery = Fishery(rates.selectivity[-1][fishing], rates.selected_weight[-1][fishing])
    exposed = (fishery.selected_weight * in_fleet_areas(numbers[:, None] * distribution, fleet_areas)).sum(2)
    if not np.isfinite(exposed / exposed.sum(1, keepdims=True)).all():
        return None

    if settings.yield_weights == "population":
        weight = fishery.selectivity * model.life.mean_weight[model.life.key_of[-2, 0]]
    else:
        weight = fishery.selected_weight
    selectivity, weight, distribution = fishery.selectivity[:, own], weight[:, own], distribution[own]
    if settings.fishing_pattern == "f_at_age":
        # One fleet on an undivided stock, whose selectivity is the mean F at age over the areas.
        fleet_rates = _rates_taking(catch, numbers, biology, fishery, fleet_areas, model.data.catch.max_f)
        met = fleet_rates[:, None, None] * in_fleet_areas(distribution, fleet_areas)
        selectivity, weight = ((met * part).sum(0, keepdims=True) for part in (selectivity, weight))
        shares, fleet_areas, distribution = np.ones(1), (0,), np.ones_like(selectivity)
    else:
        shares = catch * exposed[:, stock] / exposed.sum(1)

    mortality, mature_weight = rates.natural_mortality[own], biology.mature_weight[own]
    time = stocks.spawning_time * (settings.ssb_time == "spawning")
    curves = per_recruit(
        np.append(NO_FISHING, LEVELS),
        shares,
        Biology(mortality[..., None], distribution[..., None], mature_weight[..., None], time),
        Fishery(selectivity[..., None], weight[..., None]),
        fleet_areas,
    )
    # The curve, and the SSB that is set against SSB_MSY, are at spawning time. So `time` gives only a ratio.
    spawners = survivorship(np.exp(-mortality)) * mature_weight
    at_spawning, at_time = ((spawners * np.exp(-mortality * t)).sum() for t in (stocks.spawning_time, time))
    return curves._replace(ssb=curves.ssb * (at_spawning / at_time))


def _rates_taking(
    catch: Float[np.ndarray, "fleet"],
    numbers: Float[np.ndarray, "stock age"],
    biology: Biology,
    fishery: Fishery,
    fleet_areas: tuple[int, ...],
    max_f: float,
) -> Float[np.ndarray, "fleet"]:
    """The F of `annual_step`, by an iteration in NumPy that needs no compilation."""
    rates = np.full(len(catch), NO_FISHING)
    for _ in range(MOST_ITERATIONS):
        taken = step_at_rates(numbers, rates, biology, fishery, fleet_areas).catch
        before, rates = rates, np.minimum(rates * catch / taken, max_f)
        if not np.abs(rates / before - 1).max() > SHARE_TOLERANCE:
            break
    return rates


def per_recruit(
    levels: Float[np.ndarray, "level"],
    shares: Float[np.ndarray, "fleet"],
    biology: Biology,
    fishery: Fishery,
    fleet_areas: tuple[int, ...],
) -> PerRecruit:
    """One stock's equilibrium at each F, with the fleets' rates set so that their catches are in `shares`."""
    met = (fishery.selectivity * in_fleet_areas(biology.distribution, fleet_areas))[:, 0, :, 0]
    pattern = np.tile(shares[:, None], len(levels))
    for _ in range(MOST_ITERATIONS):
        rates = pattern * levels / (met.T @ pattern).max(0)
        mortality = total_mortality(rates, biology, fishery, fleet_areas)
        survival = (biology.distribution * np.exp(-mortality)).sum(1)
        year = step_at_rates(survivorship(survival), rates, biology, fishery, fleet_areas)
        correction = shares[:, None] / shares.sum() / (year.catch / year.catch.sum(0) + 1e-300)
        pattern = rates * correction
        if not np.abs(correction - 1).max() > SHARE_TOLERANCE:
            break
    apical = (-np.log(survival) - biology.natural_mortality)[0].max(0)
    return PerRecruit(np.asarray(year.catch.sum(0)), np.asarray(year.ssb[0]), apical)


def _points(curves: PerRecruit, alpha: float, beta: float) -> tuple[float, float, float, float, float]:
    catch, ssb, apical = (curve[1:] for curve in curves)
    recruits, grid = alpha - beta / ssb, np.log(LEVELS)

    def near(position: int, values: Float[np.ndarray, "level"]) -> Polynomial:
        first = int(np.clip(position - NEIGHBOURS // 2, 0, len(grid) - NEIGHBOURS))
        return Polynomial.fit(
            grid[first : first + NEIGHBOURS], values[first : first + NEIGHBOURS], NEIGHBOURS - 1
        )

    def around(position: int) -> Float[np.ndarray, "point"]:
        return np.linspace(grid[max(position - 1, 0)], grid[min(position + 1, len(grid) - 1)], 201)

    if not np.isfinite(recruits * catch).all():
        return (np.nan,) * 5
    yields, at_msy, at_f01 = recruits * catch, np.nan, np.nan
    peak = int(yields.argmax())
    if yields[peak] * (1 - LEAST_PEAK) > max(yields[0], yields[-1], 0):
        fine = around(peak)
        at_msy = np.interp(0, np.maximum.accumulate(-near(peak, yields).deriv()(fine)), fine)

    tenth = 0.1 * curves.catch[0] / NO_FISHING
    # Zero if the slope is under a tenth from the first level, or never.
    if bend := int((np.gradient(catch, LEVELS) < tenth).argmax()):
        fine = around(bend)
        slopes = near(bend, catch).deriv()(fine) / np.exp(fine)
        at_f01 = np.interp(-tenth, np.maximum.accumulate(-slopes), fine)
    return (
        alpha * curves.ssb[0] - beta,
        near(peak, yields)(at_msy),
        near(peak, recruits * ssb)(at_msy),
        near(peak, apical)(at_msy),
        near(bend, apical)(at_f01),
    )


def unfished_history(
    model: Model, rates: Rates
) -> tuple[Float[np.ndarray, "year stock"], Float[np.ndarray, "stock age"]]:
    """Dynamic SSB0, and the numbers in the year after the last, had there never been fishing.

    With deviations, it has the fitted recruitment residuals. It starts from the estimated ages as they are,
    with the older ones at their unfished equilibrium, or at their estimate where that is higher. Without
    them, it starts unfished, and each year's recruits are the R0 of their regime.
    """
    stocks, areas = model.data.stocks, model.structure.fleet_areas
    estimated = np.arange(len(model.axes.ages)) < Parameters(*model.structure.parameter_shapes).ln_n_start[1]
    numbers: AnyArray = np.where(
        estimated, rates.start_numbers, np.maximum(rates.start_numbers, rates.unfished_numbers)
    )
    (alphas, betas), multipliers = yearly_curves(rates, stocks), rates.recruitment_multiplier
    if model.study.reference_points.dynamic_ssb0 == "without_deviations":
        by_year = [stocks._replace(mature_weight=weight[None]) for weight in stocks.mature_weight[:-1]]
        spawners = np.array([spawning_per_recruit(rates.natural_mortality, year) for year in by_year])
        # A flat curve at the recruitment that replaces itself.
        alphas, betas = alphas - betas / spawners, np.zeros_like(betas)
        numbers, multipliers = rates.unfished_numbers, np.ones_like(multipliers)
    ssb, fishery = [], Fishery(rates.selectivity[0], rates.selected_weight[0])
    for position, (alpha, beta, multiplier) in enumerate(zip(alphas, betas, multipliers, strict=True)):
        biology = Biology(
            rates.natural_mortality, rates.distribution, stocks.mature_weight[position], stocks.spawning_time
        )
        year = step_at_rates(numbers, 0 * model.data.catch.start_shares, biology, fishery, areas)
        numbers = next_numbers(
            year, alpha, beta, multiplier, stocks.mature_weight[position + 1], model.structure.first_age
        )
        ssb.append(year.ssb)
    return np.array(ssb), numbers
