"""The age-structured production model check: whether catches and indices alone explain the stock.

Selectivity, M and distribution stay at their estimates, and compositions and stock of origin are dropped.
In the ASPM, recruitment follows its curve; in the ASPM-R its residuals are estimated too.
"""

from functools import partial

import numpy as np
import pandas as pd
from jaxtyping import Float

from scal.diagnostics.refits import Refit, Runner, model_of, of_stock, refit, with_data, without_data
from scal.diagnostics.results import Finding, Verdict
from scal.fitting import Fit, Objective
from scal.fitting.result import Z_95
from scal.model import Model

ESTIMATED = ("ln_k[", "ln_n_start[", "logit_phi[", "ln_additional_sd[")
# Agreement is SSB inside the full fit's 95% interval in at least this share of the years.
AGREEMENT = 0.8


def production_model(fit: Fit, residuals: bool) -> Model:
    model, held = model_of(fit), dict[str, float]()
    for name, estimate in zip(fit.free_names, fit.estimates[fit.free], strict=True):
        if name.startswith("recruitment_residual["):
            held |= {} if residuals else {name: 0.0}
        elif not name.startswith(ESTIMATED):
            held[name] = estimate
    model = without_data(model.fixing(held), ("lengths", "ages", "origin"))
    if not residuals:
        # This also drops the bias correction, so that recruitment is the curve's own value.
        model = with_data(model, "stocks", has_residual=0 * model.data.stocks.has_residual)
    return model


def aspm(fit: Fit, runner: Runner) -> Finding:
    model = model_of(fit)
    indices = model.data.indices
    if indices is None or not ((indices.weight > 0).sum(0) * (indices.series_weight > 0) > 1).any():
        return Finding([Verdict("plain", "The study has no weighted index for a production model to fit.")])
    models = {"ASPM": production_model(fit, False), "ASPM-R": production_model(fit, True)}
    fits = runner.map("Production models", partial(refit, parent=fit), list(models.values()))
    base = Refit.of(fit)
    models, refits = {"Full": model} | models, dict(zip(["Full", *models], [base, *fits], strict=True))
    fitted = Objective(model).predict(fit.estimates).indices
    assert fitted is not None
    rows, variance = [], np.asarray(fitted.variance)
    for name, own in refits.items():
        explained, ratio = _explained(models[name], own, variance), own.series["ssb"] / base.series["ssb"]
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


def _explained(model: Model, own: Refit, variance: Float[np.ndarray, "year index"]) -> float:
    """The share of the log indices' variance that the fit explains, against a flat line through each.

    Each value counts as it does in the full fit's likelihood: by its weight over its `variance`.
    """
    data, fitted = model.data.indices, Objective(model).predict(own.estimates).indices
    assert data is not None and fitted is not None
    weight = data.weight * data.series_weight / variance
    level = (weight * data.log_observed).sum(0) / np.maximum(weight.sum(0), 1e-300)
    left, total = ((weight * (data.log_observed - line) ** 2).sum() for line in (fitted.log_predicted, level))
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
