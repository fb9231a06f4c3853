"""A stock at steady rates, or with no fishing at all."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from scal.arrays import AnyArray, namespace
from scal.dynamics.step import (
    Biology,
    Fishery,
    Recruits,
    YearResult,
    females,
    highest_f,
    in_areas,
    in_fleet_areas,
    next_numbers,
    numbers_at,
    step_at_rates,
    total_mortality,
)
from scal.dynamics.sums import inner, is_batch

SHARE_TOLERANCE = 1e-10
MOST_ITERATIONS = 200


class PerRecruit(NamedTuple):
    catch: Float[np.ndarray, "*batch"]
    ssb: Float[np.ndarray, "*batch"]
    fishing_mortality: Float[np.ndarray, "*batch"]


def survivorship(survival: Float[AnyArray, "group age *batch"]) -> Float[AnyArray, "group age *batch"]:
    """Equilibrium numbers for each fish of the first age, with the plus group summed."""
    xp = namespace(survival)
    reached = xp.cumprod(survival[:, :-1], axis=1)
    plus_group = reached[:, -1:] / (1 - survival[:, -1:])
    return xp.concatenate([xp.ones_like(plus_group), reached[:, :-1], plus_group], 1)


def numbers_per_recruit(
    mortality: Float[AnyArray, "season group area age *batch"], biology: Biology
) -> Float[AnyArray, "group age *batch"]:
    survival = in_areas(np.ones(mortality.shape[1:2] + mortality.shape[3:]), biology.distribution)
    numbers = survivorship((survival * namespace(mortality).exp(-mortality.sum(0))).sum(1))
    return numbers if biology.sex_ratio is None else numbers * biology.sex_ratio[:, None]


def unfished_per_recruit(biology: Biology) -> Float[AnyArray, "group age *batch"]:
    """With no fishing, where the fish are does not matter."""
    one_area = biology._replace(distribution=biology.distribution[:, :1])
    return numbers_per_recruit(biology.natural_mortality[:, :, None], one_area)


def unfished_ssb(
    numbers: Float[AnyArray, "group age *batch"], biology: Biology
) -> Float[AnyArray, "stock *batch"]:
    """The SSB that the numbers at the start of a year give if no fish are caught."""
    return inner(females(numbers, biology.sexes), unfished_spawning(biology), 1, is_batch(numbers, 2))


def unfished_spawning(biology: Biology) -> Float[AnyArray, "stock age *batch"]:
    """What a female at the start of the year goes on to spawn, if no fish are caught."""
    # These are the same in every year of a projection, so XLA calculates them once.
    survival = numbers_at(1, biology.natural_mortality, biology.spawning_time)
    return females(survival, biology.sexes) * biology.mature_weight


def after_spawning(
    numbers: Float[AnyArray, "group age *batch"],
    ssb: Float[AnyArray, "stock *batch"],
    recruits: Recruits,
    biology: Biology,
) -> Float[AnyArray, "group age *batch"]:
    """Correct the fish of age 0 for the fishing that their parents meet before they spawn, in the same year.

    They enter the year as if there were none. No fleet catches them until they settle, so a year that is run
    with those numbers has the right `ssb`.
    """
    xp = namespace(numbers, ssb)
    ratio = recruits.expected(ssb) / (recruits.expected(unfished_ssb(numbers, biology)) + 1e-30)
    ratio = xp.repeat(xp.where(recruits.multiplier > 0, ratio, 1), biology.sexes, 0)
    return xp.concatenate([numbers[:, :1] * ratio[:, None], numbers[:, 1:]], 1)


def unfished_year(
    numbers: Float[AnyArray, "group age *batch"],
    biology: Biology,
    recruits: Recruits,
    next_mature_weight: Float[AnyArray, "stock age *batch"],
    first_age: int,
) -> tuple[Float[AnyArray, "group age *batch"], Float[AnyArray, "stock *batch"]]:
    """Next year's numbers and this year's SSB with no fishing: a step of dynamic SSB0."""
    ssb, survivors = unfished_ssb(numbers, biology), numbers_at(numbers, biology.natural_mortality, 1)
    spawning = unfished_spawning(biology._replace(mature_weight=next_mature_weight))
    return next_numbers(survivors, ssb, recruits, spawning, first_age, biology.sex_ratio), ssb


def mortality_at(
    rates: Float[AnyArray, "season fleet *batch"],
    biology: Biology,
    fishery: Fishery,
    fleet_areas: tuple[int, ...],
) -> Float[AnyArray, "season group area age *batch"]:
    areas = biology.distribution.shape[1]
    seasons = zip(rates, biology.natural_mortality, fishery.selectivity, strict=True)
    by_season = [total_mortality(*season, fleet_areas, areas) for season in seasons]
    return namespace(*by_season).stack(by_season)


def per_recruit(
    levels: Float[np.ndarray, "level 1"],
    shares: Float[np.ndarray, "season fleet 1 member"] | None,
    biology: Biology,
    fishery: Fishery,
    fleet_areas: tuple[int, ...],
) -> PerRecruit:
    """One stock's equilibrium at each F, at rates that give the fleets' `shares`, or else equal ones."""
    met = np.stack([own * in_fleet_areas(biology.distribution, fleet_areas) for own in fishery.selectivity])

    def fished(pattern: np.ndarray, levels: np.ndarray) -> YearResult:
        rates = pattern * levels / (met * pattern[:, :, None, None]).sum((0, 1)).max((0, 1))
        numbers = numbers_per_recruit(mortality_at(rates, biology, fishery, fleet_areas), biology)
        return step_at_rates(numbers, rates, biology, fishery, fleet_areas)

    year = fished(np.ones(met.shape[:2] + met.shape[4:]) if shares is None else shares, levels)
    if shares is not None:
        pattern, moving = year.fishing_mortality.copy(), np.arange(len(levels))
        for _ in range(MOST_ITERATIONS):
            taken = year.catch / year.catch.sum((0, 1))
            correction = np.where(shares > 0, shares / shares.sum((0, 1)) / (taken + 1e-300), 1)
            pattern[:, :, moving] = year.fishing_mortality * correction
            # Most levels settle in a few rounds, and those near a collapse take them all.
            moving = moving[np.abs(correction - 1).max((0, 1, 3)) > SHARE_TOLERANCE]
            if not len(moving):
                break
            year = fished(pattern[:, :, moving], levels[moving])
        year = fished(pattern, levels)
    return PerRecruit(year.catch.sum((0, 1)), year.ssb[0], highest_f(year.mortality, biology)[0])
