"""Length and age samples of the catch (B17 to B19)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from scal.arrays import AnyArray, label, static, traced
from scal.data.tables import Tables, make_table
from scal.parameters import LOG, Parameter, ParameterBlock
from scal.population.population import Population
from scal.population.trajectory import Places, Trajectory
from scal.processes.axes import positions, share_below, within
from scal.processes.selectivity import SampledLengths
from scal.terms import groups as grouping
from scal.terms.base import TINY, Draw, Exclusion, Fitted, Lever, Noise, Prediction, Term, Variables, ratio
from scal.terms.composition_likelihoods import LIKELIHOODS, Comparison
from scal.terms.samples import FleetSamples, draw_table, length_classes, padded

SMALLEST_PROPORTION = 1e-10
SIGMA_FLOOR = 0.01
# Summing by fleet through a mask is quicker than a scatter up to here, but grows with the square.
MOST_MASKED_FLEETS = 24
# A weak prior that keeps theta from running off to zero or infinity, as (mean, SD) of the logarithm.
THETA_PRIOR = (0.0, 1.813)


def build(population: Population, tables: Tables) -> Iterator[Term | Exclusion]:
    for kind, table in (("length", tables.lengths), ("age", tables.ages)):
        found = list(_grouped(kind, table, population)) if len(table) else []
        yield from (own for own in found if isinstance(own, Exclusion))
        if samples := [own for own in found if isinstance(own, grouping.GroupedSample)]:
            yield Compositions.of(kind, table, samples, population)


def _bins(kind: str, population: Population) -> Float[np.ndarray, "bin+1"]:
    axes = population.axes
    return axes.length_edges if kind == "length" else np.append(axes.ages, axes.ages[-1] + 1.0)


def _limits(kind: str, population: Population, fleet: str) -> tuple[float, float]:
    """The likelihood pools what lies outside these."""
    edges, ages = _bins(kind, population), population.study.fleets[fleet].age_range if kind == "age" else None
    return (max(ages[0], edges[0]), min(ages[1] + 1, edges[-1])) if ages else (edges[0], edges[-1])


def _grouped(
    kind: str, table: pd.DataFrame, population: Population
) -> Iterator[grouping.GroupedSample | Exclusion]:
    axes, settings, catch = population.axes, population.study.likelihood, population.catches.annual
    year, fleet = table["year"].to_numpy(int), positions(table["fleet"], axes.fleets)
    lower, count = table[kind].to_numpy(float), table["count"].to_numpy(float)
    upper = lower + (table["width"].to_numpy(float) if kind == "length" else 1)
    kept = within(year, (axes.years[0], axes.years[-1])) & (fleet >= 0) & (count > 0)
    rows = sorted(zip(*(column[kept].tolist() for column in (fleet, year, lower, upper, count)), strict=True))
    limits = [_limits(kind, population, name) for name in axes.fleets]
    for (own_fleet, own_year), members in groupby(rows, lambda row: row[:2]):
        classes = [row[2:] for row in members]
        fish = sum(row[2] for row in classes)
        cuts, proportions = grouping.group_classes(classes, limits[own_fleet], settings.min_proportion)
        reasons = {
            f"under {settings.min_fish:g} fish (likelihood.min_fish)": fish < settings.min_fish - 1e-9,
            "no catch in that year": catch[own_year - axes.years[0], own_fleet] <= 0,
            "all in one group": not cuts,
        }
        if reason := next((reason for reason, holds in reasons.items() if holds), None):
            yield Exclusion(f"{kind}s", axes.fleets[own_fleet], own_year, reason, fish)
        else:
            yield grouping.GroupedSample(own_fleet, own_year, fish, cuts, proportions)


@traced
class Compositions(Term):
    """Samples as groups of classes.

    Unused groups, at the end, have no weight. Its name is "length" or "age".
    """

    rows: pd.DataFrame = label()
    groups: grouping.Groups = label()
    fleets: tuple[str, ...] = label()
    likelihood: str = static()
    places: Places
    classes: Float[AnyArray, "bin class"]
    """The share of each length bin or age that falls in each class."""
    group: Int[AnyArray, "sample class"]
    observed: Float[AnyArray, "group"]
    weight: Float[AnyArray, "group"]
    sample_size: Float[AnyArray, "group"]
    opens_sample: Float[AnyArray, "group"]
    """1 for the first group of each sample."""
    fleet: Int[AnyArray, "group"]
    fleet_weight: Float[AnyArray, "fleet"]

    @classmethod
    def of(
        cls, kind: str, rows: pd.DataFrame, samples: list[grouping.GroupedSample], population: Population
    ) -> Self:
        study, axes, settings, edges = (
            population.study,
            population.axes,
            population.study.likelihood,
            _bins(kind, population),
        )
        likelihood, weight = (
            (settings.lengths, settings.w_len) if kind == "length" else (settings.ages, settings.w_age)
        )
        if weight is None:
            weight = 0.5 if likelihood == "lognormal" else 1.0
        groups = grouping.list_groups(samples, edges)
        size = grouping.round_up(len(groups.year) + 1, grouping.GROUP_PADDING)

        def filled(values: np.ndarray | list[float], fill: float) -> np.ndarray:
            return np.concatenate([values, np.full(size - len(values), fill)])

        places = np.zeros((2, grouping.round_up(len(samples), grouping.SAMPLE_PADDING)), np.int32)
        places[:, : len(samples)] = np.transpose([(own.year - axes.years[0], own.fleet) for own in samples])
        year, fleet = places
        seasons = axes.step_of(np.array([own.season for own in study.fleets.values()], np.int32))
        classes, group = grouping.class_maps(samples, edges, len(year), unused=size - 1)
        return cls(
            name=kind,
            title=f"{kind.capitalize()} samples",
            table=f"{kind}s",
            axis="fleet",
            series=tuple(axes.fleets[own] for own in np.unique(groups.fleet)),
            rows=rows,
            groups=groups,
            fleets=axes.fleets,
            likelihood=likelihood,
            places=Places(
                year, seasons[fleet], fleet, np.array(population.catches.fleet_areas, np.int32)[fleet]
            ),
            classes=classes,
            group=group,
            observed=filled([share for sample in samples for share in sample.proportions], 1.0),
            weight=filled(np.ones(len(groups.year)), 0.0),
            sample_size=filled(np.minimum(groups.fish, settings.max_sample_size), 1.0),
            opens_sample=filled(groups.lower == edges[0], 0.0),
            fleet=filled(groups.fleet, 0).astype(np.int32),
            fleet_weight=weight
            * np.array([getattr(own, f"{kind}_weight") for own in study.fleets.values()], float),
        )

    def parameter_blocks(self, population: Population) -> list[ParameterBlock]:
        block, fleets = (
            f"ln_{self.name}_theta",
            self.fleets if self.likelihood == "dirichlet_multinomial" else (),
        )
        elements = [
            Parameter(f"{block}[{name}]", THETA_PRIOR[0], name in self.series, -10, 10, THETA_PRIOR, LOG)
            for name in fleets
        ]
        return [ParameterBlock.of(block, elements)]

    def sampled_lengths(self, population: Population) -> SampledLengths:
        (year, fleet, lower, upper, _), axes = self.groups, population.axes
        # The outer groups reach the ends of the grid, so they stand at their inner edges.
        middle = np.where(
            lower == lower.min(), upper, np.where(upper == upper.max(), lower, (lower + upper) / 2)
        )
        if self.name == "age":
            middle = np.interp(middle - 0.5, axes.ages, population.life.mean_length.mean((0, 1)))
        period = population.selectivity.fleet_period[year - axes.years[0], fleet]
        return SampledLengths(period, middle, self.observed[: len(year)])

    def evaluate(self, trajectory: Trajectory) -> Fitted:
        by_class = self._caught(trajectory) @ self.classes
        shares = by_class * (1 / (by_class.sum(1, keepdims=True) + TINY))
        predicted = SMALLEST_PROPORTION + jax.ops.segment_sum(
            shares.ravel(), self.group.ravel(), len(self.observed), mode="promise_in_bounds"
        )
        squares = self._by_fleet(self.observed * (jnp.log(self.observed) - jnp.log(predicted)) ** 2)
        variance = jnp.maximum(ratio(squares, self._by_fleet(1.0)), SIGMA_FLOOR**2)  # B19
        theta = jnp.exp(trajectory.parameters[f"ln_{self.name}_theta"])
        groups = Comparison(
            self.observed,
            predicted,
            self.sample_size,
            self.opens_sample,
            theta[self.fleet] if theta.size else theta,
            variance,
            self._by_fleet,
        )
        nll = self.fleet_weight * LIKELIHOODS[self.likelihood](groups)
        return {"nll": nll, "predicted": predicted, "sigma": jnp.sqrt(variance), "theta": theta}

    def until(self, population: Population, last_year: int) -> Self:
        weight = self.weight.copy()
        weight[np.flatnonzero(self.groups.year > last_year)] = 0
        return replace(self, weight=weight)

    def weighted(self, factor: float) -> Self:
        return replace(self, fleet_weight=factor * self.fleet_weight)

    def describe(self, prediction: Prediction) -> Variables:
        fitted, groups, kind = prediction.fitted[self.name], self.groups, self.name
        observed, predicted, size, weight = (
            values[: len(groups.year)]
            for values in (self.observed, fitted["predicted"], self.sample_size, self.weight)
        )
        if fitted["theta"].size:
            size = (1 + fitted["theta"][groups.fleet] * size) / (1 + fitted["theta"][groups.fleet])
        if self.likelihood == "lognormal":
            residual = np.log(observed / predicted) * np.sqrt(observed) / fitted["sigma"][groups.fleet]
        else:
            residual = (observed - predicted) / np.sqrt(predicted * (1 - predicted) / size)
        columns = groups._asdict() | {"fleet": np.array(self.fleets)[groups.fleet], "sample_size": size}
        columns |= {"weight": weight, "observed": observed, "predicted": predicted, "residual": residual}
        return {f"{kind}_group_{name}": (f"{kind}_group", values) for name, values in columns.items()} | {
            f"{kind}_sigma": ("fleet", np.where(np.isin(self.fleets, self.series), fitted["sigma"], np.nan)),
            f"{kind}_weight": ("fleet", self.fleet_weight),
        }

    def observations(self, prediction: Prediction) -> pd.DataFrame:
        """Each fleet's mean length or age."""
        means = [own.means().assign(precision=np.nan) for own in self.samples(prediction)]
        return pd.concat(means) if means else super().observations(prediction)

    def samples(self, prediction: Prediction) -> Iterator[FleetSamples]:
        return (own for own in self._samples(prediction) if own.weight)

    def sigmas(self, prediction: Prediction) -> dict[str, float]:
        sigma, fleets = (
            prediction.fitted[self.name]["sigma"],
            self.series if self.likelihood == "lognormal" else (),
        )
        return {name: float(sigma[self.fleets.index(name)]) for name in fleets}

    def levers(self, population: Population) -> Iterator[Lever]:
        kind, weights = self.name, self.fleet_weight
        yield Lever(f"{kind}_weight", "", None, np.nan, f"weight of all {kind}s", "fleet_weight", slice(None))
        for fleet in np.unique(self.groups.fleet):
            if weights[fleet]:
                name = self.fleets[fleet]
                yield Lever(
                    f"{kind}_weight",
                    name,
                    None,
                    weights[fleet],
                    f"weight of {kind}s: {name}",
                    "fleet_weight",
                    fleet,
                )
        for members in self._members():
            year, fleet, _, _, fish = (column[members[0]].item() for column in self.groups)
            if weights[fleet]:
                name = self.fleets[fleet]
                yield Lever(
                    f"{kind}_sample", name, year, fish, f"{name} {kind} sample, {year}", "weight", members
                )

    def noise(self, prediction: Prediction, options: Noise) -> tuple[Noise, list[AnyArray]]:
        samples = self._to_draw(prediction, options)
        return options, [None if options.sample_size else own.concentration for own in samples]

    def simulator(self, prediction: Prediction, noise: tuple[Noise, list[AnyArray]]) -> Draw:
        options, concentrations = noise
        return partial(self._draw, self._to_draw(prediction, options), concentrations, options.sample_size)

    def unsimulated_weights(self) -> dict[str, Float[np.ndarray, "weight"]]:
        fleets = () if self.likelihood == "multinomial" else self.series
        return {f"{name} {self.table}": self.fleet_weight[[self.fleets.index(name)]] for name in fleets}

    def padded(self, others: Sequence[Self]) -> Self:
        own_size, *sizes = ((*term.group.shape, len(term.observed)) for term in (self, self, *others))
        samples, classes, groups = np.max(sizes, axis=0) - own_size
        # The last group is always unused.
        names = ("observed", "weight", "sample_size", "opens_sample", "fleet")
        by_group: dict[str, AnyArray] = {
            name: np.pad(getattr(self, name), (0, groups), "edge") for name in names
        }
        return replace(
            self,
            places=Places(*(np.pad(column, (0, samples)) for column in self.places)),
            classes=np.pad(self.classes, ((0, 0), (0, classes))),
            group=np.pad(self.group, ((0, samples), (0, classes)), constant_values=len(self.observed) - 1),
            **by_group,
        )

    def _caught(self, trajectory: Trajectory) -> Float[AnyArray, "sample bin"]:
        return (trajectory.sampled_lengths if self.name == "length" else trajectory.sampled_ages)(self.places)

    def _by_fleet(self, values: Float[Array, "group"] | float) -> Float[Array, "fleet"]:
        if len(self.fleet_weight) > MOST_MASKED_FLEETS:
            return jax.ops.segment_sum(self.weight * values, self.fleet, len(self.fleet_weight))
        of_fleet = self.fleet[None] == np.arange(len(self.fleet_weight))[:, None]
        return (of_fleet * (self.weight * values)[None]).sum(1)

    def _members(self) -> list[Int[np.ndarray, "member"]]:
        """The groups of each sample."""
        return np.split(np.arange(len(self.groups.year)), np.flatnonzero(self.opens_sample)[1:])

    def _samples(self, prediction: Prediction) -> Iterator[FleetSamples]:
        """On the likelihood's own groups, those with no weight too."""
        fitted, groups, population = (
            prediction.fitted[self.name],
            self.groups,
            prediction.trajectory.population,
        )
        for fleet, own in groupby(self._members(), lambda members: groups.fleet[members[0]]):
            members = list(own)
            firsts = [sample[0] for sample in members]
            yield FleetSamples(
                kind=self.name,
                fleet=self.fleets[fleet],
                years=groups.year[firsts],
                edges=padded(
                    [np.append(groups.lower[one], groups.upper[one[-1]]) for one in members], "edge"
                ),
                observed=padded([self.observed[sample] for sample in members], "constant"),
                expected=padded([fitted["predicted"][sample] for sample in members], "constant"),
                fish=groups.fish[firsts],
                size=self.sample_size[firsts],
                weight=float(self.fleet_weight[fleet]),
                likelihood=self.likelihood,
                sigma=float(fitted["sigma"][fleet]),
                theta=float(fitted["theta"][fleet]) if fitted["theta"].size else np.inf,
                limits=_limits(self.name, population, self.fleets[fleet]),
                min_proportion=population.study.likelihood.min_proportion,
            )

    def _to_draw(self, prediction: Prediction, options: Noise) -> list[FleetSamples]:
        # Ages are drawn singly, since harvest limits read them too.
        return list(
            (self._samples if self.name == "length" and options.grouped else self._on_classes)(prediction)
        )

    def _on_classes(self, prediction: Prediction) -> Iterator[FleetSamples]:
        """On the classes in which they were measured, for drawing; nothing is observed on them."""
        bins, caught = (
            _bins(self.name, prediction.trajectory.population),
            iter(self._caught(prediction.trajectory)),
        )
        for samples in self._samples(prediction):
            edges = np.tile(bins, (len(samples.years), 1))
            if self.name == "length":
                by_year = self.rows[self.rows["fleet"] == samples.fleet].groupby("year")
                edges = padded(
                    [length_classes(by_year.get_group(year), bins) for year in samples.years], "edge"
                )
            expected = np.array([next(caught) @ np.diff(share_below(own, bins)) for own in edges])
            expected = np.maximum(expected / expected.sum(1, keepdims=True), 1e-12) * (np.diff(edges) > 0)
            yield replace(samples, edges=edges, observed=expected * np.nan, expected=expected)

    def _draw(
        self,
        samples: list[FleetSamples],
        concentrations: list[Float[np.ndarray, "sample"] | None],
        sample_size: float | None,
        random: np.random.Generator,
    ) -> pd.DataFrame:
        fleets = [draw_table(*own, sample_size, random) for own in zip(samples, concentrations, strict=True)]
        return make_table(str(self.table), pd.concat(fleets))
