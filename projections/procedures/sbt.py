"""What the four southern bluefin procedures of Branch and Parma (2005, Appendix II) have in common."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from projections.procedures.base import Decision, Procedure, View, static, traced
from projections.procedures.fox import FoxFit, Scalar, fit_fox
from projections.procedures.pieces import between, fill, latest, limit_tonnes
from scal.errors import InputError


@traced
class SouthernProcedure(Procedure):
    """A rule for one area that follows a longline CPUE in numbers."""

    index: str = static(default="CPUE")
    max_up: float = 5000.0
    max_down: float = 5000.0
    """The largest changes at one decision, in tonnes."""

    def prepare(self, history: View) -> Self:
        if len(history.areas) != 1:
            raise InputError(
                f'The family "{self.family}" sets the TAC of a single area, and the study has '
                f"{len(history.areas)} ({', '.join(history.areas)}). Choose another family."
            )
        history.index(self.index)
        for name in ("max_up", "max_down"):
            self.require(getattr(self, name) >= 0, f"{name} is a number of tonnes, and cannot be negative")
        return self

    def reads(self, index: str) -> bool:
        return index == self.index

    def require(self, holds: ArrayLike, rule: str) -> None:
        if not holds:
            raise InputError(f'In a procedure of the family "{self.family}", {rule}. Change it in the study.')

    def limited(self, proposed: Scalar, view: View, steps: dict[str, Scalar]) -> Decision:
        """The decision after the limits on change, which come last."""
        tac = limit_tonnes(proposed, view.tac, self.max_down, self.max_up)
        return Decision(tac.astype(view.tac.dtype), steps | {"TAC before the limits on change": proposed})


@traced
class SampledProcedure(SouthernProcedure):
    """A rule that also reads the ages and mean weight of the longline catch."""

    fleet: str = static(default="LL1")
    youngest_age: int = static(default=4)
    """The first age that the CPUE counts, and the age taken as a sign of recruitment."""

    def prepare(self, history: View) -> Self:
        history.fleet_position(self.fleet)
        last_age = history.first_age + history.age_composition.shape[1] - 1
        self.require(
            history.first_age <= self.youngest_age < last_age,
            f"youngest_age must be an age under the plus group, {history.first_age} to {last_age - 1}",
        )
        return SouthernProcedure.prepare(self, history)

    def age_share(
        self, view: View, first_age: ArrayLike, last_age: ArrayLike, until: ArrayLike = 0, years: int = 0
    ) -> Float[Array, "year"]:
        """The share of these ages, which may differ by year, in the catch from `youngest_age` up.

        It is for so many `years` up to `until`, or else for all.
        """
        composition = view.age_composition[view.fleet_position(self.fleet)]
        composition = latest(composition, view.years, until, years) if years else composition
        ages = view.first_age + np.arange(composition.shape[0])[:, None]
        counted = jnp.where(ages >= self.youngest_age, composition, 0)
        total = counted.sum(0)
        chosen = jnp.where(between(ages, first_age, last_age), counted, 0).sum(0)
        return jnp.where(total > 0, chosen / jnp.where(total > 0, total, 1), jnp.nan)

    def recruit_share(self, view: View, latest_years: int = 0) -> Float[Array, "year"]:
        return self.age_share(view, self.youngest_age, self.youngest_age, view.last_year, latest_years)


@traced
class FoxProcedure(SampledProcedure):
    """A rule that refits the Fox model at each decision."""

    def prepare(self, history: View) -> Self:
        SampledProcedure.prepare(self, history)
        years = int((self.biomass_index(history) > 0).sum())
        if years < 3:
            raise InputError(
                f'The family "{self.family}" fits r, K and q, so it needs three years with both the index '
                f'"{self.index}" and the mean weight of "{self.fleet}". The history has {years}. '
                "Name a longer index, or the fleet that it comes from."
            )
        return self

    def biomass_index(self, view: View) -> Float[Array, "year"]:
        return view.index(self.index) * view.mean_weight[view.fleet_position(self.fleet)]

    def assess(self, view: View) -> tuple[FoxFit, dict[str, Scalar]]:
        """The fit, with biomass in the year of the calculation. The TAC stands in for unreported catch."""
        catch = jnp.nan_to_num(fill(view.catch[0], view.tac_history[0]))
        fit = fit_fox(
            catch,
            self.biomass_index(view),
            view.last_year + 1 - view.first_year,
            view.year - 1 - view.first_year,
        )
        return fit, {
            "Fox r": fit.r,
            "Fox K": fit.carrying_capacity,
            "Fox sum of squares": fit.sum_of_squares,
            "Fox fit converged": fit.converged.astype(fit.r.dtype),
            "MSY": fit.msy,
            "B / B_MSY": fit.biomass / fit.msy_biomass,
        }


def early_ceiling(view: View, applies: ArrayLike) -> Scalar:
    """The TAC that the procedure took over, after any fixed cut; infinite once it no longer applies."""
    inherited = view.tac_history[0, view.first_decision_year - 1 - view.first_year]
    return jnp.where(applies, jnp.where(view.decision == 0, view.tac[0], inherited), jnp.inf)
