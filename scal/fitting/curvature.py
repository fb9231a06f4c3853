"""The Hessian, and the derivatives that the delta method needs.

Both come from differences of the compiled gradient. That is quicker than a second program for
second derivatives, which would take longer to compile than the whole fit takes to run.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from scal.fitting.objective import Objective

# With this step, rounding costs about 1e-7 in the Hessian.
STEP = 1e-6
# One-sided differences are kept if they put every variance within about this fraction of its true value.
ACCURACY = 1e-3
# A direction with less curvature than this has a standard error above 100, on a log or logit scale.
FLAT = 1e-4
# A parameter with more curvature than this may need a shorter step.
STIFF = 1e3


class Curvature(NamedTuple):
    hessian: Float[np.ndarray, "free free"]
    jacobian: Float[np.ndarray, "series stock year free"]
    gradient: Float[np.ndarray, "free"]


def measure_curvature(objective: Objective, values: Float[np.ndarray, "free"]) -> Curvature:
    """By one-sided differences where their asymmetry shows them to be accurate, or else central ones."""
    smooth = _without_kinks(objective, values)
    centre = smooth(values)

    def differences(step: float) -> Curvature:
        moved = [smooth(point) for point in values + step * np.eye(len(values))]
        return Curvature(
            (np.array([point.gradient for point in moved]) - centre.gradient) / step,
            np.moveaxis(np.array([point.series for point in moved]) - centre.series, 0, -1) / step,
            centre.gradient,
        )

    with np.errstate(invalid="ignore"):
        hessian, jacobian, _ = differences(STEP)
        if not _accurate(hessian):
            backward = differences(-STEP)
            hessian, jacobian = (hessian + backward.hessian) / 2, (jacobian + backward.jacobian) / 2
            if not is_positive_definite((hessian + hessian.T) / 2):
                # The error of a step across a narrow pit can swamp the curvature of a flat direction.
                for stiff in np.flatnonzero(np.diag(hessian) > STIFF):
                    size = STEP * np.sqrt(STIFF / hessian[stiff, stiff])
                    step = size * (np.arange(len(values)) == stiff)
                    change = smooth(values + step).gradient - smooth(values - step).gradient
                    hessian[stiff] = hessian[:, stiff] = change / (2 * size)
    if smooth is not objective:
        objective.evaluations += smooth.evaluations
    return Curvature((hessian + hessian.T) / 2, jacobian, centre.gradient)


def rough_hessian(objective: Objective, values: Float[np.ndarray, "free"]) -> Float[np.ndarray, "free free"]:
    """By one-sided differences, which are good enough to steer a search."""
    moved = [objective(point).gradient for point in values + STEP * np.eye(len(values))]
    with np.errstate(invalid="ignore"):
        hessian = (np.array(moved) - objective(values).gradient) / STEP
    return (hessian + hessian.T) / 2


def _without_kinks(objective: Objective, values: Float[np.ndarray, "free"]) -> Objective:
    model = objective.model
    prediction = cache(lambda: objective.predict(model.parameters.complete(values)))
    smoothed = [own for term in model.terms.values() if (own := term.smoothed(prediction)) is not term]
    return Objective(model.with_terms(smoothed)) if smoothed else objective


def _accurate(columns: Float[np.ndarray, "free free"]) -> bool:
    """Whether the asymmetry, which is all error, is small beside the curvature in every direction."""
    symmetric = (columns + columns.T) / 2
    if not is_positive_definite(symmetric):
        return False
    whitening = np.linalg.inv(np.linalg.cholesky(symmetric))
    return bool(np.linalg.norm(whitening @ (columns - symmetric) @ whitening.T) < ACCURACY)


def is_positive_definite(hessian: Float[np.ndarray, "free free"]) -> bool:
    """Whether every direction has more curvature than `FLAT`."""
    try:
        return bool(np.isfinite(np.linalg.cholesky(hessian - FLAT * np.eye(len(hessian)))).all())
    except np.linalg.LinAlgError:
        return False


def downhill_inverse(hessian: Float[np.ndarray, "free free"]) -> Float[np.ndarray, "free free"]:
    """The inverse, made positive definite if need be, so that a Newton step always goes downhill."""
    if is_positive_definite(hessian):
        return np.linalg.inv(hessian)
    curvatures, directions = np.linalg.eigh(np.nan_to_num(hessian, posinf=0, neginf=0))
    return directions / np.maximum(np.abs(curvatures), 100 * FLAT) @ directions.T


def flat_parameters(hessian: Float[np.ndarray, "free free"], names: list[str]) -> list[str]:
    """The parameters that make up the directions with no or negative curvature, the largest part first."""
    if not np.isfinite(hessian).all():
        return [name for name, value in zip(names, np.diag(hessian), strict=True) if not np.isfinite(value)]
    curvatures, directions = np.linalg.eigh(hessian)
    part = (directions[:, curvatures <= FLAT] ** 2).sum(1)
    return [
        names[position] for position in np.argsort(-part, kind="stable") if part[position] > 0.1 * part.max()
    ]
