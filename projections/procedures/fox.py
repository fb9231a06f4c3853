"""The Fox production model, fitted to catch and one biomass index inside the compiled loop.

    B[y + 1] = B[y] + r B[y] (1 - ln B[y] / ln K) - C[y],   B = K at first,   I[y] = q B[y] exp(error)

With q and the error's variance in closed form, the fit minimises the sum of squares of the centred log
residuals. The search is Branch and Parma's (Appendix II): a grid over r with K profiled, then both free.

A study makes millions of these fits, which explains the form of this file.
- One pass over the years carries the derivatives forward and keeps only sums, so a Gauss-Newton step stores
  no trajectory.
- The search works in r and the pressure, total catch / K. The valley of the objective is nearly straight in
  these, so each grid point starts close to its answer, from the points before it.
- The grid only picks a start, so it runs in single precision.
- A collapsed stock needs ten times the passes of a usual one, so a batch's fits take turns.
"""

import math
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from scal.dynamics.turns import while_each

Scalar = Float[Array, ""]
Tree = TypeVar("Tree")

RATE_STEP = 0.05
RATE_GRID = np.arange(1, 20) * RATE_STEP
RATE_BOUNDS = (0.01, 5.0)
SMALLEST_PRESSURE = 0.01
"""An index that does not fall would send K to infinity; it stops at 100 times the total catch."""
COLLAPSE = 1e-6
"""The share of K at which the model's stock counts as gone."""
PROFILE_STEPS = 30
FREE_STEPS = 60


class FoxFit(NamedTuple):
    r: Scalar
    carrying_capacity: Scalar
    biomass: Scalar
    """At the start of the year that was asked for; zero if the catches since the last index exhaust it."""
    sum_of_squares: Scalar
    converged: Bool[Array, ""]

    @property
    def msy_biomass(self) -> Scalar:
        return self.carrying_capacity * math.exp(-1)

    @property
    def msy(self) -> Scalar:
        return self.r / jnp.log(self.carrying_capacity) * self.msy_biomass


class _Series(NamedTuple):
    catch_share: Float[Array, "year"]
    log_index: Float[Array, "year"]
    """Centred, and zero in the gaps."""
    observed: Float[Array, "year"]
    observations: Scalar
    log_total_catch: Scalar


class _Point(NamedTuple):
    """The sum of squares, with the normal equations of a Gauss-Newton step in pressure, then r."""

    sum_of_squares: Scalar
    descent: tuple[Scalar, ...]
    curvature: tuple[Scalar, ...]


def fit_fox(
    catch: Float[Array, "year"],
    index: Float[Array, "year"],
    data_years: ArrayLike,
    biomass_position: ArrayLike,
) -> FoxFit:
    """Fit the first `data_years` values, and give the biomass at `biomass_position` on the year axis.

    Catch is in tonnes (r depends on the unit, through ln K), and must be known up to that position. An index
    value that is NaN or not positive is a gap.
    """
    in_data = jnp.arange(catch.shape[0]) < data_years
    observed = in_data & (index > 0)
    count = jnp.maximum(observed.sum(), 1).astype(catch.dtype)
    log_index = jnp.log(jnp.where(observed, index, 1)).astype(catch.dtype)
    total_catch = jnp.maximum(jnp.where(in_data, catch, 0).sum(), 1)
    centre = log_index.sum() / count
    # Under vmap, a map over the years stores each year's simulations side by side, as the passes read them.
    catch_share, centred_index, is_observed = lax.map(
        lambda year: (
            year[0] / total_catch,
            jnp.where(year[2], year[1] - centre, 0),
            year[2].astype(catch.dtype),
        ),
        (catch, log_index, observed),
    )
    series = _Series(catch_share, centred_index, is_observed, count, jnp.log(total_catch))
    r, pressure = _search_grid(jax.tree.map(lambda part: part.astype(jnp.float32), series), data_years)
    r, pressure, sum_of_squares, converged = _search_freely(
        series, data_years, r.astype(catch.dtype), pressure.astype(catch.dtype)
    )
    carrying_capacity = total_catch / pressure
    msy_rate = r / jnp.log(carrying_capacity)

    def advance(year: Int[Array, ""], depletion: Scalar) -> Scalar:
        growth = -msy_rate * depletion * _log(jnp.where(depletion > COLLAPSE, depletion, 1))
        return jnp.maximum(depletion + growth - catch[year] / carrying_capacity, 0)

    depletion = lax.fori_loop(0, biomass_position, advance, jnp.ones_like(r))
    return FoxFit(r, carrying_capacity, depletion * carrying_capacity, sum_of_squares, converged)


