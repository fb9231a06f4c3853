"""The sections on the diagnostics and on the posterior."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from scal.diagnostics import TITLES
from scal.diagnostics.plots import captioned_figures
from scal.diagnostics.results import MARKS
from scal.mcmc import plots as posterior_plots
from scal.mcmc.posterior import Posterior
from scal.settings.base import Affects
from scal.settings.dependence import apart_from
from scal.staleness import Record
from scal.wording import in_words, unit_of_ssb
from scal_report.page import Page, TableCell, interval, number
from scal_report.results import Results

QUESTIONS = {
    "jitter": "Do scattered starts end at the same optimum?",
    "retrospective": "Do the estimates hold as years of data are added?",
    "hindcast": "Does the model predict next year's data?",
    "profile": "How well do the data determine a quantity, and do they agree?",
    "runs": "Are the residuals free of trends?",
    "osa": "Do the compositions vary as their likelihood assumes?",
    "francis": "Do the compositions have the right weight?",
    "aspm": "Do catches and indices alone tell the same story?",
    "sensitivity": "Is the result robust to single observations?",
    "self_test": "Does the model recover its own SSB from simulated data?",
}
SERIES = {"data": "Data", "name": "Series"}
# For each table that is shown: its caption, and the heading and format of each column.
TABLES: dict[str, tuple[str, dict[str, str]]] = {
    "jitter_optima": (
        "The optima, and how their SSB differs from the fit's.",
        {
            "nll": "Objective:.4f",
            "starts": "Starts",
            "is_fit": "The fit",
            "stock": "Stock",
            "terminal_ssb": "Terminal SSB ({unit}):,.0f",
            "terminal_difference": "Difference:+.1%",
            "largest_difference": "Largest difference:+.1%",
            "largest_difference_year": "In year",
        },
    ),
    "mohns_rho": (
        "Mohn's rho: the mean relative difference of each peel's last estimate from the full fit's.",
        {"stock": "Stock", "quantity": "Quantity", "rho": "Mohn's rho:+.2f", "peels": "Peels"},
    ),
    "mase": (
        "Mean absolute scaled errors on the log scale. The adjusted one takes the naive error to be "
        "at least 0.1.",
        SERIES | {"points": "Predictions", "mase": "MASE:.2f", "adjusted_mase": "Adjusted MASE:.2f"},
    ),
    "runs": (
        "The runs tests. A p-value under 0.05 fails.",
        SERIES
        | {
            "points": "Points",
            "runs": "Runs",
            "expected_runs": "Expected:.1f",
            "p_value": "p:.3f",
            "rmse": "RMSE:.2f",
            "outliers": "Outliers",
        },
    ),
    "osa": (
        "The one-step-ahead residuals, and the correlation of neighbours.",
        SERIES
        | {
            "residuals": "Residuals",
            "mean": "Mean:.2f",
            "sd": "SD:.2f",
            "beyond_3": "Beyond 3",
            "class_correlation": "Across classes:.2f",
            "year_correlation": "Across years:.2f",
        },
    ),
    "francis": (
        "Francis's multipliers on the present weights, with 95% limits.",
        SERIES
        | {
            "samples": "Samples",
            "effective_size": "Effective size:.1f",
            "multiplier": "Multiplier:.2f",
            "multiplier_lo": "From:.2f",
            "multiplier_hi": "To:.2f",
            "suggested_weight": "Suggested weight:.3g",
        },
    ),
    "aspm": (
        "The production models beside the full fit.",
        {
            "model": "Model",
            "stock": "Stock",
            "converged": "Converged",
            "terminal_ssb": "Terminal SSB ({unit}):,.0f",
            "terminal_depletion": "SSB/K:.2f",
            "index_variance_explained": "Index variance explained:.0%",
        },
    ),
    "self_test_parameters": (
        "The estimated numbers of the study, and how they come back in the refits to simulated data.",
        {
            "parameter": "Number",
            "true_value": "Fitted:.3g",
            "mean": "Mean of the refits:.3g",
            "coverage": "Coverage of the 95% interval:.1%",
        },
    ),
    "self_test_sigma": (
        "The sigmas of the fit, and their means in the refits to simulated data.",
        SERIES | {"sigma": "Fitted:.3f", "refitted_sigma": "Refitted:.3f"},
    ),
}
WORDS = {"ssb": "SSB", "fishing_mortality": "F", "recruitment": "Recruitment"}


def add_diagnostics(page: Page, results: Results) -> None:
    """Whatever `scal diagnose` and `scal sample` have stored in the folder."""
    if found := results.diagnostics:
        page.section("Diagnostics")
        _add_origin(page, results, found.attributes, "diagnostics")
        unit, rows = unit_of_ssb(found.attributes), []
        for name, finding in found.findings.items():
            tones = {verdict.tone for verdict in finding.verdicts}
            tone = next(tone for tone in MARKS if tone in tones or tone == "plain")
            rows.append((TITLES[name], QUESTIONS[name], TableCell(MARKS[tone], tone=tone, numeric=False)))
        page.table(
            pd.DataFrame(rows, columns=["Diagnostic", "Question", "Outcome"]),
            f"The diagnostics of the fit with objective {found.attributes['nll']:.4f}, each with its "
            "worst verdict.",
        )
        for name, finding in found.findings.items():
            page.heading(TITLES[name])
            for tone, text in finding.verdicts:
                page.verdict(text, tone)
            for figure, caption in captioned_figures(name, finding.tables, unit):
                page.figure(figure, caption)
            for table in (table for table in finding.tables if table in TABLES):
                caption, columns = TABLES[table]
                page.table(
                    _formatted(finding.tables[table], columns, unit),
                    caption,
                    folded=len(finding.tables[table]) > 8,
                )
    if results.posterior:
        page.section("Posterior")
        _add_posterior(page, results, results.posterior)


def _add_origin(page: Page, results: Results, attributes: Mapping[Any, Any], what: str) -> None:
    """Say so if these results are from another fit than the report's."""
    if results.fit is None:
        return
    nll = json.loads(results.fit.attrs["summary"])["nll"]
    record = Record(results.fit.attrs, Affects.FIT, apart_from("projection.seed"))
    if causes := record.differences_from(Record(attributes, Affects[what.upper()])):
        text = f"The fit and the {what} differ in {in_words(causes, most=5)}."
    elif nll is not None and abs(attributes.get("nll", nll) - nll) > 1e-4:
        text = (
            f"The fit is at the optimum {nll:.4f}, but the {what} are of {attributes['nll']:.4f}. Give "
            "both commands the same --starts."
        )
    else:
        return
    page.banner(f"The {what} came from another fit", text)
    results.warn(text)


