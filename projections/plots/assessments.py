"""The assessments of the closed loop against the truth."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.figure import Figure

from projections.performance.quantiles import weighted_quantiles
from projections.performance.refits import refit_table
from projections.plots import runs
from scal.errors import InputError
from scal.plots import style

ESTIMATED = {"ssb": "SSB", "fishing_mortality": "F"}


def usable_refits(projections: Any, procedure: str, schedule: str | None = None) -> pd.DataFrame:
    """A procedure's refits in the reference set, but for those that failed, which have no estimate."""
    data = style.dataset_of(projections)
    table, schedule = refit_table(data), schedule or data["schedule"].values[0]
    if table.empty or procedure not in set(table["procedure"]):
        raise InputError(f'"{procedure}" fitted no assessment in these projections.')
    wanted = {"procedure": procedure, "schedule": schedule, "set": runs.reference_set(data), "failure": ""}
    return table[(table[list(wanted)] == pd.Series(wanted)).all(axis=1)]


def spread_of(values: pd.Series, refits: pd.DataFrame, ends: tuple[float, float]) -> Float[np.ndarray, "3"]:
    """The weighted median, and the ends of an interval."""
    weights = refits["weight"].to_numpy()
    return weighted_quantiles(values.to_numpy(), weights if weights.any() else weights + 1, [0.5, *ends])


def assessment_errors(projections: Any, procedure: str, schedule: str | None = None) -> Figure:
    """Each assessment's last SSB and F beside the truth, and its error in each simulation."""
    data, refits = style.dataset_of(projections), usable_refits(projections, procedure, schedule)
    stocks, ends = data["stock"].values.tolist(), runs.interval_ends(data)
    looks: dict[str, dict[str, Any]] = {
        "True": {"color": style.INK, "linestyle": style.DASHES[1]},
        "Estimated": {"color": style.BLUE},
    }
    legend = [style.line_key(name, **look) for name, look in looks.items()]
    legend.append(
        style.band_key(f"{float(data.attrs['interval']):.0%} interval", color=style.GREY, alpha=0.25)
    )
    figure, grid = style.panels(2 * len(stocks), 2, legend=legend, height=1.8)
    for row, (stock, (column, title)) in enumerate(product(stocks, ESTIMATED.items())):
        own, (levels, errors) = refits[refits["stock"] == stock], grid[row]
        divisor, unit = (
            style.ssb_unit(own["true_ssb"], data) if column == "ssb" else (1, "highest at any age")
        )
        for axes, values, look in (
            (levels, own[f"true_{column}"] / divisor, looks["True"]),
            (levels, own[column] / divisor, looks["Estimated"]),
            (errors, 100 * (own[column] / own[f"true_{column}"] - 1), looks["Estimated"]),
        ):
            years = own.groupby("last_data_year")
            spreads = [spread_of(values[one.index], one, ends) for _, one in years]
            median, low, high = np.reshape(spreads, (-1, 3)).T
            axes.plot(list(years.groups), median, marker="o", markersize=3, lw=1.6, **look)
            axes.fill_between(list(years.groups), low, high, color=look["color"], alpha=0.13, lw=0)
            style.year_axis(axes)
        style.from_zero(levels)
        style.reference_line(errors, 0)
        style.label(levels, style.of_stock(title, stock, len(stocks)), "Last year of data", unit)
        style.label(errors, style.of_stock(f"Error in {title}", stock, len(stocks)), "Last year of data", "%")
    return figure
