"""One-step-ahead residuals of the compositions.

Pearson residuals within a sample are correlated and skewed even when the model is right. Here each class is
judged given the classes before it, and the result is put on the normal scale, so that a right model gives
independent standard normal values. The last class is then fixed, and has no residual.
"""

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.special import ndtri

from scal.diagnostics.labels import series_names
from scal.diagnostics.refits import model_of
from scal.diagnostics.results import Finding, Verdict
from scal.diagnostics.series import fitted_series, fleet_samples
from scal.fitting import Fit
from scal.terms.samples import FleetSamples
from scal.wording import in_words

# Probabilities are kept this far from 0 and 1, which bounds a residual at 6.4.
TAIL = 1e-10
LEVEL = 0.01
# With thousands of residuals a trifle is significant, so a departure must also be this large.
NOTABLE_SD, NOTABLE_CORRELATION = 0.2, 0.2
_DESIGN = ["season", "timing", "sample", "sex", "min_length", "max_length", "ageing_error"]


def one_step_residuals(
    counts: Int[np.ndarray, "sample class"],
    expected: Float[np.ndarray, "sample class"],
    concentration: Float[np.ndarray, "sample"] | None,
    uniform: Float[np.ndarray, "sample class-1"],
) -> Float[np.ndarray, "sample class-1"]:
    """Randomised quantile residuals of multinomial or, with a concentration, Dirichlet-multinomial counts.

    Given the earlier classes, a count is binomial or beta-binomial in the fish that are left. `uniform`
    places each residual within the step that its count takes in that distribution. Where no fish are left
    there is nothing to judge, and the residual is NaN.
    """
    from scipy.stats import betabinom, binom

    left, rest = (np.cumsum(part[:, ::-1], 1)[:, ::-1] for part in (counts, expected))
    judged = (left[:, :-1] > 0) & (rest[:, 1:] > 0)
    own, later = (np.where(judged, part, 1) for part in (expected[:, :-1], rest[:, 1:]))
    if concentration is None:
        count = binom(left[:, :-1], own / (own + later))
    else:
        count = betabinom(left[:, :-1], concentration[:, None] * own, concentration[:, None] * later)
    probability = count.cdf(counts[:, :-1] - 1) + uniform * count.pmf(counts[:, :-1])
    return np.where(judged, ndtri(np.clip(probability, TAIL, 1 - TAIL)), np.nan)


def whole_counts(
    proportions: Float[np.ndarray, "sample class"], trials: Int[np.ndarray, "sample"]
) -> Int[np.ndarray, "sample class"]:
    """Counts that add up to the trials, by rounding the cumulative ones."""
    return np.diff(np.round(np.cumsum(proportions, 1) * trials[:, None]), prepend=0).astype(int)


def osa(fit: Fit, seed: int) -> Finding:
    random = np.random.default_rng(seed)
    rows, parts = [], []
    for own in fleet_samples(fit):
        residuals = fleet_residuals(own, random)
        if len(residuals) < 2:
            continue
        labels = {"data": own.table, "name": own.fleet}
        parts.append(pd.DataFrame(labels | dict(residuals)))
        rows.append(labels | _summary(residuals))
    if not rows:
        return Finding([Verdict("plain", "The study has no length or age samples to test.")])
    table = pd.DataFrame(rows)
    # Each estimated parameter takes up as much as one residual's worth of variance.
    points = table["residuals"].sum() + (fitted_series(model_of(fit), fit.estimates)["precision"] > 0).sum()
    least_sd = np.sqrt(max(1 - fit.free.sum() / points, 0))
    return Finding(
        _verdicts(table, least_sd),
        {"osa": table, "osa_residuals": pd.concat(parts, ignore_index=True)},
        {"seed": seed},
    )


def fleet_residuals(samples: FleetSamples, random: np.random.Generator) -> pd.DataFrame:
    """A row for each group that is judged, in order of year and size."""
    uniform = random.uniform(size=samples.observed[:, 1:].shape)
    counts = whole_counts(samples.observed, samples.trials)
    residuals = one_step_residuals(counts, samples.expected, samples.concentration, uniform)
    sample, place = np.nonzero(~np.isnan(residuals))
    edges = samples.closed_edges
    columns = {
        "year": samples.years[sample],
        "lower": edges[sample, place],
        "upper": edges[sample, place + 1],
    }
    # What tells apart the samples of one year.
    design = samples.design.filter(_DESIGN)
    columns |= {name: own.to_numpy()[sample] for name, own in design.items() if own.nunique(dropna=False) > 1}
    return pd.DataFrame(columns | {"residual": residuals[sample, place]})


def _summary(table: pd.DataFrame) -> dict[str, float]:
    values = table["residual"]
    summary = {"residuals": len(values), "mean": values.mean(), "sd": values.std(ddof=1)}
    summary["beyond_3"] = int((values.abs() > 3).sum())
    # Each residual is paired with that of the next group, and with that of the same group a year later.
    neighbours = {"class": table.assign(upper=table["lower"]), "year": table.assign(year=table["year"] - 1)}
    for name, following in neighbours.items():
        pairs = table.merge(following, on=["year", "upper", *table.columns.intersection(_DESIGN)])
        correlation = pairs["residual_x"].corr(pairs["residual_y"]) if len(pairs) > 2 else np.nan
        summary |= {f"{name}_correlation": correlation, f"{name}_pairs": len(pairs)}
    return summary


def _verdicts(table: pd.DataFrame, least_sd: float) -> list[Verdict]:
    critical, verdicts = ndtri(1 - LEVEL / 2), []

    def flag(column: str, departure: pd.Series, count: pd.Series, notable: float, words: str) -> None:
        own = table[(departure > notable) & (departure * np.sqrt(count) > critical)]
        if len(own):
            names = (
                f"{name} ({value:.2f})" for name, value in zip(series_names(own), own[column], strict=True)
            )
            verdicts.append(Verdict("caution", words.format(in_words(names))))

    excess, freedom = table["sd"] - 1, 2 * table["residuals"]
    flag(
        "sd",
        excess,
        freedom,
        NOTABLE_SD,
        "The residuals' SD is above 1, so the samples are noisier than the likelihood allows, for {}.",
    )
    flag(
        "sd",
        least_sd - table["sd"],
        freedom,
        NOTABLE_SD,
        "The residuals' SD is below 1, so the samples fit better than the likelihood expects, for {}.",
    )
    flag(
        "mean", table["mean"].abs(), table["residuals"], NOTABLE_SD, "The residuals' mean is not zero for {}."
    )
    flag(
        "class_correlation",
        table["class_correlation"],
        table["class_pairs"],
        NOTABLE_CORRELATION,
        "Neighbouring classes are correlated, so a sample says less than its size implies, for {}.",
    )
    flag(
        "year_correlation",
        table["year_correlation"],
        table["year_pairs"],
        NOTABLE_CORRELATION,
        "Residuals carry over from year to year, as when selectivity changes within a block, for {}.",
    )
    return verdicts or [
        Verdict("good", "In every fleet the residuals have about mean 0 and SD 1, and little correlation.")
    ]
