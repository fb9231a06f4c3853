"""A stock's status in its last data year, and the short forecast that turns an F into a catch."""

from typing import NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Float, Int

from scal.dynamics.equilibrium import MOST_ITERATIONS, unfished_spawning
from scal.dynamics.step import (
    Biology,
    Fishery,
    Recruits,
    YearResult,
    highest_f,
    in_areas,
    next_numbers,
    step_at_rates,
)
from scal.population.reference_points import reference_points
from scal.population.trajectory import Trajectory
from scal.population.yields import future_catch_pattern, rates_taking

CATCH_TOLERANCE = 1e-8


class Status(NamedTuple):
    """As an assessment estimates it, or as it truly is."""

    ssb: Float[np.ndarray, "stock"]
    fishing_mortality: Float[np.ndarray, "stock"]
    ssb_msy: Float[np.ndarray, "stock"]
    f_msy: Float[np.ndarray, "stock"]
    survivors: Float[np.ndarray, "group age"]
    curve: Recruits
    biology: Biology
    fishery: Fishery
    pattern: Float[np.ndarray, "season fleet"]
    """Of the catch, in tonnes. Only its shares count."""
    fleet_areas: tuple[int, ...]
    governing: Int[np.ndarray, "area"]
    """The stock whose F sets each area's TAC."""
    first_age: int
    max_f: float

    @classmethod
    def estimated(cls, trajectory: Trajectory) -> Self:
        """With the reference points of the last regime."""
        points, regime = reference_points(trajectory), trajectory.population.recruitment.regime[-2] > 0
        curve = jax.tree.map(lambda years: years[-1], trajectory.rates.recruits)
        pattern = future_catch_pattern(trajectory)
        return cls.of(trajectory, points.ssb_msy[regime], points.f_msy[regime], curve, pattern)

    @classmethod
    def of(
        cls,
        trajectory: Trajectory,
        ssb_msy: Float[np.ndarray, "stock"],
        f_msy: Float[np.ndarray, "stock"],
        curve: Recruits,
        pattern: Float[np.ndarray, "season fleet"],
    ) -> Self:
        population, history, biology = trajectory.population, trajectory.history, trajectory.biology(-2)
        axes, local = population.axes, in_areas(history.numbers[-2], biology.distribution)
        homes = np.equal.outer([population.study.stock_area(name) for name in axes.stocks], axes.areas)
        # An area that is home to no stock, or to several, follows the one with the most of its fish there.
        presence = biology.distribution.mean(2)[:: axes.sexes]
        return cls(
            ssb=history.ssb[-1],
            fishing_mortality=highest_f(history.mortality[-1], biology),
            ssb_msy=ssb_msy,
            f_msy=f_msy,
            survivors=(local * np.exp(-history.mortality[-1].sum(0))).sum(1),
            curve=curve,
            biology=biology,
            fishery=trajectory.rates.fishery(-1),
            pattern=pattern,
            fleet_areas=population.catches.fleet_areas,
            governing=(homes + presence).argmax(0),
            first_age=population.first_age,
            max_f=float(population.catches.max_f),
        )

    @property
    def has_reference_points(self) -> bool:
        return bool(np.isfinite([self.ssb_msy, self.f_msy]).all())

    def numbers_after(self, tacs: Float[np.ndarray, "year area"]) -> Float[np.ndarray, "group age"]:
        """At the start of the year that follows these TACs, with recruitment on its curve."""
        numbers, areas = self._next(self.survivors, self.ssb), np.array(self.fleet_areas)
        for tac in tacs:
            catch = self.pattern * _ratio(tac, self._by_area(self.pattern))[areas]
            rates = rates_taking(catch, numbers, self.biology, self.fishery, self.fleet_areas, self.max_f)
            year = self._fished(numbers, rates)
            numbers = self._next(year.survivors, year.ssb)
        return numbers

    def catch_at(
        self, numbers: Float[np.ndarray, "group age"], target: Float[np.ndarray, "stock"]
    ) -> Float[np.ndarray, "area"]:
        """The catch at which each stock's highest F is its target, with the fleets keeping their shares."""
        stock = self.governing[np.array(self.fleet_areas)]

        def shares(catch: Float[np.ndarray, "season fleet"]) -> Float[np.ndarray, "season fleet"]:
            return _ratio(catch, np.bincount(stock, catch.sum(0))[stock])

        wanted, taken = shares(self.pattern), np.inf
        rates = wanted * target[stock]
        for _ in range(MOST_ITERATIONS):
            year = self._fished(numbers, rates)
            if not np.abs(year.catch - taken).max() > CATCH_TOLERANCE * year.catch.sum():
                break
            taken, level = year.catch, _ratio(target, highest_f(year.mortality, self.biology))
            rates = np.minimum(rates * _ratio(wanted, shares(taken)) * level[stock], self.max_f)
        return self._by_area(year.catch)

    def _fished(self, numbers: Float[np.ndarray, "group age"], rates: np.ndarray) -> YearResult:
        return step_at_rates(numbers, rates, self.biology, self.fishery, self.fleet_areas)

    def _next(self, survivors: np.ndarray, ssb: Float[np.ndarray, "stock"]) -> Float[np.ndarray, "group age"]:
        spawning = unfished_spawning(self.biology)
        return next_numbers(survivors, ssb, self.curve, spawning, self.first_age, self.biology.sex_ratio)

    def _by_area(self, catch: Float[np.ndarray, "season fleet"]) -> Float[np.ndarray, "area"]:
        return np.bincount(self.fleet_areas, catch.sum(0), len(self.governing))


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Zero where the divisor is."""
    return top / np.where(bottom > 0, bottom, np.inf)
