"""The one compiled program of a fit: the objective, its gradient, and the predictions behind them."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from scal.fitting.program import small_program
from scal.model import Model
from scal.model.parts import Parts, predict
from scal.population.trajectory import History, Trajectory
from scal.terms.base import Prediction


class Evaluation(NamedTuple):
    nll: float
    gradient: Float[np.ndarray, "free"]
    series: Float[np.ndarray, "series stock year"]
    """The quantities named in `scal.population.trajectory.SERIES`."""


def _value_and_gradient(vector: Float[Array, "parameter"], parts: Parts) -> tuple[Array, Any, Any]:
    def objective(vector: Array) -> tuple[Array, Any]:
        prediction = predict(vector, parts)
        trajectory = prediction.trajectory
        history, rates = jax.lax.stop_gradient((trajectory.history, trajectory.rates))
        series = replace(trajectory, history=history, known_rates=rates).series
        return prediction.nll, (series, tuple(history), prediction.fitted)

    (nll, (series, history, fitted)), gradient = jax.value_and_grad(objective, has_aux=True)(vector)
    # What every evaluation needs leaves the device as one array.
    return jnp.concatenate([nll[None], gradient, series.ravel()]), history, fitted


def holding(model: Model, values: Float[np.ndarray, "free"], held: Bool[np.ndarray, "free"]) -> Model:
    """The model starting at `values`, with the `held` ones fixed there."""
    parameters, free = model.parameters, model.parameters.free.copy()
    free[parameters.free] = ~held
    return replace(model, parameters=replace(parameters, start=parameters.complete(values), free=free))


class Objective:
    """A model's objective as a function of its free parameters."""

    # Near the optimum the gradient still falls when the objective moves by less than this share of itself.
    rounding = 1e-12

    def __init__(self, model: Model, like: "Objective | None" = None) -> None:
        """`like` is the objective of a model with the same shapes, whose unchanged arrays are shared."""
        self.model = model
        self.evaluations = 0
        self._last_parts: tuple[bytes, Parts] | None = None
        self._leaves: list[np.ndarray] = jax.tree.leaves(model.parts)
        if like is None:
            self._arrays = jax.device_put(self._leaves, jax.devices("cpu")[0])
            self._program = small_program(_value_and_gradient, model.parameters.start, model.parts)
        else:
            each = zip(self._leaves, like._leaves, like._arrays, strict=True)
            self._arrays = [
                held if own is other or np.array_equal(own, other) else jax.device_put(own, held.sharding)
                for own, other, held in each
            ]
            self._program = like._program

    def __call__(self, free_values: Float[np.ndarray, "free"]) -> Evaluation:
        """The objective is infinite wherever it, or its gradient, is not finite."""
        self.evaluations += 1
        parameters = self.model.parameters
        packed = np.asarray(self._program(parameters.complete(free_values), *self._arrays)[0])
        gradient = packed[1 : 1 + len(parameters.names)][parameters.free]
        nll = float(packed[0]) if np.isfinite(packed[0] + gradient.sum()) else np.inf
        return Evaluation(nll, gradient, self._series(packed))

    def predict(self, vector: Float[np.ndarray, "parameter"]) -> Prediction:
        """The predictions at a whole parameter vector, as NumPy arrays."""
        vector = np.array(vector, float)
        packed, history, fitted = jax.tree.map(np.asarray, self._program(vector, *self._arrays))
        parts = self._parts_at(vector)
        trajectory = Trajectory(
            parts.population, vector, self.model.parameters.unpack(vector), History(*history)
        )
        return Prediction(trajectory, parts.terms, fitted, self._series(packed))

    def _parts_at(self, vector: Float[np.ndarray, "parameter"]) -> Parts:
        """The last are kept, since most steps of the delta method move no number of `[estimate]`."""
        linked = vector[self.model.parameters.in_blocks(self.model.study.estimate)].tobytes()
        if self._last_parts is None or self._last_parts[0] != linked:
            self._last_parts = linked, self.model.parts.at(vector)
        return self._last_parts[1]

    def _series(self, packed: np.ndarray) -> Float[np.ndarray, "series stock year"]:
        axes = self.model.axes
        return packed[1 + len(self.model.parameters.names) :].reshape(-1, len(axes.stocks), len(axes.years))
