"""Length at age, the age-length key, and weight at length."""

import math
from collections.abc import Callable

import numpy as np
from jax.scipy.special import erfc
from jaxtyping import Float, Int

from scal.arrays import AnyArray, namespace, stack
from scal.settings.model import ByAge, Growth, LengthWeight

KILOGRAMS_PER_TONNE = 1000
_numpy_erfc = np.vectorize(math.erfc, otypes=[float])


def by_age(values: ByAge, ages: Int[np.ndarray, "age"]) -> Float[AnyArray, "age"]:
    """A setting at each age: one value, a list whose last value repeats, or knots joined by lines."""
    if isinstance(values, dict):
        knots = sorted(values)
        return interpolate(ages, knots, stack(values[knot] for knot in knots)) if knots else ages * np.nan
    listed = values if isinstance(values, tuple) else (values,)
    return stack(listed)[np.minimum(np.arange(len(ages)), len(listed) - 1)] if listed else ages * np.nan


def interpolate(points: np.ndarray, knots: AnyArray, values: Float[AnyArray, "knot"]) -> AnyArray:
    """Straight lines between knots, as a product that can be differentiated in the values."""
    return np.stack([np.interp(points, knots, unit) for unit in np.eye(len(knots))], -1) @ values


def von_bertalanffy(growth: Growth, age: Float[np.ndarray, "*age"], ages: np.ndarray) -> AnyArray:
    assert growth.l_inf is not None and growth.k is not None and growth.t0 is not None
    return growth.l_inf * (1 - namespace(growth.k, growth.t0).exp(-growth.k * (age - growth.t0)))  # B8


def richards(growth: Growth, age: Float[np.ndarray, "*age"], ages: np.ndarray) -> AnyArray:
    """In Schnute's form, through the lengths at two ages."""
    assert growth.ages and growth.lengths and growth.k is not None and growth.shape is not None
    (young, old), (short, long), shape = growth.ages, growth.lengths, growth.shape
    expm1 = namespace(growth.k, young, old).expm1
    grown = expm1(-growth.k * (age - young)) / expm1(-growth.k * (old - young))
    with np.errstate(invalid="ignore"):
        return (short**shape + (long**shape - short**shape) * grown) ** (1 / shape)


def tabulated(growth: Growth, age: Float[np.ndarray, "*age"], ages: np.ndarray) -> AnyArray:
    assert growth.length is not None
    return interpolate(age, ages, by_age(growth.length, ages))


CURVES: dict[str, Callable[[Growth, np.ndarray, np.ndarray], AnyArray]] = {
    "von_bertalanffy": von_bertalanffy,
    "richards": richards,
    "table": tabulated,
}


def length_at_age(
    growth: Growth, ages: Int[np.ndarray, "age"], part_of_year: float | Float[np.ndarray, "time 1"]
) -> Float[AnyArray, "*time age"]:
    return CURVES[growth.curve](growth, ages + part_of_year, ages)


def length_spread(
    growth: Growth, ages: Int[np.ndarray, "age"], mean: Float[AnyArray, "time age"]
) -> Float[AnyArray, "time age"]:
    """The SD of length at age (B9)."""
    if growth.cv is not None:
        return by_age(growth.cv, ages)[None] * mean
    assert growth.sd is not None
    return by_age(growth.sd, ages)[None] * np.ones(mean.shape)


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
