"""The fixed-proportion rules FXP_1 and FXP_2 (Butterworth, Jacobs, Rademeyer and Miyagawa, SCRS/2019/130)."""

from typing import ClassVar, Self

import jax.numpy as jnp
from jaxtyping import Array, Float

from projections.procedures.aggregate import AggregateRule, Member, Members
from projections.procedures.base import View, static, traced
from projections.procedures.pieces import fill, limit_change
from projections.procedures.two_areas import (
    NonNegative,
    Positive,
    Proposal,
    divide,
    fixed_mean,
    mean,
    pair,
    recent,
    require_data,
)
from scal.settings.model import Fraction

# Footnote 3 gives the first years. The data of the paper end in 2016.
EAST = (
    Member("JPN_LL_NEAtl2", (2011, 2016)),
    Member("FR_AER_SUV2", (2009, 2016)),
    Member("MED_LAR_SUV", (2012, 2016)),
    Member("GBYP_AER_SUV_BAR", (2010, 2016)),
)
WEST = (
    Member("JPN_LL_West2", (2011, 2016)),
    Member("US_RR_66_114", (2007, 2016)),
    Member("GOM_LAR_SUV", (1979, 2016)),
    Member("CAN_ACO_SUV1", (2006, 2016)),
)


@traced
class FixedProportion(AggregateRule):
    """A TAC in proportion to the aggregate, cut in the West when larvae are few. Defaults are FXP_2's."""

    family: ClassVar[str] = "fxp"
    tuning_parameters: ClassVar[tuple[str, ...]] = ("alpha", "beta")

    alpha: NonNegative = 1.0
    beta: NonNegative = 1.0
    east_cap: Positive | None = 30_000.0
    west_cap: Positive | None = 4_000.0
    threshold: Positive = 1.0
    """T of equation 6."""
    max_decrease: Fraction = 0.2
    max_increase: NonNegative = 0.2
    east_reference_tac: Positive = 28_200.0
    west_reference_tac: Positive = 2_350.0
    reference_year: int = static(default=2016)
    east_indices: Members = static(default=EAST)
    west_indices: Members = static(default=WEST)
    larval_index: str = static(default="GOM_LAR_SUV")
    larval_years: tuple[int, int] = static(default=(1979, 2016))

    def prepare(self, history: View) -> Self:
        prepared = super().prepare(history)
        require_data(history, self.larval_index, self.larval_years, "larval_years")
        self.check_reference_year(history, self.reference_year)
        return prepared

    def rule(self, view: View, current: Float[Array, "side"]) -> Proposal:
        aggregate, reference = self.aggregate(view, 3, self.reference_year)
        average = mean(aggregate)  # equation 2
        relative = divide(average, reference)
        reference_tac = pair(self.east_reference_tac, self.west_reference_tac, current)
        proposed = reference_tac * pair(self.alpha, self.beta, current) * fill(relative)  # equation 3
        limited = limit_change(proposed, current, self.max_decrease, self.max_increase)
        capped = jnp.minimum(limited, pair(self.east_cap, self.west_cap, current))  # equation 4

        larvae = view.index(self.larval_index)
        smooth = divide(mean(recent(larvae, view, 3)), fixed_mean(larvae, view, self.larval_years))
        multiplier = jnp.minimum(fill(smooth, self.threshold) / self.threshold, 1)  # equations 6 to 8
        steps = {
            "J in the reference year": reference,
            "J_av, the mean of three years (2)": average,
            "proportional TAC (3)": proposed,
            "after the limits on change": limited,
            "after the cap (4)": capped,
            "West: smoothed larval index (8)": smooth,
            "West: multiplier X (6)": multiplier,
        }
        return Proposal(capped * pair(1, multiplier, current), ~jnp.isnan(relative), steps)
