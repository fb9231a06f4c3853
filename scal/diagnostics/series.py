"""The data as time series beside their predictions: indices, and each fleet's mean length and age."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from scal.fitting import Objective
from scal.model import Model
from scal.samples import fleet_samples

COLUMNS = ["data", "name", "year", "observed", "expected", "residual", "fitted"]


def fitted_series(
    model: Model, vector: Float[np.ndarray, "parameter"], whole: Model | None = None
) -> pd.DataFrame:
    """A row for each observation that has weight in the model, or in the `whole` of which it is a peel.

    Rows are in order of series and year, and the residual is that of the logarithm. An index whose own weight
    is 0 comes too, since procedures may use it, and is marked as not `fitted`.
    """
    prediction, data, parts = Objective(model).predict(vector), model.data.indices, []
    weighted = (whole or model).data.indices
    if data is not None and weighted is not None and prediction.indices is not None:
        # An index with no weighted value has no q, and so no prediction.
        index, year = np.nonzero((weighted.weight * data.weight.any(0)).T)
        columns = {
            "data": "indices",
            "name": np.array(model.axes.indices)[index],
            "year": model.axes.years[year],
            "observed": np.exp(data.log_observed[year, index]),
            "expected": np.exp(prediction.indices.log_predicted[year, index]),
            "fitted": data.series_weight[index] > 0,
        }
        parts.append(pd.DataFrame(columns))
    parts += [own.means().assign(fitted=True) for own in fleet_samples(model, vector, prediction)]
    if not parts:
        return pd.DataFrame(columns=COLUMNS)
    table = pd.concat(parts, ignore_index=True)
    return table.assign(residual=np.log(table["observed"] / table["expected"]))[COLUMNS]
