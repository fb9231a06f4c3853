"""From a table of lengths or ages to the samples that are fitted, and their groups."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from scal.errors import InputError
from scal.execution import content_key
from scal.population.population import Population
from scal.terms.base import Exclusion
from scal.terms.design import samples_in
from scal.terms.groups import Groups, group_classes, merged_groups, pooled_groups


class Fitting(NamedTuple):
    design: pd.DataFrame
    """Also with each sample's `fish`, its `size` in the likelihood, and its fleet's `SampleSettings`."""
    rows: pd.DataFrame
    """Of the table, with the `position` of their sample in the design."""
    groups: Groups


def model_bins(kind: str, population: Population) -> Float[np.ndarray, "bin+1"]:
    axes = population.axes
    return axes.length_edges if kind == "length" else np.append(axes.ages, axes.ages[-1] + 1.0)


def fixed_classes(kind: str, population: Population) -> Float[np.ndarray, "class+1"] | None:
    """The study's classes for all samples, if it has any. The first and the last are open."""
    lower = np.array(getattr(population.study.likelihood, f"{kind}_classes"), float)
    if not len(lower):
        return None
    bins, width = model_bins(kind, population), lower[-1] - lower[-2] if kind == "length" else 1
    return np.array([min(lower[0], bins[0]), *lower[1:], max(lower[-1] + width, bins[-1])])


def merging_limits(kind: str, population: Population, fleet: str) -> tuple[float, float]:
    """Where classes are merged, what lies outside these is pooled."""
    edges, ages = model_bins(kind, population), population.study.gears[fleet].age_range
    if kind == "age" and ages:
        return max(ages[0], edges[0]), min(ages[1] + 1, edges[-1])
    return edges[0], edges[-1]


def samples_to_fit(
    kind: str, table: pd.DataFrame, population: Population
) -> tuple[Fitting | None, list[Exclusion]]:
    """The last few are kept, since the cells of a grid differ in their rates and share their samples."""
    study, fished = population.study, population.catches.annual > 0
    key = content_key(kind, table, population.axes, study.likelihood, study.gears, fished)
    return _samples_to_fit(_Request(key, (kind, table, population)))


@dataclass(frozen=True)
class _Request:
    key: str
    arguments: tuple[str, pd.DataFrame, Population] = field(compare=False)


@lru_cache(8)
def _samples_to_fit(request: _Request) -> tuple[Fitting | None, list[Exclusion]]:
    kind, table, population = request.arguments
    design, rows = samples_in(f"{kind}s", table, population)
    if design.empty:
        return None, []
    rows = rows.assign(lower=rows[kind], upper=rows[kind] + (rows["width"] if kind == "length" else 1))
    design = _with_sizes(kind, design, rows, population)
    classes = fixed_classes(kind, population)
    if classes is None:
        merged, reasons = _merged(kind, design, rows, population)
    else:
        reasons = np.where(design["size"] > 0, "", "a sample size of 0")
    kept = (reasons == "") & (design["fish"] > 0).to_numpy()
    excluded = [
        Exclusion(f"{kind}s", fleet, year, str(reason), fish)
        for fleet, year, fish, reason in zip(
            design["fleet"], design["year"], design["fish"], reasons, strict=True
        )
        if reason and fish > 0
    ]
    if not kept.any():
        return None, excluded
    design, rows = design[kept].reset_index(drop=True), rows[kept[rows["position"]]]
    rows = rows.assign(position=(np.cumsum(kept) - 1)[rows["position"]])
    if classes is None:
        # Every age is a class, so that read ages can be simulated singly.
        bins, samples = model_bins(kind, population), [merged[own] for own in np.flatnonzero(kept)]
        groups = merged_groups(samples, bins, bins[1:-1].tolist() if kind == "age" else ())
    else:
        place, shape = class_positions(kind, design, rows, classes, population)
        np.add.at(counts := np.zeros(shape), place, rows["count"])
        groups = pooled_groups(counts, design, classes)
    return Fitting(design, rows, groups), excluded


def _with_sizes(kind: str, design: pd.DataFrame, rows: pd.DataFrame, population: Population) -> pd.DataFrame:
    study, by_sample = population.study, rows.assign(male=rows["sex"] == "male").groupby("position")
    if (differ := by_sample["sample_size"].nunique() > 1).any():
        row = design[differ].iloc[0]
        raise InputError(
            f'{study.file}: the {kind}s of "{row["fleet"]}" in {row["year"]} give one sample several values '
            "of sample_size. Make them equal, or tell the samples apart in a column named sample."
        )
    settings = pd.DataFrame([dict(getattr(gear, f"{kind}s")) for gear in study.gears.values()])
    design = design.join(settings, on="gear").assign(
        fish=by_sample["count"].sum(),
        sample_size=by_sample["sample_size"].max(),
        has_female=~by_sample["male"].all(),
        has_male=by_sample["male"].any(),
    )
    size = design["sample_size"].fillna(design["fish"].clip(upper=study.likelihood.max_sample_size))
    return design.assign(size=np.maximum(size * design["size_multiplier"], design["least_size"]))


def _merged(
    kind: str, design: pd.DataFrame, rows: pd.DataFrame, population: Population
) -> tuple[list[tuple[list[float], list[float]]], np.ndarray]:
    """Each sample's groups, and the reason if it is not to be fitted."""
    axes, settings = population.axes, population.study.likelihood
    limits = [merging_limits(kind, population, name) for name in axes.gears]
    classes: list[list[tuple[float, float, float]]] = [[] for _ in range(len(design))]
    for position, *row in zip(
        *(rows[name].tolist() for name in ("position", "lower", "upper", "count")), strict=True
    ):
        if row[2] > 0:
            classes[position].append(tuple(row))
    gear = design["gear"].to_numpy()
    merged = [
        group_classes(sorted(own), limits[position], settings.min_proportion)
        for own, position in zip(classes, gear, strict=True)
    ]
    # A survey has no catch.
    fished = np.pad(
        population.catches.annual > 0, ((0, 0), (0, len(axes.gears) - len(axes.fleets))), constant_values=True
    )
    reasons = {
        f"under {settings.min_fish:g} fish (likelihood.min_fish)": design["fish"] < settings.min_fish - 1e-9,
        "no catch in that year": ~fished[design["year"] - axes.years[0], gear],
        "all in one group": np.array([not cuts for cuts, _ in merged]),
        "a sample size of 0": design["size"] <= 0,
    }
    return merged, np.select(list(reasons.values()), list(reasons), "")


def class_positions(
    kind: str,
    design: pd.DataFrame,
    rows: pd.DataFrame,
    classes: Float[np.ndarray, "class+1"],
    population: Population,
) -> tuple[tuple[Int[np.ndarray, "row"], ...], tuple[int, int, int]]:
    """Where each row stands in an array by sample, sex and class, and that array's shape."""
    first, last = (
        np.searchsorted(classes[1:-1], edge) for edge in (rows["lower"] + 1e-6, rows["upper"] - 1e-6)
    )
    if (first != last).any():
        row = rows[first != last].iloc[0]
        raise InputError(
            f'{population.study.file}: "{row["fleet"]}" in {row["year"]} has a class of {row["lower"]:g} to '
            f"{row['upper']:g} cm, which likelihood.{kind}_classes would split. Remove the edge in it."
        )
    place = rows["position"].to_numpy(), (rows["sex"] == "male").to_numpy(int), first
    return place, (len(design), 1 + int(design["sexed"].any()), len(classes) - 1)
