"""Tuning procedures: control parameters for which a quantile, mean or probability meets its targets."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from conditioning.operating_models import OperatingModels
from projections.performance.dataset import future_provenance
from projections.performance.monte_carlo import estimate, is_chance, is_quantile, score_of
from projections.performance.scores import score_name
from projections.performance.statistics import parse_statistics
from projections.performance.summary import whole_sample
from projections.procedures.registry import parameter_values, with_parameters
from projections.runner.devices import find_devices
from projections.runner.jobs import make_jobs, run_jobs
from projections.runner.training import trained
from projections.runner.work import Job, divide_work
from projections.setup.candidates import Candidate, choose_candidates
from projections.setup.plan import ProjectionPlan, make_plan
from projections.setup.stored_tuning import PROVENANCE, RECORDED
from projections.setup.timetable import position, schedule_names
from projections.tuning.aims import aim_of
from projections.tuning.search import Search, Vector
from scal.errors import InputError, suggest
from scal.execution import Executor, Progress
from scal.settings.projection import TuningRun
from scal.settings.study import Study

DEFAULT_RANGE = 1000.0
# Under this, compiling the derivative of the loop takes longer than the runs that it saves.
SIMULATIONS_FOR_GRADIENTS = 10_000
SMALL_STEP = 0.01
LAST_COLUMNS = ["deterministic", "score", "error"]


class Scale(NamedTuple):
    """The search moves a positive parameter by ratios, and any other by its inverse hyperbolic sine."""

    low: float
    high: float
    unit: float

    def position(self, value: float) -> float:
        return float(np.log(value) if self.low > 0 else np.arcsinh(value / self.unit))

    def value(self, position: float) -> float:
        value = np.exp(position) if self.low > 0 else np.sinh(position) * self.unit
        # What is stored is then exactly what was tried.
        return float(np.clip(float(f"{value:.8g}"), self.low, self.high))


def tune(
    study: Study,
    oms: OperatingModels,
    runs: Sequence[str] | Mapping[str, TuningRun | Mapping[str, Any]] | None = None,
    *,
    executor: Executor | None = None,
    device: str = "auto",
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Make the study's tunings, those of them that are named, or new ones given as `[tuning.runs]` would be.

    The result has a row for each parameter and its target, as in tuning.csv. `project` takes it as `tuning`.
    """
    find_devices(device)
    chosen, settings = choose_runs(study, runs), study.tuning
    schedule = settings.schedule or schedule_names(study.projection)[0]

    @cache
    def planned(deterministic: bool | None) -> tuple[Study, ProjectionPlan]:
        changes = {"projection.deterministic": deterministic, "projection.simulations": settings.simulations}
        changed = study.with_changes({key: value for key, value in changes.items() if value is not None})
        return changed, make_plan(changed, tuning_oms(study, oms), [schedule])

    # An objective is judged on the projections, so it is tuned with their noise.
    tunings = [
        Tuning(*planned(None if run.objective else settings.deterministic), name, run, device)
        for name, run in chosen.items()
    ]
    for text in dict.fromkeys(text for tuning in tunings for text in tuning.plan.warnings):
        warnings.warn(text, stacklevel=2)
    origin = future_provenance(study, oms, [run.procedure for run in chosen.values()])
    rows = []
    for done, tuning in enumerate(tunings):
        if progress:
            progress("Tuning", done, len(tunings))
        tuning.candidate = trained(tuning.candidate, study, oms, progress)
        rows += tuning.solve(executor)
    if progress:
        progress("Tuning", len(tunings), len(tunings))
    table = pd.DataFrame(rows).assign(oms=settings.oms or "all", schedule=schedule)
    table = table[[*table.columns.drop(LAST_COLUMNS), *LAST_COLUMNS]]
    table.attrs[PROVENANCE] = dict.fromkeys(chosen, {key: origin[key] for key in RECORDED if key in origin})
    return table


def choose_runs(study: Study, runs: Sequence[str] | Mapping[str, Any] | None) -> dict[str, TuningRun]:
    known = study.tuning.runs
    if isinstance(runs, Mapping):
        given = {name: run.model_dump() if isinstance(run, TuningRun) else run for name, run in runs.items()}
        known, runs = study.with_changes({"tuning.runs": given}).tuning.runs, list(given)
    for name in runs or ():
        position(name, list(known), "tuning.runs")
    if not known:
        raise InputError(
            f"{study.file}: there is nothing to tune. Give --procedure and --target, or add a table such as "
            "[tuning.runs.NAME] with the keys procedure and target."
        )
    return {name: known[name] for name in runs or known}