def _evaluate(series: _Series, data_years: ArrayLike, r: Scalar, pressure: Scalar, free_r: bool) -> _Point:
    """One pass over the years, in b = B / K:  b' = b - m b ln b - C / K,  where m = r / ln K."""
    log_capacity = series.log_total_catch - jnp.log(pressure)
    msy_rate = r / log_capacity
    rate_slopes = (msy_rate / (log_capacity * pressure), 1 / log_capacity)[: 1 + free_r]
    terms = range(1 + len(rate_slopes))
    pairs = [(i, j) for i in terms for j in terms if i <= j]

    def advance(year: Int[Array, ""], state: tuple) -> tuple:
        depletion, slopes, sums, products = state
        log_depletion = _log(depletion)
        observed, catch_share = series.observed[year], series.catch_share[year]
        # The residual, then the derivatives of the prediction.
        row = [series.log_index[year] - observed * log_depletion]
        row += [slope * (observed / depletion) for slope in slopes]
        production = -depletion * log_depletion
        carried = 1 - msy_rate * (1 + log_depletion)
        slopes = [
            carried * slope + production * rate for slope, rate in zip(slopes, rate_slopes, strict=True)
        ]
        slopes[0] -= catch_share
        following = depletion + msy_rate * production - pressure * catch_share
        return (
            # NaN marks a collapse, and spreads to the sums from the next year on.
            jnp.where(following > COLLAPSE, following, jnp.nan),
            slopes,
            [total + value for total, value in zip(sums, row, strict=True)],
            [total + row[i] * row[j] for total, (i, j) in zip(products, pairs, strict=True)],
        )

    zero = jnp.zeros_like(msy_rate)
    start = (zero + 1, [zero] * len(rate_slopes), [zero] * len(terms), [zero] * len(pairs))
    _, _, sums, products = lax.fori_loop(0, data_years, advance, start)
    # Centring takes out ln q.
    centred = [
        total - sums[i] * sums[j] / series.observations for total, (i, j) in zip(products, pairs, strict=True)
    ]
    return _Point(
        jnp.where(jnp.isnan(centred[0]), jnp.inf, centred[0]),
        tuple(centred[1 : len(terms)]),
        tuple(centred[len(terms) :]),
    )


class _Profile(NamedTuple):
    """The state of the search for one r's best pressure."""

    steps: Int[Array, ""]
    trial: Scalar
    bracket: tuple[Scalar, ...]
    previous: tuple[Scalar, ...]
    """The last pressure that the stock survived, with its descent and curvature."""
    stiffness: Scalar
    """The true curvature over Gauss-Newton's, from secants. Large residuals take it far from 1."""
    best: tuple[Scalar, ...]
    """The pressure and its sum of squares."""


def _open_profile(start: Scalar, stiffness: Scalar) -> _Profile:
    ends = (jnp.full_like(start, SMALLEST_PRESSURE), jnp.full_like(start, jnp.inf))
    return _Profile(jnp.int32(0), start, ends, (jnp.nan * start,) * 3, stiffness, ends)


def _profile_step(state: _Profile, point: _Point, to_beat: Scalar) -> tuple[_Profile, Bool[Array, ""]]:
    """A Newton step in pressure, kept inside a bracket, and whether that ends the search at this r."""
    pressure, (low, high), previous = state.trial, state.bracket, state.previous
    sum_of_squares, (descent,), (curvature,) = point
    survives = jnp.isfinite(sum_of_squares)
    secant = (previous[1] - descent) / (pressure - previous[0]) / jnp.sqrt(curvature * previous[2])
    stiffness = jnp.where(secant > 0, jnp.clip(secant, 0.25, 8), state.stiffness)
    step = descent / jnp.maximum(stiffness * curvature, 1e-12)
    low, high = _choose(survives & (step > 0), (pressure, high), (low, pressure))
    target = jnp.clip(pressure + step, SMALLEST_PRESSURE, pressure + 0.5)
    inside = survives & (target >= low) & (target <= high)
    gain = (target - pressure) * descent
    # Near the minimum, the expected gain is as good as another pass. An r that cannot win needs less.
    enough = 1e-6 + 2e-3 * sum_of_squares + 0.05 * jnp.maximum(sum_of_squares - to_beat, 0)
    done = inside & (gain <= enough)
    found = _choose(done, (target, sum_of_squares - gain), (pressure, sum_of_squares))
    following = _Profile(
        state.steps + 1,
        jnp.where(inside, target, (low + high) / 2),
        (low, high),
        _choose(survives, (pressure, descent, curvature), previous),
        stiffness,
        _choose(found[1] < state.best[1], found, state.best),
    )
    return following, done | (following.steps >= PROFILE_STEPS)


