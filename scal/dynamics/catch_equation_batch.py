"""Solving the catch equation (B6) in many simulations at once.

A Newton step costs as much as four rounds of a simpler iteration, which is enough while F is moderate. So
that comes first, and Newton's method takes only the simulations that it leaves unsolved.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from scal.dynamics.catch_equation import LEAST_BIOMASS, newton, solution_tangent
from scal.dynamics.sums import fold, inner
from scal.dynamics.turns import in_turns

MOST_ROUNDS = 8
# Up to this total mortality, `_mean_survival` is right to 1e-8.
HIGHEST_MORTALITY = 3.5


@partial(jax.custom_jvp, nondiff_argnums=(6,))
def solve_batch(
    selected_weight: Float[Array, "fleet cell *batch"],
    numbers: Float[Array, "cell *batch"],
    selectivity: Float[Array, "fleet cell *batch"],
    natural_mortality: Float[Array, "cell *batch"],
    catch: Float[Array, "fleet *batch"],
    max_f: Float[Array, ""],
    tolerance: float,
) -> Float[Array, "fleet *batch"]:
    """The F that takes each catch to the relative `tolerance`, or `max_f` where that yields less."""

    # These weights are the same in every year, so XLA calculates them once.
    unfished_weight = selected_weight * _mean_survival(natural_mortality, 1.0)[None]
    lowest = jnp.minimum(catch / (inner(unfished_weight, numbers[None], 1) + LEAST_BIOMASS), max_f)
    # Taken back from `lowest`, because XLA would repeat the sum for a second use.
    unfished = catch / (lowest + LEAST_BIOMASS)
    fullest, headroom = selectivity.max(1), HIGHEST_MORTALITY - natural_mortality.max(0)

    def moderate(rates: Array) -> Array:
        return (inner(rates, fullest, 0) < headroom) & (fold(jnp.maximum, rates) < max_f)

    def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        rates, error, count = state
        mean_numbers = _mean_survival(natural_mortality + inner(rates[:, None], selectivity, 0), numbers)
        needed = catch / (inner(selected_weight, mean_numbers[None], 1) + LEAST_BIOMASS)
        # What a fleet needs beyond `lowest` is nearly proportional to the effort of all the fleets together.
        # Solving for that effort removes most of the error of a plain fixed-point iteration.
        extra = needed - lowest
        effort = inner(lowest, unfished, 0) / jnp.maximum(inner(rates - extra, unfished, 0), LEAST_BIOMASS)
        improved = jnp.clip(lowest + extra * effort[None], lowest, max_f)
        # What is left is the change passed through the fleets' effect on each other, less the estimate of
        # that which was applied. At worst the two add up.
        change = fold(jnp.maximum, jnp.abs(improved - rates) / (improved + LEAST_BIOMASS))
        left = 2 * change * fold(jnp.maximum, jnp.abs(extra) / (needed + LEAST_BIOMASS))
        # A simulation that is solved, or handed on, stays as it is: no result depends on the batch.
        working = _working(error, tolerance)
        left = jnp.where(moderate(improved), left, jnp.inf)
        return jnp.where(working[None], improved, rates), jnp.where(working, left, error), count + 1

    rates, error, _ = jax.lax.while_loop(
        lambda state: _working(state[1], tolerance).any() & (state[2] < MOST_ROUNDS),
        improve,
        (lowest, jnp.where(moderate(lowest), 1, jnp.inf).astype(lowest.dtype), jnp.int32(0)),
    )

    def finish(data: tuple[Array, ...], state: tuple[Array, Array]) -> tuple[Array, Array]:
        (weight, present, *rest), (rates, unsolved) = data, state
        # A step that takes a fleet across the cap leaves an error of its own size, not of its square.
        step = max(tolerance, 1000 * float(jnp.finfo(rates.dtype).eps))
        # The stand-in for the exponential may be far out here, so `lowest` is no bound.
        solved = newton((weight * present[None], *rest), jnp.zeros_like(rates), rates, unsolved, step**2)
        return solved, jnp.zeros_like(unsolved)

    data, state = (
        (selected_weight, numbers, selectivity, natural_mortality, catch, max_f),
        (rates, error > tolerance),
    )
    return (
        in_turns(lambda state: state[1], finish, data, state) if error.ndim == 1 else finish(data, state)
    )[0]


@solve_batch.defjvp
def _differentiate_batch(
    tolerance: float, arguments: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    rates = solve_batch(*arguments, tolerance)
    problem = jax.jvp(lambda weight, numbers, *rest: (weight * numbers[None], *rest), arguments, tangents)
    return rates, solution_tangent(rates, *problem)


def _working(error: Array, tolerance: float) -> Array:
    return (error > tolerance) & (error < jnp.inf)


def _mean_survival(mortality: Array, numbers: Array | float) -> Array:
    """Numbers times (1 - exp(-Z)) / Z, from Lambert's continued fraction for coth, with no exponential."""
    half = mortality / 2
    square = half * half
    numerator = 135135 + square * (62370 + square * (3150 + square * 28))
    denominator = 135135 + square * (17325 + square * (378 + square))
    return numbers * denominator / (numerator + half * denominator)
