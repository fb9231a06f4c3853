"""Runs tests: whether residuals stay on one side of zero for longer than chance would have them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr

from scal.diagnostics.labels import series_names
from scal.diagnostics.refits import model_of
from scal.diagnostics.results import Finding, Verdict
from scal.diagnostics.series import fitted_series
from scal.fitting import Fit
from scal.wording import in_words

LEVEL = 0.05
# No order of fewer residuals than this is unlikely enough to fail.
FEWEST_POINTS = 6
# For the range of two normal values: its mean in SDs, and its upper control limit in mean ranges.
RANGE_PER_SD, RANGE_LIMIT = 1.128, 3.267


class Runs(NamedTuple):
    runs: int
    expected_runs: float
    p_value: float


def runs_test(residuals: ArrayLike) -> Runs:
    """Wald and Wolfowitz's test for too few runs about zero, in its normal approximation."""
    signs = np.sign(np.asarray(residuals, float))
    signs = signs[signs != 0]
    count, pairs = len(signs), 2 * int((signs > 0).sum()) * int((signs < 0).sum())
    if not pairs:
        # The test needs both signs. This is the chance of getting only one.
        return Runs(min(count, 1), min(count, 1), min(0.5 ** (count - 1), 1))
    runs, expected = 1 + int((np.diff(signs) != 0).sum()), 1 + pairs / count
    variance = pairs * (pairs - count) / (count**2 * (count - 1))
    return Runs(runs, expected, float(ndtr((runs - expected) / np.sqrt(variance))) if variance else 1.0)


def three_sigma_limit(residuals: ArrayLike) -> float:
    """Three SDs, estimated from successive differences so that neither a trend nor one jump inflates them."""
    ranges = np.abs(np.diff(np.asarray(residuals, float)))
    if not len(ranges):
        return np.nan
    return float(3 * ranges[ranges <= RANGE_LIMIT * ranges.mean()].mean() / RANGE_PER_SD)


def runs(fit: Fit) -> Finding:
    residuals = fitted_series(model_of(fit), fit.estimates)
    if not len(residuals):
        return Finding([Verdict("plain", "The study has no indices or compositions to test.")])
    rows = []
    for (data, name, fitted), own in residuals.groupby(["data", "name", "fitted"], sort=False)["residual"]:
        test, limit = runs_test(own), three_sigma_limit(own)
        if len(own) < FEWEST_POINTS:
            test = test._replace(p_value=np.nan)
        spread = {
            "rmse": np.sqrt((own**2).mean()),
            "limit": limit,
            "outliers": int((own.abs() > limit).sum()),
        }
        rows.append(
            {"data": data, "name": name, "points": len(own), **test._asdict(), **spread, "fitted": fitted}
        )
    table = pd.DataFrame(rows)
    verdicts = [_verdict(data, own) for data, own in table.groupby("data", sort=False)]
    return Finding(
        verdicts, {"runs": table, "runs_residuals": residuals.drop(columns=["precision", "fitted"])}
    )


def _verdict(data: str, table: pd.DataFrame) -> Verdict:
    what = "indices" if data == "indices" else f"mean {data}"
    aside, table = table[~table["fitted"] & (table["p_value"] < LEVEL)], table[table["fitted"]]
    note = f" The fit stays above or below {in_words(series_names(aside))}, which it gives no weight."
    note *= len(aside) > 0
    tested, failed = table[table["p_value"].notna()], table[table["p_value"] < LEVEL]
    if not len(tested):
        text = f"None of the {what} has the {FEWEST_POINTS} weighted points that the test needs."
        return Verdict("plain", text + note)
    text = f"{len(tested) - len(failed)} of {len(tested)} {what} pass the runs test at {LEVEL:.0%}."
    if len(failed):
        text += f" The fit stays above or below {in_words(series_names(failed))} for years at a time."
    if len(tested) < len(table):
        text += f" Too short to test: {in_words(series_names(table[table['p_value'].isna()]))}."
    return Verdict(
        "good" if not len(failed) else "caution" if len(failed) <= len(tested) / 2 else "bad", text + note
    )
