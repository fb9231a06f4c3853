"""Finding runs, statistics and history in stored projections and operating models."""

from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Bool, Float

from projections.performance.labels import choose as choose
from projections.performance.labels import groups_of_kind as groups_of_kind
from projections.performance.labels import measures as measures
from projections.performance.labels import quantile_name as quantile_name
from projections.performance.labels import reference_set as reference_set
from projections.performance.labels import statistic_names as statistic_names
from scal.errors import InputError

# The name of each quantity on an axis, and whether it is in tonnes.
QUANTITIES = {
    "ssb": ("SSB", True),
    "catch": ("Catch", True),
    "tac": ("TAC", True),
    "shortfall": ("Shortfall", True),
    "recruitment": ("Recruits", False),
    "fishing_mortality": ("F (per year)", False),
    "depletion": ("SSB / dynamic unfished SSB", False),
    "ssb_ratio": ("SSB / dynamic SSB at MSY", False),
    "f_ratio": ("F / F at MSY", False),
    "indices": ("Index", False),
}


def default_groups(dataset: xr.Dataset) -> list[str]:
    """Each OM where they are few, and otherwise the weighted set."""
    oms = groups_of_kind(dataset, "om")
    return oms if 0 < len(oms) <= 6 else ["all"]


def group_title(group: str) -> str:
    """A group as a reader would name it."""
    return "Weighted set" if group == "all" else group


def at_quantile(values: xr.DataArray, quantile: float) -> xr.DataArray:
    """One of the stored quantiles."""
    stored = values["quantile"].values
    nearest = int(np.argmin(np.abs(stored - quantile)))
    if abs(stored[nearest] - quantile) > 1e-9:
        choices = ", ".join(f"{one:g}" for one in stored)
        raise InputError(f"The quantile {quantile:g} is not stored. Choose from: {choices}.")
    return values.isel(quantile=nearest)


def interval_ends(dataset: xr.Dataset) -> tuple[float, float]:
    """The quantiles at the ends of the study's interval."""
    tail = (1 - float(dataset.attrs["interval"])) / 2
    return tail, 1 - tail


def statistic_unit(statistic: str) -> str:
    """ "t", "%" or nothing, for a ratio or a share."""
    family = statistic.rstrip("0123456789")
    return {"AvC": "t", "C": "t", "SSB_final": "t", "MaxDec": "t", "Shortfall": "t", "AAVC": "%"}.get(
        family, ""
    )


def scaled(statistic: str, values: Any) -> tuple[float, str]:
    """The divisor for a statistic's values, and its name with the unit that results."""
    unit = statistic_unit(statistic)
    if unit == "t" and np.nanmax(np.asarray(values), initial=0) >= 2000:
        return 1e3, f"{statistic} (kt)"
    return 1.0, f"{statistic} ({unit})" if unit else statistic


def members(oms: xr.Dataset, group: str, reference: str) -> Bool[np.ndarray, " om"]:
    """The operating models in a group."""
    sets = oms["set"].values
    if group in oms["om"].values:
        return oms["om"].values == group
    if group in sets or group == "all":
        return sets == (reference if group == "all" else group)
    factor, _, level = group.partition("=")
    if "level" in oms and factor in oms["factor"].values:
        return (sets == reference) & (oms["level"].sel(factor=factor).values == level)
    return np.zeros(sets.shape, dtype=bool)


def history(
    oms: xr.Dataset, quantity: str, region: str, chosen: Bool[np.ndarray, " om"]
) -> xr.DataArray | None:
    """The past of a projected quantity, as the weighted median of the chosen OMs' best estimates."""
    if not chosen.any():
        return None
    if quantity == "catch":
        past = oms["catch"].isel(fleet=oms["fleet_area"].values == region).sum("fleet")
    elif quantity == "indices":
        past = oms["index_observed"].sel(index=region)
    elif quantity in ("ssb", "recruitment", "fishing_mortality"):
        past = oms[quantity].isel(draw=0).sel(stock=region)
    elif quantity == "depletion":
        past = (oms["ssb"] / oms["dynamic_ssb0"]).isel(draw=0).sel(stock=region)
    else:
        return None
    if "data_year" in past.dims:
        past = past.rename(data_year="year").sel(year=oms["year"].values)
    past = past.isel(om=chosen)
    return past.isel(om=0).copy(data=_weighted_median(past.values, oms["weight"].values[chosen]))


def _weighted_median(
    values: Float[np.ndarray, "om year"], weights: Float[np.ndarray, " om"]
) -> Float[np.ndarray, " year"]:
    weights = weights if weights.sum() > 0 else np.ones_like(weights)
    return np.quantile(values, 0.5, axis=0, weights=weights, method="inverted_cdf")
