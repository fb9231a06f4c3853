"""The observation model: data from the true state."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from projections.setup.arrays import LoopAxes, Monitoring
from scal.dynamics.step import in_fleet_areas, mean_numbers, numbers_at
from scal.dynamics.sums import add_up, inner
from scal.terms.indices import log_index

# Keeps the logarithm of an extinct stock's index finite, in float32 too.
LEAST_ABUNDANCE = 1e-20


def observe_log_indices(
    axes: LoopAxes,
    monitoring: Monitoring,
    local: Float[Array, "group area age batch"],
    mortality: Float[Array, "season group area age batch"],
    log_catchability: Float[Array, "index batch"],
) -> Float[Array, "index batch"]:
    """The logarithms of equations C5 and C6, with an exponent."""
    if not axes.indices:
        return log_catchability
    timing, parts = np.array(axes.index_timing), []
    for time in dict.fromkeys(axes.index_timing):
        by_place = inner(
            monitoring.vulnerability[timing == time], numbers_at(local, mortality, time)[None], 3
        )
        parts.append(add_up(add_up(by_place, 1), 1))
    order = np.concatenate([np.flatnonzero(timing == time) for time in dict.fromkeys(axes.index_timing)])
    abundance = parts[0] if len(parts) == 1 else jnp.concatenate(parts)[np.argsort(order)]
    return log_index(abundance, log_catchability, monitoring.exponent, LEAST_ABUNDANCE)


def sample_catch(
    axes: LoopAxes,
    monitoring: Monitoring,
    local: Float[Array, "group area age batch"],
    mortality: Float[Array, "season group area age batch"],
    noise: Float[Array, "sampled_fleet age batch"],
    variance: Float[Array, "sampled_fleet batch"],
) -> tuple[Float[Array, "sampled_fleet age batch"], Float[Array, "sampled_fleet batch"]]:
    """Proportions at age and mean weight of what each sampled fleet selects, even when its catch is zero.

    The errors are lognormal with the variance of a sample's counts, which keeps them smooth in the state
    and the same for every procedure.
    """
    if not axes.sampled_fleets:
        return noise, variance
    met = jnp.stack([in_fleet_areas(own, axes.sampled_areas) for own in mean_numbers(local, mortality)])
    caught = monitoring.sampled_selectivity * met + LEAST_ABUNDANCE
    weight = add_up(inner(caught, monitoring.sampled_weight, 3), 2)
    if len(caught) > 1:
        # Each season gives its share of the catch in weight.
        caught, weight = (
            caught * (monitoring.sampled_seasons / weight)[:, :, None, None],
            monitoring.sampled_seasons,
        )
    at_age = add_up(add_up(caught), 1)
    total = add_up(at_age, 1)
    proportions = at_age / total[:, None]
    log_variance = jnp.log1p(variance[:, None] / (proportions + LEAST_ABUNDANCE))
    sample = proportions * jnp.exp(jnp.sqrt(log_variance + LEAST_ABUNDANCE**1.5) * noise - log_variance / 2)
    return sample / add_up(sample, 1)[:, None], add_up(weight) / total
