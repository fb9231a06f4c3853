"""The opening of a search from a cold start. Only this module uses jaxopt, which is no longer maintained.

jaxopt's bounded L-BFGS takes the first, long steps, where a careful line search matters. After those, a
full matrix of curvature needs half the gradients or fewer, so the search hands over what it has learnt.
"""

import warnings

import numpy as np
from jaxtyping import Float

from scal.fitting.newton import updated_inverse
from scal.fitting.objective import Objective

ITERATIONS = 15
# The directions that the search has not yet tried are flatter than those it has.
UNTRIED_FLATNESS = 5


def search(
    objective: Objective, start: Float[np.ndarray, "free"]
) -> tuple[Float[np.ndarray, "free"], Float[np.ndarray, "free free"]]:
    """A point nearer an optimum, and an estimate of the inverse Hessian there."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        from jaxopt import ScipyBoundedMinimize

    parameters = objective.model.parameters
    scale = parameters.column("step")
    plateau = objective(start).nll + 1000

    def value_and_gradient(scaled: Float[np.ndarray, "free"]) -> tuple[float, Float[np.ndarray, "free"]]:
        nll, gradient, _ = objective(np.asarray(scaled) * scale)
        # The line search cannot interpolate an infinity, but it backs away from a high plateau.
        return (nll, gradient * scale) if np.isfinite(nll) else (plateau, np.zeros(len(start)))

    solver = ScipyBoundedMinimize(
        fun=value_and_gradient,
        value_and_grad=True,
        jit=False,
        method="L-BFGS-B",
        maxiter=ITERATIONS,
        options={"maxcor": ITERATIONS},
    )
    lower, upper = parameters.free_bounds
    end, state = solver.run(start / scale, (lower / scale, upper / scale))

    steps, changes = np.asarray(state.hess_inv.sk), np.asarray(state.hess_inv.yk)
    typical = np.median((steps * changes).sum(1) / (changes**2).sum(1)) if len(steps) else 0.01
    inverse = np.diag(UNTRIED_FLATNESS * typical * scale**2)
    for step, change in zip(steps, changes, strict=True):
        inverse = updated_inverse(inverse, step * scale, change / scale)
    return np.clip(np.asarray(end) * scale, lower, upper), inverse
