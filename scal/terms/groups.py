"""Merging the classes of length and age samples into the groups that the likelihood compares."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from scal.processes.axes import share_below

TIE = 1e-12
# Shapes are rounded up, so that simulated data sets mostly share one compiled program.
CLASS_PADDING, SAMPLE_PADDING, GROUP_PADDING = 8, 16, 256


class GroupedSample(NamedTuple):
    fleet: int
    year: int
    fish: float
    cuts: list[float]
    proportions: list[float]


class Groups(NamedTuple):
    """Where each group lies. For ages, `upper` is one past the group's oldest age."""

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


def list_groups(samples: list[GroupedSample], edges: Float[np.ndarray, "bin+1"]) -> Groups:
    sizes = [len(sample.proportions) for sample in samples]
    return Groups(
        year=np.repeat([sample.year for sample in samples], sizes),
        fleet=np.repeat([sample.fleet for sample in samples], sizes),
        lower=np.array([edge for sample in samples for edge in (edges[0], *sample.cuts)]),
        upper=np.array([edge for sample in samples for edge in (*sample.cuts, edges[-1])]),
        fish=np.repeat([sample.fish for sample in samples], sizes),
    )


def class_maps(
    samples: list[GroupedSample], edges: Float[np.ndarray, "bin+1"], rows: int, unused: int
) -> tuple[Float[np.ndarray, "bin class"], Int[np.ndarray, "sample class"]]:
    """The classes lie between the boundaries that any sample uses."""
    cuts = sorted({cut for sample in samples for cut in sample.cuts})
    uppers = np.array(cuts + [edges[-1]] * (round_up(len(cuts) + 1, CLASS_PADDING) - len(cuts)))
    group, first = np.full((rows, len(uppers)), unused, np.int32), 0
    for position, sample in enumerate(samples):
        group[position] = first + np.searchsorted(sample.cuts, uppers)
        first += len(sample.proportions)
    return np.diff(share_below(uppers, edges), prepend=0), group


def round_up(number: int, step: int) -> int:
    return -(-number // step) * step
