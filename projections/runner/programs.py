"""The compiled programs. Each is called as `program(shared, used, batches)`: see `devices.over_batches`."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from projections.performance.statistics import SERIES, Statistic, measure
from projections.procedures.base import Procedure
from projections.runner.devices import over_batches
from projections.setup.arrays import Conditions, LoopAxes, ProjectedStock
from projections.setup.timetable import Timetable
from projections.simulation.draws import Future, Identity, draw_future
from projections.simulation.loop import Outcome, simulate
from scal.compilation import QUICK_OPTIONS, known_options, memoised

# A library kernel would break up the loop over years.
CPU_OPTIONS = QUICK_OPTIONS | {"xla_cpu_experimental_ynn_fusion_type": ""}


class BatchScores(NamedTuple):
    statistics: Float[Array, "measure batch"]
    invalid: Bool[Array, "batch"]
    """Whether the procedure ever returned a TAC that is negative or not finite."""
    series: dict[str, Float[Array, "region year batch"]]


class Programs(NamedTuple):
    """The first three are apart so that other procedures have only the loop to compile."""

    draw: Callable[..., Future]
    loop: Callable[..., Outcome]
    score: Callable[..., BatchScores]
    whole: Callable[..., BatchScores]
    """All three at once, with no series: slower to compile, and quicker to run."""
    slope: Callable[..., Array]


def programs(
    axes: LoopAxes, statistics: tuple[Statistic, ...], devices: tuple[Any, ...], revision: str = ""
) -> Programs:
    """JAX keeps what it has traced, so those that call a user's rule are made anew for each `revision`."""
    return Programs(
        draw=_compiled(_draw, devices, "", axes),
        loop=_compiled(_loop, devices, revision, axes),
        score=_compiled(_score, devices, "", axes, statistics),
        whole=_compiled(_whole, devices, revision, axes, statistics),
        slope=_compiled(_slope, devices, revision, axes, statistics),
    )


@memoised
def _compiled(
    function: Callable[..., Any], devices: tuple[Any, ...], revision: str, *fixed: Any
) -> Callable[..., Any]:
    options = known_options(CPU_OPTIONS) if devices[0].platform == "cpu" else None
    return jax.jit(over_batches(partial(function, *fixed), devices), compiler_options=options)


def _draw(axes: LoopAxes, noisy: Array, batched: tuple[Conditions, Identity]) -> Future:
    return draw_future(axes, noisy, *batched)


def _loop(axes: LoopAxes, shared: tuple[Procedure, Timetable], batched: tuple[Conditions, Future]) -> Outcome:
    return simulate(axes, *shared, *batched)


def _score(
    axes: LoopAxes,
    statistics: tuple[Statistic, ...],
    timetable: Timetable,
    batched: tuple[ProjectedStock, Future, Outcome],
) -> BatchScores:
    population, future, outcome = batched
    series = {name: values for name, values in outcome._asdict().items() if values is not None} | {
        "depletion": outcome.ssb / future.dynamic_ssb0,
        "ssb_ratio": outcome.ssb / future.ssb_msy,
        "f_ratio": outcome.fishing_mortality / future.f_msy,
    }
    return BatchScores(
        measure(axes, statistics, timetable, population, series),
        ~(jnp.isfinite(outcome.advice) & (outcome.advice >= 0)).all((0, 1)),
        {name: values.swapaxes(0, 1) for name, values in series.items() if name in (*SERIES, "biomass")},
    )


def _whole(
    axes: LoopAxes,
    statistics: tuple[Statistic, ...],
    shared: tuple[Array, Procedure, Timetable],
    batched: tuple[Conditions, Identity],
) -> BatchScores:
    (noisy, procedure, timetable), (conditions, identity) = shared, batched
    future = draw_future(axes, noisy, conditions, identity)
    outcome = simulate(axes, procedure, timetable, conditions, future)
    return _score(axes, statistics, timetable, (conditions.population, future, outcome))._replace(series={})


def _slope(
    axes: LoopAxes,
    statistics: tuple[Statistic, ...],
    shared: tuple[Procedure, Any, Timetable],
    batched: tuple[Conditions, Future],
) -> Float[Array, "tangent measure batch"]:
    """The statistics' derivatives through the whole loop, in forward mode since parameters are few.

    Taken together, the tangents share the loop and the inverse of each year's catch equation.
    """
    (procedure, tangents, timetable), (conditions, future) = shared, batched
    leaves, structure = jax.tree.flatten(procedure)

    def along(steps: Float[Array, "tangent"]) -> Array:
        moved = leaves
        for step, tangent in zip(steps, tangents, strict=True):
            pairs = zip(moved, tangent, strict=True)
            moved = [leaf if slope is None else leaf + step * slope for leaf, slope in pairs]
        outcome = simulate(axes, jax.tree.unflatten(structure, moved), timetable, conditions, future)
        return _score(axes, statistics, timetable, (conditions.population, future, outcome)).statistics

    units = jnp.eye(len(tangents), dtype=future.numbers.dtype)
    return jax.vmap(lambda unit: jax.jvp(along, (0 * units[0],), (unit,))[1])(units)
