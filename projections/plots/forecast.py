"""Stock status under a forecast's constant catches."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from scal.plots import style

MOST_LINES = 16


def forecast_status(forecast: Any) -> Figure:
    """Median SSB and F over their MSY values, with a line for each catch and a row for each stock."""
    data = style.dataset_of(forecast).sel(quantile=0.5)
    data = data.isel(catch=np.unique(np.linspace(0, data.sizes["catch"] - 1, MOST_LINES).round().astype(int)))
    catches, stocks = data["catch"].values, data["stock"].values.tolist()
    looks = [
        {"color": colour, "linestyle": style.DASHES[number % 2], "lw": 1.4}
        for number, colour in enumerate(colormaps["viridis"](np.linspace(0, 0.9, len(catches))))
    ]
    legend = [style.line_key(f"{catch:,.10g} t", **look) for catch, look in zip(catches, looks, strict=True)]
    figure, grid = style.panels(len(stocks), 2, height=2.4, legend=legend)
    for stock, row in zip(stocks, grid, strict=True):
        titles = {"ssb_ratio": "SSB / SSB at MSY", "f_ratio": "F / F at MSY"}
        for axes, (name, title) in zip(row, titles.items(), strict=True):
            values = data[name].sel(stock=stock).values
            for line, look in zip(values, looks, strict=True):
                axes.plot(data["year"], line, marker="o" if len(line) == 1 else "", **look)
            style.reference_line(axes, 1)
            # F soars where a catch cannot be taken, which would flatten the lines that matter.
            top = max(style.largest(values), 1.1)
            style.from_zero(axes, min(top, 3) if name == "f_ratio" else top)
            style.year_axis(axes)
            style.label(axes, style.of_stock(title, stock, len(stocks)))
    return figure
