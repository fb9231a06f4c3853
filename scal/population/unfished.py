"""Dynamic SSB0: the stock as it would have been with no fishing."""

from dataclasses import replace

import jax
import numpy as np
from jaxtyping import Float

from scal.arrays import AnyArray
from scal.dynamics.equilibrium import unfished_per_recruit, unfished_ssb, unfished_year
from scal.population.trajectory import Trajectory


def unfished_history(
    trajectory: Trajectory,
) -> tuple[Float[np.ndarray, "year stock"], Float[np.ndarray, "group age"]]:
    """Dynamic SSB0, and the numbers in the year after the last.

    With deviations, it has the fitted recruitment residuals. It starts from the estimated ages as they are,
    with the older ones at their unfished equilibrium, or at their estimate where that is higher. Without
    them, it starts unfished, and each year's recruits are the R0 of their regime.
    """
    population, rates, ssb = trajectory.population, trajectory.rates, []
    years, weights, recruits = (
        range(len(population.axes.years)),
        population.life.mature_weight,
        rates.recruits,
    )
    estimated = np.arange(len(population.axes.ages)) < trajectory.parameters["ln_n_start"].shape[1]
    numbers: AnyArray = np.where(
        estimated, rates.start_numbers, np.maximum(rates.start_numbers, rates.unfished_numbers)
    )
    if (late := population.recruitment.cohorts.late) is not None:
        # Recruits that are an earlier mean keep their ratio to the curve, as do all others.
        ratio = np.pad(trajectory.recruitment[1:] / trajectory.expected_recruitment, ((0, 1), (0, 0)))
        recruits = recruits._replace(
            multiplier=np.where(late.at_mean, ratio, recruits.multiplier),
            given=recruits.given * (1 - late.at_mean),
        )
    if trajectory.rates.start_catch is not None:
        catches = replace(population.catches, start_f=None)
        numbers = replace(population, catches=catches).rates(trajectory.parameters).start_numbers
    if population.study.reference_points.dynamic_ssb0 == "without_deviations":
        spawners = np.array(
            [unfished_ssb(unfished_per_recruit(own), own) for own in map(trajectory.biology, years)]
        )
        recruits = recruits._replace(multiplier=0 * spawners, given=recruits.steady(spawners))
        numbers = rates.unfished_numbers
    for year in years:
        own = jax.tree.map(lambda values, year=year: values[year], recruits)
        numbers, spawning = unfished_year(
            numbers, trajectory.biology(year), own, weights[year + 1], population.first_age
        )
        ssb.append(spawning)
    return np.array(ssb), numbers
