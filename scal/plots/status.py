"""The history and status of the stocks."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scal.plots import style
from scal.plots.style import BLUE, GREY, INK, VERMILION

TITLES = {
    "ssb": "Spawning biomass",
    "recruitment": "Recruitment",
    "fishing_mortality": "Fishing mortality",
    "depletion": "Depletion",
}
AT_MSY: dict[str, Any] = {"color": VERMILION, "lw": 1.1, "linestyle": style.DASHES[1]}
MOST_FLEETS_STACKED = 6
# The circle that holds 95% of a standard normal in two dimensions.
RADIUS_95 = np.sqrt(-2 * np.log(0.05))


def biomass_and_recruitment(fit: Any) -> Figure:
    """SSB and recruitment of each stock, with 95% intervals and the SSB at MSY."""
    data = style.dataset_of(fit)
    legend = [*_estimate_keys(data), style.line_key("SSB at MSY", **AT_MSY)]
    figure, grid = style.panels(data.sizes["stock"], 2, height=2.3, legend=legend, below=0.3)
    for row, stock in zip(grid, data["stock"].values.tolist(), strict=True):
        for axes, name in zip(row, ("ssb", "recruitment"), strict=True):
            _estimate(axes, data, stock, name)
    return figure


def catch_and_mortality(fit: Any) -> Figure:
    """Catch by fleet in each area, and each stock's highest F at age against F at MSY."""
    data = style.dataset_of(fit)
    areas = list(dict.fromkeys(data["fleet_area"].values.tolist()))
    stocks = data["stock"].values.tolist()
    legend = [*_estimate_keys(data), style.line_key("F at MSY", **AT_MSY)]
    figure, grid = style.panels(max(len(areas), len(stocks)), 2, height=2.3, legend=legend, below=0.3)
    for number, (left, right) in enumerate(grid):
        if number < len(areas):
            _stacked_catch(left, data, areas[number], named=len(areas) > 1)
        else:
            left.remove()
        if number < len(stocks):
            _estimate(right, data, stocks[number], "fishing_mortality")
        else:
            right.remove()
    return figure


def kobe(fit: Any) -> Figure:
    """Each stock's path in F and SSB relative to their values at MSY."""
    data = style.dataset_of(fit)
    years, stocks = data["year"].values, data["stock"].values.tolist()
    quadrants = {
        "Neither overfished nor overfishing": ("#b5e0cf", (1, 1e3), (0, 1)),
        "Overfishing": ("#f8d9a0", (1, 1e3), (1, 1e3)),
        "Overfished": ("#fbf6b9", (0, 1), (0, 1)),
        "Both": ("#e79f85", (0, 1), (1, 1e3)),
    }
    legend = [style.band_key(name, color=shade) for name, (shade, _, _) in quadrants.items()]
    if "status_covariance" in data and data["status_covariance"].notnull().any():
        legend.append(style.band_key(f"95% region, {years[-1]}", color=BLUE, alpha=0.25))
    figure, grid = style.wrapped_panels(len(stocks), 2, height=3.4, legend=legend)
    for axes, stock in zip(grid, stocks, strict=True):
        own = data.sel(stock=stock)
        x, y = own["ssb_ratio"].values, own["f_ratio"].values
        if np.isnan(x).all():
            axes.text(0.5, 0.5, "No MSY reference points", ha="center", transform=axes.transAxes)
        for shade, across, up in quadrants.values():
            axes.fill_between(across, *up, color=shade, lw=0, zorder=0)
        axes.plot(x, y, color=INK, lw=0.8, marker="o", ms=2.5)
        x_ends, y_ends = _status_interval(axes, own.isel(year=-1))
        width = max(2, min(1.08 * style.largest(x, x_ends), 1.6 * style.largest(x)))
        height = max(2, 1.12 * style.largest(y), min(1.08 * style.largest(y_ends), 1.6 * style.largest(y)))
        for position, face in ((0, "white"), (-1, BLUE)):
            point = (x[position], y[position])
            axes.plot(*point, marker="o", ms=8, mfc=face, mec=INK, clip_on=False)
            plate = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.8}
            # The two years are written on their far sides, so that they cannot collide.
            side = 1 if (x[0] > x[-1]) == (position == 0) else -1
            place: dict[str, Any] = {"textcoords": "offset points", "ha": "left" if side > 0 else "right"}
            axes.annotate(str(years[position]), point, (7 * side, 8), size=9, bbox=plate, **place)
        axes.grid(visible=False)
        axes.set(xlim=(0, width), ylim=(0, height))
        style.label(axes, stock if len(stocks) > 1 else "", "SSB / SSB at MSY", "F / F at MSY")
    return figure


def compare_fits(fits: Mapping[str, Any]) -> Figure:
    """SSB, recruitment, F and depletion in several fits, by name. Up to three get their 95% intervals."""
    datasets = {name: style.dataset_of(fit) for name, fit in fits.items()}
    stocks = list(
        dict.fromkeys(stock for data in datasets.values() for stock in data["stock"].values.tolist())
    )
    legend = [
        style.line_key(style.shorten(name, 60), **style.line_style(number))
        for number, name in enumerate(fits)
    ]
    figure, grid = style.wrapped_panels(4 * len(stocks), 2, height=1.9, legend=legend, below=0.3)
    for axes, (stock, name) in zip(grid, product(stocks, TITLES), strict=True):
        own = {
            number: data.sel(stock=stock)
            for number, data in enumerate(datasets.values())
            if stock in data["stock"]
        }
        top = style.largest(*(data[name] for data in own.values()))
        divisor, text = _axis(name, top, next(iter(own.values())))
        for number, data in own.items():
            axes.plot(data["year"], data[name] / divisor, lw=1.4, **style.line_style(number))
            if len(fits) <= 3:
                _band(axes, data, name, divisor, style.colour(number), 0.12)
        style.label(axes, style.of_stock(TITLES[name], stock, len(stocks)), y=text)
        style.year_axis(axes)
        style.from_zero(axes, min(axes.dataLim.y1, 1.6 * top / divisor))
    return figure


