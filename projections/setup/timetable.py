"""When TACs are set and cut: a schedule's settings as arrays over the projected years."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from scal.arrays import AnyArray
from scal.errors import InputError, suggest
from scal.settings.projection import ProjectionSettings, Schedule, TacYears


class Timetable(NamedTuple):
    decides: Bool[AnyArray, "year"]
    """Whether a new TAC takes effect."""
    cuts: Float[AnyArray, "year area"]
    first_counted: Int[AnyArray, ""]
    """The position of the statistics' year 1."""

    def without_cuts(self) -> "Timetable":
        return self._replace(cuts=np.zeros_like(self.cuts))


def position(name: str, names: Sequence[str], key: str) -> int:
    """Where a name that the setting `key` gives stands on its axis."""
    if name not in names:
        raise InputError(f'{key}: there is no "{name}". {suggest(name, names)}')
    return list(names).index(name)


def year_position(year: int, years: range, key: str) -> int:
    if year not in years:
        raise InputError(
            f"{key}: {year} is outside the projected years, {years[0]} to {years[-1]}. They start after "
            "model.last_year and last for projection.years; change one of the three."
        )
    return year - years[0]


def last_fixed_year(settings: ProjectionSettings, years: range) -> int:
    """The last year whose catch is given; the last data year if there is none."""
    fixed = [year for catches in settings.fixed_catch.values() for year in catches]
    return max([years[0] - 1, settings.observed_catch_until or 0, *fixed])


def schedule_names(settings: ProjectionSettings) -> list[str]:
    """The schedules that are run."""
    known = list(settings.schedules) or ["annual"]
    chosen = dict.fromkeys(settings.use_schedules or known)
    return [known[position(name, known, "projection.use_schedules")] for name in chosen]


def make_timetable(settings: ProjectionSettings, name: str, years: range, areas: Sequence[str]) -> Timetable:
    schedules = settings.schedules or {"annual": Schedule()}
    position(name, list(schedules), "The schedule")
    schedule, key = schedules[name], f"projection.schedules.{name}"
    decides = decision_years(settings, schedule, last_fixed_year(settings, years) + 1, years, key)
    first = int(decides.argmax())
    if schedule.cuts:
        _require_free(settings, min(schedule.cuts), years, key)
    cuts = np.zeros((len(years), len(areas)))
    for year, cut in schedule.cuts.items():
        if not isinstance(cut, Mapping) and len(areas) > 1:
            raise InputError(f"{key}.cuts: say which area is cut, as in {year} = {{ {areas[0]} = {cut:g} }}.")
        for area, tonnes in (cut if isinstance(cut, Mapping) else {areas[0]: cut}).items():
            cuts[year_position(year, years, f"{key}.cuts"), position(area, areas, f"{key}.cuts")] = tonnes
    if settings.statistics_first_year is not None:
        first = year_position(settings.statistics_first_year, years, "projection.statistics_first_year")
    return Timetable(decides, cuts, np.int32(first))


def decision_years(
    settings: ProjectionSettings, schedule: TacYears, usual_first: int, years: range, key: str
) -> Bool[np.ndarray, "year"]:
    listed = schedule.years or (usual_first,)
    year_position(listed[0], years, f"{key}, first TAC")
    _require_free(settings, listed[0], years, key)
    return np.isin(years, [*listed, *range(listed[-1], years[-1] + 1, schedule.every)])


def _require_free(settings: ProjectionSettings, year: int, years: range, key: str) -> None:
    if year <= (fixed_until := last_fixed_year(settings, years)):
        raise InputError(
            f"{key}: the TAC cannot change in {year}, since catches are known or fixed up to "
            f"{fixed_until}. Start the schedule later, or shorten projection.fixed_catch."
        )
