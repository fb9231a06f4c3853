"""The random part of each simulation, and the unfished stock that meets the same recruitments.

None of it depends on the procedure. A draw is keyed by the seed, the OM, the simulation, its purpose and the
year, so it does not change with the batch, the length of the projection or what else is drawn.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array, Bool, Float, UInt32

from projections.setup.arrays import (
    AnyArray,
    Conditions,
    FutureRecruitment,
    LoopAxes,
    Monitoring,
    ProjectedStock,
)
from projections.setup.plan import name_key
from scal.dynamics.equilibrium import unfished_spawning, unfished_year
from scal.dynamics.step import Biology, Recruits, YearResult, in_groups, next_numbers

# Finite, so that a sex with no share of the recruits has a ceiling of zero.
NO_CEILING = 1e30


class Identity(NamedTuple):
    """What each simulation's draws are keyed by."""

    seed: UInt32[AnyArray, "#batch"]
    stream: UInt32[AnyArray, "#batch"]
    """A hash of the OM's name."""
    simulation: UInt32[AnyArray, "batch"]


class RecruitmentLaw(NamedTuple):
    """What gives the next year's recruits."""

    alpha: Float[Array, "*year stock batch"]
    beta: Float[Array, "*year stock batch"]
    multiplier: Float[Array, "*year stock batch"]
    ceiling: Float[Array, "*year stock batch"]
    """`NO_CEILING`, but in years of low recruitment."""
    power: Float[Array, "*year stock batch"] | None = None

    @property
    def recruits(self) -> Recruits:
        return Recruits(self.alpha, self.beta, self.multiplier, power=self.power)


class Future(NamedTuple):
    numbers: Float[Array, "group age batch"]
    curve: RecruitmentLaw
    log_catchability: Float[Array, "year index batch"]
    """With the observation error."""
    sample_noise: Float[Array, "year sampled_fleet age batch"]
    sample_variance: Float[Array, "sampled_fleet batch"]
    dynamic_ssb0: Float[Array, "year stock batch"]
    ssb_msy: Float[Array, "year stock batch"]
    equilibrium_ssb_msy: Float[Array, "year stock batch"]
    f_msy: Float[Array, "year stock batch"]