class Tuning:
    """One procedure's statistic as a function of its control parameters."""

    def __init__(self, study: Study, plan: ProjectionPlan, name: str, run: TuningRun, device: str) -> None:
        self.name, self.plan, settings = name, plan, study.tuning
        self.candidate: Candidate = choose_candidates(study, [run.procedure])[0]
        key = f'Tuning "{name}"'
        self.score, target, self.side = aim_of(study, run, key)
        self.statistics = parse_statistics(
            [self.score.statistic], plan.axes, list(plan.timetables.values()), key
        )
        regions = self.statistics[0].regions
        targets = target if isinstance(target, dict) else dict.fromkeys(regions, target)
        rows = [position(region, regions, f"{key}, target") for region in targets]
        self.rows = rows if run.parameters else sorted(rows)
        self.regions = [regions[row] for row in self.rows]
        self.targets = np.array([targets[region] for region in self.regions])
        self.tolerance = settings.tolerance * np.where(np.abs(self.targets) > 10, np.abs(self.targets), 1)
        # To meet an objective, all of the tolerance must lie on one side of it.
        self.tolerance /= 1 + abs(self.side)
        self.aims = self.targets + self.side * self.tolerance

        values = parameter_values(self.candidate.procedure)
        self.parameters = list(run.parameters) or self._own_parameters(values, regions)
        for path in [*self.parameters, *run.bounds]:
            position(path, list(values) if path in self.parameters else self.parameters, f"{key}, parameters")
        if not targets or len(set(self.parameters)) != len(targets):
            raise InputError(
                f"{key}: name one parameter for each target ({', '.join(self.regions)}), with --parameter or "
                f"the key parameters. {suggest('', values)}"
            )
        self.scales = [
            _scale(values[path], run.bounds.get(path), f"{key}, {path}") for path in self.parameters
        ]
        self.start = [
            np.clip(values[path], one.low, one.high)
            for path, one in zip(self.parameters, self.scales, strict=True)
        ]
        self.works = divide_work(plan, device, series=False)
        self.sample = whole_sample(plan)
        self.errors: dict[tuple[float, ...], Vector] = {}
        many = len(self.parameters) > 1 and len(plan.simulations.om) >= SIMULATIONS_FOR_GRADIENTS
        self.gradients = many if settings.gradients is None else settings.gradients
        self.gradients &= not is_chance(self.score)

    def values(self, x: Vector) -> dict[str, float]:
        return {path: one.value(at) for path, one, at in zip(self.parameters, self.scales, x, strict=True)}

    def achieved(self, x: Vector, executor: Executor | None) -> Float[np.ndarray, "target"]:
        values = run_jobs(self.plan, self.works, self._jobs(x), executor)["statistic"][0]
        found = estimate(values[self.rows], self.sample, self.score)
        self.errors[tuple(x)] = found.error
        return found.value

    def slopes(self, x: Vector, executor: Executor | None) -> Float[np.ndarray, "target parameter"]:
        """The scores' response, from each simulation's exact derivative."""
        jobs = self._jobs(x)
        moved = [self._jobs(x + move) for move in SMALL_STEP / 100 * np.eye(len(x))]
        for number, job in enumerate(jobs):
            dtype = job.work.tables.population.numbers.dtype
            tangents = tuple(
                leaf_slopes(job.procedure, other[number].procedure, SMALL_STEP / 100, dtype)
                for other in moved
            )
            jobs[number] = job._replace(tangents=tangents)
        result = run_jobs(self.plan, self.works, jobs, executor)
        values, slopes = result["statistic"][0], SMALL_STEP * result["slope"][0]
        # A quantile's own derivative is that of one or two simulations. This averages over its neighbours.
        changes = [self._scores(values + slope) - self._scores(values - slope) for slope in slopes]
        return np.array(changes).T / (2 * SMALL_STEP)

    def solve(self, executor: Executor | None) -> list[dict[str, Any]]:
        """The rows of tuning.csv."""
        start, lower, upper = np.array(
            [
                [one.position(value) for value in (at, one.low, one.high)]
                for one, at in zip(self.scales, self.start, strict=True)
            ]
        ).T

        def misses(x: Vector) -> Vector:
            try:
                return (self.achieved(x, executor) - self.aims) / self.tolerance
            except InputError:
                if not search.tried:
                    raise
                return np.full(len(x), np.nan)  # The rule does not allow these values.

        def jacobian(x: Vector) -> np.ndarray:
            try:
                return self.slopes(x, executor) / self.tolerance[:, None]
            except (InputError, NotImplementedError):
                return np.full((len(x), len(x)), np.nan)

        traceable = not self._jobs(start)[0].procedure.on_host
        search = Search(misses, lower, upper, jacobian if self.gradients and traceable else None)
        if not np.isfinite(search.misses(start)).all():
            raise InputError(
                f'Tuning "{self.name}": {self.statistics[0].name} has no value at the start. '
                "Choose another statistic."
            )
        x = search.solve(start)
        return [self._row(search, x, axis) for axis in range(len(x))]

    def _row(self, search: Search, x: Vector, axis: int) -> dict[str, Any]:
        path, target, tolerance, name = (
            self.parameters[axis],
            self.aims[axis],
            self.tolerance[axis],
            self.score.statistic if is_quantile(self.score) else score_name(self.score),
        )
        miss, note = search.misses(x)[axis], ""
        if abs(miss) > 1:
            tried = {
                point[axis]: found[axis] for point, found in search.tried.items() if np.isfinite(found[axis])
            }
            line = {at: found for at, found in search.line(x, axis).items() if np.isfinite(found)}
            line = line if len(line) > 2 else tried
            low, high = (target + tolerance * pick(line.values()) for pick in (min, max))
            first, last = (self.scales[axis].value(pick(line)) for pick in (min, max))
            note = f"out of reach: with {path} from {first:.4g} to {last:.4g}, "
            note += f"{name} runs from {low:.4g} to {high:.4g}"
            if low < target < high:
                note = f"not reached: {name} jumps over it near {path} = {self.values(x)[path]:.5g}"
                note += ", or the targets conflict" if len(x) > 1 else ""
        return {
            "name": self.name,
            "procedure": self.candidate.name,
            "parameter": path,
            "value": self.values(x)[path],
            "region": self.regions[axis],
            "statistic": self.score.statistic,
            "quantile": self.score.quantile if is_quantile(self.score) else np.nan,
            "target": self.targets[axis],
            "achieved": target + miss * tolerance,
            "reached": bool(abs(miss) <= 1),
            "note": note,
            "runs": len(search.tried),
            "deterministic": self.plan.settings.deterministic,
            "score": score_name(self.score),
            "error": self.errors[tuple(x)][axis],
        }

    def _own_parameters(self, values: Mapping[str, float], regions: Sequence[str]) -> list[str]:
        """The family's tuning parameters for the regions with a target; or a function's only number."""
        own = self.candidate.procedure.tuning_parameters or (tuple(values) if len(values) == 1 else ())
        paths = [path for name in own for path in values if path == name or path.startswith(f"{name}.")]
        if len(paths) != len(regions):
            return paths
        named = [[path for path in paths if region.lower() in path.lower()] for region in regions]
        paths = [one[0] for one in named] if all(len(one) == 1 for one in named) else paths
        return [paths[row] for row in self.rows]

    def _jobs(self, x: Vector) -> list[Job]:
        candidate = replace(
            self.candidate, procedure=with_parameters(self.candidate.procedure, self.values(x))
        )
        return make_jobs(self.plan, self.works, candidate, self.statistics)

    def _scores(self, statistic: Float[np.ndarray, "measure simulation"]) -> Float[np.ndarray, "target"]:
        return score_of(statistic[self.rows][:, self.sample.positions], self.sample.weights, self.score)


