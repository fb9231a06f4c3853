"""What a reader sees first: the banners, and the summary."""

import json
import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from projections.plots import runs
from scal.wording import in_words, unit_of_ssb
from scal_report.agreement import runs_that_differ
from scal_report.choices import STATUS, Choices
from scal_report.page import Page, interval, number
from scal_report.performance_tables import overview
from scal_report.results import Results

TABLE_NAMES = {"catch": "catches", "origin": "stock-of-origin data", "biology": "biological tables"}


def _data_name(table: str) -> str:
    is_plural = table in ("indices", "lengths", "ages")
    return TABLE_NAMES.get(table, table if is_plural else f"{table.replace('_', ' ')} data")


def simulated_sentence(tables: list[str]) -> str:
    return f"The {in_words(map(_data_name, tables))} behind these results are simulated." if tables else ""


def add_simulated_banner(page: Page, tables: list[str]) -> None:
    """Say which tables are simulated, if any are."""
    if tables:
        page.banner(
            "Simulated data",
            f"{simulated_sentence(tables)} The report illustrates the method. It is not an assessment, and "
            "no basis for advice.",
        )


def add_stale_banner(page: Page, sentences: Sequence[str]) -> None:
    if sentences:
        page.banner("Results are out of date", " ".join(sentences))


def add_banners(page: Page, results: Results) -> None:
    """The reasons, if any, for which these results cannot be taken at face value."""
    add_simulated_banner(page, results.simulated)
    if any(unit_of_ssb(part.attrs) != "t" for part in results.parts.values()):
        page.banner(
            "SSB is a count of eggs or young",
            "This stock has a fecundity. Wherever SSB is given in tonnes, read thousands of young.",
            "plain",
        )
    if differing := runs_that_differ(results):
        page.banner(
            "The import differs from Stock Synthesis",
            f"At the run's own estimates, scal does not give the answers of {in_words(differing)}.",
            "bad",
        )
    if results.fit is not None and (problems := json.loads(results.fit.attrs["summary"])["problems"]):
        page.banner(
            "The fit did not converge",
            f"{' '.join(problems)} Its estimates are shown for diagnosis only.",
            "bad",
        )
    if results.oms is not None:
        failed = results.oms["om"].values[~results.oms["converged"].values.astype(bool)]
        if failed.size:
            page.banner(
                "Operating models did not converge",
                f"{failed.size} of {results.oms.sizes['om']}: {in_words(failed)}.",
                "bad",
            )
    unmixed = [
        text for part in results.parts.values() for text in json.loads(part.attrs.get("unmixed", "[]"))
    ]
    if unmixed := list(dict.fromkeys(unmixed)):
        page.banner("Simulations start from a posterior that has not mixed", " ".join(unmixed), "bad")
    add_stale_banner(page, results.stale)
    for text in unmixed:
        results.warn(text)
    if mismatches := results.mismatches():
        text = f"{' '.join(mismatches)} Make them again from the same inputs before reading them together."
        page.banner("These results come from different inputs", text)
        results.warn(text)


def add_summary(page: Page, results: Results, choices: Choices | None) -> None:
    """Status in the last year, and what was tested."""
    page.section("Summary")
    if (fit := results.fit) is not None:
        converged = json.loads(fit.attrs["summary"])["converged"]
        for stock in fit["stock"].values.tolist():
            if fit.sizes["stock"] > 1:
                page.heading(f"Stock {stock}")
            _add_stock(page, fit.sel(stock=stock), converged)
        if results.oms is not None:
            _add_spread(page, results.oms)
    if choices is not None:
        if fit is not None:
            page.heading("Management procedures")
        _add_projections(page, choices)


def _add_stock(page: Page, fit: xr.Dataset, converged: bool) -> None:
    last = fit.isel(year=-1)
    year, regime = int(last["year"]), int(last["year_regime"])
    ssb, biomass, fishing = (float(last[name]) for name in ("ssb", "ssb_ratio", "f_ratio"))
    if not (converged and math.isfinite(biomass) and math.isfinite(fishing)):
        why = " The stock has no MSY reference points: see the fit's warnings." if converged else ""
        page.text(f"No status is stated from this fit.{why}")
        return
    low, high = float(last["ssb_lo"]), float(last["ssb_hi"])
    ends = interval(_rounded(ssb), _rounded(low), _rounded(high), 0)
    page.facts(
        [
            (
                f"Spawning biomass, {year}",
                f"{ends.text} {unit_of_ssb(fit.attrs)}",
                f"95%: {ends.detail}" if ends.detail else "",
            ),
            ("SSB / SSB at MSY", number(biomass, 2), "overfished if under 1"),
            ("F / F at MSY", number(fishing, 2), "overfishing if over 1"),
            (
                "Maximum sustainable yield",
                f"{number(_rounded(float(last['msy'][regime])), 0)} t",
                "a year, in equilibrium",
            ),
        ]
    )
    back = min(10, fit.sizes["year"] - 1)
    change = ssb / float(fit["ssb"][-1 - back]) - 1
    close = low < ssb / biomass < high
    page.text(
        f"At this fit's best estimate the stock was {'' if biomass < 1 else 'not '}overfished in "
        f"{year}{', though the 95% interval of SSB spans the SSB at MSY' if close else ''}, and overfishing "
        f"was {'' if fishing > 1 else 'not '}occurring. Spawning stock biomass (SSB) was {abs(change):.0%} "
        f"{'higher' if change > 0 else 'lower'} than in {year - back}, and "
        f"{ssb / float(last['dynamic_ssb0']):.0%} of what it would have been with no fishing."
    )


