"""The closed loop of a procedure that assesses: each simulation gathers its own data, and refits them."""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from time import perf_counter
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from projections.assessment.models import AssessmentModel, TrueModel
from projections.assessment.refitting import Assessor, FutureRows, NewData, Refitted
from projections.assessment.truth import in_year, truth_of
from projections.performance.refits import QUANTITIES, STATUS, Failure
from projections.procedures.assessed import Assessed
from projections.procedures.base import View
from projections.procedures.status import Status
from projections.setup.arrays import LoopAxes
from projections.setup.plan import name_key
from projections.setup.timetable import Timetable
from projections.simulation.loop import Batch, Outcome, simulate_on_host
from scal.arrays import AnyArray
from scal.dynamics.step import Recruits
from scal.errors import InputError
from scal.execution import content_key
from scal.population.trajectory import History, Trajectory
from scal.processes.fishing import FISH_PER_THOUSAND

Inverses = dict[int, Float[AnyArray, "free free"]]
"""By the last year of data."""
MOST_GUIDES = 16
_guides: dict[str, Inverses] = {}


class Step(NamedTuple):
    """One decision of one simulation."""

    view: View
    data: NewData
    start: Float[np.ndarray, "parameter"]
    refitted: Refitted
    truth: Status
    tac: Float[np.ndarray, "area"]
    seconds: float
    """That the refit took."""


def simulate_assessed(
    axes: LoopAxes, rule: Assessed, timetable: Timetable, batch: Batch, guides: dict[str, Inverses]
) -> tuple[Outcome, list["Simulation"]]:
    """`guides` has, for each OM, the inverse Hessians that its refits start from."""
    simulations = [
        Simulation(axes, rule, timetable, batch, place, guides.get(member.om, {}))
        for place, member in enumerate(batch.members)
    ]

    def decide(place: int, view: View, years: list[History]) -> Float[np.ndarray, "area"]:
        return simulations[place].decide(view, years)

    count = len(simulations)
    return simulate_on_host(axes, rule, timetable, batch.conditions, batch.future, count, decide), simulations


def guide(axes: LoopAxes, rule: Assessed, timetable: Timetable, pilot: Batch) -> Inverses:
    """The inverse Hessians of one simulation. A worker keeps the latest few."""
    rule = replace(rule, models=rule.models.only([pilot.members[0].om]))
    if (inverses := _guides.get(key := content_key(axes, rule, timetable, pilot))) is None:
        steps = simulate_assessed(axes, rule, timetable, pilot, {})[1][0].steps
        _guides[key] = inverses = {int(step.view.last_year): step.refitted.inverse for step in steps}
        for oldest in list(_guides)[:-MOST_GUIDES]:
            _guides.pop(oldest, None)
    return inverses


