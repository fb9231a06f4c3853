"""Running simulations: a job is a few calls of the compiled programs, and a call is a few batches."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from projections.performance.statistics import Statistic
from projections.procedures.base import Procedure
from projections.procedures.registry import naming
from projections.runner.devices import batch_size, find_devices
from projections.runner.programs import Programs, programs
from projections.setup.arrays import Conditions, LoopAxes
from projections.setup.plan import ProjectionPlan
from projections.setup.timetable import Timetable
from projections.simulation.draws import Future, Identity
from projections.simulation.loop import Batch, Member, MemberError, Outcome, Roster, simulate_on_host
from scal.errors import InputError
from scal.execution import Piece

if TYPE_CHECKING:
    from projections.assessment.loop import Simulation
    from projections.procedures.assessed import Assessed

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


def run_job(job: Job) -> Piece:
    """Statistics [schedule, measure, simulation] and series [schedule, region, year, simulation]."""
    job, compiled, devices = _ready(job)
    with jax.default_device(devices[0]), _naming(job):
        pieces = [_run_call(job, call, compiled, len(devices)) for call in job.work.calls]
    names = dict.fromkeys(name for piece in pieces for name in piece)
    return {name: np.concatenate([piece[name] for piece in pieces if name in piece], -1) for name in names}


def compile_together(job: Job) -> None:
    """Compile a job's three programs side by side. Its first call would wait for each in turn."""
    job, compiled, devices = _ready(job)
    call, timetable = job.work.calls[0], job.timetables[0]
    conditions, used = call_conditions(job.work.tables, call), used_batches(call, len(devices))

    def start(program: Any, shared: Any, batched: Any) -> Any:
        with jax.default_device(devices[0]):
            traced = program.trace(shared, used, batched)
            threads.submit(traced.lower().compile)
        return jax.tree.map(lambda one: jax.ShapeDtypeStruct(one.shape, one.dtype), traced.out_info)

    with ThreadPoolExecutor() as threads, _naming(job):
        future = start(compiled.draw, np.True_, (conditions, call.identity))
        outcome = start(compiled.loop, (job.roster or job.procedure, timetable), (conditions, future))
        start(compiled.score, timetable, (conditions.population, future, outcome))


@contextmanager
def _naming(job: Job) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        with naming(
            job.member_names[error.member] if job.roster and isinstance(error, MemberError) else job.name
        ):
            raise


def _ready(job: Job) -> tuple[Job, Programs, tuple[Any, ...]]:
    """The job in its precision, with its programs and devices."""
    work = job.work
    # A worker on another machine may not have the devices that the work was divided for.
    devices = find_devices(work.device)
    devices = devices[: math.gcd(len(devices), work.device_count)]
    procedure, timetables, roster = in_precision(
        (job.procedure, job.timetables, job.roster), work.tables.population.numbers.dtype
    )
    if not job.procedure.on_host:
        job = job._replace(procedure=procedure, roster=roster)
    compiled = programs(work.axes, job.statistics, devices, job.revision)
    return job._replace(timetables=timetables), compiled, devices


def _run_call(job: Job, call: Call, compiled: Programs, devices: int) -> Piece:
    work, count = job.work, len(call.followed)
    conditions, used = call_conditions(work.tables, call), used_batches(call, devices)
    noisy = np.bool_(not work.deterministic)
    records: list[Float[np.ndarray, "quantity stock year"]] = []
    procedure, rule, on_host = job.procedure, job.roster or job.procedure, job.procedure.on_host
    future: Callable[[], Future] = cache(lambda: compiled.draw(noisy, used, (conditions, call.identity)))

    def outcome(timetable: Timetable) -> Outcome:
        if on_host:
            return _on_host(job, timetable, (conditions, future()), call, compiled, records)
        return compiled.loop((rule, timetable), used, (conditions, future()))

    runs = []
    for timetable in job.timetables:
        if work.long_run and not (on_host or call.followed.any()):
            scores = compiled.whole((noisy, rule, timetable), used, (conditions, call.identity))
        else:
            scores = compiled.score(timetable, used, (conditions.population, future(), outcome(timetable)))
        if _joined(scores.invalid, count).any():
            raise _invalid_advice(work, call, _joined(outcome(timetable).advice, count))
        run = {"statistic": _joined(scores.statistics, count)}
        if records:
            run["refits"], records[:] = np.stack(records, -1), []
        if call.followed.any():
            kept = slice(None) if call.followed.all() else call.followed
            run |= {
                name: _joined(one, count, work.series_precision)[..., kept]
                for name, one in scores.series.items()
            }
        if job.tangents:
            slopes = compiled.slope((procedure, job.tangents, timetable), used, (conditions, future()))
            run["slope"] = _joined(slopes, count)
        runs.append(run)
    return {name: np.stack([run[name] for run in runs]) for name in runs[0]}


