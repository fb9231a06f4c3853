"""The search of a model with `[estimate]`: the stock's size and recruits first, and then every number.

A first step from a poor size throws selectivity far from its given start, and a steep curve has a local
optimum at each length bin. So those numbers wait, as in AD Model Builder's later phases.
"""

import numpy as np
from jaxtyping import Bool, Float

from scal.fitting.curvature import downhill_inverse, rough_hessian
from scal.fitting.newton import newton_steps
from scal.fitting.objective import Objective, holding
from scal.fitting.search import search

FIRST_GRADIENT, LAST_GRADIENT, MOST_STEPS = 0.1, 1e-4, 300
# A start that the second stage improves by less than this was an optimum already, and is not left.
ALREADY_OPTIMAL = 0.5
# A number is in a pit if a hop, on its estimated scale, costs under this share of what its curvature implies.
HOP, PIT = 0.02, 0.2
HIGHEST_HOP, TRIAL_STEPS, MOST_ROUNDS, LEAST_GAIN = 100, 80, 4, 0.01


def search_in_stages(
    objective: Objective, start: Float[np.ndarray, "free"]
) -> tuple[Float[np.ndarray, "free"], Float[np.ndarray, "free free"]]:
    """A point nearer an optimum, and an estimate of the inverse Hessian there."""
    model, parameters = objective.model, objective.model.parameters
    waiting = parameters.column("waits")
    if waiting.all() or not waiting.any():
        return search(objective, start)
    first, values = Objective(holding(model, start, waiting)), start.copy()
    values[~waiting], opened = newton_steps(
        first, *search(first, start[~waiting]), FIRST_GRADIENT, MOST_STEPS
    )
    objective.evaluations += first.evaluations

    hessian = rough_hessian(objective, values)
    values, end = newton_steps(objective, values, downhill_inverse(hessian), LAST_GRADIENT, MOST_STEPS)
    for _ in range(MOST_ROUNDS * (opened.nll - end.nll > ALREADY_OPTIMAL)):
        hessian = rough_hessian(objective, values)
        if (lower := out_of_pits(objective, values, hessian, waiting)) is None:
            break
        hessian = rough_hessian(objective, lower)
        values, end = newton_steps(objective, lower, downhill_inverse(hessian), LAST_GRADIENT, MOST_STEPS)
    return values, downhill_inverse(hessian)


def out_of_pits(
    objective: Objective,
    values: Float[np.ndarray, "free"],
    hessian: Float[np.ndarray, "free free"],
    tried: Bool[np.ndarray, "free"],
) -> Float[np.ndarray, "free"] | None:
    """A lower point that a hop out of a narrow pit leads to, if there is one."""
    bounds, inverse = objective.model.parameters.free_bounds, downhill_inverse(hessian)
    best, lowest, implied = values, objective(values).nll, np.diag(hessian) * HOP**2 / 2
    for position in np.flatnonzero(tried & (implied > 1 / PIT)):
        for hop in (HOP, -HOP):
            trial = np.clip(best + hop * (np.arange(len(values)) == position), *bounds)
            if objective(trial).nll - lowest < min(PIT * implied[position], HIGHEST_HOP):
                trial, end = newton_steps(objective, trial, inverse, LAST_GRADIENT, TRIAL_STEPS)
                if end.nll < lowest - LEAST_GAIN:
                    best, lowest = trial, end.nll
                    break
    return None if best is values else best
