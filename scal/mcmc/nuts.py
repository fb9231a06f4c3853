"""Drawing from the posterior with the No-U-Turn Sampler of blackjax.

The posterior is exp(-objective) within the parameters' bounds. The sampler works in units of the Hessian's
standard errors, and warm-up then corrects that scale from the draws of all chains. Chains start at every
optimum that a search finds, so that R-hat cannot look good merely because they all began in one place.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from scal.compilation import compile_small, memoised
from scal.diagnostics.jitter import distinct_optima, jittered_fits
from scal.diagnostics.refits import Refit, Runner, require_sound
from scal.errors import InputError
from scal.execution import Executor, Progress, SerialExecutor
from scal.fitting import Fit, Objective
from scal.fitting.run import JITTER_SD
from scal.mcmc.bounds import Bounds, unbounded_gradient, within_bounds
from scal.mcmc.posterior import Posterior, assemble
from scal.model import Model
from scal.model.parts import Parts, predict

# Iterations of one chain in a piece of work.
PIECE = 25
# The shares of warm-up at which the scale is estimated again, from the draws since the last.
WINDOWS = (0.1, 0.25, 0.5, 0.85)
FEWEST_DRAWS_FOR_A_SCALE = 100
# An optimum this far above the best has a negligible share of the posterior, and gets no chain.
NEGLIGIBLE = 10.0
# In standard errors. A narrower edge would need shorter steps, and a wider one would bend the posterior.
EDGE_WIDTH = 0.25
STATISTICS = ("lp", "diverging", "tree_depth", "n_steps", "acceptance_rate", "energy", "step_size")


class Geometry(NamedTuple):
    """A position z stands for the unbounded values `centre + scale @ z`."""

    centre: Float[np.ndarray, "free"]
    scale: Float[np.ndarray, "free free"]
    bounds: Bounds
    parameters: Float[np.ndarray, "parameter"]
    """It supplies those that are fixed."""
    free: Int[np.ndarray, "free"]
    jacobian: Float[np.ndarray, "free"]
    """See `Parameter.jacobian`."""


class Chain(NamedTuple):
    number: int
    iteration: int
    unbounded: Float[np.ndarray, "free"]
    averaging: Any
    """The state of the step size's dual averaging."""


class SamplerOptions(NamedTuple):
    model: Model
    bounds: Bounds
    seed: int
    warmup: int
    target_acceptance: float
    max_depth: int