def _joined(batches: Any, count: int, dtype: Any = None) -> np.ndarray:
    """The real simulations of a call's result, on one last axis."""
    used = np.asarray(batches)[: math.ceil(count / batches.shape[-1])]
    joined = np.ascontiguousarray(np.moveaxis(used, 0, -2), dtype)
    return joined.reshape(*used.shape[1:-1], len(used) * used.shape[-1])[..., :count]


def _on_host(
    job: Job,
    timetable: Timetable,
    inputs: tuple[Conditions, Future],
    call: Call,
    compiled: Programs,
    records: list[Float[np.ndarray, "quantity stock year"]],
) -> Outcome:
    """A procedure that assesses adds each simulation's record of its refits to `records`."""
    outcomes = []
    for batch in host_batches(job.work, call, inputs):
        if job.procedure.assesses:
            outcome, simulations = assess_batch(job, timetable, batch, call, compiled)
            records += [one.record for one in simulations if one.steps]
        else:
            outcome = simulate_on_host(
                job.work.axes, job.procedure, timetable, *batch[:2], len(batch.members)
            )
        outcomes.append(outcome)
    spare = len(call.identity.simulation) - len(outcomes)
    return jax.tree.map(lambda *parts: np.stack(parts), *outcomes, *outcomes[:1] * spare)


def host_batches(work: Work, call: Call, inputs: tuple[Conditions, Future]) -> Iterator[Batch]:
    """Those of a call that hold real simulations, as NumPy arrays."""
    inputs, size = jax.device_get(inputs), call.identity.simulation.shape[1]
    keys = np.stack(np.broadcast_arrays(call.om, *call.identity), -1).reshape(-1, 4)[: len(call.followed)]
    members = [Member(work.om_names[om], *identity) for om, *identity in keys.tolist()]
    for batch, start in enumerate(range(0, len(members), size)):
        own, ahead = jax.tree.map(lambda values, batch=batch: values[batch % len(values)], inputs)
        yield Batch(own, ahead, members[start : start + size], not work.deterministic)


def assess_batch(
    job: Job, timetable: Timetable, batch: Batch, call: Call, compiled: Programs
) -> tuple[Outcome, list["Simulation"]]:
    """Refits start from the Hessians of their OM's first simulation, so no result depends on its batch."""
    from projections.assessment.loop import guide, simulate_assessed

    work, rule, guides = job.work, cast("Assessed", job.procedure), {}
    for name, stream in {one.om: one.stream for one in batch.members if not rule.perfect_information}.items():
        first = Identity(
            call.identity.seed, np.full_like(call.identity.stream, stream), 0 * call.identity.simulation
        )
        pilot = Call(np.full_like(call.om, work.om_names.index(name)), first, call.followed[:1])
        conditions = call_conditions(work.tables, pilot)
        used = used_batches(pilot, math.gcd(len(find_devices(work.device)), work.device_count))
        future = compiled.draw(np.bool_(batch.noisy), used, (conditions, first))
        guides[name] = guide(
            work.axes, rule, timetable, next(host_batches(work, pilot, (conditions, future)))
        )
    return simulate_assessed(work.axes, rule, timetable, batch, guides)


def _invalid_advice(work: Work, call: Call, advice: Float[np.ndarray, "year area simulation"]) -> InputError:
    step, area, one = np.argwhere(~(np.isfinite(advice) & (advice >= 0)))[0]
    value = "NaN" if np.isnan(advice[step, area, one]) else f"{advice[step, area, one]:g} t"
    om, simulation = work.om_names[call.om.flat[one % call.om.size]], call.identity.simulation.flat[one]
    return InputError(
        f'it returned a TAC of {value} for "{work.axes.areas[area]}" in {work.axes.years[step]} '
        f'(operating model "{om}", simulation {simulation}). A TAC must be a finite number, zero or more. '
        "Years without data, and those after view.last_year, are NaN in the view."
    )
