"""Solving the catch equation (B6) for the F of each fleet in one area.

A cell is one age of one group. `exposed` is the biomass at the start of the year that each fleet selects.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from scal.dynamics.sums import inner

PLAIN_ROUNDS = 12
NEWTON_STEPS = 20
MOST_STEPS = 400
# A fleet with nothing to fish reaches the cap without a division by zero.
LEAST_BIOMASS = 1e-15


@partial(jax.custom_jvp, nondiff_argnums=(5,))
def solve_fishing_mortality(
    exposed: Float[Array, "fleet cell *batch"],
    selectivity: Float[Array, "fleet cell *batch"],
    natural_mortality: Float[Array, "cell *batch"],
    catch: Float[Array, "fleet *batch"],
    max_f: Float[Array, ""],
    tolerance: float,
) -> Float[Array, "fleet *batch"]:
    """The F that takes each catch to the relative `tolerance`, or `max_f` where that yields less."""
    problem = (exposed, selectivity, natural_mortality, catch, max_f)

    def repeat(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        rates, moving, count = state
        needed = jnp.where(moving, _needed(rates, *problem), rates)
        return needed, ((needed - rates) ** 2 > tolerance * rates**2).any(0), count + 1

    # A Newton step costs as much as ten plain rounds, which as a rule leave it only one to take.
    lowest = jnp.minimum(catch / (exposed.sum(1) + LEAST_BIOMASS), max_f)
    everywhere = jnp.ones(lowest.shape[1:], bool)
    guess, _, _ = jax.lax.while_loop(
        lambda state: state[1].any() & (state[2] < PLAIN_ROUNDS), repeat, (lowest, everywhere, jnp.int32(0))
    )
    return newton(problem, lowest, guess, everywhere, tolerance)


def newton(
    problem: tuple[Array, ...], lowest: Array, guess: Array, unsolved: Array, tolerance: float
) -> Float[Array, "fleet *batch"]:
    """Newton's method from `guess`, in the simulations that are `unsolved`."""
    max_f = problem[-1]

    def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        rates, unsolved, count = state
        needed = _needed(rates, *problem)
        # Without the feedback this is a fixed-point iteration: slow, but sure where Newton's is not.
        step = _with_feedback(needed - rates, rates, problem, count < NEWTON_STEPS)
        # A solved simulation stays as it is, so that its result does not depend on its batch.
        improved = jnp.where(unsolved, jnp.clip(rates + step, lowest, max_f), rates)
        # Newton's step leaves an error in the catch of less than the square of its relative size.
        return improved, unsolved & (step**2 > tolerance * rates**2).any(0), count + 1

    rates, _, _ = jax.lax.while_loop(
        lambda state: state[1].any() & (state[2] < MOST_STEPS),
        improve,
        (guess, unsolved, jnp.int32(0)),
    )
    return rates


