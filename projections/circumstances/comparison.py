"""Setting observations against simulations."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from projections.performance.quantiles import weighted_quantiles


class Placing(NamedTuple):
    """Where observations lie among the simulations. All are NaN where nothing was simulated."""

    low: Float[np.ndarray, "series year"]
    median: Float[np.ndarray, "series year"]
    high: Float[np.ndarray, "series year"]
    percentile: Float[np.ndarray, "series year"]


def place(
    observed: Float[np.ndarray, "series year"],
    simulated: Float[np.ndarray, "series year simulation"],
    weights: Float[np.ndarray, "simulation"],
    interval: float,
) -> Placing:
    """A scenario may skip a year of an index, so each value is set against the simulations that have it."""
    found = np.full((len(Placing._fields), *observed.shape), np.nan)
    for cell in np.ndindex(observed.shape):
        has = ~np.isnan(simulated[cell]) & (weights > 0)
        if has.any():
            values, own = simulated[cell][has], weights[has] / weights[has].sum()
            quantiles = weighted_quantiles(values, own, [(1 - interval) / 2, 0.5, (1 + interval) / 2])
            below = own @ (values < observed[cell]) + own @ (values == observed[cell]) / 2
            found[:, *cell] = *quantiles, np.nan if np.isnan(observed[cell]) else 100 * below
    return Placing(*found)


def joint_p_value(
    observed: Float[np.ndarray, "index year"],
    simulated: Float[np.ndarray, "index year simulation"],
    weights: Float[np.ndarray, "simulation"],
) -> float:
    """The share of simulations whose indices, taken together, stray as far as the observed ones.

    The observations join the simulations as one more of them, and all are scored alike. So the test keeps
    its level whatever the correlations and gaps.
    """
    compared: Bool[np.ndarray, "index year"] = ~np.isnan(observed) & ~np.isnan(simulated).all(-1)
    if not compared.any():
        return np.nan
    weights = np.append(weights, weights @ weights / weights.sum())
    weights = weights / weights.sum()
    values = np.concatenate([simulated, observed[..., None]], -1)
    scores = _standardised(np.where(compared[..., None], np.log(values), np.nan), weights)
    # Each index is summed from each year to the last, so that neither a drift nor a late fall is diluted.
    runs = _standardised(np.cumsum(scores[:, ::-1], 1), weights)
    distance = _standardised((runs**2).sum(0), weights)[np.flip(compared.any(0))].max(0)
    return min(float(weights @ (distance >= distance[-1])), 1.0)


def _standardised(
    values: Float[np.ndarray, "*series simulation"], weights: Float[np.ndarray, "simulation"]
) -> Float[np.ndarray, "*series simulation"]:
    """To a mean of 0 and an SD of 1. A gap, or a series that does not vary, is 0."""
    has = ~np.isnan(values)
    total = np.maximum(has @ weights, np.finfo(float).tiny)[..., None]
    centred = np.where(has, values - (np.where(has, values, 0) @ weights)[..., None] / total, 0)
    spread = np.sqrt((centred**2 @ weights)[..., None] / total)
    return centred / np.where(spread > 1e-9, spread, np.inf)
