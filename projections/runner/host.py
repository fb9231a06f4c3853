"""Running a call year by year on the host, for procedures that cannot be compiled."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, cast

import jax
import numpy as np
from jaxtyping import Float

from projections.runner.devices import find_devices
from projections.runner.programs import Programs
from projections.runner.work import (
    Call,
    Job,
    Work,
    call_conditions,
    used_batches,
)
from projections.setup.arrays import Conditions
from projections.setup.timetable import Timetable
from projections.simulation.draws import Future, Identity
from projections.simulation.loop import Batch, Member, Outcome, simulate_on_host

if TYPE_CHECKING:
    from projections.assessment.loop import Simulation
    from projections.procedures.assessed import Assessed


def run_on_host(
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
