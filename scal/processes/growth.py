"""Length at age, the age-length key, and weight at length."""

import math
from collections.abc import Callable

import numpy as np
from jax.scipy.special import erfc
from jaxtyping import Float, Int

from scal.arrays import AnyArray, namespace, stack
from scal.settings.model import ByAge
from scal.settings.stocks import Growth, LengthWeight, Spread

KILOGRAMS_PER_TONNE = 1000
# The rate at which plus_group = "mean" takes the plus group's fish to die.
PLUS_GROUP_DECAY = 0.2
_numpy_erfc = np.vectorize(math.erfc, otypes=[float])


def by_age(values: ByAge, ages: Int[np.ndarray, "age"]) -> Float[AnyArray, "age"]:
    """A setting at each age: one value, a list whose last value repeats, or knots joined by lines."""
    if isinstance(values, dict):
        knots = sorted(values)
        return interpolate(ages, knots, stack(values[knot] for knot in knots)) if knots else ages * np.nan
    listed = values if isinstance(values, tuple | list) else (values,)
    return stack(listed)[np.minimum(np.arange(len(ages)), len(listed) - 1)] if listed else ages * np.nan


def interpolate(points: np.ndarray, knots: AnyArray, values: Float[AnyArray, "knot"]) -> AnyArray:
    """Straight lines between knots, as a product that can be differentiated in the values."""
    return np.stack([np.interp(points, knots, unit) for unit in np.eye(len(knots))], -1) @ values


def asymptote(growth: Growth) -> AnyArray:
    """The length that a curve tends to."""
    if growth.l_inf is not None:
        return growth.l_inf
    assert growth.ages and growth.lengths and growth.k is not None
    (young, old), (short, long) = growth.ages, (_powered(growth, own) for own in growth.lengths)
    rate = growth.k * (old - young)
    return _unpowered(growth, short - (long - short) / namespace(rate).expm1(-rate))


def von_bertalanffy(growth: Growth, age: Float[np.ndarray, "*age"], ages: np.ndarray) -> AnyArray:
    if growth.ages:
        return richards(growth, age, ages)
    assert growth.l_inf is not None and growth.k is not None and growth.t0 is not None
    return growth.l_inf * (1 - namespace(growth.k, growth.t0).exp(-growth.k * (age - growth.t0)))  # B8


def richards(growth: Growth, age: Float[np.ndarray, "*age"], ages: np.ndarray) -> AnyArray:
    """In Schnute's form, through the lengths at two ages. With no shape it is von Bertalanffy's."""
    assert growth.ages and growth.lengths and growth.k is not None
    (young, old), (short, long) = growth.ages, (_powered(growth, own) for own in growth.lengths)
    xp = namespace(growth.k, young, old, short, long, growth.linear_from)
    since = age - young if growth.linear_from is None else xp.maximum(age - young, 0)
    grown = xp.expm1(-growth.k * since) / xp.expm1(-growth.k * (old - young))
    length = _unpowered(growth, short + (long - short) * grown)
    if growth.linear_from is None:
        return length
    line = growth.linear_from + (growth.lengths[0] - growth.linear_from) * age / xp.maximum(young, 1e-9)
    return xp.where(age < young, line, length)


def tabulated(growth: Growth, age: Float[np.ndarray, "*age"], ages: np.ndarray) -> AnyArray:
    assert growth.length is not None
    return interpolate(age, ages, by_age(growth.length, ages))


CURVES: dict[str, Callable[[Growth, np.ndarray, np.ndarray], AnyArray]] = {
    "von_bertalanffy": von_bertalanffy,
    "richards": richards,
    "table": tabulated,
}


