"""The history of the population, and the one definition of each quantity that data are compared with."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from scal.arrays import AnyArray, namespace, stack
from scal.dynamics.step import (
    Biology,
    Fishery,
    annual_step,
    highest_f,
    mean_numbers,
    next_numbers,
    numbers_at,
    spawning_biomass,
)
from scal.parameters import Parameters
from scal.population.population import Population, Rates

# Catches are met to rounding error, because the Hessian is taken from differences of the gradient.
CATCH_TOLERANCE = 1e-14
SERIES = ("ssb", "recruitment", "fishing_mortality", "depletion")
"""The quantities, by stock and year, that get standard errors."""


class History(NamedTuple):
    numbers: Float[AnyArray, "year+1 group age"]
    fishing_mortality: Float[AnyArray, "year season fleet"]
    mortality: Float[AnyArray, "year season group area age"]
    catch: Float[AnyArray, "year season fleet"]
    ssb: Float[AnyArray, "year stock"]


class Places(NamedTuple):
    """Where and when some samples of the catch were taken, as positions on the axes."""

    year: Int[AnyArray, "*sample"]
    season: Int[AnyArray, "*sample"]
    fleet: Int[AnyArray, "*sample"]
    area: Int[AnyArray, "*sample"]


def run_history(population: Population, rates: Rates) -> History:
    catches, weights = population.catches, population.life.mature_weight

    def step(numbers: Array, inputs: tuple) -> tuple[Array, History]:
        catch, fishery, mature_weight, next_mature_weight, recruits = inputs
        biology = rates.biology._replace(mature_weight=mature_weight)
        year = annual_step(
            numbers, catch, biology, fishery, catches.fleet_areas, catches.max_f, CATCH_TOLERANCE
        )
        following = next_numbers(
            year.survivors, year.ssb, recruits, next_mature_weight, population.first_age, biology.sex_ratio
        )
        return following, History(numbers, year.fishing_mortality, year.mortality, year.catch, year.ssb)

    fishery = Fishery(rates.selectivity, rates.selected_weight)
    inputs = (catches.observed, fishery, weights[:-1], weights[1:], rates.recruits)
    last, history = jax.lax.scan(step, rates.start_numbers, inputs)
    return history._replace(numbers=jnp.concatenate([history.numbers, last[None]]))


@dataclass(frozen=True)
class Trajectory:
    """The model at one parameter vector: of JAX's arrays in the compiled program, and NumPy's outside it."""

    population: Population
    vector: Float[AnyArray, "parameter"]
    parameters: Parameters
    """The same, by block."""
    history: History
    known_rates: Rates | None = None

    @cached_property
    def rates(self) -> Rates:
        return self.known_rates or self.population.rates(self.parameters)

    @cached_property
    def local(self) -> Float[AnyArray, "year group area age"]:
        """Numbers at the start of each year."""
        return self.history.numbers[:-1, :, None] * self.rates.biology.distribution[None]

    @cached_property
    def mid_season(self) -> Float[AnyArray, "year season group area age"]:
        seasons = self.history.mortality.shape[1]
        return stack((self.numbers_at((season + 0.5) / seasons) for season in range(seasons)), 1)

    @cached_property
    def mean_numbers(self) -> Float[AnyArray, "year season group area age"]:
        return mean_numbers(self.local, self.history.mortality.swapaxes(0, 1)).swapaxes(0, 1)

    @cached_property
    def catch_at_age(self) -> Float[AnyArray, "year season fleet group age"]:
        """In numbers (B6)."""
        met = self.mean_numbers.swapaxes(2, 3)[:, :, np.array(self.population.catches.fleet_areas)]
        return self.history.fishing_mortality[..., None, None] * self.rates.selectivity * met

    @cached_property
    def recruitment(self) -> Float[AnyArray, "year stock"]:
        recruits = self.history.numbers[:-1, :, 0]
        return recruits.reshape(len(recruits), -1, self.rates.biology.sexes).sum(2)

    @cached_property
    def recruitment_residuals(self) -> Float[AnyArray, "stock year-1"]:
        """The residuals about the curve (B4), which are the parameters unless recruits are given directly."""
        ssb, direct = self.history.ssb, self.population.recruitment.direct
        parents = ssb[1:] if self.population.first_age == 0 else ssb[:-1]
        curve = jax.tree.map(lambda years: years[:-1], self.rates.recruits).expected(parents).T
        xp = namespace(curve)
        return self.parameters["recruitment_residual"] - xp.log(xp.where(direct > 0, curve, 1))

    @property
    def ssb_by_area(self) -> Float[AnyArray, "year stock area"]:
        biology = self.rates.biology._replace(
            mature_weight=_years_last(self.population.life.mature_weight[:-1])
        )
        ssb = spawning_biomass(_years_last(self.local), _years_last(self.history.mortality), biology)
        return namespace(ssb).moveaxis(ssb, -1, 0)

    @property
    def series(self) -> Float[Array, "series stock year"]:
        """SSB, recruitment, the highest total F at any age, and SSB over the K of that year's regime."""
        ssb, apical = (
            self.history.ssb,
            jax.vmap(highest_f, (0, None))(self.history.mortality, self.rates.biology),
        )
        capacity = self.population.recruitment.by_year(self.rates.curves.ssb0)[:-1]
        return jnp.stack([ssb, self.recruitment, apical, ssb / capacity]).swapaxes(1, 2)

    def biology(self, year: int) -> Biology:
        return self.rates.biology._replace(mature_weight=self.population.life.mature_weight[year])

    def numbers_at(self, time: AnyArray) -> Float[AnyArray, "year group area age"]:
        """When a fraction `time` of each year has passed."""
        return numbers_at(self.local, self.history.mortality.swapaxes(0, 1), time)

    def sampled_ages(self, places: Places) -> Float[AnyArray, "*sample age"]:
        """What a fleet selects at each age in mid-season, to which its catch is proportional (B18)."""
        year, season, fleet, area = places
        met = self.mid_season.swapaxes(2, 3)[year, season, area]
        return (met * self.rates.selectivity[year, season, fleet]).sum(-2)

    def sampled_lengths(self, places: Places) -> Float[AnyArray, "*sample length"]:
        """The same at each length."""
        (year, season, fleet, area), gear = places, self.population.selectivity
        keys, by_area = self.population.life.age_length, self.mid_season.swapaxes(2, 3)
        if len(keys) == 1:
            met = namespace(by_area).tensordot(by_area, keys[0], 2)[year, season, area]
        else:
            met = (by_area[year, season, area][..., None] * keys[gear.fleet_key[year, season, fleet]]).sum(
                (-3, -2)
            )
        return met * self.rates.selectivity_at_length[gear.fleet_period[year, fleet], 0]


def _years_last(values: Float[AnyArray, "year *shape"]) -> Float[AnyArray, "*shape year"]:
    """As a batch, which is how the engine takes many years at once."""
    return namespace(values).moveaxis(values, 0, -1)
