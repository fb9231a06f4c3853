"""Newton steps, which finish every fit and are all that a fit needs from a neighbour's optimum."""

import numpy as np
from jaxtyping import Bool, Float

from scal.fitting.allowance import may_step
from scal.fitting.objective import Evaluation, Objective

LONGEST_STEP = 1.0
SUFFICIENT_DECREASE = 1e-4


def newton_steps(
    objective: Objective,
    values: Float[np.ndarray, "free"],
    inverse: Float[np.ndarray, "free free"],
    tolerance: float,
    most_steps: int,
) -> tuple[Float[np.ndarray, "free"], Evaluation]:
    """Step until the largest gradient is under `tolerance`, or no step helps."""
    return learning_steps(objective, values, inverse, tolerance, most_steps)[:2]


def learning_steps(
    objective: Objective,
    values: Float[np.ndarray, "free"],
    inverse: Float[np.ndarray, "free free"],
    tolerance: float,
    most_steps: int,
) -> tuple[Float[np.ndarray, "free"], Evaluation, Float[np.ndarray, "free free"]]:
    """`inverse` is an inverse Hessian from somewhere near. BFGS updates keep it current, and return it."""
    parameters = objective.model.parameters
    (lower, upper), may_bind = parameters.free_bounds, parameters.column("bounds_may_bind")
    here = objective(values)
    for _ in range(most_steps):
        held = at_bounds(values, here.gradient, lower, upper)
        gradient = np.where(held, 0, here.gradient)
        if not (np.abs(gradient).max() > tolerance and may_step()):
            break
        direction = -inverse @ gradient
        if (staying := held & may_bind).any():
            # The Newton step for the others, given that these do not move.
            direction -= inverse[:, staying] @ np.linalg.solve(
                inverse[np.ix_(staying, staying)], direction[staying]
            )
        direction = np.where(held, 0, direction)
        length = LONGEST_STEP / max(np.abs(direction).max(), LONGEST_STEP)
        for _ in range(30):
            trial = np.clip(values + length * direction, lower, upper)
            step = trial - values
            there, slope = objective(trial), min(gradient @ step, 0)
            if there.nll <= here.nll + SUFFICIENT_DECREASE * slope + objective.rounding * (1 + abs(here.nll)):
                break
            # The minimum of the parabola through both points, kept within reason.
            length *= np.clip(-slope / (2 * (there.nll - here.nll - slope)), 0.1, 0.5)
        else:
            break
        inverse = updated_inverse(inverse, step, there.gradient - here.gradient)
        values, here = trial, there
    return values, here, inverse


def at_bounds(
    values: Float[np.ndarray, "free"],
    gradient: Float[np.ndarray, "free"],
    lower: Float[np.ndarray, "free"],
    upper: Float[np.ndarray, "free"],
) -> Bool[np.ndarray, "free"]:
    """The parameters that the objective presses against a bound."""
    return ((values <= lower) & (gradient > 0)) | ((values >= upper) & (gradient < 0))


def updated_inverse(
    inverse: Float[np.ndarray, "free free"],
    step: Float[np.ndarray, "free"],
    change: Float[np.ndarray, "free"],
) -> Float[np.ndarray, "free free"]:
    """The BFGS update for a step and the change in gradient over it; none if that is not convex."""
    curvature = step @ change
    if not curvature > 1e-10 * np.sqrt((step @ step) * (change @ change)):
        return inverse
    image = inverse @ change
    pair = np.stack([step / curvature, (1 + change @ image / curvature) / 2 * step - image])
    return inverse + pair.T @ pair[::-1].copy()
