"""The data beside their predictions, as the terms give them: as time series, and as samples of classes."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from scal.diagnostics.refits import model_of
from scal.fitting import Fit, Objective
from scal.model import Model
from scal.terms.base import OBSERVATION_COLUMNS
from scal.terms.samples import FleetSamples


def fitted_series(
    model: Model, vector: Float[np.ndarray, "parameter"], whole: Model | None = None
) -> pd.DataFrame:
    """A row for each observation that has weight in the model, or in the `whole` of which it is a peel.

    Rows are in order of series and year, and the residual is that of the logarithm. An index whose own weight
    is 0 comes too, since procedures may use it, and is marked as not `fitted`.
    """
    prediction = Objective(model).predict(vector)
    parts = [own for term in (whole or model).terms.values() if len(own := term.observations(prediction))]
    table = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=OBSERVATION_COLUMNS)
    residual = np.log((table["observed"] / table["expected"]).astype(float))
    return table[OBSERVATION_COLUMNS].assign(residual=residual, fitted=table["precision"] != 0)


def fleet_samples(fit: Fit) -> list[FleetSamples]:
    prediction = Objective(model_of(fit)).predict(fit.estimates)
    return [own for term in prediction.terms.values() for own in term.samples(prediction)]
