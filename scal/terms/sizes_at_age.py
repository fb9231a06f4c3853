"""The mean length or weight of the fish that were read as each age."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from scal.arrays import AnyArray, label, namespace, traced
from scal.data.tables import Tables, make_table
from scal.errors import InputError
from scal.population.population import Population
from scal.population.sampling import Places, by_sex, sampled_ages, through
from scal.population.trajectory import Trajectory
from scal.processes.growth import KILOGRAMS_PER_TONNE
from scal.terms.base import (
    TINY,
    Draw,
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
from scal.terms.composition_data import fixed_classes, model_bins
from scal.terms.design import places_of, read_ages, readers_of, samples_in

# Keeps an SD above zero where all the fish of an age lie in one bin; in cm or kg.
LEAST_SD = 1e-6


def build(population: Population, tables: Tables) -> Iterator[Term]:
    if not len(tables.sizes_at_age):
        return
    study, axes, table = population.study, population.axes, tables.sizes_at_age
    design, rows = samples_in("sizes_at_age", table[table["count"] > 0], population)
    if design.empty:
        return
    edges = _classes(population)
    if (outside := (rows["age"] < edges[0]) | (rows["age"] >= edges[-1])).any():
        raise InputError(
            f"{study.file}: the sizes at age have age {rows['age'][outside].iloc[0]}, but the ages are "
            f"{edges[0]:g} to {edges[-1] - 1:g}. Remove it, or list it in likelihood.age_classes."
        )
    readers, reader = readers_of(design, population)
    sexes = np.stack([rows["sex"] != "male", rows["sex"] != "female"], 1)[:, : axes.sexes]
    yield SizesAtAge(
        name="size_at_age",
        title="Sizes at age",
        table="sizes_at_age",
        axis="gear",
        series=tuple(design["fleet"].unique()),
        rows=rows,
        readers=readers,
        places=places_of(design, population),
        reader=reader,
        sample=rows["position"].to_numpy(np.int32),
        age_class=np.searchsorted(edges[1:], rows["age"], "right").astype(np.int32),
        sexes=sexes * 1.0,
        weighed=rows["mean_length"].isna().to_numpy(float),
        observed=rows["mean_length"].fillna(rows["mean_weight"]).to_numpy(),
        count=rows["count"].to_numpy(),
        weight=np.ones(len(rows)),
        fleet_weight=np.array([own.size_at_age_weight for own in study.gears.values()], float),
        log_sd_weight=np.array(study.likelihood.include_log_sd, float),
        lengths=axes.lengths,
    ).at(population)


def _classes(population: Population) -> Float[np.ndarray, "class+1"]:
    fixed = fixed_classes("age", population)
    return model_bins("age", population) if fixed is None else fixed


@traced
class SizesAtAge(Term):
    """A mean is normal, with the variance that the model gives such fish, over their number."""

    rows: pd.DataFrame = label()
    readers: tuple[str, ...] = label()
    places: Places
    reader: Int[AnyArray, "sample"]
    sample: Int[AnyArray, "row"]
    age_class: Int[AnyArray, "row"]
    sexes: Float[AnyArray, "row sex"]
    weighed: Float[AnyArray, "row"]
    """1 for a mean weight."""
    observed: Float[AnyArray, "row"]
    count: Float[AnyArray, "row"]
    weight: Float[AnyArray, "row"]
    fleet_weight: Float[AnyArray, "fleet"]
    log_sd_weight: Float[AnyArray, ""]
    lengths: Float[AnyArray, "length"]
    classes: Float[AnyArray, "reader 1 age class"] = None

    def at(self, population: Population) -> Self:
        return replace(self, classes=read_ages(population, self.readers, _classes(population)[1:]))

    def evaluate(self, trajectory: Trajectory) -> Fitted:
        def total(each: Float[AnyArray, "1 #group length"] | float) -> Float[AnyArray, "row"]:
            """Over the fish of each row."""
            by_age = by_sex(sampled_ages(trajectory, self.places, each), self.sexes.shape[1])
            by_class = through(by_age, self.classes, self.reader)
            return (by_class[self.sample, :, self.age_class] * self.sexes).sum(1)

        lengths = self.lengths[None, None]
        weights = KILOGRAMS_PER_TONNE * trajectory.population.life.weight_at_length[None]
        fish = total(1.0) + TINY
        mean, square = (
            ((1 - self.weighed) * total(lengths**power) + self.weighed * total(weights**power)) / fish
            for power in (1, 2)
        )
        xp = namespace(mean)
        sd = xp.sqrt(xp.maximum(square - mean**2, LEAST_SD**2) / self.count)
        nll = self.weight * (((self.observed - mean) / sd) ** 2 / 2 + self.log_sd_weight * xp.log(sd))
        of_fleet = self.places.gear[self.sample][None] == np.arange(len(self.fleet_weight))[:, None]
        return {"nll": self.fleet_weight * (of_fleet * nll[None]).sum(1), "predicted": mean, "sd": sd}

    def until(self, population: Population, last_year: int) -> Self:
        return replace(self, weight=self.weight * (self.rows["year"] <= last_year).to_numpy())

    def weighted(self, factor: float) -> Self:
        return replace(self, fleet_weight=factor * self.fleet_weight)

    def describe(self, prediction: Prediction) -> Variables:
        fitted = prediction.fitted[self.name]
        columns = {name: self.rows[name].to_numpy(str) for name in ("fleet", "sex")}
        columns |= {name: self.rows[name].to_numpy() for name in ("year", "age", "count")}
        columns |= {
            "unit": np.where(self.weighed, "kg", "cm"),
            "observed": self.observed,
            "predicted": fitted["predicted"],
            "residual": (self.observed - fitted["predicted"]) / fitted["sd"],
        }
        return {f"{self.name}_{name}": (f"{self.name}_row", values) for name, values in columns.items()}

    def levers(self, population: Population) -> Iterator[Lever]:
        kind = f"{self.name}_weight"
        yield Lever(kind, "", None, np.nan, "weight of all sizes at age", "fleet_weight", slice(None))

    def simulator(self, prediction: Prediction, noise: Noise) -> Draw:
        fitted = prediction.fitted[self.name]
        sd = sd_at_weight(fitted["sd"], self.weight * self.fleet_weight[self.rows["gear"]])
        return partial(self._draw, fitted["predicted"], sd)

    def yearly_data(self, prediction: Prediction, options: Noise) -> YearlyData | None:
        population = prediction.trajectory.population
        rows = make_table("sizes_at_age", latest_rows(self.rows, "gear", population))
        if rows.empty:
            return None
        (latest,) = build(population, Tables(sizes_at_age=rows))
        assert isinstance(latest, SizesAtAge)
        weight = latest.fleet_weight[latest.rows["gear"]]

        def draw(trajectory: Trajectory, random: np.random.Generator | None) -> Float[np.ndarray, "row"]:
            fitted = latest.evaluate(trajectory)
            error = random.normal(0, sd_at_weight(fitted["sd"], weight)) if random else 0
            return np.maximum(fitted["predicted"] + error, LEAST_SD)

        rows["mean_weight"] = rows["mean_weight"].where(rows["mean_length"].isna())
        return YearlyData(rows, ("mean_length", "mean_weight"), draw)

    def updater(
        self, population: Population, rows: pd.DataFrame
    ) -> Callable[[Float[np.ndarray, "row"]], Self]:
        source = rows.index.get_indexer(self.rows.index)
        return lambda means: replace(self, observed=with_observations(self.observed, source, means))

    def _draw(self, mean: np.ndarray, sd: np.ndarray, random: np.random.Generator) -> pd.DataFrame:
        drawn = np.maximum(random.normal(mean, sd), LEAST_SD)
        lengths, weights = np.where(self.weighed, np.nan, drawn), np.where(self.weighed, drawn, np.nan)
        return make_table("sizes_at_age", self.rows.assign(mean_length=lengths, mean_weight=weights))
