"""The Hessian, and the derivatives that the delta method needs.

Both come from differences of the compiled gradient. That is quicker than a second program for
second derivatives, which would take longer to compile than the whole fit takes to run.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from scal.fitting.objective import Evaluation, Objective

# With this step, rounding costs about 1e-7 in the Hessian.
STEP = 1e-6
# One-sided differences are kept if they put every variance within about this fraction of its true value.
ACCURACY = 1e-3
# The numbers of central differences after which the accuracy is judged again.
CENTRAL_BATCHES = (4, 8, 16, 32, 64, 128, 256)
# A direction with less curvature than this has a standard error above 100, on a log or logit scale.
FLAT = 1e-4
# A parameter with more curvature than this may need a shorter step.
STIFF = 1e3


class Curvature(NamedTuple):
    hessian: Float[np.ndarray, "free free"]
    jacobian: Float[np.ndarray, "series stock year free"]
    gradient: Float[np.ndarray, "free"]


def measure_curvature(objective: Objective, values: Float[np.ndarray, "free"]) -> Curvature:
    """By one-sided differences, and central ones in as many directions as their asymmetry calls for."""
    smooth = _without_kinks(objective, values)
    centre = smooth(values)
    with np.errstate(invalid="ignore"):
        directions, moved = _conjugate_steps(smooth, values, centre)
        products = (np.array([point.gradient for point in moved]) - centre.gradient) @ directions.T
        series = np.array([point.series for point in moved]) - centre.series
        back, central = np.linalg.inv(directions), np.zeros(len(values), bool)
        hessian = back @ products @ back.T / STEP
        for batch in np.split(_worst_first(products), CENTRAL_BATCHES):
            if not len(batch) or _accurate(hessian):
                break
            for row in batch:
                behind = smooth(values - STEP * directions[row])
                products[row] = directions @ (moved[row].gradient - behind.gradient) / 2
                series[row], central[row] = (moved[row].series - behind.series) / 2, True
            # Each product is measured twice, and a central difference is the better of the two.
            hessian = back @ np.where(np.outer(~central, central), products.T, products) @ back.T / STEP
        jacobian = np.moveaxis(series, 0, -1) @ back.T / STEP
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


def _worst_first(products: Float[np.ndarray, "direction direction"]) -> Int[np.ndarray, "direction"]:
    """By their share of the asymmetry."""
    scale = np.sqrt(np.abs(np.diag(products))) + np.finfo(float).eps
    errors = (products - products.T) / np.outer(scale, scale)
    return np.argsort(-np.linalg.norm(errors, axis=1), kind="stable")


def _conjugate_steps(
    objective: Objective, values: Float[np.ndarray, "free"], centre: Evaluation
) -> tuple[Float[np.ndarray, "direction free"], list[Evaluation]]:
    """A step for each parameter, in which those before it follow their optimum given that parameter.

    A step of one parameter alone climbs the side of any narrow valley, and its error swamps the curvature
    along the floor. These steps stay on the floor.
    """
    directions, responses, moved = np.eye(len(values)), np.zeros((len(values), len(values))), []
    for position, direction in enumerate(directions):
        direction -= responses[:position, position] @ directions[:position]
        direction /= np.abs(direction).max()
        moved.append(objective(values + STEP * direction))
        change = (moved[-1].gradient - centre.gradient) / STEP
        if FLAT < (curvature := change @ direction) < np.inf:
            responses[position] = change / curvature
    return directions, moved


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
    return Objective(model.with_terms(smoothed), objective) if smoothed else objective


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
