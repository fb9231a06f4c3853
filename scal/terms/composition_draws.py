"""Simulated length and age samples, with the design of the real ones."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from scal.data.tables import SEXES, make_table
from scal.processes.axes import share_below
from scal.terms.samples import FleetSamples, draw_proportions, padded

# Stands in for an infinitely precise sample when data are simulated without noise.
MOST_FISH = 10**9


class Urns(NamedTuple):
    """What one fleet's samples are drawn from. A class is of one sex, or of both together."""

    design: pd.DataFrame
    sex: np.ndarray
    lower: Float[np.ndarray, "sample class"]
    width: Float[np.ndarray, "sample class"]
    expected: Float[np.ndarray, "sample class"]
    trials: Int[np.ndarray, "sample"]

    @classmethod
    def of(cls, samples: FleetSamples) -> Self:
        edges, sex = samples.edges, np.full(samples.expected.shape, "")
        return cls(samples.design, sex, edges[:, :-1], np.diff(edges), samples.expected, samples.trials)


def on_measured_classes(
    samples: FleetSamples,
    rows: pd.DataFrame,
    caught: Float[np.ndarray, "sample bin"],
    bins: Float[np.ndarray, "bin+1"],
) -> FleetSamples:
    """On the classes of the table, before any were merged; nothing is observed on them."""
    positions = samples.design["position"].to_numpy()
    edges = np.tile(bins, (len(positions), 1))
    if samples.kind == "length":
        by_sample = rows.groupby("position")
        edges = padded([length_classes(by_sample.get_group(own), bins) for own in positions], "edge")
    expected = np.array(
        [fish @ np.diff(share_below(own, bins)) for fish, own in zip(caught[positions], edges, strict=True)]
    )
    expected = np.maximum(expected / expected.sum(1, keepdims=True), 1e-12) * (np.diff(edges) > 0)
    return replace(samples, edges=edges, observed=expected * np.nan, expected=expected)


def on_fixed_classes(
    design: pd.DataFrame,
    caught: Float[np.ndarray, "sample sex class"],
    edges: Float[np.ndarray, "class+1"],
    weights: Float[np.ndarray, "gear"],
) -> Iterator[Urns]:
    """Before any tail is pooled. A multinomial's weight multiplies its sample size."""
    sexes, classes = caught.shape[1:]
    sexed = design["sexed"].to_numpy(bool)[:, None, None]
    has = design[["has_female", "has_male"]].to_numpy()[:, :sexes, None]
    expected = np.where(sexed, caught, caught.sum(1, keepdims=True))
    expected = (np.maximum(expected / expected.sum((1, 2), keepdims=True), 1e-12) * has).reshape(len(has), -1)
    expected /= expected.sum(1, keepdims=True)
    sex = np.where(sexed[:, 0], np.repeat(SEXES[:sexes], classes), "")
    lower, width = (np.tile(own, (len(design), sexes)) for own in (edges[:-1], np.diff(edges)))
    for gear, own in design.groupby("gear").indices.items():
        trials = np.maximum(np.round(design["size"].to_numpy()[own] * (weights[gear] or 1)), 1).astype(int)
        yield Urns(design.iloc[own], sex[own], lower[own], width[own], expected[own], trials)


def draw_table(
    kind: str,
    fleets: list[Urns],
    concentrations: list[Float[np.ndarray, "sample"] | None],
    sample_size: float | None,
    random: np.random.Generator,
) -> pd.DataFrame:
    """New samples, scaled to the number of fish in the real ones."""
    parts = []
    for urns, concentration in zip(fleets, concentrations, strict=True):
        trials = urns.trials
        if sample_size is not None:
            trials = np.full(len(trials), round(min(sample_size, MOST_FISH)))
        counts = (
            draw_proportions(urns.expected, concentration, trials, random) * urns.design[["fish"]].to_numpy()
        )
        # A sex that was looked for keeps a row, even if none was drawn.
        opens_sex = (urns.sex != "") & (urns.lower == urns.lower[:, :1]) & (urns.expected > 0)
        drawn = np.nonzero((counts * urns.width > 0) | opens_sex)
        columns = {"sex": urns.sex, kind: urns.lower, "width": urns.width, "count": counts}
        parts.append(urns.design.iloc[drawn[0]].assign(**{name: own[drawn] for name, own in columns.items()}))
    return make_table(f"{kind}s", pd.concat(parts))


def length_classes(rows: pd.DataFrame, grid: Float[np.ndarray, "bin+1"]) -> Float[np.ndarray, "class+1"]:
    """One sample's length classes, continued at their usual width through the gaps and to the grid's ends."""
    lower, widths = rows["length"].to_numpy(float), rows["width"].to_numpy(float)
    width = rows["width"].mode().iloc[0]
    regular = np.arange(grid[0] + (lower[widths == width][0] - grid[0]) % width, grid[-1], width)
    cuts = np.unique(np.concatenate([regular, lower, lower + widths]).round(9))
    inside = ((cuts[:, None] > lower + 1e-6) & (cuts[:, None] < lower + widths - 1e-6)).any(1)
    return np.array([grid[0], *cuts[~inside & (cuts > grid[0] + 1e-6) & (cuts < grid[-1] - 1e-6)], grid[-1]])
