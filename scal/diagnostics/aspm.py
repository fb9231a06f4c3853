"""The age-structured production model check: whether catches and indices alone explain the stock.

Selectivity, M and distribution stay at their estimates, and compositions and stock of origin are dropped.
In the ASPM, recruitment follows its curve; in the ASPM-R its residuals are estimated too.
"""

from functools import partial

import numpy as np
import pandas as pd
from jaxtyping import Float

from scal.diagnostics.refits import Refit, Runner, model_of, of_stock, refit, without_data
from scal.diagnostics.results import Finding, Verdict
from scal.diagnostics.series import fitted_series
from scal.fitting import Fit
from scal.fitting.result import Z_95
from scal.model import Model

# Agreement is SSB inside the full fit's 95% interval in at least this share of the years.
AGREEMENT = 0.8


def production_model(fit: Fit, residuals: bool) -> Model:
    model = model_of(fit)
    parameters, kept = model.parameters, lambda term: term.follows_abundance
    observation = [
        own.name
        for term in model.terms.values()
        if kept(term)
        for own in term.parameter_blocks(model.population)
    ]
    scale = [block.name for block in parameters.blocks if block.sets_scale]
    recruitment = parameters.in_blocks(["start_residual", "recruitment_residual"])
    held = fit.free & ~parameters.in_blocks([*scale, *observation, "logit_phi"]) & ~(recruitment & residuals)
    values = np.where(recruitment, 0, fit.estimates)
    model = without_data(model.fixing(dict(zip(np.array(fit.names)[held], values[held], strict=True))), kept)
    if residuals:
        return model
    return model.with_process("recruitment", **vars(model.population.recruitment.without_residuals()))


def aspm(fit: Fit, runner: Runner) -> Finding:
    model = model_of(fit)
    full = _abundance_series(model, fit.estimates)
    if not (full.groupby(["data", "name"]).size() > 1).any():
        return Finding([Verdict("plain", "The study has no weighted index for a production model to fit.")])
    models = {"ASPM": production_model(fit, False), "ASPM-R": production_model(fit, True)}
    fits = runner.map("Production models", partial(refit, parent=fit), list(models.values()))
    base = Refit.of(fit)
    models, refits = {"Full": model} | models, dict(zip(["Full", *models], [base, *fits], strict=True))
    rows = []
    for name, own in refits.items():
        explained, ratio = (
            _explained(_abundance_series(models[name], own.estimates), full),
            own.series["ssb"] / base.series["ssb"],
        )
        inside = np.abs(np.log(ratio)) <= Z_95 * base.ssb_se / base.series["ssb"]
        rows += [
            {
                "model": name,
                "stock": stock,
                "converged": own.converged,
                "index_variance_explained": explained,
                "terminal_ssb": own.series["ssb"][position, -1],
                "terminal_depletion": own.series["depletion"][position, -1],
                "terminal_difference": ratio[position, -1] - 1,
                "years_inside_interval": inside[position].mean(),
            }
            for position, stock in enumerate(model.axes.stocks)
        ]
    table = pd.DataFrame(rows)
    ssb = pd.concat(
        own.frame(model).assign(model=name, converged=own.converged) for name, own in refits.items()
    )
    verdicts = [
        verdict for name in ("ASPM", "ASPM-R") for verdict in _verdicts(model, name, refits[name], table)
    ]
    return Finding(verdicts, {"aspm": table, "aspm_ssb": ssb.reset_index(drop=True)})


def _abundance_series(model: Model, vector: Float[np.ndarray, "parameter"]) -> pd.DataFrame:
    table = fitted_series(model, vector)
    return table[
        table["data"].isin([term.table for term in model.terms.values() if term.follows_abundance])
        & table["fitted"]
    ]


def _explained(own: pd.DataFrame, full: pd.DataFrame) -> float:
    """The share of the log indices' variance that a fit explains, against a flat line through each.

    Each value counts as it does in the `full` fit's likelihood.
    """
    weight, logs, series = full["precision"], np.log(full["observed"]), [full["data"], full["name"]]
    level = (weight * logs).groupby(series).transform("sum") / weight.groupby(series).transform("sum")
    left, total = (
        (weight.to_numpy() * np.asarray(miss) ** 2).sum() for miss in (own["residual"], logs - level)
    )
    return float(1 - left / total) if total else np.nan


def _verdicts(model: Model, name: str, own: Refit, table: pd.DataFrame) -> list[Verdict]:
    if not own.converged:
        text = f"The {name} did not converge, so catches and indices alone may not determine the stock."
        return [Verdict("caution", f"{text} {own.reason}")]
    verdicts, full = [], table["index_variance_explained"].iloc[0]
    for row in table[table["model"] == name].itertuples():
        agrees = row.years_inside_interval >= AGREEMENT
        sources = "Catches and indices" + (" with recruitment residuals" if name == "ASPM-R" else " alone")
        text = (
            f"{sources} ({name}) give {'much the same' if agrees else 'a different'} "
            f"SSB{of_stock(model, row.stock)}: "
            f"inside the fit's 95% interval in {row.years_inside_interval:.0%} of years, and "
            f"{row.terminal_difference:+.0%} in the last. It explains "
            f"{max(row.index_variance_explained, 0):.0%} of "
            f"the indices' variance, against {max(full, 0):.0%} in the full fit."
        )
        informed = row.index_variance_explained >= max(full, 0) / 2
        if not informed:
            text += " The indices' trends are thus largely not a response to the catches."
        verdicts.append(Verdict("good" if agrees and informed else "caution", text))
    return verdicts
