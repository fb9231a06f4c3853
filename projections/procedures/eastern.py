"""CMP1 and CMP2 of Rademeyer and Butterworth's eastern bluefin example (section 2.3)."""

from dataclasses import field, replace
from typing import Annotated, Self

import jax.numpy as jnp
import numpy as np
from jax.lax import dynamic_index_in_dim
from jaxtyping import Array, Float
from pydantic import Field, NonNegativeFloat, PositiveFloat

from projections.procedures.base import Decision, Procedure, View, static, traced
from projections.procedures.constant import ByArea, by_area
from projections.procedures.pieces import fill, limit_change, ramp
from scal.errors import InputError
from scal.settings.model import Fraction

Window = Annotated[int, Field(ge=1, le=200)]


@traced
class CMP1(Procedure):
    """The TAC follows the indices' trend, and their level against a target (equation 1)."""

    family = "cmp1"
    tuning_parameters = ("target_scale",)

    targets: dict[str, PositiveFloat] = field(default_factory=lambda: {"JPLL_NEA": 0.95, "Larval": 1.70})
    target_scale: PositiveFloat = 1.0
    """A factor on all the targets, so that one parameter tunes the rule."""
    lambda_up: float = 0.03
    lambda_down: float = 0.15
    rho_up: float = 0.03
    rho_down: float = 0.15
    max_up: NonNegativeFloat = 0.15
    max_down: Fraction = 0.15
    cap: ByArea | None = None
    slope_years: Window = static(default=10)
    mean_years: Window = static(default=5)

    def reads(self, index: str) -> bool:
        return index in self.targets

    def prepare(self, history: View) -> Self:
        if not self.targets:
            raise InputError("targets: name at least one index, with its target.")
        for name in self.targets:
            history.index(name)
        # An infinite cap lets capped and uncapped variants share one compiled program.
        return replace(self, cap=by_area(self.cap, history, np.inf))  # type: ignore[arg-type]

    def decide(self, view: View) -> Decision:
        return self._from(view.tac, view)

    def _from(self, current: Float[Array, "area"], view: View) -> Decision:
        steps, slopes, ratios = dict[str, Array](), [], []
        for name, target in sorted(self.targets.items()):
            slopes.append(_slope(_latest(view.log_index(name), view, self.slope_years)))
            level = _mean(_latest(view.index(name), view, self.mean_years))
            ratios.append(level / (target * self.target_scale))
            steps |= {f"slope of {name}": slopes[-1], f"mean of {name}": level}
        # With no data in a window, its term leaves the TAC alone.
        slope, ratio = fill(_mean(slopes), 0), fill(_mean(ratios), 1)
        factor = (
            1
            + jnp.where(slope > 0, self.lambda_up, self.lambda_down) * slope
            + jnp.where(ratio > 1, self.rho_up, self.rho_down) * (ratio - 1)
        )
        limited = limit_change(factor, jnp.ones_like(factor), self.max_down, self.max_up)
        tac = jnp.minimum(current * limited, jnp.asarray(self.cap))
        steps |= {
            "mean slope, s": slope,
            "J/J_targ": ratio,
            "factor": factor,
            "factor within limits": limited,
        }
        return Decision(tac, steps | {f"TAC under the cap, {a}": tac[n] for n, a in enumerate(view.areas)})


@traced
class CMP2(CMP1):
    """CMP1, with a further cut D when the indices are far under their targets (equation 2)."""

    family = "cmp2"
    memory_size = 1

    cut_starts: PositiveFloat = 0.75
    cut_full: PositiveFloat = 0.70
    cut: Fraction = 0.3
    closure: NonNegativeFloat = 0.40
    reopen: bool = static(default=False)
    """Start each TAC from the last one before its cut D, so that a closed fishery can open again."""

    def prepare(self, history: View) -> Self:
        if not self.closure <= self.cut_full < self.cut_starts:
            raise InputError("The thresholds must rise from closure to cut_full to cut_starts.")
        if self.reopen and len(history.areas) > 1:
            raise InputError("reopen works in a study with one area. Remove it.")
        return super().prepare(history)

    def decide(self, view: View) -> Decision:
        current = fill(view.memory, view.tac) if self.reopen else view.tac
        tac, steps, _ = self._from(current, view)
        ratio = steps["J/J_targ"]
        cut = jnp.where(ratio < self.closure, 1, ramp(ratio, self.cut_full, self.cut_starts, self.cut, 0.0))
        return Decision(tac * (1 - cut), steps | {"further cut, D": cut}, tac[:1])


# These rules run every year, so their windows are lists of single years. XLA vectorises those across the
# simulations, and they take a fifth of the time of sums along a year axis.
def _latest(series: Float[Array, "year"], view: View, count: int) -> list[Array]:
    columns = [view.last_year - view.first_year - age for age in reversed(range(count))]
    return [
        jnp.where(
            column >= 0,
            dynamic_index_in_dim(series, column, keepdims=False, allow_negative_indices=False),
            jnp.nan,
        )
        for column in columns
    ]


def _mean(values: list[Array]) -> Array:
    """The mean of the values that are not NaN; NaN if there are none."""
    count = sum(jnp.where(jnp.isnan(value), 0.0, 1.0) for value in values)
    total = sum(jnp.where(jnp.isnan(value), 0, value) for value in values)
    # XLA keeps the result of a division, where it would repeat any cheaper last step for each use.
    return jnp.where(count > 0, total, jnp.nan) / jnp.maximum(count, 1)


def _slope(values: list[Array]) -> Array:
    """The regression slope of yearly values that may have gaps; NaN with under two."""
    # Centred times keep the sums small, so that one pass over the years loses no digits.
    years = [(year - (len(values) - 1) / 2, value) for year, value in enumerate(values)]
    count, times, squares = (
        sum(jnp.where(jnp.isnan(value), 0.0, time**power) for time, value in years) for power in range(3)
    )
    total, products = (
        sum(jnp.where(jnp.isnan(value), 0, value) * time**power for time, value in years)
        for power in range(2)
    )
    spread = jnp.where(count > 1, count * squares - times**2, 1)
    return (count * products - times * total + jnp.where(count > 1, 0, jnp.nan)) / spread