def leaf_slopes(procedure: Any, moved: Any, step: float, dtype: Any) -> list[np.ndarray | None]:
    """How a prepared procedure's leaves follow a parameter; None for those that stay."""
    pairs = zip(jax.tree.leaves(procedure), jax.tree.leaves(moved), strict=True)
    with np.errstate(invalid="ignore"):
        return [
            None
            if np.array_equal(here, there, equal_nan=True)
            else (np.nan_to_num(np.subtract(there, here)) / step).astype(dtype)
            for here, there in pairs
        ]


def _scale(start: float, bounds: tuple[float, float] | None, key: str) -> Scale:
    if bounds is None:
        reach = DEFAULT_RANGE * (abs(start) or DEFAULT_RANGE)
        bounds = (start / DEFAULT_RANGE if start > 0 else -reach, reach)
    if bounds[0] >= bounds[1]:
        raise InputError(f"{key}: give the lower bound, then a higher upper bound.")
    return Scale(*bounds, abs(start) or min(1.0, (bounds[1] - bounds[0]) / 10))


def tuning_oms(study: Study, oms: OperatingModels) -> OperatingModels:
    name = study.tuning.oms or "all"
    if name != "all" and "=" not in name:
        position(name, [*oms.sets, *oms.names], "tuning.oms")
        return oms.select([name])
    used = [one for one in oms.sets if one in (study.projection.use_sets or oms.sets)] or oms.sets
    reference = oms.select([oms.reference if oms.reference in used else used[0]])
    if name == "all":
        return reference
    factor, _, level = (part.strip() for part in name.partition("="))
    data = reference.dataset
    row = position(factor, data["factor"].values.tolist() if "level" in data else [], "tuning.oms")
    levels = data["level"].values[:, row]
    position(level, list(dict.fromkeys(levels.tolist())), "tuning.oms")
    return reference.select(data["om"].values[levels == level].tolist())
