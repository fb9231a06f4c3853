"""Recruitment: its relationship with spawning biomass, and its mean by period."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from scal.dynamics.step import Recruits
from scal.plots import style
from scal.plots.style import BLUE, GREY, INK


def stock_recruitment(fit: Any) -> Figure:
    """Each stock's curves with their replacement line, and the residuals about them."""
    data = style.dataset_of(fit)
    stocks, years = data["stock"].values.tolist(), data["year"].values
    regimes = max(len(np.unique(row)) for row in data["year_regime"].values)
    names = ["Estimates and curve"] if regimes == 1 else [f"Regime {number + 1}" for number in range(regimes)]
    legend = [
        style.line_key(name, color=style.colour(number), marker=style.marker(number), ms=4)
        for number, name in enumerate(names)
    ]
    replacement: dict[str, Any] = {"color": GREY, "lw": 1, "linestyle": style.DASHES[1]}
    legend.append(style.line_key("Replacement line", **replacement))
    figure, grid = style.panels(len(stocks), 2, height=2.3, legend=legend)
    # Recruits are as many years younger than their parents' spawning as they are old.
    lag = int(data["age"].values[0])
    for (left, right), stock in zip(grid, stocks, strict=True):
        own = data.sel(stock=stock)
        parents, recruits = own["ssb"].shift(year=lag).values, own["recruitment"].values
        regime, residual = own["year_regime"].values, own["recruitment_residual"].values
        # Without a residual, a year's recruits are starting numbers or lie on the curve by assumption.
        shown = np.isfinite(residual) if np.isfinite(residual).any() else np.isfinite(parents)
        (mass, mass_unit), (count, count_unit) = style.ssb_unit(parents, data), style.count_unit(recruits)
        ssb = np.linspace(0, 1, 80)[1:] ** 2 * 1.08 * style.largest(parents, own["ssb0"])
        for number in np.unique(regime):
            alpha, beta, ssb0 = (float(own[name][number]) for name in ("alpha", "beta", "ssb0"))
            colour, points = style.colour(number), shown & (regime == number)
            power = float(own["recruitment_power"][number]) if "recruitment_power" in own else None
            curve = Recruits(alpha, beta, power=power).expected
            left.plot([0, *ssb / mass], [0, *curve(ssb) / count], color=colour, lw=1.5)
            left.plot([0, ssb[-1] / mass], [0, ssb[-1] * curve(ssb0) / ssb0 / count], **replacement)
            left.plot(
                parents[points] / mass,
                recruits[points] / count,
                style.marker(number),
                color=colour,
                ms=3.5,
                alpha=0.75,
                mew=0,
            )
            right.vlines(years[points], 0, np.nan_to_num(residual[points]), color=colour, lw=2.4)
        style.label(
            left,
            style.of_stock("Stock and recruitment", stock, len(stocks)),
            f"SSB ({mass_unit})",
            f"Recruits ({count_unit})",
        )
        left.set_xlim(left=0)
        style.from_zero(left)
        style.label(
            right, style.of_stock("Residuals", stock, len(stocks)), "Year of recruitment", "Log residual"
        )
        style.year_axis(right)
        style.reference_line(right, 0)
    return figure


def recruitment_periods(fit: Any, breaks: Sequence[int] | Mapping[str, Sequence[int]] = ()) -> Figure:
    """Recruitment with its mean by period. `breaks` are the first years of new periods, or those by stock."""
    data = style.dataset_of(fit)
    stocks, years = data["stock"].values.tolist(), data["year"].values
    figure, grid = style.wrapped_panels(len(stocks), 2, height=2.4, below=0.3)
    for axes, stock in zip(grid, stocks, strict=True):
        recruits = data["recruitment"].sel(stock=stock).values
        divisor, unit = style.count_unit(recruits)
        axes.plot(years, recruits / divisor, color=INK, lw=0.9, marker="o", ms=2.5, mfc=BLUE, mew=0)
        own = breaks.get(stock, ()) if isinstance(breaks, Mapping) else breaks
        edges = [years[0], *sorted({year for year in own if years[0] < year <= years[-1]}), years[-1] + 1]
        for number, (first, end) in enumerate(pairwise(edges)):
            mean = recruits[(years >= first) & (years < end)].mean() / divisor
            name = f"Mean of {first}\N{EN DASH}{end - 1}: {mean:,.{2 if mean < 100 else 0}f}"
            axes.plot(
                [first - 0.5, end - 0.5], [mean, mean], lw=2, label=name, **style.line_style(number + 1)
            )
        axes.legend(loc="upper left", frameon=False, fontsize=8, handlelength=2.6)
        style.label(axes, stock if len(stocks) > 1 else "", y=f"Recruits ({unit})")
        style.year_axis(axes)
        style.from_zero(axes, 1.15 * axes.dataLim.y1)
    return figure
