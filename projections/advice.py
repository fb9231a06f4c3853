"""A procedure applied to the real data, as it would be to set a real TAC."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float

import scal.compilation  # noqa: F401
from conditioning import OperatingModels, condition
from projections.procedures.base import Procedure, View
from projections.procedures.registry import naming
from projections.runner.training import needs_training, trained
from projections.setup.candidates import choose_candidates
from projections.setup.catches import current_tacs, fixed_catches, past_tacs
from projections.setup.cautions import late_indices
from projections.setup.real_data import RealData
from projections.setup.timetable import Timetable, make_timetable, position, schedule_names
from projections.setup.views import history_view, make_view, prepared, real_record, up_to, view_axes
from scal.data.readers import load_tables
from scal.data.series import in_tonnes
from scal.data.tables import Tables
from scal.errors import InputError
from scal.execution import Progress
from scal.settings.study import Study

if TYPE_CHECKING:
    from projections.procedures.assessed import Assessed

MOST_YEARS_AHEAD = 200


@dataclass(frozen=True)
class Advice:
    """A TAC from observed data, with the steps that led to it."""

    year: int
    last_data_year: int
    previous: pd.Series
    """The TAC in force, by area, in tonnes."""
    steps: pd.Series
    """Each step's value, by its name."""
    tac: pd.Series
    """The new TAC, by area, in tonnes."""
    warnings: tuple[str, ...]
    source: str = ""
    """For an adopted rule, which of its constants are checked."""
    simulated: bool = False
    """Whether a table that was read with no study says that it is simulated."""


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

    The ages and mean weights of sampled fleets, and the weights of catches in numbers, are fitted ones: from
    `oms`, or else from a fit of the study.
    """
    settings, model, previous = study.projection, study.model, previous or {}
    candidate = choose_candidates(study, [procedure], tuning)[0]
    if not model.first_year + settings.data_lag <= year <= model.last_year + MOST_YEARS_AHEAD:
        raise InputError(
            f"--year {year}: the model's data run from {model.first_year} to {model.last_year}. "
            "Give the year of the TAC."
        )
    tables = load_tables(study) if tables is None else tables
    if needs_training(candidate.procedure):
        if oms is None:
            raise InputError(f'Procedure "{procedure}" is trained on the operating models. Pass them as oms.')
        candidate = trained(candidate, study, oms, progress)
    longer = settings.model_copy(update={"years": max(settings.years, year - model.last_year)})
    data = _without_idle_indices(
        replace(RealData.from_tables(study, tables), settings=longer), candidate.procedure
    )
    if settings.sampled_fleets or not data.in_tonnes:
        if oms is None:
            alone = study.with_changes({"grid": {}, "scenarios": {}, "conditioning": {}})
            oms = condition(alone, progress=progress, tables=tables)
        data = with_fitted_samples(study, data, oms)
    timetable = make_timetable(longer, schedule or schedule_names(settings)[0], data.years, study.areas)
    timetable = candidate.timetable(timetable, longer, data.years)
    history, view = _views(data, timetable, year, previous, candidate.procedure.memory_size)

    with naming(procedure):
        rule = prepared(candidate.procedure, history, settings.data_lag)
        if rule.assesses:
            from projections.assessment.models import with_real_status

            rule, last_year = with_real_status(
                cast("Assessed", rule), study, tables, int(view.last_year), progress
            )
            view = up_to(view, last_year)
        view = up_to(view, int(rule.last_year_read(view)))
        advice = apply_rule(rule, view, timetable.cuts[year - data.years[0]] if year in data.years else None)
    warnings = (*_data_warnings(data, rule, view), *_tac_warnings(data, rule, view, timetable, previous))
    return replace(advice, warnings=warnings)


def apply_rule(
    rule: Procedure, view: View, cut: Float[np.ndarray, "area"] | None = None, remedy: str = ""
) -> Advice:
    """One decision of a prepared rule. `remedy` is what to suggest if it gives no TAC."""
    decision = rule.decide(view) if rule.on_host else _decide(rule, view)
    tac = np.asarray(decision[0], dtype=float)
    if not (np.isfinite(tac) & (tac >= 0)).all():
        remedy = remedy or f"Check that its indices have data up to {view.last_year}."
        raise InputError(f"it returned {tac.tolist()} for {view.year}. {remedy}")
    named = dict(decision[1])
    if cut is not None and cut.any():
        named["scheduled cut"], tac = cut, np.maximum(tac - cut, 0)
    steps: dict[str, float] = {}
    for name, value in named.items():
        values = np.asarray(value, dtype=float).ravel()
        labels = view.areas if len(values) == len(view.areas) else range(1, len(values) + 1)
        steps |= (
            {name: values[0]}
            if len(values) == 1
            else {f"{name}, {n}": v for n, v in zip(labels, values, strict=True)}
        )
    areas = pd.Index(view.areas, name="area")
    return Advice(
        int(view.year),
        int(view.last_year),
        pd.Series(view.tac, areas),
        pd.Series(steps, dtype=float),
        pd.Series(tac, areas),
        warnings=(),
        source=rule.source_note(),
    )


def require_tonnes(previous: float) -> None:
    if not 0 <= previous < np.inf:
        raise InputError(f"--previous: {previous} is not a TAC. Give tonnes, zero or more.")


def _without_idle_indices(data: RealData, rule: Procedure) -> RealData:
    """A table may hold the rule's indices alone, though the study continues others for other rules."""
    if data.settings.indices is None:
        return data
    listed = data.settings.indices.items()
    kept = {name: own for name, own in listed if rule.reads(name) or name in data.continuing}
    return replace(data, settings=data.settings.model_copy(update={"indices": kept}))


