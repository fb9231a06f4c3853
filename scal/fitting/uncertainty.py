"""What the Hessian says of the estimates: draws, and the delta method for the reference points."""

from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from scal.fitting.derived import derived_quantities
from scal.fitting.objective import Objective
from scal.fitting.optimum import Optimum
from scal.model import Model
from scal.population.reference_points import AT_MSY, reference_point_changes, reference_points
from scal.population.trajectory import SERIES
from scal.terms.base import Prediction

if TYPE_CHECKING:
    import xarray as xr

STEP = 1e-5
RATIOS = {"ssb_ratio": ("ssb", "ssb_msy"), "f_ratio": ("fishing_mortality", "f_msy")}
"""Each status ratio's series and reference point."""


def normal_draws(
    centre: Float[np.ndarray, "free"],
    covariance: Float[np.ndarray, "free free"],
    limits: Float[np.ndarray, "2 free"],
    noise: Float[np.ndarray, "draw free"],
) -> Float[np.ndarray, "draw free"]:
    """From standard normal noise. A draw beyond a limit is reflected in it."""
    (lower, upper), values = limits, centre + noise @ np.linalg.cholesky(covariance).T
    beyond = np.minimum(values - lower, 0) + np.maximum(values - upper, 0)
    return np.clip(values - 2 * beyond, lower, upper)


def nearby_predictions(model: Model, estimates: Float[np.ndarray, "parameter"]) -> list[Prediction]:
    """At the estimates, and then a `STEP` along each free parameter."""
    objective, steps = Objective(model), STEP * np.eye(len(estimates))[model.parameters.free]
    return [objective.predict(vector) for vector in (estimates, *(estimates + steps))]


def reference_point_slopes(
    predictions: list[Prediction],
) -> dict[str, Float[np.ndarray, "stock regime free"]]:
    """The derivatives of the logarithms of MSY, SSB_MSY and F_MSY, from `nearby_predictions`."""
    here, *nearby = (own.trajectory for own in predictions)
    with np.errstate(all="ignore"):
        return dict(
            zip(AT_MSY, reference_point_changes(here, reference_points(here), nearby) / STEP, strict=True)
        )


def delta_method(
    model: Model, optimum: Optimum, covariance: Float[np.ndarray, "free free"], described: "xr.Dataset"
) -> dict[str, Any]:
    """The standard errors of the reference points and of the ratios to them, and the ratios' covariance.

    The derived quantities come too, each with its standard error and its slopes.
    """

    def between(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return ((one @ covariance) * other).sum(-1)

    predictions = nearby_predictions(model, optimum.estimates)
    stocks, slopes = np.arange(len(model.axes.stocks))[:, None], reference_point_slopes(predictions)
    errors, of_ratios = dict[str, Any](), []
    for name, own in slopes.items():
        relative = np.sqrt(between(own, own))[stocks, model.population.recruitment.stored_regimes]
        errors[f"{name}_se"] = (("stock", "regime"), described[name].values * relative)
    for name, (series, point) in RATIOS.items():
        place = stocks, described["year_regime"].values
        own = optimum.jacobian[SERIES.index(series)] / described[point].values[*place, None]
        of_ratios.append(own - described[name].values[..., None] * slopes[point][place])
        errors[f"{name}_se"] = (("stock", "year"), np.sqrt(between(of_ratios[-1], of_ratios[-1])))
    moves = ~np.isin(model.parameters.free_names, optimum.at_bounds)
    for name, quantity in derived_quantities(model, predictions).items():
        own = np.moveaxis(quantity.values[1:] - quantity.values[0], 0, -1) / STEP * moves
        errors |= {name: quantity[0], f"{name}_se": (quantity.dims[1:], np.sqrt(between(own, own)))}
        errors[f"{name}_jacobian"] = ((*quantity.dims[1:], "free"), own)
    return errors | {"status_covariance": (("stock", "year"), between(*of_ratios))}
