"""The indicator rule (Hanke and Duprey, SCRS/2021/156, in ICCAT's Mathematical descriptions for CMPs)."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from projections.procedures.base import View, static, traced
from projections.procedures.pieces import fill
from projections.procedures.two_areas import (
    Positive,
    Proposal,
    TwoAreas,
    divide,
    last_observed,
    mean,
    pair,
    select,
    standard_deviation,
    three_year_ratio,
)


@traced
class Indicator(TwoAreas):
    """The TAC follows a falling index, and is nudged when index and catch drift apart."""

    family: ClassVar[str] = "indicator"

    rising_drifting: Positive = 1.05
    """The factor when the index is not falling and 1 < ΔDiff < 2."""
    falling_drifting: Positive = 0.9648
    """What multiplies the index ratio when the index is falling and 1 < ΔDiff < 2."""
    east_falling: Positive = 1.072
    """What multiplies the index ratio when the index is falling, at any other ΔDiff."""
    west_falling: Positive = 1.05
    east_index: str = static(default="MOR_POR_TRAP")
    west_index: str = static(default="MEXUS_GOM_PLL")

    def index_names(self) -> tuple[str, ...]:
        return self.east_index, self.west_index

    def rule(self, view: View, current: Float[Array, "side"]) -> Proposal:
        index = select(view, self.index_names())
        ratio = three_year_ratio(index, view)

        # Index and catch are scaled over the same years, those that have both.
        both = jnp.stack([index, self.catch(view)])
        both = jnp.where(jnp.isnan(both).any(0, keepdims=True), jnp.nan, both)
        last_two = jnp.stack([last_observed(both), last_observed(both, skip=1)], axis=-1)
        scaled = divide(last_two - mean(both)[..., None], standard_deviation(both)[..., None])
        difference = jnp.abs(scaled[0] - scaled[1])
        drift = divide(difference[:, 0], difference[:, 1])
        drifting = (drift > 1) & (drift < 2)

        falling = jnp.where(
            drifting, self.falling_drifting, pair(self.east_falling, self.west_falling, index)
        )
        factor = jnp.where(ratio < 1, fill(ratio) * falling, jnp.where(drifting, self.rising_drifting, 1))
        steps = {
            "I_ratio": ratio,
            "Diff in the last year": difference[:, 0],
            "ΔDiff": drift,
            "factor": factor,
        }
        return Proposal(current * factor, ~jnp.isnan(ratio), steps)
