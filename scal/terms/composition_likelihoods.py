"""The likelihoods of a length or age sample, from its groups' observed and predicted proportions."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float


class Proportions(NamedTuple):
    observed: Float[Array, "group"]
    predicted: Float[Array, "group"]
    size: Float[Array, "group"]
    """Of the group's whole sample."""
    opens_sample: Float[Array, "group"]
    theta: Float[Array, "group"] | None
    """The Dirichlet-multinomial's concentration over the size."""
    variance: Float[Array, "fleet"]
    """B19's sigma^2."""
    by_fleet: Callable[[Float[Array, "group"] | float], Float[Array, "fleet"]]
    """The weighted sum over each fleet's groups."""

    @property
    def log_ratio(self) -> Float[Array, "group"]:
        return jnp.log(self.observed) - jnp.log(self.predicted)


def lognormal(groups: Proportions) -> Float[Array, "fleet"]:
    """B17."""
    count, squares = groups.by_fleet(1.0), groups.by_fleet(groups.observed * groups.log_ratio**2)
    constant = groups.by_fleet(jnp.log(groups.observed))
    return (count * jnp.log(groups.variance) + squares / groups.variance - constant) / 2


def multinomial(groups: Proportions) -> Float[Array, "fleet"]:
    return groups.by_fleet(groups.size * groups.observed * groups.log_ratio)


def dirichlet_multinomial(groups: Proportions) -> Float[Array, "fleet"]:
    assert groups.theta is not None
    size, concentration = groups.size, groups.size * groups.theta
    expected, counts = concentration * groups.predicted, size * groups.observed
    of_sample = gammaln(size + concentration) - gammaln(concentration) - gammaln(size + 1)
    of_group = gammaln(expected) - gammaln(counts + expected) + gammaln(counts + 1)
    return groups.by_fleet(groups.opens_sample * of_sample + of_group)


LIKELIHOODS = {own.__name__: own for own in (lognormal, multinomial, dirichlet_multinomial)}
