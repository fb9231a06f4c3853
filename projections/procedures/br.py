"""The BR rules (Butterworth and Rademeyer, Refinements of the BR CMP as of August 2021, Appendix A)."""

from typing import ClassVar, Literal, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from projections.procedures.aggregate import AggregateRule, Member, Members
from projections.procedures.base import View, static, traced
from projections.procedures.pieces import fill, limit_change, log_slope, ramp
from projections.procedures.two_areas import (
    NonNegative,
    Positive,
    Proposal,
    divide,
    mean,
    pair,
)
from scal.settings.model import Fraction

# The years are those of the footnote to equation A1, and σ is from Table A1.
EAST = (
    Member("FR_AER_SUV2", (2014, 2017), 0.49),
    Member("MED_LAR_SUV", (2012, 2016), 0.57),
    Member("GBYP_AER_SUV_BAR", (2015, 2018), 0.99),
    Member("MOR_POR_TRAP", (2012, 2018), 1.37),
    Member("JPN_LL_NEAtl2", (2012, 2019), 3.49),
)
WEST = (
    Member("GOM_LAR_SUV", (2006, 2017), 1.48),
    Member("US_RR_66_144", (2006, 2018), 0.57),
    Member("MEXUS_GOM_PLL", (2006, 2018), 0.88),
    Member("JPN_LL_West2", (2010, 2019), 1.09),
    Member("CAN_SWNS", (2006, 2017), 0.36),
)
EAST_WEIGHT_POWER = {"august_2021": 2.0, "descriptions": 0.5}
EAST_CAP = {"august_2021": 48_000.0, "descriptions": 55_000.0}
# The later edition has no trend term (A8).
GAMMA = {"august_2021": 10.0, "descriptions": 0.0}
TREND_YEARS = 5


@traced
class ButterworthRademeyer(AggregateRule):
    """A TAC in proportion to the aggregate index, with limits that follow the index. Defaults are BR2's."""

    family: ClassVar[str] = "br"
    tuning_parameters: ClassVar[tuple[str, ...]] = ("alpha", "beta")

    edition: Literal["august_2021", "descriptions"] = static(default="august_2021")
    """The later edition, in ICCAT's Mathematical descriptions for CMPs, weights the East by 1/√σ."""
    alpha: NonNegative = 4.2
    beta: NonNegative = 1.41
    gamma: NonNegative | None = None
    """By default, the edition's."""
    slope_threshold: float = 0.0
    east_threshold: Positive = 1.0
    west_threshold: Positive = 1.0
    east_cap: Positive | None = None
    """By default, the edition's."""
    west_cap: Positive | None = None
    max_increase: NonNegative = 0.2
    east_increase_without_trend: NonNegative = 0.0
    """The East's limit when its index is not rising. Equal to `max_increase`, it fixes the limit (BR0)."""
    full_increase_slope: Positive = 0.1
    max_decrease: Fraction = 0.2
    max_decrease_when_low: Fraction = 0.3
    """D of equation A7."""
    east_reference_tac: Positive = 36_000.0
    west_reference_tac: Positive = 2_350.0
    reference_year: int = static(default=2017)
    east_indices: Members = static(default=EAST)
    west_indices: Members = static(default=WEST)

    def weight_powers(self) -> tuple[float, float]:
        return EAST_WEIGHT_POWER[self.edition], 2

    def prepare(self, history: View) -> Self:
        prepared = super().prepare(history)
        self.check_reference_year(history, self.reference_year)
        return prepared

    def rule(self, view: View, current: Float[Array, "side"]) -> Proposal:
        aggregate, reference = self.aggregate(view, TREND_YEARS, self.reference_year)
        average = mean(aggregate[:, -3:])  # A3
        relative = divide(average, reference)
        slope = log_slope(aggregate, np.arange(TREND_YEARS), 0, TREND_YEARS)

        # A4: below the threshold the law is a parabola.
        parabola = jnp.minimum(fill(average) / pair(self.east_threshold, self.west_threshold, current), 1)
        reference_tac = pair(self.east_reference_tac, self.west_reference_tac, current)
        proposed = reference_tac * pair(self.alpha, self.beta, current) * fill(relative) * parabola
        gamma = GAMMA[self.edition] if self.gamma is None else self.gamma
        trend_factor = 1 + gamma * jnp.minimum(slope[1] - self.slope_threshold, 0)  # A8
        adjusted = proposed * pair(1, trend_factor, current)

        east_up = ramp(
            slope[0], 0, self.full_increase_slope, self.east_increase_without_trend, self.max_increase
        )
        up = pair(east_up, self.max_increase, current)  # A5
        down = ramp(fill(relative), 0.5, 1, self.max_decrease_when_low, self.max_decrease)  # A7
        limited = limit_change(adjusted, current, down, up)
        east_cap = EAST_CAP[self.edition] if self.east_cap is None else self.east_cap
        steps = {
            "J in the reference year": reference,
            "J_av, the mean of three years (A3)": average,
            "slope of ln J over five years": slope,
            "proportional TAC (A4)": proposed,
            "West: trend factor (A8)": trend_factor,
            "largest increase (A5)": up,
            "largest decrease (A7)": down,
            "after the limits on change": limited,
        }
        capped = jnp.minimum(limited, pair(east_cap, self.west_cap, current))
        return Proposal(capped, ~jnp.isnan(relative), steps)
