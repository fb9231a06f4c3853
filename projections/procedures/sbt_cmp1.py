"""CMP_1 of Branch and Parma (2005, Appendix II): a multiple of the Fox model's F_MSY catch."""

from typing import ClassVar

import jax.numpy as jnp

from projections.procedures.base import Decision, View, static, traced
from projections.procedures.pieces import fill, weighted_mean
from projections.procedures.sbt import FoxProcedure, Scalar, early_ceiling


@traced
class SouthernCmp1(FoxProcedure):
    family: ClassVar[str] = "sbt_cmp1"
    tuning_parameters: ClassVar[tuple[str, ...]] = ("delta",)

    delta: float = 1.643
    """Table II.1: 1.643 for the 1.1 tuning and 1.3912 for 1.3."""
    recruitment_threshold: float = 0.125
    recruitment_gain: float = 10.0
    earlier_recruitment_after: int = 2009
    """Calculations after this year also look at the three years before the latest three."""
    add_cuts: bool = static(default=True)
    """Whether the two recruitment cuts add up. If not, the earlier window's replaces the recent one's."""
    ceiling_before: int = 2015
    """Calculations before this year cannot exceed the TAC that the procedure took over."""

    def decide(self, view: View) -> Decision:
        calculation_year = view.year - 1
        fit, steps = self.assess(view)
        preliminary = self.delta * fit.msy * fit.biomass / fit.msy_biomass  # equation 1

        earlier, recent = weighted_mean(self.recruit_share(view, 6).reshape(2, 3), 1)
        recent_cut = self._cut(recent)
        earlier_cut = jnp.where(calculation_year > self.earlier_recruitment_after, self._cut(earlier), 0)
        cut = (
            recent_cut + earlier_cut if self.add_cuts else jnp.where(earlier_cut > 0, earlier_cut, recent_cut)
        )

        ceiling = early_ceiling(view, calculation_year < self.ceiling_before)
        steps |= {
            "preliminary TAC": preliminary,
            "recruitment index, latest three years": recent,
            "recruitment index, the three before": earlier,
            "cut for weak recruitment": cut,
            "ceiling": ceiling,
        }
        return self.limited(jnp.minimum(preliminary - cut, ceiling), view, steps)

    def _cut(self, recruitment_index: Scalar) -> Scalar:
        shortfall = self.recruitment_threshold - fill(recruitment_index, self.recruitment_threshold)
        return self.recruitment_gain * jnp.maximum(shortfall, 0) * self.max_down
