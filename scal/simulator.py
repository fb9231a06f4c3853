"""Simulating data from a model, with the sampling design of the data that the model holds."""

from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from scal.data.tables import Tables, make_table
from scal.fitting.objective import Objective
from scal.model import Model
from scal.samples import KINDS, FleetSamples, draw_proportions, fleet_samples

# Stands in for an infinitely precise sample when data are simulated without noise.
MOST_FISH = 10**9


def simulate_tables(
    model: Model,
    vector: Float[np.ndarray, "parameter"],
    seed: int,
    index_sd: float | None = None,
    sample_size: float | None = None,
) -> Tables:
    """New indices, compositions and stock of origin, at the years and fleets of the model's own.

    Catches stay as they are. Index errors are lognormal, with the model's sigma unless `index_sd` is given.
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
    ) -> None:
        self.model, self._index_sd, self._sample_size = model, index_sd, sample_size
        self._predict(vector)
        self._concentrations = [own.concentration if sample_size is None else None for own in self._samples]

    def at(self, vector: Float[np.ndarray, "parameter"]) -> "Simulator":
        """A simulator of another stock, with this one's catchabilities and noise."""
        other, own = copy(self), self._prediction.indices
        other._predict(vector)
        if own is not None and (new := other._prediction.indices) is not None:
            indices = own._replace(log_predicted=new.log_predicted - new.ln_q + own.ln_q)
            other._prediction = other._prediction._replace(indices=indices)
        return other

    def draw(self, seed: int | list[int]) -> Tables:
        random, model, tables = np.random.default_rng(seed), self.model, {}
        if self._prediction.indices is not None:
            tables["indices"] = self._indices(random)
        for kind in KINDS:
            fleets = [
                self._compositions(own, concentration, random)
                for own, concentration in zip(self._samples, self._concentrations, strict=True)
                if own.kind == kind
            ]
            if fleets:
                tables[f"{kind}s"] = make_table(f"{kind}s", pd.concat(fleets))
        if model.data.origin is not None and self._prediction.origin is not None:
            logit = random.normal(self._prediction.origin.predicted, model.data.origin.sd)
            tables["origin"] = model.origin_rows.assign(share=1 / (1 + np.exp(-logit))).reset_index(drop=True)
        return replace(model.tables, **tables, simulated=model.tables.simulated | set(tables), warnings=())  # type: ignore[arg-type]

    def _predict(self, vector: Float[np.ndarray, "parameter"]) -> None:
        self._prediction = Objective(self.model).predict(vector)
        self._samples = list(fleet_samples(self.model, vector, self._prediction))

    def _indices(self, random: np.random.Generator) -> pd.DataFrame:
        model, axes, fitted = self.model, self.model.axes, self._prediction.indices
        assert model.data.indices is not None and fitted is not None
        sd = np.sqrt(fitted.variance) if self._index_sd is None else self._index_sd
        values = np.exp(random.normal(fitted.log_predicted, sd))
        cv = axes.by_year(model.tables.indices, "index", axes.indices, "cv")
        index, year = np.nonzero(model.data.indices.observed.T)
        columns = {
            "year": axes.years[year],
            "index": np.array(axes.indices)[index],
            "value": values[year, index],
            "cv": cv[year, index],
        }
        return make_table("indices", columns)

    def _compositions(
        self,
        samples: FleetSamples,
        concentration: Float[np.ndarray, "sample"] | None,
        random: np.random.Generator,
    ) -> pd.DataFrame:
        trials = samples.trials
        if self._sample_size is not None:
            trials = np.full(len(trials), round(min(self._sample_size, MOST_FISH)))
        counts = draw_proportions(samples.expected, concentration, trials, random) * samples.fish[:, None]
        sample, own = np.nonzero(counts)
        columns = {
            "year": samples.years[sample],
            "fleet": samples.fleet,
            samples.kind: samples.edges[own],
            "width": np.diff(samples.edges)[own],
            "count": counts[sample, own],
        }
        return pd.DataFrame(columns)
