"""Projecting a study's procedures on its operating models."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from conditioning.operating_models import OperatingModels
from projections.performance.dataset import check_size, coordinates_of, future_provenance, make_dataset
from projections.performance.results import Projections
from projections.performance.statistics import Statistic, parse_statistics
from projections.performance.summary import OMGroup, assemble, find_groups, summarise
from projections.procedures.registry import naming
from projections.runner.batches import Job, Work, divide_work, run_job
from projections.runner.devices import find_devices
from projections.runner.programs import SERIES
from projections.setup.candidates import Candidate, Rules, choose_candidates
from projections.setup.cautions import default_warnings
from projections.setup.plan import ProjectionPlan, make_plan
from projections.setup.real_data import RealData
from projections.setup.timetable import make_timetable, position, schedule_names
from projections.setup.views import history_view, prepared, view_axes
from projections.simulation.loop import TrueHarvestRate
from scal.data.tables import Tables
from scal.execution import (
    Executor,
    LocalExecutor,
    Piece,
    Progress,
    SerialExecutor,
    Store,
    ThreadExecutor,
    content_key,
    run_pieces,
)
from scal.folders import locked
from scal.settings.study import Study

PACKAGES = ("scal", "conditioning", "projections")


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
) -> Projections:
    """Run each procedure under each schedule on each OM.

    `procedures` are names from the study or "file.py:function"; or a dictionary of names to procedures or
    functions. `tuning` is the result of `tune`, or the path of its tuning.csv, whose procedures are added.
    With `out`, finished work is kept under that folder, and a rerun does only what has changed.
    """
    settings = study.projection
    find_devices(device)
    candidates = choose_candidates(study, procedures, tuning)
    chosen = settings.use_sets or ()
    for name in chosen:
        position(name, [*oms.sets, *oms.names], "projection.use_sets")
    plan = make_plan(study, oms.select(chosen) if chosen else oms, schedule_names(settings))
    statistics = parse_statistics(settings.statistics, plan.layout, list(plan.timetables.values()))
    check_size(plan, statistics, len(candidates))
    origin = future_provenance(study, oms, [one.name for one in candidates], tuning)
    for text in plan.warnings:
        warnings.warn(text, stacklevel=2)
    groups, works = find_groups(plan), divide_work(plan, device)
    candidates = [candidate.trained(study, oms, progress) for candidate in candidates]
    jobs = {one.name: make_jobs(plan, works, one, statistics) for one in candidates}
    with nullcontext() if out is None else locked(out):
        summaries = _run(plan, groups, works, jobs, executor, out, progress)
    return Projections(make_dataset(origin, plan, groups, statistics, candidates, summaries))


def check_projection(
    study: Study, procedures: Rules | None = None, tuning: Any = None, device: str = "auto"
) -> None:
    """Refuse a bad device, procedure or schedule before the OMs are conditioned."""
    find_devices(device)
    choose_candidates(study, procedures, tuning)
    years = range(study.model.last_year + 1, study.model.last_year + 1 + study.projection.years)
    for name in schedule_names(study.projection):
        make_timetable(study.projection, name, years, study.areas)


def check_procedures(study: Study, tables: Tables, scenarios: Iterable[Study] = ()) -> list[str]:
    """Refuse a procedure that the data cannot serve, with no fit. The result is the projection's warnings."""
    data = RealData.from_tables(study, tables)
    timetables = [
        make_timetable(data.settings, name, data.years, data.areas) for name in schedule_names(data.settings)
    ]
    others = {one.projection.model_dump_json(): one.projection for one in scenarios}.values()
    futures = [replace(data, settings=own, kept_indices=data.continuing) for own in others] or [data]
    axes = view_axes(futures)
    history = history_view(replace(data, kept_indices=axes.indices), axes, timetables)
    for candidate in choose_candidates(study) if study.procedures else ():
        with naming(candidate.name):
            prepared(candidate.procedure, history, axes.data_lag)
    return list(dict.fromkeys(text for one in futures for text in default_warnings(one, timetables)))


