"""Simulating data from a model, with the sampling design of the data that the model holds."""

from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from scal.data.tables import Tables, make_table
from scal.fitting.objective import Objective
from scal.model import Model
from scal.model.arrays import AnyArray
from scal.model.compositions import share_below
from scal.model.likelihood import catch_at_age, catch_at_length
from scal.model.population import resolve
from scal.samples import KINDS, FleetSamples, draw_proportions, fleet_samples, padded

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

    Catches stay as they are. Index errors are lognormal, as fitted unless `index_sd` is given.
    Compositions are as noisy as their likelihood implies, or are multinomial samples of `sample_size`. Either
    way they are scaled to the number of fish in the real sample.
    """
    return Simulator(model, vector, index_sd, sample_size).draw(seed)


class Simulator:
    """What `simulate_tables` prepares, for drawing many data sets. It can be sent to other processes.

    With `grouped`, lengths are drawn on the likelihood's groups, and not on the classes of the table.
    """

    def __init__(
        self,
        model: Model,
        vector: Float[np.ndarray, "parameter"],
        index_sd: float | None = None,
        sample_size: float | None = None,
        grouped: bool = False,
    ) -> None:
        self.model, self._index_sd, self._sample_size, self._grouped = model, index_sd, sample_size, grouped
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
            sd = _at_weight(model.data.origin.sd, model.data.origin.weight)
            logit = random.normal(self._prediction.origin.predicted, sd)
            tables["origin"] = model.origin_rows.assign(share=1 / (1 + np.exp(-logit))).reset_index(drop=True)
        return replace(model.tables, **tables, simulated=model.tables.simulated | set(tables), warnings=())  # type: ignore[arg-type]

    def _predict(self, vector: Float[np.ndarray, "parameter"]) -> None:
        self._prediction = Objective(self.model).predict(vector)
        model, history = self.model, self._prediction.history
        rates = resolve(model.structure.unpack(vector), model.data, model.structure)
        mid_year = history.numbers[:-1, :, None] * rates.distribution * np.exp(-history.mortality / 2)
        self._samples = []
        for own in fleet_samples(model, vector, self._prediction, unweighted=True):
            if own.kind == "age":
                # Single ages, which harvest limits read too.
                own = _on_classes(own, model, catch_at_age(mid_year, rates, model.structure))
            elif not self._grouped:
                own = _on_classes(
                    own, model, catch_at_length(mid_year, rates, model.data.gear, model.structure)
                )
            self._samples.append(own)

    def _indices(self, random: np.random.Generator) -> pd.DataFrame:
        model, axes, fitted = self.model, self.model.axes, self._prediction.indices
        data = model.data.indices
        assert data is not None and fitted is not None
        # An estimated sigma is the scatter itself, whatever the weight. A given one shrinks with it.
        given = (data.closed_form + data.estimates_addition) == 0
        sd = _at_weight(np.sqrt(fitted.variance), data.weight * data.series_weight * given)
        if self._index_sd is not None:
            sd = np.array(self._index_sd)
        values = np.exp(random.normal(fitted.log_predicted, sd))
        cv = axes.by_year(model.tables.indices, "index", axes.indices, "cv")
        index, year = np.nonzero(data.observed.T)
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
        sample, own = np.nonzero(counts * samples.used)
        columns = {
            "year": samples.years[sample],
            "fleet": samples.fleet,
            samples.kind: samples.edges[sample, own],
            "width": np.diff(samples.edges)[sample, own],
            "count": counts[sample, own],
        }
        return pd.DataFrame(columns)


def _at_weight(
    sd: Float[np.ndarray, "*point"], weight: Float[np.ndarray, "*point"]
) -> Float[np.ndarray, "*point"]:
    """The SD that gives the same normal likelihood at a weight of 1. A point with no weight keeps its own."""
    return sd / np.sqrt(np.where(weight > 0, weight, 1))


def _on_classes(
    samples: FleetSamples, model: Model, caught: Float[AnyArray, "fleet year bin"]
) -> FleetSamples:
    """The samples on the classes in which they were measured, for drawing; nothing is observed on them."""
    axes = model.axes
    if samples.kind == "age":
        bins = np.append(axes.ages, axes.ages[-1] + 1.0)
        edges = np.tile(bins, (len(samples.years), 1))
    else:
        bins, table = axes.length_edges, model.tables.lengths
        by_year = table[table["fleet"] == samples.fleet].groupby("year")
        edges = padded([_length_classes(by_year.get_group(year), bins) for year in samples.years], "edge")
    by_bin = np.asarray(caught)[axes.fleets.index(samples.fleet), samples.years - axes.years[0]]
    expected = np.array(
        [row @ np.diff(share_below(own, bins)) for row, own in zip(by_bin, edges, strict=True)]
    )
    expected = np.maximum(expected / expected.sum(1, keepdims=True), 1e-12) * (np.diff(edges) > 0)
    return replace(samples, edges=edges, observed=expected * np.nan, expected=expected)


def _length_classes(rows: pd.DataFrame, grid: Float[np.ndarray, "bin+1"]) -> Float[np.ndarray, "class+1"]:
    """One sample's length classes, continued at their usual width through the gaps and to the grid's ends."""
    lower, widths = rows["length"].to_numpy(float), rows["width"].to_numpy(float)
    width = rows["width"].mode().iloc[0]
    regular = np.arange(grid[0] + (lower[widths == width][0] - grid[0]) % width, grid[-1], width)
    cuts = np.unique(np.concatenate([regular, lower, lower + widths]).round(9))
    inside = ((cuts[:, None] > lower + 1e-6) & (cuts[:, None] < lower + widths - 1e-6)).any(1)
    return np.array([grid[0], *cuts[~inside & (cuts > grid[0] + 1e-6) & (cuts < grid[-1] - 1e-6)], grid[-1]])
