"""Which fish each index counts: by length, age, stock, area and time of year."""

import operator
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import Self

import numpy as np
from jaxtyping import Float, Int

from scal.arrays import AnyArray, label, namespace, stack, traced
from scal.errors import InputError
from scal.population.population import Population
from scal.population.sampling import Times, numbers_seen
from scal.population.trajectory import Trajectory
from scal.processes.axes import share_below, within
from scal.processes.life_history import LifeHistory
from scal.processes.selectivity import selected_at_age
from scal.settings.model import IndexSettings
from scal.settings.study import Study

_SPAWNERS = ("ssb", "depletion", "pre_recruits")


def _residual_factor(trajectory: Trajectory) -> Float[AnyArray, "year stock"]:
    return namespace(trajectory.history.ssb).exp(trajectory.yearly_residuals.T)


FOLLOWED: dict[str, Callable[[Trajectory], Float[AnyArray, "year *series"]]] = {
    "depletion": lambda model: model.history.ssb / model.rates.curves.ssb0[None, :, 0],
    "recruitment_residual": _residual_factor,
    "pre_recruits": lambda model: model.history.ssb * _residual_factor(model),
    "effort": lambda model: model.history.fishing_mortality * model.history.mortality.shape[1],
}
"""The units that are no count of fish, and the series of the model that each follows."""


def index_timing(study: Study, name: str) -> float:
    index, model = study.indices[name], study.model
    if index.timing == "catch":
        return (_season(study, name) - 0.5) / model.seasons if model.seasonal else 0.5
    usual = model.spawning_time if index.units in _SPAWNERS else 0.5
    return usual if index.timing is None else index.timing


def _season(study: Study, name: str) -> int:
    index = study.indices[name]
    return index.season or (study.gears[index.fleet].season if index.fleet else 1)


