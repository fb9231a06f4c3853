"""One procedure's jobs: making them, running them, and joining their results."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import jax
import numpy as np

from projections.performance.statistics import Statistic
from projections.performance.summary import as_slice
from projections.procedures.base import Procedure
from projections.procedures.registry import naming
from projections.runner.batches import run_job
from projections.runner.devices import find_devices
from projections.runner.work import Job, Work
from projections.setup.candidates import Candidate
from projections.setup.plan import ProjectionPlan
from projections.simulation.loop import Roster
from scal.execution import (
    Executor,
    LocalExecutor,
    Piece,
    SerialExecutor,
    ThreadExecutor,
)

# The code that a stored piece depends on.
PACKAGES = ("scal", "conditioning", "projections")
Members = dict[int, dict[Hashable, tuple[str, Procedure]]]
"""The names and procedures of each ensemble's roster, by their forms."""


def make_jobs(
    plan: ProjectionPlan, works: Sequence[Work], candidate: Candidate, statistics: tuple[Statistic, ...]
) -> list[Job]:
    timetables = tuple(
        candidate.timetable(one, plan.settings, plan.axes.years) for one in plan.timetables.values()
    )
    with naming(candidate.name):
        rules = [ensemble.prepared(candidate.procedure, timetables) for ensemble in plan.ensembles]
    if rules[0].on_host and not rules[0].assesses:
        warnings.warn(
            f'JAX cannot trace the procedure "{candidate.name}", so it is called for one simulation at a '
            "time, which is much slower. To compile it, use jax.numpy, with jnp.where in place of if. "
            f"The obstacle: {rules[0].obstacle}",  # type: ignore[attr-defined]
            stacklevel=1,
        )

    def rule_for(work: Work) -> Procedure:
        rule: Any = rules[work.ensemble]
        return replace(rule, models=rule.models.only(work.om_names)) if rule.assesses else rule

    return [
        Job(candidate.name, rule_for(work), timetables, statistics, work, candidate.revision)
        for work in works
    ]


def sharing_programs(jobs: Mapping[str, list[Job]], members: Members) -> dict[str, list[Job]]:
    """The procedures' jobs, with one roster for all of scal's own rules: a member for each form.

    `members` gains any forms that it lacks.
    """
    shared = {name: own for name, own in jobs.items() if not (own[0].revision or own[0].procedure.on_host)}
    for job in chain(*shared.values()):
        members.setdefault(job.work.ensemble, {}).setdefault(_form(job.procedure), (job.name, job.procedure))

    def enrolled(job: Job) -> Job:
        form = _form(job.procedure)
        own = members[job.work.ensemble] | {form: (job.name, job.procedure)}
        names, rules = zip(*own.values(), strict=True)
        return job._replace(roster=Roster(rules, np.int32(list(own).index(form))), member_names=names)

    return dict(jobs) | {name: list(map(enrolled, own)) for name, own in shared.items()}


def _form(procedure: Procedure) -> Hashable:
    """What a compiled program depends on."""
    leaves, structure = jax.tree.flatten(procedure)
    return structure, tuple((np.shape(leaf), np.asarray(leaf).dtype.kind) for leaf in leaves)


def run_jobs(
    plan: ProjectionPlan, works: Sequence[Work], jobs: Sequence[Job], executor: Executor | None
) -> Piece:
    """One procedure's simulations, with nothing stored."""
    pieces = dict(choose_executor(executor, jobs).map(run_job, jobs))
    return assemble(plan, works, [pieces[number] for number in range(len(jobs))])


def choose_executor(given: Executor | None, jobs: Sequence[Job]) -> Executor:
    """Left to choose, use threads for compiled loops: they start at once and need no memory of their own."""
    if given is not None and not (isinstance(given, LocalExecutor) and given.automatic):
        return given
    if any(job.procedure.on_host for job in jobs):
        return given or SerialExecutor()
    devices = find_devices(jobs[0].work.device)
    return ThreadExecutor() if len(devices) == 1 and devices[0].platform == "cpu" else SerialExecutor()


def assemble(plan: ProjectionPlan, works: Sequence[Work], pieces: Sequence[Piece]) -> Piece:
    """The jobs' results, in the order of the plan's simulations."""
    followed = plan.simulations.followed
    places = np.cumsum(followed) - 1
    whole: Piece = {}
    for work, piece in zip(works, pieces, strict=True):
        for name, values in piece.items():
            yearly = name not in ("statistic", "slope", "refits")
            if name not in whole:
                whole[name] = np.empty(
                    (*values.shape[:-1], places[-1] + 1 if yearly else len(places)), values.dtype
                )
            columns = places[work.positions[followed[work.positions]]] if yearly else work.positions
            whole[name][..., as_slice(columns)] = values
    return whole
