"""Size and maturity at age for every group, from a study's curves or its biology table."""

from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from scal.arrays import AnyArray, label, stack, traced
from scal.processes.axes import Axes
from scal.processes.biology_table import TabulatedBiology, require, tabulated_biology
from scal.processes.growth import (
    KILOGRAMS_PER_TONNE,
    age_length_key,
    by_age,
    length_at_age,
    length_spread,
    weight_at_length,
)
from scal.settings.study import Study


@traced
class LifeHistory:
    """Years and seasons with the same growth share an age-length key."""

    axes: Axes = label()
    tables: dict[str, TabulatedBiology] = label()
    key_of: Int[np.ndarray, "year+1 season"] = label()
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
        tables = {name: tabulated_biology(study, name, table, axes) for name in axes.stocks}
        for name, stock in study.stocks.items():
            grower = stock.growth_of or name
            known = study.stocks[grower].growth is not None or tables[grower].length_sd is not None
            require(study, grower, "growth", known, "is missing. Add it, or a biology table")
            known = stock.maturity is not None or tables[name].maturity is not None
            require(study, name, "maturity", known, "is missing. Add it, or a biology table that has it")
        each_time = np.arange((len(axes.years) + 1) * study.model.seasons)
        apart = cls(axes=axes, tables=tables, key_of=each_time.reshape(-1, study.model.seasons))
        distinct: dict[bytes, int] = {}
        key_of = [
            distinct.setdefault(row.tobytes(), len(distinct)) for row in np.stack(apart._sizes(study), 1)
        ]
        life = replace(apart, key_of=np.reshape(key_of, apart.key_of.shape))
        life._check(study)
        return life.at(study)

    @property
    def age_length(self) -> Float[AnyArray, "key group age length"]:
        return self.keys[0]

    @property
    def mean_weight(self) -> Float[AnyArray, "key group age"]:
        return self.keys[1].sum(-1)

    @property
    def varies_by_year(self) -> bool:
        return any(
            (own != own[0]).any() for table in self.tables.values() for own in table if own is not None
        )

    @property
    def from_table(self) -> tuple[str, ...]:
        """What the biology table supplied, such as "east.growth"."""
        return tuple(
            f"{stock}.{item.replace('length', 'growth')}"
            for stock, table in self.tables.items()
            for item, values in table._asdict().items()
            if values is not None and item != "length_sd"
        )

    def at(self, study: Study) -> Self:
        """With the arrays that follow from the study's numbers."""
        axes, (mean, sd) = self.axes, self._sizes(study)
        age_length = age_length_key(mean, sd, axes.length_edges)
        weights = stack(weight_at_length(group.weight, axes.lengths) for _, group in study.groups)
        keys = stack([age_length, age_length * weights[None, :, None]])
        season = study.model.season_at(study.model.spawning_time)
        female_weight = keys[1].sum(-1)[self.key_of[:, season], :: axes.sexes]
        mature_weight = []
        for position, name in enumerate(axes.stocks):
            given = self.tables[name].weight
            weight = female_weight[:, position] if given is None else given[:, season] / KILOGRAMS_PER_TONNE
            mature_weight.append(self._maturity(study, name) * weight)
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
        year, season = np.unravel_index(np.unique(self.key_of, return_index=True)[1], self.key_of.shape)
        means, sds, ages = [], [], self.axes.ages
        for position, (name, _) in enumerate(study.groups):
            grower = study.stocks[name].growth_of or name
            growth = study.stocks[grower].of_sex(position % self.axes.sexes).growth
            length, sd = (own if own is None else own[year, season] for own in self.tables[grower][:2])
            if growth is not None:
                part_of_year = season[:, None] / study.model.seasons
                length = length_at_age(growth, ages, part_of_year) if length is None else length
                sd = length_spread(growth, ages, length) if sd is None else sd
            means.append(length)
            sds.append(sd)
        return stack(means, 1), stack(sds, 1)

    def _maturity(self, study: Study, stock: str) -> Float[AnyArray, "#year+1 age"]:
        given, maturity = self.tables[stock].maturity, study.stocks[stock].maturity
        if given is not None:
            return given[:, study.model.season_at(study.model.spawning_time)]
        assert maturity is not None
        return by_age(maturity, self.axes.ages)[None]

    def _check(self, study: Study) -> None:
        positive = np.stack(self._sizes(study)).min((0, 1, 3)) > 0
        for (name, group), sound in zip(study.groups, positive, strict=True):
            problem = "must give a positive length and spread at every age"
            require(study, group.growth_of or name, "growth", sound, problem)
            covered = np.isfinite(weight_at_length(group.weight, self.axes.lengths)).all()
            require(study, name, "weight", covered, "must cover the grid: give its last part no up_to")
            maturity = self._maturity(study, name)
            valid = ((maturity >= 0) & (maturity <= 1)).all() and maturity.any(axis=1).all()
            require(study, name, "maturity", valid, "must lie from 0 to 1, and be above 0 at some age")
            require(
                study,
                name,
                "maturity",
                self.axes.ages[0] > 0 or not maturity[:, 0].any(),
                "must be 0 at age 0",
            )
