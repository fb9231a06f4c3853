"""The self-test: data simulated from the fit are refitted, to see whether its SSB comes back.

The truth is the fit itself, so that only the observations are drawn again, or else the fit with new
recruitment residuals in each replicate.
"""

import numpy as np
import pandas as pd
from jaxtyping import Float

from scal.diagnostics.refits import Refit, Runner, model_of, of_stock, without_data
from scal.diagnostics.replicates import closed_form_sigmas, refitted_replicates
from scal.diagnostics.results import Finding, Verdict
from scal.fitting import Fit, Objective
from scal.fitting.result import Z_95
from scal.model import Model
from scal.population.trajectory import SERIES
from scal.simulation.simulator import Simulator
from scal.wording import in_words

COVERAGE_RANGE = (0.90, 0.99)
NOTABLE_BIAS = 0.10
FEWEST_REPLICATES, FEWEST_TO_JUDGE = 2, 20
QUANTILES = {"error_lo": 0.025, "error_q25": 0.25, "error_median": 0.5, "error_q75": 0.75, "error_hi": 0.975}


def self_test(
    fit: Fit,
    replicates: int,
    seed: int,
    runner: Runner,
    index_sd: float | None = None,
    sample_size: float | None = None,
    new_recruitment: bool = False,
) -> Finding:
    model = model_of(fit)
    simulator = Simulator(model, fit.estimates, index_sd, sample_size, grouped=True)
    results = refitted_replicates(fit, simulator, replicates, new_recruitment, seed, runner)
    at_zero = np.array([own.fit.variance_at_zero for own in results])
    # Leaving out the fits whose variance went to zero would hide that bias.
    converged = np.array([own.fit.converged for own in results]) | at_zero
    counted = [own for own, kept in zip(results, converged, strict=True) if kept]
    truth, ssb, se = np.array(
        [[own.truth, own.fit.series["ssb"], own.fit.ssb_se] for own in results]
    ).swapaxes(0, 1)
    covered = np.abs(np.log(ssb / truth)) <= Z_95 * se / ssb
    stocks = len(model.axes.stocks)
    table = pd.DataFrame(
        {
            "replicate": np.repeat(np.arange(1, replicates + 1), stocks),
            "stock": np.tile(model.axes.stocks, replicates),
            "converged": np.repeat(converged & ~at_zero, stocks),
            "true_ssb": truth[..., -1].ravel(),
            "ssb": ssb[..., -1].ravel(),
            "ssb_se": se[..., -1].ravel(),
            "covered": covered[..., -1].ravel(),
        }
    )
    options = {"replicates": replicates, "seed": seed, "index_sd": index_sd, "sample_size": sample_size}
    options["new_recruitment"] = new_recruitment
    failures = []
    if fit.random.any():
        table["variance_at_zero"] = np.repeat(at_zero, stocks)
    if at_zero.any():
        text = (
            f"In {at_zero.sum()} of {replicates} refits the variance of some random effects went to zero. "
            "They are counted, with the estimates that they reached."
        )
        failures.append(Verdict("caution", text))
    if not converged.all():
        reason = results[converged.argmin()].fit.reason
        text = (
            f"{(~converged).sum()} of {replicates} refits did not converge, and are left out. The first: "
            f"{reason}"
        )
        failures.append(Verdict("caution" if converged.mean() >= 0.8 else "bad", text))
    if converged.sum() < FEWEST_REPLICATES:
        return Finding(failures, {"self_test": table}, options)

    by_year = summarise(ssb[converged], se[converged], truth[converged])
    # Shrinkage is that of the fit's own residuals, under the fit's own noise.
    as_fitted = index_sd is None and sample_size is None and not (new_recruitment or fit.random.any())
    by_year["shrinkage"] = shrinkage(fit) if as_fitted else np.full(truth.shape[1:], np.nan)
    place = {"stock": np.repeat(model.axes.stocks, truth.shape[2]), "year": np.tile(model.axes.years, stocks)}
    years = pd.DataFrame(place | {name: np.ravel(values) for name, values in by_year.items()})
    last = years[years["year"] == model.axes.years[-1]]
    verdicts = [verdict for _, row in last.iterrows() for verdict in _verdicts(model, row)]
    verdicts += _weight_verdicts(model)
    verdicts += [
        Verdict("caution", own) for term in model.terms.values() for own in term.simulation_cautions()
    ]
    tables = {"self_test": table, "self_test_years": years}
    if len(numbers := _numbers(fit, [own.fit for own in counted])):
        tables["self_test_parameters"] = numbers
    if sigmas := closed_form_sigmas(model, fit.estimates):
        refitted = pd.DataFrame([own.sigmas for own in counted])
        rows = [
            (*key, sigma, refitted[key].mean() if key in refitted else np.nan)
            for key, sigma in sigmas.items()
        ]
        tables["self_test_sigma"] = pd.DataFrame(rows, columns=["data", "name", "sigma", "refitted_sigma"])
    return Finding(verdicts + failures, tables, options)