def length_at_age(
    growth: Growth,
    ages: Int[np.ndarray, "age"],
    part_of_year: float | Float[np.ndarray, "time 1"],
    settlement: float = 0.0,
) -> Float[AnyArray, "*time age"]:
    """The curve's ages count from the age of `settlement`."""
    curve = CURVES[growth.curve]
    lengths = curve(growth, np.maximum(ages + part_of_year - settlement, 0), ages)
    if growth.plus_group is None:
        return lengths
    assert growth.k is not None
    first, l_inf, oldest = (
        curve(growth, ages[-1] - np.array(settlement), ages),
        asymptote(growth),
        int(ages[-1]),
    )
    xp = namespace(lengths, growth.plus_group)
    if isinstance(growth.plus_group, str):
        beyond = np.arange(oldest + 1)
        weights, grown = np.exp(-PLUS_GROUP_DECAY * beyond), beyond / oldest
    else:
        beyond = np.arange(2 * oldest + 1)
        weights, grown = xp.exp(-growth.plus_group * beyond), -xp.expm1(-growth.k * beyond)
    mean = first + (l_inf - first) * (weights @ grown) / weights.sum()
    # Through the year it follows the curve from that length.
    limit = _powered(growth, l_inf)
    plus_group = _unpowered(
        growth, limit + (_powered(growth, mean) - limit) * xp.exp(-growth.k * part_of_year)
    )
    return xp.where(np.broadcast_to(ages == oldest, lengths.shape), plus_group, lengths)


def length_spread(
    growth: Growth,
    ages: Int[np.ndarray, "age"],
    mean: Float[AnyArray, "time age"],
    part_of_year: float | Float[np.ndarray, "time 1"] = 0.0,
) -> Float[AnyArray, "time age"]:
    """The SD of length at age (B9)."""
    if isinstance(growth.spread, Spread):
        spread = _young_to_old(
            growth, growth.spread, np.maximum(ages[None] + part_of_year, 0), ages[-1], mean
        )
    else:
        spread = by_age(growth.spread, ages)[None]
    sd = spread * (np.ones(mean.shape) if growth.cv is None else mean)
    return sd if growth.added_sd is None else sd + growth.added_sd


def _young_to_old(
    growth: Growth, spread: Spread, age: Float[np.ndarray, "#time age"], oldest: int, mean: AnyArray
) -> Float[AnyArray, "#time age"]:
    assert growth.ages and growth.lengths
    (short, long), xp = growth.lengths, namespace(mean, *growth.ages, spread.old_offset)
    young, old = growth.ages[0], xp.minimum(growth.ages[1], oldest)
    way = (mean - short) / (long - short) if spread.along == "length" else (age - young) / (old - young)
    last = spread.young * xp.exp(spread.old_offset) if spread.old is None else spread.old
    return spread.young + (last - spread.young) * xp.where(age < young, 0, xp.where(age >= old, 1, way))


def _powered(growth: Growth, length: AnyArray) -> AnyArray:
    """On the scale on which a Richards curve is von Bertalanffy's."""
    if growth.shape is None:
        return length
    with np.errstate(invalid="ignore"):
        return namespace(length, growth.shape).power(length, growth.shape)


def _unpowered(growth: Growth, value: AnyArray) -> AnyArray:
    if growth.shape is None:
        return value
    with np.errstate(invalid="ignore"):
        return namespace(value).power(value, 1 / growth.shape)


def age_length_key(
    mean: Float[AnyArray, "*age"], sd: Float[AnyArray, "*age"], edges: Float[np.ndarray, "length+1"]
) -> Float[AnyArray, "*age length"]:
    """The normal distribution of length at age (B8), with its tails folded into the end bins."""
    xp, inner_edges = namespace(mean, sd), np.expand_dims(edges[1:-1], tuple(range(mean.ndim)))
    distance = (mean[..., None] - inner_edges) / (sd[..., None] * math.sqrt(2))
    return xp.diff((_numpy_erfc if xp is np else erfc)(distance) / 2, prepend=0, append=1)


def weight_at_length(
    relation: LengthWeight | tuple[LengthWeight, ...], lengths: Float[np.ndarray, "length"]
) -> Float[AnyArray, "length"]:
    """Weight in tonnes; NaN where no part of the relation applies."""
    weight = np.full(len(lengths), np.nan)
    parts = relation if isinstance(relation, tuple) else [relation]
    for part in sorted(parts, key=lambda part: -(part.up_to or np.inf)):
        own = part.a * lengths**part.b
        weight = namespace(own, weight).where(lengths <= (part.up_to or np.inf), own, weight)
    return weight / KILOGRAMS_PER_TONNE
