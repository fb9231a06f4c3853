"""The diagnostics' figures that have a panel for each index or fleet."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from scal.diagnostics.labels import series_names
from scal.plots import style
from scal.plots.style import BLUE, GREY, INK, PALE, VERMILION

Tables = Mapping[str, pd.DataFrame]
Captioned = tuple[Figure, str]

UNITS = {"indices": "Index", "lengths": "Mean length (cm)", "ages": "Mean age"}
OBSERVED: dict[str, Any] = {"color": INK, "marker": "o", "ms": 3, "linestyle": "none"}
FAILED = "#f6d5bf"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def _each_series(
    table: pd.DataFrame, summary: pd.DataFrame, legend: list[style.Key], height: float = 1.25
) -> tuple[Figure, list[tuple[Axes, str, pd.DataFrame, pd.Series]]]:
    """A panel for each series, with its name, its rows and its summary."""
    groups = list(table.groupby(["data", "name"], sort=False))
    columns = 3 if len(groups) <= 9 else 4
    figure, grid = style.wrapped_panels(len(groups), columns, height=height, legend=legend, below=0.3)
    rows = summary.set_index(["data", "name"])
    for axes in grid:
        style.year_axis(axes)
    return figure, [
        (axes, series_names(own[:1])[0], own, rows.loc[key])
        for axes, (key, own) in zip(grid, groups, strict=True)
    ]


def _note(axes: Axes, text: str, failed: bool = False) -> None:
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + 0.18 * (high - low))
    axes.text(
        0.98,
        0.98,
        text,
        transform=axes.transAxes,
        ha="right",
        va="top",
        size=8,
        color=VERMILION if failed else GREY,
    )


def hindcast(tables: Tables) -> Iterator[Captioned]:
    predicted: dict[str, Any] = {"color": BLUE, "marker": "D", "ms": 4, "lw": 1.2}
    naive: dict[str, Any] = {"color": GREY, "marker": "x", "ms": 4, "linestyle": "none"}
    legend = [
        style.line_key("Observed", **OBSERVED),
        style.line_key("Predicted a year ahead", **predicted),
        style.line_key("The observation before", **naive),
    ]
    years = tables["hindcast"]["year"]
    figure, panels = _each_series(tables["hindcast"], tables["mase"], legend)
    for axes, name, own, scores in panels:
        for column, look in (("predicted", predicted), ("naive", naive), ("observed", OBSERVED)):
            axes.plot(own["year"], own[column], **look)
        axes.set_xlim(years.min() - 0.5, years.max() + 0.5)
        axes.margins(y=0.1)
        _note(
            axes, f"MASE {scores['mase']:.2f}" if pd.notna(scores["mase"]) else "no MASE", scores["mase"] >= 1
        )
        style.label(axes, name, y=UNITS[own["data"].iloc[0]])
    yield (
        figure,
        "Each peel's prediction of the next year's data. A MASE under 1 beats the observation before.",
    )


def runs(tables: Tables) -> Iterator[Captioned]:
    legend = [
        style.band_key("Three-sigma limits", color=PALE),
        style.band_key("The same, for a series that fails", color=FAILED),
        style.line_key("Outside the limits", **OBSERVED | {"color": VERMILION}),
    ]
    figure, panels = _each_series(tables["runs_residuals"], tables["runs"], legend)
    for axes, name, own, test in panels:
        failed, limit = test["p_value"] < 0.05, np.nan_to_num(test["limit"])
        axes.axhspan(-limit, limit, color=FAILED if failed else PALE, lw=0, zorder=0)
        axes.vlines(own["year"], 0, own["residual"], color=INK, lw=0.6)
        axes.scatter(
            own["year"],
            own["residual"],
            s=6,
            c=np.where(own["residual"].abs() > test["limit"], VERMILION, INK).tolist(),
        )
        axes.set_xlim(own["year"].min() - 1, own["year"].max() + 1)
        style.reference_line(axes, 0)
        _note(axes, f"p = {test['p_value']:.2g}" if np.isfinite(test["p_value"]) else "too short", failed)
        style.label(axes, name, y="Log residual")
    yield figure, "Residuals of the indices and of mean length or age, with the p-value for too few runs."


def francis(tables: Tables) -> Iterator[Captioned]:
    legend = [
        style.line_key("Observed", **OBSERVED),
        style.line_key("Expected", color=BLUE, lw=1.4),
        style.line_key("95% interval at the present weight", color=GREY, lw=0.7),
    ]
    figure, panels = _each_series(tables["francis_means"], tables["francis"], legend, height=1.4)
    for axes, name, own, weights in panels:
        axes.vlines(
            own["year"],
            own["observed"] - 1.96 * own["sd"],
            own["observed"] + 1.96 * own["sd"],
            color=GREY,
            lw=0.7,
        )
        axes.plot(own["year"], own["expected"], color=BLUE, lw=1.4)
        axes.plot(own["year"], own["observed"], ".", color=INK, ms=4)
        _note(axes, f"multiplier {weights['multiplier']:.2g}", weights["multiplier_hi"] < 1)
        style.label(axes, name, y=UNITS[own["data"].iloc[0]])
    yield (
        figure,
        "Mean length or age in each sample. At the right weight, about 95% of the bars meet the line.",
    )


def osa(tables: Tables) -> Iterator[Captioned]:
    dot: dict[str, Any] = {"marker": "o", "linestyle": "none", "ms": 6, "alpha": 0.7, "mew": 0}
    legend = [
        style.line_key("More than expected", color=BLUE, **dot),
        style.line_key("Fewer", color=VERMILION, **dot),
    ]
    figure, panels = _each_series(tables["osa_residuals"], tables["osa"], legend, height=1.7)
    for axes, name, own, _ in panels:
        # A line of markers for each rounded size keeps the report far smaller than a marker for each value.
        for size, rows in own.groupby(np.round(2 * own["residual"].clip(-4, 4)) / 2):
            if size:
                look: dict[str, Any] = dot | {
                    "ms": 2.6 * np.sqrt(abs(size)),
                    "color": BLUE if size > 0 else VERMILION,
                }
                axes.plot(rows["year"], rows["lower"], **look)
        style.label(axes, name, y="Length (cm)" if own["data"].iloc[0] == "lengths" else "Age")
    yield figure, "One-step-ahead residuals, by area of circle. If the model is right they show no pattern."

    figure, panels = _each_series(tables["osa_residuals"], tables["osa"], [])
    for axes, name, own, summary in panels:
        levels = (np.arange(len(own)) + 0.5) / len(own)
        # Every point of the tails, and enough of the rest to show the line.
        shown = np.unique(np.searchsorted(ndtri(levels), np.linspace(-4, 4, 160)).clip(0, len(own) - 1))
        axes.axline((0, 0), slope=1, color=GREY, lw=0.8)
        axes.plot(ndtri(levels[shown]), np.sort(own["residual"])[shown], ".", color=BLUE, ms=4)
        _note(axes, f"mean {summary['mean']:.2f}, SD {summary['sd']:.2f}")
        style.label(axes, name, y="Residual")
    yield figure, "The one-step-ahead residuals against the quantiles of the standard normal distribution."
