"""The groups of length or age classes that the likelihood compares, and merging small classes into them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

TIE = 1e-12


class Groups(NamedTuple):
    """The groups of some samples, sample by sample. For ages, `upper` is one past the group's oldest age."""

    sample: Int[np.ndarray, "group"]
    sex: Int[np.ndarray, "group"]
    """0 for females, or for both sexes together; 1 for males."""
    lower: Float[np.ndarray, "group"]
    upper: Float[np.ndarray, "group"]
    share: Float[np.ndarray, "group"]
    """Of its sample's fish."""
    class_uppers: Float[np.ndarray, "class"]
    """The classes lie between the boundaries that any sample uses."""
    of_class: Int[np.ndarray, "sample sex class"]
    """The group that each falls in; -1 for a sex that was not sampled."""


class GroupLabels(NamedTuple):
    year: Int[np.ndarray, "group"]
    fleet: Int[np.ndarray, "group"]
    lower: Float[np.ndarray, "group"]
    upper: Float[np.ndarray, "group"]
    fish: Float[np.ndarray, "group"]
    """The number in the whole sample."""


def group_classes(
    classes: list[tuple[float, float, float]], limits: tuple[float, float], min_proportion: float
) -> tuple[list[float], list[float]]:
    """Merge (lower, upper, count) classes from the smallest up, until each group holds enough.

    Returns the boundaries between groups, all strictly inside `limits`, and each group's proportion.
    """
    total = sum(count for _, _, count in classes)
    cuts, proportions, held, reach = [], [], 0.0, -np.inf
    for position, (_, upper, count) in enumerate(classes):
        held, reach = held + count / total, max(reach, upper)
        overlapped = position + 1 < len(classes) and classes[position + 1][0] < reach - 1e-9
        if held >= min_proportion - TIE and limits[0] < reach < limits[1] and not overlapped:
            cuts.append(reach)
            proportions.append(held)
            held = 0.0
    if (held > 0 and held >= min_proportion - TIE) or not cuts:
        return cuts, [*proportions, held]
    return cuts[:-1], [*proportions[:-1], proportions[-1] + held]


def merged_groups(
    samples: list[tuple[list[float], list[float]]],
    edges: Float[np.ndarray, "bin+1"],
    further_cuts: Iterable[float] = (),
) -> Groups:
    """From what `group_classes` gives for each sample. Classes end at `further_cuts` too."""
    uppers = np.array([*sorted({cut for cuts, _ in samples for cut in cuts}.union(further_cuts)), edges[-1]])
    sizes = [len(shares) for _, shares in samples]
    sample = np.repeat(np.arange(len(samples)), sizes)
    upper = np.array([edge for cuts, _ in samples for edge in (*cuts, edges[-1])])
    # A class falls in the first group that reaches it, with the samples laid end to end.
    reach = sample * len(uppers) + np.searchsorted(uppers, upper)
    return Groups(
        sample=sample,
        sex=np.zeros(sum(sizes), int),
        lower=np.array([edge for cuts, _ in samples for edge in (edges[0], *cuts)]),
        upper=upper,
        share=np.array([share for _, shares in samples for share in shares]),
        class_uppers=uppers,
        of_class=np.searchsorted(reach, np.arange(len(samples) * len(uppers))).reshape(len(samples), 1, -1),
    )


def pooled_groups(
    counts: Float[np.ndarray, "sample sex class"], design: pd.DataFrame, edges: Float[np.ndarray, "class+1"]
) -> Groups:
    """Every class is a group, empty or not, but for the tails that are pooled.

    The design says which sexes each sample has, as `has_female` (which serves for unsexed fish too) and
    `has_male`, and has its `SampleSettings`.
    """
    classes, last = np.arange(counts.shape[2]), counts.shape[2] - 1
    has = design[["has_female", "has_male"]].to_numpy()[:, : counts.shape[1]]
    observed = counts / counts.sum((1, 2), keepdims=True)
    as_female = np.zeros(counts.shape, bool)
    if counts.shape[1] == 2:
        limit = design["combine_sexes_below"].to_numpy(float) * has.all(1)
        as_female[:, 1, :-1] = edges[1:-1] <= limit[:, None]
    shares = observed * ~as_female
    shares[:, 0] += (observed * as_female).sum(1)

    # A sample with all its fish in one class would be left with nothing to compare.
    spread = (shares > 0).sum(2) > 1
    tail = design["pool_tails"].to_numpy(float)[:, None, None]
    low = np.maximum(spread * (shares.cumsum(2) <= tail).sum(2), as_female.sum(2)).clip(max=last)
    pooled = np.maximum((shares[..., ::-1].cumsum(2) <= tail).sum(2), design[["pool_last"]].to_numpy(int))
    high = np.maximum(last - spread * pooled, low)

    kept = has[..., None] & (classes >= low[..., None]) & (classes <= high[..., None])
    sample, sex, position = np.nonzero(kept)
    of_class = np.cumsum(kept).reshape(kept.shape) - 1
    of_class = np.take_along_axis(of_class, classes.clip(low[..., None], high[..., None]), 2)
    with_females = as_female | ~design["sexed"].to_numpy(bool)[:, None, None]
    of_class = np.where(with_females, of_class[:, :1], np.where(has[..., None], of_class, -1))
    return Groups(
        sample=sample,
        sex=sex,
        lower=edges[np.where(position == low[sample, sex], as_female.sum(2)[sample, sex], position)],
        upper=np.where(position == high[sample, sex], edges[-1], edges[position + 1]),
        share=np.bincount(of_class[of_class >= 0], observed[of_class >= 0]),
        class_uppers=edges[1:],
        of_class=of_class,
    )
