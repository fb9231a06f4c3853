"""Pieces that the families share. Gaps are NaN, and never reach a value or a gradient."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float


def between(years: ArrayLike, first: ArrayLike, last: ArrayLike) -> Bool[Array, "year"]:
    """Whether each year lies from `first` to `last`, both included."""
    years = jnp.asarray(years)
    return (years >= first) & (years <= last)


def weighted_mean(values: Float[Array, "*series"], weights: ArrayLike, axis: int = -1) -> Float[Array, "..."]:
    """The weighted mean of the values that are not NaN; NaN if there are none. Weights may be a mask."""
    observed = ~jnp.isnan(values)
    weights = jnp.where(observed, jnp.broadcast_to(weights, values.shape), 0).astype(values.dtype)
    total = weights.sum(axis)
    mean = (jnp.where(observed, values, 0) * weights).sum(axis) / jnp.where(total > 0, total, 1)
    return jnp.where(total > 0, mean, jnp.nan)


def window_mean(
    series: Float[Array, "*series year"], years: ArrayLike, first: ArrayLike, last: ArrayLike
) -> Float[Array, "*series"]:
    """The mean over the years of the window that have data; NaN if none has."""
    return weighted_mean(series, between(years, first, last))


def log_slope(
    series: Float[Array, "*series year"], years: ArrayLike, first: ArrayLike, last: ArrayLike
) -> Float[Array, "*series"]:
    """The slope of a regression of ln(series) on year in the window; zero with under two points."""
    used = (series > 0) & jnp.broadcast_to(between(years, first, last), series.shape)
    time = jnp.where(used, jnp.asarray(years) - first, 0).astype(series.dtype)
    count = jnp.maximum(used.sum(-1, keepdims=True), 1)
    centred = jnp.where(used, time - time.sum(-1, keepdims=True) / count, 0)
    spread = (centred**2).sum(-1)
    return (centred * jnp.log(jnp.where(used, series, 1))).sum(-1) / jnp.where(spread > 0, spread, 1)


def ramp(value: ArrayLike, low: ArrayLike, high: ArrayLike, at_low: ArrayLike, at_high: ArrayLike) -> Array:
    """`at_low` up to `low`, `at_high` from `high`, and linear between them."""
    position = jnp.clip((jnp.asarray(value) - low) / (jnp.asarray(high) - low), 0, 1)
    return position * (jnp.asarray(at_high) - at_low) + at_low


def limit_change(proposed: Array, current: Array, down: ArrayLike, up: ArrayLike) -> Array:
    """Hold a TAC within the fractions `down` and `up` of the current one."""
    return jnp.clip(proposed, current - current * down, current + current * up)


def limit_tonnes(proposed: Array, current: Array, down: ArrayLike, up: ArrayLike) -> Array:
    """Hold a TAC within `down` and `up` tonnes of the current one, and at zero or above."""
    return jnp.maximum(jnp.clip(proposed, current - down, current + up), 0)


def dead_band(proposed: Array, current: Array, smallest_change: ArrayLike) -> Array:
    """Keep the current TAC when the change would be under the given fraction of it."""
    return jnp.where(jnp.abs(proposed - current) < current * smallest_change, current, proposed)


def latest(series: Float[Array, "*series year"], years: ArrayLike, last: ArrayLike, count: int) -> Array:
    """The `count` years of a series that end in `last`: less work than masking a long series."""
    columns = last - jnp.asarray(years)[0] - np.arange(count)[::-1]
    values = jnp.take(series, columns, axis=-1, mode="clip")
    return jnp.where(
        jnp.broadcast_to((columns >= 0) & (columns < series.shape[-1]), values.shape), values, jnp.nan
    )


def fill(values: Array, substitute: ArrayLike = 1) -> Array:
    """Replace gaps before they meet a parameter, whose gradient they would spoil even if masked later."""
    return jnp.where(jnp.isnan(values), substitute, values)
