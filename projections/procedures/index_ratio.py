"""A general rule that holds the ratio of catch to index at a multiple of its past value."""

from dataclasses import replace
from typing import Annotated, Self

import jax.numpy as jnp
import numpy as np
from pydantic import Field, NonNegativeFloat

from projections.procedures.base import Decision, Procedure, View, static, traced
from projections.procedures.constant import ByArea, by_area
from projections.procedures.pieces import fill, latest, limit_change, weighted_mean
from scal.errors import InputError
from scal.settings.model import Fraction, YearRange


@traced
class IndexRatio(Procedure):
    """TAC = multiplier x the reference years' catch x the indices over their level in those years."""

    family = "index_ratio"
    tuning_parameters = ("multiplier",)

    reference_years: YearRange | None = static(default=None)
    """By default, the model's last `mean_years`."""
    indices: tuple[str, ...] = static(default=())
    """By default, all that continue."""
    mean_years: Annotated[int, Field(ge=1, le=200)] = static(default=3)
    multiplier: NonNegativeFloat = 1.0
    max_up: NonNegativeFloat = 0.2
    max_down: Fraction = 0.2
    cap: ByArea | None = None

    def reads(self, index: str) -> bool:
        return index in self.indices or not self.indices

    def prepare(self, history: View) -> Self:
        first, last = self._reference(history)
        if first < history.first_year or last >= history.first_projection_year:
            raise InputError(
                f"reference_years must lie from {history.first_year} to {history.first_projection_year - 1}."
            )
        names = self.indices or history.index_names
        if not names:
            raise InputError("No index continues. Name some in projection.indices.")
        for name in names:
            history.index(name)
        return replace(self, indices=names, cap=by_area(self.cap, history, np.inf))  # type: ignore[arg-type]

    def _reference(self, view: View) -> tuple[int, int]:
        end = view.first_projection_year
        return self.reference_years or (max(end - self.mean_years, view.first_year), end - 1)

    def decide(self, view: View) -> Decision:
        first, last = (year - view.first_year for year in self._reference(view))
        indices = jnp.stack([view.index(name) for name in self.indices])
        recent = weighted_mean(latest(indices, view.years, view.last_year, self.mean_years), True)
        reference = weighted_mean(indices[:, first : last + 1], True)
        seen = ~jnp.isnan(recent + reference)
        ratios = jnp.where(seen, fill(recent) / fill(reference), jnp.nan)
        ratio, catch = weighted_mean(ratios, True), weighted_mean(view.catch[:, first : last + 1], True)
        # With no index to go by, the TAC stays.
        proposed = jnp.where(jnp.isnan(ratio + catch), view.tac, self.multiplier * fill(catch) * fill(ratio))
        limited = limit_change(proposed, view.tac, self.max_down, self.max_up)
        steps = {f"ratio of {name}": ratios[n] for n, name in enumerate(self.indices)} | {"mean ratio": ratio}
        for n, area in enumerate(view.areas):
            steps |= {f"reference catch, {area}": catch[n], f"TAC before limits, {area}": proposed[n]}
        return Decision(jnp.minimum(limited, jnp.asarray(self.cap)), steps)
