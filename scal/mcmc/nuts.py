"""Drawing from the posterior with the No-U-Turn Sampler of blackjax.

The posterior is exp(-objective) within the parameters' bounds. The sampler works in units of the Hessian's
standard errors, and warm-up then corrects that scale from the draws and gradients of all chains. Chains start
at every optimum that a search finds, so that R-hat cannot look good merely because all began in one place.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy.linalg import solve_triangular

from scal.compilation import compile_small, memoised
from scal.diagnostics.jitter import distinct_optima, jittered_fits
from scal.diagnostics.refits import Refit, Runner, require_sound
from scal.errors import InputError
from scal.execution import Executor, Progress, SerialExecutor
from scal.fitting import Fit, Objective
from scal.fitting.objective import Evaluation
from scal.fitting.run import JITTER_SD
from scal.mcmc.bounds import Bounds, unbounded_gradient, within_bounds
from scal.mcmc.jumps import Jumps
from scal.mcmc.posterior import Posterior, assemble
from scal.model import Model
from scal.model.parts import Parts, predict

# The lengths at which the chains are checked, if none is given.
DRAWS = (1000, 2000, 3000, 4000)
# Iterations of one chain in a piece of work.
PIECE = 25
# The shares of warm-up at which the scale is estimated again, from the draws since the last.
WINDOWS = (0.1, 0.25, 0.5, 0.85)
FEWEST_DRAWS_FOR_A_SCALE = 100
# An optimum this far above the best has a negligible share of the posterior, and gets no chain.
NEGLIGIBLE = 10.0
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
    draws: int | None = None,
    warmup: int = 500,
    starts: int = 30,
    target_acceptance: float = 0.9,
    max_depth: int = 10,
    seed: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Posterior:
    """Sample a fit's posterior. `starts` jittered fits first look for other optima to start chains from.

    Without `draws`, each chain takes 1,000. While they have nearly mixed it takes 1,000 more, up to 4,000.
    The seed is by default the study's. The draws do not depend on the executor.
    """
    model, executor = require_sound(fit, "sampled"), executor or SerialExecutor()
    seed = model.study.projection.seed if seed is None else seed
    ranges = {
        "chains": (chains, 2, 1000),
        "draws": (DRAWS[0] if draws is None else draws, 10, 10**6),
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
    bounds = Bounds.of(fit)
    plan = SamplerOptions(model, bounds, seed, warmup, target_acceptance, max_depth)
    origins = np.arange(chains) % len(optima)
    begun = [
        Chain(number, 0, bounds.straightened(_scattered(fit, optima[origin], [seed, number])), None)
        for number, origin in enumerate(origins.tolist())
    ]
    options = {
        "warmup": warmup,
        "starts": starts,
        "target_acceptance": target_acceptance,
        "max_depth": max_depth,
    }
    lengths = [warmup + own for own in (DRAWS if draws is None else [draws])]
    for records in _run(plan, begun, bounds.covariance(fit), lengths, executor, progress):
        kept = {name: values[:, warmup:] for name, values in records.items()}
        posterior = assemble(
            fit,
            kept["values"],
            kept["series"],
            {name: kept[name] for name in STATISTICS},
            {own.nll: own.estimates[fit.free] for own in optima},
            origins,
            options | {"seed": seed},
        )
        # Chains that are far apart need another remedy than a few times as many draws.
        if posterior.mixing().tone != "caution":
            break
    return posterior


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
    lengths: list[int],
    executor: Executor,
    progress: Progress | None,
) -> Iterator[dict[str, Float[np.ndarray, "chain iteration ..."]]]:
    """The chains at each length. They wait for each other only there, and where the scale changes."""
    ends = sorted({round(share * plan.warmup) for share in WINDOWS} | set(lengths))
    scale, first = np.linalg.cholesky(covariance), 0
    pieces: list[list[dict[str, np.ndarray]]] = [[] for _ in chains]
    for end in ends:
        iterations = max(end, lengths[0])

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
        window, gradients = (
            records[name][:, first:].reshape(-1, len(scale)) for name in ("unbounded", "gradient")
        )
        # The first window only brings the chains into the bulk of the posterior.
        if first > 0 and end < iterations and len(window) >= FEWEST_DRAWS_FOR_A_SCALE:
            scale = corrected_scale(scale, window, gradients)
            chains = [chain._replace(averaging=None) for chain in chains]
        first = end
        if end in lengths:
            yield records


def corrected_scale(
    scale: Float[np.ndarray, "free free"],
    values: Float[np.ndarray, "draw free"],
    gradients: Float[np.ndarray, "draw free"],
) -> Float[np.ndarray, "free free"]:
    """A factor of the geometric mean of the draws' covariance and the inverse of their gradients'.

    For a normal posterior the two are the same. Otherwise the draws show a long tail and the gradients a
    steep side, and either alone suits only its own. Both shrink to the present scale if the draws are few.
    """
    trust, unit = len(values) / (len(values) + len(scale)), np.eye(len(scale))
    spread, steepness = (
        trust * np.atleast_2d(np.cov(own)) + (1 - trust) * unit
        for own in (np.linalg.solve(scale, values.T), scale.T @ gradients.T)
    )
    root = np.linalg.cholesky(spread)
    sizes, axes = np.linalg.eigh(root.T @ steepness @ root)
    factor = scale @ root @ (axes * sizes**-0.25)
    # Eigenvectors have arbitrary signs, which would make the draws depend on rounding.
    return np.linalg.cholesky(factor @ factor.T)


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

    def state_at(unbounded: np.ndarray, here: Evaluation) -> tuple[np.ndarray, ...]:
        values, log_jacobian = jax.device_get(within_bounds(unbounded, geometry.bounds))
        gradient = np.asarray(unbounded_gradient(unbounded, geometry.bounds, jacobian - here.gradient))
        position = solve_triangular(scale, unbounded - chain.unbounded, lower=True)
        return position, np.array(log_jacobian + jacobian @ values - here.nll), scale.T @ gradient

    state = state_at(chain.unbounded, objective(np.asarray(within_bounds(chain.unbounded, bounds)[0])))
    jumps = Jumps(objective, bounds)
    begin, update = _averaging(plan.target_acceptance)
    averaging = begin(0.1) if chain.averaging is None else chain.averaging
    rows = []
    for iteration in range(chain.iteration, chain.iteration + count):
        warming = iteration < plan.warmup
        step_size = np.exp(np.array(averaging.log_step_size if warming else averaging.log_step_size_avg))
        seeds = np.random.SeedSequence([plan.seed, chain.number, iteration])
        arguments = (seeds.generate_state(2), state, np.array(step_size), geometry, parts)
        leaves, tree = jax.tree.flatten(arguments)
        shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
        state, statistics = _compiled(plan.max_depth, tree, shapes)(*arguments)
        row = {name: np.asarray(value) for name, value in statistics.items()}
        if warming:
            averaging = update(averaging, row["acceptance_rate"])
        unbounded = chain.unbounded + scale @ np.asarray(state[0])
        values = np.asarray(within_bounds(unbounded, geometry.bounds)[0])
        random = np.random.default_rng(seeds.spawn(1)[0])
        unbounded, values, here = jumps(unbounded, values, objective(values), random)
        state = state_at(unbounded, here)
        row |= {"step_size": step_size, "lp": np.array(-here.nll), "series": here.series}
        rows.append(row | {"unbounded": unbounded, "values": values, "gradient": state[2]})
    piece = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    piece["gradient"] = np.linalg.solve(scale.T, piece["gradient"].T).T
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
