"""Optimising a procedure: the search on one set of random numbers, and the verdict on another."""

import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pydantic_core import to_jsonable_python

from conditioning.operating_models import OperatingModels
from projections.optimising.dataset import Entry, make_dataset
from projections.optimising.question import Criterion, Question, ask
from projections.optimising.response import Response, Simulator
from projections.optimising.results import Optimisation
from projections.optimising.search import MOST_STEPS, ROUNDS, Limits, Search
from projections.performance.dataset import future_provenance
from projections.performance.monte_carlo import ROUNDING, Estimate
from projections.performance.statistics import parse_statistics
from projections.procedures.base import Procedure
from projections.procedures.custom import Custom
from projections.runner.devices import find_devices
from projections.runner.training import trained
from projections.setup.plan import make_plan
from projections.setup.stored_tuning import read_tuning
from projections.setup.timetable import schedule_names
from projections.tuning.targets import tuning_oms
from scal.errors import InputError
from scal.execution import Executor, Progress
from scal.settings.study import Study

# The verdict costs one run a procedure and the search hundreds, so it can afford more simulations.
FRESH_MULTIPLE = 4


def optimise(
    study: Study,
    oms: OperatingModels,
    procedure: str,
    parameters: Mapping[str, Sequence[float]],
    *,
    executor: Executor | None = None,
    device: str = "auto",
    progress: Progress | None = None,
    **options: Any,
) -> Optimisation:
    """Choose a procedure's parameters to make the most of one statistic, under the study's objectives.

    `parameters` gives each one's bounds, as in {"alpha": (1, 15)}. One of the options `maximise` and
    `minimise` names the statistic: "AvC" for its median, or as in {"statistic": "AvC", "mean": True}. The
    others are `region`, `objectives`, `same_risk_as`, `sweep` as in ("status", [0.5, 0.6, 0.7]), `against`,
    `tuning`, `name`, `starts`, `margin` and `fresh_simulations`, as for `scal optimise`.
    """
    find_devices(device)
    question, progress = ask(study, procedure, parameters, **options), progress or (lambda *_: None)
    chosen, schedule = tuning_oms(study, oms), study.tuning.schedule or schedule_names(study.projection)[0]
    counted = {"projection.simulations": study.tuning.simulations} if study.tuning.simulations else {}
    plan = make_plan(study.with_changes(counted), chosen, [schedule])
    statistics = parse_statistics(
        question.statistics, plan.axes, list(plan.timetables.values()), "The statistic"
    )
    criteria = question.criteria(statistics)
    count = question.fresh_simulations or FRESH_MULTIPLE * (int(plan.simulations.number.max()) + 1)
    fresh = {"projection.seed": (plan.settings.seed + 1) % 2**32, "projection.simulations": count}
    fresh_plan = make_plan(study.with_changes(fresh), chosen, [schedule])
    for text in plan.warnings:
        warnings.warn(text, stacklevel=2)
    compared = [question.baseline, *question.others]
    origin = future_provenance(study, oms, [one.name for one in (question.candidate, *compared)])
    origin |= _inherited(procedure, options.get("tuning"))

    searching = Simulator(plan, statistics, executor, device)
    response = Response(
        searching, trained(question.candidate, study, oms, progress), question.scales, criteria
    )
    baseline = response.candidate
    if question.baseline.name != baseline.name:
        baseline = trained(question.baseline, study, oms, progress)
    reference = searching.scores(baseline, criteria).value
    search = Search(response.trial, response.slopes, response.start, question.margin)
    for one, value in zip(criteria, reference + search.trial(response.start).exact, strict=True):
        if not np.isfinite(value):
            raise InputError(f"{one.score.statistic} has no value at the start. Choose another statistic.")

    limits = _limits(question, criteria, reference)
    signed = {
        name: response.sides[1:] * own[1:] - ROUNDING / 2 * np.abs(own[1:]) for name, own in limits.items()
    }
    _search_all(search, list(signed.values()), question.starts, progress)
    entries = []
    for name, own in signed.items():
        point = search.best(own)
        candidate = replace(response.candidate_at(point), name=name)
        scores = response.sides * search.trial(point).exact
        entries.append(Entry(candidate, scores, limits[name], search.room(point, own) < 0))
    entries.append(Entry(baseline, reference, limits[question.name]))
    entries += [
        Entry(trained(one, study, oms, progress), np.nan * reference, limits[question.name])
        for one in question.others
    ]

    # A sum over regions can hide a loss in one of them, so each is given too.
    parts = [criteria[0]._replace(regions=(one,)) for one in criteria[0].regions if criteria[0].regions[1:]]
    judging, judged = Simulator(fresh_plan, statistics, executor, device), list[Estimate]()
    for entry in entries:
        progress("Judging on fresh simulations", len(judged), len(entries))
        judged.append(judging.scores(entry.candidate, [*criteria, *parts]))
    progress("Judging on fresh simulations", len(entries), len(entries))
    keys = _study_keys(entries[0].candidate.procedure, [*json.loads(origin["inherited"]), *parameters])
    origin |= {
        "keys": json.dumps(keys),
        "seed": plan.settings.seed,
        "fresh_seed": fresh_plan.settings.seed,
        "simulations": len(plan.simulations.om),
        "fresh_simulations": len(fresh_plan.simulations.om),
        "deterministic": int(plan.settings.deterministic),
        "oms": study.tuning.oms or "all",
        "schedule": schedule,
    }
    return Optimisation(make_dataset(origin, question, [*criteria, *parts], entries, judged, search))


