"""A procedure applied to the observed data, as it would be to set a real TAC."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float

import scal.compilation  # noqa: F401
from conditioning import OperatingModels, condition
from projections.candidates import Candidate, choose_candidates
from projections.procedures.base import Procedure, View
from projections.procedures.registry import naming
from projections.timetable import Timetable, make_timetable, position, schedule_names
from scal.data.readers import load_tables
from scal.data.tables import Tables
from scal.errors import InputError
from scal.execution import Progress
from scal.settings.study import Study

MOST_YEARS_AHEAD = 200


@dataclass(frozen=True)
class Advice:
    year: int
    last_data_year: int
    previous: pd.Series
    """The TAC in force, by area, in tonnes."""
    steps: pd.Series
    tac: pd.Series
    warnings: tuple[str, ...]


def is_trained(candidate: Candidate) -> bool:
    """Whether the procedure learns from projections of the study's OMs."""
    return type(candidate.procedure).train is not Procedure.train


def advise(
    study: Study,
    procedure: str,
    year: int,
    *,
    previous: Mapping[str, float] | None = None,
    oms: OperatingModels | None = None,
    tuning: Any = None,
    schedule: str | None = None,
    tables: Tables | None = None,
    progress: Progress | None = None,
) -> Advice:
    """The TAC for `year`, on data to `projection.data_lag` years before. `previous` is the TAC in force.

    The ages and mean weights of sampled fleets are fitted ones: from `oms`, or else from a fit of the study.
    """
    settings, model = study.projection, study.model
    candidate = choose_candidates(study, [procedure], tuning)[0]
    if not model.first_year + settings.data_lag <= year <= model.last_year + MOST_YEARS_AHEAD:
        raise InputError(
            f"--year {year}: the model's data run from {model.first_year} to {model.last_year}. "
            "Give the year of the TAC."
        )
    tables = load_tables(study) if tables is None else tables
    if is_trained(candidate):
        if oms is None:
            raise InputError(f'Procedure "{procedure}" is trained on the operating models. Pass them as oms.')
        candidate = candidate.trained(study, oms, progress)
    if oms is None and settings.sampled_fleets:
        alone = study.with_changes({"grid": {}, "scenarios": {}, "conditioning": {}})
        oms = condition(alone, progress=progress, tables=tables)
    projected = range(model.last_year + 1, max(model.last_year + settings.years, year) + 1)
    timetable = make_timetable(settings, schedule or schedule_names(settings)[0], projected, study.areas)
    timetable = timetable if candidate.take_cuts else timetable.without_cuts()
    everything, notes = _observations(
        study, tables, oms, timetable, year, previous or {}, candidate.procedure.memory_size
    )

    view = _up_to(everything, year - settings.data_lag)
    history = _up_to(everything, min(model.last_year, year - settings.data_lag))
    with naming(procedure):
        seen: Any = ~np.isnan(view.indices)
        rule = candidate.procedure.prepare(replace(history, index_schedule=seen))
        if getattr(rule, "reopen", False) and view.decision > 0:
            notes.append("With reopen = true, --previous must be the last TAC before its further cut, D.")
        decision = rule.decide(view) if getattr(rule, "on_host", False) else _decide(rule, view)
        tac = np.asarray(decision[0], dtype=float)
        if not (np.isfinite(tac) & (tac >= 0)).all():
            raise InputError(
                f"it returned {tac.tolist()} for {year}. "
                f"Check that its indices have data up to {view.last_year}."
            )
    steps: dict[str, float] = {}
    for name, value in decision[1].items():
        values = np.asarray(value, dtype=float).ravel()
        labels = study.areas if len(values) == len(study.areas) else range(1, len(values) + 1)
        steps |= (
            {name: values[0]}
            if len(values) == 1
            else {f"{name}, {n}": v for n, v in zip(labels, values, strict=True)}
        )
    areas = pd.Index(study.areas, name="area")
    return Advice(
        year,
        int(view.last_year),
        pd.Series(view.tac, areas),
        pd.Series(steps, dtype=float),
        pd.Series(tac, areas),
        tuple(notes),
    )


def _decide(rule: Procedure, view: View) -> tuple[Any, dict[str, Any]]:
    """Compiled, which is quicker even once. JAX would sort the steps, so their names go round it."""
    names: list[str] = []

    def decide(rule: Procedure, view: View) -> tuple[Any, list[Any]]:
        decision = rule.decide(view)
        names[:] = decision.steps
        return decision.tac, [jnp.asarray(value) for value in decision.steps.values()]

    tac, values = jax.jit(decide)(rule, view)
    return tac, dict(zip(names, values, strict=True))


def _up_to(view: View, last_year: int) -> View:
    series = ("catch", "indices", "age_composition", "mean_weight")
    hidden: dict[str, Any] = {
        name: np.where(view.years <= last_year, getattr(view, name), np.nan) for name in series
    }
    hidden["last_year"] = np.int32(last_year)
    return replace(view, **hidden)


