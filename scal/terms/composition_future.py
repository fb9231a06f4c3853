"""Length and age samples of the years to come: drawing them from an operating model, and taking them in."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from scal.data.tables import SEXES, make_table
from scal.population.population import Population
from scal.processes.axes import share_below
from scal.terms.composition_data import Fitting, class_positions, fixed_classes, merging_limits, model_bins
from scal.terms.composition_draws import MOST_FISH, Urns
from scal.terms.groups import Groups, group_classes, merged_groups, pooled_groups
from scal.terms.samples import draw_proportions

Regroup = Callable[[Float[np.ndarray, "row"]], tuple[Groups, Bool[np.ndarray, "sample"]]]
"""From the counts of the future rows, every sample's groups and whether it is fitted."""


class RepeatedSamples(NamedTuple):
    """The samples that one fleet takes in every future year."""

    rows: pd.DataFrame
    place: Int[np.ndarray, "sample"]
    """Among the repeated samples of all fleets."""
    shares: Float[np.ndarray, "sample class sex bin"]
    """Of the fish of each bin that fall in each class."""
    listed: Bool[np.ndarray, "sample class"]
    """The classes that have a row."""
    fish: Float[np.ndarray, "sample 1"]
    trials: Int[np.ndarray, "sample"]
    concentration: Float[np.ndarray, "sample"] | None

    @classmethod
    def of(
        cls,
        kind: str,
        urns: Urns,
        concentration: Float[np.ndarray, "sample"] | None,
        sample_size: float | None,
        repeated: pd.Index,
        bins: Float[np.ndarray, "bin+1"],
        sexes: int,
    ) -> Self | None:
        """`repeated` has the positions, in the term's design, of the samples that go on."""
        place = repeated.get_indexer(urns.design.get("position", urns.design.index))
        if not (own := place >= 0).any():
            return None
        design, sex, lower, width, expected, trials = (part[own] for part in urns)
        listed, fish = (width > 0) & (expected > 0), design[["fish"]].to_numpy()
        inside = share_below((lower + width).ravel(), bins) - share_below(lower.ravel(), bins)
        of_sex = (sex[..., None] == np.array(SEXES[:sexes])) | (sex == "")[..., None]
        shares = inside.T.reshape(*lower.shape, 1, -1) * (of_sex & listed[..., None])[..., None]
        # Even counts hold the rows' places until they are drawn.
        columns = {"sex": sex, kind: lower, "width": width, "count": listed * fish / listed.sum(1)[:, None]}
        rows = design.iloc[np.nonzero(listed)[0]].assign(
            **{name: one[listed] for name, one in columns.items()}
        )
        if sample_size is not None:
            trials = np.full(len(trials), round(min(sample_size, MOST_FISH)))
        concentration = None if concentration is None else concentration[own]
        return cls(make_table(f"{kind}s", rows), place[own], shares, listed, fish, trials, concentration)

    def counts(
        self, caught: Float[np.ndarray, "repeated sex bin"], random: np.random.Generator | None
    ) -> Float[np.ndarray, "row"]:
        """Scaled to the fish of the real samples. Where none is caught, none is sampled."""
        expected = np.einsum("ncsb,nsb->nc", self.shares, caught[self.place])
        total = expected.sum(1, keepdims=True)
        expected = np.maximum(expected / np.where(total > 0, total, 1), 1e-12) * self.listed
        if random is not None:
            expected = draw_proportions(expected, self.concentration, self.trials, random)
        return (expected * self.fish * (total > 0))[self.listed]


def regrouping(kind: str, data: Fitting, population: Population, future: pd.Index) -> tuple[Regroup, int]:
    """Groups as a model that was built on the new counts would have them, and the most that there can be."""
    design, rows, groups = data
    source = future.get_indexer(rows.index)
    is_new, position, held = source >= 0, rows["position"].to_numpy(), rows["count"].to_numpy()
    most = int(np.isin(groups.sample, position[is_new], invert=True).sum() + is_new.sum())

    def counted(values: Float[np.ndarray, "row"]) -> tuple[np.ndarray, Bool[np.ndarray, "sample"]]:
        counts = np.where(is_new, np.nan_to_num(values)[source], held)
        has_fish = np.bincount(position, counts) > 0
        return np.where(has_fish[position], counts, held), has_fish

    if (classes := fixed_classes(kind, population)) is not None:
        place, shape = class_positions(kind, design, rows, classes, population)

        def pooled(values: Float[np.ndarray, "row"]) -> tuple[Groups, Bool[np.ndarray, "sample"]]:
            (counts, has_fish), by_class = counted(values), np.zeros(shape)
            np.add.at(by_class, place, counts)
            return pooled_groups(by_class, design, classes), has_fish

        return pooled, max(most, int(np.prod(shape)))

    bins, least = model_bins(kind, population), population.study.likelihood.min_proportion
    lower, upper = rows["lower"].to_numpy(float), rows["upper"].to_numpy(float)
    firsts = np.flatnonzero(np.diff(groups.sample, prepend=-1))[1:]
    uppers, shares = np.split(groups.upper, firsts), np.split(groups.share, firsts)
    known = [(cuts[:-1].tolist(), own.tolist()) for cuts, own in zip(uppers, shares, strict=True)]
    members = {
        sample: (
            np.flatnonzero(position == sample),
            merging_limits(kind, population, design["fleet"][sample]),
        )
        for sample in np.unique(position[is_new]).tolist()
    }
    possible = {*groups.class_uppers[:-1].tolist(), *upper[is_new & (upper < bins[-1])].tolist()}

    def merged(values: Float[np.ndarray, "row"]) -> tuple[Groups, Bool[np.ndarray, "sample"]]:
        (counts, fitted), samples = counted(values), list(known)
        for sample, (own, limits) in members.items():
            if fitted[sample]:
                own = own[counts[own] > 0]
                found = sorted(zip(*(part[own].tolist() for part in (lower, upper, counts)), strict=True))
                samples[sample] = group_classes(found, limits, least)
                fitted[sample] = bool(samples[sample][0])
        return merged_groups(samples, bins, possible), fitted

    return merged, most
