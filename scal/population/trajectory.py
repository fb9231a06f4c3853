"""The history of the population, and the one definition of each quantity that data are compared with."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from scal.arrays import AnyArray, namespace, stack
from scal.dynamics.equilibrium import after_spawning, unfished_spawning
from scal.dynamics.step import (
    Biology,
    Fishery,
    YearResult,
    annual_step,
    highest_f,
    mean_numbers,
    next_numbers,
    numbers_at,
    recruits_among,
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
    """In each fleet's own units."""
    ssb: Float[AnyArray, "year stock"]


def run_history(population: Population, rates: Rates) -> History:
    catches, weights = population.catches, population.life.mature_weight
    late = population.recruitment.cohorts.late

    def step(state: tuple, inputs: tuple) -> tuple[tuple, History]:
        (numbers, mean, entered), (catch, fishery, of_year, next_spawning, recruits, late) = state, inputs
        biology = _in_year(rates.biology, *of_year)

        def fished(numbers: Array) -> YearResult:
            return annual_step(
                numbers, catch, biology, fishery, catches.fleet_areas, catches.max_f, CATCH_TOLERANCE
            )

        if entered is not None:
            numbers, entered = after_spawning(numbers, fished(numbers).ssb, entered, biology), recruits
            next_spawning = unfished_spawning(biology._replace(mature_weight=next_spawning))
        year = fished(numbers)
        if late is not None:
            mean = mean + late.mean_weights * recruits_among(numbers[:, 0], biology)
            recruits = recruits._replace(given=recruits.given * jnp.where(late.at_mean > 0, mean, 1))
        following = next_numbers(
            year.survivors, year.ssb, recruits, next_spawning, population.first_age, biology.sex_ratio
        )
        history = History(numbers, year.fishing_mortality, year.mortality, year.catch, year.ssb)
        return (following, mean, entered), history

    fishery = catches.in_units(Fishery(rates.selectivity, rates.selected_weight))
    by_year = (None if rates.mortality_by_year is None else rates.mortality_by_year[:-1], weights[:-1])
    inputs = (catches.observed, fishery, by_year, weights[1:], rates.recruits, late)
    ones = np.ones(weights.shape[1])
    first = (
        rates.curves.pick(np.s_[:, 0])._replace(multiplier=ones, given=0 * ones)
        if population.spawns_later
        else None
    )
    (last, *_), history = jax.lax.scan(
        step, (rates.start_numbers, None if late is None else 0 * ones, first), inputs
    )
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
        return recruits_among(self.history.numbers[:-1, :, 0].T, self.rates.biology).T

    @cached_property
    def expected_recruitment(self) -> Float[AnyArray, "year-1 stock"]:
        """The curve's value for each year after the first."""
        parents = self.history.ssb[1:] if self.population.first_age == 0 else self.history.ssb[:-1]
        return jax.tree.map(lambda years: years[:-1], self.rates.recruits).expected(parents)

    @property
    def log_levels(self) -> Float[AnyArray, "stock year-1"]:
        """ln(recruits / curve) less the residual."""
        process = self.population.recruitment.varying(self.rates.varied)
        return process.later(process.log_levels)

    @cached_property
    def cohort_residuals(self) -> Float[AnyArray, "stock cohort"]:
        """The residuals about the curve (B4). Recruits that are given directly imply theirs."""
        process, xp = self.population.recruitment, namespace(self.history.ssb)
        residuals = process.residuals(self.parameters)
        curve = xp.log(xp.where(process.direct > 0, self.expected_recruitment.T, 1))
        return residuals - xp.pad(curve, ((0, 0), (residuals.shape[1] - curve.shape[1], 0)))

    @property
    def recruitment_residuals(self) -> Float[AnyArray, "stock year-1"]:
        return self.population.recruitment.later(self.cohort_residuals)

    @property
    def yearly_residuals(self) -> Float[AnyArray, "stock year"]:
        """Zero in a year that has none."""
        residuals = self.cohort_residuals * self.population.recruitment.in_cohorts
        return namespace(residuals).pad(residuals, ((0, 0), (1, 0)))[:, -len(self.history.ssb) :]

    @property
    def tonnes_per_unit(self) -> Float[np.ndarray, "year season fleet"] | float:
        """Of each catch: 1, or the model's weight of a thousand fish."""
        catches = self.population.catches
        if not any(catches.in_thousands):
            return 1.0
        met = self.mean_numbers.swapaxes(2, 3)[:, :, np.array(catches.fleet_areas)]
        tonnes = self.history.fishing_mortality * (self.rates.selected_weight * met).sum((3, 4))
        return np.where(catches.in_thousands, tonnes / (self.history.catch + 1e-300), 1)

    @property
    def catch_in_tonnes(self) -> Float[np.ndarray, "year season fleet"]:
        """The observed catch."""
        return self.population.catches.observed * self.tonnes_per_unit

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
        ssb, biology, by_year = self.history.ssb, self.rates.biology, self.rates.mortality_by_year
        apical = jax.vmap(
            lambda mortality, own: highest_f(mortality, _in_year(biology, own, biology.mature_weight))
        )(self.history.mortality, None if by_year is None else by_year[:-1])
        capacity = self.population.recruitment.by_year(self.rates.curves.ssb0)[:-1]
        return jnp.stack([ssb, self.recruitment, apical, ssb / capacity]).swapaxes(1, 2)

    def biology(self, year: int) -> Biology:
        """Years count from 0, and end with the one after the last."""
        by_year = self.rates.mortality_by_year
        return _in_year(
            self.rates.biology,
            None if by_year is None else by_year[year],
            self.population.life.mature_weight[year],
        )

    def numbers_at(self, time: AnyArray) -> Float[AnyArray, "year group area age"]:
        """When a fraction `time` of each year has passed."""
        return numbers_at(self.local, self.history.mortality.swapaxes(0, 1), time)


def _in_year(biology: Biology, natural_mortality: AnyArray | None, mature_weight: AnyArray) -> Biology:
    own = biology.natural_mortality if natural_mortality is None else natural_mortality
    return biology._replace(natural_mortality=own, mature_weight=mature_weight)


def _years_last(values: Float[AnyArray, "year *shape"]) -> Float[AnyArray, "*shape year"]:
    """As a batch, which is how the engine takes many years at once."""
    return namespace(values).moveaxis(values, 0, -1)