def harvest_trajectories(
    study: Study, oms: OperatingModels, rates: Sequence[Sequence[float]], youngest_age: int = 3
) -> xr.Dataset:
    """Every simulation, year by year, with each TAC a fraction of the true biomass from an age up.

    `rates` has a row for each projection and a column for each area. TACs follow the study's first
    schedule. The series have the axes rate, region, year and simulation. `biomass` is at the year's start.
    """
    study = study.with_changes({"projection.keep_trajectories": True})
    plan = make_plan(study, oms, schedule_names(study.projection)[:1])
    statistics = parse_statistics(["AvC"], plan.layout, list(plan.timetables.values()))
    works, runs = divide_work(plan), []
    for row in np.asarray(rates, dtype=float).reshape(-1, len(plan.layout.areas)):
        rule = Candidate("harvest rate", TrueHarvestRate(rates=row, youngest_age=youngest_age))
        runs.append(run_jobs(plan, works, make_jobs(plan, works, rule, statistics), None))
    variables = {
        name: (("rate", axis, "year", "simulation"), np.concatenate([run[name] for run in runs]))
        for name, axis in (SERIES | {"biomass": "area"}).items()
    }
    return xr.Dataset(variables, coordinates_of(plan))


def make_jobs(
    plan: ProjectionPlan, works: Sequence[Work], candidate: Candidate, statistics: tuple[Statistic, ...]
) -> list[Job]:
    with naming(candidate.name):
        rules = [block.prepared(candidate.procedure) for block in plan.blocks]
    if getattr(rules[0], "on_host", False):
        warnings.warn(
            f'JAX cannot trace the procedure "{candidate.name}", so it is called for one simulation at a '
            "time, which is much slower. To compile it, use jax.numpy, with jnp.where in place of if. "
            f"The obstacle: {rules[0].obstacle}",  # type: ignore[attr-defined]
            stacklevel=1,
        )
    timetables = tuple(one if candidate.take_cuts else one.without_cuts() for one in plan.timetables.values())
    return [
        Job(candidate.name, rules[work.block], timetables, statistics, work, candidate.revision)
        for work in works
    ]


def run_jobs(
    plan: ProjectionPlan, works: Sequence[Work], jobs: Sequence[Job], executor: Executor | None
) -> Piece:
    """One procedure's simulations, with nothing stored."""
    pieces = dict(_executor(executor, jobs).map(run_job, jobs))
    return assemble(plan, works, [pieces[number] for number in range(len(jobs))])


def _executor(given: Executor | None, jobs: Sequence[Job]) -> Executor:
    """Left to choose, use threads for compiled loops: they start at once and need no memory of their own."""
    if given is not None and not (isinstance(given, LocalExecutor) and given.automatic):
        return given
    if any(getattr(job.procedure, "on_host", False) for job in jobs):
        return given or SerialExecutor()
    devices = find_devices(jobs[0].work.device)
    return ThreadExecutor() if len(devices) == 1 and devices[0].platform == "cpu" else SerialExecutor()


def _run(
    plan: ProjectionPlan,
    groups: Sequence[OMGroup],
    works: Sequence[Work],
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
    work_keys = [hashed(work._replace(positions=None, block=0)) for work in works]  # type: ignore[arg-type]
    grouping = hashed(
        groups, plan.simulations, plan.settings.interval, plan.settings.worms, plan.settings.keep_trajectories
    )
    summary_store, summaries, keys = store("summaries"), {}, {}
    # A user's function may read anything, so what it gave before cannot be trusted to hold.
    custom = {name for name, own in jobs.items() if own[0].revision}
    for name, own in jobs.items():
        pairs = zip(own, work_keys, strict=True)
        keys[name] = [
            "" if name in custom else hashed(job.procedure, job.timetables, job.statistics, key)
            for job, key in pairs
        ]
        if name not in custom and (found := summary_store.get(hashed(keys[name], grouping))) is not None:
            summaries[name] = found

    for names, kept, label in (
        ([name for name in jobs if name not in {*summaries, *custom}], store("batches"), "Projecting"),
        ([name for name in jobs if name in custom], Store(None), "Projecting your procedures"),
    ):
        waiting = [job for name in names for job in jobs[name]]
        if not waiting:
            continue
        parts: dict[str, dict[int, Piece]] = {name: {} for name in names}
        wanted = [key for name in names for key in keys[name]]
        for number, piece in run_pieces(
            run_job, waiting, wanted, _executor(executor, waiting), kept, progress, label
        ):
            name = waiting[number].name
            parts[name][number] = piece
            if len(parts[name]) == len(works):
                whole = assemble(plan, works, [piece for _, piece in sorted(parts.pop(name).items())])
                summaries[name] = summarise(plan, groups, jobs[name][0].statistics, whole)
                if name not in custom:
                    summary_store.put(hashed(keys[name], grouping), summaries[name])
    store("batches").discard_stale(keep_unused=False)
    summary_store.discard_stale(keep_unused=False)
    return summaries
