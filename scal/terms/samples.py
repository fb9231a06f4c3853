"""Length and age samples as the likelihood sees them: its groups, its predictions and its weights."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from scal.terms.groups import group_classes

# The search for the concentration that matches B19's sigma: its rounds, and the samples drawn in each.
MATCHING_ROUNDS, MATCHING_SAMPLES = 5, 1500
LEAST_CONCENTRATION = 0.3
# B17 ignores the number of fish, so its samples are drawn with this many, or more if sigma is small.
LOGNORMAL_TRIALS = 200


@dataclass(frozen=True, eq=False)
class FleetSamples:
    """One fleet's samples, each on its own classes. A sample with fewer ends in classes of no width.

    An age class runs up to the next age. Each sex of a sample stands as a sample of its own, given its size.
    """

    kind: str
    fleet: str
    design: pd.DataFrame
    """A row for each sample, with `sex`; `occasion`, which those share whose means are taken together; and
    `position`, in the design of the term."""
    edges: Float[np.ndarray, "sample class+1"]
    observed: Float[np.ndarray, "sample class"]
    expected: Float[np.ndarray, "sample class"]
    size: Float[np.ndarray, "sample"]
    """In the likelihood."""
    weight: float
    likelihood: str
    sigma: float
    theta: Float[np.ndarray, "sample"]
    """The Dirichlet-multinomial's concentration over the size."""
    limits: tuple[float, float]
    """The likelihood pools what lies outside these."""
    min_proportion: float

    @property
    def table(self) -> str:
        return f"{self.kind}s"

    @property
    def years(self) -> Int[np.ndarray, "sample"]:
        return self.design["year"].to_numpy()

    @property
    def used(self) -> Bool[np.ndarray, "sample class"]:
        return np.diff(self.edges) > 0

    @property
    def effective_size(self) -> Float[np.ndarray, "sample"]:
        """The multinomial sample that would count for as much in the objective."""
        if self.likelihood == "lognormal":
            return np.full(len(self.years), self.weight / self.sigma**2)
        if self.likelihood == "multinomial":
            return self.weight * self.size
        return self.weight * (1 + self.theta * self.size) / (1 + self.theta)

    @cached_property
    def concentration(self) -> Float[np.ndarray, "sample"] | None:
        """Of the Dirichlet distribution of each sample's true proportions; None for the multinomial."""
        if self.likelihood == "multinomial":
            return None
        if self.likelihood == "dirichlet_multinomial":
            return self.theta * self.size
        return np.full(len(self.years), self._matching_concentration())

    @property
    def trials(self) -> Int[np.ndarray, "sample"]:
        """The fish that are drawn for each sample. A multinomial's weight multiplies its sample size."""
        size = self.size * (self.weight if self.likelihood == "multinomial" and self.weight else 1)
        if self.likelihood == "lognormal":
            size = np.full(len(size), max(LOGNORMAL_TRIALS, 4 / self.sigma**2))
        return np.maximum(np.round(size), 1).astype(int)

    @property
    def closed_edges(self) -> Float[np.ndarray, "sample class+1"]:
        """The edges, with each open end class given the usual width of the others."""
        inner = (self.edges > self.edges[:, :1]) & (self.edges < self.edges[:, -1:])
        cuts = np.ma.array(self.edges, mask=~inner)
        widths = pd.Series(np.diff(cuts).compressed()).round(9).mode()
        width = 1 if self.kind == "age" else widths.iloc[0] if len(widths) else np.inf
        first, last = cuts.min(1).filled(-np.inf), cuts.max(1).filled(np.inf)
        return np.clip(self.edges, first[:, None] - width, last[:, None] + width)

    def means(self, by: str = "occasion") -> pd.DataFrame:
        """The mean length or age of each occasion or year, its expectation, and its SD at the effective size.

        Samples count by their size, so ages at length give one mean for all lengths.
        """
        edges = self.closed_edges
        values = (edges[:, :-1] + edges[:, 1:]) / 2 - (0.5 if self.kind == "age" else 0)
        observed, expected = ((part * values).sum(1) for part in (self.observed, self.expected))
        sd = np.sqrt((self.expected * (values - expected[:, None]) ** 2).sum(1) / self.effective_size)
        _, first, own = np.unique(self.design[by], return_index=True, return_inverse=True)
        share = self.size / np.bincount(own, self.size)[own]
        columns = {
            "year": self.years[first],
            "observed": np.bincount(own, share * observed),
            "expected": np.bincount(own, share * expected),
            "sd": np.sqrt(np.bincount(own, (share * sd) ** 2)),
        }
        return pd.DataFrame({"data": self.table, "name": self.fleet, **columns})

    def _matching_concentration(self) -> float:
        """The concentration at which simulated samples, grouped as real ones are, give back B19's sigma.

        B17 weights each residual by the observation itself, so it is not a distribution that can be drawn
        from. Its variance, sigma^2 p, is nearly a Dirichlet's of concentration 1 / sigma^2 when sigma is
        small, but at the usual 0.2 to 0.5 such samples return too low a sigma.
        """
        rows = np.resize(np.arange(len(self.years)), MATCHING_SAMPLES)
        expected, trials = self.expected[rows], self.trials[rows]
        concentration, random = self.sigma**-2, np.random.default_rng(0)
        for _ in range(MATCHING_ROUNDS):
            drawn = draw_proportions(expected, np.full(len(rows), concentration), trials, random)
            ratio = self._grouped_variance(drawn, rows) / self.sigma**2
            concentration = max((concentration + 1) * ratio - 1, LEAST_CONCENTRATION)
        return concentration

    def _grouped_variance(
        self, drawn: Float[np.ndarray, "draw class"], rows: Int[np.ndarray, "draw"]
    ) -> float:
        """B19's sigma^2 for these draws of the samples in `rows`."""
        observed, predicted = [], []
        for shares, edges, own in zip(
            drawn.tolist(), self.edges[rows].tolist(), self.expected[rows], strict=True
        ):
            classes = [row for row in zip(edges, edges[1:], shares, strict=False) if row[2] > 0]
            cuts, proportions = group_classes(classes, self.limits, self.min_proportion)
            if cuts:
                observed += proportions
                predicted += np.add.reduceat(own, [0, *map(edges.index, cuts)]).tolist()
        return float(np.mean(observed * np.log(np.divide(observed, predicted)) ** 2)) if observed else np.inf


def draw_proportions(
    expected: Float[np.ndarray, "sample class"],
    concentration: Float[np.ndarray, "sample"] | None,
    trials: Int[np.ndarray, "sample"],
    random: np.random.Generator,
) -> Float[np.ndarray, "sample class"]:
    """Dirichlet-multinomial samples; multinomial ones without a concentration."""
    if concentration is not None:
        expected = np.array([random.dirichlet(own) for own in concentration[:, None] * expected])
    counts = random.multinomial(np.maximum(trials, 1), expected / expected.sum(1, keepdims=True))
    return counts / counts.sum(1, keepdims=True)


def padded(rows: list[np.ndarray], mode: Literal["edge", "constant"]) -> Float[np.ndarray, "row column"]:
    """Rows of unequal lengths, continued by their last values or by zeros."""
    result = np.zeros((len(rows), max(map(len, rows))))
    for filled, row in zip(result, rows, strict=True):
        filled[: len(row)], filled[len(row) :] = row, row[-1] if mode == "edge" else 0
    return result
