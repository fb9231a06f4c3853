"""How terminal SSB and stock status would move with each input, without a refit.

At the optimum the gradient of the objective L(x, u) in the parameters x is zero whatever the inputs u. So a
result Q moves by dQ/du - d/du (dL/dx . a), where a = H^-1 dQ/dx and H is the Hessian. One reverse pass gives
dL/du for every input at once, and its change along a is the second term. Like H, that change is a central
difference of exact gradients. Results are elasticities, d ln Q / d ln u.
"""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from jaxtyping import Float

from scal.diagnostics.derivatives import Derivatives, Target
from scal.diagnostics.inputs import Input, model_inputs
from scal.diagnostics.refits import Runner, model_of, of_stock
from scal.diagnostics.results import Finding, Verdict
from scal.fitting import Fit, Objective
from scal.fitting.curvature import STEP
from scal.fitting.laplace import MOVE, Marginal
from scal.fitting.uncertainty import RATIOS, nearby_predictions, reference_point_slopes
from scal.model import Model
from scal.population.reference_points import AT_MSY, reference_point_changes, reference_points
from scal.population.trajectory import SERIES, Trajectory
from scal.wording import in_words

QUANTITIES = {"ssb": ("ssb", ""), "depletion": ("depletion", ""), **RATIOS}
"""Each quantity's series, and the reference point that it is divided by."""
INPUT_STEP = 1e-5
# One value is influential if SSB moves by more than this share of its relative change, and one sample if
# SSB would move by this much without it.
NOTABLE_VALUE, NOTABLE_SAMPLE = 0.2, 0.1


def sensitivity(fit: Fit, runner: Runner) -> Finding:
    model = model_of(fit)
    inputs = model_inputs(model)
    values = elasticities(fit, inputs, runner)
    labels = pd.DataFrame([own[:5] for own in inputs], columns=["input", "name", "year", "value", "label"])
    by_stock = {
        stock: labels.astype({"year": "Int64"}).assign(
            stock=stock, **dict(zip(QUANTITIES, values[position], strict=True))
        )
        for position, stock in enumerate(model.axes.stocks)
    }
    verdicts = [verdict for stock, own in by_stock.items() for verdict in _verdicts(model, stock, own)]
    return Finding(verdicts, {"sensitivity": pd.concat(by_stock.values(), ignore_index=True)})


def elasticities(fit: Fit, inputs: list[Input], runner: Runner) -> Float[np.ndarray, "stock quantity input"]:
    model, vector = model_of(fit), fit.estimates
    prediction, derivatives = Objective(model).predict(vector), Derivatives(model)
    regime, by_parameter = (
        model.population.recruitment.regime[-2].argmax(1),
        reference_point_slopes(nearby_predictions(model, vector)),
    )
    by_data = []
    for stock, (series, point) in product(range(len(regime)), QUANTITIES.values()):
        result, place = Target.objective(model, weight=0.0), (SERIES.index(series), stock)
        result.series[place] = 1 / (prediction.series[*place, -1] or np.nan)
        direct, adjoint = derivatives(vector, result), np.zeros(len(vector))
        divisor = by_parameter[point][stock, regime[stock]] if point else 0
        adjoint[fit.free] = fit.covariance @ (direct.by_parameter[fit.free] - divisor)
        step = STEP / (np.abs(adjoint).max() or 1)
        above, below = (
            derivatives(vector + side * adjoint, Target.objective(model)) for side in (step, -step)
        )
        by_data.append(direct.by_data - (above.by_data - below.by_data) / (2 * step))
        if fit.random.any():
            by_data[-1] -= _laplace_change(fit, derivatives, adjoint[fit.free][~fit.random])
    slopes = np.reshape(by_data, (len(regime), len(QUANTITIES), -1))
    settled = replace(model, parts=replace(model.parts.at(vector), link=None))

    def of_input(own: Input) -> tuple[Float[np.ndarray, "stock quantity"], Trajectory | None]:
        # Downwards, since steepness may be at its limit of 1.
        lower = own.scaled(settled, np.exp(-INPUT_STEP))
        change = derivatives.change(settled.parts, lower.parts) / -INPUT_STEP
        touched = np.flatnonzero(change)
        return slopes[..., touched] @ change[touched], Objective(lower).predict(
            vector
        ).trajectory if own.moves_stock else None

    # This work is too light to be worth sending to other processes.
    totals, moved = zip(*Runner(progress=runner.progress).map("Sensitivities", of_input, inputs), strict=True)
    values, here = np.stack(totals, -1), Objective(settled).predict(vector).trajectory
    with np.errstate(all="ignore"):  # a stock that is not fished has no reference points
        changes = reference_point_changes(here, reference_points(here), list(filter(None, moved)))
    for position, (_, point) in enumerate(QUANTITIES.values()):
        if point:
            own = changes[AT_MSY.index(point), np.arange(len(regime)), regime]
            values[:, position, [each.moves_stock for each in inputs]] += own / INPUT_STEP
    return values


def _laplace_change(
    fit: Fit, derivatives: Derivatives, along: Float[np.ndarray, "fixed"]
) -> Float[np.ndarray, "datum"]:
    """How the Laplace correction's slope in the data changes along a move of the fixed effects."""
    model, values = model_of(fit), fit.estimates[fit.free]
    marginal, target = Marginal(Objective(model), values, fit.hessian), Target.objective(model)

    def by_data(point: Float[np.ndarray, "free"]) -> Float[np.ndarray, "datum"]:
        return derivatives(model.parameters.complete(point), target).by_data

    step = MOVE / (np.abs(along).max() or 1)
    above, below = (
        marginal.mode(values[~fit.random] + side * along).correction_slope(by_data) for side in (step, -step)
    )
    return (above - below) / (2 * step)


def _verdicts(model: Model, stock: str, table: pd.DataFrame) -> list[Verdict]:
    def listed(rows: pd.DataFrame, count: int, factor: float) -> str:
        rows = rows.loc[rows["ssb"].abs().nlargest(count).index]
        return in_words(
            f"{row.label} ({factor * row.ssb:+.{2 if factor == 0.01 else 1}%})" for row in rows.itertuples()
        )

    what, single = f"terminal SSB{of_stock(model, stock)}", table["year"].notna()
    verdicts = [
        Verdict(
            "plain", f"For a rise of 1%, these settings move {what} most: {listed(table[~single], 4, 0.01)}."
        )
    ]
    samples = table[table["input"].str.endswith("_sample")]
    for rows, limit, factor, words in (
        (
            table[single].drop(samples.index),
            NOTABLE_VALUE,
            0.1,
            "Of single index values and catches, a rise of 10% moves it most in",
        ),
        (samples, NOTABLE_SAMPLE, -1, "Of single samples, to first order it would move most without"),
    ):
        if len(rows):
            notable = (rows["ssb"].abs() > limit).any()
            text = f"{words.replace(' it ', f' {what} ')} {listed(rows, 3, factor)}."
            verdicts.append(Verdict("caution" if notable else "good", text))
    return verdicts
