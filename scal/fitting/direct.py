"""Searching over log recruitments, which are set directly, in place of their residuals about the curve.

In a depleted stock with fixed catches, a change to one residual feeds back through the spawners and grows for
decades. The optimum then lies in a narrow, curved valley, which takes thousands of steps to follow. With the
recruitments as parameters there is no feedback, and the objective and its optimum are the same.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from scal.fitting.curvature import downhill_inverse, rough_hessian
from scal.fitting.newton import learning_steps
from scal.fitting.objective import Evaluation, Objective
from scal.model import Model
from scal.population.trajectory import SERIES

RECRUITMENT = SERIES.index("recruitment")
LARGEST_LOG_RECRUITMENT = 50.0
# Tighter than the test of convergence, because the feedback magnifies the residuals' gradient.
TOLERANCE = 1e-5
STAGE_TOLERANCE = 1e-2
MOST_STEPS = 3000


def to_direct(objective: Objective, values: Float[np.ndarray, "free"]) -> Float[np.ndarray, "free"]:
    """The free parameters with ln(recruits) + sigma_r^2 / 2 in place of each residual."""
    estimated, among_free = _residuals(objective.model)
    trajectory, direct = (
        objective.predict(objective.model.parameters.complete(values)).trajectory,
        values.copy(),
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(trajectory.recruitment[1:].T) - trajectory.log_levels
    direct[among_free] = logs[estimated]
    return direct


def direct_neighbour(
    model: Model,
    values: Float[np.ndarray, "free"],
    hessian: Float[np.ndarray, "free free"],
    jacobian: Float[np.ndarray, "series stock year free"],
) -> tuple[Float[np.ndarray, "free"], Float[np.ndarray, "free free"]]:
    """An optimum and its Hessian in direct terms. The gradient is zero there, so the chain rule is linear."""
    objective, (estimated, among_free) = Objective(model), _residuals(model)
    recruits = objective(values).series[RECRUITMENT, :, 1:]
    slopes = np.eye(len(values))
    slopes[among_free] = (jacobian[RECRUITMENT, :, 1:] / recruits[..., None])[estimated]
    back = np.linalg.inv(slopes)
    return to_direct(objective, values), back.T @ hessian @ back


def direct_steps(
    objective: Objective,
    direct: Float[np.ndarray, "free"],
    inverse: Float[np.ndarray, "free free"] | None,
    stages: Sequence[Model] = (),
) -> Float[np.ndarray, "free"]:
    """Step from a point and an inverse Hessian in direct terms. The result has residuals.

    `stages` are models with ever steeper penalties, which end with the objective's own.
    """
    end = None
    for model in stages or [objective.model]:
        searched = direct_objective(model, objective)
        direct = np.clip(np.nan_to_num(direct), *searched.model.parameters.free_bounds)
        if inverse is None:
            inverse = downhill_inverse(rough_hessian(searched, direct))
        if end is not None:
            inverse = _steepened(inverse, end, searched(direct))
        tolerance = TOLERANCE if model is objective.model else STAGE_TOLERANCE
        direct, end, inverse = learning_steps(searched, direct, inverse, tolerance, MOST_STEPS)
        objective.evaluations += searched.evaluations
    return from_direct(objective.model, direct, searched)


def _steepened(
    inverse: Float[np.ndarray, "free free"], before: Evaluation, after: Evaluation
) -> Float[np.ndarray, "free free"]:
    """With the curvature that a steeper square adds: its gradient squared, over twice its value."""
    rise, slope = after.nll - before.nll, after.gradient - before.gradient
    if not 0 < rise < np.inf:
        return inverse
    image = inverse @ slope
    return inverse - np.outer(image, image) / (2 * rise + slope @ image)


def from_direct(
    model: Model, direct: Float[np.ndarray, "free"], like: Objective | None = None
) -> Float[np.ndarray, "free"]:
    """The free parameters with residuals again, within their bounds."""
    parameters, (estimated, among_free) = model.parameters, _residuals(model)
    values = direct.copy()
    with np.errstate(all="ignore"):
        residuals = (
            direct_objective(model, like)
            .predict(parameters.complete(direct))
            .trajectory.recruitment_residuals
        )
    values[among_free] = residuals[estimated]
    return np.clip(np.nan_to_num(values), *parameters.free_bounds)


def direct_objective(model: Model, like: Objective | None = None) -> Objective:
    """The same compiled program, as a function of the parameters in direct terms."""
    parameters, (estimated, among_free) = model.parameters, _residuals(model)
    lower, upper = parameters.lower.copy(), parameters.upper.copy()
    moved = np.flatnonzero(parameters.free)[among_free]
    lower[moved], upper[moved] = -LARGEST_LOG_RECRUITMENT, LARGEST_LOG_RECRUITMENT
    direct = model.with_process("recruitment", direct=estimated.astype(float))
    return Objective(replace(direct, parameters=replace(parameters, lower=lower, upper=upper)), like)


def _residuals(model: Model) -> tuple[Bool[np.ndarray, "stock year-1"], Bool[np.ndarray, "free"]]:
    """Which residuals are estimated, and where they stand among the free parameters."""
    free = model.parameters.free
    positions = model.parameters.positions("recruitment_residual")
    estimated = free[positions] & model.population.recruitment.may_be_direct
    return estimated, np.isin(np.flatnonzero(free), positions[estimated])
