"""`[derived]`: a user's own quantities.

Their slopes come from differences, so they run on NumPy's arrays, outside the compiled program.
"""

import json
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from scal.errors import InputError
from scal.fitting.objective import Objective
from scal.model import Model
from scal.population.labelled import axis_labels, labelled, trajectory_arrays
from scal.terms.base import Prediction
from scal.user_code import UserFunction

if TYPE_CHECKING:
    import xarray as xr


def derived_quantities(model: Model, predictions: Iterable[Prediction]) -> dict[str, "xr.DataArray"]:
    """Each quantity as `derived_NAME`, with a first axis "point" for the predictions."""
    import xarray as xr

    study, key_of = model.study, model.population.life.key_at(0)[:-1]
    functions = {
        name: UserFunction.of(reference, study.folder, f"{study.file}: derived.{name}: ")
        for name, reference in study.derived.items()
    }
    for function in functions.values():
        function.check_call(("trajectory",))
    found: dict[str, list[xr.DataArray]] = {name: [] for name in functions}
    for prediction in predictions if functions else ():
        arrays = trajectory_arrays(prediction.trajectory, prediction.series, key_of)
        trajectory = labelled(arrays, model.axes)
        for name, function in functions.items():
            with np.errstate(all="ignore"):
                found[name].append(_quantity(function, function(trajectory.copy(deep=True))))
    return {f"derived_{name}": _stacked(model, name, own) for name, own in found.items()}


def derived_names(fit: "xr.Dataset") -> list[str]:
    return list(json.loads(fit.attrs.get("settings", "{}")).get("derived", ()))


def derived_table(fit: "xr.Dataset") -> pd.DataFrame:
    """A row for each element of each quantity, with a column for each axis that any has."""
    tables = [pd.DataFrame(columns=["quantity", "value", "se"])] * (not derived_names(fit))
    for name in derived_names(fit):
        own = fit[[f"derived_{name}", f"derived_{name}_se"]].rename(
            {f"derived_{name}": "value", f"derived_{name}_se": "se"}
        )
        table = own.expand_dims(quantity=[name]).to_dataframe(["quantity", *own["value"].dims]).reset_index()
        # Years stay whole numbers beside the gaps of a quantity that has none.
        table = table.astype({axis: "Int64" for axis in table if table[axis].dtype.kind == "i"})
        tables.append(table.rename(columns=lambda axis, name=name: axis.removeprefix(f"derived_{name}_")))
    table = pd.concat(tables, ignore_index=True)
    return table[[*table.columns.drop(["value", "se"]), "value", "se"]]


def linear_draws(fit: "xr.Dataset", steps: Float[np.ndarray, "draw free"]) -> dict[str, "xr.DataArray"]:
    """The quantities at these steps from the estimates, to first order."""
    import xarray as xr

    moves = xr.DataArray(steps[None], dims=("chain", "draw", "free"))
    return {
        f"derived_{name}": xr.dot(moves, fit[f"derived_{name}_jacobian"], dim="free") + fit[f"derived_{name}"]
        for name in derived_names(fit)
    }


def sampled_draws(model: Model, values: Float[np.ndarray, "chain draw free"]) -> dict[str, "xr.DataArray"]:
    """The quantities at each draw of a sampler."""
    import xarray as xr

    objective, points = Objective(model), values.reshape(-1, values.shape[-1])
    found = derived_quantities(model, (objective.predict(model.parameters.complete(own)) for own in points))
    return {
        name: xr.DataArray(
            own.values.reshape(*values.shape[:2], *own.shape[1:]),
            own.coords,
            ("chain", "draw", *own.dims[1:]),
        )
        for name, own in found.items()
    }


def _quantity(function: UserFunction, answer: Any) -> "xr.DataArray":
    import xarray as xr

    try:
        if answer is None:
            raise TypeError
        has_labels = isinstance(answer, xr.DataArray | pd.Series | pd.DataFrame)
        return xr.DataArray(answer if has_labels else np.asarray(answer)).astype(float)
    except (TypeError, ValueError):
        raise InputError(
            f"{function} returned {str(answer)[:60]}. Return a number, or one array with labelled axes."
        ) from None


def _stacked(model: Model, name: str, values: list["xr.DataArray"]) -> "xr.DataArray":
    """An axis that is not the model's whole one is renamed, so that it can be stored beside that."""
    import xarray as xr

    first, whole = values[0], axis_labels(model.axes)
    if any(own.shape != first.shape for own in values):
        raise InputError(f"{model.study.file}: derived.{name} changes its shape with the parameters. Fix it.")
    labels = {
        axis if np.array_equal(own, whole.get(str(axis), ())) else f"derived_{name}_{axis}": own
        for axis, own in ((axis, first[axis].values) for axis in first.dims)
    }
    return xr.DataArray(np.array([own.data for own in values]), labels, ("point", *labels))
