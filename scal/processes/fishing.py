"""The catches that the fleets take."""

from dataclasses import replace
from typing import Self

import numpy as np
from jaxtyping import Float

from scal.arrays import AnyArray, static, traced
from scal.data.series import yearly_catch
from scal.data.tables import Tables
from scal.errors import InputError
from scal.processes.axes import Axes
from scal.settings.study import Study


@traced
class Catches:
    fleet_areas: tuple[int, ...] = static()
    observed: Float[AnyArray, "year season fleet"]
    start_shares: Float[AnyArray, "fleet"]
    """Each fleet's share of the first catch."""
    max_f: Float[AnyArray, ""]

    @classmethod
    def of(cls, study: Study, tables: Tables, axes: Axes) -> Self:
        catch, table = yearly_catch(study, tables).T[: len(axes.years)], tables.catch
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
        steps = axes.step_of(np.array([fleet.season for fleet in study.fleets.values()]))
        first = catch[catch.any(1)][0]
        return cls(
            fleet_areas=tuple(axes.areas.index(study.fleet_area(name)) for name in axes.fleets),
            observed=catch[:, None] * (np.arange(axes.seasons)[:, None] == steps),
            # Every fleet has a trace of a share, so a stock that no fleet met that year still has a
            # selectivity.
            start_shares=first / first.sum() + 1e-15,
            max_f=np.array(study.model.max_f, float),
        )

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
