"""The operating models themselves: their past biomass, and their harvest rates."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from projections.plots import runs
from scal.plots import style


def spawning_biomass(oms: Any, *, names: Sequence[str] | None = None, factor: str | None = None) -> Figure:
    """Past SSB in each operating model, coloured by its level of `factor` or else by the fit that it uses."""
    data = style.dataset_of(oms)
    data = data.sel(om=runs.choose(data, "om", names))
    fits = pd.Series(data["om"].values).groupby(data["fit"].values, sort=False)
    if factor is not None:
        (factor,) = runs.choose(data, "factor", factor)
        levels = pd.Series(data["level"].sel(factor=factor).values).groupby(data["fit"].values)
        labels = list(levels.transform(lambda sharing: f"{factor}={', '.join(sharing.unique())}"))
    elif fits.ngroups <= 8:
        labels = list(fits.transform(lambda sharing: ", ".join(sharing)))
    else:
        labels = data["set"].values.tolist()
    codes, distinct = pd.factorize(pd.Series(labels))
    # OMs that differ only in the future have one past.
    drawn = ~pd.DataFrame({"fit": data["fit"].values, "code": codes}).duplicated().to_numpy()
    look: dict[str, Any] = {"lw": 1.6} if drawn.sum() <= 8 else {"lw": 0.8, "alpha": 0.75}
    legend = [
        style.line_key(style.shorten(name, 60), **style.line_style(code))
        for code, name in enumerate(distinct)
    ]
    stocks = data["stock"].values.tolist()
    figure, grid = style.wrapped_panels(len(stocks), 2, height=2.7, legend=legend, below=0.3)
    for axes, stock in zip(grid, stocks, strict=True):
        ssb = data["ssb"].isel(draw=0).sel(stock=stock).transpose("year", "om").values
        divisor, unit = style.ssb_unit(ssb, data)
        for code in range(len(distinct)):
            axes.plot(
                data["year"], ssb[:, drawn & (codes == code)] / divisor, **style.line_style(code), **look
            )
        style.label(axes, stock, y=f"SSB ({unit})")
        style.year_axis(axes)
        style.from_zero(axes)
    return figure


def harvest_rates(oms: Any, *, sets: Sequence[str] | None = None) -> Figure:
    """Weighted histograms of catch over numbers: a row for each set, and a column for each limited rate."""
    data = style.dataset_of(oms)
    sets = list(sets or dict.fromkeys(data["set"].values.tolist()))
    rates = data["harvest"].values.tolist()
    # One scale throughout, so that the shift under a penalty shows. The bins are offset,
    # so that a rate held a hair above a round ceiling falls in the bin under it.
    top = max(1.0, min(3.0, style.largest(data["harvest_rate"])))
    edges = np.arange(-0.02, top + 0.025, 0.025)
    ceiling: dict[str, Any] = {"color": style.VERMILION, "lw": 1.2, "linestyle": style.DASHES[1]}
    legend = [style.line_key("Mean ceiling, whether or not the set enforces it", **ceiling)]
    figure, grid = style.wrapped_panels(
        len(sets) * len(rates), min(4, len(rates)), height=1.15, legend=legend
    )
    for axes, (name, rate) in zip(grid, product(sets, rates), strict=True):
        chosen = data["set"].values == name
        values = np.minimum(data["harvest_rate"].sel(harvest=rate).values[chosen], top)
        weights = np.where(np.isfinite(values), data["weight"].values[chosen], 0)
        share, _ = np.histogram(np.nan_to_num(values), edges, weights=100 * weights)
        axes.stairs(share, edges, fill=True, color=style.BLUE)
        if weights.sum() > 0:
            ceilings = data["harvest_ceiling"].sel(harvest=rate).values[chosen]
            axes.axvline(np.average(ceilings[weights > 0], weights=weights[weights > 0]), **ceiling)
        axes.set_xlim(0, edges[-1])
        style.label(axes, f"{name}: {rate}", "Catch / numbers", "% of weight")
    for axes in grid:
        style.from_zero(axes, style.largest([other.dataLim.y1 for other in grid]))
    return figure
