"""Scores that change smoothly with each simulation's statistic, for the search alone."""

import numpy as np
from jaxtyping import Float
from scipy.special import expit, ndtr

from projections.performance.monte_carlo import is_quantile
from scal.settings.objectives import Score

# The scale of the logistic curve that stands for an edge of the Kobe plot, in units of SSB_MSY or F_MSY.
KOBE_BLUR = 0.03
# The same for a threshold, in SDs of the statistic.
THRESHOLD_BLUR = 0.05
# The SD of the levels over which a quantile is averaged, as a share of the way to the nearer end.
QUANTILE_BLUR = 0.1


def smooth_score(
    values: Float[np.ndarray, "region simulation"], weights: Float[np.ndarray, "simulation"], score: Score
) -> Float[np.ndarray, "region"]:
    """Near to `score_of`, whose own slope is that of one simulation for a quantile, and zero for a count."""
    if is_quantile(score):
        return _kernel_quantile(values, weights, score.quantile)
    threshold = score.below if score.above is None else score.above
    if threshold is None:
        return values @ weights
    spread = np.sqrt((values - (values @ weights)[:, None]) ** 2 @ weights)
    width = THRESHOLD_BLUR * np.maximum(spread, THRESHOLD_BLUR * (abs(threshold) or 1))
    above = expit((values - threshold) / width[:, None]) @ weights
    return 1 - above if score.above is None else above


def _kernel_quantile(
    values: Float[np.ndarray, "region simulation"], weights: Float[np.ndarray, "simulation"], level: float
) -> Float[np.ndarray, "region"]:
    """The mean of the quantile function under a normal curve about `level`."""
    order = np.argsort(values)
    edges = np.pad(np.cumsum(weights[order], -1), [(0, 0), (1, 0)])
    width = max(QUANTILE_BLUR * min(level, 1 - level), weights @ weights)
    shares = np.diff(ndtr((edges - level) / width))
    return (shares * np.take_along_axis(values, order, -1)).sum(-1) / shares.sum(-1)
