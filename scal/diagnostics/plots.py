"""The figures of the diagnostics, drawn from their tables alone."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from scal.diagnostics import residual_plots
from scal.diagnostics.residual_plots import Captioned, Tables, capitalised
from scal.plots import style
from scal.plots.style import BLUE, GREY, INK, PALE, VERMILION

MOST_OPTIMA = 6
MOST_LINES = 8
MOST_BARS = 8
RECENT_YEARS = 20
FIT: dict[str, Any] = {"color": INK, "lw": 1.8}
COMPONENTS = {
    "indices": "Indices",
    "lengths": "Lengths",
    "ages": "Ages",
    "origin": "Origin",
    "recruitment": "Recruitment",
    "priors": "Priors",
    "harvest": "Harvest limits",
    "catch": "Catch",
}


def captioned_figures(name: str, tables: Tables, measure: str = "t") -> list[Captioned]:
    """One diagnostic's figures, each with its caption. `measure` is the unit of the tables' SSB."""
    if not tables:
        return []
    return list(_SSB_DRAWERS[name](tables, measure) if name in _SSB_DRAWERS else _DRAWERS[name](tables))


def _ssb_lines(
    axes: Axes,
    fit: pd.DataFrame,
    others: Mapping[int, pd.DataFrame],
    title: str,
    measure: str,
    tips: bool = False,
) -> None:
    """The fit with its 95% interval, and other fits in the styles of their numbers."""
    divisor, unit = style.spawning_unit(fit["ssb"], measure)
    spread = np.exp(1.96 * fit["ssb_se"] / fit["ssb"])
    axes.fill_between(
        fit["year"], fit["ssb"] / spread / divisor, fit["ssb"] * spread / divisor, color=PALE, lw=0
    )
    axes.plot(fit["year"], fit["ssb"] / divisor, **FIT)
    for number, own in others.items():
        ends: dict[str, Any] = {"marker": "o", "ms": 4, "markevery": [-1]} if tips else {}
        axes.plot(own["year"], own["ssb"] / divisor, lw=1.3, **style.line_style(number), **ends)
    style.label(axes, title, y=f"SSB ({unit})")
    style.from_zero(axes)
    style.year_axis(axes)


def _keys(labels: list[str], fit: str = "The fit") -> list[style.Key]:
    others = [style.line_key(label, **style.line_style(number)) for number, label in enumerate(labels)]
    return [style.line_key(fit, **FIT), style.band_key("95% interval", color=PALE), *others]


def _jitter(tables: Tables, measure: str) -> Iterator[Captioned]:
    starts, optima, ssb = tables["jitter"], tables["jitter_optima"], tables["jitter_ssb"]
    stocks, base = optima["stock"].unique(), optima[optima["is_fit"]].iloc[0]
    others = optima[~optima["is_fit"]].drop_duplicates("optimum").head(MOST_OPTIMA)
    legend = _keys([f"Optimum {nll:.4f}" for nll in others["nll"]], f"The fit, {base['nll']:.4f}")
    figure, (first, *rest) = style.wrapped_panels(1 + len(stocks), 3, height=2.2, legend=legend)
    shades = {own: style.colour(number) for number, own in enumerate(others["optimum"])} | {
        base["optimum"]: INK
    }
    excess, sound = starts["nll"] - optima["nll"].min(), starts["converged"]
    colours = [shades.get(own, GREY) for own in starts.loc[sound, "optimum"]]
    first.scatter(starts.loc[sound, "start"], excess[sound], s=14, c=colours or None)
    first.plot(starts.loc[~sound, "start"], excess[~sound], "x", color=GREY, ms=4)
    if style.largest(excess) > 20:
        first.set_yscale("symlog", linthresh=1)
    margin = 0.05 * min(max(style.largest(excess), 0.1), 5)
    first.set_ylim(min(excess.min(), 0) - margin, max(1.1 * style.largest(excess), 0.1))
    style.label(first, "Where each start ended", "Start", "Objective above the best")
    style.year_axis(first)
    for axes, stock in zip(rest, stocks, strict=True):
        by_optimum = dict(iter(ssb[ssb["stock"] == stock].groupby("optimum")))
        lines = dict(enumerate(by_optimum[own] for own in others["optimum"]))
        _ssb_lines(
            axes,
            by_optimum[base["optimum"]],
            lines,
            style.of_stock("SSB at each optimum", stock, len(stocks)),
            measure,
        )
    yield figure, "Fits from jittered starts, and the SSB at each optimum. A cross did not converge."


def _retrospective(tables: Tables, measure: str) -> Iterator[Captioned]:
    table, rho = tables["retrospective"], tables["mohns_rho"].set_index(["stock", "quantity"])["rho"]
    table, stocks = table[table["converged"]], table["stock"].unique()
    ends = table["last_year"].unique()
    figure, grid = style.panels(
        len(stocks), 2, height=2.3, below=0.3, legend=_keys([f"To {end}" for end in ends[1:]])
    )
    for row, stock in zip(grid, stocks, strict=True):
        recent = f"Recent years: Mohn's rho {rho[stock, 'ssb']:+.2f}"
        titles = style.of_stock("All years", stock, len(stocks)), recent
        for axes, title, first in zip(
            row, titles, (0, min(ends[0] - RECENT_YEARS, ends[-1] - 5)), strict=True
        ):
            fit, *peels = (
                own for _, own in table[(table["stock"] == stock) & (table["year"] >= first)].groupby("peel")
            )
            _ssb_lines(axes, fit, dict(enumerate(peels)), title, measure, tips=True)
    yield figure, "SSB as estimated with the data up to each of the last years."


def _aspm(tables: Tables, measure: str) -> Iterator[Captioned]:
    table = tables["aspm_ssb"][tables["aspm_ssb"]["converged"]]
    stocks, names = table["stock"].unique(), list(table["model"].unique()[1:])
    figure, grid = style.wrapped_panels(len(stocks), 2, height=2.2, below=0.3, legend=_keys(names))
    for axes, stock in zip(grid, stocks, strict=True):
        fit, *others = (own for _, own in table[table["stock"] == stock].groupby("model", sort=False))
        title = style.of_stock("Spawning biomass", stock, len(stocks))
        _ssb_lines(axes, fit, dict(enumerate(others)), title, measure)
    yield (
        figure,
        (
            "SSB from catches and indices at the fit's selectivity: with recruitment on its curve "
            "(ASPM), and with "
            "its residuals estimated (ASPM-R)."
        ),
    )


def _profile(tables: Tables, measure: str) -> Iterator[Captioned]:
    for quantity, table in tables["profile"][tables["profile"]["converged"]].groupby("quantity", sort=False):
        curves = {
            key: own["nll"].to_numpy() - own["nll"].min()
            for key, own in table.sort_values("value", kind="stable").groupby(
                ["component", "name"], sort=False
            )
        }
        values = np.sort(table.loc[table["component"] == "total", "value"])
        divisor, unit = style.spawning_unit(values, measure) if quantity.endswith(f"({measure})") else (1, "")
        moving = [key for key in curves if curves[key].max() > 1e-3]
        groups = {
            "By component": {
                COMPONENTS.get(kind, kind.replace("_", " ").capitalize()): curves[kind, name]
                for kind, name in moving
                if not name and kind != "total"
            }
        }
        for kind in ("indices", "lengths", "ages"):
            own = sorted(
                (name for other, name in moving if other == kind and name),
                key=lambda name: -curves[kind, name].max(),
            )
            if len(own) > 1:
                groups[COMPONENTS[kind]] = {name: curves[kind, name] for name in own[:MOST_LINES]}
        figure, grid = style.wrapped_panels(len(groups), 3 if len(groups) < 4 else 2, height=2.7)
        for number, (axes, (title, lines)) in enumerate(zip(grid, groups.items(), strict=True)):
            x = values / divisor
            if not number:
                axes.plot(x, curves["total", ""], label="Total", marker="o", ms=3, **FIT)
            for place, (name, line) in enumerate(lines.items()):
                axes.plot(
                    x,
                    line,
                    lw=1.3,
                    label=style.legend_text(style.shorten(name, 14)),
                    **style.line_style(place),
                )
            style.reference_line(axes, 1.92)
            style.label(
                axes,
                title,
                capitalised(quantity.replace(f"({measure})", f"({unit})")),
                "Rise in the objective",
            )
            style.from_zero(axes, 1.5 * max(axes.dataLim.y1, 2))
            axes.legend(
                loc="upper center",
                ncols=2,
                fontsize=7,
                frameon=False,
                columnspacing=0.6,
                handlelength=1.6,
                handletextpad=0.4,
                borderaxespad=0,
            )
        yield (
            figure,
            (
                f"The profile of {quantity}. Each curve is drawn from its own minimum, and the total "
                "meets the grey "
                f"line at the ends of the 95% interval. At most the {MOST_LINES} steepest series are shown."
            ),
        )


def _sensitivity(tables: Tables) -> Iterator[Captioned]:
    stocks = tables["sensitivity"]["stock"].nunique()
    for stock, table in tables["sensitivity"].groupby("stock", sort=False):
        values = table["input"].isin(["index", "catch"])
        groups = {
            "Settings": (table[table["year"].isna()], 1, "Change for a rise of 1% (%)"),
            "Index values and catches": (table[values], 10, "Change for a rise of 10% (%)"),
            "Samples": (table[table["year"].notna() & ~values], -100, "Change without the sample (%)"),
        }
        groups = {title: group for title, group in groups.items() if len(group[0])}
        figure, grid = style.panels(len(groups), 2, height=1.5, left=2.35, gap=2.35)
        for row, (title, (rows, factor, unit)) in zip(grid, groups.items(), strict=True):
            for axes, column, name in zip(row, ("ssb", "ssb_ratio"), ("SSB", "SSB/SSB_MSY"), strict=True):
                top = rows.loc[rows[column].abs().nlargest(MOST_BARS).index].dropna(subset=column)
                change = factor * top[column]
                axes.barh(range(len(top)), change, color=[BLUE if own > 0 else VERMILION for own in change])
                axes.set_yticks(
                    range(len(top)),
                    [
                        style.literal(style.shorten(own.replace(" origin sample", ""), 34))
                        for own in top["label"]
                    ],
                )
                axes.set_ylim(MOST_BARS - 0.5, -0.5)
                axes.grid(False)
                style.reference_line(axes, 0, vertical=True)
                style.label(
                    axes, f"{name}: {title.split()[0].lower() if title[0] == 'S' else 'values'}", unit
                )
        whose = f" of {stock}" if stocks > 1 else ""
        yield figure, f"The inputs that most move the last year's SSB and status{whose}, to first order."


def _self_test(tables: Tables) -> Iterator[Captioned]:
    if "self_test_years" not in tables:
        return
    table = tables["self_test_years"]
    legend = [
        style.line_key("Median", color=BLUE, lw=1.8),
        style.band_key("50% of refits", color=BLUE, alpha=0.4),
        style.band_key("95% of refits", color=BLUE, alpha=0.15),
        style.line_key("Coverage", **FIT),
        style.line_key("Coverage without the bias", **style.line_style(1)),
    ]
    stocks = table["stock"].unique()
    figure, grid = style.panels(len(stocks), 2, height=2.2, below=0.3, legend=legend)
    for (left, right), stock in zip(grid, stocks, strict=True):
        own = table[table["stock"] == stock]
        for low, high, alpha in (("lo", "hi", 0.15), ("q25", "q75", 0.3)):
            left.fill_between(
                own["year"],
                100 * own[f"error_{low}"],
                100 * own[f"error_{high}"],
                color=BLUE,
                alpha=alpha,
                lw=0,
            )
        left.plot(own["year"], 100 * own["error_median"], color=BLUE, lw=1.8)
        right.plot(own["year"], 100 * own["coverage"], **FIT)
        right.plot(own["year"], 100 * own["coverage_without_bias"], **style.line_style(1))
        right.set_ylim(0, 103)
        panels = (
            (left, 0, "Error in SSB", "Error (%)"),
            (right, 95, "Coverage of the 95% interval", "Refits (%)"),
        )
        for axes, level, title, unit in panels:
            style.reference_line(axes, level)
            style.label(axes, style.of_stock(title, stock, len(stocks)), y=unit)
            style.year_axis(axes)
    yield (
        figure,
        "Refits to SIMULATED data: their error against the truth, and how often their intervals hold it.",
    )


_SSB_DRAWERS: dict[str, Callable[[Tables, str], Iterator[Captioned]]] = {
    "jitter": _jitter,
    "retrospective": _retrospective,
    "profile": _profile,
    "aspm": _aspm,
}
_DRAWERS: dict[str, Callable[[Tables], Iterator[Captioned]]] = {
    "hindcast": residual_plots.hindcast,
    "runs": residual_plots.runs,
    "osa": residual_plots.osa,
    "francis": residual_plots.francis,
    "sensitivity": _sensitivity,
    "self_test": _self_test,
}
