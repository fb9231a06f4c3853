"""Stock of origin: logit-normal errors on a stock's share of the fish of some ages in an area."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from scal.arrays import AnyArray, label, namespace, stack, traced
from scal.data.tables import Tables
from scal.parameters import LOGIT
from scal.population.population import Population
from scal.population.trajectory import Trajectory
from scal.processes.axes import positions, within
from scal.terms.base import (
    TINY,
    Draw,
    Exclusion,
    Fitted,
    Lever,
    Noise,
    Prediction,
    Term,
    Variables,
    YearlyData,
    latest_rows,
    sd_at_weight,
    with_observations,
)

# A share of exactly 0 or 1 has no logit.
EXTREME_SHARE = 0.001


def build(population: Population, tables: Tables) -> Iterator[Term | Exclusion]:
    axes, settings, table = population.axes, population.study.likelihood, tables.origin
    if not len(table):
        return
    table = table[within(table["year"].to_numpy(int), (axes.years[0], axes.years[-1]))]
    youngest = np.minimum(table["min_age"].to_numpy(float), axes.ages[-1])[:, None]
    ages = (axes.ages >= youngest) & ~(axes.ages > table["max_age"].to_numpy(float)[:, None])
    usable = ages.any(1) & (table["count"].to_numpy(float) > 0) & (len(axes.stocks) > 1)
    reason = "no fish of the model's ages" if len(axes.stocks) > 1 else "the model has one stock"
    for area, year, count in table.loc[~usable, ["area", "year", "count"]].itertuples(index=False):
        yield Exclusion("origin", area, int(year), reason, count)
    table, ages = table[usable], ages[usable]
    if len(table):
        yield Origin(
            name="origin",
            title="Stock of origin",
            table="origin",
            rows=table,
            year=(table["year"].to_numpy(int) - axes.years[0]).astype(np.int32),
            sampled=np.eye(len(axes.areas))[positions(table["area"], axes.areas)][:, :, None] * ages[:, None],
            own=np.eye(len(axes.stocks))[positions(table["stock"], axes.stocks)][:, axes.group_stocks],
            logit_share=_logits(table["share"].to_numpy(float)),
            count=table["count"].to_numpy(float),
            weight=settings.w_origin
            * np.array([settings.origin_weights.get(own, 1.0) for own in table["method"]]),
        ).at(population)


def _logits(shares: Float[np.ndarray, "origin"]) -> Float[np.ndarray, "origin"]:
    return LOGIT.estimated(np.clip(shares, EXTREME_SHARE, 1 - EXTREME_SHARE))


@traced
class Origin(Term):
    rows: pd.DataFrame = label()
    year: Int[AnyArray, "origin"]
    sampled: Float[AnyArray, "origin area age"]
    own: Float[AnyArray, "origin group"]
    """1 for the groups whose share is given."""
    logit_share: Float[AnyArray, "origin"]
    weight: Float[AnyArray, "origin"]
    count: Float[AnyArray, "origin"]
    additional_sd: Float[AnyArray, "1"] = None

    @property
    def sd(self) -> Float[AnyArray, "origin"]:
        # The variance of the logit is 1 / (n p (1 - p)).
        xp = namespace(self.logit_share, self.additional_sd)
        return xp.sqrt((2 + 2 * xp.cosh(self.logit_share)) / self.count + self.additional_sd**2)

    def at(self, population: Population) -> Self:
        return replace(self, additional_sd=stack([population.study.likelihood.origin_additional_sd]))

    def evaluate(self, trajectory: Trajectory) -> Fitted:
        by_group = (trajectory.mid_season.mean(1)[self.year] * self.sampled[:, None]).sum((2, 3))
        odds = ((by_group * self.own).sum(1) + TINY) / ((by_group * (1 - self.own)).sum(1) + TINY)
        logit = namespace(odds).log(odds)
        return {"nll": (self.weight * ((self.logit_share - logit) / self.sd) ** 2).sum() / 2, "logit": logit}

    def until(self, population: Population, last_year: int) -> Self:
        return replace(self, weight=self.weight * (population.axes.years[self.year] <= last_year))

    def weighted(self, factor: float) -> Self:
        return replace(self, weight=factor * self.weight)

    def describe(self, prediction: Prediction) -> Variables:
        logit = prediction.fitted[self.name]["logit"]
        columns = {name: np.array(self.rows[name].tolist()) for name in self.rows}
        columns |= {"predicted": LOGIT.natural(logit), "residual": (self.logit_share - logit) / self.sd}
        return {f"origin_{name}": ("origin", values) for name, values in columns.items()}

    def levers(self, population: Population) -> Iterator[Lever]:
        yield Lever("origin_weight", "", None, np.nan, "weight of all origin data", "weight", slice(None))
        methods = self.rows["method"].to_numpy(str)
        for method in filter(None, np.unique(methods).tolist()):
            own, words = methods == method, f"weight of origin data: {method}"
            yield Lever("origin_weight", method, None, float(self.weight[own].mean()), words, "weight", own)
        for place, row in enumerate(self.rows.itertuples()):
            ages = (
                f"{row.min_age}-{row.max_age}"
                if row.max_age < population.axes.ages[-1]
                else f"{row.min_age}+"
            )
            name = f"{row.area} ages {ages} {row.method}".strip()
            if self.weight[place]:
                yield Lever(
                    "origin_sample",
                    name,
                    row.year,
                    row.share,
                    f"{name} origin sample, {row.year}",
                    "weight",
                    place,
                )

    def simulator(self, prediction: Prediction, noise: Noise) -> Draw:
        return partial(self._draw, prediction.fitted[self.name]["logit"])

    def yearly_data(self, prediction: Prediction, options: Noise) -> YearlyData | None:
        population = prediction.trajectory.population
        if (rows := latest_rows(self.rows, "area", population)).empty:
            return None
        (latest,) = (own for own in build(population, Tables(origin=rows)) if isinstance(own, Origin))

        def draw(trajectory: Trajectory, random: np.random.Generator | None) -> Float[np.ndarray, "row"]:
            logit = latest.evaluate(trajectory)["logit"]
            return latest._draw(logit, random)["share"].to_numpy() if random else LOGIT.natural(logit)

        return YearlyData(rows, ("share",), draw)

    def updater(
        self, population: Population, rows: pd.DataFrame
    ) -> Callable[[Float[np.ndarray, "row"]], Self]:
        source = rows.index.get_indexer(self.rows.index)
        return lambda shares: replace(
            self, logit_share=with_observations(self.logit_share, source, _logits(shares))
        )

    def _draw(self, logit: Float[np.ndarray, "origin"], random: np.random.Generator) -> pd.DataFrame:
        return self.rows.assign(
            share=LOGIT.natural(random.normal(logit, sd_at_weight(self.sd, self.weight)))
        ).reset_index(drop=True)
