"""The real data, and how the study has them carry on. The loop and `scal tac` both start from here."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from jaxtyping import Bool, Float

from projections.procedures.base import RECENT_YEARS
from projections.setup.timetable import position, year_position
from scal.data.series import yearly_catch, yearly_indices
from scal.data.tables import Tables
from scal.errors import InputError
from scal.settings.projection import FutureIndex, ProjectionSettings
from scal.settings.study import Study


def effort_indices(study: Study) -> tuple[str, ...]:
    return tuple(name for name, index in study.indices.items() if index.units == "effort")


@dataclass(frozen=True)
class RealData:
    """`year` covers the fitted years, and `data_year` goes on to the last with any data. Gaps are NaN."""

    settings: ProjectionSettings
    fitted_years: range
    first_age: int
    areas: tuple[str, ...]
    fleets: tuple[str, ...]
    fleet_areas: tuple[str, ...]
    index_names: tuple[str, ...]
    catch: Float[np.ndarray, "fleet data_year"]
    indices: Float[np.ndarray, "index data_year"]
    age_composition: Float[np.ndarray, "fleet age year"]
    mean_weight: Float[np.ndarray, "fleet year"]
    in_tonnes: bool = True
    """False while some catches are numbers of fish, which only a fit can weigh."""
    effort_indices: tuple[str, ...] = ()
    """These follow no count of fish, so they cannot continue."""
    kept_indices: tuple[str, ...] = ()
    """Those that the study continues. Procedures see their past even in a scenario that ends them."""

    @classmethod
    def from_tables(cls, study: Study, tables: Tables) -> Self:
        """Ages and mean weights come from a fit, so ones stand in for them."""
        model, fleets = study.model, tuple(study.fleets)
        years, ages = range(model.first_year, model.last_year + 1), model.plus_group - model.first_age + 1
        return cls(
            settings=study.projection,
            fitted_years=years,
            first_age=model.first_age,
            areas=study.areas,
            fleets=fleets,
            fleet_areas=tuple(map(study.fleet_area, fleets)),
            index_names=tuple(study.indices),
            catch=yearly_catch(study, tables),
            indices=yearly_indices(study, tables),
            age_composition=np.ones((len(fleets), ages, len(years))),
            mean_weight=np.ones((len(fleets), len(years))),
            in_tonnes=all(fleet.catch_units != "thousands" for fleet in study.fleets.values()),
            effort_indices=effort_indices(study),
        )

    @property
    def years(self) -> range:
        """The projected years."""
        return range(self.fitted_years.stop, self.fitted_years.stop + self.settings.years)

    @cached_property
    def real_years(self) -> range:
        """The projected years that take their catches from the data."""
        until, key = self.settings.observed_catch_until, "projection.observed_catch_until"
        if until is None or until < self.years[0]:
            return self.years[:0]
        years = self.years[: year_position(until, self.years, key) + 1]
        caught = (self.catch[:, self.columns((years[0], until), key)] > 0).any(0)
        if not caught.all():
            raise InputError(
                f"{key}: the data have no catch in {years[caught.argmin()]}. Choose an earlier year."
            )
        return years

    @property
    def real_index_years(self) -> range:
        return self.real_years if self.settings.observed_indices else self.years[:0]

    @property
    def membership(self) -> Float[np.ndarray, "area fleet"]:
        return np.equal.outer(self.areas, self.fleet_areas).astype(float)

    @property
    def area_catch(self) -> Float[np.ndarray, "area data_year"]:
        return self.membership @ self.catch

    def columns(self, years: tuple[int, int], key: str) -> slice:
        """Where the years that the setting `key` gives stand among the data years."""
        first, count = self.fitted_years[0], self.catch.shape[1]
        if years[0] < first or years[1] >= first + count:
            raise InputError(
                f"{key}: the data run from {first} to {first + count - 1}. Choose years within them."
            )
        return slice(years[0] - first, years[1] - first + 1)

    def index(self, name: str) -> Float[np.ndarray, "data_year"]:
        return self.indices[position(name, self.index_names, "projection.indices")]

    def years_seen(self, name: str, until: int) -> list[int]:
        """The years in which an index has a value."""
        years = self.fitted_years[0] + np.flatnonzero(~np.isnan(self.index(name)))
        return years[years <= until].tolist()

    @cached_property
    def continuing(self) -> tuple[str, ...]:
        """Those that the study lists, or else those seen lately. Without a fitted value, none can."""
        last, listed = self.fitted_years[-1], self.settings.indices
        since = last - RECENT_YEARS if listed is None else 0
        names = [
            name
            for name in (self.index_names if listed is None else listed)
            if name not in self.effort_indices
        ]
        return tuple(name for name in names if max(self.years_seen(name, last), default=0) > since)

    @property
    def shown_indices(self) -> tuple[str, ...]:
        """Those that procedures see."""
        for name in self.settings.indices or ():
            if name in self.effort_indices:
                raise InputError(
                    f'projection.indices: "{name}" is of effort, which is not projected. Remove it.'
                )
            if name not in self.continuing:
                raise InputError(
                    f'projection.indices: "{name}" has no data to scale its future values to. Remove it.'
                )
        return tuple(dict.fromkeys(self.kept_indices + self.continuing))

    def future_index(self, name: str) -> FutureIndex:
        own = (self.settings.indices or {}).get(name, FutureIndex())
        return self.settings.index_defaults.model_copy(update=own.model_dump(exclude_none=True))

    def due(self, name: str, last_seen: int, years: range) -> Bool[np.ndarray, "year"]:
        """The years in which the study expects a value of an index, after that of `last_seen`."""
        future = self.future_index(name)
        since = np.array(years) - (last_seen if future.first_year is None else future.first_year)
        return (since >= 0) & (since % (future.every or 1) == 0) & ~np.isin(years, future.missing_years or ())

    def real_index(self, name: str) -> Float[np.ndarray, "projected_year"]:
        """An index's values in `real_index_years`, and NaN after them."""
        values, count = np.full(len(self.years), np.nan), len(self.real_index_years)
        if name in self.shown_indices:
            values[:count] = self.index(name)[len(self.fitted_years) :][:count]
        return values

    def index_schedule(self, name: str) -> Bool[np.ndarray, "projected_year"]:
        """Which projected years have a value of an index, real or simulated."""
        real, simulated_from = ~np.isnan(self.real_index(name)), self.real_index_years.stop
        if name not in self.continuing:
            return real
        due = self.due(name, self.years_seen(name, simulated_from - 1)[-1], self.years)
        return np.where(np.array(self.years) < simulated_from, real, due)
