"""The figure of `scal monitor`."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scal.plots import style

BAND: dict[str, Any] = {"color": style.SKY, "alpha": 0.35, "linewidth": 0}
MEDIAN: dict[str, Any] = {"color": style.BLUE, "lw": 1.2}
SEEN: dict[str, Any] = style.OBSERVED | {"ms": 4.5, "zorder": 3}
EARLIER: dict[str, Any] = SEEN | {"color": style.GREY}
ALARM: dict[str, Any] = SEEN | {"color": style.VERMILION, "marker": "D", "ms": 6}
MISSING: dict[str, Any] = {"color": style.VERMILION, "marker": "x", "ms": 6, "mew": 1.5, "linestyle": "none"}
TAC: dict[str, Any] = {"color": style.GREEN, "lw": 1.2, "linestyle": (0, (2, 1))}


def draw(table: pd.DataFrame, past: pd.DataFrame, interval: float, simulated: bool) -> Figure:
    """A panel for each index and each area's catch. `past` has the values before the years checked."""
    legend = [
        style.band_key(f"{100 * interval:g}% of simulations", **BAND),
        style.line_key("median", **MEDIAN),
        style.line_key("SIMULATED data" if simulated else "observed", **SEEN),
        style.line_key("earlier years", **EARLIER),
        style.line_key("outside, or over TAC", **ALARM),
        style.line_key("missing", **MISSING),
        style.line_key("TAC", **TAC),
    ]
    series = table[table["check"].isin(["index", "catch"])].groupby(["check", "name"], sort=False)
    figure, panels = style.wrapped_panels(len(series), 3, height=1.45, legend=legend, below=0.35)
    for axes, ((check, name), rows) in zip(panels, series, strict=True):

        def of(kind: str, own: object = name) -> pd.DataFrame:
            return table[(table["check"] == kind) & (table["name"] == own)]

        before, alarm = past[(past["check"] == check) & (past["name"] == name)], rows["alarm"].to_numpy()
        divisor, unit = style.mass_unit(rows["high"]) if check == "catch" else (1.0, "")
        if check == "catch":
            alarm = alarm | of("overrun")["alarm"].to_numpy()
            tac = of("overrun")["high"] / divisor
            axes.hlines(tac, rows["year"] - 0.5, rows["year"] + 0.5, zorder=2.1, **TAC)
        _range(axes, rows, divisor)
        axes.plot(before["year"], before["observed"] / divisor, **EARLIER)
        axes.plot(rows["year"][~alarm], rows["observed"][~alarm] / divisor, **SEEN)
        axes.plot(rows["year"][alarm], rows["observed"][alarm] / divisor, **ALARM)
        gaps = of("missing", name if check == "index" else f"catch, {name}")["year"]
        axes.plot(gaps, 0 * gaps, clip_on=False, zorder=3, **MISSING)
        style.label(axes, name if check == "index" else f"Catch, {name}", y=unit)
        style.from_zero(axes)
        style.year_axis(axes)
    return figure


def _range(axes: Axes, rows: pd.DataFrame, divisor: float) -> None:
    """As a block for each year, so that a lone year shows too."""
    rows = rows.dropna(subset="median")
    low, median, high = (rows[name] / divisor for name in ("low", "median", "high"))
    axes.bar(rows["year"], high - low, 0.9, low, **BAND)
    axes.hlines(median, rows["year"] - 0.45, rows["year"] + 0.45, **MEDIAN)
