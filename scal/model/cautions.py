"""Warnings about a model's settings, and about what its data leave poorly determined."""

from typing import TYPE_CHECKING

import numpy as np

from scal.model.axes import within
from scal.model.units import unit_warnings
from scal.model.unused_settings import unused_setting_warnings

if TYPE_CHECKING:
    from scal.model.build import Model


def data_warnings(model: "Model") -> list[str]:
    return [
        *unit_warnings(model.study, model.tables, model.axes, model.life),
        *unused_setting_warnings(model.study, model.tables, model.life.from_table),
        *_fleet_warnings(model),
        *_index_warnings(model),
        *_grid_warnings(model),
    ]


def _fleet_warnings(model: "Model") -> list[str]:
    sampled = np.zeros(len(model.blocks), bool)
    for groups in (model.length_groups, model.age_groups):
        if groups is not None:
            sampled[model.data.gear.fleet_block[groups.year - model.axes.years[0], groups.fleet]] = True
    fished = model.data.catch.observed > 0
    used = np.isin(np.arange(len(model.blocks)), model.data.gear.fleet_block[fished])
    return [
        f'Fleet "{name}" has no catch in the model\'s years.'
        for name, has_catch in zip(model.axes.fleets, fished.any(0), strict=True)
        if not has_catch
    ] + [
        f'Fleet "{block.fleet}" has no length or age samples from {block.first_year} to '
        f"{block.last_year}, so its "
        "selectivity then rests on the prior. Consider mirror, or fewer blocks."
        for block, unsampled in zip(model.blocks, used & ~sampled, strict=True)
        if unsampled
    ]


def _index_warnings(model: "Model") -> list[str]:
    if model.data.indices is None:
        return ["The study has no index of abundance, so stock size rests on the compositions and priors."]
    notes = {
        0: "has no values in the model's years",
        1: "has one value, which q absorbs: it tells nothing of trend",
    }
    return [
        f'Index "{name}" {notes[count]}.'
        for name, count in zip(
            model.axes.indices, (model.data.indices.weight > 0).sum(0).tolist(), strict=True
        )
        if count in notes
    ] + [
        f'Index "{item.name}" is zero in {item.year}; the lognormal likelihood leaves that year out.'
        for item in model.excluded
        if item.table == "indices"
    ]


def _grid_warnings(model: "Model") -> list[str]:
    lengths, edges = model.tables.lengths, model.axes.length_edges
    lower, count = lengths["length"].to_numpy(float), lengths["count"].to_numpy(float)
    outside = (lower + lengths["width"].to_numpy(float) <= edges[0]) | (lower >= edges[-1])
    fish = count[
        outside & within(lengths["year"].to_numpy(int), (model.axes.years[0], model.axes.years[-1]))
    ].sum()
    if fish < 1:
        return []
    return [
        f"{fish:,.0f} measured fish lie outside the length grid of {edges[0]:g} to {edges[-1]:g} cm, and are "
        "counted in the end groups. Widen model.length_grid if they are not errors."
    ]
