"""Projected catch and biomass over time."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from projections.plots import runs
from scal.plots import style
from scal.plots.style import GREY, INK

Column = tuple[str, float | None]

# With more series than this the intervals would hide one another, so only their lower ends are drawn.
MOST_BANDS = 2


def trajectories(
    projections: Any,
    oms: Any = None,
    *,
    procedures: Sequence[str] | None = None,
    schedules: Sequence[str] | None = None,
    groups: Sequence[str] | None = None,
    columns: Sequence[Column] = (("catch", None), ("ssb", None)),
) -> Figure:
    """A line for each procedure and schedule, and a row of panels for each group of operating models.

    A column is a quantity with a quantile, or with None for the median and the interval. Given `oms`,
    the recent past leads up to each projection.
    """
    data = style.dataset_of(projections)
    procedures = runs.choose(data, "procedure", procedures, most=4)
    schedules = runs.choose(data, "schedule", schedules, most=1)
    groups = runs.choose(data, "group", groups or runs.default_groups(data))
    series = list(product(procedures, schedules))
    spread = not data.attrs["deterministic"] and any(quantile is None for _, quantile in columns)
    shaded = len(series) <= MOST_BANDS
    low, high = runs.interval_ends(data)

    legend = [
        style.line_key(_series_name(run, schedules), **style.line_style(number))
        for number, run in enumerate(series)
    ]
    if spread:
        name = f"{float(data.attrs['interval']):.0%} interval"
        legend.append(
            style.band_key(name, color=GREY, alpha=0.25)
            if shaded
            else style.line_key(runs.quantile_name(low), color=GREY, lw=0.6)
        )
    figure, cells = _frame(data, oms, [(group, group) for group in groups], columns, legend)
    for axes, group, (quantity, quantile), region, divisor in cells:
        values = _in_region(data[quantity], region).sel(group=group) / divisor
        dots: dict[str, Any] = {"marker": ".", "markersize": 3} if quantity == "indices" else {}
        for number, (procedure, schedule) in enumerate(series):
            run = values.sel(procedure=procedure, schedule=schedule)
            look = style.line_style(number)
            axes.plot(data["year"], runs.at_quantile(run, quantile or 0.5), lw=1.6, zorder=3, **look, **dots)
            if spread and quantile is None:
                ends = [runs.at_quantile(run, end).values for end in (low, high)]
                if shaded:
                    axes.fill_between(data["year"], ends[0], ends[1], color=look["color"], alpha=0.13, lw=0)
                axes.plot(data["year"], np.transpose(ends) if shaded else ends[0], lw=0.6, **look)
    _share_columns(cells)
    return figure


def worms(
    projections: Any,
    oms: Any = None,
    *,
    procedures: Sequence[str] | None = None,
    schedule: str | None = None,
    group: str = "all",
) -> Figure:
    """Single simulations of catch and SSB over the median and interval, with a row for each procedure."""
    data = style.dataset_of(projections)
    procedures = runs.choose(data, "procedure", procedures, most=4)
    (schedule,) = runs.choose(data, "schedule", schedule, most=1)
    (group,) = runs.choose(data, "group", group)
    legend = [
        style.line_key("Median", color=style.VERMILION, lw=2),
        style.band_key(f"{float(data.attrs['interval']):.0%} interval", color=style.BLUE, alpha=0.15),
        style.line_key("Single simulations", color=style.BLUE, lw=0.6),
    ]
    rows = [(procedure, group) for procedure in procedures]
    figure, cells = _frame(data, oms, rows, [("catch", None), ("ssb", None)], legend)
    for axes, procedure, (quantity, _), region, divisor in cells:
        run = {"group": group, "procedure": procedure, "schedule": schedule}
        values = _in_region(data[quantity], region).sel(run) / divisor
        single = _in_region(data[f"{quantity}_worms"], region).sel(run) / divisor
        ends = [runs.at_quantile(values, end) for end in runs.interval_ends(data)]
        axes.fill_between(data["year"], ends[0], ends[1], color=style.BLUE, alpha=0.15, lw=0)
        axes.plot(data["year"], single.transpose("year", "worm"), color=style.BLUE, lw=0.6, alpha=0.8)
        axes.plot(data["year"], runs.at_quantile(values, 0.5), color=style.VERMILION, lw=2)
    _share_columns(cells)
    return figure


PanelCell = tuple[Axes, str, Column, str, float]


def _frame(
    data: xr.Dataset,
    oms: Any,
    rows: Sequence[tuple[str, str]],
    columns: Sequence[Column],
    legend: list[style.Key],
) -> tuple[Figure, list[PanelCell]]:
    """Labelled panels with the past drawn in. A row is its name and the group whose past it shows."""
    past = None if oms is None else style.dataset_of(oms)
    if past is not None:
        legend = [*legend, style.line_key("Past", color=INK, lw=1.2)]
    across = [(column, region) for column in columns for region in _regions(data[column[0]])]
    height = 2.3 if len(rows) == 1 else 1.3
    figure, flat = style.wrapped_panels(
        len(rows) * len(across),
        len(across) if len(across) <= 4 else 3,
        height=height,
        legend=legend,
        below=0.27,
    )
    years = data["year"].values
    cells = []
    for axes, ((row, group), (column, region)) in zip(flat, product(rows, across), strict=True):
        quantity, quantile = column
        name, in_tonnes = runs.QUANTITIES[quantity]
        divisor = 1.0
        if in_tonnes or quantity == "recruitment":
            medians = runs.at_quantile(_in_region(data[quantity], region), 0.5)
            divisor, unit = (style.mass_unit if in_tonnes else style.count_unit)(medians)
            if quantity == "ssb":
                divisor, unit = style.ssb_unit(medians, data)
            name = f"{name} ({unit})"
        parts = [runs.group_title(row)]
        parts += [region] * (len(_regions(data[quantity])) > 1 or quantity == "indices")
        parts += [] if quantile is None else [runs.quantile_name(quantile)]
        style.label(axes, ", ".join(parts), y=name)
        style.year_axis(axes)
        if quantity in ("ssb_ratio", "f_ratio"):
            style.reference_line(axes, 1)
        if past is not None:
            line = runs.history(past, quantity, region, runs.members(past, group, runs.reference_set(data)))
            if line is not None:
                line = line.sel(year=slice(years[0] - max(10, round(0.8 * len(years))), None))
                axes.plot(
                    line["year"],
                    line / divisor,
                    color=INK,
                    lw=1.2,
                    marker="." * (quantity == "indices"),
                    ms=3,
                )
                axes.axvline(years[0] - 0.5, color=style.PALE, lw=1, zorder=0)
        cells.append((axes, row, column, region, divisor))
    return figure, cells


def _share_columns(cells: Sequence[PanelCell]) -> None:
    """Give every panel of a column the same scale, so that rows can be compared by eye."""
    for axes, _, column, region, _ in cells:
        alike = [other.dataLim.y1 for other, _, *key, _ in cells if key == [column, region]]
        style.from_zero(axes, style.largest(alike))


def _region_axis(values: xr.DataArray) -> str:
    return next(axis for axis in ("stock", "area", "index") if axis in values.dims)


def _regions(values: xr.DataArray) -> list[str]:
    return values[_region_axis(values)].values.tolist()


def _in_region(values: xr.DataArray, region: str) -> xr.DataArray:
    return values.sel({_region_axis(values): region})


def _series_name(run: tuple[str, str], schedules: Sequence[str]) -> str:
    procedure, schedule = run
    return procedure if len(schedules) == 1 else f"{procedure}, schedule {schedule}"
