"""scal's answers at a run's own estimates, beside those of the run's report."""

import math

import numpy as np
import pandas as pd

from scal.data.readers.stock_synthesis.report import Report
from scal.fitting.objective import Objective
from scal.model import Model
from scal.population.reference_points import reference_points
from scal.population.trajectory import SERIES
from scal.wording import in_words

FOLLOWED_VERSION = (3, 30, 25)
TOLERANCES = {"ssb": 0.001, "recruitment": 0.001, "msy": 0.005, "likelihood": 0.01}
"""A share of Stock Synthesis's value, but for the likelihoods."""
TITLES = {"ssb": "SSB", "recruitment": "Recruitment", "msy": "MSY"}
REPORTED_DIGITS = 6
TERMS = {
    "equilibrium_catch": "start_catch",
    "lengths": "length",
    "ages": "age",
    "regime": "start_shift",
}
"""scal's names for the components of the objective, where they are not the report's."""


def compare(model: Model, report: Report) -> pd.DataFrame:
    """The rows of agreement.csv. Recruits are in thousands, as in the report."""
    prediction = Objective(model).predict(model.parameters.start)
    rows = []
    for name, theirs, unit in (("ssb", report.ssb, 1), ("recruitment", report.recruitment, 1000)):
        own = dict(zip(model.axes.years, prediction.series[SERIES.index(name), 0] / unit, strict=True))
        rows += [(f"{name}_{year}", estimate.value, own[year]) for year, estimate in theirs.items()]
    terms = {name: float(own["nll"].sum()) for name, own in prediction.fitted.items()}
    components = {name: value for name, value in report.likelihoods.items() if name != "total"}
    rows += [
        (f"likelihood_{name}", value, terms.pop(TERMS.get(name, name), 0.0))
        for name, value in components.items()
    ]
    rows += [(f"likelihood_{name}", 0.0, value) for name, value in terms.items() if value]
    rows.append(("likelihood_total", report.likelihoods["total"], float(prediction.nll)))
    if report.msy and report.msy.value:
        last_regime = model.population.recruitment.stored_regimes[0, -1]
        with np.errstate(all="ignore"):
            rows.append(
                ("msy", report.msy.value, reference_points(prediction.trajectory).msy[0, last_regime])
            )
    table = pd.DataFrame(rows, columns=["quantity", "stock_synthesis", "scal"])
    table["scal"] = table["scal"].astype(float)
    return table.assign(difference=table["scal"] - table["stock_synthesis"])


def largest_differences(agreement: pd.DataFrame) -> pd.DataFrame:
    """The worst row of SSB and of recruitment, and each of the others.

    They gain a `title`, their `kind`, the `gap` that its tolerance applies to, and whether that `agrees`.
    """
    parts = agreement["quantity"].str.partition("_")
    kind, rest, theirs = parts[0], parts[2], agreement["stock_synthesis"].abs()
    is_likelihood = kind == "likelihood"
    gap = (agreement["difference"] / theirs.where(~is_likelihood & (theirs > 0), 1)).abs().fillna(math.inf)
    # A report's six digits cannot give a large likelihood to 0.01.
    rounding = 0.5 * 10.0 ** (np.floor(np.log10(theirs.clip(lower=1))) + 1 - REPORTED_DIGITS)
    table = agreement.assign(
        title=(kind.map(TITLES) + (" in " + rest).where(rest != "", "")).where(
            ~is_likelihood, "Likelihood: " + rest.str.replace("_", " ")
        ),
        kind=kind,
        gap=gap,
        agrees=gap <= kind.map(TOLERANCES) + rounding.where(is_likelihood & (rounding > 0.01), 0),
    )
    return table.loc[gap.groupby(kind.where(~is_likelihood, agreement["quantity"]), sort=False).idxmax()]


def gap_in_words(kind: str, gap: float) -> str:
    if not math.isfinite(gap):
        return "no value from scal"
    return f"{gap:.4f}" if kind == "likelihood" else f"{gap:.4%}"


def disagreements(agreement: pd.DataFrame, report: Report) -> list[str]:
    """A warning, if anything is beyond its tolerance."""
    worst = largest_differences(agreement)
    found = [
        f"{own.title} ({gap_in_words(own.kind, own.gap)})" for own in worst[~worst["agrees"]].itertuples()
    ]
    if not found:
        return []
    text = f"At the run's estimates, scal differs from {report.place} in {in_words(found, most=12)}."
    if report.version and report.version < FOLLOWED_VERSION:
        theirs, ours = (".".join(map(str, own)) for own in (report.version, FOLLOWED_VERSION))
        text += (
            f" The report is from version {theirs}, and scal follows {ours}. Older versions can differ: "
            f"run {ours} at these estimates to see whether that is the cause."
        )
    return [text]


def overview(agreement: pd.DataFrame, only_run: str) -> pd.DataFrame:
    """A row for each run, with its objectives and its largest difference of each kind, as text."""
    rows = []
    for name, own in agreement.groupby("run", sort=False) if "run" in agreement else [(only_run, agreement)]:
        worst = largest_differences(own)
        gaps, total = worst.groupby("kind")["gap"].max(), worst.set_index("quantity").loc["likelihood_total"]
        rows.append(
            {"Run": name, "Its objective": f"{total['stock_synthesis']:g}", "scal's": f"{total['scal']:.4f}"}
            | {
                TITLES.get(kind, "Likelihoods"): gap_in_words(kind, gaps[kind]) if kind in gaps else "-"
                for kind in TOLERANCES
            }
            | {"Agrees": "yes" if worst["agrees"].all() else "NO"}
        )
    return pd.DataFrame(rows)
