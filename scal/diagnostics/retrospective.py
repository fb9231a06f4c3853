"""Retrospective analysis: how the estimates change as the last years of data are peeled off."""

from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from scal.diagnostics.refits import Refit, Runner, model_of, of_stock, refit
from scal.diagnostics.results import Finding, Verdict
from scal.fitting import Fit
from scal.model import Model
from scal.wording import in_words

QUANTITIES = ("ssb", "fishing_mortality", "recruitment")
# The rule of thumb for the SSB of long-lived species (Hurtado-Ferro et al. 2015).
RHO_RANGE = (-0.15, 0.20)


def mohns_rho(peeled: ArrayLike, full: ArrayLike) -> float:
    """The mean relative difference of each peel's last estimate from the full fit's for that year."""
    peeled, full = np.asarray(peeled, float), np.asarray(full, float)
    defined = full != 0
    return float(np.mean(peeled[defined] / full[defined] - 1)) if defined.any() else np.nan


def fit_peels(fit: Fit, peels: int, runner: Runner) -> list[Refit]:
    """The fits without the last year, the last two years, and so on."""
    last = int(model_of(fit).axes.years[-1])
    return runner.map("Peels", partial(_peel, fit), range(last - 1, last - 1 - peels, -1))


def retrospective(fit: Fit, peels: list[Refit]) -> Finding:
    model, base = model_of(fit), Refit.of(fit)
    last = model.axes.years[-1]
    table = pd.concat(
        own.frame(model, QUANTITIES, peel=peel, last_year=last - peel, nll=own.nll, converged=own.converged)
        for peel, own in enumerate([base, *peels])
    )
    table = table[table["year"] <= table["last_year"]].reset_index(drop=True)
    sound = {peel: own for peel, own in enumerate(peels, 1) if own.converged}
    rows = []
    for position, stock in enumerate(model.axes.stocks):
        for name in QUANTITIES:
            tips = [own.series[name][position, -1 - peel] for peel, own in sound.items()]
            full = [base.series[name][position, -1 - peel] for peel in sound]
            rows.append((stock, name, mohns_rho(tips, full), len(sound)))
    rho = pd.DataFrame(rows, columns=["stock", "quantity", "rho", "peels"])

    verdicts = []
    for row in rho[(rho["quantity"] == "ssb") & rho["rho"].notna()].itertuples():
        text = f"Mohn's rho for SSB{of_stock(model, row.stock)} is {row.rho:+.2f} over {row.peels} peel"
        text += "s" * (row.peels > 1)
        usual = f"the usual range of {RHO_RANGE[0]:.2f} to {RHO_RANGE[1]:+.2f}"
        if RHO_RANGE[0] <= row.rho <= RHO_RANGE[1]:
            verdicts.append(Verdict("good", f"{text}, within {usual}."))
        else:
            revised = "down" if row.rho > 0 else "up"
            meaning = f"New data have tended to revise the latest SSB {revised}."
            verdicts.append(Verdict("bad", f"{text}, outside {usual}. {meaning}"))
    if failed := {last - peel: own.reason for peel, own in enumerate(peels, 1) if not own.converged}:
        text = f"Left out, since they did not converge: the peels to {in_words(failed)}."
        verdicts.append(Verdict("caution" if sound else "bad", f"{text} {next(iter(failed.values()))}"))
    verdicts += _lost_settings(model, range(last - 1, last - 1 - len(peels), -1))
    verdicts += [Verdict("caution", text) for term in model.terms.values() for text in term.peel_cautions()]
    return Finding(verdicts, {"retrospective": table, "mohns_rho": rho}, {"peels": len(peels)})


def _lost_settings(model: Model, last_years: range) -> list[Verdict]:
    """The penalties that some peels go without, since they rest on later years."""
    needed = {
        key: year for term in model.terms.values() for key, year in term.first_years(model.population).items()
    }
    return [
        Verdict(
            "caution",
            f"{key} rests on later years than the peels to {in_words(lost)} have, so they go without it.",
        )
        for key, first in needed.items()
        if (lost := [year for year in last_years if year < first])
    ]


def _peel(fit: Fit, last_year: int) -> Refit:
    return refit(model_of(fit).until(last_year), fit)