def _views(
    data: RealData, timetable: Timetable, year: int, previous: Mapping[str, float], memory_size: int
) -> tuple[View, View]:
    """The history that prepares the procedure, and the view that it decides on."""
    axes, last_year = view_axes([data]), year - data.settings.data_lag
    history = history_view(data, axes, [timetable])
    first_decision = min(int(history.first_decision_year), year)
    # The first TAC starts from the one that the loop starts from, whatever catches are not yet available.
    tacs, standing = past_tacs(data, timetable, year, last_year if year == first_decision else year)
    standing = standing.copy()
    for area, tonnes in previous.items():
        require_tonnes(tonnes)
        row = position(area, data.areas, "--previous")
        tacs[row, -1] = standing[row] = tonnes

    record, real = real_record(data, axes, axes.years[-1]), len(data.real_years)
    record.catch[:, len(data.fitted_years) :][:, :real] = fixed_catches(data)[:real].T
    record.tac[:] = np.nan
    record.tac[:, : tacs.shape[1]] = tacs
    view = make_view(axes, timetable, year - axes.years[0], record, standing, np.full(memory_size, np.nan))
    view = up_to(replace(view, first_decision_year=first_decision), last_year)  # type: ignore[arg-type]
    tested: Any = history.index_schedule
    seen: Any = np.where(view.years <= last_year, ~np.isnan(view.indices), tested)
    return replace(history, first_decision_year=view.first_decision_year, index_schedule=seen), view


def _decide(rule: Procedure, view: View) -> tuple[Any, dict[str, Any]]:
    """Compiled, which is quicker even once. JAX would sort the steps, so their names go round it."""
    names: list[str] = []

    def decide(rule: Procedure, view: View) -> tuple[Any, list[Any]]:
        decision = rule.decide(view)
        names[:] = decision.steps
        return decision.tac, [jnp.asarray(value) for value in decision.steps.values()]

    tac, values = jax.jit(decide)(rule, view)
    return tac, dict(zip(names, values, strict=True))


def with_fitted_samples(study: Study, data: RealData, oms: OperatingModels) -> RealData:
    """The fleets' ages and mean weights, and so catches in tonnes, by the reference set's weightiest OM."""
    reference = oms.select([oms.reference])
    reference.require_converged()
    for fleet in data.settings.sampled_fleets:
        position(fleet, oms.dataset["fleet"].values.tolist(), "projection.sampled_fleets")
    best = reference.dataset.isel(om=int(reference.dataset["weight"].values.argmax()))
    samples = best[["age_composition", "mean_weight"]].reindex(
        fleet=list(data.fleets), year=data.fitted_years
    )
    ages, weight = samples["age_composition"].values, samples["mean_weight"].values
    catch = in_tonnes(study, data.catch, weight)
    return replace(data, age_composition=ages, mean_weight=weight, catch=catch, in_tonnes=True)


def _data_warnings(data: RealData, rule: Procedure, view: View) -> Iterator[str]:
    """Where the data fall short of those that the rule was tested on."""
    year, last_year, fitted = int(view.year), int(view.last_year), data.fitted_years[-1]
    late = late_indices(data, view.index_names, last_year)
    if late and len(late) == len(view.index_names):
        newest = max(late.values())
        yield f"The TAC for {year} should use indices up to {last_year}, but they end in {newest}."
        late = {name: end for name, end in late.items() if end < newest}
    for name, end in late.items():
        if rule.reads(name):
            yield f'The TAC for {year} should use "{name}" up to {last_year}, but it ends in {end}.'
    later = (view.years >= data.real_index_years.stop) & (view.years <= last_year)
    for name in filter(rule.reads, view.index_names):
        seen, tested = (
            ~np.isnan(view.index(name)),
            np.append([False] * len(data.fitted_years), data.index_schedule(name)),
        )
        gaps = later & (tested > seen) & (view.years < max(data.years_seen(name, last_year), default=0))
        for differs, has, had in ((gaps, "no value", "one"), (later & (seen > tested), "a value", "none")):
            if differs.any():
                years = ", ".join(map(str, view.years[differs]))
                yield f'The index "{name}" has {has} for {years}, where the rule was tested with {had}.'
    if view.sampled_fleets and last_year > fitted:
        yield (
            f"Ages and mean weights come from the fit, which ends in {fitted}. "
            f"Set model.last_year = {last_year} to use later data."
        )


def _tac_warnings(
    data: RealData, rule: Procedure, view: View, timetable: Timetable, previous: Mapping[str, float]
) -> Iterator[str]:
    year, decisions = int(view.year), np.array(data.years)[timetable.decides]
    if year not in decisions:
        latest = (
            f", and its last before then for {decisions[decisions < year][-1]}" if year > decisions[0] else ""
        )
        yield f"The schedule sets no TAC for {year}; its first is for {decisions[0]}{latest}."
    stated = ~np.isnan(current_tacs(data)) & (data.real_years.stop <= year <= decisions[0])
    assumed = [
        area
        for area, known in zip(data.areas, stated, strict=True)
        if not (known or area in previous or year - 1 in data.settings.fixed_catch.get(area, {}))
    ]
    if assumed:
        yield (
            f"The TAC in force in {', '.join(assumed)} is taken to be the last known catch or TAC. "
            "Give it with --previous."
        )
    for area, tonnes in zip(data.areas, np.asarray(view.tac), strict=True):
        if tonnes == 0 and area in data.fleet_areas:
            yield f"The TAC in force in {area} is zero, which a rule that multiplies it cannot leave."
    if getattr(rule, "reopen", False) and view.decision > 0:
        yield "With reopen = true, --previous must be the last TAC before its further cut, D."
