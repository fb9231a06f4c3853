"""Francis's (2011) method TA1.8: the weight at which mean length or age varies as much as it should."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtri

from scal.diagnostics.labels import series_names
from scal.diagnostics.refits import model_of
from scal.diagnostics.results import Finding, Verdict
from scal.diagnostics.series import fleet_samples
from scal.fitting import Fit
from scal.wording import in_words

FEWEST_SAMPLES = 3


def francis_multiplier(observed: ArrayLike, expected: ArrayLike, sd: ArrayLike) -> tuple[float, float, float]:
    """One over the variance of the standardised residuals of the means, and its chi-squared 95% interval."""
    residuals = np.subtract(observed, expected) / np.asarray(sd)
    multiplier, freedom = 1 / residuals.var(ddof=1), len(residuals) - 1
    low, high = multiplier * chdtri(freedom, [0.975, 0.025]) / freedom
    return float(multiplier), float(low), float(high)


def francis(fit: Fit) -> Finding:
    model, rows, means = model_of(fit), [], []
    for own in fleet_samples(fit):
        if len(own_means := own.means()) < FEWEST_SAMPLES:
            continue
        means.append(own_means)
        multiplier, low, high = francis_multiplier(
            *(means[-1][name] for name in ("observed", "expected", "sd"))
        )
        weight = getattr(model.study.gears[own.fleet], f"{own.kind}_weight")
        rows.append(
            {
                "data": own.table,
                "name": own.fleet,
                "samples": len(own_means),
                "effective_size": own.effective_size.sum() / len(own_means),
                "multiplier": multiplier,
                "multiplier_lo": low,
                "multiplier_hi": high,
                "setting": ".".join([*model.study.gear_path(own.fleet), f"{own.kind}_weight"]),
                "weight": weight,
                "suggested_weight": weight * multiplier,
            }
        )
    if not rows:
        text = f"No fleet has the {FEWEST_SAMPLES} weighted length or age samples that the method needs."
        return Finding([Verdict("plain", text)])
    table = pd.DataFrame(rows)
    return Finding(_verdicts(table), {"francis": table, "francis_means": pd.concat(means, ignore_index=True)})


def _verdicts(table: pd.DataFrame) -> list[Verdict]:
    def listed(own: pd.DataFrame) -> str:
        pairs = zip(series_names(own), own["multiplier"], strict=True)
        return in_words(f"{name} (multiplier {multiplier:.2g})" for name, multiplier in pairs)

    heavy, light = table[table["multiplier_hi"] < 1], table[table["multiplier_lo"] > 1]
    if len(heavy):
        text = f"These have more weight than the scatter of their means supports: {listed(heavy)}."
        verdicts = [Verdict("caution", f"{text} francis.csv gives the settings that would correct it.")]
    else:
        verdicts = [
            Verdict("good", "No fleet's samples have more weight than the scatter of their means supports.")
        ]
    if len(light):
        verdicts.append(Verdict("plain", f"These could bear more weight: {listed(light)}."))
    return verdicts
