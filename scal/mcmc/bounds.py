"""The change from the sampler's variables to the parameters.

A trajectory that meets a wall diverges, so each bound becomes a soft edge. Away from it the change is none.

A dome's width is estimated as ln(b2 - b1), but the data tell b2. On that scale the posterior is a narrow,
curved ridge, which needs short steps and traps chains. The sampler moves ln(1 + (b2 - b1) / b), with b the
estimate of b1, and on that scale the ridge is nearly straight.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import log_sigmoid, softplus
from jaxtyping import Array, Bool, Float
from scipy.special import expit

from scal.arrays import AnyArray
from scal.fitting import Fit

# In standard errors. A narrower edge would need shorter steps, and a wider one would bend the posterior.
EDGE_WIDTH = 0.25


class Bounds(NamedTuple):
    """`lower`, `upper` and `width` are on the straightened scale."""

    lower: Float[AnyArray, "free"]
    upper: Float[AnyArray, "free"]
    width: Float[AnyArray, "free"]
    """The distance from a bound over which the change sets in."""
    is_gap: Bool[AnyArray, "free"]
    ln_start: Float[AnyArray, "free"]
    """For a gap, ln b."""

    @classmethod
    def of(cls, fit: Fit) -> Self:
        assert fit.model is not None
        parameters, estimates = fit.model.parameters, dict(zip(fit.names, fit.estimates, strict=True))
        starts, (lower, upper) = parameters.column("added_to"), parameters.free_bounds
        ln_start = np.array([estimates[name] if name else 0.0 for name in starts])
        plain = cls(lower, upper, np.zeros(len(starts)), starts != "", ln_start)
        return plain._replace(
            lower=plain.straightened(lower),
            upper=plain.straightened(upper),
            width=EDGE_WIDTH * np.sqrt(np.diag(plain.covariance(fit))),
        )

    def straightened(self, values: Float[np.ndarray, "free"]) -> Float[np.ndarray, "free"]:
        return np.where(self.is_gap, np.logaddexp(0, values - self.ln_start), values)

    def unbounded(self, values: Float[np.ndarray, "free"]) -> Float[np.ndarray, "free"]:
        """The inverse of `within_bounds`. It is infinite at a bound."""
        straight = self.straightened(values)
        with np.errstate(all="ignore"):
            below, above = (
                np.log(-np.expm1(-room / self.width))
                for room in (straight - self.lower, self.upper - straight)
            )
            return straight + self.width * (below - above)

    def covariance(self, fit: Fit) -> Float[np.ndarray, "free free"]:
        """The fit's, on the straightened scale."""
        slope = np.where(self.is_gap, expit(fit.estimates[fit.free] - self.ln_start), 1)
        return fit.covariance * np.outer(slope, slope)


@jax.jit
def within_bounds(
    unbounded: Float[AnyArray, "free"], bounds: Bounds
) -> tuple[Float[Array, "free"], Float[Array, ""]]:
    """The parameters, and the logarithm of the change's Jacobian up to a constant."""
    below, above = (bounds.lower - unbounded) / bounds.width, (unbounded - bounds.upper) / bounds.width
    straight = unbounded + bounds.width * (softplus(below) - softplus(above))
    # The other parameters may be negative, which would make the gradient NaN even where it is not used.
    ln_slope = jnp.log(-jnp.expm1(-jnp.where(bounds.is_gap, straight, 1)))
    values = jnp.where(bounds.is_gap, bounds.ln_start + straight + ln_slope, straight)
    edges = log_sigmoid(-below) + log_sigmoid(-above)
    return values, (edges - jnp.where(bounds.is_gap, ln_slope, 0)).sum()


@jax.jit
def unbounded_gradient(
    unbounded: Float[AnyArray, "free"], bounds: Bounds, gradient: Float[AnyArray, "free"]
) -> Float[Array, "free"]:
    """The gradient of a log density after the change, from its `gradient` in the parameters."""
    return jax.vjp(lambda point: within_bounds(point, bounds), unbounded)[1]((gradient, 1.0))[0]
