"""The figures of MCMC draws."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from scal.plots import style
from scal.plots.style import BLUE, INK
from scal.wording import unit_of_ssb

if TYPE_CHECKING:
    from scal.mcmc.posterior import Posterior

MOST_POINTS = 400
MOST_CHAINS = 8


def intervals(posterior: "Posterior") -> Figure:
    """SSB and recruitment from the posterior and from the Hessian."""
    legend = [
        style.line_key("Posterior median", color=BLUE, lw=1.8),
        style.band_key("Its 95% interval", color=BLUE, alpha=0.2),
        style.line_key("The fit", color=INK, lw=1.3),
        style.line_key("The Hessian's 95% interval", color=INK, lw=0.8, linestyle=style.DASHES[1]),
    ]
    table, stocks = posterior.summary, posterior.draws["stock"].values.tolist()
    figure, grid = style.panels(len(stocks), 2, height=2.3, legend=legend, below=0.3)
    ssb_unit = partial(style.spawning_unit, measure=unit_of_ssb(posterior.tree.attrs))
    series: dict[str, tuple[str, Callable[..., tuple[float, str]]]] = {
        "ssb": ("SSB", ssb_unit),
        "recruitment": ("Recruitment", style.count_unit),
    }
    for row, stock in zip(grid, stocks, strict=True):
        for axes, (name, (title, unit_of)) in zip(row, series.items(), strict=True):
            own = table[(table["variable"] == name) & (table["name"] == stock)]
            years, (divisor, unit) = own["year"].to_numpy(int), unit_of(own["median"])
            axes.fill_between(years, own["lo"] / divisor, own["hi"] / divisor, color=BLUE, alpha=0.2, lw=0)
            axes.plot(years, own["median"] / divisor, color=BLUE, lw=1.8)
            axes.plot(years, own["estimate"] / divisor, color=INK, lw=1.3)
            axes.plot(
                years,
                own[["hessian_lo", "hessian_hi"]] / divisor,
                color=INK,
                lw=0.8,
                linestyle=style.DASHES[1],
            )
            style.label(axes, style.of_stock(title, stock, len(stocks)), y=f"{title} ({unit})")
            style.from_zero(axes)
            style.year_axis(axes)
    return figure


def traces(posterior: "Posterior") -> Figure:
    """Each chain's path in the objective, in terminal SSB, and in the parameter with the largest R-hat."""
    draws, table = posterior.draws, posterior.summary
    parameters = table[table["variable"] == "parameters"]
    worst = parameters.loc[parameters["r_hat"].fillna(np.inf).idxmax(), "name"]
    paths = {("Objective", ""): -posterior.statistics["lp"].values}
    for stock in draws["stock"].values.tolist():
        ssb = draws["ssb"].sel(stock=stock).values[..., -1]
        divisor, unit = style.spawning_unit(ssb, unit_of_ssb(posterior.tree.attrs))
        paths[style.of_stock("Terminal SSB", stock, draws.sizes["stock"]), f"SSB ({unit})"] = ssb / divisor
    paths[worst, ""] = draws["parameters"].sel(parameter=worst).values
    chains, every = min(draws.sizes["chain"], MOST_CHAINS), -(-draws.sizes["draw"] // MOST_POINTS)
    legend = [style.line_key(f"Chain {chain}", color=style.colour(chain)) for chain in range(chains)]
    figure, grid = style.wrapped_panels(len(paths), 3 if len(paths) == 3 else 2, height=1.6, legend=legend)
    for axes, ((title, unit), values) in zip(grid, paths.items(), strict=True):
        for chain in range(chains):
            axes.plot(
                draws["draw"].values[::every],
                values[chain, ::every],
                color=style.colour(chain),
                lw=0.5,
                alpha=0.7,
            )
        style.label(axes, title, "Draw", unit)
    return figure
