"""Running a job through the compiled programs."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from projections.procedures.registry import naming
from projections.runner.devices import find_devices
from projections.runner.host import run_on_host
from projections.runner.programs import Programs, programs
from projections.runner.work import (
    Call,
    Job,
    Work,
    call_conditions,
    in_precision,
    used_batches,
)
from projections.setup.timetable import Timetable
from projections.simulation.draws import Future
from projections.simulation.loop import MemberError, Outcome
from scal.errors import InputError
from scal.execution import Piece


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
            return run_on_host(job, timetable, (conditions, future()), call, compiled, records)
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


def _invalid_advice(work: Work, call: Call, advice: Float[np.ndarray, "year area simulation"]) -> InputError:
    step, area, one = np.argwhere(~(np.isfinite(advice) & (advice >= 0)))[0]
    value = "NaN" if np.isnan(advice[step, area, one]) else f"{advice[step, area, one]:g} t"
    om, simulation = work.om_names[call.om.flat[one % call.om.size]], call.identity.simulation.flat[one]
    return InputError(
        f'it returned a TAC of {value} for "{work.axes.areas[area]}" in {work.axes.years[step]} '
        f'(operating model "{om}", simulation {simulation}). A TAC must be a finite number, zero or more. '
        "Years without data, and those after view.last_year, are NaN in the view."
    )
