"""The one program that the diagnostics compile: derivatives with respect to the data, and of the results."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from scal.arrays import AnyArray, static, traced
from scal.diagnostics.inputs import varied_places
from scal.fitting.program import small_program
from scal.model import Model
from scal.model.parts import Parts, Place, array_at, predict, with_array
from scal.population.trajectory import SERIES


class Target(NamedTuple):
    """What is differentiated: a weighted sum of the objective and the last year's results."""

    nll: Float[AnyArray, ""]
    series: Float[AnyArray, "series stock"]
    held_ssb: Float[AnyArray, "stock"]
    """To that is added a penalty on the log distance of SSB from this."""
    precision: Float[AnyArray, "stock"]

    @classmethod
    def objective(cls, model: Model, weight: float = 1.0) -> "Target":
        stocks = len(model.axes.stocks)
        return cls(np.array(weight), np.zeros((len(SERIES), stocks)), np.ones(stocks), np.zeros(stocks))


class Slopes(NamedTuple):
    value: float
    by_parameter: Float[np.ndarray, "parameter"]
    by_data: Float[np.ndarray, "datum"]
    """In the order of `Derivatives.change`."""


@traced
class _Varied:
    """A change is added to the array at each place, or is relative if the array follows a parameter."""

    parts: Parts
    places: tuple[Place, ...] = static()

    def unit(self, place: Place, values: AnyArray) -> AnyArray:
        return values if self.parts.link and place in self.parts.link.places else 1


class Derivatives:
    def __init__(self, model: Model) -> None:
        self._varied = _Varied(parts=model.parts, places=varied_places(model))
        self._arrays = jax.device_put(jax.tree.leaves(self._varied), jax.devices("cpu")[0])
        self._program = small_program(_slopes, model.parameters.start, Target.objective(model), self._varied)

    def __call__(self, vector: Float[np.ndarray, "parameter"], target: Target) -> Slopes:
        value, by_parameter, by_data = map(np.asarray, self._program(vector, *target, *self._arrays))
        return Slopes(float(value), by_parameter, by_data)

    def change(self, before: Parts, after: Parts) -> Float[np.ndarray, "datum"]:
        """From one model's data to another's, in the units of `Slopes.by_data`."""
        changes = []
        for place in self._varied.places:
            old, new = array_at(before, place), array_at(after, place)
            changes.append(np.ravel((new - old) / np.where(new == old, 1, self._varied.unit(place, old))))
        return np.concatenate(changes)


def _slopes(vector: Float[Array, "parameter"], target: Target, varied: _Varied) -> list[Float[Array, "..."]]:
    def total(vector: Array, changes: list[Array]) -> Array:
        parts = replace(varied.parts.at(vector), link=None)
        for place, change in zip(varied.places, changes, strict=True):
            values = array_at(parts, place)
            parts = with_array(parts, place, values + change * varied.unit(place, values))
        prediction = predict(vector, parts)
        trajectory = prediction.trajectory
        penalty = (target.precision * jnp.log(trajectory.history.ssb[-1] / target.held_ssb) ** 2).sum() / 2
        return target.nll * prediction.nll + (target.series * trajectory.series[..., -1]).sum() + penalty

    unchanged = [jnp.zeros(array_at(varied.parts, place).shape) for place in varied.places]
    value, (by_parameter, by_data) = jax.value_and_grad(total, (0, 1))(vector, unchanged)
    return [value, by_parameter, jnp.concatenate([own.ravel() for own in by_data])]
