"""Hindcasting: whether each peel predicts the next year's data better than the last observation does."""

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from scal.diagnostics.labels import series_names
from scal.diagnostics.refits import Refit, model_of
from scal.diagnostics.results import Finding, Verdict
from scal.diagnostics.series import fitted_series
from scal.fitting import Fit
from scal.model import Model
from scal.wording import in_words

# A series that hardly moves is hard to beat; the adjusted MASE takes its naive error to be at least this.
LEAST_NAIVE_ERROR = 0.1


def mase(observed: ArrayLike, predicted: ArrayLike, naive: ArrayLike, least_naive_error: float = 0) -> float:
    """The mean absolute error of the predictions over that of the naive ones, both on the log scale."""
    error, naive_error = (np.abs(np.log(np.divide(observed, own))).mean() for own in (predicted, naive))
    scale = max(naive_error, least_naive_error)
    return float(error / scale) if scale > 0 else np.nan


def forecast(model: Model, last_year: int, estimates: Float[np.ndarray, "parameter"]) -> pd.DataFrame:
    """A peel's series, carried on with the catches that were taken and with recruitment on its curve."""
    peeled, vector = model.until(last_year), estimates.copy()
    # The peel knows nothing of a later selectivity block or regime, so the one before goes on.
    parameters, population = model.parameters.unpack(vector), model.population
    for position, period in enumerate(population.selectivity.blocks):
        if period.first_year > last_year:
            parameters["selectivity"][position] = parameters["selectivity"][position - 1]
    for capacities, starts in zip(parameters["ln_k"], population.recruitment.regime_years, strict=True):
        known = sum(year <= last_year for year in starts)
        capacities[known:] = capacities[known - 1]
    return fitted_series(peeled.with_process("catches", observed=population.catches.observed), vector, model)


def hindcast(fit: Fit, peels: list[Refit]) -> Finding:
    model, parts = model_of(fit), []
    for peel, own in enumerate(peels, 1):
        if own.converged:
            last_year = int(model.axes.years[-1]) - peel
            series = forecast(model, last_year, own.estimates)
            series["naive"] = series.groupby(["data", "name"])["observed"].shift()
            parts.append(series[(series["year"] == last_year + 1) & series["naive"].notna()])
    if not any(part["fitted"].any() for part in parts):
        text = "There is nothing to hindcast: no peel that converged is followed by a weighted observation."
        return Finding([Verdict("plain", text)])
    table = pd.concat(parts).rename(columns={"expected": "predicted"}).sort_index(kind="stable")
    table = table[["data", "name", "year", "observed", "predicted", "naive", "fitted"]].reset_index(drop=True)

    def scores(data: str, name: str, own: pd.DataFrame) -> tuple[str, str, int, float, float]:
        values = own["observed"], own["predicted"], own["naive"]
        return data, name, len(own), mase(*values), mase(*values, LEAST_NAIVE_ERROR)

    columns = ["data", "name", "points", "mase", "adjusted_mase"]
    by_series = table.groupby(["data", "name"], sort=False)
    each = pd.DataFrame([scores(data, name, own) for (data, name), own in by_series], columns=columns)
    fitted = table[table["fitted"]]
    joint = pd.DataFrame([scores(data, "", own) for data, own in fitted.groupby("data")], columns=columns)
    judged = each[by_series["fitted"].first().to_numpy(bool)]
    verdicts = [
        _verdict(row.data, row.mase, judged[judged["data"] == row.data]) for row in joint.itertuples()
    ]
    tables = {"hindcast": table.drop(columns="fitted"), "mase": pd.concat([each, joint], ignore_index=True)}
    return Finding(verdicts, tables, {"peels": len(peels)})


def _verdict(data: str, joint: float, each: pd.DataFrame) -> Verdict:
    what = "indices" if data == "indices" else f"mean {data}"
    # A series that did not change has no naive error to compare with.
    each = each[each["mase"].notna()]
    if not len(each):
        return Verdict("plain", f"The {what} did not change in the years of the hindcast, so have no MASE.")
    poor = each[each["mase"] >= 1]
    text = (
        f"A year ahead, the model predicts {len(each) - len(poor)} of {len(each)} {what} better than "
        "the last "
        f"observation does (joint MASE {joint:.2f})."
    )
    if len(poor):
        names = (f"{name} ({own:.2f})" for name, own in zip(series_names(poor), poor["mase"], strict=True))
        text += f" It has no such skill for {in_words(names)}."
    return Verdict("good" if not len(poor) else "caution" if len(poor) < len(each) else "bad", text)
