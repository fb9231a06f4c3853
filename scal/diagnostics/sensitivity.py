"""How terminal SSB and stock status would move with each input, without a refit.

At the optimum the gradient of the objective L(x, u) in the parameters x is zero whatever the inputs u. So a
result Q moves by dQ/du - d/du (dL/dx . a), where a = H^-1 dQ/dx and H is the Hessian. One reverse pass gives
dL/du for every input at once, and its change along a is the second term. Like H, that change is a central
difference of exact gradients. Results are elasticities, d ln Q / d ln u.
"""

import numpy as np
import pandas as pd
from jaxtyping import Float

from scal.diagnostics.derivatives import Derivatives, Target, varied_data
from scal.diagnostics.inputs import Input, model_inputs
from scal.diagnostics.refits import Runner, model_of, of_stock
from scal.diagnostics.results import Finding, Verdict, in_words
from scal.fitting import Fit, Objective
from scal.fitting.curvature import STEP
from scal.model import Model
from scal.model.population import SERIES, Rates, resolve
from scal.reference_points import future_catch_pattern, reference_points

QUANTITIES = {
    "ssb": ("ssb", None),
    "depletion": ("depletion", None),
    "ssb_ratio": ("ssb", "ssb_msy"),
    "f_ratio": ("fishing_mortality", "f_msy"),
}
"""Each quantity's series, and the reference point that it is divided by."""
POINTS = ("ssb_msy", "f_msy")
POINTS_STEP = 1e-5
# One index value or catch is influential if SSB moves by more than this share of its relative change, and
# one sample if SSB would move by this much without it.
NOTABLE = {"index": 0.2, "catch": 0.2, "length_sample": 0.1, "age_sample": 0.1, "origin_sample": 0.1}
KIND_WORDS = {
    "natural_mortality": "M",
    "steepness": "steepness",
    "sigma_r": "sigma_r",
    "index_weight": "weight of index",
    "length_weight": "weight of lengths",
    "age_weight": "weight of ages",
    "origin_weight": "weight of origin data",
    "catch": "catch",
    "index": "index",
    "length_sample": "length sample",
    "age_sample": "age sample",
    "origin_sample": "origin sample",
}


class _ReferencePoints:
    """The slopes of the logarithms of `POINTS`. They are found in NumPy, so their slopes are differences."""

    def __init__(self, fit: Fit, numbers: Float[np.ndarray, "stock age"]) -> None:
        self._model, self._vector, self._numbers = model_of(fit), fit.estimates, numbers
        rates = self._rates(self._model, self._vector)
        self._basis = self._basis_of(self._model, rates)
        self._here = self._logarithms(self._model, rates, numbers)
        self.by_numbers: Float[np.ndarray, "point stock stock age"] = np.zeros(
            (*self._here.shape, *numbers.shape)
        )
        # Last year's numbers matter only in dividing catches among stocks, or turning them into F at age.
        matter = len(numbers) > 1 or self._model.study.reference_points.fishing_pattern == "f_at_age"
        for place in np.ndindex(numbers.shape if matter else (0,)):
            more = numbers.copy()
            more[place] *= 1 + POINTS_STEP
            change = self._logarithms(self._model, rates, more) - self._here
            self.by_numbers[:, :, *place] = change / (more - numbers)[place]

    def slope(self, model: Model, vector: Float[np.ndarray, "parameter"]) -> Float[np.ndarray, "point stock"]:
        """Towards a model or parameters that are `POINTS_STEP` away, at the same numbers."""
        rates = self._rates(model, vector)
        if np.allclose(self._basis_of(model, rates), self._basis, rtol=1e-13, atol=0):
            return np.zeros(self._here.shape)
        return (self._logarithms(model, rates, self._numbers) - self._here) / POINTS_STEP

    @staticmethod
    def _rates(model: Model, vector: Float[np.ndarray, "parameter"]) -> Rates:
        return resolve(model.structure.unpack(vector), model.data, model.structure)

    @staticmethod
    def _basis_of(model: Model, rates: Rates) -> Float[np.ndarray, "value"]:
        """All that the points depend on besides numbers. Most parameters and inputs leave it alone."""
        biology = (rates.natural_mortality, rates.distribution, rates.alpha, rates.beta)
        fishery = (rates.selectivity[-1], rates.selected_weight[-1], future_catch_pattern(model))
        return np.concatenate([np.ravel(part) for part in (*biology, *fishery)])

    @staticmethod
    def _logarithms(
        model: Model, rates: Rates, numbers: Float[np.ndarray, "stock age"]
    ) -> Float[np.ndarray, "point stock"]:
        with np.errstate(all="ignore"):  # a stock that is not fished has none
            points, regime = reference_points(model, rates, numbers), model.data.stocks.regime[-2]
            return np.log([np.where(regime > 0, getattr(points, name), 0).sum(1) for name in POINTS])


