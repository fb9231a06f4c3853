"""How each stock is fished in equilibrium, under the study's conventions for reference points.

By default each fleet keeps its share of the catch at every level of fishing, as it does in a projection.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from scal.dynamics.equilibrium import (
    MOST_ITERATIONS,
    SHARE_TOLERANCE,
    PerRecruit,
    per_recruit,
    unfished_per_recruit,
    unfished_ssb,
)
from scal.dynamics.step import Biology, Fishery, in_areas, in_fleet_areas, step_at_rates
from scal.errors import InputError, suggest
from scal.population.trajectory import Trajectory
from scal.processes.axes import within
from scal.processes.cohorts import in_era
from scal.processes.fishing import by_season

# This level of F gives the slope of yield at the origin.
NO_FISHING = 1e-9
# The model leaves a trace of each stock in every area, which must not count as mixing.
ABSENT = 1e-15


class SteadyFishing(NamedTuple):
    """One stock, and the pattern of fishing that every level of F keeps."""

    shares: Float[np.ndarray, "season fleet *batch"] | None
    """Of the catch. Without them, every fleet has the same F, and selectivity holds the pattern."""
    biology: Biology
    fishery: Fishery
    ssb_factor: Float[np.ndarray, "*batch"]
    """The curve, and the SSB that is set against SSB_MSY, are at spawning time. This takes SSB there."""
    stretch: Float[np.ndarray, "*batch"]
    """Of the curve, where it keeps its R0 and its shape under the biology of other years."""

    def per_recruit(self, levels: Float[np.ndarray, "*batch"], fleet_areas: tuple[int, ...]) -> PerRecruit:
        curves = per_recruit(levels, self.shares, self.biology, self.fishery, fleet_areas)
        return curves._replace(ssb=curves.ssb * self.ssb_factor)


def future_catch_pattern(
    trajectory: Trajectory, fleets: Bool[np.ndarray, "fleet"] | bool = True
) -> Float[np.ndarray, "season fleet"]:
    """The recent yearly catch of these fleets, shared out within each area as the projection settings say."""
    population, tonnes = trajectory.population, trajectory.catch_in_tonnes
    study, axes, catch = population.study, population.axes, tonnes * fleets
    settings, areas = study.projection, np.array(population.catches.fleet_areas)
    recent = catch[within(axes.years, settings.share_years)] if settings.share_years else catch[:0]
    if not recent.any():
        recent = catch[catch.any((1, 2))][-1:]
    recent = recent.sum(0) / max(len(recent), 1)
    for name in settings.fleet_shares:
        if name not in axes.fleets:
            raise InputError(
                f'{study.file}: projection.fleet_shares: "{name}" is not in the study. '
                f"{suggest(name, axes.fleets)}"
            )
    given = np.array([settings.fleet_shares.get(name, 0.0) for name in axes.fleets])
    given_total, recent_total = np.bincount(areas, given)[areas], np.bincount(areas, recent.sum(0))[areas]
    # A fleet keeps its recent seasons, or failing those the seasons of all its years.
    seasons = np.where(recent.any(0), recent, tonnes.sum(0) + 1e-300)
    shared_out = seasons / seasons.sum(0) * given / np.where(given_total > 0, given_total, 1) * recent_total
    return np.where(given_total > 0, shared_out, recent)


def steady_fishing(trajectory: Trajectory, stock: int) -> tuple[SteadyFishing, tuple[int, ...]] | None:
    """With the last year's numbers, and by default its biology and selectivity; and the fleets' areas.

    None if nothing fishes.
    """
    population, numbers = trajectory.population, trajectory.history.numbers[-2]
    settings, own = population.study.reference_points, population.axes.group_stocks == stock
    areas, life = np.array(population.catches.fleet_areas), population.life

    def mean(values: Float[np.ndarray, "year *rest"], years: tuple[int, int] | None) -> np.ndarray:
        chosen = np.flatnonzero(in_era(population.axes.years, years))
        return values[chosen if len(chosen) else [len(population.axes.years) - 1]].mean(0)

    biology = trajectory.biology(-2)._replace(mature_weight=mean(life.mature_weight, settings.biology_years))
    if (by_year := trajectory.rates.mortality_by_year) is not None:
        biology = biology._replace(natural_mortality=mean(by_year, settings.biology_years))
    biology = biology._replace(distribution=np.where(biology.distribution < ABSENT, 0, biology.distribution))
    reach = biology.distribution[own].any((0, 2))[areas]
    if settings.fishing_pattern != "apical_f":
        pattern = future_catch_pattern(trajectory, reach)
    elif settings.fleet_shares:
        key, given = "reference_points.fleet_shares", settings.fleet_shares
        by_fleet = [
            by_season(population.study, f"{key}.{name}", given.get(name)) for name in population.axes.fleets
        ]
        pattern = np.stack(by_fleet, 1) * reach
    else:
        pattern = mean(trajectory.history.fishing_mortality, settings.pattern_years) * reach
    fishing = np.flatnonzero(pattern.any(0))
    if not len(fishing):
        return None
    pattern, fleet_areas = pattern[:, fishing], tuple(areas[fishing].tolist())
    parts = trajectory.rates.selectivity, trajectory.rates.selected_weight
    fishery = Fishery(*(mean(part, settings.selectivity_years)[:, fishing] for part in parts))
    met = in_fleet_areas(in_areas(numbers, biology.distribution), fleet_areas)
    exposed = (fishery.selected_weight * met).sum(3)
    if not np.isfinite(exposed / exposed.sum(2, keepdims=True)).all():
        return None

    weight = fishery.selected_weight
    if settings.yield_weights == "population":
        weight = fishery.selectivity * life.mean_weight[life.key_of[-2, : len(pattern)], None]
    selectivity, weight, distribution = (
        fishery.selectivity[:, :, own],
        weight[:, :, own],
        biology.distribution[own],
    )
    if settings.fishing_pattern != "catch_shares":
        # One fleet on an undivided stock, whose selectivity is the mean F at age over the areas.
        if settings.fishing_pattern == "f_at_age":
            pattern = rates_taking(pattern, numbers, biology, fishery, fleet_areas, population.catches.max_f)
        rates = pattern[..., None, None] * in_fleet_areas(distribution, fleet_areas)
        selectivity, weight = ((rates * part).sum(1, keepdims=True) for part in (selectivity, weight))
        shares, fleet_areas, distribution = None, (0,), np.ones_like(distribution[:, :1])
    else:
        shares = pattern * exposed[:, :, own].sum(2) / exposed.sum(2)

    alone = Biology(
        biology.natural_mortality[:, own],
        distribution,
        biology.mature_weight[stock : stock + 1],
        biology.spawning_time,
        None if biology.sex_ratio is None else biology.sex_ratio[own],
    )
    judged = alone._replace(spawning_time=alone.spawning_time * (settings.ssb_time == "spawning"))
    at_spawning, at_time = (unfished_ssb(unfished_per_recruit(alone), when)[0] for when in (alone, judged))
    curves = trajectory.rates.curves
    first = curves.ssb0[stock, 0] / curves.unfished_recruits[stock, 0]
    stretch = at_spawning / first if settings.biology_years else np.array(1.0)
    return SteadyFishing(
        shares, judged, Fishery(selectivity, weight), at_spawning / at_time, stretch
    ), fleet_areas


def rates_taking(
    catch: Float[np.ndarray, "season fleet"],
    numbers: Float[np.ndarray, "group age"],
    biology: Biology,
    fishery: Fishery,
    fleet_areas: tuple[int, ...],
    max_f: float,
) -> Float[np.ndarray, "season fleet"]:
    """The F of `annual_step`, by an iteration in NumPy that needs no compilation."""
    rates = np.where(catch > 0, NO_FISHING, 0)
    for _ in range(MOST_ITERATIONS):
        taken = step_at_rates(numbers, rates, biology, fishery, fleet_areas).catch
        before, rates = rates, np.minimum(rates * catch / (taken + 1e-300), max_f)
        if not (np.abs(rates - before) > SHARE_TOLERANCE * before).any():
            break
    return rates
