"""Refitting an assessment as its data grow. One model spans all the years, and masks those still to come."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from projections.assessment.models import AssessmentModel, moved_on
from projections.performance.refits import Failure
from projections.procedures.status import Status
from scal.arrays import AnyArray
from scal.data.tables import DETAILS, Tables, make_table
from scal.fitting.curvature import downhill_inverse, rough_hessian
from scal.fitting.marginal_optimum import best_estimates
from scal.fitting.newton import newton_steps
from scal.fitting.objective import Objective
from scal.fitting.optimum import CATCH_TOLERANCE, MAX_GRADIENT, free_gradient
from scal.model import Model, build_model
from scal.population.trajectory import History, Trajectory

MOST_STEPS, STEPS_IN_A_SEARCH = 120, 1500


class FutureRows(NamedTuple):
    """Of one table, in order of year."""

    rows: pd.DataFrame
    columns: tuple[str, ...]
    """Those that take the observations."""


class NewData(NamedTuple):
    """What one simulation has observed since the real data ended."""

    catch: Float[np.ndarray, "future_year season fleet"]
    values: dict[str, Float[np.ndarray, "row"]]
    """By table, for its future rows; NaN until they are observed."""


class Refitted(NamedTuple):
    estimates: Float[np.ndarray, "parameter"]
    status: Status | None
    failure: Failure
    max_gradient: float
    gradients: int
    inverse: Float[np.ndarray, "free free"] | None
    """The inverse Hessian, if the full search was needed."""


class Assessor:
    """The assessment with room for the future rows, as it stands with data to each of `last_years`."""

    def __init__(
        self, source: AssessmentModel, future: Mapping[str, FutureRows], last_years: list[int]
    ) -> None:
        self.source, self.future = source, future
        self.years = range(source.study.model.last_year + 1, max(last_years) + 1)
        seasons = source.study.model.seasons if source.study.model.seasonal else 1
        self.catch_shape = len(self.years), seasons, len(source.study.fleets)
        tables = self.tables(NewData(np.ones(self.catch_shape), {}), self.years.stop)
        self.stages = {year: _Stage(self, tables, year) for year in last_years}
        parameters = self.stages[last_years[0]].model.parameters
        known = zip(parameters.names, parameters.start, strict=True)
        self.start = np.array([source.start.get(name, own) for name, own in known])

    def tables(self, data: NewData, last_year: int) -> Tables:
        """The real data and the new, to a year."""
        real, fleets = self.source.tables, np.array(list(self.source.study.fleets))
        year, season, fleet = np.indices(self.catch_shape).reshape(3, -1)
        catch = {"year": self.years.start + year, "fleet": fleets[fleet], "catch": data.catch.ravel()}
        added = {"catch": pd.DataFrame(catch | {"season": (season + 1) * (self.catch_shape[1] > 1)})}
        for name, (rows, columns) in self.future.items():
            values = data.values.get(name)
            filled = (
                {} if values is None else {own: rows[own].mask(rows[own].notna(), values) for own in columns}
            )
            added[name] = rows.assign(**filled)
        joined = {}
        for name, table in _observed(real, added).items():
            past = table[table["year"] < self.years.start]
            whole = pd.concat([past, added[name]]) if name in added else past
            joined[name] = _filled(name, whole[whole["year"] <= last_year])
        return replace(real.with_tables(joined), simulated=real.simulated | set(added), warnings=())


def _observed(real: Tables, added: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    return {
        name: getattr(real, name) for name in (*real.present, *added) if name not in ("biology", "covariates")
    }


def _filled(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """With a detail that only some rows had left empty in the others."""
    return make_table(name, table.fillna(DETAILS[name]))


class _Stage:
    """The assessment of one year."""

    def __init__(self, assessor: Assessor, tables: Tables, last_year: int) -> None:
        study = moved_on(assessor.source.study, last_year)
        end = max(assessor.years.stop - 1, last_year)
        self.model = build_model(study.with_changes({"model.last_year": end}), tables).until(last_year)
        self._short, names = build_model(study, tables), self.model.parameters.names
        self._places = np.array(
            [names.index(own) if own in names else -1 for own in self._short.parameters.names]
        )
        self._first, self._count = assessor.years.start - study.model.first_year, len(self._short.axes.years)
        self._objective: Objective | None = None
        self._updaters = [
            (own.table, own.updater(self.model.population, getattr(tables, own.table).tail(len(future.rows))))
            for own in self.model.terms.values()
            if own.table and (future := assessor.future.get(own.table))
        ]

    def named(self, vector: Float[np.ndarray, "parameter"]) -> dict[str, float]:
        """The values of the parameters that this year's assessment estimates."""
        values = dict(zip(self.model.parameters.names, vector.tolist(), strict=True))
        return {name: values[name] for name in self._short.parameters.free_names if name in values}

    def given(self, data: NewData) -> Model:
        catch = self.model.population.catches.observed.copy()
        catch[self._first : self._count] = data.catch[: max(self._count - self._first, 0)]
        model = self.model.with_process("catches", observed=catch)
        return model.with_terms(update(data.values[table]) for table, update in self._updaters)

    def refit(
        self,
        data: NewData,
        start: Float[np.ndarray, "parameter"],
        inverse: Float[np.ndarray, "free free"] | None,
    ) -> Refitted:
        """By quasi-Newton steps from a like fit's inverse Hessian, or else by `scal fit`'s search."""
        model, spent = self.given(data), 0
        objective, parameters = Objective(model, self._objective), model.parameters
        self._objective, values = objective, np.clip(start[parameters.free], *parameters.free_bounds)
        if inverse is not None and not model.integrated.any():
            found, end = newton_steps(objective, values, inverse, 0.99 * MAX_GRADIENT, MOST_STEPS)
            gradient = free_gradient(parameters, found, end.gradient) if np.isfinite(end.nll) else np.inf
            quick = self._judged(objective, parameters.complete(found), gradient, objective.evaluations)
            if quick.failure not in (Failure.gradient, Failure.catch):
                return quick
        for hessian in (rough_hessian(objective, values), None):
            optimum = best_estimates(
                model, parameters.complete(values), hessian, most_steps=STEPS_IN_A_SEARCH
            )
            spent += optimum.evaluations
            gradient = optimum.gradient if np.isfinite(optimum.nll) else np.inf
            result = self._judged(objective, optimum.estimates, gradient, objective.evaluations + spent)
            if result.failure not in (Failure.gradient, Failure.catch):
                break
        return result._replace(inverse=downhill_inverse(optimum.hessian))

    def _judged(
        self, objective: Objective, vector: Float[np.ndarray, "parameter"], gradient: AnyArray, gradients: int
    ) -> Refitted:
        steepest = float(np.abs(gradient).max())
        result = Refitted(vector, None, Failure.gradient, steepest, gradients, None)
        if not steepest < MAX_GRADIENT:
            return result
        trajectory = self._shortened(objective.predict(vector).trajectory)
        wanted = trajectory.population.catches.observed
        if (np.abs(trajectory.history.catch - wanted) > CATCH_TOLERANCE * wanted).any():
            return result._replace(failure=Failure.catch)
        status = Status.estimated(trajectory)
        if not status.has_reference_points:
            return result._replace(failure=Failure.reference_points)
        return result._replace(status=status, failure=Failure.none)

    def _shortened(self, whole: Trajectory) -> Trajectory:
        """As a model that ends in this year has it, since reference points rest on the last year."""
        short, count = self._short, self._count
        vector = np.where(self._places >= 0, whole.vector[self._places], short.parameters.start)
        population = short.parts.at(vector).population
        catches = replace(population.catches, observed=whole.population.catches.observed[:count])
        history = History(whole.history.numbers[: count + 1], *(own[:count] for own in whole.history[1:]))
        return Trajectory(
            replace(population, catches=catches), vector, short.parameters.unpack(vector), history
        )
