"""The section on an imported study's agreement with Stock Synthesis."""

import io
import json

import pandas as pd
import xarray as xr

from scal import plots
from scal.importing.agreement import TOLERANCES, gap_in_words, largest_differences, overview
from scal.storage import from_text
from scal_report.page import Page, TableCell, number
from scal_report.results import Results

COLUMNS = {"quantity": str, "stock_synthesis": float, "scal": float, "difference": float}


def add_agreement(page: Page, results: Results) -> None:
    """What `scal import` found, and how far this fit is from the run."""
    if (found := _stored(results)) is None:
        return
    (table, part), fit = found, results.fit
    runs = table["run"].unique().tolist()
    page.section("Agreement with Stock Synthesis")
    page.text(
        "When the study was imported, scal was evaluated at Stock Synthesis's own estimates. It agrees if "
        f"SSB and recruitment are within {TOLERANCES['ssb']:.1%} in every year, each part of the objective "
        f"within {TOLERANCES['likelihood']:g}, and MSY within {TOLERANCES['msy']:.1%}. Later changes to the "
        "study are not in this comparison."
    )
    if len(runs) > 1:
        page.table(overview(table, ""), "Each run's objective, and its largest difference of each kind.")
    scenario = fit.attrs["scenario"] if fit is not None else ""
    name = scenario if scenario in runs else runs[0]
    own = table[table["run"] == name]
    worst = largest_differences(own)
    if worst["agrees"].all():
        page.verdict(f"scal gives the answers of {name} at its estimates.", "good")
    else:
        page.verdict(f"scal does not give the answers of {name} at its estimates.", "bad")
    if fit is not None:
        page.text(_fit_against_run(fit, own))
    page.figure(
        plots.agreement(own, part if fit is None else fit, fitted=fit is not None),
        f"Spawning output and recruitment in {name}.",
    )
    page.table(
        _rows(worst[(worst["stock_synthesis"] != 0) | ~worst["agrees"]]),
        f"The comparison for {name}. SSB and recruitment (in thousands) are those of the year that differs "
        "most; agreement.csv has every year.",
    )


def runs_that_differ(results: Results) -> list[str]:
    found = _stored(results)
    runs = found[0].groupby("run", sort=False) if found else []
    return [str(name) for name, own in runs if not largest_differences(own)["agrees"].all()]


def _stored(results: Results) -> tuple[pd.DataFrame, xr.Dataset] | None:
    """The table, with a column of runs, and the part of the results that holds it."""
    part = next((part for part in results.parts.values() if "agreement" in part.attrs), None)
    if part is None:
        return None
    try:
        table = pd.read_csv(
            io.StringIO(part.attrs["agreement"]), dtype=COLUMNS, converters={"run": from_text}
        )
        table = table[[*COLUMNS]].assign(run=table.get("run", "the run"))
        overview(table, "")
    except (ValueError, KeyError):
        results.warn('The agreement table is not as "scal import" wrote it, and is left out. Import again.')
        return None
    return table, part


def _fit_against_run(fit: xr.Dataset, rows: pd.DataFrame) -> str:
    theirs = rows.set_index("quantity")["stock_synthesis"]
    ssb = fit["ssb"][0].to_series().rename(lambda year: f"ssb_{year}")
    return (
        f"This fit's objective is {json.loads(fit.attrs['summary'])['nll']:.4f}, and Stock Synthesis's was "
        f"{theirs['likelihood_total']:g}. Their SSB differs by at most {(ssb / theirs - 1).abs().max():.2%}."
    )


def _rows(worst: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for own in worst.itertuples():
        decimals = 4 if own.kind == "likelihood" else 2
        values = (TableCell(number(value, decimals)) for value in (own.stock_synthesis, own.scal))
        gap = TableCell(gap_in_words(own.kind, own.gap), tone="plain" if own.agrees else "bad")
        rows.append((own.title, *values, gap))
    return pd.DataFrame(rows, columns=["Quantity", "Stock Synthesis", "scal", "Difference"])
