"""An operating model's future years as its own terms see them, and so the data that they give."""

from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
from jaxtyping import Float

from projections.assessment.models import TrueModel
from scal.errors import InputError
from scal.fitting.objective import Objective
from scal.model import build_model
from scal.population.trajectory import History, Trajectory
from scal.population.yields import future_catch_pattern
from scal.terms.base import Noise, YearlyData


class Truth:
    """The loop keeps an OM's last selectivity and biology, so each future year can take that year's place."""

    def __init__(self, source: TrueModel, sample_size: float | None) -> None:
        self.model, self._estimates = build_model(source.study, source.tables), source.estimates
        self._objective, self._noise = Objective(self.model), Noise(sample_size=sample_size)
        if len(self.model.parameters.names) == source.estimates.shape[1]:
            self._best = self._objective.predict(source.estimates[0])
            if np.allclose(self._best.trajectory.history.ssb.T, source.ssb, rtol=1e-6):
                return
        raise InputError('The study no longer gives these operating models. Run "scal condition" again.')

    @cached_property
    def data(self) -> dict[str, YearlyData]:
        """By table. The noise is that of the best estimate, whatever the draw of the parameters."""
        found = {own.table: own.yearly_data(self._best, self._noise) for own in self._best.terms.values()}
        return {str(table): data for table, data in found.items() if data}

    @cached_property
    def pattern(self) -> Float[np.ndarray, "season fleet"]:
        return future_catch_pattern(self._best.trajectory)

    def past(self, simulation: int) -> Trajectory:
        """At the simulation's draw of the parameters."""
        draw = simulation % len(self._estimates)
        return (self._objective.predict(self._estimates[draw]) if draw else self._best).trajectory


def in_year(past: Trajectory, year: History, distribution: Float[np.ndarray, "group area age"]) -> Trajectory:
    """The trajectory with another year, given without that axis, in place of its last."""
    history, last = History(*(values.copy() for values in past.history)), len(past.history.ssb) - 1
    for values, own in zip(history, year, strict=True):
        values[last] = own
    rates = past.rates._replace(biology=past.rates.biology._replace(distribution=distribution))
    return replace(past, history=history, known_rates=rates)


truth_of = lru_cache(4)(Truth)
