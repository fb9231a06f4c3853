"""The sections on one fit: the status of the stocks, and how well the model fits its data."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from scal import plots
from scal.plots.data_fits import observed_indices
from scal.plots.samples import LARGEST_BUBBLE, MOST_CURVES, Kind, has_ages_at_length, sampled_fleets
from scal.wording import in_words, unit_of_ssb
from scal_report.extensions import add_derived, add_estimated_numbers, add_other_terms
from scal_report.page import Page, TableCell, interval, number
from scal_report.results import Results

INDICES_A_FIGURE = 10
FLEETS_A_FIGURE = 5
SERIES_A_FIGURE = 15
COMPONENTS = {
    "index": "Indices",
    "length": "Length compositions",
    "age": "Age compositions",
    "origin": "Stock of origin",
    "recruitment": "Recruitment residuals",
    "priors": "Priors",
    "catch": "Catch shortfall",
    "harvest": "Harvest-rate penalties",
    "laplace": "Laplace correction",
}


def add_status(page: Page, results: Results, fit: xr.Dataset) -> None:
    """Biomass, recruitment, catch and F over time, with the reference points."""
    page.section("Stock status")
    years, first_age = fit["year"].values, fit["age"].values[0]
    uncertain = bool(fit["ssb_se"].notnull().any())
    shading = (
        "Shading is the 95% interval from the Hessian, on the log scale."
        if uncertain
        else "The fit gave no intervals."
    )
    page.figure(
        plots.biomass_and_recruitment(fit),
        f"Spawning stock biomass (SSB; {_meaning_of_ssb(fit)}) and recruitment at age {first_age}. {shading}",
    )
    page.figure(
        plots.catch_and_mortality(fit),
        f"Observed catch by fleet, and fishing mortality (F) at the most heavily fished age. {shading}",
    )
    page.figure(
        plots.kobe(fit),
        f"Kobe plot, {years[0]} to {years[-1]}. Each year is set against the reference points of its own "
        "recruitment regime, at one selectivity, so years with a different fishery are only "
        "roughly comparable." + _kobe_uncertainty(fit) * uncertain,
    )
    page.table(
        _reference_points(fit),
        f"Equilibrium reference points, at {_conventions(fit)}. F is the highest at any age, per year."
        + " Standard errors are beneath." * (uncertain and "msy_se" in fit),
    )
    add_derived(page, fit)
    page.heading("Recruitment")
    page.figure(
        plots.stock_recruitment(fit),
        "Recruitment against the SSB that produced it, with the curve, and the residuals "
        "about the curve. The replacement line meets the curve at the unfished SSB.",
    )
    breaks = _recruitment_breaks(results, fit)
    if any(breaks.values()):
        page.figure(
            plots.recruitment_periods(fit, breaks),
            "Recruitment in this fit, with its mean before and after each change of regime that the study "
            "considers.",
        )


def add_fit(page: Page, fit: xr.Dataset) -> None:
    """Convergence, the objective, and the fit to each kind of data."""
    page.section("Fit to the data")
    summary = json.loads(fit.attrs["summary"])
    if summary["converged"]:
        page.verdict(
            "The fit converged: its gradient is flat, its Hessian is positive definite, and catches are met.",
            "good",
        )
    else:
        page.verdict(f"The fit did not converge. {' '.join(summary['problems'])}", "bad")
    for warning in summary["warnings"]:
        page.verdict(warning, "caution")
    page.table(
        _convergence(fit, summary),
        "Convergence, and the parts of the objective (a negative log-likelihood).",
        group="Group",
    )
    add_estimated_numbers(page, fit)

    if indices := observed_indices(fit):
        page.heading("Abundance indices")
        for names in _even_parts(indices, INDICES_A_FIGURE, step=2):
            page.figure(
                plots.index_fits(fit, names),
                "Fits to the abundance indices, each scaled to an observed mean of 1, beside their "
                "standardised residuals. A long run of one sign shows a trend that the model misses.",
            )
        page.table(
            _indices(fit, indices),
            "The indices. Sigma is the standard deviation of the log residuals that the fit uses.",
        )
    kinds: tuple[Kind, ...] = ("length", "age")
    for kind in kinds:
        if fleets := sampled_fleets(fit, kind):
            simulated = (
                f" These {kind}s are simulated." if f"{kind}s" in json.loads(fit.attrs["simulated"]) else ""
            )
            page.heading(f"{kind.capitalize()} compositions")
            sexed = f"{kind}_group_sex" in fit and (fit[f"{kind}_group_sex"] != "").any()
            by_sex = " Where the sexes are sampled together, a thin line is the males'." * ("group" in fit)
            for names in _even_parts(fleets, 3 if sexed else FLEETS_A_FIGURE):
                page.figure(
                    plots.compositions(fit, kind, names),
                    f"Selectivity and {kind} compositions for {in_words(names)}. Left: selectivity in each "
                    f"block of years (at most {MOST_CURVES}), scaled to a peak of 1.{by_sex} Middle: the "
                    "mean composition, with each sample's pooled tails drawn one class wide. Right: "
                    "standardised residuals, with a year's samples together, grey "
                    "where more fish were seen than predicted, with area in proportion to size up to "
                    f"{LARGEST_BUBBLE:g}.{simulated}",
                )
    if has_ages_at_length(fit):
        page.figure(plots.ages_at_length(fit), "Mean age in each length class that was aged, over all years.")
    if "size_at_age_observed" in fit:
        page.heading("Sizes at age")
        page.figure(plots.sizes_at_age(fit), "Each sample's mean size at age, and the model's over them all.")
    if "origin_share" in fit:
        page.heading("Stock of origin")
        page.figure(
            plots.origin_fits(fit), "The share of sampled fish that come from a stock, by area and age."
        )
    add_other_terms(page, fit)
    page.heading("Estimates by year")
    if "varied" in fit:
        for keys in _even_parts(fit["varied_key"].values.tolist(), SERIES_A_FIGURE, step=3):
            page.figure(plots.varied_numbers(fit, keys), "The numbers of the study that vary by year.")
    page.table(_series(fit), "The estimates by year, with 95% intervals beneath.", group="Stock", folded=True)


def _kobe_uncertainty(fit: xr.Dataset) -> str:
    if "status_covariance" not in fit:
        return " The cross is the last year's 95% interval, with the reference points taken as known."
    return (
        " The cross is each ratio's 95% interval in the last year, and the shading their joint 95% region. "
        "Both count the uncertainty of the reference points."
    )


def _meaning_of_ssb(fit: xr.Dataset) -> str:
    meaning = (
        "kt is thousands of tonnes" if unit_of_ssb(fit.attrs) == "t" else "as the eggs or young produced"
    )
    return f"of females; {meaning}" if "group" in fit else meaning


def _conventions(fit: xr.Dataset) -> str:
    """The selectivity and the pattern of fishing behind the reference points."""
    settings = json.loads(fit.attrs["settings"]).get("reference_points", {})

    def span(key: str) -> str:
        years = settings.get(key) or [fit["year"].values[-1]]
        return "\N{EN DASH}".join(dict.fromkeys(map(str, years)))

    patterns = {
        "catch_shares": "the projection's shares of catch by fleet",
        "f_at_age": "the recent pattern of F at age",
        "apical_f": "the study's relative F by fleet"
        if settings.get("fleet_shares")
        else f"the fleets' relative F in {span('pattern_years')}",
    }
    pattern = patterns[settings.get("fishing_pattern", "catch_shares")]
    return f"the selectivity of {span('selectivity_years')} and {pattern}"


def _even_parts(names: Sequence[str], most: int, step: int = 1) -> Iterator[Sequence[str]]:
    """Parts of about equal size, each few enough for a printed page."""
    size = step * math.ceil(len(names) / math.ceil(len(names) / most) / step)
    return (names[start : start + size] for start in range(0, len(names), size))


def _recruitment_breaks(results: Results, fit: xr.Dataset) -> dict[str, list[int]]:
    breaks = {}
    for stock in fit["stock"].values.tolist():
        found = set()
        for part in (fit, results.oms):
            if part is not None and stock in part["stock"]:
                regimes = part["year_regime"].sel(stock=stock)
                if "om" in regimes.dims:
                    regimes = regimes.isel(om=part["set"].values == part["set"].values[0])
                changed = np.atleast_2d(np.diff(regimes.values) != 0).any(axis=0)
                found |= set(part["year"].values[1:][changed].tolist())
        breaks[stock] = list(results.report.recruitment_breaks) or sorted(found)
    return breaks


def _reference_points(fit: xr.Dataset) -> pd.DataFrame:
    names = ["regime_first_year", "steepness", "ssb0", "msy", "ssb_msy", "f_msy", "f01"]
    points = (
        fit[[*names, *(f"{name}_se" for name in names if f"{name}_se" in fit)]]
        .to_dataframe(["stock", "regime"])
        .reset_index()
        .drop_duplicates(["stock", "regime_first_year"])
    )
    columns: dict[str, Any] = {
        "Stock": points["stock"].tolist(),
        "From year": points["regime_first_year"].tolist(),
    }
    unit = unit_of_ssb(fit.attrs)
    headings = ("Steepness", f"Unfished SSB ({unit})", "MSY (t)", f"SSB at MSY ({unit})", "F at MSY", "F0.1")
    for name, heading, decimals in zip(names[1:], headings, (2, 0, 0, 0, 3, 3), strict=True):
        errors = points.get(f"{name}_se", points[name] * np.nan)
        columns[heading] = [
            TableCell(
                number(value, decimals),
                f"\N{PLUS-MINUS SIGN}{number(error, decimals)}" * math.isfinite(error),
            )
            for value, error in zip(points[name], errors, strict=True)
        ]
    return pd.DataFrame(columns)


def _series(fit: xr.Dataset) -> pd.DataFrame:
    estimates = {
        "ssb": (f"SSB ({unit_of_ssb(fit.attrs)})", 0),
        "recruitment": ("Recruits", 0),
        "fishing_mortality": ("F", 3),
    }
    ratios = {"ssb_ratio": "SSB / SSB at MSY", "f_ratio": "F / F at MSY"}
    names = [f"{name}{end}" for name in estimates for end in ("", "_lo", "_hi")]
    frame = fit[[*names, *ratios]].to_dataframe(["stock", "year"]).reset_index()
    table = pd.DataFrame({"Stock": frame["stock"] if fit.sizes["stock"] > 1 else "", "Year": frame["year"]})
    for name, (heading, decimals) in estimates.items():
        table[heading] = [
            interval(value, low, high, decimals)
            for value, low, high in frame[[name, f"{name}_lo", f"{name}_hi"]].to_numpy()
        ]
    for name, heading in ratios.items():
        table[heading] = [TableCell(number(value, 2)) for value in frame[name]]
    return table


def _convergence(fit: xr.Dataset, summary: dict[str, Any]) -> pd.DataFrame:
    definite = summary["hessian_positive_definite"]
    shortfall = float(np.abs(fit["catch"] - fit["catch_predicted"]).max())
    reached = {round(start["nll"], 3) for start in summary["starts"] if start["converged"]}
    checks = [
        ("Estimated parameters", TableCell(f"{summary['n_parameters']:,}")),
        ("Largest gradient", TableCell(f"{summary['max_gradient']:.1e}")),
        (
            "Hessian positive definite",
            TableCell("yes" if definite else "no", tone="plain" if definite else "bad"),
        ),
        ("Largest gap between observed and fitted catch (t)", TableCell(number(shortfall, 2))),
        ("Starts tried", TableCell(str(len(summary["starts"])))),
    ]
    if "n_random" in summary:
        checks.insert(1, ("Random effects, integrated out", TableCell(f"{summary['n_random']:,}")))
    if len(summary["starts"]) > 1:
        checks.append(("Distinct optima among them", TableCell(str(len(reached)))))
    titles = {
        name: own["title"] for name, own in json.loads(fit.attrs.get("terms", "{}")).items()
    } | COMPONENTS
    parts = [
        (titles.get(name, name), TableCell(number(sum(part.values()) if isinstance(part, dict) else part, 4)))
        for name, part in summary["components"].items()
    ]
    parts.append(("Total", TableCell(number(summary["nll"], 4))))
    if "aic" in summary:
        parts.append(("AIC", TableCell(number(summary["aic"], 2))))
    rows = [("Convergence", *row) for row in checks] + [("Objective", *row) for row in parts]
    return pd.DataFrame(rows, columns=["Group", "Quantity", "Value"])


def _indices(fit: xr.Dataset, names: list[str]) -> pd.DataFrame:
    rows = []
    for name in names:
        years = fit["index_observed"].sel(index=name).dropna("year")["year"].values
        weight, sigma, q, nll = (
            float(fit[f"index_{part}"].sel(index=name)) for part in ("weight", "sigma", "q", "nll")
        )
        span = f"{years[0]}\N{EN DASH}{years[-1]}"
        rows.append(
            (
                name,
                span,
                len(years),
                TableCell(f"{weight:g}"),
                TableCell(number(sigma, 2)),
                TableCell(f"{q:.2e}"),
                TableCell(number(nll, 2)),
            )
        )
    return pd.DataFrame(
        rows, columns=["Index", "Span", "Values", "Weight", "Sigma", "Catchability", "Objective"]
    )
