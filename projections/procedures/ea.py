"""The EA rules (Andonegi and others, SCRS/2021/032, in ICCAT's Mathematical descriptions for CMPs)."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from projections.procedures.aggregate import AggregateRule, Member, Members
from projections.procedures.base import View, static, traced
from projections.procedures.pieces import fill, limit_change
from projections.procedures.two_areas import NonNegative, Positive, Proposal, mean, pair
from scal.settings.model import Fraction

YEARS = (2015, 2019)
# Table 1's weights, which carry more digits than its σ.
EAST = (
    Member("FR_AER_SUV2", YEARS, weight=4.0),
    Member("MED_LAR_SUV", YEARS, weight=0.95),
    Member("MOR_POR_TRAP", YEARS, weight=3.59),
    Member("JPN_LL_NEAtl2", YEARS, weight=2.62),
)
WEST = (
    Member("GOM_LAR_SUV", YEARS, weight=3.43),
    Member("US_RR_66_144", YEARS, weight=0.744),
    Member("MEXUS_GOM_PLL", YEARS, weight=3.68),
    Member("JPN_LL_West2", YEARS, weight=3.045),
)


@traced
class IndexTarget(AggregateRule):
    """The TAC changes by the ratio of the aggregate index to a target."""

    family: ClassVar[str] = "ea"
    tuning_parameters: ClassVar[tuple[str, ...]] = ("east_target", "west_target")

    east_target: Positive = 1.25
    west_target: Positive = 1.25
    max_decrease: Fraction = 0.2
    max_increase: NonNegative = 0.2
    east_indices: Members = static(default=EAST)
    west_indices: Members = static(default=WEST)

    def rule(self, view: View, current: Float[Array, "side"]) -> Proposal:
        average = mean(self.aggregate(view, 3)[0])
        ratio = fill(average) / pair(self.east_target, self.west_target, current)
        tac = limit_change(current * ratio, current, self.max_decrease, self.max_increase)
        steps = {"aggregate index, the mean of three years": average, "Irat, its ratio to the target": ratio}
        return Proposal(tac, ~jnp.isnan(average), steps)