def sensitivity(fit: Fit, runner: Runner) -> Finding:
    model = model_of(fit)
    inputs = list(model_inputs(model))
    values = elasticities(fit, inputs, runner)
    labels = pd.DataFrame([own[:4] for own in inputs], columns=["input", "name", "year", "value"])
    labels = labels.astype({"year": "Int64"}).assign(label=[_label(model, own) for own in inputs])
    by_stock = {
        stock: labels.assign(stock=stock, **dict(zip(QUANTITIES, values[position], strict=True)))
        for position, stock in enumerate(model.axes.stocks)
    }
    verdicts = [verdict for stock, own in by_stock.items() for verdict in _verdicts(model, stock, own)]
    return Finding(verdicts, {"sensitivity": pd.concat(by_stock.values(), ignore_index=True)})


def elasticities(fit: Fit, inputs: list[Input], runner: Runner) -> Float[np.ndarray, "stock quantity input"]:
    model, vector = model_of(fit), fit.estimates
    # This work is too light to be worth sending to other processes.
    runner = Runner(progress=runner.progress)
    prediction, derivatives = Objective(model).predict(vector), Derivatives(model)
    points = _ReferencePoints(fit, prediction.history.numbers[-2])
    moved = vector + POINTS_STEP * np.eye(len(vector))[fit.free]
    points_by_parameter = np.array(
        runner.map("Slopes of reference points", lambda own: points.slope(model, own), moved)
    )

    by_data = np.zeros((len(model.axes.stocks), len(QUANTITIES), len(varied_data(model.data))))
    # 1 where a quantity is divided by a reference point.
    divisors = np.array([[point == name for name in POINTS] for _, point in QUANTITIES.values()])
    for stock, quantity in np.ndindex(by_data.shape[:2]):
        series, divided = SERIES.index(list(QUANTITIES.values())[quantity][0]), divisors[quantity]
        result = Target.objective(model, weight=0.0)
        result.series[series, stock] = 1 / (prediction.series[series, stock, -1] or np.nan)
        result.numbers[:] = -points.by_numbers[divided, stock].sum(0)
        direct = derivatives(vector, result)
        adjoint = np.zeros(len(vector))
        adjoint[fit.free] = fit.covariance @ (
            direct.by_parameter[fit.free] - points_by_parameter[:, divided, stock].sum(1)
        )
        step = STEP / (np.abs(adjoint).max() or 1)
        above, below = (
            derivatives(vector + side * adjoint, Target.objective(model)) for side in (step, -step)
        )
        by_data[stock, quantity] = direct.by_data - (above.by_data - below.by_data) / (2 * step)

    def of_input(own: Input) -> Float[np.ndarray, "stock quantity"]:
        # Downwards, since steepness may be at its limit of 1.
        lower = own.scaled(model, np.exp(-POINTS_STEP))
        change = (varied_data(model.data) - varied_data(lower.data)) / POINTS_STEP
        touched = np.flatnonzero(change)
        total = by_data[..., touched] @ change[touched]
        if own.moves_stock:
            slope = points.slope(lower, vector)
            total += np.array([slope[divided].sum(0) for divided in divisors]).T
        return total

    return np.stack(runner.map("Sensitivities", of_input, inputs), axis=-1)


def _label(model: Model, own: Input) -> str:
    words = KIND_WORDS[own.kind]
    if own.year is not None:
        return f"{own.name} {words}, {own.year}"
    if own.moves_stock:
        return words + of_stock(model, own.name)
    return f"{words}: {own.name}" if own.name else words.replace("of ", "of all ").replace("index", "indices")


def _verdicts(model: Model, stock: str, table: pd.DataFrame) -> list[Verdict]:
    def listed(rows: pd.DataFrame, count: int, factor: float) -> str:
        rows = rows.loc[rows["ssb"].abs().nlargest(count).index]
        return in_words(
            f"{row.label} ({factor * row.ssb:+.{2 if factor == 0.01 else 1}%})" for row in rows.itertuples()
        )

    what, single = f"terminal SSB{of_stock(model, stock)}", table["input"].isin(NOTABLE)
    verdicts = [
        Verdict(
            "plain", f"For a rise of 1%, these settings move {what} most: {listed(table[~single], 4, 0.01)}."
        )
    ]
    values = table[table["input"].isin(["index", "catch"])]
    samples = table[single].drop(values.index)
    for rows, factor, words in (
        (values, 0.1, "Of single index values and catches, a rise of 10% moves it most in"),
        (samples, -1, "Of single samples, to first order it would move most without"),
    ):
        if len(rows):
            notable = (rows["ssb"].abs() > rows["input"].map(NOTABLE)).any()
            text = f"{words.replace(' it ', f' {what} ')} {listed(rows, 3, factor)}."
            verdicts.append(Verdict("caution" if notable else "good", text))
    return verdicts
