"""The TN rules (Tsukahara and Nakatsuka, SCRS/2021/041, in ICCAT's Mathematical descriptions for CMPs)."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from projections.procedures.base import View, static, traced
from projections.procedures.pieces import fill, limit_change
from projections.procedures.two_areas import (
    Positive,
    Proposal,
    TwoAreas,
    pair,
    select,
    three_year_ratio,
)
from scal.settings.model import Fraction


@traced
class IndexTrend(TwoAreas):
    """The TAC follows the change in one index, with separate gains for a rise and a fall."""

    family: ClassVar[str] = "tn"
    tuning_parameters: ClassVar[tuple[str, ...]] = ("east_k1", "west_k1")

    east_k1: Positive = 1.0
    west_k1: Positive = 1.0
    east_k2: Positive | None = None
    """By default k2 equals k1, so that one number tunes an area whichever way its index moves."""
    west_k2: Positive | None = None
    max_change: Fraction = 0.2
    east_index: str = static(default="JPN_LL_NEAtl2")
    west_index: str = static(default="JPN_LL_West2")

    def index_names(self) -> tuple[str, ...]:
        return self.east_index, self.west_index

    def rule(self, view: View, current: Float[Array, "side"]) -> Proposal:
        ratio = three_year_ratio(select(view, self.index_names()), view)  # equation 1
        k1 = pair(self.east_k1, self.west_k1, current)
        k2 = pair(
            self.east_k1 if self.east_k2 is None else self.east_k2,
            self.west_k1 if self.west_k2 is None else self.west_k2,
            current,
        )
        change = fill(ratio) - 1
        factor = 1 + jnp.where(change >= 0, change * k1, change / k2)
        tac = limit_change(current * factor, current, self.max_change, self.max_change)
        return Proposal(tac, ~jnp.isnan(ratio), {"index ratio (1)": ratio, "factor before the limit": factor})