def _search_grid(series: _Series, data_years: ArrayLike) -> tuple[Scalar, Scalar]:
    """The best r of the grid, with its pressure.

    It is one loop over passes, so that no simulation waits at an r for the slowest of its batch.
    """

    def improve(data: tuple[_Series, ArrayLike], state: tuple) -> tuple:
        position, previous, profile, best = state
        r = (position + 1).astype(previous.dtype) * RATE_STEP
        point = _evaluate(*data, r, profile.trial, free_r=False)
        profile, done = _profile_step(profile, point, best[2])
        pressure, sum_of_squares = profile.best
        # A little short of the straight line, since beyond the valley lies collapse.
        rise = jnp.where(position > 0, jnp.clip(0.95 * (pressure - previous), 0, 0.1), 0)
        moved_on = (
            position + 1,
            pressure,
            _open_profile(pressure + rise, profile.stiffness),
            _choose(sum_of_squares < best[2], (r, pressure, sum_of_squares), best),
        )
        return _choose(done, moved_on, (position, previous, profile, best))

    # With K above the total catch, no r lets the stock collapse.
    safe = jnp.full_like(series.observations, 0.9)
    best = (jnp.full_like(safe, RATE_STEP), safe, jnp.inf * safe)
    state = (jnp.int32(0), safe, _open_profile(safe, jnp.ones_like(safe)), best)
    best = while_each(lambda state: state[0] < len(RATE_GRID), improve, (series, data_years), state)[-1]
    return best[0], best[1]


def _search_freely(
    series: _Series, data_years: ArrayLike, r: Scalar, pressure: Scalar
) -> tuple[Scalar, Scalar, Scalar, Bool[Array, ""]]:
    """Gauss-Newton steps in both parameters, shortened until the sum of squares falls."""
    tolerance = max(1e-11, 30 * float(jnp.finfo(r.dtype).eps))

    def improve(data: tuple[_Series, ArrayLike], state: tuple) -> tuple:
        steps, _, length, (r, pressure, sum_of_squares, r_step, pressure_step, gain) = state
        trial_r, trial_pressure = r + length * r_step, pressure + length * pressure_step
        point = _evaluate(*data, trial_r, trial_pressure, free_r=True)
        better = point.sum_of_squares < sum_of_squares
        trial = (
            trial_r,
            trial_pressure,
            point.sum_of_squares,
            *_bounded_step(point, trial_r, trial_pressure),
        )
        best = _choose(better, trial, state[-1])
        length = jnp.where(better, jnp.minimum(2 * length, 1), length / 4)
        return steps + 1, best[-1] * length <= tolerance * (best[2] + 1), length, best

    zero = jnp.zeros_like(r)
    # The grid's point is reached as a step from a larger K, so that a collapse there shortens it too.
    start = (r, 0.99 * pressure, zero + jnp.inf, zero, 0.01 * pressure, zero + jnp.inf)
    state: tuple = (0, False, zero + 1, start)
    _, done, _, best = while_each(
        lambda state: (state[0] < FREE_STEPS) & ~state[1], improve, (series, data_years), state
    )
    return best[0], best[1], best[2], done & jnp.isfinite(best[2])


def _bounded_step(point: _Point, r: Scalar, pressure: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    """The steps in r and pressure that solve the normal equations within the bounds, and their gain."""
    (by_pressure, by_r), (pressure_curvature, cross, r_curvature) = point.descent, point.curvature
    pressure_curvature = jnp.maximum(pressure_curvature, 1e-20)
    valley = cross / pressure_curvature
    r_limits = (RATE_BOUNDS[0] - r, jnp.minimum(RATE_BOUNDS[1] - r, 0.5))
    along_valley = jnp.maximum(r_curvature - valley * cross, 1e-7 * r_curvature + 1e-20)
    r_step = jnp.clip((by_r - valley * by_pressure) / along_valley, *r_limits)
    pressure_step = by_pressure / pressure_curvature - valley * r_step
    at_bound = pressure + pressure_step < SMALLEST_PRESSURE
    pressure_step = jnp.where(at_bound, SMALLEST_PRESSURE - pressure, pressure_step)
    r_alone = jnp.clip((by_r - cross * pressure_step) / jnp.maximum(r_curvature, 1e-20), *r_limits)
    r_step = jnp.where(at_bound, r_alone, r_step)
    return r_step, pressure_step, r_step * by_r + pressure_step * by_pressure


def _choose(condition: Bool[Array, ""], chosen: Tree, otherwise: Tree) -> Tree:
    return jax.tree.map(partial(jnp.where, condition), chosen, otherwise)


def _log(value: Scalar) -> Scalar:
    """XLA vectorises the logarithm in single precision alone, so a series in its error makes it double."""
    if value.dtype == jnp.float32:
        return jnp.log(value)
    rough = jnp.log(lax.stop_gradient(value).astype(jnp.float32)).astype(value.dtype)
    error = value * jnp.exp(-rough) - 1
    return rough + error * (1 - error / 2)