@dataclass
class Simulation:
    axes: LoopAxes
    rule: Assessed
    timetable: Timetable
    batch: Batch
    place: int
    inverses: Inverses
    steps: list[Step] = field(default_factory=list)

    def __post_init__(self) -> None:
        axes, models, self.member = self.axes, self.rule.models, self.batch.members[self.place]
        source = models.truths[self.member.om]
        self.truth = truth_of(source, self.rule.sample_size)
        self.past, self.observed_years = self.truth.past(self.member.number), 0
        if self.rule.perfect_information:
            return
        last_years = np.array(axes.years)[self.timetable.decides] - axes.data_lag
        due = np.argwhere(self._own(self.batch.conditions.monitoring.observed)).tolist()
        indices = tuple((axes.years[step], axes.indices[index]) for step, index in due)
        self.assessor = _assessor(
            models.assessment, source, self.rule.sample_size, indices, tuple(last_years.tolist())
        )
        values = {name: np.full(len(own.rows), np.nan) for name, own in self.assessor.future.items()}
        self.data, self.estimates = NewData(np.zeros(self.assessor.catch_shape), values), self.assessor.start

    def decide(self, view: View, years: list[History]) -> Float[np.ndarray, "area"]:
        last_year = int(view.last_year)
        truth = self._true_status(last_year - self.axes.years[0], years)
        if self.rule.perfect_information:
            if not truth.has_reference_points:
                raise InputError(f'the operating model "{self.member.om}" has no MSY for the rule to go by.')
            return np.asarray(replace(self.rule, status=truth).decide(view).tac)
        self._observe(view, years)
        began = perf_counter()
        refitted = self.assessor.stages[last_year].refit(
            self.data, self.estimates, self.inverses.get(last_year)
        )
        seconds = perf_counter() - began
        tac = np.asarray(replace(self.rule, status=refitted.status).decide(view).tac)
        self.steps.append(Step(view, self.data, self.estimates, refitted, truth, tac, seconds))
        if refitted.failure is Failure.none:
            self.estimates = refitted.estimates
        return tac

    @property
    def record(self) -> Float[np.ndarray, "quantity stock year"]:
        """`QUANTITIES`, in the years of the decisions."""
        record = np.full((len(QUANTITIES), len(self.axes.stocks), len(self.axes.years)), np.nan)
        for view, _, _, refitted, truth, *_ in self.steps:
            own = {name: getattr(refitted, name) for name in ("failure", "max_gradient", "gradients")}
            for prefix, status in (("", refitted.status), ("true_", truth)):
                own |= {prefix + name: getattr(status, name, np.nan) for name in STATUS}
            for row, name in enumerate(QUANTITIES):
                record[row, :, view.year - self.axes.years[0]] = own[name]
        return record

    def _observe(self, view: View, years: list[History]) -> None:
        """Add the years that have waited out the lag. Nothing is drawn for any later one."""
        catch, values = data = jax.tree.map(np.copy, self.data)
        member, study = self.member, self.assessor.source.study
        counted = np.array([own.catch_units == "thousands" for own in study.fleets.values()])
        for step in range(self.observed_years, int(view.last_year) - self.axes.years[0] + 1):
            year, trajectory = self.axes.years[step], self._trajectory(step, years)
            taken, areas = trajectory.history.catch[-1], np.array(trajectory.population.catches.fleet_areas)
            whole = np.bincount(areas, taken.sum(0), len(view.areas))
            reported = np.asarray(view.catch)[:, year - view.first_year] / np.where(whole > 0, whole, np.inf)
            if counted.any():
                taken = np.where(counted, trajectory.catch_at_age[-1].sum((2, 3)) / FISH_PER_THOUSAND, taken)
            catch[step] = reported[areas] * (taken if catch.shape[1] > 1 else taken.sum(0))
            for name in values.keys() - {"indices"}:
                key = [member.seed, member.stream, member.number, name_key(name), year]
                drawn = self.truth.data[name].draw(
                    trajectory, np.random.default_rng(key) if self.batch.noisy else None
                )
                values[name].reshape(len(catch), -1)[step] = drawn
            self.observed_years = step + 1
        if "indices" in values:
            rows = self.assessor.future["indices"].rows
            place = [view.index_position(name) for name in rows["index"]], rows["year"] - view.first_year
            values["indices"] = np.asarray(view.indices, float)[place]
        self.data = data

    def _trajectory(self, step: int, years: list[History]) -> Trajectory:
        """The truth in a projected year or, with a negative `step`, in a fitted one."""
        past, axes = self.past, self.axes
        if step < 0:
            year = History(past.history.numbers[step - 1], *(own[step] for own in past.history[1:]))
            return in_year(past, year, past.rates.biology.distribution)
        year, fleets = History(*map(self._own, years[step])), past.population.axes.fleets
        # The loop has only the fleets with a future catch.
        spread = np.equal.outer(axes.fleets, fleets)
        year = year._replace(fishing_mortality=year.fishing_mortality @ spread, catch=year.catch @ spread)
        distribution = self.batch.conditions.population.distribution[step if axes.shifting else 0]
        return in_year(past, year, self._own(distribution))

    def _true_status(self, step: int, years: list[History]) -> Status:
        future, row = self.batch.future, max(step, 0)
        alpha, beta, power = (
            own if own is None else self._own(own[row])
            for own in (future.curve.alpha, future.curve.beta, future.curve.power)
        )
        points = (self._own(own[row]) for own in (future.equilibrium_ssb_msy, future.f_msy))
        curve = Recruits(alpha, beta, power=power)
        return Status.of(self._trajectory(step, years), next(points), next(points), curve, self.truth.pattern)

    def _own(self, values: Float[AnyArray, "*shape #batch"]) -> Float[np.ndarray, "*shape"]:
        return np.asarray(values[..., self.place % values.shape[-1]], float)


@lru_cache(4)
def _assessor(
    assessment: AssessmentModel,
    source: TrueModel,
    sample_size: float | None,
    indices: tuple[tuple[int, str], ...],
    last_years: tuple[int, ...],
) -> Assessor:
    """The assessment goes on with those kinds of data that it has, and that the OM goes on giving."""
    truth, study, real = truth_of(source, sample_size), assessment.study, assessment.tables
    if study.model.seasonal and study.model.seasons != truth.model.axes.seasons:
        raise InputError("assessment: it has other seasons than the operating models. Make it annual.")
    years = range(study.model.last_year + 1, max(last_years) + 1)
    future = {
        name: FutureRows(pd.concat(own.rows.assign(year=year) for year in years), own.columns)
        for name, own in truth.data.items()
        if name in real.present and years
    }
    # An index keeps its last CV.
    latest = real.indices[real.indices["year"] < years.start].sort_values("year").groupby("index").last()
    due = [(year, name) for year, name in indices if year in years and name in latest.index]
    if due:
        rows = pd.DataFrame(due, columns=["year", "index"]).join(latest.drop(columns="year"), on="index")
        future["indices"] = FutureRows(rows.assign(value=1.0), ("value",))
    return Assessor(assessment, future, list(last_years))
