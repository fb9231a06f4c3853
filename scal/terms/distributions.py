"""What a user's term may return: how a column of its table is distributed.

The likelihood, the residuals and simulated data all follow from that one statement. Constants are kept.
"""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, xlog1py, xlogy
from jaxtyping import Array, Bool, Float

from scal.terms.base import TINY

Rows = Float[np.ndarray, "row"]
Traced = Float[Array, "row"]
HALF_LOG_2_PI = np.log(2 * np.pi) / 2
# Keeps the residual of an all but impossible count finite.
LEAST_TAIL = 1e-15


class Family:
    """Each has a `centre`, and a `spread` that is an SD or a number of trials."""

    allowed: ClassVar[str] = "a number"

    def __init__(self, column: str, centre: Any, spread: Any) -> None:
        self.column, self.centre, self.spread = column, centre, spread

    @staticmethod
    def possible(observed: Rows) -> Bool[np.ndarray, "row"]:
        return np.isfinite(observed)

    @staticmethod
    def nll(observed: Traced, centre: Traced, spread: Traced) -> Traced:
        raise NotImplementedError

    @staticmethod
    def draw(random: np.random.Generator, centre: Rows, spread: Rows) -> Rows:
        raise NotImplementedError

    @staticmethod
    def residual(observed: Rows, centre: Rows, spread: Rows) -> Rows:
        """Standard normal, if the model is right."""
        raise NotImplementedError

    @staticmethod
    def expected(centre: Rows, spread: Rows) -> Rows:
        return centre


class Normal(Family):
    """The table's `column` is normal. `mean` and `sd` are each a number, one a row, or a column's name."""

    def __init__(self, column: str, mean: Any, sd: Any) -> None:
        super().__init__(column, mean, sd)

    @staticmethod
    def nll(observed: Traced, centre: Traced, spread: Traced) -> Traced:
        return ((observed - centre) / spread) ** 2 / 2 + jnp.log(spread) + HALF_LOG_2_PI

    @staticmethod
    def draw(random: np.random.Generator, centre: Rows, spread: Rows) -> Rows:
        return random.normal(centre, spread)

    @staticmethod
    def residual(observed: Rows, centre: Rows, spread: Rows) -> Rows:
        return (observed - centre) / spread


class LogNormal(Family):
    """The table's `column` is lognormal about `median`. `sd` is that of the logarithm."""

    allowed = "above 0"

    def __init__(self, column: str, median: Any, sd: Any) -> None:
        super().__init__(column, median, sd)

    @staticmethod
    def possible(observed: Rows) -> Bool[np.ndarray, "row"]:
        return np.isfinite(observed) & (observed > 0)

    @staticmethod
    def nll(observed: Traced, centre: Traced, spread: Traced) -> Traced:
        return Normal.nll(jnp.log(observed), jnp.log(centre + TINY), spread) + jnp.log(observed)

    @staticmethod
    def draw(random: np.random.Generator, centre: Rows, spread: Rows) -> Rows:
        return centre * random.lognormal(0, spread)

    @staticmethod
    def residual(observed: Rows, centre: Rows, spread: Rows) -> Rows:
        return np.log(observed / centre) / spread


class _Count(Family):
    allowed = "a whole number, 0 or more"

    @staticmethod
    def possible(observed: Rows) -> Bool[np.ndarray, "row"]:
        return np.isfinite(observed) & (observed >= 0) & (observed == np.round(observed))


class Poisson(_Count):
    """The table's `column` holds Poisson counts with this `mean`."""

    def __init__(self, column: str, mean: Any) -> None:
        super().__init__(column, mean, 1.0)

    @staticmethod
    def nll(observed: Traced, centre: Traced, spread: Traced) -> Traced:
        return centre - observed * jnp.log(centre + TINY) + gammaln(observed + 1)

    @staticmethod
    def draw(random: np.random.Generator, centre: Rows, spread: Rows) -> Rows:
        return random.poisson(centre)

    @staticmethod
    def residual(observed: Rows, centre: Rows, spread: Rows) -> Rows:
        from scipy.stats import poisson

        return _quantile_residual(poisson(centre), observed)


class Binomial(_Count):
    """The table's `column` counts the successes in `trials`, each with this `probability`."""

    def __init__(self, column: str, trials: Any, probability: Any) -> None:
        super().__init__(column, probability, trials)

    @staticmethod
    def nll(observed: Traced, centre: Traced, spread: Traced) -> Traced:
        ways = gammaln(spread + 1) - gammaln(observed + 1) - gammaln(spread - observed + 1)
        return -ways - xlogy(observed, centre + TINY) - xlog1py(spread - observed, -centre)

    @staticmethod
    def draw(random: np.random.Generator, centre: Rows, spread: Rows) -> Rows:
        return random.binomial(np.round(spread).astype(np.int64), centre)

    @staticmethod
    def residual(observed: Rows, centre: Rows, spread: Rows) -> Rows:
        from scipy.stats import binom

        return _quantile_residual(binom(np.round(spread), centre), observed)

    @staticmethod
    def expected(centre: Rows, spread: Rows) -> Rows:
        return centre * spread


def _quantile_residual(distribution: Any, observed: Rows) -> Rows:
    """A count's place in its distribution, spread at random over its step, as a normal deviate."""
    from scipy.special import ndtri

    within_step = np.random.default_rng(0).uniform(size=len(observed))
    place = distribution.cdf(observed) - within_step * distribution.pmf(observed)
    return ndtri(np.clip(place, LEAST_TAIL, 1 - LEAST_TAIL))
