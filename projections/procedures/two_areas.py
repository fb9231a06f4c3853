"""What the Atlantic bluefin families share: an East and a West TAC, and arithmetic that tolerates gaps.

Arrays with a "side" axis hold the East and then the West, whatever the order of the study's areas.
"""

from collections.abc import Sequence
from dataclasses import field
from typing import Annotated, Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float
from pydantic import Field

from projections.procedures.base import Decision, Procedure, View, static, traced
from projections.procedures.pieces import fill, latest, weighted_mean
from scal.errors import InputError

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Names = Annotated[tuple[str, ...], Field(min_length=1)]
Steps = dict[str, Float[Array, "..."]]
SIDES = ("East", "West")


class Proposal(NamedTuple):
    tac: Float[Array, "side"]
    informed: Bool[Array, "side"]
    """Whether the rule had the data it needs."""
    steps: Steps
    """A value for each side, or a single value whose name begins with its side."""


def derived() -> Any:
    """A field that `prepare` or `train` fills. It is no setting."""
    return field(default=None, repr=False, compare=False, metadata={"derived": True})


@traced
class TwoAreas(Procedure):
    """A rule for an East and a West area. An area keeps its TAC while the rule's recent data are missing."""

    east_area: str = static(default="east")
    west_area: str = static(default="west")

    def index_names(self) -> tuple[str, ...]:
        """Every index that the rule reads."""
        raise NotImplementedError

    def reads(self, index: str) -> bool:
        return index in self.index_names()

    def rule(self, view: View, current: Float[Array, "side"]) -> Proposal:
        raise NotImplementedError

    def prepare(self, history: View) -> Self:
        if len(set(self.positions(history))) < len(SIDES):
            raise InputError(f'east_area and west_area are both "{self.east_area}". Name two areas.')
        for name in self.index_names():
            history.index(name)
        return self

    def decide(self, view: View) -> Decision:
        positions = self.positions(view)
        current = view.tac[positions]
        tac, informed, steps = self.rule(view, current)
        tac = jnp.where(informed, tac, current).astype(view.tac.dtype)
        ending = {"has recent data": informed.astype(tac.dtype), "TAC": tac}
        return Decision(
            jnp.asarray(view.tac).at[positions].set(tac),
            _by_side(steps, informed, ending),
        )

    def positions(self, view: View) -> np.ndarray:
        return np.array([view.area_position(self.east_area), view.area_position(self.west_area)])

    def catch(self, view: View) -> Float[Array, "side year"]:
        """The catch of each side. One that is due but not yet reported is taken to be its TAC."""
        catch, tacs = view.catch[self.positions(view)], view.tac_history[self.positions(view)]
        return jnp.where(jnp.isnan(catch) & (view.years[None] <= view.last_year), tacs, catch)


def _by_side(steps: Steps, informed: Bool[Array, "side"], ending: Steps) -> Steps:
    """All of the East's steps, then the West's. Those that follow from missing data are blank."""
    named = {}
    for position, side in enumerate(SIDES):
        blank = jnp.asarray(False)
        for name, value in steps.items():
            if value.ndim or name.startswith(side):
                label, own = (f"{side}: {name}", value[position]) if value.ndim else (name, value)
                named[label] = jnp.where(blank, jnp.nan, own)
                blank |= jnp.isnan(own) & ~informed[position]
        named |= {f"{side}: {name}": value[position] for name, value in ending.items()}
    return named


def pair(east: ArrayLike | None, west: ArrayLike | None, like: Array) -> Float[Array, "side"]:
    """Two control parameters as one array. None, for a cap, means that there is none."""
    return jnp.stack([jnp.asarray(jnp.inf if value is None else value, like.dtype) for value in (east, west)])


def select(view: View, names: Sequence[str]) -> Float[Array, "series year"]:
    return jnp.stack([view.index(name) for name in names])


def recent(series: Float[Array, "*series year"], view: View, count: int) -> Float[Array, "*series count"]:
    """The last `count` years of data, oldest first; NaN before the series starts."""
    return latest(series, view.years, view.last_year, count)


def mean(values: Float[Array, "*series year"]) -> Float[Array, "*series"]:
    return weighted_mean(values, 1)


def period(view: View, years: tuple[int, int]) -> slice:
    """A fixed range of years, both included. A slice spares the loop a pass over every year."""
    return slice(*(max(year - view.first_year, 0) for year in (years[0], years[1] + 1)))


def fixed_mean(
    series: Float[Array, "*series year"], view: View, years: tuple[int, int]
) -> Float[Array, "*series"]:
    return mean(series[..., period(view, years)])


def last_observed(series: Float[Array, "*series year"], skip: int = 0) -> Float[Array, "*series"]:
    """The most recent value that is not a gap, or the one `skip` values before it."""
    position = jnp.where(jnp.isnan(series), -1, np.arange(series.shape[-1]))
    for _ in range(skip):
        position = jnp.where(position == position.max(-1, keepdims=True), -1, position)
    last = position.max(-1, keepdims=True)
    return jnp.where(last >= 0, jnp.take_along_axis(series, jnp.maximum(last, 0), axis=-1), jnp.nan)[..., 0]


def divide(numerator: Array, denominator: Array) -> Array:
    """A ratio that is NaN, with a zero gradient, at a gap or where the denominator is not positive."""
    numerator, denominator = jnp.broadcast_arrays(numerator, denominator)
    # The gradient holds the denominator's square, which must not underflow when a stock collapses.
    defined = ~jnp.isnan(numerator) & (denominator > jnp.finfo(denominator.dtype).tiny ** 0.4)
    return jnp.where(defined, jnp.where(defined, numerator, 0) / jnp.where(defined, denominator, 1), jnp.nan)


def standard_deviation(values: Float[Array, "*series year"]) -> Float[Array, "*series"]:
    """The sample SD of the years with data; NaN with fewer than two, or if they are all equal."""
    observed = ~jnp.isnan(values)
    squares = jnp.where(observed, fill(values) - fill(mean(values))[..., None], 0) ** 2
    variance = squares.sum(-1) / jnp.maximum(observed.sum(-1) - 1, 1).astype(values.dtype)
    return jnp.where(variance > 0, jnp.sqrt(jnp.where(variance > 0, variance, 1)), jnp.nan)


def count_values(history: View, name: str, years: tuple[int, int]) -> int:
    return int((np.asarray(history.index(name))[period(history, years)] > 0).sum())


def require_data(history: View, name: str, years: tuple[int, int], setting: str, count: int = 1) -> None:
    """Refuse a reference period in which an index has too few values to be standardised."""
    found = count_values(history, name, years)
    if found < count:
        raise InputError(
            f'The index "{name}" has {found} values from {years[0]} to {years[1]} in the data to '
            f"{int(history.last_year)}, and the procedure needs {count} or more. Change {setting}."
        )


def three_year_ratio(series: Float[Array, "*series year"], view: View) -> Float[Array, "*series"]:
    """The mean of the last three years over that of the three before."""
    values = recent(series, view, 6)
    return divide(mean(values[..., 3:]), mean(values[..., :3]))
