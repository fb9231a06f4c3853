"""Weighted quantiles."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float


def weighted_quantiles(
    values: Float[np.ndarray, "*series simulation"],
    weights: Float[np.ndarray, "simulation"],
    probabilities: float | Sequence[float] | Float[np.ndarray, "*series quantile"],
) -> Float[np.ndarray, "*series quantile"]:
    """Quantiles along the last axis; NaN for a series that holds a NaN.

    Each is the mean of the inverse distribution function over a window of width 1/n, where n is Kish's
    effective sample size. With equal weights that is the default quantile of NumPy and R. Unlike
    interpolation between sorted values, it does not jump when two of unequal weight change places, so a
    tuning target can be met however few the simulations.
    """
    levels = np.atleast_1d(np.asarray(probabilities, dtype=float))
    if not weights.all():
        values, weights = values[..., weights > 0], weights[weights > 0]
    series = values.reshape(-1, len(weights))
    levels = levels.reshape(-1, levels.shape[-1])
    weights = weights / weights.sum()
    if (weights == weights[0]).all():
        ordered = np.sort(series)
        below, fraction = np.divmod(levels * (len(weights) - 1), 1)
        low = np.take_along_axis(ordered, below.astype(int), -1)
        high = np.take_along_axis(ordered, np.minimum(below.astype(int) + 1, len(weights) - 1), -1)
        result = low + fraction * (high - low)
    else:
        order = np.argsort(series)
        ordered = np.take_along_axis(series, order, -1)
        result = _window_means(ordered, weights[order], levels, (weights**2).sum())
    result[np.isnan(ordered[:, -1])] = np.nan
    return result.reshape(*values.shape[:-1], levels.shape[-1])


def _window_means(
    ordered: Float[np.ndarray, "series simulation"],
    weights: Float[np.ndarray, "series simulation"],
    probabilities: Float[np.ndarray, "#series quantile"],
    width: float,
) -> Float[np.ndarray, "series quantile"]:
    edges, integral = np.cumsum(weights, -1), np.cumsum(weights * ordered, -1)
    rows = np.arange(len(ordered))[:, None]
    # Moving each row's edges up by twice its number lets one search serve them all.
    flat_edges = (edges + 2 * rows).ravel()

    def up_to(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cell = np.searchsorted(flat_edges, points + 2 * rows) - rows * edges.shape[1]
        cell = np.minimum(cell, edges.shape[1] - 1)
        value = ordered[rows, cell]
        return value, integral[rows, cell] - (edges[rows, cell] - points) * value

    starts = probabilities * (1 - width)
    (lowest, before), (highest, after) = up_to(starts), up_to(starts + width)
    return np.clip((after - before) / width, lowest, highest)
