"""The section with the Kobe II strategy matrix."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from projections.forecast.results import Forecast, tonnes_text, whole_percent
from projections.plots.forecast import forecast_status
from scal_report.page import MISSING, Page, TableCell

TABLES = {
    "p_not_overfishing": "F is at most F at MSY: no overfishing",
    "p_not_overfished": "SSB is at least SSB at MSY: not overfished",
    "p_green": "both hold: the green quadrant of the Kobe plot",
}
# Where each shade starts, in percent.
SHADES = (0, 50, 60, 70, 80, 90)
MOST_COLUMNS = 20
NOTABLE_SHORTFALL = 0.05
SSB_MSY = {
    "equilibrium": "SSB at MSY is that of equilibrium, in each year's recruitment regime.",
    "dynamic": "SSB at MSY is dynamic: a fixed share of the SSB that there would be with no fishing.",
}


def add_forecast(page: Page, data: xr.Dataset | None) -> None:
    """The largest catch, and the three tables of each stock."""
    if data is None:
        return
    forecast = Forecast(data)
    page.section("Kobe II strategy matrix")
    for text, catch in zip(forecast.verdicts, data["largest_catch"].values, strict=True):
        page.verdict(text, "caution" if math.isnan(catch) else "plain")
    page.text(f"{forecast.basis} {SSB_MSY[data.attrs['ssb_msy']]}")
    page.text(forecast.catch_rule)
    for text in forecast.warnings:
        page.verdict(text, "caution")
    held = data.sel(year=slice(data.attrs["first_year"], None))
    short = (held["p_shortfall"] > NOTABLE_SHORTFALL).any("year").values
    page.text(
        "Percentages are rounded down. Those under 50 are orange, and the green deepens at 60, 70, 80 and 90."
        + (
            f" A star marks a catch that the stock cannot yield, in some year, in over "
            f"{NOTABLE_SHORTFALL:.0%} of the simulations. The fleets then take what they can."
        )
        * bool(short.any())
    )
    # A long forecast shows every few years, counted from the year of the largest catch.
    stride = math.ceil(held.sizes["year"] / MOST_COLUMNS)
    held = held.isel(year=(held["year"].values - data.attrs["by_year"]) % stride == 0)
    labels = [
        "* " * bool(star) + tonnes_text(one) for one, star in zip(held["catch"].values, short, strict=True)
    ]
    for stock in data["stock"].values[np.isfinite(data["largest_p_green"].values)]:
        if data.sizes["stock"] > 1:
            page.heading(f"Stock {stock}")
        for name, event in TABLES.items():
            own = held.sel(stock=stock)
            columns = {"Catch (t)": [TableCell(label) for label in labels]}
            columns |= {
                str(year): [*map(_cell, own[name].sel(year=year).values)] for year in own["year"].values
            }
            error = 100 * float(own[f"{name}_se"].max())
            page.table(
                pd.DataFrame(columns),
                f"The probability (%) that {event}."
                + f" The Monte Carlo error is at most {error:.1f} percentage points." * (error > 0),
            )
    page.figure(
        forecast_status(data),
        "Median status under each catch. forecast.csv has SSB, F and recruitment, with their intervals.",
    )


def _cell(probability: float) -> TableCell:
    if math.isnan(probability):
        return TableCell(MISSING)
    percent = whole_percent(probability)
    return TableCell(str(percent), shade=sum(percent >= start for start in SHADES))
