"""Series by year that only some fits have: numbers that vary, and another program's estimates."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from scal.plots import style
from scal.plots.style import BLUE, OBSERVED, PREDICTED


def varied_numbers(fit: Any, keys: Sequence[str] | None = None) -> Figure:
    """Each number of `[vary]`, by year."""
    data = style.dataset_of(fit)
    known = data["varied_key"].values.tolist() if "varied" in data else []
    keys = style.chosen(keys, known, "number that varies by year")
    figure, grid = style.wrapped_panels(len(keys), 3, height=1.2, below=0.3)
    for axes, key in zip(grid, keys, strict=True):
        axes.plot(data["year"], data["varied"].sel(varied_key=key), drawstyle="steps-mid", color=BLUE, lw=1.4)
        owner, _, name = key.partition(".")[2].partition(".")
        style.label(axes, owner, y=name.replace(".", " "))
        style.year_axis(axes)
    return figure


def agreement(table: pd.DataFrame, result: Any, fitted: bool = True) -> Figure:
    """SSB and recruitment in one run's rows of agreement.csv, and those of `result` if it is `fitted`."""
    data = style.dataset_of(result)
    refit: dict[str, Any] = {"color": BLUE, "lw": 1.2, "linestyle": style.DASHES[1]}
    legend = [
        style.line_key("Stock Synthesis", **OBSERVED),
        style.line_key("scal at its estimates", **PREDICTED),
        *[style.line_key("This fit", **refit)] * fitted,
    ]
    figure, grid = style.wrapped_panels(2, 2, height=2.1, legend=legend, below=0.3)
    for axes, name, title, per_unit in zip(
        grid, ("ssb", "recruitment"), ("SSB", "Recruits"), (1, 1000), strict=True
    ):
        rows = table[table["quantity"].str.startswith(f"{name}_")]
        years = rows["quantity"].str.removeprefix(f"{name}_").astype(int)
        theirs, ours = rows["stock_synthesis"] * per_unit, rows["scal"] * per_unit
        divisor, unit = style.ssb_unit(theirs, data) if name == "ssb" else style.count_unit(theirs)
        axes.plot(years, ours / divisor, **PREDICTED)
        axes.plot(years, theirs / divisor, **OBSERVED)
        if fitted:
            axes.plot(data["year"], data[name].values[0] / divisor, **refit)
        style.label(axes, y=f"{title} ({unit})")
        style.year_axis(axes)
        style.from_zero(axes)
    return figure
