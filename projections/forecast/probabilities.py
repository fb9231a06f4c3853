"""The probabilities of the matrix, their Monte Carlo errors, and the largest catch that gives one."""

import math
from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int

EVENTS = ("p_not_overfishing", "p_not_overfished", "p_green")
MOST_DOUBLINGS = 10
ROWS = 12
# The default catches stay within this factor of the present one.
WIDEST = 4


def events(
    ssb_ratio: Float[np.ndarray, "*shape"], f_ratio: Float[np.ndarray, "*shape"]
) -> Float[np.ndarray, "event *shape"]:
    """One where each of `EVENTS` happens, and NaN for a simulation with no reference points."""
    low_f, high_ssb = f_ratio <= 1, ssb_ratio >= 1
    return np.where(np.isnan(ssb_ratio + f_ratio), np.nan, np.stack([low_f, high_ssb, low_f & high_ssb]))


def probability_and_error(
    happens: Float[np.ndarray, "*shape simulation"],
    weights: Float[np.ndarray, "simulation"],
    clusters: Int[np.ndarray, "simulation"],
) -> tuple[Float[np.ndarray, "*shape"], Float[np.ndarray, "*shape"]]:
    """The weighted share among the known, and its standard error as a ratio of totals over the clusters.

    With a cluster for each of n equal simulations, that is sqrt(p (1 - p) / (n - 1)). One cluster has none.
    """
    known, happens = np.where(np.isnan(happens), 0, weights), np.nan_to_num(happens)
    order = np.argsort(clusters, kind="stable")
    starts = np.unique(clusters[order], return_index=True)[1]
    with np.errstate(invalid="ignore"):
        total = known.sum(-1)
        probability = (known * happens).sum(-1) / total
        departures = np.add.reduceat((known * (happens - probability[..., None]))[..., order], starts, -1)
        variance = (departures**2).sum(-1) * len(starts) / max(len(starts) - 1, 1) / total**2
    return probability, np.sqrt(variance)


def largest_catch(probability_at: Callable[[float], float], target: float, scale: float) -> float:
    """By bisection, to the third figure of `scale`. NaN if no catch meets the target, inf if all do."""
    unit = 10.0 ** (math.floor(math.log10(scale)) - 2)

    def meets(units: int) -> bool:
        # A sum of weights may fall short of its exact value by rounding.
        return probability_at(units * unit) >= target - 1e-9

    if not meets(0):
        return math.nan
    low, high = 0, math.ceil(scale / unit)
    for _ in range(MOST_DOUBLINGS):
        if not meets(high):
            break
        low, high = high, 2 * high
    else:
        return math.inf
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if meets(middle) else (low, middle)
    return low * unit


def default_catches(present: float, scale: float, largest: Float[np.ndarray, "stock"]) -> list[float]:
    """None, the present catch, and round steps from half of it to half as much again, or past `largest`."""
    found = largest[np.isfinite(largest)]
    low = min(scale / 2, 0.8 * found.min(initial=np.inf)) if not np.isnan(largest).any() else 0
    high = min(max(1.5 * scale, 1.25 * found.max(initial=0)), WIDEST * scale)
    power = 10.0 ** math.floor(math.log10((high - low) / ROWS))
    step = next(size * power for size in (1, 2, 2.5, 5, 10) if size * power * ROWS >= high - low)
    steps = step * np.arange(math.floor(low / step), math.ceil(high / step) + 1)
    return sorted({float(f"{catch:.10g}") for catch in (0, present, *steps)})
