"""How the criteria respond to a procedure's parameters, on one set of random numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from projections.optimising.question import Criterion, refuse_host
from projections.optimising.search import Point, Trial
from projections.optimising.smoothing import KOBE_BLUR, smooth_score
from projections.performance.monte_carlo import Estimate, estimate
from projections.performance.statistics import Statistic
from projections.performance.summary import whole_sample
from projections.procedures.registry import naming, parameter_values, with_parameters
from projections.runner.jobs import make_jobs, run_jobs
from projections.runner.work import Job, divide_work
from projections.setup.candidates import Candidate
from projections.setup.plan import ProjectionPlan
from projections.tuning.targets import Scale, leaf_slopes
from scal.execution import Executor

Values = Float[np.ndarray, "measure simulation"]

SMALL_STEP = 1e-4


class Simulator:
    """A plan's simulations, which give each statistic as it is and with its steps smoothed."""

    def __init__(
        self, plan: ProjectionPlan, statistics: Sequence[Statistic], executor: Executor | None, device: str
    ) -> None:
        self.plan, self.executor, self.sample = plan, executor, whole_sample(plan)
        self.works = divide_work(plan, device, series=False)
        blurred = [one._replace(blur=KOBE_BLUR) for one in statistics if one.kind in ("PGK", "POF")]
        self.statistics = (*statistics, *blurred)
        measures = list(enumerate((one.name, region) for one in self.statistics for region in one.regions))
        self._exact_rows = {measure: row for row, measure in reversed(measures)}
        self._smooth_rows = {measure: row for row, measure in measures}

    def jobs(self, candidate: Candidate) -> list[Job]:
        return make_jobs(self.plan, self.works, candidate, self.statistics)

    def run(self, jobs: Sequence[Job]) -> dict[str, np.ndarray]:
        piece = run_jobs(self.plan, self.works, jobs, self.executor)
        return {name: values[0].astype(float) for name, values in piece.items()}

    def scores(self, candidate: Candidate, criteria: Sequence[Criterion]) -> Estimate:
        return self.exact(self.run(self.jobs(candidate))["statistic"], criteria)

    def exact(self, values: Values, criteria: Sequence[Criterion]) -> Estimate:
        """By criterion."""
        found = [estimate(values[_rows(one, self._exact_rows)], self.sample, one.score) for one in criteria]
        return Estimate(
            np.array([one.value.sum() for one in found]), np.array([one.residuals.sum(0) for one in found])
        )

    def smooth(self, values: Values, criteria: Sequence[Criterion]) -> Float[np.ndarray, "criterion"]:
        values, weights = values[:, self.sample.positions], self.sample.weights
        return np.array(
            [
                smooth_score(values[_rows(one, self._smooth_rows)], weights, one.score).sum()
                for one in criteria
            ]
        )


class Response:
    """The criteria, signed so that more is better, at a point of the unit cube that spans the bounds."""

    def __init__(
        self,
        simulator: Simulator,
        candidate: Candidate,
        scales: Mapping[str, Scale],
        criteria: Sequence[Criterion],
    ) -> None:
        self.simulator, self.candidate, self.scales, self.criteria = simulator, candidate, scales, criteria
        self.sides = np.array([one.side for one in criteria])
        with naming(candidate.name):
            prepared = simulator.plan.ensembles[0].prepared(candidate.procedure)
        refuse_host(candidate.name, prepared)
        given = parameter_values(candidate.procedure)
        self.lower, self.upper, start = np.array(
            [
                [
                    one.position(value)
                    for value in (one.low, one.high, np.clip(given[path], one.low, one.high))
                ]
                for path, one in scales.items()
            ]
        ).T
        self.start = (start - self.lower) / (self.upper - self.lower)

    def parameters(self, point: Point) -> dict[str, float]:
        positions = self.lower + point * (self.upper - self.lower)
        return {path: one.value(at) for (path, one), at in zip(self.scales.items(), positions, strict=True)}

    def candidate_at(self, point: Point) -> Candidate:
        with naming(self.candidate.name):
            procedure = with_parameters(self.candidate.procedure, self.parameters(point))
        return replace(self.candidate, procedure=procedure)

    def trial(self, point: Point) -> Trial:
        values = self.simulator.run(self._jobs(point))["statistic"]
        exact = self.simulator.exact(values, self.criteria)
        return Trial(self.sides * exact.value, np.nan_to_num(exact.error), self._smooth(values))

    def slopes(self, point: Point) -> Float[np.ndarray, "criterion parameter"]:
        """Those of the smooth scores, from each simulation's derivative through the whole loop."""
        jobs, steps = self._jobs(point), np.where(point > 0.5, -SMALL_STEP, SMALL_STEP)
        moved = [self._jobs(point + move) for move in np.diag(steps)]
        for number, job in enumerate(jobs):
            dtype = job.work.tables.population.numbers.dtype
            tangents = [
                leaf_slopes(job.procedure, other[number].procedure, step, dtype)
                for other, step in zip(moved, steps, strict=True)
            ]
            jobs[number] = job._replace(tangents=tuple(tangents))
        result = self.simulator.run(jobs)
        values, moves = result["statistic"], SMALL_STEP * result["slope"]
        changes = [self._smooth(values + move) - self._smooth(values - move) for move in moves]
        return np.array(changes).T / (2 * SMALL_STEP)

    def _jobs(self, point: Point) -> list[Job]:
        return self.simulator.jobs(self.candidate_at(point))

    def _smooth(self, values: Values) -> Float[np.ndarray, "criterion"]:
        return self.sides * self.simulator.smooth(values, self.criteria)


def _rows(criterion: Criterion, rows: Mapping[tuple[str, str], int]) -> list[int]:
    return [rows[criterion.score.statistic, region] for region in criterion.regions]
