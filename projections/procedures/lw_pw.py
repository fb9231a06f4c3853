"""LW and PW (Peterson, Lauretta and Walter, SCRS/2021/155, in ICCAT's Mathematical descriptions for CMPs)."""

from typing import ClassVar, Self

import jax.numpy as jnp
from jaxtyping import Array, Float

from projections.procedures.base import View, static, traced
from projections.procedures.pieces import fill, window_mean
from projections.procedures.two_areas import (
    SIDES,
    Names,
    NonNegative,
    Positive,
    Proposal,
    TwoAreas,
    divide,
    fixed_mean,
    mean,
    pair,
    recent,
    require_data,
    select,
)
from scal.errors import InputError
from scal.settings.model import Fraction


@traced
class RelativeHarvestRate(TwoAreas):
    """Steer catch over index towards a multiple of its value in the reference years.

    U_target / U_current is x (C_target / C_current) (I_current / I_target), and only the last factor
    differs among an area's indices. So a family need only say how it sums up that factor.
    """

    tuning_parameters: ClassVar[tuple[str, ...]] = ("east_multiplier", "west_multiplier")

    east_multiplier: NonNegative = 1.0
    west_multiplier: NonNegative = 1.0
    max_decrease: Fraction = 1.0
    """The paper allows limits and caps "as necessary" and gives no values, so none applies by default."""
    max_increase: NonNegative | None = None
    east_cap: Positive | None = None
    west_cap: Positive | None = None
    reference_years: tuple[int, int] = static(default=(2014, 2016))
    east_indices: Names = static(default=("MED_LAR_SUV", "JPN_LL_NEAtl2"))
    west_indices: Names = static(default=("GOM_LAR_SUV", "MEXUS_GOM_PLL"))

    def index_names(self) -> tuple[str, ...]:
        return self.east_indices + self.west_indices

    def prepare(self, history: View) -> Self:
        for name in self.index_names():
            require_data(history, name, self.reference_years, "reference_years")
        return super().prepare(history)

    def index_ratios(self, view: View) -> list[Float[Array, "series"]]:
        """I_current / I_target for each index of each side."""
        return [
            divide(mean(recent(series, view, 3)), fixed_mean(series, view, self.reference_years))
            for series in (select(view, self.east_indices), select(view, self.west_indices))
        ]

    def summarise(self, ratios: Float[Array, "series"]) -> Float[Array, ""]:
        """The paper's FUN, over the indices that have recent data."""
        raise NotImplementedError

    def penalty_factor(self, abundance: Float[Array, "side"]) -> Float[Array, "side"]:
        return jnp.ones_like(abundance)

    def rule(self, view: View, current: Float[Array, "side"]) -> Proposal:
        ratios = self.index_ratios(view)
        abundance = jnp.stack([self.summarise(side) for side in ratios])
        catch = self.catch(view)
        catch_ratio = divide(fixed_mean(catch, view, self.reference_years), mean(recent(catch, view, 3)))
        multiplier = pair(self.east_multiplier, self.west_multiplier, current)
        change = multiplier * fill(catch_ratio) * fill(abundance)
        penalty = self.penalty_factor(abundance)
        # The TAC of the same years as C_current, so that the two cancel when the TAC is taken.
        base = mean(recent(view.tac_history[self.positions(view)], view, 3))
        proposed = fill(base) * change * penalty
        highest = jnp.inf if self.max_increase is None else current * (1 + self.max_increase)
        limited = jnp.clip(proposed, current * (1 - self.max_decrease), highest)

        steps = {
            f"{side}: I_current / I_target, {name}": values[position]
            for side, names, values in zip(SIDES, (self.east_indices, self.west_indices), ratios, strict=True)
            for position, name in enumerate(names)
        }
        steps |= {"C_target / C_current": catch_ratio, "U_target / U_current": change, "penalty": penalty}
        steps |= {"mean TAC of the last three data years": base, "TAC before the limits": proposed}
        capped = jnp.minimum(limited, pair(self.east_cap, self.west_cap, current))
        return Proposal(capped, ~jnp.isnan(jnp.stack([abundance, catch_ratio, base])).any(0), steps)


@traced
class MeanHarvestRate(RelativeHarvestRate):
    """LW: the mean over indices. Each western index is summed with the eastern one in the same position."""

    family: ClassVar[str] = "lw"

    first_year: int = static(default=1965)
    """Model year 1, where the long-term means that scale the West's two terms begin."""

    def prepare(self, history: View) -> Self:
        if len(self.east_indices) != len(self.west_indices):
            raise InputError("LW pairs west_indices with east_indices in order. Give as many of each.")
        return super().prepare(history)

    def index_ratios(self, view: View) -> list[Float[Array, "series"]]:
        series = jnp.stack([select(view, self.east_indices), select(view, self.west_indices)])
        now, then = mean(recent(series, view, 3)), fixed_mean(series, view, self.reference_years)
        current = divide(now, window_mean(series, view.years, self.first_year, view.last_year))
        target = divide(then, fixed_mean(series, view, (self.first_year, self.reference_years[1])))
        return [divide(now[0], then[0]), divide(current.sum(0), target.sum(0))]

    def summarise(self, ratios: Float[Array, "series"]) -> Float[Array, ""]:
        return mean(ratios)


@traced
class LowestHarvestRate(RelativeHarvestRate):
    """PW: the most pessimistic index, with a further cut when that index is below its target."""

    family: ClassVar[str] = "pw"

    penalty: Fraction = 0.75

    def summarise(self, ratios: Float[Array, "series"]) -> Float[Array, ""]:
        lowest = fill(ratios, jnp.inf).min()
        return jnp.where(jnp.isinf(lowest), jnp.nan, lowest)

    def penalty_factor(self, abundance: Float[Array, "side"]) -> Float[Array, "side"]:
        return jnp.where(abundance < 1, self.penalty, jnp.ones_like(abundance))
