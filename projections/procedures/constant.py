"""Reference rules that use no data: a constant catch, and the largest allowed cut."""

from dataclasses import replace
from typing import Annotated, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from pydantic import Field

from projections.procedures.base import Decision, Procedure, View, traced
from projections.procedures.pieces import fill
from scal.errors import InputError
from scal.settings.projection import Tonnes

ByArea = Tonnes | dict[str, Tonnes]


def by_area(tonnes: ByArea | None, view: View, absent: float) -> Float[np.ndarray, "area"]:
    """One value for each area, from a number or a table that names some of them."""
    if not isinstance(tonnes, dict):
        return np.full(len(view.areas), absent if tonnes is None else tonnes, dtype=float)
    values = np.full(len(view.areas), absent, dtype=float)
    for area, value in tonnes.items():
        values[view.area_position(area)] = value
    return values


@traced
class Constant(Procedure):
    """The same TAC at every decision. An area with no `catch` keeps the TAC in force."""

    family = "constant"
    tuning_parameters = ("catch",)

    catch: ByArea | None = None

    def reads(self, index: str) -> bool:
        return False

    def prepare(self, history: View) -> Self:
        return replace(self, catch=by_area(self.catch, history, np.nan))  # type: ignore[arg-type]

    def decide(self, view: View) -> Decision:
        return Decision(fill(jnp.asarray(self.catch), view.tac), {})


@traced
class MaximumDecrease(Procedure):
    """MAXDEC: the largest allowed cut at every decision, in tonnes, as a fraction, or the lesser of both."""

    family = "maxdec"

    max_change: ByArea | None = None
    max_fraction: Annotated[float, Field(ge=0, le=1)] | None = None

    def reads(self, index: str) -> bool:
        return False

    def prepare(self, history: View) -> Self:
        if self.max_change is None and self.max_fraction is None:
            raise InputError("Give max_change, in tonnes, or max_fraction.")
        return replace(
            self,
            max_change=by_area(self.max_change, history, np.inf),  # type: ignore[arg-type]
            max_fraction=1.0 if self.max_fraction is None else self.max_fraction,
        )

    def decide(self, view: View) -> Decision:
        cut = jnp.minimum(jnp.asarray(self.max_change), jnp.asarray(self.max_fraction) * view.tac)
        return Decision(view.tac - cut, {f"cut, {area}": cut[n] for n, area in enumerate(view.areas)})