def _status_interval(axes: Axes, status: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Draw one year's uncertainty, and give its reach on each axis."""
    x, y = float(status["ssb_ratio"]), float(status["f_ratio"])
    joint = "status_covariance" in status
    # A fit from an earlier release knows only the errors of SSB and F.
    names = ("ssb_ratio", "f_ratio") if joint else ("ssb", "fishing_mortality")
    with np.errstate(all="ignore"):
        across, up = (
            np.array([ratio * status[f"{name}_{end}"].values / status[name].values for end in ("lo", "hi")])
            for name, ratio in zip(names, (x, y), strict=True)
        )
        axes.plot([*across, np.nan, x, x], [y, y, np.nan, *up], color=BLUE, lw=1.6)
        if not joint:
            return across, up
        # An ellipse on the log scale.
        x_se, y_se = status["ssb_ratio_se"].values, status["f_ratio_se"].values
        lag = np.arccos(np.clip(status["status_covariance"].values / (x_se * y_se), -1, 1))
        angle = np.linspace(0, 2 * np.pi, 121)
        across = x * np.exp(np.minimum(RADIUS_95 * x_se / x * np.cos(angle), 10))
        up = y * np.exp(np.minimum(RADIUS_95 * y_se / y * np.cos(angle + lag), 10))
    axes.fill(across, up, color=BLUE, alpha=0.25, lw=0)
    return across, up


def _estimate_keys(data: xr.Dataset) -> list[style.Key]:
    interval = (
        [style.band_key("95% interval", color=BLUE, alpha=0.2)] if data["ssb_se"].notnull().any() else []
    )
    return [style.line_key("Estimate", color=BLUE, lw=1.6), *interval]


def _axis(name: str, top: float, data: xr.Dataset) -> tuple[float, str]:
    if name in ("ssb", "recruitment"):
        divisor, unit = style.ssb_unit(top, data) if name == "ssb" else style.count_unit(top)
        return divisor, f"{'SSB' if name == 'ssb' else 'Recruits'} ({unit})"
    return 1.0, "Highest F at age (per year)" if name == "fishing_mortality" else "SSB / unfished SSB"


def _band(axes: Axes, data: xr.Dataset, name: str, divisor: float, colour: str, alpha: float) -> None:
    # An interval that is all but infinite would overflow the drawing.
    ends = [np.minimum(data[f"{name}_{end}"].values, 10 * style.largest(data[name])) for end in ("lo", "hi")]
    axes.fill_between(data["year"], ends[0] / divisor, ends[1] / divisor, color=colour, alpha=alpha, lw=0)


def _estimate(axes: Axes, data: xr.Dataset, stock: str, name: str) -> None:
    own = data.sel(stock=stock)
    top = style.largest(own[name])
    divisor, text = _axis(name, top, data)
    axes.plot(own["year"], own[name] / divisor, color=BLUE, lw=1.6)
    _band(axes, own, name, divisor, BLUE, 0.2)
    highest = min(axes.dataLim.y1, 2.3 * top / divisor)
    if point := {"ssb": "ssb_msy", "fishing_mortality": "f_msy"}.get(name):
        level = own[point].values[own["year_regime"].values] / divisor
        axes.plot(own["year"], level, drawstyle="steps-mid", **AT_MSY)
        highest = style.largest(highest, level)
    style.label(axes, style.of_stock(TITLES[name], stock, data.sizes["stock"]), y=text)
    style.year_axis(axes)
    style.from_zero(axes, highest)


def _stacked_catch(axes: Axes, data: xr.Dataset, area: str, named: bool) -> None:
    catch = data["catch"].isel(fleet=data["fleet_area"].values == area).to_pandas()
    catch = catch.loc[catch.sum(axis=1).sort_values(ascending=False, kind="stable").index]
    divisor, unit = style.mass_unit(catch.sum())
    names, layers = list(catch.index), list(catch.to_numpy() / divisor)
    colours = [style.colour(number) for number in range(MOST_FLEETS_STACKED)]
    if len(names) > MOST_FLEETS_STACKED:
        kept = MOST_FLEETS_STACKED - 1
        names = [*names[:kept], f"{len(names) - kept} others"]
        layers, colours[kept] = [*layers[:kept], np.sum(layers[kept:], axis=0)], GREY
    handles = axes.stackplot(data["year"].values, layers, colors=colours, step="mid", lw=0)
    labels = [style.legend_text(style.shorten(name, 16)) for name in names]
    axes.legend(
        handles,
        labels,
        loc="upper left",
        ncols=3,
        fontsize=7.5,
        frameon=False,
        handlelength=1,
        columnspacing=1,
        borderaxespad=0,
    )
    style.label(axes, f"Catch, {area}" if named else "Catch", y=f"Catch ({unit})")
    style.year_axis(axes)
    style.from_zero(axes, 1.2 * axes.dataLim.y1)
