"""How the model fits the indices and the stock of origin."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from scal.errors import InputError
from scal.plots import style
from scal.plots.style import BLUE, GREY, OBSERVED, PREDICTED


def observed_indices(fit: Any) -> list[str]:
    """The indices that have data in the fitted years."""
    data = style.dataset_of(fit)
    if "index_observed" not in data:
        return []
    return data["index"].values[data["index_observed"].notnull().any("year").values].tolist()


def index_fits(fit: Any, indices: Sequence[str] | None = None) -> Figure:
    """Each index with the model's values, beside its standardised residuals."""
    data = style.dataset_of(fit)
    names = style.chosen(indices, observed_indices(data), "observed index")
    legend = [style.line_key("Observed", **OBSERVED), style.line_key("Model", **PREDICTED)]
    figure, grid = style.wrapped_panels(
        2 * len(names), 4, height=1.2, legend=legend, left=0.6, gap=0.55, below=0.28
    )
    for left, right, name in zip(grid[::2], grid[1::2], names, strict=True):
        own = data[["index_observed", "index_predicted", "index_standardised_residual"]].sel(index=name)
        seen = own["year"].values[own["index_observed"].notnull().values]
        own = own.sel(year=slice(seen[0], seen[-1]))
        years, (observed, predicted, residual) = own["year"].values, (one.values for one in own.values())
        mean = np.nanmean(observed)
        left.plot(years, predicted / mean, **PREDICTED)
        left.plot(years, observed / mean, **OBSERVED)
        style.from_zero(left)
        fitted = float(data["index_weight"].sel(index=name)) > 0
        style.label(left, name)
        right.vlines(
            years,
            0,
            np.nan_to_num(residual),
            color=BLUE if fitted else GREY,
            lw=float(np.clip(70 / len(years), 1, 4)),
        )
        reach = max(2.5, 1.08 * style.largest(np.abs(residual)))
        right.set_ylim(-reach, reach)
        style.reference_line(right, 0)
        right.set_title(
            "residuals" if fitted else "residuals (not fitted)", loc="left", y=1.0, pad=5, size=9, color=GREY
        )
        for axes in (left, right):
            axes.set_xlim(seen[0] - 1, seen[-1] + 1)
            style.year_axis(axes)
    return figure


def origin_fits(fit: Any) -> Figure:
    """Observed and predicted stock of origin, with a panel for each area, stock and range of ages."""
    data = style.dataset_of(fit)
    if "origin_share" not in data:
        raise InputError("This fit has no stock-of-origin data.")
    columns = ("area", "stock", "min_age", "max_age", "year", "share", "predicted")
    rows = pd.DataFrame({column: data[f"origin_{column}"].values for column in columns})
    classes = rows.sort_values("year").groupby(["area", "stock", "min_age", "max_age"])
    legend = [style.line_key("Observed", **OBSERVED), style.line_key("Model", **PREDICTED)]
    figure, grid = style.wrapped_panels(classes.ngroups, 3, height=1.6, legend=legend, below=0.3)
    for axes, ((area, stock, youngest, oldest), own) in zip(grid, classes, strict=True):
        axes.plot(own["year"], own["predicted"], marker=".", **PREDICTED)
        axes.plot(own["year"], own["share"], clip_on=False, **OBSERVED)
        ages = f"{youngest}+" if oldest >= data["age"].values[-1] else f"{youngest}\N{EN DASH}{oldest}"
        style.label(axes, f"{area}, ages {ages}", y=f"Share from {stock}")
        axes.set(xlim=(rows["year"].min() - 1, rows["year"].max() + 1), ylim=(0, 1))
        style.year_axis(axes)
    return figure
