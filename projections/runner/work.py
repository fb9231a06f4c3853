"""Dividing simulations: a job is a few calls of the compiled programs, and a call is a few batches."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Int

from projections.performance.statistics import Statistic
from projections.procedures.base import Procedure
from projections.runner.devices import batch_size, find_devices
from projections.setup.arrays import Conditions, LoopAxes
from projections.setup.plan import ProjectionPlan
from projections.setup.timetable import Timetable
from projections.simulation.draws import Identity
from projections.simulation.loop import Roster

# With so many simulations, or so few OMs, each OM has batches to itself and its arrays need no batch axis.
SIMULATIONS_FOR_OWN_BATCHES = 200
FEW_OMS = 8
# Such batches are so quick on a processor that several go in one call.
OWN_BATCHES_IN_A_CALL = 10
SIMULATIONS_FOR_ONE_PROGRAM = 20_000
# Where each OM has that many, the call's own cost is worth spreading further.
OWN_BATCHES_IN_A_LONG_CALL = 25
MOST_CALLS_IN_A_JOB = 48
LEAST_JOBS = 8
SIMULATIONS_IN_A_JOB_OF_REFITS = 10


class Call(NamedTuple):
    """Simulations laid out as [batch, simulation], with the last repeated to fill the shape."""

    om: Int[np.ndarray, "#batch #simulation"]
    """Positions in the job's tables."""
    identity: Identity
    followed: Bool[np.ndarray, "real_simulation"]


class Work(NamedTuple):
    """Simulations of one ensemble, ready for any procedure."""

    ensemble: int
    positions: Int[np.ndarray, "simulation"]
    axes: LoopAxes
    tables: Conditions
    om_names: tuple[str, ...]
    calls: tuple[Call, ...]
    deterministic: bool
    series_precision: str
    device: str
    device_count: int
    long_run: bool


class Job(NamedTuple):
    name: str
    procedure: Procedure
    timetables: tuple[Timetable, ...]
    statistics: tuple[Statistic, ...]
    work: Work
    revision: str = ""
    tangents: tuple[Any, ...] = ()
    """Directions among the procedure's leaves, along which the statistics are differentiated."""
    roster: Roster | None = None
    """The procedure among others whose program it shares."""
    member_names: tuple[str, ...] = ()


def divide_work(
    plan: ProjectionPlan, device: str = "auto", series: bool = True, singly: bool = False
) -> list[Work]:
    """The plan's simulations in calls of one shape, which on a processor changes only for a long run.

    With `singly`, each job is one batch, of one OM, on one device.
    """
    settings, simulations, devices = (
        plan.settings,
        plan.simulations,
        find_devices(device)[: 1 if singly else None],
    )
    counts, on_cpu = np.bincount(simulations.om), devices[0].platform == "cpu"
    separate = on_cpu and "sampled_cell" not in plan.oms.dataset
    separate = separate and (counts.min() >= SIMULATIONS_FOR_OWN_BATCHES or len(counts) <= FEW_OMS)
    size = settings.batch_size or batch_size(plan.axes, np.dtype(settings.precision).itemsize, devices[0])
    if settings.batch_size or not on_cpu:
        size = min(size, math.ceil(len(simulations.om) / len(devices)))
    small = size <= 2 * SIMULATIONS_FOR_OWN_BATCHES
    batches = (
        OWN_BATCHES_IN_A_LONG_CALL if counts.min() >= SIMULATIONS_FOR_ONE_PROGRAM else OWN_BATCHES_IN_A_CALL
    )
    shape = (len(devices) * (batches if separate and small and not singly else 1), size)
    separate = separate or singly

    works = []
    for number, ensemble in enumerate(plan.ensembles):
        groups = [
            np.flatnonzero(np.isin(simulations.om, oms))
            for oms in (ensemble.oms if separate else [ensemble.oms])
        ]
        calls = [
            part
            for group in groups
            for part in np.split(group, range(0, len(group), math.prod(shape))[1:])
            if len(part)
        ]
        each = max(
            min(len(calls) // LEAST_JOBS, MOST_CALLS_IN_A_JOB // len(plan.timetables)) * (not singly), 1
        )
        for start in range(0, len(calls), each):
            positions = np.concatenate(calls[start : start + each])
            oms = np.unique(simulations.om[positions])
            # Two rows at least, so that a table that varies by OM still says so.
            rows = np.resize(oms, max(len(oms), 2))
            work = Work(
                ensemble=number,
                positions=positions,
                axes=ensemble.axes,
                tables=jax.tree.map(
                    lambda table, rows=rows: table[..., rows, :] if table.shape[-2] > 1 else table,
                    ensemble.tables,
                ),
                om_names=tuple(plan.oms.dataset["om"].values[oms].tolist()),
                calls=tuple(
                    _call(plan, own, oms, shape, separate, series) for own in calls[start : start + each]
                ),
                deterministic=settings.deterministic,
                series_precision=settings.precision if settings.keep_trajectories else "float32",
                device=str(device),
                device_count=len(devices),
                long_run=len(simulations.om) >= SIMULATIONS_FOR_ONE_PROGRAM,
            )
            works.append(work)
    return works


def divide_for_refits(plan: ProjectionPlan) -> list[Work]:
    """Jobs of a few simulations of one OM, each of which is some seconds of fitting on one core."""
    settings = plan.settings.model_copy(update={"batch_size": SIMULATIONS_IN_A_JOB_OF_REFITS})
    return divide_work(replace(plan, settings=settings), "cpu", singly=True)


def _call(
    plan: ProjectionPlan,
    positions: np.ndarray,
    oms: np.ndarray,
    shape: tuple[int, int],
    separate: bool,
    series: bool,
) -> Call:
    simulations = plan.simulations
    padded = np.pad(positions, (0, math.prod(shape) - len(positions)), "edge").reshape(shape)
    om = simulations.om[padded[:1, :1] if separate else padded]
    seed = np.full((1, 1), plan.settings.seed, np.uint32)
    identity = Identity(seed, plan.streams[om], simulations.number[padded].astype(np.uint32))
    return Call(np.searchsorted(oms, om), identity, simulations.followed[positions] & series)


def call_conditions(tables: Conditions, call: Call) -> Conditions:
    """Each simulation's own OM and parameter draw, in the arrays where they differ."""

    def gather(table: np.ndarray) -> np.ndarray:
        oms, draws = table.shape[-2:]
        if oms * draws == 1:
            return table[None, ..., 0]
        row: Any = (call.om * draws if oms > 1 else 0) + (
            call.identity.simulation % draws if draws > 1 else 0
        )
        flat = table.reshape(*table.shape[:-2], oms * draws)
        return flat.take(row[0], -1)[None] if len(row) == 1 else np.stack([flat.take(one, -1) for one in row])

    return jax.tree.map(gather, tables)


def used_batches(call: Call, devices: int) -> Int[np.ndarray, "device"]:
    """How many of each device's batches hold real simulations."""
    batches, size = call.identity.simulation.shape
    each = batches // devices
    return np.clip(math.ceil(len(call.followed) / size) - each * np.arange(devices), 0, each).astype(np.int32)


def in_precision(values: Any, dtype: Any) -> Any:
    """Arrays of one floating type, so that neither a Python float nor a tuned value makes a new program."""

    def convert(leaf: Any) -> np.ndarray:
        array = np.asarray(leaf)
        return array.astype(dtype) if array.dtype.kind == "f" else array

    return jax.tree.map(convert, values)
