"""What an optimisation is asked, checked before any simulation."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pydantic import ValidationError

from projections.performance.statistics import Statistic
from projections.procedures.base import Procedure
from projections.procedures.custom import Custom
from projections.procedures.registry import naming, parameter_values, with_parameters
from projections.setup.candidates import Candidate, choose_candidates
from projections.setup.timetable import position
from projections.tuning.targets import Scale
from scal.errors import InputError, suggest
from scal.settings.keys import explain, join_key
from scal.settings.objectives import ManagementObjective, Score
from scal.settings.study import Study

Goal = str | Score | Mapping[str, Any]


class Criterion(NamedTuple):
    """A score in one region, or its sum over several."""

    objective: str
    """Empty for the goal."""
    score: Score
    regions: tuple[str, ...]
    side: int
    """1 if more is better, and -1 if less is."""
    limit: float = math.nan


class Question(NamedTuple):
    name: str
    candidate: Candidate
    scales: dict[str, Scale]
    """By parameter."""
    goal: Score
    side: int
    region: str | None
    objectives: dict[str, ManagementObjective]
    baseline: Candidate
    """What the gain is measured from."""
    same_risk: bool
    """Whether the baseline's scores stand in for the objectives' limits."""
    swept: str
    sweep: dict[str, float]
    """The limits of the swept objective, by the name of their result."""
    others: list[Candidate]
    starts: int
    margin: float
    fresh_simulations: int | None

    @property
    def statistics(self) -> list[str]:
        return [self.goal.statistic, *(one.statistic for one in self.objectives.values())]

    def criteria(self, statistics: Sequence[Statistic]) -> list[Criterion]:
        """The goal, then each objective in each of its regions."""
        regions = {one.name: one.regions for one in statistics}
        own = regions[self.goal.statistic]
        chosen = own if self.region is None else (own[position(self.region, own, "--region")],)
        found = [Criterion("", self.goal, chosen, self.side)]
        for name, one in self.objectives.items():
            own = regions[one.statistic]
            limits = one.limit if isinstance(one.limit, dict) else dict.fromkeys(own, one.limit)
            for region, limit in limits.items():
                position(region, own, f"objectives.{name}")
                found.append(Criterion(name, one, (region,), one.side, limit))
        return found


def ask(
    study: Study,
    procedure: str,
    parameters: Mapping[str, Sequence[float]],
    *,
    maximise: Goal | None = None,
    minimise: Goal | None = None,
    region: str | None = None,
    objectives: Sequence[str] | None = None,
    same_risk_as: str | None = None,
    sweep: tuple[str, Sequence[float]] | None = None,
    against: Sequence[str] | None = None,
    tuning: Any = None,
    name: str | None = None,
    starts: int = 2,
    margin: float = 0.0,
    fresh_simulations: int | None = None,
) -> Question:
    """The options are those of `scal optimise`, as docs/optimise.md gives them."""
    if (goal := minimise if maximise is None else maximise) is None or None not in (maximise, minimise):
        raise InputError("Name one statistic, with either --maximise or --minimise, as in --maximise AvC.")
    if not study.objectives:
        raise InputError(
            f"{study.file}: there are no objectives to optimise under. Add a table [objectives] with a line "
            'such as status = { statistic = "PGK", mean = true, at_least = 0.6 }.'
        )
    for one in objectives or ():
        position(one, list(study.objectives), "--objective")
    chosen = {one: study.objectives[one] for one in objectives or study.objectives}
    if starts < 1 or not 0 <= margin < math.inf or (fresh_simulations is not None and fresh_simulations < 1):
        raise InputError("--starts and --fresh-simulations must be 1 or more, and --margin 0 or more.")

    candidate, baseline = (
        choose_candidates(study, one, tuning)[0] for one in (procedure, same_risk_as or procedure)
    )
    refuse_host(candidate.name, candidate.procedure)
    name = name or f"{procedure.rpartition(':')[2]}_optimised"
    swept, limits = _sweep(study, chosen, name, sweep)
    if taken := {name, *limits} & {*study.procedures, candidate.name, baseline.name}:
        raise InputError(f'There is already a procedure "{min(taken)}". Give the result another --name.')
    others = choose_candidates(study, against, tuning) if against or sweep else []
    return Question(
        name=name,
        candidate=candidate,
        scales=_scales(candidate, parameters),
        goal=_score(goal),
        side=-1 if maximise is None else 1,
        region=region,
        objectives=chosen,
        baseline=baseline,
        same_risk=same_risk_as is not None,
        swept=swept,
        sweep=limits,
        others=[one for one in others if one.name not in (name, baseline.name, *limits)],
        starts=starts,
        margin=margin,
        fresh_simulations=fresh_simulations,
    )


def refuse_host(name: str, procedure: Procedure) -> None:
    if procedure.on_host:
        remedy = "Write it with jax.numpy, or use" if isinstance(procedure, Custom) else "Use"
        raise InputError(
            f'The procedure "{name}" runs outside the compiled loop, so it has no gradient and cannot be '
            f'optimised. {remedy} "scal tune", which needs none.'
        )


def _score(goal: Goal) -> Score:
    given = {"statistic": goal} if isinstance(goal, str) else dict(goal)
    try:
        return Score.model_validate(given)
    except ValidationError as error:
        raise InputError(explain(error, Score, given, "The statistic to optimise")) from None


def _sweep(
    study: Study,
    objectives: Mapping[str, ManagementObjective],
    name: str,
    sweep: tuple[str, Sequence[float]] | None,
) -> tuple[str, dict[str, float]]:
    if sweep is None:
        return "", {}
    swept, limits = sweep
    position(swept, list(objectives), "--sweep")
    if not len(limits) or not all(map(math.isfinite, limits)):
        raise InputError(f"--sweep {swept}: give its limits as numbers, as in {swept}=0.5,0.6,0.7.")
    key = "at_least" if objectives[swept].side > 0 else "at_most"
    for limit in limits:
        study.with_changes({join_key(("objectives", swept, key)): float(limit)}, "--sweep")
    return swept, {f"{name}_{limit:g}": float(limit) for limit in sorted(limits)}


def _scales(candidate: Candidate, parameters: Mapping[str, Sequence[float]]) -> dict[str, Scale]:
    procedure, scales = candidate.procedure, {}
    known = parameter_values(procedure)
    if not parameters:
        raise InputError(f"Name the parameters to choose, as --parameter NAME=LOW:HIGH. {suggest('', known)}")
    keys = vars(procedure)
    for path, bounds in parameters.items():
        key = f"--parameter {path}"
        if path not in known:
            if path not in (procedure.parameters if isinstance(procedure, Custom) else keys):
                raise InputError(f'{key}: "{candidate.name}" has no such parameter. {suggest(path, known)}')
            if getattr(procedure, path, "") is None:
                raise InputError(
                    f"{key}: it has no value to start from. Give it one in the procedure's table."
                )
            raise InputError(f"{key}: it is not a number that can vary smoothly. {suggest('', known)}")
        try:
            low, high = map(float, bounds)
        except (TypeError, ValueError):
            low = high = math.nan
        if not -math.inf < low < high < math.inf:
            raise InputError(f"{key}: give a finite lower bound, then a higher upper bound.")
        for bound in (low, high):
            try:
                with naming(candidate.name):
                    with_parameters(procedure, {path: bound})
            except InputError as error:
                raise InputError(f"{key}: the bound {bound:g} is not allowed. {error}") from None
        scales[path] = Scale(low, high, high - low)
    return scales
