"""Warnings about a model's settings, and about what its data leave poorly determined."""

import numpy as np

from scal.data.tables import Tables
from scal.model.units import unit_warnings
from scal.model.unused_settings import unused_setting_warnings
from scal.population.population import Population
from scal.processes.axes import Axes, within
from scal.processes.selectivity import SampledLengths


def population_warnings(population: Population, tables: Tables, sampled: SampledLengths) -> list[str]:
    study, axes, life = population.study, population.axes, population.life
    no_index = "The study has no index of abundance, so stock size rests on the compositions and priors."
    return [
        *unit_warnings(study, tables, axes, life),
        *unused_setting_warnings(study, tables, life.from_table),
        *_fleet_warnings(population, sampled),
        *([] if study.indices else [no_index]),
        *_grid_warnings(tables, axes),
    ]


def _fleet_warnings(population: Population, sampled: SampledLengths) -> list[str]:
    gear, fished = population.selectivity, population.catches.annual > 0
    unsampled = np.setdiff1d(gear.fleet_period[:, : fished.shape[1]][fished], sampled.period).astype(int)
    blocks = np.setdiff1d(gear.period_block[unsampled], [-1, *gear.period_block[sampled.period.astype(int)]])
    return [
        f'Fleet "{name}" has no catch in the model\'s years.'
        for name, has_catch in zip(population.axes.fleets, fished.any(0), strict=True)
        if not has_catch
    ] + [
        f'Fleet "{period.fleet}" has no length or age samples from {period.first_year} to '
        f"{period.last_year}, "
        "so its selectivity then rests on the prior. Consider mirror, or fewer blocks."
        for period in map(gear.blocks.__getitem__, blocks)
    ]


def _grid_warnings(tables: Tables, axes: Axes) -> list[str]:
    lengths, edges = tables.lengths, axes.length_edges
    lower, count = lengths["length"].to_numpy(float), lengths["count"].to_numpy(float)
    outside = (lower + lengths["width"].to_numpy(float) <= edges[0]) | (lower >= edges[-1])
    fish = count[outside & within(lengths["year"].to_numpy(int), (axes.years[0], axes.years[-1]))].sum()
    if fish < 1:
        return []
    return [
        f"{fish:,.0f} measured fish lie outside the length grid of {edges[0]:g} to {edges[-1]:g} cm, and are "
        "counted in the end groups. Widen model.length_grid if they are not errors."
    ]
