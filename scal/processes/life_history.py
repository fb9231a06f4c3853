"""Size and maturity at age for every group, from a study's curves or its biology table."""

from dataclasses import field, replace
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from scal.arrays import AnyArray, label, stack, static, traced
from scal.dynamics.step import Fishery, numbers_at
from scal.processes.axes import Axes
from scal.processes.biology_table import TabulatedBiology, fleet_weights, require, tabulated_biology
from scal.processes.growth import (
    KILOGRAMS_PER_TONNE,
    age_length_key,
    length_at_age,
    length_spread,
    weight_at_length,
)
from scal.processes.spawning import check_spawning, spawning_output
from scal.settings.stocks import Growth
from scal.settings.study import Study


@traced
class LifeHistory:
    """Times with the same growth share an age-length key."""

    axes: Axes = label()
    tables: dict[str, list[TabulatedBiology]] = label()
    """By stock and sex."""
    step_keys: Int[np.ndarray, "year+1 season step"] = label()
    """The key at the start of each of a season's growth steps."""
    fleets: tuple[str, ...] = static()
    """Their names, if any has a `fleet_weight`."""
    settlement: float = static()
    """The age at which the recruits settle."""
    fleet_weight: dict[str, Float[AnyArray, "year+1 season group age"]] = field(default_factory=dict)
    """In tonnes, of the fleets and surveys whose fish the biology table weighs."""
    mean_length: Float[AnyArray, "key group age"] = None
    length_sd: Float[AnyArray, "key group age"] = None
    keys: Float[AnyArray, "2 key group age length"] = None
    """The age-length keys (B8), then the same times weight at length."""
    weight_at_length: Float[AnyArray, "group length"] = None
    mature_weight: Float[AnyArray, "year+1 stock age"] = None
    spawning_time: Float[AnyArray, ""] = None
    sex_ratio: Float[AnyArray, "group"] | None = None

    @classmethod
    def of(cls, study: Study, table: pd.DataFrame, axes: Axes) -> Self:
        tables = {
            name: [tabulated_biology(study, name, sex, table, axes) for sex in range(axes.sexes)]
            for name in axes.stocks
        }
        for name, stock in study.stocks.items():
            grower = stock.growth_of or name
            known = study.stocks[grower].growth is not None or all(
                own.length_sd is not None for own in tables[grower]
            )
            require(study, grower, "growth", known, "is missing. Add it, or a biology table")
            check_spawning(study, name, tables[name][0], axes)
        shape = (len(axes.years) + 1, study.model.seasons, study.model.growth_steps)
        # Curves give the same key in every year, so only a table's years need to be compared.
        by_year = any(own.length is not None for sexes in tables.values() for own in sexes)
        each_time = np.arange(np.prod(shape)).reshape(shape) % np.prod(shape[not by_year :])
        apart, distinct = (
            cls(
                axes=axes,
                tables=tables,
                step_keys=each_time,
                fleets=(),
                settlement=study.model.settlement_time,
            ),
            dict[bytes, int](),
        )
        keys = [distinct.setdefault(row.tobytes(), len(distinct)) for row in np.stack(apart._sizes(study), 1)]
        weights = {name: own / KILOGRAMS_PER_TONNE for name, own in fleet_weights(study, table, axes).items()}
        life = replace(
            apart,
            step_keys=np.array(keys)[each_time],
            fleet_weight=weights,
            fleets=axes.fleets if weights else (),
        )
        life._check(study)
        life = life.at(study)
        for name, output in zip(axes.stocks, life.mature_weight.swapaxes(0, 1), strict=True):
            sound = (output >= 0).all() and output.any(1).all()
            require(
                study, name, "fecundity", sound, "must not be negative, and be above 0 at some mature age"
            )
        return life

    @property
    def key_of(self) -> Int[np.ndarray, "year+1 season"]:
        """The key that each season's catch meets."""
        return self.step_keys[:, :, self.step_keys.shape[2] // 2]

    def key_at(self, time: float | Float[np.ndarray, "*time"]) -> Int[np.ndarray, "year+1 *time"]:
        """The key of the step that holds a fraction of the year."""
        keys = self.step_keys.reshape(len(self.step_keys), -1)
        return keys[:, np.minimum((np.asarray(time) * keys.shape[1] + 1e-9).astype(int), keys.shape[1] - 1)]

    @property
    def age_length(self) -> Float[AnyArray, "key group age length"]:
        return self.keys[0]

    @property
    def mean_weight(self) -> Float[AnyArray, "key group age"]:
        return self.keys[1].sum(-1)

    @property
    def varies_by_year(self) -> bool:
        columns = [
            own for sexes in self.tables.values() for table in sexes for own in table if own is not None
        ]
        return any((own != own[0]).any() for own in (*columns, *self.fleet_weight.values()))

    @property
    def from_table(self) -> tuple[str, ...]:
        """What the biology table supplied, such as "east.growth"."""
        return tuple(
            f"{stock}.{item.replace('length', 'growth')}"
            for stock, (table, *_) in self.tables.items()
            for item, values in table._asdict().items()
            if values is not None and item != "length_sd"
        )

    def as_caught(self, fishery: Fishery) -> Fishery:
        """Each year's, with any weights that the table gives, and sparing the recruits until they settle."""
        selectivity, weight = fishery
        seasons = selectivity.shape[1]
        if own := [self.fleet_weight.get(name) for name in self.fleets]:
            by_fleet = (
                weight[:, :, fleet] if given is None else selectivity[:, :, fleet] * given[:-1, :seasons]
                for fleet, given in enumerate(own)
            )
            weight = stack(by_fleet, 2)
        if (before := int(self.settlement * seasons + 1e-9)) == 0:
            return Fishery(selectivity, weight)
        settled = (np.arange(seasons)[:, None] + seasons * np.arange(selectivity.shape[-1]) >= before)[
            None, :, None, None
        ]
        return Fishery(selectivity * settled, weight * settled)

    def entering(
        self, natural_mortality: Float[AnyArray, "season group age"]
    ) -> Float[AnyArray, "group"] | None:
        """`Biology.sex_ratio`: the fish at the start of the year that leave one recruit at settlement."""
        if not self.settlement:
            return self.sex_ratio
        shares = 1 if self.sex_ratio is None else self.sex_ratio
        age, time = divmod(self.settlement, 1)
        left = numbers_at(1, natural_mortality[:, :, int(age)], time)
        return shares / (numbers_at(left, natural_mortality[:, :, 0], 1) if age else left)

    def at(self, study: Study) -> Self:
        """With the arrays that follow from the study's numbers."""
        axes, (mean, sd) = self.axes, self._sizes(study)
        age_length = age_length_key(mean, sd, axes.length_edges)
        weights = stack(weight_at_length(group.weight, axes.lengths) for _, group in study.groups)
        keys = stack([age_length, age_length * weights[None, :, None]])
        season, key = study.model.season_at(study.model.spawning_time), self.key_at(study.model.spawning_time)
        mature_weight = [
            spawning_output(stock, self.tables[name][0], axes, season, age_length[:, row], key, weights[row])
            for row, (name, stock) in enumerate(study.groups)
            if row % axes.sexes == 0
        ]
        shares = [stock.female_share for stock in study.stocks.values()]
        return replace(
            self,
            mean_length=mean,
            length_sd=sd,
            keys=keys,
            weight_at_length=weights,
            mature_weight=stack(mature_weight, 1),
            spawning_time=np.array(study.model.spawning_time, float),
            sex_ratio=stack(own for share in shares for own in (share, 1 - share))
            if axes.sexes > 1
            else None,
        )

    def _sizes(
        self, study: Study
    ) -> tuple[Float[AnyArray, "key group age"], Float[AnyArray, "key group age"]]:
        """The mean and SD of length at age."""
        keys, model = self.step_keys, study.model
        year, season, step = np.unravel_index(np.unique(keys, return_index=True)[1], keys.shape)
        part_of_year = (season + step / model.growth_steps)[:, None] / model.seasons
        means, sds, ages = [], [], self.axes.ages
        for position, (name, stock) in enumerate(study.groups):
            growth, table = (
                growth_curve(study, position),
                self.tables[stock.growth_of or name][position % model.sexes],
            )
            length, sd = (own if own is None else own[year, season] for own in table[:2])
            if growth is not None:
                length = (
                    length_at_age(growth, ages, part_of_year, model.settlement_time)
                    if length is None
                    else length
                )
                sd = (
                    length_spread(growth, ages, length, part_of_year - model.settlement_time)
                    if sd is None
                    else sd
                )
            means.append(length)
            sds.append(sd)
        return stack(means, 1), stack(sds, 1)

    def _check(self, study: Study) -> None:
        positive = np.stack(self._sizes(study)).min((0, 1, 3)) > 0
        for (name, group), sound in zip(study.groups, positive, strict=True):
            problem = "must give a positive length and spread at every age"
            require(study, group.growth_of or name, "growth", sound, problem)
            covered = np.isfinite(weight_at_length(group.weight, self.axes.lengths)).all()
            require(study, name, "weight", covered, "must cover the grid: give its last part no up_to")


def growth_curve(study: Study, group: int) -> Growth | None:
    """With its rate for one of the model's steps."""
    name, stock = list(study.stocks.items())[group // study.model.sexes]
    growth = study.stocks[stock.growth_of or name].of_sex(group % study.model.sexes).growth
    if growth is None or growth.k is None or study.model.years_per_step == 1:
        return growth
    return growth.model_copy(update={"k": growth.k * study.model.years_per_step})
