"""What a study adds to the model: estimated numbers, terms of its own, and derived quantities."""

import json

import pandas as pd
import xarray as xr

from scal.fitting.derived import derived_table
from scal.plots.user import derived_series, term_fit, term_rows
from scal_report.page import Page, TableCell, decimals_for, number

MOST_PANELS = 8
LONG_TABLE = 12


def add_estimated_numbers(page: Page, fit: xr.Dataset) -> None:
    if "is_setting" in fit and fit["is_setting"].any():
        own = fit[["value", "value_se"]].isel(free=fit["is_setting"].values)
        page.heading("Estimated numbers")
        page.table(
            pd.DataFrame({"Key": own["free"].values} | _with_errors(own["value"], own["value_se"])),
            "The numbers of the study that are estimated, on their natural scales.",
            folded=own.sizes["free"] > 2 * LONG_TABLE,
        )


def add_other_terms(page: Page, fit: xr.Dataset) -> None:
    """Each term that stores its data as rows."""
    for name, term in json.loads(fit.attrs.get("terms", "{}")).items():
        # Sizes at age have a figure of their own, by age.
        if name != "size_at_age" and (rows := term_rows(fit, name)) is not None and len(rows):
            simulated = " These data are simulated." * (term["table"] in json.loads(fit.attrs["simulated"]))
            page.heading(term["title"])
            page.figure(
                term_fit(fit, name),
                f"{term['title']}: {len(rows):,} observations, which sum to {number(rows['observed'].sum())} "
                f"against the model's {number(rows['predicted'].sum())}. The residuals are standard normal "
                f"if the model is right; their SD is {number(rows['residual'].std(), 2)}.{simulated}",
            )


def add_derived(page: Page, fit: xr.Dataset) -> None:
    table = derived_table(fit)
    if len(table):
        page.heading("Derived quantities")
    axes = table.columns.drop(["quantity", "value", "se"])
    single = table[axes].isna().all(axis=1)
    if single.any():
        own = table[single]
        page.table(
            pd.DataFrame({"Quantity": own["quantity"].values} | _with_errors(own["value"], own["se"])),
            "The study's own quantities, with standard errors by the delta method.",
        )
    for name, own in table[~single].groupby("quantity", sort=False):
        own = own.drop(columns=[axis for axis in axes if own[axis].isna().all()])
        own = own.astype({axis: int for axis in own if own[axis].dtype == "Int64"})
        if "year" in own and len(own) <= MOST_PANELS * own["year"].nunique():
            page.figure(
                derived_series(own, str(name)), f"{name}. Shading is two standard errors either side."
            )
        labels = {axis.capitalize(): own[axis].tolist() for axis in axes if axis in own}
        page.table(
            pd.DataFrame(labels | _with_errors(own["value"], own["se"])),
            f"{name}, with standard errors by the delta method.",
            folded=len(own) > LONG_TABLE,
        )


def _with_errors(
    values: xr.DataArray | pd.Series, errors: xr.DataArray | pd.Series
) -> dict[str, list[TableCell]]:
    """A value gets the decimals that show three figures of it, or two of its error."""
    rows = []
    for value, error in zip(values.values, errors.values, strict=True):
        decimals = max(decimals_for([value]), decimals_for([error]) - 1)
        rows.append([TableCell(number(own, decimals if decimals < 7 else None)) for own in (value, error)])
    return {"Estimate": [row[0] for row in rows], "Standard error": [row[1] for row in rows]}
