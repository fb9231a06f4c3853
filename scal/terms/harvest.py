"""A penalty on observed catch at age over numbers, above its ceiling (Branch and Parma, Appendix I)."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from scal.arrays import AnyArray, label, traced
from scal.data.tables import Tables, detailed, make_table
from scal.errors import InputError
from scal.population.population import Population
from scal.population.trajectory import Trajectory
from scal.processes.axes import within
from scal.terms.base import TINY, Fitted, Prediction, Term, Variables

# The penalty starts this many times wider, and tightens in stages.
WIDTHS = (100, 10)
# Rounded up, so that sets with different limits share one compiled program.
RATE_PADDING = 16


class HarvestRate(NamedTuple):
    limit: str
    fleet: str
    year: int
    age: int
    limited: bool
    """Whether it is under the ceiling, or only helps to set a relative one."""


def observed_catch_at_age(
    population: Population, tables: Tables, fleet: str, year: int
) -> Float[np.ndarray, "age"]:
    """A fleet's catch in numbers, from its age sample and its tonnes; NaN if either is missing.

    No parameter enters, so a fit can lower a harvest rate only by having more fish.
    """
    study, axes, life, catch, ages = (
        population.study,
        population.axes,
        population.life,
        tables.catch,
        tables.ages,
    )
    tonnes = catch["catch"].to_numpy(float)[_rows_of(catch, fleet, year)]
    if len(tonnes) and tonnes.sum() == 0:
        return np.zeros(len(axes.ages))
    sample = _rows_of(ages, fleet, year)
    # Fish that were chosen by length are no sample of the catch.
    for column in {"min_length", "max_length"}.intersection(ages):
        sample &= np.isnan(ages[column].to_numpy(float))
    fish = ages["count"].to_numpy(float)[sample]
    if not len(tonnes) or not fish.sum() > 0:
        return np.full(len(axes.ages), np.nan)
    age = np.clip(ages["age"].to_numpy(int)[sample], axes.ages[0], axes.ages[-1]) - axes.ages[0]
    counts = np.bincount(age, fish, len(axes.ages))
    homes = [study.stock_area(stock) for stock in axes.stocks]
    stock = homes.index(study.fleet_area(fleet)) if study.fleet_area(fleet) in homes else 0
    key = life.key_of[year - axes.years[0], study.fleets[fleet].season - 1]
    return counts * tonnes.sum() / (counts @ life.mean_weight[key, axes.group_stocks == stock].mean(0))


def _rows_of(table: pd.DataFrame, fleet: str, year: int) -> Bool[np.ndarray, "row"]:
    return (np.asarray(table["fleet"]) == fleet) & (table["year"].to_numpy() == year)


def build(population: Population, tables: Tables) -> Iterator[Term]:
    """Years beyond the one after the model's last are passed over, so that a shortened model still fits."""
    study, axes, rates, catches = population.study, population.axes, [], []
    for name, limit in study.harvest_limits.items():
        spans = [(limit.years, limit.ages, True)]
        if limit.reference_years:
            spans.append((limit.reference_years, limit.reference_ages or limit.ages, False))
        for years, ages, limited in spans:
            chosen, own_ages = (
                axes.years_and_next[within(axes.years_and_next, years)],
                within(axes.ages, ages),
            )
            if not own_ages.any() or not (limited or len(chosen)):
                raise InputError(
                    f"{study.file}: harvest_limits.{name} has ages or years that the model lacks. Change "
                    "them."
                )
            for year in chosen.tolist():
                at_age = observed_catch_at_age(population, tables, limit.fleet, year)
                if np.isnan(at_age).any():
                    raise InputError(
                        f"{study.file}: harvest_limits.{name} needs the catch and an age sample of "
                        f'"{limit.fleet}" in {year}. Add them to the data, or change the years.'
                    )
                rates += [
                    HarvestRate(name, limit.fleet, year, age, limited) for age in axes.ages[own_ages].tolist()
                ]
                catches += at_age[own_ages].tolist()
    if not rates:
        return
    unused = -len(rates) % RATE_PADDING
    used = np.arange(len(rates) + unused) < len(rates)
    rates, catches = rates + [rates[-1]._replace(limited=False)] * unused, catches + [0.0] * unused
    names, fleets, year_of, age_of, is_limited = (np.array(column) for column in zip(*rates, strict=True))
    limits = [study.harvest_limits[name] for name in names]
    reference = ((names[:, None] == names) & ~is_limited & used).astype(float)
    yield Harvest(
        name="harvest",
        title="Harvest limits",
        rates=tuple(rates),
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


@traced
class Harvest(Term):
    rates: tuple[HarvestRate, ...] = label()
    year: Int[AnyArray, "harvest"]
    age: Int[AnyArray, "harvest"]
    area: Int[AnyArray, "harvest"]
    catch: Float[AnyArray, "harvest"]
    ceiling: Float[AnyArray, "harvest"]
    reference: Float[AnyArray, "harvest harvest"]
    """The weights of the mean rate that multiplies each ceiling; a row of zeros for a fixed one."""
    enforced: Float[AnyArray, "harvest"]
    least_excess: Float[AnyArray, "harvest"]
    """Zero, which leaves a rate under its ceiling unpenalised; minus infinity makes the penalty two-sided."""
    sd: Float[AnyArray, "harvest"]

    def evaluate(self, trajectory: Trajectory) -> Fitted:
        numbers, distribution = trajectory.history.numbers, jnp.asarray(trajectory.rates.biology.distribution)
        present = (numbers[self.year, :, self.age] * distribution[:, self.area, self.age].T).sum(1)
        rate = self.catch / (present + TINY)
        ceiling = self.ceiling * (self.reference @ rate + ~self.reference.any(1))
        excess = jnp.maximum(jnp.log((rate + TINY) / (ceiling + TINY)), self.least_excess)
        return {"nll": (self.enforced * (excess / self.sd) ** 2).sum() / 2, "rate": rate, "ceiling": ceiling}

    def until(self, population: Population, last_year: int) -> Self:
        known = population.axes.years_and_next[self.year] <= last_year + 1
        reference = self.reference * known
        kept = reference.sum(1, keepdims=True)
        # A relative ceiling with none of its reference years left is dropped.
        enforced = self.enforced * known * (reference.any(1) == self.reference.any(1))
        return replace(self, enforced=enforced, reference=reference / np.where(kept > 0, kept, 1))

    def first_years(self, population: Population) -> dict[str, int]:
        limits = population.study.harvest_limits.items()
        return {
            f"harvest_limits.{name}": own.reference_years[0] - 1
            for name, own in limits
            if own.reference_years and own.enforce
        }

    def describe(self, prediction: Prediction) -> Variables:
        *labels, limited = (np.array(column) for column in zip(*self.rates, strict=True))
        fitted, columns = prediction.fitted[self.name], dict(zip(HarvestRate._fields, labels, strict=False))
        columns |= {"rate": fitted["rate"], "ceiling": fitted["ceiling"], "enforced": self.enforced > 0}
        return {f"harvest_{name}": ("harvest", values[limited]) for name, values in columns.items()}

    def easier(self) -> list[Self]:
        return [replace(self, sd=self.sd * width) for width in WIDTHS if self.enforced.any()]

    def smoothed(self, prediction: Callable[[], Prediction]) -> Self:
        """With each rate held on its side of the ceiling."""
        if not self.enforced.any():
            return self
        fitted = prediction().fitted[self.name]
        above = fitted["rate"] > fitted["ceiling"]
        return replace(self, enforced=self.enforced * above, least_excess=np.where(above, -np.inf, 0))

    def with_catch(self, fleet: str, year: int, factor: float) -> Self:
        own = [(rate.fleet, rate.year) == (fleet, year) for rate in self.rates]
        return replace(self, catch=self.catch * np.where(own, factor, 1))

    def completed(self, simulated: Tables, real: Tables) -> Tables:
        """It also reads age samples that the likelihood does not use, which are not simulated."""
        both = pd.concat(detailed("ages", own.ages).assign(new=own is simulated) for own in (simulated, real))
        kept = both["new"] | ~both.groupby(["fleet", "year"])["new"].transform("any")
        return (
            simulated
            if simulated.ages is real.ages
            else replace(simulated, ages=make_table("ages", both[kept.to_numpy()]))
        )
