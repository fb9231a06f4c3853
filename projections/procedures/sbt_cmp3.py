"""CMP_3 of Branch and Parma (2005, Appendix II): the lower of a CPUE-trend TAC and a recruitment TAC."""

from typing import ClassVar, Self

import jax.numpy as jnp

from projections.procedures.base import Decision, View, static, traced
from projections.procedures.pieces import fill, latest, log_slope, ramp, weighted_mean
from projections.procedures.sbt import SampledProcedure


@traced
class SouthernCmp3(SampledProcedure):
    family: ClassVar[str] = "sbt_cmp3"
    tuning_parameters: ClassVar[tuple[str, ...]] = ("m_min",)

    m_min: float = 0.75
    """Table II.3: 0.750 for the 1.1 tuning and 0.665 for 1.3."""
    m_max: float = 1.10
    l_min: float = 0.025
    l_max: float = 0.065
    """The levels of recruit CPUE, in the index's own unit, between which f rises from m_min to m_max."""
    k: float = 2.5
    trend_years: int = static(default=10)
    level_years: int = static(default=3)

    def prepare(self, history: View) -> Self:
        self.require(self.l_min < self.l_max, "l_min must be under l_max")
        self.require(self.trend_years >= 2, "trend_years must be 2 or more")
        self.require(self.level_years >= 1, "level_years must be 1 or more")
        return SampledProcedure.prepare(self, history)

    def decide(self, view: View) -> Decision:
        cpue, last = view.index(self.index), view.last_year
        slope = log_slope(cpue, view.years, last + 1 - self.trend_years, last)
        trend_tac = view.tac[0] * (1 + self.k * slope)  # equation 3

        recent = latest(cpue, view.years, last, self.level_years)
        level = weighted_mean(self.recruit_share(view, self.level_years) * recent, 1)  # equation 1
        factor = fill(ramp(level, self.l_min, self.l_max, self.m_min, self.m_max), 1)  # equation 5
        level_tac = view.tac[0] * factor
        steps = {
            "slope of ln CPUE": slope,
            "TAC from the trend": trend_tac,
            "CPUE of recruits": level,
            "f(CPUE of recruits)": factor,
            "TAC from recruitment": level_tac,
        }
        return self.limited(jnp.minimum(trend_tac, level_tac), view, steps)  # equation 2