def sample(
    fit: Fit,
    *,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 1000,
    starts: int = 30,
    target_acceptance: float = 0.9,
    max_depth: int = 10,
    seed: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Posterior:
    """Sample a fit's posterior. `starts` jittered fits first look for other optima to start chains from.

    The seed is by default the study's. The draws do not depend on the executor.
    """
    model, executor = require_sound(fit, "sampled"), executor or SerialExecutor()
    seed = model.study.projection.seed if seed is None else seed
    ranges = {
        "chains": (chains, 2, 1000),
        "draws": (draws, 10, 10**6),
        "warmup": (warmup, 10, 10**6),
        "starts": (starts, 0, 10**4),
        "target-acceptance": (target_acceptance, 0.5, 0.999),
        "max-depth": (max_depth, 1, 15),
        "seed": (seed, 0, np.inf),
    }
    for name, (value, lowest, highest) in ranges.items():
        if not lowest <= value <= highest:
            raise InputError(f"--{name} is {value}, and must be from {lowest:,} to {highest:,}.")
    others = jittered_fits(model, starts, JITTER_SD, seed, Runner(executor, progress)) if starts else []
    optima = distinct_optima([Refit.of(fit), *others])
    optima = [own for own in optima if own.nll < optima[0].nll + NEGLIGIBLE]
    lower, upper = model.parameters.free_bounds
    bounds = Bounds(lower, upper, EDGE_WIDTH * np.sqrt(np.diag(fit.covariance)))
    plan = SamplerOptions(model, bounds, seed, warmup, target_acceptance, max_depth)
    origins = np.arange(chains) % len(optima)
    begun = [
        Chain(number, 0, _scattered(fit, optima[origin], [seed, number]), None)
        for number, origin in enumerate(origins.tolist())
    ]
    records = _run(plan, begun, fit.covariance, warmup + draws, executor, progress)
    kept = {name: values[:, warmup:] for name, values in records.items()}
    options = {
        "warmup": warmup,
        "starts": starts,
        "target_acceptance": target_acceptance,
        "max_depth": max_depth,
    }
    return assemble(
        fit,
        kept["values"],
        kept["series"],
        {name: kept[name] for name in STATISTICS},
        {own.nll: own.estimates[fit.free] for own in optima},
        origins,
        options | {"seed": seed},
    )


def _scattered(fit: Fit, optimum: Refit, seed: list[int]) -> Float[np.ndarray, "free"]:
    """A draw from the Hessian about an optimum, pulled in until it is not far out in the tails."""
    assert fit.model is not None
    parameters, objective, centre = fit.model.parameters, Objective(fit.model), optimum.estimates[fit.free]
    offset = np.linalg.cholesky(fit.covariance) @ np.random.default_rng(seed).standard_normal(len(centre))
    lowest = objective(centre).nll
    while True:
        values = np.clip(centre + offset, *parameters.free_bounds)
        # A typical draw is half a unit above the optimum for each parameter.
        if objective(values).nll < lowest + 2 * len(centre) + 10:
            return values
        offset *= 0.8


def _run(
    plan: SamplerOptions,
    chains: list[Chain],
    covariance: Float[np.ndarray, "free free"],
    iterations: int,
    executor: Executor,
    progress: Progress | None,
) -> dict[str, Float[np.ndarray, "chain iteration ..."]]:
    """Advance the chains a piece at a time. They wait for each other only where the scale changes."""
    ends = sorted({round(share * plan.warmup) for share in WINDOWS} | {iterations})
    scale, first = np.linalg.cholesky(covariance), 0
    pieces: list[list[dict[str, np.ndarray]]] = [[] for _ in chains]
    for end in ends:

        def submit(chain: Chain, scale: np.ndarray = scale, end: int = end) -> None:
            count = min(PIECE, end - chain.iteration)
            executor.submit(chain.number, partial(_advance, plan, scale, count), chain)

        for chain in chains:
            submit(chain)
        for number, (chain, piece) in executor.finished(len(chains) * (iterations - first) // PIECE):
            chains[number] = chain
            pieces[number].append(piece)
            if progress:
                progress("Sampling", sum(own.iteration for own in chains), len(chains) * iterations)
            if chain.iteration < end:
                submit(chain)
        records = {
            name: np.array([np.concatenate([piece[name] for piece in own]) for own in pieces])
            for name in pieces[0][0]
        }
        window = records["unbounded"][:, first:].reshape(-1, len(scale))
        # The first window only brings the chains into the bulk of the posterior.
        if first > 0 and end < iterations and len(window) >= FEWEST_DRAWS_FOR_A_SCALE:
            scale = corrected_scale(scale, window)
            chains = [chain._replace(averaging=None) for chain in chains]
        first = end
    return records


def corrected_scale(
    scale: Float[np.ndarray, "free free"], values: Float[np.ndarray, "draw free"]
) -> Float[np.ndarray, "free free"]:
    """The Cholesky factor of the draws' covariance, shrunk towards the present one as far as they are few."""
    measured = np.atleast_2d(np.cov(values.T))
    trust = len(values) / (len(values) + 3 * len(scale))
    return np.linalg.cholesky(trust * measured + (1 - trust) * scale @ scale.T)


def _advance(
    plan: SamplerOptions, scale: Float[np.ndarray, "free free"], count: int, chain: Chain
) -> tuple[Chain, dict[str, np.ndarray]]:
    model, bounds, objective = plan.model, plan.bounds, Objective(plan.model)
    parameters, cpu = model.parameters, jax.devices("cpu")[0]
    jacobian = parameters.column("jacobian")
    geometry = Geometry(
        chain.unbounded, scale, bounds, parameters.start, np.flatnonzero(parameters.free), jacobian
    )
    geometry, parts = jax.device_put((geometry, model.parts), cpu)
    values, log_jacobian = jax.device_get(within_bounds(geometry.centre, geometry.bounds))
    here = objective(values)
    gradient = np.asarray(unbounded_gradient(geometry.centre, geometry.bounds, jacobian - here.gradient))
    state = (np.zeros(len(scale)), np.array(log_jacobian + jacobian @ values - here.nll), scale.T @ gradient)
    begin, update = _averaging(plan.target_acceptance)
    averaging = begin(0.1) if chain.averaging is None else chain.averaging
    rows = []
    for iteration in range(chain.iteration, chain.iteration + count):
        warming = iteration < plan.warmup
        step_size = np.exp(np.array(averaging.log_step_size if warming else averaging.log_step_size_avg))
        key = np.random.SeedSequence([plan.seed, chain.number, iteration]).generate_state(2)
        arguments = (key, state, np.array(step_size), geometry, parts)
        leaves, tree = jax.tree.flatten(arguments)
        shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
        state, statistics = _compiled(plan.max_depth, tree, shapes)(*arguments)
        row = {name: np.asarray(value) for name, value in statistics.items()}
        if warming:
            averaging = update(averaging, row["acceptance_rate"])
        unbounded = chain.unbounded + scale @ np.asarray(state[0])
        values = np.asarray(within_bounds(unbounded, geometry.bounds)[0])
        here = objective(values)
        row |= {"step_size": step_size, "lp": np.array(-here.nll), "series": here.series}
        rows.append(row | {"unbounded": unbounded, "values": values})
    piece = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return Chain(chain.number, chain.iteration + count, unbounded, jax.tree.map(np.asarray, averaging)), piece


@cache
def _averaging(target: float) -> tuple[Callable[..., Any], Callable[..., Any]]:
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    begin, update, _ = dual_averaging_adaptation(target)
    return begin, jax.jit(update)


@memoised
def _compiled(max_depth: int, tree: Any, shapes: Any) -> Callable[..., Any]:
    with jax.default_device(jax.devices("cpu")[0]):
        return compile_small(
            jax.jit(partial(_transition, max_depth)).lower(*jax.tree.unflatten(tree, shapes))
        )


def _transition(
    max_depth: int,
    key: Array,
    state: tuple[Array, Array, Array],
    step_size: Array,
    geometry: Geometry,
    parts: Parts,
) -> tuple[tuple[Array, ...], dict[str, Array]]:
    from blackjax.mcmc import hmc, nuts

    def log_density(position: Float[Array, "free"]) -> Float[Array, ""]:
        values, log_jacobian = within_bounds(geometry.centre + geometry.scale @ position, geometry.bounds)
        vector = jnp.asarray(geometry.parameters).at[geometry.free].set(values, unique_indices=True)
        return log_jacobian - predict(vector, parts).nll + geometry.jacobian @ values

    unit = jnp.ones(len(state[0]))
    moved, info = nuts.build_kernel()(
        jax.random.wrap_key_data(key, impl="threefry2x32"),
        hmc.HMCState(*state),
        log_density,
        step_size,
        unit,
        max_depth,
    )
    return tuple(moved), {
        "diverging": info.is_divergent,
        "tree_depth": info.num_trajectory_expansions,
        "n_steps": info.num_integration_steps,
        "acceptance_rate": info.acceptance_rate,
        "energy": info.energy,
    }
