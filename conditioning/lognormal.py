"""A draw's history, to first order on the log scale, as in the fit's standard errors.

The data hold the parameters to a curved ridge. A normal draw leaves it along a straight line, and the history
that it then gives may be far from any that fits the indices.
"""

from dataclasses import replace

import jax
import numpy as np
from jaxtyping import Float

from scal.fitting.objective import Objective
from scal.terms.base import Prediction

# The slopes are taken over this share of the way to the draw.
STEP = 1e-3


def lognormal_prediction(
    objective: Objective, best: Prediction, vector: Float[np.ndarray, " parameter"]
) -> Prediction:
    """The draw's own biology, selectivity and recruitment curve, with that history and its catchabilities."""
    centre = best.trajectory.vector
    own, near = objective.predict(vector), objective.predict(centre + STEP * (vector - centre))

    def extended(start: np.ndarray, moved: np.ndarray) -> np.ndarray:
        positive = (start > 0) & (moved > 0)
        return start * np.divide(moved, start, out=np.ones_like(start), where=positive) ** (1 / STEP)

    history, series = jax.tree.map(extended, *((one.trajectory.history, one.series) for one in (best, near)))
    fitted = dict(own.fitted)
    if "index" in fitted:
        start, moved = best.fitted["index"], near.fitted["index"]
        logs = {name: start[name] + (moved[name] - start[name]) / STEP for name in ("log_predicted", "ln_q")}
        fitted["index"] = {**fitted["index"], **logs}
    return own._replace(trajectory=replace(own.trajectory, history=history), fitted=fitted, series=series)