def _add_spread(page: Page, oms: xr.Dataset) -> None:
    """One fit's interval leaves out the uncertainty in its assumptions, which is usually the larger."""
    own = (oms["set"].values == oms.attrs["reference_set"]) & oms["converged"].values.astype(bool)
    last = oms["ssb"].isel(om=own, draw=0, year=-1)
    if len(np.unique(oms["fit"].values[own])) < 2:
        return
    spans = [
        f"from {number(_rounded(ssb.min()), 0)} to {number(_rounded(ssb.max()), 0)} {unit_of_ssb(oms.attrs)}"
        + f" for stock {stock}" * (oms.sizes["stock"] > 1)
        for stock, ssb in zip(oms["stock"].values, last.transpose("stock", "om").values, strict=True)
    ]
    page.text(
        f"That is one fit, under one set of assumptions. Over the {own.sum()} operating models, the best "
        f"estimate of SSB in {last['year'].item()} ranges {in_words(spans)}."
    )


def _add_projections(page: Page, choices: Choices) -> None:
    data = choices.data
    years, own = data["year"].values, data["simulation_set"].values == choices.reference
    oms = len(np.unique(data["simulation_om"].values[own]))
    further = f", and on {_count(len(choices.other_sets), 'further set')}" if choices.other_sets else ""
    schedules = f" under {len(choices.schedules)} schedules" if len(choices.schedules) > 1 else ""
    page.text(
        f"{_count(len(choices.procedures), 'procedure')} ran from {years[0]} to {years[-1]}{schedules}, on "
        f"{_count(oms, 'operating model')} with {_count(int(own.sum()), 'simulation')} in all{further}."
    )
    _add_weakest(page, choices)
    if data["f_ratio"].isnull().any():
        page.verdict(
            "An operating model has no MSY reference points, so what is measured against them (Br, LD, PGK, "
            "POF and the Kobe quadrants) is left empty wherever that model counts.",
            "caution",
        )
    criteria = choices.summary_criteria
    page.table(
        overview(choices.scores, criteria, choices.procedures, choices.schedules[0]),
        f"The main results, over {choices.describe()}, with their Monte Carlo errors. "
        + " ".join(
            f"{name}: {choices.meanings[name].rstrip('.')}."
            for name in dict.fromkeys(one.statistic for one in criteria)
        ),
    )


def _add_weakest(page: Page, choices: Choices) -> None:
    """Where the risk lies, which an average over operating models hides."""
    status = choices.find(STATUS)
    parts = choices.parts or [choices.reference, *choices.other_sets]
    if status is None or len(parts) < 2:
        return
    runs_of_note = {"group": parts, "procedure": choices.candidates, "schedule": choices.schedules[0]}
    medians = runs.at_quantile(choices.data["statistic_quantiles"].sel(runs_of_note), 0.5)
    regions, sentences = runs.measures(choices.data, status), []
    for region, measure in regions.items():
        values = medians.isel(measure=measure).transpose("group", "procedure").values
        if np.isnan(values).any():
            continue
        lowest, counts = np.unique(values.argmin(axis=0), return_counts=True)
        group, procedure = np.unravel_index(values.argmin(), values.shape)
        sentences.append(
            f"The median {status}{f' of stock {region}' * (len(regions) > 1)} is lowest in "
            f"{parts[lowest[counts.argmax()]]} for {counts.max()} of {values.shape[1]} candidate "
            "procedures. Its lowest value is "
            f"{number(values.min(), 0 if runs.statistic_unit(status) else 2)}, under "
            f"{choices.candidates[procedure]} in {parts[group]}."
        )
    page.text(" ".join(sentences))


def _count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _rounded(value: float) -> float:
    """Three figures, which is more than any assessment knows."""
    return float(f"{value:.3g}")