def _observations(
    study: Study,
    tables: Tables,
    oms: OperatingModels | None,
    timetable: Timetable,
    year: int,
    previous: Mapping[str, float],
    memory_size: int,
) -> tuple[View, list[str]]:
    """All the data, with no lag, and what the user should know about them."""
    model, last_year = study.model, year - study.projection.data_lag
    years = np.arange(model.first_year, max(year, model.last_year) + 1)
    by_area = tables.catch.assign(area=tables.catch["fleet"].map(study.fleet_area))
    catch = (
        by_area.pivot_table("catch", "area", "year", "sum")
        .reindex(index=study.areas, columns=years)
        .to_numpy(float)
    )
    catch = np.where(years <= tables.catch["year"].max(), np.nan_to_num(catch), np.nan)
    indices = tables.indices.pivot(index="index", columns="year", values="value").reindex(
        index=list(study.indices), columns=years
    )

    notes = []
    if len(tables.indices) and (newest := tables.indices["year"].max()) < last_year:
        notes.append(f"The TAC for {year} should use indices up to {last_year}, but they end in {newest}.")
    decisions = model.last_year + 1 + np.flatnonzero(timetable.decides)
    if year not in decisions:
        notes.append(f"The schedule sets no TAC for {year}; its first is for {decisions[0]}.")
    tacs, assumed = _past_tacs(study, catch, timetable, year, previous)
    if assumed:
        notes.append(
            f"The TAC in force in {', '.join(assumed)} is taken to be the last known catch or TAC. "
            "Give it with --previous."
        )
    ages, weights = _catch_samples(study, oms, len(years))
    if len(ages) and last_year > model.last_year:
        notes.append(
            f"Ages and mean weights come from the fit, which ends in {model.last_year}. "
            f"Set model.last_year = {last_year} to use later data."
        )
    observed: dict[str, Any] = {
        "year": np.int32(year),
        "last_year": np.int32(years[-1]),
        "decision": (decisions < year).sum(),
        "first_decision_year": min(decisions[0], np.int32(year)),
        "tac": tacs[:, year - 1 - model.first_year],
        "tac_history": tacs,
        "catch": catch,
        "indices": indices.to_numpy(float),
        "age_composition": ages,
        "mean_weight": weights,
        "memory": np.full(memory_size, np.nan),
    }
    view = View(
        **observed,
        first_year=model.first_year,
        first_projection_year=model.last_year + 1,
        first_age=model.first_age,
        areas=study.areas,
        index_names=tuple(study.indices),
        sampled_fleets=tuple(study.projection.sampled_fleets),
    )
    return view, notes


def _past_tacs(
    study: Study,
    catch: Float[np.ndarray, "area year"],
    timetable: Timetable,
    year: int,
    previous: Mapping[str, float],
) -> tuple[Float[np.ndarray, "area year"], list[str]]:
    """TACs before `year`, as the study gives them or else as caught, and the areas whose last is a guess."""
    settings, first, start = study.projection, study.model.first_year, study.model.last_year + 1
    for area, tonnes in previous.items():
        position(area, study.areas, "--previous")
        if not 0 <= tonnes < np.inf:
            raise InputError(f"--previous: {tonnes} is not a TAC. Give tonnes, zero or more.")
    tacs, assumed = np.where(first + np.arange(catch.shape[1]) < year, catch, np.nan), []
    for row, area in enumerate(study.areas):
        current, known = settings.current_tac.get(area), False
        if current is None and (span := settings.current_tac_years):
            current = catch[row, span[0] - first : span[1] - first + 1].mean()
        for step, past in enumerate(range(start, year)):
            fixed, column = settings.fixed_catch.get(area, {}).get(past), past - first
            standing = (
                current is not None
                and past > (settings.observed_catch_until or 0)
                and not timetable.decides[: step + 1].any()
            )
            known = fixed is not None or standing
            if fixed is not None:
                tacs[row, column] = fixed
            elif standing:
                tacs[row, column] = max(current - timetable.cuts[: step + 1, row].sum(), 0)
            elif np.isnan(tacs[row, column]):
                tacs[row, column] = tacs[row, column - 1]
        if area in previous:
            tacs[row, year - 1 - first] = previous[area]
        elif not known:
            assumed.append(area)
    return tacs, assumed


def _catch_samples(study: Study, oms: OperatingModels | None, years: int) -> tuple[np.ndarray, np.ndarray]:
    """The sampled fleets' ages and mean weights, as fitted by the reference set's weightiest OM."""
    fleets, model = list(study.projection.sampled_fleets), study.model
    if not fleets or oms is None:
        return np.empty((0, model.plus_group - model.first_age + 1, years)), np.empty((0, years))
    for fleet in fleets:
        position(fleet, oms.dataset["fleet"].values.tolist(), "projection.sampled_fleets")
    reference = oms.select([oms.reference])
    reference.require_converged()
    best = reference.dataset.isel(om=int(reference.dataset["weight"].values.argmax()))
    samples = (
        best[["age_composition", "mean_weight"]]
        .sel(fleet=fleets)
        .reindex(year=model.first_year + np.arange(years))
    )
    return samples["age_composition"].values, samples["mean_weight"].values
