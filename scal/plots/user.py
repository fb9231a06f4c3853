"""Figures of a user's own terms and derived quantities."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from scal.errors import InputError
from scal.plots import style
from scal.plots.data_fits import OBSERVED, PREDICTED
from scal.plots.style import BLUE

ROW_COLUMNS = ("observed", "predicted", "residual")


def term_rows(fit: Any, name: str) -> pd.DataFrame | None:
    """A term's observations, if it stores them as rows."""
    data = style.dataset_of(fit)
    columns = {own: data[f"{name}_{own}"] for own in (*ROW_COLUMNS, "year") if f"{name}_{own}" in data}
    if not all(own in columns and columns[own].dims == (f"{name}_row",) for own in ROW_COLUMNS):
        return None
    return pd.DataFrame({own: values.values for own, values in columns.items()}).dropna(subset="observed")


def term_fit(fit: Any, name: str) -> Figure:
    """Observed and predicted values by year, and the residuals by year and against the prediction."""
    if (rows := term_rows(fit, name)) is None:
        raise InputError(f'This fit has no term "{name}" that returns a distribution.')
    place = rows["year"] if "year" in rows else pd.Series(rows.index + 1, rows.index)
    means, across = rows.groupby(place.values).mean(), "Year" if "year" in rows else "Row"
    legend = [style.line_key("Observed", **OBSERVED), style.line_key("Model", **PREDICTED)]
    figure, (fitted, by_place, by_size) = style.wrapped_panels(3, 3, height=2.0, legend=legend)
    fitted.plot(means.index, means["predicted"], marker=".", **PREDICTED)
    fitted.plot(means.index, means["observed"], clip_on=False, **OBSERVED)
    style.label(fitted, "Fit", across, "Mean of the year's rows" if len(means) < len(rows) else "Value")
    for axes, x, text in ((by_place, place, across), (by_size, rows["predicted"], "Predicted")):
        style.reference_line(axes, 0)
        axes.plot(x, rows["residual"], alpha=0.6, **OBSERVED)
        style.label(axes, "Residuals", text, "Standardised residual")
    for axes in (fitted, by_place):
        style.year_axis(axes)
        axes.xaxis.set_major_formatter("{x:.0f}")
    return figure


def derived_series(rows: pd.DataFrame, title: str) -> Figure:
    """One quantity's rows of `Fit.derived`, by year, with a panel for each label of its other axes."""
    others = list(rows.columns.drop(["quantity", "year", "value", "se"]))
    others = [axis for axis in others if rows[axis].nunique() > 1]
    parts = list(rows.groupby(others, sort=False)) if others else [((), rows)]
    figure, grid = style.wrapped_panels(len(parts), 2, height=2.0, below=0.3)
    for axes, (labels, own) in zip(grid, parts, strict=True):
        year, value, error = own[["year", "value", "se"]].to_numpy(float).T
        divisor, unit = style.count_unit(value) if style.largest(value) >= 1e5 else (1, "")
        value, error = value / divisor, error / divisor
        axes.plot(year, value, color=BLUE, lw=1.6)
        axes.fill_between(year, *(value + np.outer([-2, 2], error)), color=BLUE, alpha=0.2, lw=0)
        style.label(axes, ", ".join([title, *map(str, labels)]), y=unit.capitalize())
        style.year_axis(axes)
    return figure
