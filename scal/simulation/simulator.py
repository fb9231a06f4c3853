"""Simulating data from a model, with the sampling design of the data that the model holds."""

from copy import copy
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from scal.data.tables import Tables
from scal.fitting.objective import Objective
from scal.model import Model
from scal.terms.base import Draw, Noise


def simulate_tables(
    model: Model,
    vector: Float[np.ndarray, "parameter"],
    seed: int,
    index_sd: float | None = None,
    sample_size: float | None = None,
) -> Tables:
    """New data for every term, at the years and fleets of the model's own.

    Catches stay as they are. Index errors are lognormal, as fitted unless `index_sd` is given.
    Compositions are as noisy as their likelihood implies, or are multinomial samples of `sample_size`. Either
    way they are scaled to the number of fish in the real sample.
    """
    return Simulator(model, vector, index_sd, sample_size).draw(seed)


class Simulator:
    """What `simulate_tables` prepares, for drawing many data sets. It can be sent to other processes."""

    def __init__(
        self,
        model: Model,
        vector: Float[np.ndarray, "parameter"],
        index_sd: float | None = None,
        sample_size: float | None = None,
        grouped: bool = False,
    ) -> None:
        like = Objective(model).predict(vector)
        self.model = model
        self._noises = {
            name: term.noise(like, Noise(index_sd, sample_size, grouped)) for name, term in like.terms.items()
        }
        self._draws = self._prepared(vector)

    def at(self, vector: Float[np.ndarray, "parameter"]) -> "Simulator":
        """A simulator of another stock, with this one's catchabilities and noise."""
        other = copy(self)
        other._draws = self._prepared(vector)
        return other

    def draw(self, seed: int | list[int]) -> Tables:
        random, real = np.random.default_rng(seed), self.model.tables
        tables = {table: draw(random) for table, draw in self._draws.items()}
        return replace(real.with_tables(tables), simulated=real.simulated | set(tables), warnings=())

    def _prepared(self, vector: Float[np.ndarray, "parameter"]) -> dict[str, Draw]:
        prediction = Objective(self.model).predict(vector)
        draws = {
            term.table: term.simulator(prediction, self._noises[name])
            for name, term in prediction.terms.items()
        }
        return {table: draw for table, draw in draws.items() if table and draw}
