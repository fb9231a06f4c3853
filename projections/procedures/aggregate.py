"""The aggregate abundance index J of an area, which FXP, BR and EA build in the same way."""

from dataclasses import dataclass
from typing import Annotated, Self

import jax.numpy as jnp
from jaxtyping import Array, Float
from pydantic import Field

from projections.procedures.base import View, static, traced
from projections.procedures.pieces import fill, weighted_mean
from projections.procedures.two_areas import (
    SIDES,
    Positive,
    TwoAreas,
    count_values,
    divide,
    fixed_mean,
    period,
    recent,
    require_data,
    select,
    standard_deviation,
)
from scal.errors import InputError


@dataclass(frozen=True)
class Member:
    """An index of an aggregate. With neither `sigma` nor `weight`, σ is its own SD over `years`."""

    index: str
    years: tuple[int, int]
    """The index is divided by its mean over these years."""
    sigma: Positive | None = None
    weight: Positive | None = None
    """Used as it stands, in place of a power of σ."""


Members = Annotated[tuple[Member, ...], Field(min_length=1)]


@traced
class AggregateRule(TwoAreas):
    """A rule that reads a weighted mean of standardised indices in each area."""

    east_indices: Members = static()
    west_indices: Members = static()

    def index_names(self) -> tuple[str, ...]:
        return tuple(member.index for member in self.east_indices + self.west_indices)

    def weight_powers(self) -> tuple[float, float]:
        """An index's weight is σ to minus this power, East and West."""
        return 2, 2

    def prepare(self, history: View) -> Self:
        for setting in ("east_indices", "west_indices"):
            for member in getattr(self, setting):
                measured = member.sigma is None and member.weight is None
                require_data(history, member.index, member.years, f"its years in {setting}", 1 + measured)
        return super().prepare(history)

    def check_reference_year(self, history: View, year: int) -> None:
        for side, members in zip(SIDES, (self.east_indices, self.west_indices), strict=True):
            if not any(count_values(history, member.index, (year, year)) for member in members):
                raise InputError(f"The {side} has no index with a value in {year}. Change reference_year.")

    def aggregate(
        self, view: View, count: int, reference_year: int | None = None
    ) -> tuple[Float[Array, "side count"], Float[Array, "side"]]:
        """J in the last `count` years, and in the reference year. Each year uses the indices it has."""
        sides = []
        for members, power in zip((self.east_indices, self.west_indices), self.weight_powers(), strict=True):
            series = select(view, [member.index for member in members])
            means = jnp.stack([fixed_mean(series[i], view, one.years) for i, one in enumerate(members)])
            weights = jnp.stack([_weight(view, one, means[i], power) for i, one in enumerate(members)])
            reference = fixed_mean(series, view, (reference_year or 0,) * 2)
            values = jnp.concatenate([recent(series, view, count), reference[:, None]], axis=-1)
            sides.append(weighted_mean(divide(values, means[:, None]), weights[:, None], axis=0))
        both = jnp.stack(sides)
        return both[:, :-1], both[:, -1]


def _weight(view: View, member: Member, level: Float[Array, ""], power: float) -> Float[Array, ""]:
    if member.weight is not None:
        return jnp.asarray(member.weight, level.dtype)
    if member.sigma is not None:
        return jnp.asarray(member.sigma**-power, level.dtype)
    spread = standard_deviation(view.index(member.index)[period(view, member.years)])
    # A series with no spread has no σ, and is left out.
    return fill(divide(level, spread), 0) ** power