def draw_future(axes: LoopAxes, noisy: Bool[Array, ""], conditions: Conditions, identity: Identity) -> Future:
    """Without `noisy` every draw is zero, and so is the -sigma^2/2 that goes with it."""
    population, recruitment, _, monitoring, _ = conditions
    dtype, years, size = population.numbers.dtype, len(axes.years), len(identity.simulation)
    noise = noisy.astype(dtype)

    def normals(purpose: str, names: Sequence[object], count: int) -> Float[Array, "count name batch"]:
        if not names:
            return jnp.zeros((count, len(names), size), dtype)
        return noise * normal_draws(identity, [f"{purpose}: {name}" for name in names], count).astype(dtype)

    chance = jnp.clip(ndtr(normals("regime", ["all"], 1)), 1e-30, 1)
    # Counting the years before the change keeps XLA from repeating the draw for each year and use.
    unchanged_years = (chance > recruitment.changed_by).sum(0, dtype=jnp.int32)
    changed = np.arange(years + 1, dtype=np.int32)[:, None, None] >= unchanged_years[None]

    def by_regime(values: Float[Array, "regime stock batch"]) -> Float[Array, "year stock batch"]:
        return jnp.where(changed, values[1:], values[:1])

    low = recruitment.low_years[:, None]
    residuals = _recruitment_residuals(recruitment, normals("recruitment", axes.stocks, years + 1), low)
    # Without noise, the last fitted year's departure from the level fades, so the future joins the past.
    left = jnp.cumprod(jnp.repeat(recruitment.persistence[None], years + 1, 0), 0)
    bias = recruitment.sd[None] ** 2 / 2
    departure = jnp.where(noisy, residuals - bias, left * (recruitment.last_residual[None] - bias))
    multiplier = recruitment.level[None] * jnp.exp(departure)  # C4
    ceiling = jnp.where(low, recruitment.low_recruits[None], NO_CEILING)
    alpha, beta, power = (
        by_regime(one)[1:] for one in (recruitment.alpha, recruitment.beta, recruitment.power)
    )
    curve = RecruitmentLaw(alpha, beta, multiplier[1:], ceiling[1:], power if axes.has_power else None)

    biology = biology_of(axes, population, 0)
    by_change = jnp.where(changed[:1], recruitment.first_change, 1)
    by_error = jnp.where(recruitment.first_varies[None], multiplier[0], recruitment.level)
    first = population.numbers[:, :, 0] * axes.by_group(by_change * by_error[None], 1)
    numbers = (
        jnp.broadcast_to(population.numbers, (*population.numbers.shape[:-1], size)).at[:, :, 0].set(first)
    )
    if axes.start_error_ages:
        ages = np.array(axes.start_error_ages)
        draws = normals("start", axes.stocks, ages.max() + 1)[ages].swapaxes(0, 1)
        sd = population.start_sd[:, ages]
        error = _truncated(draws, sd, population.least_numbers[None, ages]) if axes.redraws else sd * draws
        numbers = numbers.at[:, :, ages].multiply(axes.by_group(jnp.exp(noise * error))[None])
    numbers = numbers.at[:, :, 0].min(in_groups(ceiling[0], biology.sex_ratio)[None])

    if axes.twin_deviates:
        dynamic_ssb0 = _unfished_ssb(axes, biology, numbers[1], curve)
    else:
        recruits = by_regime(recruitment.unfished_recruits)
        start = (
            jnp.broadcast_to(population.numbers[1], numbers.shape[1:])
            .at[:, 0]
            .set(in_groups(recruits[0], biology.sex_ratio))
        )
        flat = RecruitmentLaw(
            recruits[1:], *(jnp.full_like(recruits[1:], value) for value in (0, 1, NO_CEILING))
        )
        dynamic_ssb0 = _unfished_ssb(axes, biology, start, flat)
    index_errors = noise * _index_errors(monitoring, normals("index", axes.indices, years))
    elapsed = jnp.arange(1, years + 1, dtype=dtype)[:, None, None]
    sample_noise = normals("ages", axes.sampled_fleets, years * len(axes.ages))
    sample_noise = sample_noise.reshape(years, len(axes.ages), len(axes.sampled_fleets), size)
    return Future(
        numbers=numbers[0],
        curve=curve,
        log_catchability=monitoring.log_q[None] + elapsed * monitoring.trend[None] + index_errors,
        sample_noise=sample_noise.swapaxes(1, 2),
        sample_variance=jnp.broadcast_to(
            noise * monitoring.sample_variance, (len(axes.sampled_fleets), size)
        ),
        dynamic_ssb0=dynamic_ssb0,
        ssb_msy=dynamic_ssb0 * by_regime(recruitment.msy_depletion)[:-1],
        equilibrium_ssb_msy=by_regime(recruitment.ssb_msy)[:-1],
        f_msy=by_regime(recruitment.f_msy)[:-1],
    )


def biology_of(axes: LoopAxes, population: ProjectedStock, step: Array | int) -> Biology:
    return Biology(
        population.natural_mortality,
        population.distribution[step],
        population.mature_weight,
        axes.spawning_time,
        population.sex_ratio if axes.has_sex_ratio else None,
    )


def recruit(axes: LoopAxes, biology: Biology, year: YearResult, curve: RecruitmentLaw) -> Array:
    """Next year's numbers (C1 to C4)."""
    numbers = next_numbers(
        year.survivors, year.ssb, curve.recruits, unfished_spawning(biology), axes.ages[0], biology.sex_ratio
    )
    return _capped(numbers, biology, curve)