def summarise(
    estimates: Float[np.ndarray, "replicate *shape"],
    errors: Float[np.ndarray, "replicate *shape"],
    truth: Float[np.ndarray, "replicate *shape"],
) -> dict[str, Float[np.ndarray, "*shape"]]:
    """Relative errors, and how intervals on the log scale fare, before and after the bias is taken out."""
    relative, logs, cv = estimates / truth - 1, np.log(estimates / truth), errors / estimates
    return {
        "replicates": np.full(truth.shape[1:], len(estimates)),
        "true_ssb": truth.mean(0),
        "bias": relative.mean(0),
        "bias_se": relative.std(0, ddof=1) / np.sqrt(len(estimates)),
        **{name: np.quantile(relative, level, axis=0) for name, level in QUANTILES.items()},
        "coverage": (np.abs(logs) <= Z_95 * cv).mean(0),
        "coverage_without_bias": (np.abs(logs - logs.mean(0)) <= Z_95 * cv).mean(0),
        "log_sd": logs.std(0, ddof=1),
        "log_se": np.nanmean(cv, 0),
    }


def _numbers(fit: Fit, refits: list[Refit]) -> pd.DataFrame:
    """How well each number of `[estimate]` comes back. Its interval is on the scale of the estimate."""
    model = model_of(fit)
    elements, rows = model.parameters.elements, []
    chosen = model.parameters.in_blocks(model.study.estimate)[fit.free] & ~fit.random
    for place, among_free in zip(np.flatnonzero(fit.free)[chosen], np.flatnonzero(chosen), strict=True):
        estimates, errors = np.array([(own.estimates[place], own.errors[among_free]) for own in refits]).T
        truth, values = (elements[place].transform.natural(own) for own in (fit.estimates[place], estimates))
        rows.append(
            {"parameter": fit.names[place], "true_value": truth, "mean": values.mean()}
            | {"mean_se": values.std(ddof=1) / np.sqrt(len(values)), "median": np.median(values)}
            | {"coverage": (np.abs(estimates - fit.estimates[place]) <= Z_95 * errors).mean()}
        )
    return pd.DataFrame(rows)


def shrinkage(fit: Fit) -> Float[np.ndarray, "stock year"]:
    """The relative change in SSB, to first order, if the fit's predictions were fitted as data.

    At the optimum the pull of the residuals balances that of the priors and penalties. Simulated data agree
    with the fit on average, so they leave the second pull unopposed.
    """
    penalties = Objective(without_data(model_of(fit)))
    pull, ssb = penalties(fit.estimates[fit.free]), SERIES.index("ssb")
    return np.expm1(-fit.optimum.jacobian[ssb] @ fit.covariance @ pull.gradient / pull.series[ssb])


def _weight_verdicts(model: Model) -> list[Verdict]:
    """Name the weights that simulation cannot follow: a refit would estimate the narrower spread afresh."""
    weights = {name: own for term in model.terms.values() for name, own in term.unsimulated_weights().items()}
    named: dict[float, list[str]] = {}
    for name, own in weights.items():
        for weight in np.setdiff1d(own, [0, 1]):
            named.setdefault(weight, []).append(name)
    if not named:
        return []
    listed = "; ".join(f"{in_words(names)} (weight {weight:g})" for weight, names in named.items())
    text = (
        f"These have an estimated spread, and their weights do not change the simulated noise: {listed}. "
        "A weight above 1 makes the intervals too narrow for that noise, and one under 1 too wide."
    )
    return [Verdict("caution" if max(named) > 1 else "plain", text)]


def _verdicts(model: Model, row: pd.Series) -> list[Verdict]:
    what, (low, high) = f"SSB{of_stock(model, row['stock'])} in {row['year']}", COVERAGE_RANGE
    text = (
        f"In {row['replicates']} refits to simulated data, {what} is off by {row['bias']:+.1%} on average "
        f"(standard error {row['bias_se']:.1%}; median {row['error_median']:+.1%})."
    )
    if row["replicates"] < FEWEST_TO_JUDGE:
        return [
            Verdict("plain", f"{text} A verdict on bias and coverage needs {FEWEST_TO_JUDGE} refits or more.")
        ]
    biased = abs(row["bias"]) > max(NOTABLE_BIAS, Z_95 * row["bias_se"])
    if abs(row["bias"]) > NOTABLE_BIAS and row["shrinkage"] / row["bias"] > 0.25:
        text += (
            f" To first order, {row['shrinkage']:+.0%} comes from the priors and the recruitment "
            "penalty, which "
            "shrink again a truth that they have already shrunk; --new-recruitment tests the model "
            "without that."
        )
    bias = Verdict("bad" if biased else "good" if abs(row["bias"]) <= NOTABLE_BIAS else "caution", text)
    text = f"Its 95% interval holds the truth in {row['coverage']:.1%} of them."
    if low <= row["coverage"] <= high:
        return [bias, Verdict("good", text)]
    text += (
        f" The estimates scatter with an SD of {row['log_sd']:.2f} on the log scale, and their "
        "standard errors "
        f"average {row['log_se']:.2f}. Without the bias, coverage would be "
        f"{row['coverage_without_bias']:.1%}."
    )
    return [bias, Verdict("bad" if row["coverage"] < low - 0.1 else "caution", text)]
