"""Mistakes in a study's procedures and schedules, found before any OM is fitted."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from projections.procedures.registry import naming
from projections.runner.devices import find_devices
from projections.setup.candidates import Rules, choose_candidates
from projections.setup.cautions import default_warnings
from projections.setup.real_data import RealData
from projections.setup.timetable import make_timetable, schedule_names
from projections.setup.views import history_view, prepared, view_axes
from scal.data.tables import Tables
from scal.settings.study import Study


def check_projection(
    study: Study, procedures: Rules | None = None, tuning: Any = None, device: str = "auto"
) -> None:
    """Refuse a bad device, procedure or schedule before the OMs are conditioned."""
    find_devices(device)
    candidates = choose_candidates(study, procedures, tuning)
    years = range(study.model.last_year + 1, study.model.last_year + 1 + study.projection.years)
    for name in schedule_names(study.projection):
        timetable = make_timetable(study.projection, name, years, study.areas)
        for candidate in candidates:
            candidate.timetable(timetable, study.projection, years)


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
        own = [candidate.timetable(one, data.settings, data.years) for one in timetables]
        with naming(candidate.name):
            prepared(candidate.procedure, history, axes.data_lag, own)
    unjudged = [
        f'The objective "{name}" cannot be judged until "{one.statistic}" is in projection.statistics.'
        for name, one in study.objectives.items()
        if one.statistic not in study.projection.statistics
    ]
    return unjudged + list(
        dict.fromkeys(text for one in futures for text in default_warnings(one, timetables))
    )
