"""Which fish each index counts: by length, age, stock, area and time of year."""

from dataclasses import replace
from typing import Self

import numpy as np
from jaxtyping import Float, Int

from scal.arrays import AnyArray, namespace, stack, traced
from scal.errors import InputError
from scal.population.population import Population
from scal.population.trajectory import Trajectory
from scal.processes.axes import share_below, within
from scal.processes.selectivity import selected_at_age
from scal.settings.study import Study


def index_timing(study: Study, name: str) -> float:
    index = study.indices[name]
    usual = study.model.spawning_time if index.units == "ssb" else 0.5
    return usual if index.timing is None else index.timing


@traced
class Coverage:
    """A curve is a period's selectivity over a range of lengths.

    A view is a time of year and a set of areas.
    """

    curve_period: Float[AnyArray, "curve period+1"]
    """1 for each curve's period; the last column stands for no selectivity."""
    curve_range: Float[AnyArray, "curve length"]
    curve: Int[AnyArray, "year index"]
    key: Int[AnyArray, "year index"]
    weighed: Int[AnyArray, "1 index"]
    """1 for an index of biomass."""
    rescaling: Float[AnyArray, "index fleet age"] | None
    """The weights of the mean selectivity that an index is divided by, so that q holds across periods."""
    view: Float[AnyArray, "index view"]
    view_timing: Float[AnyArray, "view"]
    view_areas: Float[AnyArray, "view area"]
    counted: Float[AnyArray, "#year index group age"] = None
    """The share of the fish that an index counts, by its stock, ages and maturity."""

    @classmethod
    def of(cls, population: Population) -> Self:
        study, axes, gear = population.study, population.axes, population.selectivity
        edges, unselective = axes.length_edges, np.full(len(axes.years), len(gear.periods))
        curves: dict[tuple[int, tuple[float, float] | None], int] = {}
        views: dict[tuple[float, str | None], int] = {}
        curve, view, seasons = [], [], []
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
            timing, area = (
                index_timing(study, name),
                index.area or (index.fleet and study.fleet_area(index.fleet)),
            )
            view.append(views.setdefault((timing, area if len(axes.areas) > 1 else None), len(views)))
            # An annual model sees a fleet's fish at the size that they have in its season.
            by_fleet = index.fleet and axes.seasons == 1
            seasons.append(
                study.gears[str(index.fleet)].season - 1 if by_fleet else study.model.season_at(timing)
            )
        coverage = cls(
            curve_period=np.eye(len(gear.periods) + 1)[[period for period, _ in curves]],
            curve_range=np.array(
                [np.diff(share_below(np.array(own or (0, np.inf)), edges))[:, 0] for _, own in curves]
            ),
            curve=np.array(curve, np.int32).T,
            key=population.life.key_of[:-1, seasons].astype(np.int32),
            weighed=np.array([[index.units != "numbers" for index in study.indices.values()]], np.int32),
            rescaling=_rescaling(population),
            view=np.eye(len(views))[view],
            view_timing=np.array([timing for timing, _ in views], float),
            view_areas=np.array([[own in (None, area) for area in axes.areas] for _, own in views], float),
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
        for position, index in enumerate(population.study.indices.values()):
            ages = (min(index.ages[0], int(axes.ages[-1])), index.ages[1]) if index.ages else None
            of_stock = np.array([index.stock in (None, stock) for stock in axes.stocks])[axes.group_stocks]
            share = np.tile(of_stock[:, None] * within(axes.ages, ages) * 1.0, (years, 1, 1))
            if index.units == "ssb":
                female = (np.arange(len(of_stock)) % axes.sexes == 0)[:, None]
                spawned = life.mature_weight[:years, axes.group_stocks] * female[None]
                share = share * spawned / life.mean_weight[self.key[:years, position]]
            counted.append(share)
        return replace(self, counted=stack(counted, 1))

    def vulnerability(self, trajectory: Trajectory) -> Float[AnyArray, "year index group age"]:
        """What one fish adds to each index."""
        rates, life = trajectory.rates, trajectory.population.life
        curves = self.curve_period[:, :-1] @ rates.selectivity_at_length[:, 0] + self.curve_period[:, -1:]
        selected = selected_at_age((curves * self.curve_range)[:, None], life)[
            self.curve, self.weighed, self.key
        ]
        if self.rescaling is not None:
            xp = namespace(rates.selectivity)
            mean = xp.einsum("yfa,ifa->yi", rates.selectivity.mean((1, 3)), self.rescaling)
            selected = selected / xp.where(mean > 0, mean, 1)[:, :, None, None]
        return selected * self.counted

    def last_vulnerability(self, trajectory: Trajectory) -> Float[np.ndarray, "index group area age"]:
        return (
            self.vulnerability(trajectory)[-1][:, :, None] * (self.view @ self.view_areas)[:, None, :, None]
        )

    def abundance(self, trajectory: Trajectory) -> Float[AnyArray, "year index"]:
        alive = stack((trajectory.numbers_at(time) for time in self.view_timing), 1)
        seen = (alive * self.view_areas[None, :, None, :, None]).sum(3)
        if seen.shape[1] > 1:
            seen = namespace(seen).einsum("iv,yvga->yiga", self.view, seen)
        return (self.vulnerability(trajectory) * seen).sum((2, 3))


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