@traced
class Coverage:
    """A curve is a period's selectivity over a range of lengths.

    A view is a time of year and a set of areas.
    """

    curve_period: Int[AnyArray, "curve"]
    """One past the last period stands for no selectivity."""
    curve_range: Float[AnyArray, "curve length"]
    curve: Int[AnyArray, "year index"]
    key: Int[AnyArray, "year index"]
    weighed: Int[AnyArray, "1 index"]
    """1 for an index of biomass."""
    rescaling: Float[AnyArray, "index fleet age"] | None
    """The weights of the mean selectivity that an index is divided by, so that q holds across periods."""
    view: Float[AnyArray, "index view"]
    view_timing: Float[np.ndarray, "view"] = label()
    times: Times
    view_areas: Float[AnyArray, "view area"]
    followed: dict[str, Float[AnyArray, "series index"]]
    """By their units, 1 for the series that each index of `FOLLOWED` follows."""
    counted: Float[AnyArray, "#year index group age"] = None
    """What a fish counts for, by the index's stock, ages and units, and any weights from a table."""

    @classmethod
    def of(cls, population: Population) -> Self:
        study, axes, gear, life = population.study, population.axes, population.selectivity, population.life
        edges, unselective = axes.length_edges, np.full(len(axes.years), len(gear.periods))
        curves: dict[tuple[int, tuple[float, float] | None], int] = {}
        views: dict[tuple[float, bool, str | None], int] = {}
        curve, view, keys = [], [], []
        for name, index in study.indices.items():
            if index.lengths and not (
                index.lengths[0] < edges[-1] and index.lengths[1] > max(index.lengths[0], edges[0])
            ):
                raise InputError(
                    f"{study.file}: indices.{name}.lengths holds no part of model.length_grid. Widen it."
                )
            periods = gear.fleet_period[:, axes.gears.index(index.fleet)] if index.fleet else unselective
            curve.append(
                [curves.setdefault((period, index.lengths), len(curves)) for period in periods.tolist()]
            )
            timing, whole = index_timing(study, name), index.timing == "catch"
            area = index.area or (index.fleet and study.fleet_area(index.fleet))
            view.append(views.setdefault((timing, whole, area if len(axes.areas) > 1 else None), len(views)))
            # An annual model sees a fleet's fish at the size that they have in its season.
            in_season = whole or (index.fleet and axes.seasons < study.model.seasons)
            keys.append(life.key_of[:, _season(study, name) - 1] if in_season else life.key_at(timing))
        timings, wholes, areas = zip(*views, strict=True)
        coverage = cls(
            curve_period=np.array([period for period, _ in curves], np.int32),
            curve_range=np.array(
                [np.diff(share_below(np.array(own or (0, np.inf)), edges))[:, 0] for _, own in curves]
            ),
            curve=np.array(curve, np.int32).T,
            key=np.array(keys, np.int32).T[:-1],
            weighed=np.array(
                [[_by_length_weight(index, life) for index in study.indices.values()]], np.int32
            ),
            rescaling=_rescaling(population),
            view=np.eye(len(views))[view],
            view_timing=np.array(timings, float),
            times=Times.of(np.array(timings), np.array(wholes), population),
            followed=_followed(population),
            view_areas=np.array([[own in (None, area) for area in axes.areas] for own in areas], float),
        ).at(population)
        for name, counts in zip(axes.indices, coverage.counted.any((0, 2, 3)), strict=True):
            if not counts:
                raise InputError(f"{study.file}: indices.{name} counts no fish of the model. Widen its ages.")
        return coverage

    @property
    def timing(self) -> Float[np.ndarray, "index"]:
        return self.view @ self.view_timing

    def at(self, population: Population) -> Self:
        axes, life, counted = population.axes, population.life, []
        years = len(axes.years) if life.varies_by_year else 1
        for position, (name, index) in enumerate(population.study.indices.items()):
            ages = (min(index.ages[0], int(axes.ages[-1])), index.ages[1]) if index.ages else None
            of_stock = np.array([index.stock in (None, stock) for stock in axes.stocks])[axes.group_stocks]
            share = np.tile(of_stock[:, None] * within(axes.ages, ages) * 1.0, (years, 1, 1))
            if index.units == "thousands":
                share = share / 1000
            elif index.units in ("recruitment_residual", "pre_recruits"):
                # These follow a series. A projection stands the nearest count of fish in its place.
                share = share * (axes.ages == axes.ages[0])
            elif index.units == "biomass" and index.fleet in life.fleet_weight:
                season = population.study.model.season_at(index_timing(population.study, name))
                share = share * life.fleet_weight[index.fleet][:years, season]
            elif index.units in _SPAWNERS:
                female = (np.arange(len(of_stock)) % axes.sexes == 0)[:, None]
                spawned = life.mature_weight[:years, axes.group_stocks] * female[None]
                share = share * spawned / life.mean_weight[self.key[:years, position]]
            counted.append(share)
        return replace(self, counted=stack(counted, 1))

    def vulnerability(self, trajectory: Trajectory) -> Float[AnyArray, "year index group age"]:
        """What one fish adds to each index."""
        rates, life = trajectory.rates, trajectory.population.life

        def of_curves(periods: Float[AnyArray, "period #group size"]) -> Float[AnyArray, "curve #group size"]:
            xp = namespace(periods)
            return xp.concatenate([periods, xp.ones_like(periods[:1])])[self.curve_period]

        selected = selected_at_age(of_curves(rates.selectivity_at_length) * self.curve_range[:, None], life)
        if rates.selectivity_at_age is not None:
            selected = selected * of_curves(rates.selectivity_at_age)[:, None, None]
        selected = selected[self.curve, self.weighed, self.key]
        if self.rescaling is not None:
            xp = namespace(rates.selectivity)
            mean = xp.einsum("yfa,ifa->yi", rates.selectivity.mean((1, 3)), self.rescaling)
            selected = selected / xp.where(mean > 0, mean, 1)[:, :, None, None]
        return selected * self.counted

    def last_vulnerability(self, trajectory: Trajectory) -> Float[np.ndarray, "index group area age"]:
        """Of the fish at `timing`. An index that is of something else gets the scale of its last value."""
        vulnerability = self.vulnerability(trajectory)[-1][:, :, None]
        vulnerability = vulnerability * (self.view @ self.view_areas)[:, None, :, None]
        if self.times.settled is not None:
            vulnerability = vulnerability * (self.view @ self.times.settled)[:, None, None]
        if self.times.averaged is None and not self.followed:
            return vulnerability
        alive = np.array([trajectory.numbers_at(time)[-1] for time in self.timing])
        counted = (vulnerability * alive).sum((1, 2, 3))
        return (
            vulnerability
            * (self.abundance(trajectory)[-1] / np.where(counted > 0, counted, 1))[:, None, None, None]
        )

    def abundance(self, trajectory: Trajectory) -> Float[AnyArray, "year index"]:
        local = numbers_seen(trajectory, self.times) * self.view_areas[None, :, None, :, None]
        xp, vulnerability = namespace(local), self.vulnerability(trajectory)
        # XLA vectorises a sum over the areas only if it is written out.
        seen = reduce(operator.add, (local[:, :, :, area] for area in range(local.shape[3])))
        if seen.shape[1] > 1:
            abundance = (xp.einsum("yiga,yvga->yiv", vulnerability, seen) * self.view[None]).sum(2)
        else:
            abundance = (vulnerability * seen).sum((2, 3))
        for units, weights in self.followed.items():
            series = FOLLOWED[units](trajectory).reshape(len(abundance), -1) @ weights
            abundance = xp.where(weights.any(0)[None], series, abundance)
        return abundance


def _by_length_weight(index: IndexSettings, life: LifeHistory) -> bool:
    return index.units in ("ssb", "depletion") or (
        index.units == "biomass" and index.fleet not in life.fleet_weight
    )


def _followed(population: Population) -> dict[str, Float[np.ndarray, "series index"]]:
    study, axes, weights = population.study, population.axes, dict[str, np.ndarray]()
    for position, (name, index) in enumerate(study.indices.items()):
        if index.units == "effort":
            season = axes.step_of(_season(study, name))
            own = np.outer(np.arange(axes.seasons) == season, np.array(axes.fleets) == index.fleet).ravel()
        elif index.units in FOLLOWED:
            own = np.array([index.stock in (None, stock) for stock in axes.stocks])
            if own.sum() > 1:
                raise InputError(
                    f"{study.file}: indices.{name} follows one stock's {index.units}. Give its stock."
                )
        else:
            continue
        weights.setdefault(index.units, np.zeros((len(own), len(axes.indices))))[:, position] = own
    return weights


def _rescaling(population: Population) -> Float[np.ndarray, "index fleet age"] | None:
    study, axes = population.study, population.axes
    weights = np.zeros((len(axes.indices), len(axes.fleets), len(axes.ages)))
    for position, (name, index) in enumerate(study.indices.items()):
        if index.fleet and index.rescale_ages:
            ages = within(axes.ages, index.rescale_ages)
            if not ages.any():
                raise InputError(
                    f"{study.file}: indices.{name}.rescale_ages holds no age of the model. Change it."
                )
            weights[position, axes.fleets.index(index.fleet)] = ages / ages.sum()
    return weights if weights.any() else None
