"""CMP_2 of Branch and Parma (2005, Appendix II): a blend of the TAC in force and a Fox model's catch."""

from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np

from projections.procedures.base import Decision, View, static, traced
from projections.procedures.pieces import fill, ramp, weighted_mean, window_mean
from projections.procedures.sbt import FoxProcedure, Scalar


@traced
class SouthernCmp2(FoxProcedure):
    family: ClassVar[str] = "sbt_cmp2"
    tuning_parameters: ClassVar[tuple[str, ...]] = ("alpha",)

    alpha: float = 1.402
    """Table II.2: 1.402 for the 1.1 tuning and 0.878 for 1.3."""
    w: float = 0.65
    gamma: float = 0.6
    r_range: tuple[float, float] = (0.4, 1.0)
    """Where g rises from 0 to 1."""
    cpue_range: tuple[float, float] = (0.5, 0.9)
    """Where h rises from 0 to 1."""
    reference_years: tuple[int, int] = static(default=(1998, 2002))
    theta: tuple[float, float] = (1.2, 1.2)
    """The largest f at the first and the second decision."""
    first_share_range: tuple[float, float] = (0.13, 0.20)
    second_share_range: tuple[float, float] = (0.16, 0.30)
    """Where f rises from 1 to theta."""
    first_share_year: int = static(default=2004)
    """The first of the five catch years that f reads: two at the first decision, three at the second."""

    def prepare(self, history: View) -> Self:
        FoxProcedure.prepare(self, history)
        for name in ("r_range", "cpue_range", "first_share_range", "second_share_range"):
            low, high = getattr(self, name)
            self.require(low < high, f"{name} must run from a lower value to a higher one")
        self.require(0 <= self.w <= 1, "w must lie between 0 and 1")
        first, last = self.reference_years
        self.require(
            last > history.last_year or self._reference_cpue(history) > 0,
            f'the index "{self.index}" must have a value in reference_years, {first} to {last}',
        )
        return self

    def decide(self, view: View) -> Decision:
        fit, steps = self.assess(view)
        recent_cpue = window_mean(view.index(self.index), view.years, view.last_year - 2, view.last_year)
        cpue_ratio = recent_cpue / self._reference_cpue(view)  # equation 5
        g = ramp(fit.r, *self.r_range, 0, 1)  # equation 2
        h = fill(ramp(cpue_ratio, *self.cpue_range, 0, 1), 1)
        share, f = self._recruitment_factor(view)

        # Equation 1, in which MSYR times B_MSY is MSY.
        model_catch = self.alpha * fit.msy * (fit.biomass / fit.msy_biomass) ** self.gamma * g * h
        preliminary = (self.w * view.tac[0] + (1 - self.w) * model_catch) * f
        ceiling = jnp.where(view.decision < 2, view.tac[0], jnp.inf)
        steps |= {
            "g(r)": g,
            "CPUE ratio": cpue_ratio,
            "h(CPUE ratio)": h,
            "share of young fish, LL": share,
            "f(LL)": f,
            "preliminary TAC": preliminary,
            "ceiling": ceiling,
        }
        return self.limited(jnp.minimum(preliminary, ceiling), view, steps)

    def _reference_cpue(self, view: View) -> Scalar:
        return window_mean(view.index(self.index), view.years, *self.reference_years)

    def _recruitment_factor(self, view: View) -> tuple[Scalar, Scalar]:
        """LL and f(LL). Equation 3 takes two ages in two years; equation 4, three cohorts in three."""
        first_age = self.youngest_age + np.array([0, 0, 0, 1, 2])
        last_age, until = first_age + np.array([1, 1, 2, 2, 2]), self.first_share_year + 4
        shares = self.age_share(view, first_age, last_age, until, len(first_age))
        first, second = weighted_mean(shares[:2], 1), weighted_mean(shares[2:], 1)
        decisions = [view.decision == 0, view.decision == 1]
        factors = [
            ramp(first, *self.first_share_range, 1, self.theta[0]),
            ramp(second, *self.second_share_range, 1, self.theta[1]),
        ]
        return jnp.select(decisions, [first, second], jnp.nan), fill(jnp.select(decisions, factors, 1), 1)
