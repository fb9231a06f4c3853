"""Parameters' bounds as a change of variable, since a sampler's trajectory that meets a wall diverges.

Away from the bounds the change is none, so the Hessian still describes the posterior.
"""

from typing import NamedTuple

import jax
from jax.nn import log_sigmoid, softplus
from jaxtyping import Array, Float

from scal.arrays import AnyArray


class Bounds(NamedTuple):
    lower: Float[AnyArray, "free"]
    upper: Float[AnyArray, "free"]
    width: Float[AnyArray, "free"]
    """The distance from a bound over which the change sets in."""


@jax.jit
def within_bounds(
    unbounded: Float[AnyArray, "free"], bounds: Bounds
) -> tuple[Float[Array, "free"], Float[Array, ""]]:
    """The parameters, and the logarithm of the change's Jacobian up to a constant."""
    below, above = (bounds.lower - unbounded) / bounds.width, (unbounded - bounds.upper) / bounds.width
    values = unbounded + bounds.width * (softplus(below) - softplus(above))
    return values, (log_sigmoid(-below) + log_sigmoid(-above)).sum()


@jax.jit
def unbounded_gradient(
    unbounded: Float[AnyArray, "free"], bounds: Bounds, gradient: Float[AnyArray, "free"]
) -> Float[Array, "free"]:
    """The gradient of a log density after the change, from its `gradient` in the parameters."""
    return jax.vjp(lambda point: within_bounds(point, bounds), unbounded)[1]((gradient, 1.0))[0]
