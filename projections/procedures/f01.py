"""The F0.1 rule (Hanke and Duprey, SCRS/2021/156, in ICCAT's Mathematical descriptions for CMPs)."""

from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from projections.procedures.base import View, static, traced
from projections.procedures.pieces import fill
from projections.procedures.two_areas import (
    NonNegative,
    Positive,
    Proposal,
    TwoAreas,
    divide,
    last_observed,
    mean,
    pair,
    recent,
    select,
)
from scal.errors import InputError

EAST_WEIGHT = (3.0, 10.0, 19.0, 35.0, 50.0, 69.0, 90.0, 113.0, 138.0, 205.0)
WEST_WEIGHT = (
    3.1,
    9.8,
    15.1,
    19.9,
    43.3,
    60.5,
    89.9,
    111.6,
    144.8,
    174,
    201.1,
    225.5,
    247.7,
    264,
    283.5,
    340,
)
EAST_MORTALITY = (0.40, 0.33, 0.27, 0.23, 0.20, 0.18, 0.16, 0.14, 0.13, 0.12)
WEST_MORTALITY = (*EAST_MORTALITY, 0.12, 0.11, 0.11, 0.11, 0.11, 0.11)
GROUPS = ("young", "middle", "old")
STEP, LAST_STEP = 0.01, 1000
KG_PER_TONNE = 1000


def yield_per_recruit(
    fishing: Float[Array, "*series age"], mortality: Array, weight: Array, plus_years: int
) -> Float[Array, "*series"]:
    """Thompson and Bell's yield, where the last age stands for `plus_years` ages."""
    total = mortality + fishing
    ages = total.shape[-1]
    # A product with a triangle compiles to less, and runs faster, than a cumulative sum.
    survivors = jnp.exp(-total @ np.triu(np.ones((ages, ages), total.dtype), 1))
    duration = jnp.ones_like(total).at[..., -1].set(plus_years)
    return (weight * survivors * fishing / total * -jnp.expm1(-total * duration)).sum(-1)


def f01_on_grid(
    selectivity: Float[Array, "side age"], mortality: Array, weight: Array, plus_years: int
) -> Float[Array, "side"]:
    """The first F of 0, 0.01, ... 10 whose next step gains at most a tenth of the first step's yield.

    The gain crosses that level once, so ten bisections find what a scan of the grid would.
    """
    selectivity = jax.lax.stop_gradient(selectivity)

    def gain(step: Int[Array, "side"]) -> Float[Array, "side"]:
        rates = STEP * jnp.stack([step, step + 1]).astype(selectivity.dtype)
        before, after = yield_per_recruit(
            rates[..., None] * selectivity[None], mortality[None], weight[None], plus_years
        )
        return after - before

    start = jnp.zeros(len(selectivity), jnp.int32)
    level = 0.1 * gain(start)

    def bisect(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = (low + high) // 2
        passed = gain(middle) <= level
        return jnp.where(passed, low, middle), jnp.where(passed, middle, high)

    _, step = jax.lax.fori_loop(0, LAST_STEP.bit_length(), bisect, (start, start + LAST_STEP))
    return STEP * step.astype(selectivity.dtype)


@traced
class YieldPerRecruit(TwoAreas):
    """F0.1, for a partial recruitment read from three indices, times the biomass that one index implies."""

    family: ClassVar[str] = "f01"
    tuning_parameters: ClassVar[tuple[str, ...]] = ("east_q", "west_q")

    east_q: Positive = 1.875e-7
    """Units of the biomass index for each kilogram."""
    west_q: Positive = 2.136444e-7
    fallback_f: NonNegative = 0.2
    """F when all three indices are at their lowest."""
    east_indices: tuple[str, str, str] = static(default=("FR_AER_SUV2", "JPN_LL_NEAtl2", "MED_LAR_SUV"))
    west_indices: tuple[str, str, str] = static(default=("US_RR_66_144", "CAN_SWNS", "MEXUS_GOM_PLL"))
    east_biomass_index: str = static(default="MED_LAR_SUV")
    west_biomass_index: str = static(default="MEXUS_GOM_PLL")
    east_weight: tuple[Positive, ...] = static(default=EAST_WEIGHT)
    """From age 1; the last value holds to `oldest_age`."""
    west_weight: tuple[Positive, ...] = static(default=WEST_WEIGHT)
    east_mortality: tuple[Positive, ...] = static(default=EAST_MORTALITY)
    west_mortality: tuple[Positive, ...] = static(default=WEST_MORTALITY)
    group_ages: tuple[int, int] = static(default=(5, 7))
    """The first middle age and the first old age."""
    oldest_age: int = static(default=35)

    def index_names(self) -> tuple[str, ...]:
        return *self.east_indices, *self.west_indices, self.east_biomass_index, self.west_biomass_index

    def prepare(self, history: View) -> Self:
        if not 1 < self.group_ages[0] < self.group_ages[1] <= self.oldest_age:
            raise InputError(f"group_ages must be two rising ages from 2 to oldest_age, {self.oldest_age}.")
        if not all(0 < len(values) <= self.oldest_age for values in self._schedules()):
            raise InputError(f"Give F0.1 from 1 to {self.oldest_age} (oldest_age) weights and mortalities.")
        return super().prepare(history)

    def _schedules(self) -> tuple[tuple[float, ...], ...]:
        return self.east_mortality, self.west_mortality, self.east_weight, self.west_weight

    def rule(self, view: View, current: Float[Array, "side"]) -> Proposal:
        series = jnp.stack([select(view, self.east_indices), select(view, self.west_indices)])
        lowest, highest = fill(series, jnp.inf).min(-1), fill(series, -jnp.inf).max(-1)
        above = recent(series, view, 3) - lowest[..., None]
        level = fill(divide(mean(above), highest - lowest), 0)
        total = level.sum(-1)
        shares = fill(divide(level, total[:, None]), 1)

        ages = max(self.group_ages[1], *map(len, self._schedules()))
        padded = [np.pad(values, (0, ages - len(values)), "edge") for values in self._schedules()]
        mortality, weight = jnp.asarray(np.reshape(padded, (2, 2, ages)), current.dtype)
        selectivity = shares[:, np.digitize(np.arange(1, ages + 1), self.group_ages)]
        f01 = f01_on_grid(selectivity, mortality, weight, self.oldest_age - ages + 1)
        rate = jnp.where(total > 0, f01, self.fallback_f)

        index = last_observed(select(view, (self.east_biomass_index, self.west_biomass_index)))
        biomass = fill(index) / (pair(self.east_q, self.west_q, current) * KG_PER_TONNE)
        proposed = rate * biomass
        factor = 0.6 + 1 / (1.5 + jnp.exp(-8 * (fill(divide(proposed, current)) - 1)))
        level = jnp.where(jnp.isnan(mean(above)), jnp.nan, level)
        steps = {f"normalised index, {group} fish": level[:, i] for i, group in enumerate(GROUPS)}
        steps |= {"F0.1": rate, "biomass, index / q": biomass, "F0.1 times biomass": proposed}
        informed = ~jnp.isnan(level).any(-1) & ~jnp.isnan(index)
        return Proposal(current * factor, informed, steps | {"constrained factor": factor})
