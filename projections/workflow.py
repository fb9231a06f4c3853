"""Projecting a study's procedures on its operating models."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from conditioning.operating_models import OperatingModels
from projections.performance.dataset import check_size, future_provenance, make_dataset
from projections.performance.results import Projections
from projections.performance.statistics import parse_statistics
from projections.performance.summary import OMGroup, find_groups, summarise
from projections.runner.batches import compile_together, run_job
from projections.runner.devices import find_devices
from projections.runner.jobs import PACKAGES, Members, assemble, choose_executor, make_jobs, sharing_programs
from projections.runner.training import trained
from projections.runner.work import Job, divide_for_refits, divide_work
from projections.setup.candidates import Rules, choose_candidates, with_perfect_twins
from projections.setup.plan import ProjectionPlan, make_plan
from projections.setup.timetable import position, schedule_names
from scal.execution import (
    Executor,
    Piece,
    Progress,
    Store,
    ThreadExecutor,
    content_key,
    run_pieces,
)
from scal.folders import locked
from scal.settings.study import Study


def project(
    study: Study,
    oms: OperatingModels,
    procedures: Rules | None = None,
    *,
    tuning: Any = None,
    executor: Executor | None = None,
    out: str | Path | None = None,
    device: str = "auto",
    progress: Progress | None = None,
    compiled: Members | None = None,
) -> Projections:
    """Run each procedure under each schedule on each OM.

    `procedures` are names from the study or "file.py:function"; or a dictionary of names to procedures or
    functions. `tuning` is the result of `tune`, or the path of its tuning.csv, whose procedures are added.
    With `out`, finished work is kept under that folder, and a rerun does only what has changed.
    Calls on the same OMs that are given one `compiled`, at first an empty dictionary, share their programs.
    """
    settings = study.projection
    find_devices(device)
    candidates = with_perfect_twins(choose_candidates(study, procedures, tuning))
    chosen = settings.use_sets or ()
    for name in chosen:
        position(name, [*oms.sets, *oms.names], "projection.use_sets")
    plan = make_plan(study, oms.select(chosen) if chosen else oms, schedule_names(settings))
    statistics = parse_statistics(settings.statistics, plan.axes, list(plan.timetables.values()))
    check_size(plan, statistics, len(candidates))
    origin = future_provenance(study, oms, [one.name for one in candidates], tuning)
    for text in plan.warnings:
        warnings.warn(text, stacklevel=2)
    groups, works = find_groups(plan), divide_work(plan, device)
    candidates = [trained(candidate, study, oms, progress) for candidate in candidates]
    jobs = {
        one.name: make_jobs(
            plan, divide_for_refits(plan) if one.procedure.assesses else works, one, statistics
        )
        for one in candidates
    }
    jobs = sharing_programs(jobs, {} if compiled is None else compiled)
    with nullcontext() if out is None else locked(out):
        summaries = _run(plan, groups, jobs, executor, out, progress)
    return Projections(make_dataset(origin, plan, groups, statistics, candidates, summaries))


def _run(
    plan: ProjectionPlan,
    groups: Sequence[OMGroup],
    jobs: Mapping[str, list[Job]],
    executor: Executor | None,
    out: str | Path | None,
    progress: Progress | None,
) -> dict[str, Piece]:
    """Each procedure's summary. Its jobs are kept until the whole run ends, and the summary for good."""

    def store(name: str) -> Store:
        return Store(None if out is None else Path(out) / "pieces" / name, PACKAGES)

    # With no folder the keys are never looked at, and hashing large tables takes time.
    hashed: Callable[..., str] = content_key if out is not None else lambda *_: ""
    works = {id(job.work): job.work for own in jobs.values() for job in own}
    work_keys = {key: hashed(work._replace(positions=None, ensemble=0)) for key, work in works.items()}  # type: ignore[arg-type]
    grouping = hashed(
        groups, plan.simulations, plan.settings.interval, plan.settings.worms, plan.settings.keep_trajectories
    )
    summary_store, summaries, keys = store("summaries"), {}, {}
    # A user's function may read anything, so what it gave before cannot be trusted to hold.
    custom = {name for name, own in jobs.items() if own[0].revision}
    for name, own in jobs.items():
        keys[name] = [
            ""
            if name in custom
            else hashed(job.procedure, job.timetables, job.statistics, work_keys[id(job.work)])
            for job in own
        ]
        if name not in custom and (found := summary_store.get(hashed(keys[name], grouping))) is not None:
            summaries[name] = found

    left = [name for name in jobs if name not in {*summaries, *custom}]
    assessing = [name for name in left if jobs[name][0].procedure.assesses]
    for names, kept, label in (
        ([name for name in left if name not in assessing], store("batches"), "Projecting"),
        (assessing, store("batches"), "Assessing in the loop"),
        ([name for name in jobs if name in custom], Store(None), "Projecting your procedures"),
    ):
        waiting = [job for name in names for job in jobs[name]]
        if not waiting:
            continue
        parts: dict[str, dict[int, Piece]] = {name: {} for name in names}
        wanted = [key for name in names for key in keys[name]]
        running = choose_executor(executor, waiting)
        if isinstance(running, ThreadExecutor) and waiting[0].roster:
            if progress:
                progress(label, 0, len(waiting))
            compile_together(waiting[0])
        for number, piece in run_pieces(run_job, waiting, wanted, running, kept, progress, label):
            name = waiting[number].name
            parts[name][number] = piece
            if len(parts[name]) == len(jobs[name]):
                pieces = [piece for _, piece in sorted(parts.pop(name).items())]
                whole = assemble(plan, [job.work for job in jobs[name]], pieces)
                summaries[name] = summarise(plan, groups, jobs[name][0].statistics, whole)
                if name not in custom:
                    summary_store.put(hashed(keys[name], grouping), summaries[name])
    store("batches").discard_stale(keep_unused=False)
    summary_store.discard_stale(keep_unused=False)
    return summaries