@solve_fishing_mortality.defjvp
def _differentiate_solution(
    tolerance: float, problem: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    rates = solve_fishing_mortality(*problem, tolerance)
    return rates, solution_tangent(rates, problem, tangents)


def solution_tangent(rates: Array, problem: tuple[Array, ...], tangents: tuple[Array, ...]) -> Array:
    """The implicit function theorem for F = needed(F), so that no iteration is differentiated."""
    _, direct = jax.jvp(partial(_needed, rates), problem, tangents)
    scale, thinning = _feedback_factors(rates, *problem)
    selectivity = problem[1]
    if _many_fleets(selectivity):
        by_cell = scale[:, None] * thinning
        return direct + by_cell @ (_inverse(selectivity.T @ by_cell) @ (direct @ selectivity))
    return (_inverse(_feedback(scale, thinning, selectivity)) * direct[None]).sum(1)


def _with_feedback(change: Array, rates: Array, problem: tuple[Array, ...], wanted: Array) -> Array:
    """A change in the rates, with all that it makes the fleets need in turn, if that is `wanted`."""
    scale, thinning = _feedback_factors(rates, *problem)
    scale, selectivity = jnp.where(wanted, scale, 0), problem[1]
    if _many_fleets(selectivity):
        by_cell = scale[:, None] * thinning
        return change + by_cell @ _solve(selectivity.T @ by_cell, (change @ selectivity)[:, None])[:, 0]
    return _solve(_feedback(scale, thinning, selectivity), change[:, None])[:, 0]


def _many_fleets(selectivity: Array) -> bool:
    """Whether to solve over cells (Woodbury's identity), which keeps the cost linear in the fleets."""
    return selectivity.ndim == 2 and selectivity.shape[0] > selectivity.shape[1]


def _inverse(feedback: Float[Array, "row row *batch"]) -> Float[Array, "row row *batch"]:
    identity = jnp.expand_dims(jnp.eye(len(feedback), dtype=feedback.dtype), range(2, feedback.ndim))
    return _solve(feedback, jnp.broadcast_to(identity, feedback.shape))


def _needed(
    rates: Array, exposed: Array, selectivity: Array, natural_mortality: Array, catch: Array, max_f: Array
) -> Float[Array, "fleet *batch"]:
    """The F that would take the catch if total mortality stayed as `rates` make it."""
    mortality = natural_mortality + _over_fleets(rates, selectivity)
    mean_exposed = _over_cells(exposed, (1 - jnp.exp(-mortality)) / mortality) + LEAST_BIOMASS
    return jnp.minimum(catch / mean_exposed, max_f)


def _feedback_factors(
    rates: Array, exposed: Array, selectivity: Array, natural_mortality: Array, catch: Array, max_f: Array
) -> tuple[Float[Array, "fleet *batch"], Float[Array, "fleet cell *batch"]]:
    """The F that each fleet needs for a unit less biomass (none, at the cap), and what a unit of Z takes."""
    mortality = natural_mortality + _over_fleets(rates, selectivity)
    survival = jnp.exp(-mortality)
    mean_survival = (1 - survival) / mortality
    mean_exposed = _over_cells(exposed, mean_survival) + LEAST_BIOMASS
    thinning = exposed * ((mean_survival - survival) / mortality)[None]
    return jnp.where(catch < max_f * mean_exposed, rates / mean_exposed, 0), thinning


def _feedback(scale: Array, thinning: Array, selectivity: Array) -> Float[Array, "fleet fleet *batch"]:
    """How much more F each fleet needs for a unit more of each fleet's F."""
    shared = thinning @ selectivity.T if scale.ndim == 1 else inner(thinning[:, None], selectivity[None], 2)
    return scale[:, None] * shared


# Without a batch axis, XLA vectorises a sum only as a matrix product.
def _over_fleets(rates: Float[Array, "fleet *batch"], selectivity: Array) -> Float[Array, "cell *batch"]:
    return rates @ selectivity if rates.ndim == 1 else inner(rates[:, None], selectivity, 0)


def _over_cells(exposed: Array, survival: Float[Array, "cell *batch"]) -> Float[Array, "fleet *batch"]:
    return exposed @ survival if survival.ndim == 1 else inner(exposed, survival[None], 1)


def _solve(
    feedback: Float[Array, "fleet fleet *batch"], right: Float[Array, "fleet column *batch"]
) -> Float[Array, "fleet column *batch"]:
    """Solve (I - feedback) x = right by Gauss-Jordan elimination.

    The feedback is non-negative with a spectral radius under one, so no pivoting is needed. A call to
    LAPACK would cost more than the arithmetic, and keep the year loop from being compiled as one function.
    """
    fleets = len(feedback)
    identity = jnp.expand_dims(jnp.eye(fleets, dtype=feedback.dtype), range(2, feedback.ndim))
    rows = jnp.expand_dims(jnp.arange(fleets), range(1, feedback.ndim))

    def eliminate(pivot: Array, system: Array) -> Array:
        row = jax.lax.dynamic_index_in_dim(system, pivot, 0, allow_negative_indices=False)
        row = row / jax.lax.dynamic_index_in_dim(row, pivot, 1, allow_negative_indices=False)
        column = jax.lax.dynamic_index_in_dim(system, pivot, 1, allow_negative_indices=False)
        return jnp.where(rows == pivot, row, system - column * row)

    system = jnp.concatenate([identity - feedback, right], 1)
    return jax.lax.fori_loop(0, fleets, eliminate, system)[:, fleets:]
