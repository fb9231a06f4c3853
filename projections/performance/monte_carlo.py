"""Scores and their Monte Carlo errors.

The simulations are a stratified sample, with an OM to a stratum. Each score is linearised into one residual
for each simulation, whose sum of squares is its variance. Procedures meet the same random numbers, so the
residuals of the difference between two are the differences of their residuals.
"""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from projections.performance.quantiles import weighted_quantiles
from projections.performance.statistics import is_probability
from scal.settings.objectives import Score

# A difference of more errors than this is taken as real: the two-sided 5% point of the normal.
CLEAR = 1.96
# Catches are solved to this relative precision, so a smaller difference means nothing.
ROUNDING = 1e-6
# An error is itself well known from this many simulations, and is scaled from them to all.
MOST_FOR_ERRORS = 20_000


class Sample(NamedTuple):
    """The simulations of a group of OMs."""

    positions: Int[np.ndarray, "simulation"]
    weights: Float[np.ndarray, "simulation"]
    strata: Int[np.ndarray, "simulation"]
    """Each one's OM, or the same for all if their OMs were drawn at random. A stratum's stand together."""
    deterministic: bool = False

    @classmethod
    def among(
        cls, chosen: Bool[np.ndarray, "all"], weights: np.ndarray, strata: np.ndarray, deterministic: bool
    ) -> Self:
        # An OM or level of no weight in its set still has results of its own.
        weights = weights * chosen if weights[chosen].any() else chosen.astype(float)
        positions = np.flatnonzero(weights)
        return cls(positions, weights[positions] / weights.sum(), strata[positions], deterministic)

    def thinned(self) -> Self:
        kept = slice(None, None, -(-len(self.positions) // MOST_FOR_ERRORS))
        weights = self.weights[kept] / self.weights[kept].sum()
        return self._replace(positions=self.positions[kept], weights=weights, strata=self.strata[kept])


class Estimate(NamedTuple):
    value: Float[np.ndarray, "*series"]
    residuals: Float[np.ndarray, "*series simulation"]

    @property
    def error(self) -> Float[np.ndarray, "*series"]:
        return np.linalg.norm(self.residuals, axis=-1)

    @property
    def paired_errors(self) -> Float[np.ndarray, "procedure procedure *series"]:
        """The error of the difference between each two along the first axis."""
        return np.array([np.linalg.norm(self.residuals - own, axis=-1) for own in self.residuals])


def is_chance(score: Score) -> bool:
    """Whether the score is the probability of something that happens in a simulation, or does not."""
    return is_probability(score.statistic) or (score.above, score.below) != (None, None)


def is_quantile(score: Score) -> bool:
    return not (score.mean or is_chance(score))


def score_of(
    values: Float[np.ndarray, "*series simulation"], weights: Float[np.ndarray, "simulation"], score: Score
) -> Float[np.ndarray, "*series"]:
    if is_quantile(score):
        return weighted_quantiles(values.astype(float), weights, score.quantile)[..., 0]
    return _averaged(values, score) @ weights


def estimate(values: Float[np.ndarray, "*series all"], sample: Sample, score: Score) -> Estimate:
    return Estimate(
        score_of(values[..., sample.positions], sample.weights, score), residuals_of(values, sample, score)
    )


def residuals_of(
    values: Float[np.ndarray, "*series all"], sample: Sample, score: Score
) -> Float[np.ndarray, "*series simulation"]:
    few = sample.thinned()
    own = values[..., few.positions].astype(float)
    influence = _influence(own, few, score.quantile) if is_quantile(score) else _averaged(own, score)
    return _residuals(influence, few) * np.sqrt(len(few.positions) / len(sample.positions))


def _averaged(values: np.ndarray, score: Score) -> np.ndarray:
    """What a score that is no quantile is the mean of."""
    if score.above is not None:
        return np.where(np.isnan(values), np.nan, values > score.above)
    if score.below is not None:
        return np.where(np.isnan(values), np.nan, values < score.below)
    return values.astype(float)


def _residuals(values: Float[np.ndarray, "*series simulation"], sample: Sample) -> np.ndarray:
    """Those of a weighted mean. The OMs' weights are fixed, so only the spread within each counts."""
    weights, count = sample.weights, len(sample.weights)
    starts = np.flatnonzero(np.append(True, sample.strata[1:] != sample.strata[:-1]))
    sizes = np.diff(starts, append=count)
    if sizes.min() == 1:
        if sample.deterministic or count == 1:
            return values * (0 if sample.deterministic else np.nan)
        # One simulation shows no spread. Counting that between the OMs overstates the error.
        starts, sizes = starts[:1], np.array([count])
    # Measuring from a member of the stratum leaves exact zeros where nothing varies.
    values = values - np.repeat(values[..., starts], sizes, -1)
    means = np.add.reduceat(values * weights, starts, -1) / np.add.reduceat(weights, starts)
    return (values - np.repeat(means, sizes, -1)) * weights * np.repeat(np.sqrt(sizes / (sizes - 1)), sizes)


def _influence(values: Float[np.ndarray, "*series simulation"], sample: Sample, level: float) -> np.ndarray:
    """Woodruff's method: the error of the share under the quantile, times the quantile function's slope."""
    weights = sample.weights
    quantile = weighted_quantiles(values, weights, level)
    under, tied = values < quantile, values == quantile
    part = np.clip((level - under @ weights) / np.maximum(tied @ weights, 1e-300), 0, 1)
    share = under + part[..., None] * tied
    reach = CLEAR * np.nan_to_num(np.linalg.norm(_residuals(share, sample), axis=-1, keepdims=True))
    least = 2 * weights @ weights
    levels = np.clip(level + np.maximum(reach, least) * [-1, 1], 0, 1)
    low, high = np.split(weighted_quantiles(values, weights, levels), 2, -1)
    # In a gap between OMs the share is certain, and the quantile moves with its nearest values alone.
    return np.where(reach > least, -share * (high - low), np.clip(values, low, high)) / np.diff(levels)