def _capped(
    numbers: Float[Array, "group age batch"], biology: Biology, curve: RecruitmentLaw
) -> Float[Array, "group age batch"]:
    ceiling = in_groups(curve.ceiling, biology.sex_ratio)[:, None]
    return jnp.concatenate([jnp.minimum(numbers[:, :1], ceiling), numbers[:, 1:]], 1)


def normal_draws(
    identity: Identity, purposes: Sequence[str], count: int
) -> Float[Array, "count purpose batch"]:
    """Standard normal draws, in float32 so that both precisions meet the same future.

    Each simulation and purpose has a SplitMix64 sequence (Steele, Lea and Flood 2014), whose n-th value needs
    no earlier one. With jax.random's keys, the draws took three times as long to compile as the loop does.
    """
    seed, stream, simulation = (part.astype(jnp.uint64) for part in identity)
    keys = np.array([name_key(purpose) for purpose in purposes], np.uint64)[:, None]
    starts = _mix(_mix(seed << 32 | stream)[None] ^ (keys << 32 | simulation[None]))
    steps = np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits = (_mix(starts[None] + steps[:, None, None]) >> 40).astype(jnp.int32)
    # The midpoints of 2^24 equal parts of (-1, 1), each of which float32 holds exactly.
    uniform = (2 * bits + (1 - 2**24)).astype(jnp.float32) / 2**24
    return 2**0.5 * jax.lax.erf_inv(uniform)


def _mix(state: Array) -> Array:
    state = (state ^ state >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ state >> 27) * np.uint64(0x94D049BB133111EB)
    return state ^ state >> 31


def _truncated(draws: Array, sd: Array, least: Array) -> Float[Array, "stock age batch"]:
    """Log errors that stay above ln(least). Inverting the truncated normal is redrawing, without the loop."""
    floor = jnp.log(least)
    truncated = -sd * ndtri(ndtr(-draws) * ndtr(-floor / jnp.where(sd > 0, sd, 1)))
    # Far out in the tail the probability underflows, and all that is left lies at the floor.
    truncated = jnp.where(jnp.isfinite(truncated), truncated, floor)
    return jnp.where((least > 0) & (sd > 0), truncated, sd * draws)


def _recruitment_residuals(
    recruitment: FutureRecruitment, draws: Float[Array, "year stock batch"], low: Bool[Array, "year 1 batch"]
) -> Float[Array, "year stock batch"]:
    rho = recruitment.autocorrelation
    innovations = draws * (recruitment.sd * jnp.sqrt(1 - rho**2))[None]

    def step(last: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
        residual = rho * last + year[0]
        return jnp.where(year[1], jnp.minimum(residual, recruitment.low_residual), residual), residual

    last = jnp.broadcast_to(recruitment.last_residual, draws.shape[1:])
    return jax.lax.scan(step, last, (innovations, low))[1]


def _index_errors(
    monitoring: Monitoring, draws: Float[Array, "year index batch"]
) -> Float[Array, "year index batch"]:
    """AR(1) errors (C7) that carry on from each index's last residual."""
    rho, first = monitoring.autocorrelation, (np.arange(len(draws)) == 0)[:, None, None]
    later_sd = monitoring.sd * jnp.sqrt(1 - rho**2)
    innovations = draws * jnp.where(first, monitoring.first_sd[None], later_sd[None])

    def step(carried: Array, innovation: Array) -> tuple[Array, Array]:
        return rho * (carried + innovation), carried + innovation

    return jax.lax.scan(step, jnp.broadcast_to(monitoring.carried_error, draws.shape[1:]), innovations)[1]


def _unfished_ssb(
    axes: LoopAxes, biology: Biology, numbers: Float[Array, "group age batch"], curves: RecruitmentLaw
) -> Float[Array, "year stock batch"]:
    """Dynamic SSB0."""

    def step(numbers: Array, curve: RecruitmentLaw) -> tuple[Array, Array]:
        numbers, ssb = unfished_year(numbers, biology, curve.recruits, biology.mature_weight, axes.ages[0])
        return _capped(numbers, biology, curve), ssb

    return jax.lax.scan(step, numbers, curves)[1]