def _limits(
    question: Question, criteria: Sequence[Criterion], reference: np.ndarray
) -> dict[str, np.ndarray]:
    """By result, then criterion. The goal has none."""
    objectives = np.array([one.objective for one in criteria])
    own = np.where(question.same_risk & (objectives != ""), reference, [one.limit for one in criteria])
    swept = {
        name: np.where(objectives == question.swept, limit, own) for name, limit in question.sweep.items()
    }
    return {question.name: own} | swept


def _search_all(search: Search, limits: Sequence[Limits], starts: int, progress: Progress) -> None:
    """The first limits from each start. Each of the others starts from the best that is known for it."""
    search.scan(lambda done, total: progress("Scanning", done, total))
    climbs = [(limits[0], start) for start in search.starts(limits[0], starts)]
    nearest_first = sorted(limits[1:], key=lambda own: np.abs(own - limits[0]).sum())
    each = ROUNDS * MOST_STEPS
    total = each * (len(climbs) + len(nearest_first))
    for number, (own, start) in enumerate([*climbs, *((own, None) for own in nearest_first)]):
        steps = iter(range(number * each, (number + 1) * each))
        search.on_step = lambda steps=steps, last=(number + 1) * each - 1: progress(  # type: ignore[misc]
            "Optimising", next(steps, last), total
        )
        search.on_step()
        search.climb(search.best(own) if start is None else start, own)
    progress("Optimising", total, total)


def _study_keys(procedure: Procedure, paths: Sequence[str]) -> dict[str, Any]:
    """The keys that hold these parameters, each whole, since a table in a study replaces its default."""
    own = procedure.parameters if isinstance(procedure, Custom) else vars(procedure)
    return {key: to_jsonable_python(own[key]) for key in (path.partition(".")[0] for path in paths)}


def _inherited(procedure: str, tuning: Any) -> dict[str, str]:
    """The study's procedure behind a tuned one, and the values that the tuning gave it."""
    table = tuning if tuning is None or isinstance(tuning, pd.DataFrame) else read_tuning(tuning)
    if table is None or (rows := table[table["name"] == procedure]).empty:
        return {"procedure": procedure, "inherited": "{}"}
    values = dict(zip(rows["parameter"], map(float, rows["value"]), strict=True))
    return {"procedure": rows["procedure"].iloc[0], "inherited": json.dumps(values)}