def _formatted(table: pd.DataFrame, columns: dict[str, str], unit: str) -> pd.DataFrame:
    shown: dict[str, Any] = {}
    for name, column in columns.items():
        heading, _, form = column.format(unit=unit).partition(":")
        if form:
            texts = (
                format(value, f"{form[0]}z{form[1:]}" if form[0] == "+" else f"z{form}")
                if np.isfinite(value)
                else number(value)
                for value in table[name]
            )
            shown[heading] = [TableCell(text.replace("-", "\N{MINUS SIGN}")) for text in texts]
        elif name != "stock" or table[name].nunique() > 1:
            shown[heading] = (
                table[name].replace({"quantity": WORDS, "name": {"": "all together"}}.get(name, {})).tolist()
            )
    return pd.DataFrame(shown)


def _add_posterior(page: Page, results: Results, posterior: Posterior) -> None:
    _add_origin(page, results, posterior.tree.attrs, "posterior")
    for tone, text in posterior.verdicts:
        page.verdict(text, tone)
    page.figure(
        posterior_plots.intervals(posterior),
        "The posterior from NUTS, beside the fit and the intervals that its Hessian gives.",
    )
    page.figure(
        posterior_plots.traces(posterior),
        "The chains after warm-up. The last panel is the parameter with the largest R-hat.",
    )
    table, unit = posterior.summary, unit_of_ssb(posterior.tree.attrs)
    last = table[table["year"].fillna(0) == table["year"].max()]
    rows = [
        {
            "Stock": row.name,
            "Quantity": (WORDS | {"ssb": f"SSB ({unit})", "depletion": "SSB/K"})[row.variable],
            "Posterior": interval(row.median, row.lo, row.hi),
            "Fit and Hessian": interval(row.estimate, row.hessian_lo, row.hessian_hi),
            "R-hat": TableCell(number(row.r_hat, 3)),
            "Bulk ESS": TableCell(number(row.ess_bulk, 0)),
            "Tail ESS": TableCell(number(row.ess_tail, 0)),
        }
        for row in last.itertuples()
    ]
    caption = f"The stock in {table['year'].max()}, with 95% intervals. ESS is the effective sample size."
    page.table(pd.DataFrame(rows), caption)
