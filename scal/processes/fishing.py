"""The catches that the fleets take."""

from dataclasses import replace
from typing import Self

import numpy as np
from jaxtyping import Float

from scal.arrays import AnyArray, namespace, stack, static, traced
from scal.data.series import catch_by_season
from scal.data.tables import Tables
from scal.dynamics.step import Fishery
from scal.errors import InputError
from scal.processes.axes import Axes
from scal.settings.model import BySeason
from scal.settings.study import Study

FISH_PER_THOUSAND = 1000


@traced
class Catches:
    fleet_areas: tuple[int, ...] = static()
    in_thousands: tuple[bool, ...] = static()
    """Whether each fleet's catch is in thousands of fish, and not in tonnes."""
    observed: Float[AnyArray, "year season fleet"]
    start_shares: Float[AnyArray, "fleet"]
    """Each fleet's share of the first catch."""
    max_f: Float[AnyArray, ""]
    start_f: Float[AnyArray, "season fleet"] | None = None

    @classmethod
    def of(cls, study: Study, tables: Tables, axes: Axes) -> Self:
        catch, table = np.moveaxis(catch_by_season(study, tables), -1, 0)[: len(axes.years)], tables.catch
        if not (catch > 0).any():
            raise InputError(
                f"{study.file}: the data have no catch from {axes.years[0]} to {axes.years[-1]}. "
                "Check model.first_year, model.last_year and the fleets' sources."
            )
        if axes.years[-1] > table["year"].max():
            raise InputError(
                f"{study.file}: model.last_year is {axes.years[-1]}, but the catches end in "
                f"{table['year'].max()}. Lower it, or add the later catches (0 for none)."
            )
        first = catch[catch.any((1, 2))][0].sum(0)
        for name, own in study.fleets.items():
            if study.model.start != "equilibrium" and (own.start_f, own.start_catch) != (None, None):
                raise InputError(
                    f"{study.file}: fleets.{name} has a start_f or a start_catch. Remove it, or set "
                    'model.start = "equilibrium".'
                )
        return cls(
            in_thousands=tuple(own.catch_units == "thousands" for own in study.fleets.values()),
            fleet_areas=tuple(axes.areas.index(study.fleet_area(name)) for name in axes.fleets),
            observed=catch,
            # Every fleet has a trace of a share, so a stock that no fleet met that year still has a
            # selectivity.
            start_shares=first / first.sum() + 1e-15,
            max_f=np.array(study.model.max_f, float),
        ).at(study)

    def at(self, study: Study) -> Self:
        if all(fleet.start_f is None for fleet in study.fleets.values()):
            return self
        annual = by_season_and_fleet(study, "start_f")
        return replace(self, start_f=annual * study.model.years_per_step / len(annual))

    def in_units(self, fishery: Fishery) -> Fishery:
        """With what a selected fish adds to its fleet's catch, in the units of that catch."""
        if not any(self.in_thousands):
            return fishery
        counted = np.reshape(self.in_thousands, (1,) * (fishery.selectivity.ndim - 3) + (-1, 1, 1))
        each = namespace(*fishery).where(
            counted, fishery.selectivity / FISH_PER_THOUSAND, fishery.selected_weight
        )
        return fishery._replace(selected_weight=each)

    @property
    def annual(self) -> Float[AnyArray, "year fleet"]:
        return self.observed.sum(1)

    def scaled(self, year: int, fleet: int, factor: float) -> Self:
        """With one catch, given by its positions, multiplied."""
        observed, shares = self.observed.copy(), self.start_shares.copy()
        observed[year, :, fleet] *= factor
        if year == self.annual.any(1).argmax():
            shares[fleet] *= factor
            shares /= shares.sum()
        return replace(self, observed=observed, start_shares=shares)


def by_season(study: Study, key: str, values: BySeason | None) -> Float[AnyArray, "season"]:
    """A setting in each of the model's seasons; 0 if it is not given."""
    seasons = study.model.seasons if study.model.seasonal else 1
    if not isinstance(values, tuple):
        return stack([0.0 if values is None else values] * seasons)
    if len(values) != seasons:
        raise InputError(
            f"{study.file}: {key} lists {len(values)} values. Give one, or one for each of the model's "
            f"{seasons} seasons."
        )
    return stack(values)


def by_season_and_fleet(study: Study, key: str) -> Float[AnyArray, "season fleet"]:
    fleets = study.fleets.items()
    return stack((by_season(study, f"fleets.{name}.{key}", getattr(own, key)) for name, own in fleets), 1)
