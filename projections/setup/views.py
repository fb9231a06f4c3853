"""What a procedure sees. Every view, in the loop and in `scal tac`, is made here."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float

from projections.procedures.base import Procedure, View
from projections.setup.arrays import Observations, ViewAxes
from projections.setup.real_data import RealData
from projections.setup.timetable import Timetable, position
from scal.arrays import AnyArray, namespace
from scal.errors import InputError


def view_axes(data_sets: Sequence[RealData]) -> ViewAxes:
    """Axes that have room for what each of the OMs shows."""
    first = data_sets[0]
    if first.settings.data_lag > len(first.fitted_years):
        raise InputError(
            f"projection.data_lag: there are only {len(first.fitted_years)} years of data. Lower it."
        )
    return ViewAxes(
        first_year=first.fitted_years[0],
        years=first.years,
        ages=range(first.first_age, first.first_age + first.age_composition.shape[1]),
        areas=first.areas,
        indices=tuple(dict.fromkeys(name for data in data_sets for name in data.shown_indices)),
        sampled_fleets=tuple(
            dict.fromkeys(name for one in data_sets for name in one.settings.sampled_fleets)
        ),
        data_lag=first.settings.data_lag,
    )


def real_record(data: RealData, axes: ViewAxes, last_year: int) -> Observations:
    """The real data from the first year to `last_year`, with no batch axis. Catches stand for the TACs."""
    fleets = [position(name, data.fleets, "projection.sampled_fleets") for name in axes.sampled_fleets]
    rows = [data.index_names.index(name) for name in axes.indices]
    # An index that only another OM's scenario continues must not reach this one's procedure.
    shown = np.array([name in data.shown_indices for name in axes.indices], bool)
    indices = np.where(shown[:, None], data.indices[rows], np.nan)
    catch, count = data.area_catch, last_year - axes.first_year + 1
    series = (catch, catch, indices, np.log(indices), data.age_composition[fleets], data.mean_weight[fleets])
    return Observations(*(_with_room(values[..., :count], count, -1) for values in series))


def known_record(axes: ViewAxes, history: Observations, withheld: int) -> Observations:
    """A batch's history without its last few years, and with room for the projected ones."""
    fitted, count = axes.years[0] - axes.first_year, axes.years.stop - axes.first_year
    kept = (history.tac, *(past[..., : fitted - withheld, :] for past in history[1:]))
    return Observations(*(_with_room(past, count, -2) for past in kept))


def make_view(
    axes: ViewAxes,
    timetable: Timetable,
    step: Any,
    record: Observations,
    tac: Float[AnyArray, "area"],
    memory: Float[AnyArray, "memory"],
) -> View:
    """One simulation's data as they stand when the TAC of the projected year at `step` is set."""
    year = axes.years[0] + step
    return View(
        year=year,
        last_year=year - axes.data_lag,
        decision=(timetable.decides & (np.arange(len(axes.years)) < step)).sum(),
        first_decision_year=axes.years[0] + timetable.decides.argmax(),
        tac=tac,
        tac_history=record.tac,
        catch=record.catch,
        indices=record.indices,
        age_composition=record.age_composition,
        mean_weight=record.mean_weight,
        memory=memory,
        known_logs=record.log_indices,
        first_year=axes.first_year,
        first_projection_year=axes.years[0],
        first_age=axes.ages[0],
        areas=axes.areas,
        index_names=axes.indices,
        sampled_fleets=axes.sampled_fleets,
    )


def history_view(data: RealData, axes: ViewAxes, timetables: Sequence[Timetable]) -> View:
    """The fitted years' data, with the years in which each index has or will have a value."""
    last = data.fitted_years[-1]
    record, earliest = (
        real_record(data, axes, axes.years[-1]),
        min(timetables, key=lambda one: one.decides.argmax()),
    )
    record = record._replace(
        tac=np.where(np.arange(axes.first_year, axes.years.stop) <= last, record.tac, np.nan)
    )
    view = up_to(
        make_view(axes, earliest, 0, record, record.tac[:, last - axes.first_year], np.empty(0)), last
    )
    schedule: AnyArray = ~np.isnan(view.indices)
    for row, name in enumerate(axes.indices):
        schedule[row, len(data.fitted_years) :] = data.index_schedule(name)
    others = {name: data.years_seen(name, last) for name in data.index_names if name not in axes.indices}
    ended = tuple((name, years[-1]) for name, years in others.items() if years)
    return replace(view, index_schedule=schedule, ended_indices=ended)


def prepared(
    procedure: Procedure, history: View, data_lag: int, timetables: Sequence[Timetable] = ()
) -> Procedure:
    """The procedure, made ready on as much of the history as its first decision sees.

    `timetables` are the procedure's own, where they may differ from those that the history was made with.
    """
    if timetables:
        first = history.first_projection_year + min(one.decides.argmax() for one in timetables)
        history = replace(history, first_decision_year=first)
    last_year = min(int(history.last_year), int(history.first_decision_year) - data_lag)
    return procedure.prepare(up_to(history, last_year))


def up_to(view: View, last_year: int) -> View:
    """The view with no data after `last_year`. TACs are known at once, so they stay."""
    hidden: dict[str, Any] = {
        name: np.where(view.years <= last_year, getattr(view, name), np.nan)
        for name in ("catch", "indices", "known_logs", "age_composition", "mean_weight")
    }
    hidden["last_year"] = last_year
    return replace(view, **hidden)


def _with_room(values: AnyArray, count: int, axis: int) -> AnyArray:
    """Lengthen the year axis to `count`, with NaN."""
    xp, shape = namespace(values), list(values.shape)
    shape[axis] = count - shape[axis]
    return xp.concatenate([values, xp.full(shape, np.nan, values.dtype)], axis)
