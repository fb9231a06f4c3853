"""The section on the operating models: what they are, their past, and whether their fits converged."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from projections import plots
from scal.wording import unit_of_ssb
from scal_report.page import Page, TableCell, number
from scal_report.results import Results

MOST_UNFOLDED_ROWS = 12


def add_operating_models(page: Page, results: Results, oms: xr.Dataset) -> None:
    """The sets, the spawning biomass in the reference set, harvest rates, and a row for each OM."""
    page.section("Operating models")
    frame = oms[["set", "description", "weight", "converged"]].to_dataframe().reset_index()
    frame["converged"] = frame["converged"].astype(bool)
    sets = list(frame["set"].unique())
    reference = str(oms.attrs.get("reference_set") or sets[0])
    failed = int((~frame["converged"]).sum())
    fits = len(np.unique(oms["fit"].values))
    counts = f"{len(frame)} operating models, from {fits} {'fit' if fits == 1 else 'fits'}"
    if failed:
        page.verdict(f"Of {counts}, {failed} did not converge. The table below gives the reasons.", "bad")
    elif not json.loads(oms.attrs["settings"])["conditioning"].get("refit", True):
        page.verdict("The operating models take the study's values as they stand, with no refit.", "plain")
    else:
        page.verdict(
            f"All {counts}, converged." if len(frame) > 1 else "The operating model converged.", "good"
        )
    stated = [] if results.fit is None else json.loads(results.fit.attrs["summary"])["warnings"]
    if warnings := [text for text in json.loads(oms.attrs["warnings"]) if text not in stated]:
        page.table(
            pd.DataFrame({"Warning": warnings}), "Warnings from conditioning.", folded=len(warnings) > 3
        )
    if len(sets) > 1:
        summary = frame.groupby("set", sort=False).agg(
            Description=("description", lambda texts: texts.iloc[0] if texts.nunique() == 1 else ""),
            Models=("om", "size"),
            Converged=("converged", "sum"),
        )
        if _has_rates(oms):
            highest = oms["max_harvest_rate"].to_series().groupby(oms["set"].values).max()
            summary["Highest harvest rate"] = [TableCell(number(highest[name], 3)) for name in summary.index]
        page.table(
            summary.rename_axis("Set").reset_index(),
            f'The sets of operating models. Results are for "{reference}" unless another is named.',
        )

    own = oms.isel(om=oms["set"].values == reference)
    factors = [name for name in _factors(own) if len(set(own["level"].sel(factor=name).values)) > 1]
    factor = results.report.group_by if results.report.group_by in factors else next(iter(factors), None)
    page.figure(
        plots.spawning_biomass(own, factor=factor),
        f"Spawning stock biomass in the operating models{' of the reference set' if len(sets) > 1 else ''}. "
        "Those that differ only in the future share a line.",
    )
    if factors:
        page.table(
            _level_weights(own, factors, results.settings["grid"]["factors"]),
            f'The factors of the grid, and the weight of each level in the set "{reference}".',
            group="Factor",
        )
    if _has_rates(oms):
        # Sets that only change the future repeat another's fits, and so its rates.
        by_fits = {tuple(oms["fit"].values[oms["set"].values == name]): name for name in reversed(sets)}
        page.figure(
            plots.harvest_rates(
                oms, sets=[name for name in sets if name in by_fits.values() or name == reference][:6]
            ),
            "Observed catch over estimated numbers at age (C/N), at each fit's best estimate and weighted "
            "over each set. Above 1, more fish were caught than the model holds.",
        )
    page.table(
        _each(oms, described=len(sets) == 1),
        "The fit of each operating model. Objectives are negative log-likelihoods with priors and "
        "penalties, and are comparable only between fits that weight the same data alike.",
        folded=len(frame) > MOST_UNFOLDED_ROWS and not failed,
    )


def _has_rates(oms: xr.Dataset) -> bool:
    return "harvest_rate" in oms and bool(oms["harvest_rate"].notnull().any())


def _factors(oms: xr.Dataset) -> list[str]:
    return oms["factor"].values.tolist() if "level" in oms else []


def _level_weights(oms: xr.Dataset, factors: list[str], settings: dict[str, Any]) -> pd.DataFrame:
    rows = []
    for factor in factors:
        weights = oms["weight"].to_series().groupby(oms["level"].sel(factor=factor).values, sort=False)
        levels = settings.get(factor, {}).get("levels", {})
        rows += [
            (
                factor,
                level,
                levels.get(level, {}).get("description", ""),
                len(own),
                TableCell(number(own.sum(), 2)),
            )
            for level, own in weights
        ]
    table = pd.DataFrame(rows, columns=["Factor", "Level", "Description", "Operating models", "Weight"])
    return table if any(table["Description"]) else table.drop(columns="Description")


def _each(oms: xr.Dataset, described: bool) -> pd.DataFrame:
    table = pd.DataFrame({"Operating model": oms["om"].values})
    if described and len(set(oms["description"].values)) > 1:
        table["Description"] = oms["description"].values
    table["Weight"] = [TableCell(number(weight, 3)) for weight in oms["weight"].values]
    table["Objective"] = [TableCell(number(nll, 4)) for nll in oms["nll"].values]
    table["Largest gradient"] = [TableCell(f"{gradient:.1e}") for gradient in oms["max_gradient"].values]
    last, unit = oms["ssb"].isel(draw=0, year=-1), unit_of_ssb(oms.attrs)
    for stock in oms["stock"].values.tolist():
        heading = f"SSB {last['year'].item()}{f', {stock}' if oms.sizes['stock'] > 1 else ''} ({unit})"
        table[heading] = [TableCell(number(ssb, 0)) for ssb in last.sel(stock=stock).values]
    table["Converged"] = [
        TableCell("yes", numeric=False) if converged else TableCell("no", reason, "bad", numeric=False)
        for converged, reason in zip(oms["converged"].values, oms["reason"].values, strict=True)
    ]
    return table
