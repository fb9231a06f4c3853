"""What a tuning aims at."""

import warnings
from typing import NamedTuple

from projections.performance.monte_carlo import is_chance
from projections.performance.scores import score_name
from projections.setup.timetable import position
from scal.errors import InputError
from scal.settings.objectives import Score
from scal.settings.projection import TuningRun
from scal.settings.study import Study


class Aim(NamedTuple):
    score: Score
    target: float | dict[str, float]
    side: int = 0
    """1 if the score may not end under the target, and -1 if not over."""


def aim_of(study: Study, run: TuningRun, key: str) -> Aim:
    if run.target is None:
        position(str(run.objective), list(study.objectives), f"{key}, objective")
        objective = study.objectives[str(run.objective)]
        return Aim(objective, objective.limit, objective.side)
    settings, averaged = study.tuning, run.mean or (run.above, run.below) != (None, None)
    score = Score(
        statistic=run.statistic or settings.statistic,
        quantile=0.5 if averaged else run.quantile or settings.quantile,
        mean=run.mean,
        above=run.above,
        below=run.below,
    )
    if is_chance(score):
        targets = run.target.values() if isinstance(run.target, dict) else [run.target]
        if not all(0 <= target <= 1 for target in targets):
            raise InputError(f"{key}: {score_name(score)} is a probability, from 0 to 1. Write 60% as 0.6.")
        if study.projection.deterministic:
            warnings.warn(
                f"{key}: with no noise, {score_name(score)} only counts operating models, and will differ in "
                "stochastic projections. Set tuning.deterministic = false, or tune to an objective.",
                stacklevel=2,
            )
    return Aim(score, run.target)
