"""Jitter: whether scattered starts end at the same optimum, and whether it matters if they do not."""

from functools import partial

import numpy as np
import pandas as pd

from scal.diagnostics.refits import Refit, Runner, model_of, of_stock
from scal.diagnostics.results import Finding, Tone, Verdict
from scal.fitting import Fit, fit_model, jittered_start
from scal.model import Model
from scal.wording import in_words

# Two fits are at one optimum if their objectives and their SSB (relatively) agree as well as this.
SAME_OBJECTIVE, SAME_SSB = 1e-4, 1e-3
# The data do not tell apart optima whose objectives are closer than this, as in a likelihood-ratio test.
RIVAL = 1.92
NOTABLE_SSB = 0.05


def jitter(fit: Fit, starts: int, sd: float, seed: int, runner: Runner) -> Finding:
    model, base = model_of(fit), Refit.of(fit)
    refits = jittered_fits(model, starts, sd, seed, runner)
    optima = distinct_optima([base, *refits])

    def number(own: Refit) -> int:
        return next((place for place, best in enumerate(optima, 1) if same_optimum(own, best)), 0)

    table = pd.DataFrame(
        {
            "start": np.arange(1, starts + 1),
            "nll": [own.nll for own in refits],
            "converged": [own.converged for own in refits],
            "max_gradient": [own.max_gradient for own in refits],
            "optimum": [number(own) if own.converged else 0 for own in refits],
            "reason": [own.reason for own in refits],
        }
    )
    rows = []
    for place, own in enumerate(optima, 1):
        difference = own.series["ssb"] / base.series["ssb"] - 1
        for position, stock in enumerate(model.axes.stocks):
            widest = np.abs(difference[position]).argmax()
            rows.append(
                {
                    "optimum": place,
                    "nll": own.nll,
                    "starts": int((table["optimum"] == place).sum()),
                    "is_fit": same_optimum(own, base),
                    "stock": stock,
                    "terminal_ssb": own.series["ssb"][position, -1],
                    "terminal_difference": difference[position, -1],
                    "largest_difference": difference[position, widest],
                    "largest_difference_year": model.axes.years[widest],
                    "separated_by": separating_parameter(fit, own) if not same_optimum(own, base) else "",
                }
            )
    summary = pd.DataFrame(rows)
    ssb = pd.concat(own.frame(model, optimum=place, nll=own.nll) for place, own in enumerate(optima, 1))
    tables = {"jitter": table, "jitter_optima": summary, "jitter_ssb": ssb.reset_index(drop=True)}
    return Finding(_verdicts(fit, table, summary), tables, {"starts": starts, "sd": sd, "seed": seed})


def jittered_fits(model: Model, starts: int, sd: float, seed: int, runner: Runner) -> list[Refit]:
    """Fits from the starts that `fit_model` would also try."""
    return runner.map("Jittered starts", partial(_from_start, model, sd, seed), range(1, starts + 1))


def same_optimum(one: Refit, other: Refit) -> bool:
    close = np.allclose(one.series["ssb"], other.series["ssb"], rtol=SAME_SSB, atol=0)
    return abs(one.nll - other.nll) < SAME_OBJECTIVE and close


def distinct_optima(refits: list[Refit]) -> list[Refit]:
    """The first converged fit at each optimum, with the best optimum first."""
    optima: list[Refit] = []
    for own in refits:
        if own.converged and not any(same_optimum(own, other) for other in optima):
            optima.append(own)
    return sorted(optima, key=lambda own: own.nll)


def separating_parameter(fit: Fit, other: Refit) -> str:
    """The parameter in which another optimum lies the most standard errors away."""
    distance = np.abs(other.estimates - fit.estimates)[fit.free] / np.sqrt(np.diag(fit.covariance))
    return fit.free_names[int(distance.argmax())]


def _from_start(model: Model, sd: float, seed: int, number: int) -> Refit:
    return Refit.of(fit_model(model, start=jittered_start(model, number, seed, sd)))


def _verdicts(fit: Fit, table: pd.DataFrame, summary: pd.DataFrame) -> list[Verdict]:
    optima, converged = summary.drop_duplicates("optimum"), int(table["converged"].sum())
    count = f"{converged} of {len(table)} jittered starts converged"
    verdicts = []
    if not converged:
        verdicts.append(
            Verdict("bad", f"{count}, so nothing confirms the fit. jitter.csv gives the reasons.")
        )
    elif len(optima) == 1:
        tone: Tone = "good" if converged >= len(table) / 2 else "caution"
        verdicts.append(Verdict(tone, f"{count}, all at the fit's own optimum, {fit.nll:.4f}."))
    else:
        found = in_words(f"{row.nll:.4f} ({row.starts})" for row in optima.itertuples())
        text = f"{count}, at {len(optima)} optima: {found}."
        if optima["is_fit"].iloc[0]:
            verdicts.append(Verdict("good", f"{text} The fit is at the best of them."))
        else:
            gap, first = fit.nll - optima["nll"].iloc[0], table.loc[table["optimum"] == 1, "start"].min()
            advice = f"Start {first} reaches it. With --starts N, fit and condition keep the best of N."
            text = f"{text} The fit is at {fit.nll:.4f}, which is {gap:.2f} above the best. {advice}"
            verdicts.append(Verdict("bad" if gap > RIVAL else "caution", text))
        verdicts += _dependence(fit, summary)
    lower = table[~table["converged"] & (table["nll"] < optima["nll"].min() - 0.01)]
    if len(lower):
        text = f"A start that did not converge went lower than any optimum, to {lower['nll'].min():.4f}."
        verdicts.append(Verdict("caution", f"{text} jitter.csv gives the reason."))
    return verdicts


def _dependence(fit: Fit, summary: pd.DataFrame) -> list[Verdict]:
    rivals = summary[~summary["is_fit"] & (summary["nll"] < summary["nll"].min() + RIVAL)]
    if not len(rivals):
        return []
    row = rivals.loc[rivals["largest_difference"].abs().idxmax()]
    size = (
        f"at {row['nll']:.4f}, SSB{of_stock(model_of(fit), row['stock'])} differs from the fit's by "
        f"{row['largest_difference']:+.1%} in {row['largest_difference_year']}, where it differs "
        "most, and by "
        f"{row['terminal_difference']:+.1%} in the last year"
    )
    if abs(row["largest_difference"]) < NOTABLE_SSB:
        return [Verdict("good", f"SSB hardly changes between the optima that fit about as well: {size}.")]
    cause = f"The two are furthest apart in {row['separated_by']}."
    return [Verdict("caution", f"SSB depends on which optimum is used: {size}. {cause}")]
