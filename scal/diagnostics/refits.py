"""Running the many fits of a diagnostic. Each starts from one parent, so their order does not matter."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from jaxtyping import Float

from scal.errors import ConvergenceError, InputError
from scal.execution import Executor, Progress, SerialExecutor
from scal.fitting import Fit, Objective, fit_model
from scal.fitting.optimum import CATCH_TOLERANCE, shortfall_of
from scal.model import Model
from scal.population.trajectory import SERIES
from scal.terms.base import Term

Result = TypeVar("Result")


@dataclass(frozen=True)
class Runner:
    executor: Executor = field(default_factory=SerialExecutor)
    progress: Progress | None = None

    def map(
        self, label: str, function: Callable[[Any], Result], arguments: Sequence[Any] | np.ndarray
    ) -> list[Result]:
        """The results in the order of the arguments."""
        results: dict[int, Result] = {}
        if self.progress:
            self.progress(label, 0, len(arguments))
        for position, result in self.executor.map(function, arguments):
            results[position] = result
            if self.progress:
                self.progress(label, len(results), len(arguments))
        return [results[position] for position in range(len(arguments))]


class Refit(NamedTuple):
    """What the diagnostics keep of a fit."""

    nll: float
    converged: bool
    max_gradient: float
    reason: str
    estimates: Float[np.ndarray, "parameter"]
    series: dict[str, Float[np.ndarray, "stock year"]]
    ssb_se: Float[np.ndarray, "stock year"]
    errors: Float[np.ndarray, "free"]
    """Of the estimates."""
    variance_at_zero: bool = False

    @classmethod
    def of(cls, fit: Fit) -> "Refit":
        model = model_of(fit)
        series = dict(zip(SERIES, Objective(model).predict(fit.estimates).series, strict=True))
        errors = fit.standard_errors["ssb"], np.sqrt(np.diag(fit.covariance))
        return cls(
            fit.nll,
            fit.converged,
            fit.max_gradient,
            fit.reason,
            fit.estimates,
            series,
            *errors,
            fit.optimum.variance_at_zero,
        )

    def frame(self, model: Model, names: Sequence[str] = ("ssb",), **labels: Any) -> pd.DataFrame:
        """A row for each stock and year, after the `labels`."""
        stocks, years = model.axes.stocks, model.axes.years
        place = {"stock": np.repeat(stocks, len(years)), "year": np.tile(years, len(stocks))}
        values = {name: self.series[name].ravel() for name in names}
        return pd.DataFrame(labels | place | values | {"ssb_se": self.ssb_se.ravel()})


def refit(model: Model, parent: Fit) -> Refit:
    """Fit a changed model from its parent's optimum or, if that fails, from its own start."""
    fit = fit_model(model, start=parent)
    if not (fit.converged or fit.optimum.variance_at_zero):
        fit = Fit.best(model, [fit.optimum, fit_model(model).optimum])
    return Refit.of(fit)


def require_sound(fit: Fit, purpose: str) -> Model:
    """The model of a fit that can serve as a parent."""
    if fit.model is None:
        raise InputError(
            f"A fit that was loaded from files has no model, so cannot be {purpose}. Use scal.fit."
        )
    if not fit.converged:
        raise ConvergenceError(f"The fit did not converge, so cannot be {purpose}. {fit.reason}")
    return fit.model


def model_of(fit: Fit) -> Model:
    assert fit.model is not None
    return fit.model


def without_data(model: Model, kept: Callable[[Term], bool] = lambda term: False) -> Model:
    """The model with no weight on any data but the `kept` terms'."""
    return model.with_terms(
        term.weighted(0) for term in model.terms.values() if term.table and not kept(term)
    )


def meets_catches(model: Model, vector: Float[np.ndarray, "parameter"]) -> bool:
    return bool(shortfall_of(Objective(model), vector).max() <= CATCH_TOLERANCE)


def of_stock(model: Model, stock: str) -> str:
    """Words that name the stock, if the model has more than one."""
    return f" of {stock}" if len(model.axes.stocks) > 1 else ""
