"""Length and age samples of the catch or of a survey (B17 to B19)."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from scal.arrays import AnyArray, label, namespace, stack, static, traced
from scal.data.tables import SEXES, Tables, make_table
from scal.parameters import LOG, Parameter, ParameterBlock
from scal.population.population import Population
from scal.population.sampling import Places, by_sex, sampled_ages, sampled_lengths, through
from scal.population.trajectory import Trajectory
from scal.processes.axes import share_below
from scal.processes.selectivity import SampledLengths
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
    ratio,
)
from scal.terms.composition_data import Fitting, fixed_classes, merging_limits, model_bins, samples_to_fit
from scal.terms.composition_draws import Urns, draw_table, on_fixed_classes, on_measured_classes
from scal.terms.composition_future import RepeatedSamples, regrouping
from scal.terms.composition_likelihoods import LIKELIHOODS, Proportions, dirichlet_multinomial
from scal.terms.design import places_of, read_ages, readers_of
from scal.terms.groups import GroupLabels
from scal.terms.samples import FleetSamples, padded

SMALLEST_PROPORTION = 1e-10
SIGMA_FLOOR = 0.01
# Summing by fleet through a mask is quicker than a scatter up to here, but grows with the square.
MOST_MASKED_FLEETS = 24
# A weak prior that keeps theta from running off to zero or infinity, as (mean, SD) of the logarithm.
THETA_PRIOR = (0.0, 1.813)
# Shapes are rounded up, so that simulated data sets mostly share one compiled program.
CLASS_PADDING, SAMPLE_PADDING, GROUP_PADDING = 8, 16, 256


def build(population: Population, tables: Tables) -> Iterator[Term | Exclusion]:
    for kind, table in (("length", tables.lengths), ("age", tables.ages)):
        data, excluded = samples_to_fit(kind, table, population) if len(table) else (None, [])
        yield from excluded
        if data:
            yield Compositions.of(kind, data, population)


def _group_arrays(kind: str, data: Fitting, population: Population) -> dict[str, AnyArray]:
    """The fields that follow from the groups, with one unused group at the end."""
    design, _, groups = data
    added, kept = np.full(len(groups.sample), SMALLEST_PROPORTION), np.ones(len(groups.sample))
    observed = groups.share
    if fixed_classes(kind, population) is not None:
        constant = design["constant"].to_numpy().clip(TINY)
        kept = 1 / (1 + constant * np.bincount(groups.sample))[groups.sample]
        added = constant[groups.sample] * kept
        observed = added + kept * groups.share
    by_group: dict[str, tuple[AnyArray, AnyArray]] = {
        "observed": (observed, 1.0),
        "added": (added, SMALLEST_PROPORTION),
        "kept": (kept, 1.0),
        "weight": (np.ones(len(kept)), 0.0),
        "sample_size": (design["size"].to_numpy()[groups.sample], 1.0),
        "opens_sample": (np.diff(groups.sample, prepend=-1), 0.0),
        "fleet": (design["gear"].to_numpy(np.int32)[groups.sample], np.int32(0)),
    }
    return {name: np.append(values, unused) for name, (values, unused) in by_group.items()} | {
        "group": np.where(groups.of_class < 0, len(kept), groups.of_class).astype(np.int32),
        "counted": (groups.of_class[..., -1:] >= 0) * 1.0 if (groups.of_class < 0).any() else None,
    }


@traced
class Compositions(Term):
    """Samples as groups of classes. Its name is "length" or "age", and a fleet here may be a survey.

    Unused groups, at the end, have no weight.
    """

    data: Fitting = label()
    fleets: tuple[str, ...] = label()
    readers: tuple[str, ...] = label()
    """The ageing errors that are used."""
    likelihood: str = static()
    places: Places
    reader: Int[AnyArray, "sample"]
    group: Int[AnyArray, "sample sex class"]
    counted: Float[AnyArray, "sample sex 1"] | None
    """1 for the sexes that a sample is of."""
    observed: Float[AnyArray, "group"]
    added: Float[AnyArray, "group"]
    kept: Float[AnyArray, "group"]
    """A proportion is compared as `added` + `kept` times its share of the fish."""
    weight: Float[AnyArray, "group"]
    sample_size: Float[AnyArray, "group"]
    opens_sample: Float[AnyArray, "group"]
    """1 for the first group of each sample."""
    fleet: Int[AnyArray, "group"]
    fleet_weight: Float[AnyArray, "fleet"]
    classes: Float[AnyArray, "reader 1 bin class"] = None
    """The share of each length bin or true age that falls in each class."""
    given_theta: Float[AnyArray, "fleet"] | None = None
    """From `[dispersions]`; 0 for a fleet that names none."""
    saturating: Float[AnyArray, "fleet"] | None = None

    @classmethod
    def of(cls, kind: str, data: Fitting, population: Population) -> Self:
        study, axes, design = population.study, population.axes, data.design
        likelihood = getattr(study.likelihood, f"{kind}s")
        weight = study.likelihood.w_len if kind == "length" else study.likelihood.w_age
        if weight is None:
            weight = 0.5 if likelihood == "lognormal" else 1.0
        readers, reader = readers_of(design, population)
        term = cls(
            name=kind,
            title=f"{kind.capitalize()} samples",
            table=f"{kind}s",
            axis="gear",
            series=tuple(design["fleet"].unique()),
            data=data,
            fleets=axes.gears,
            readers=readers,
            likelihood=likelihood,
            places=places_of(design, population),
            reader=reader,
            fleet_weight=weight
            * np.array([getattr(own, f"{kind}_weight") for own in study.gears.values()], float),
            **_group_arrays(kind, data, population),
        ).at(population)
        return term._with_room(-term._sizes % (SAMPLE_PADDING, CLASS_PADDING, GROUP_PADDING))

    @property
    def groups(self) -> GroupLabels:
        year, fleet, fish = map(self._of_groups, ("year", "gear", "fish"))
        return GroupLabels(year, fleet, self.data.groups.lower, self.data.groups.upper, fish)

    def at(self, population: Population) -> Self:
        study, uppers = population.study, self.data.groups.class_uppers
        uppers = np.pad(uppers, (0, self.group.shape[2] - len(uppers)), "edge")
        if self.name == "age":
            classes = read_ages(population, self.readers, uppers)
        else:
            classes = np.diff(share_below(uppers, population.axes.length_edges), prepend=0)[None, None]
        named = [
            study.dispersions.get(getattr(own, f"{self.name}s").dispersion) for own in study.gears.values()
        ]
        if not any(named):
            return replace(self, classes=classes)
        logs = stack(own.ln_theta if own else -np.inf for own in named)
        saturating = np.array([bool(own and own.saturating) for own in named], float)
        return replace(self, classes=classes, given_theta=namespace(logs).exp(logs), saturating=saturating)

    def parameter_blocks(self, population: Population) -> list[ParameterBlock]:
        block = f"ln_{self.name}_theta"
        own_theta = set(self.data.design["fleet"][self.data.design["dispersion"].isna()])
        elements = [
            Parameter(f"{block}[{name}]", THETA_PRIOR[0], name in own_theta, -10, 10, THETA_PRIOR, LOG)
            for name in (self.fleets if self.likelihood == "dirichlet_multinomial" else ())
        ]
        return [ParameterBlock.of(block, elements)]

    def sampled_lengths(self, population: Population) -> SampledLengths:
        groups, axes = self.data.groups, population.axes
        # The outer groups reach the ends of the grid, so they stand at their inner edges.
        lower, upper = groups.lower, groups.upper
        middle = np.where(
            lower == lower.min(), upper, np.where(upper == upper.max(), lower, (lower + upper) / 2)
        )
        if self.name == "age":
            middle = np.interp(middle - 0.5, axes.ages, population.life.mean_length.mean((0, 1)))
        period = population.selectivity.fleet_period[self.places.year, self.places.gear]
        return SampledLengths(period[groups.sample], middle, groups.share)

    def evaluate(self, trajectory: Trajectory) -> Fitted:
        by_class = self._by_class(trajectory)
        by_class = by_class if self.counted is None else by_class * self.counted
        shares = by_class * (1 / (by_class.sum((1, 2), keepdims=True) + TINY))
        predicted = self.added + self.kept * jax.ops.segment_sum(
            shares.ravel(), self.group.ravel(), len(self.observed), mode="promise_in_bounds"
        )
        squares = self._by_fleet(self.observed * (jnp.log(self.observed) - jnp.log(predicted)) ** 2)
        variance = jnp.maximum(ratio(squares, self._by_fleet(1.0)), SIGMA_FLOOR**2)  # B19
        theta = jnp.exp(trajectory.parameters[f"ln_{self.name}_theta"])
        if self.given_theta is not None:
            theta = jnp.where(self.given_theta > 0, self.given_theta, theta if theta.size else 1.0)
        groups = Proportions(
            self.observed,
            predicted,
            self.sample_size,
            self.opens_sample,
            self._linear_theta(theta) if theta.size else None,
            variance,
            self._by_fleet,
        )
        nll = LIKELIHOODS[self.likelihood](groups)
        if self.given_theta is not None:
            nll = jnp.where(self.given_theta > 0, dirichlet_multinomial(groups), nll)
        return {
            "nll": self.fleet_weight * nll,
            "predicted": predicted,
            "sigma": jnp.sqrt(variance),
            "theta": theta,
        }

    def until(self, population: Population, last_year: int) -> Self:
        weight = self.weight.copy()
        weight[np.flatnonzero(self.groups.year > last_year)] = 0
        return replace(self, weight=weight)

    def weighted(self, factor: float) -> Self:
        return replace(self, fleet_weight=factor * self.fleet_weight)

    def describe(self, prediction: Prediction) -> Variables:
        fitted, (design, _, groups), kind = prediction.fitted[self.name], self.data, self.name
        observed, predicted, size, weight, fleet = (
            values[: len(groups.sample)]
            for values in (self.observed, fitted["predicted"], self.sample_size, self.weight, self.fleet)
        )
        likelihood, theta = self._likelihoods[fleet], self._theta(fitted)
        size = np.where(likelihood == "dirichlet_multinomial", (1 + theta * size) / (1 + theta), size)
        residual = np.where(
            likelihood == "lognormal",
            np.log(observed / predicted) * np.sqrt(observed) / fitted["sigma"][fleet],
            (observed - predicted) / np.sqrt(predicted * (1 - predicted) / size),
        )
        columns = self.groups._asdict() | {"fleet": np.array(self.fleets)[fleet]}
        columns |= {"sample_size": size, "weight": weight, "observed": observed, "predicted": predicted}
        columns["residual"] = residual
        if design["sexed"].any() or design.duplicated(["gear", "year"]).any():
            columns |= {"sample": groups.sample, "sex": self._sexes}
        if self.places.lengths is not None:
            columns |= {name: self._of_groups(name) for name in ("min_length", "max_length")}
        return {f"{kind}_group_{name}": (f"{kind}_group", values) for name, values in columns.items()} | {
            f"{kind}_sigma": ("gear", np.where(np.isin(self.fleets, self.series), fitted["sigma"], np.nan)),
            f"{kind}_weight": ("gear", self.fleet_weight),
        }

    def observations(self, prediction: Prediction) -> pd.DataFrame:
        """Each fleet's mean length or age in each year. A mean age of 0 has no logarithm."""
        means = [own.means("year").assign(precision=np.nan) for own in self.samples(prediction)]
        return pd.concat(means).query("observed > 0") if means else super().observations(prediction)

    def samples(self, prediction: Prediction) -> Iterator[FleetSamples]:
        return (own for own in self._samples(prediction) if own.weight)

    def sigmas(self, prediction: Prediction) -> dict[str, float]:
        each = zip(self.fleets, self._likelihoods, prediction.fitted[self.name]["sigma"], strict=True)
        return {name: float(sigma) for name, own, sigma in each if own == "lognormal" and name in self.series}

    def levers(self, population: Population) -> Iterator[Lever]:
        kind, weights, design = self.name, self.fleet_weight, self.data.design
        yield Lever(f"{kind}_weight", "", None, np.nan, f"weight of all {kind}s", "fleet_weight", slice(None))
        weighted = design[weights[design["gear"]] > 0]
        for fleet in weighted["gear"].unique():
            name, words = self.fleets[fleet], f"weight of {kind}s: {self.fleets[fleet]}"
            yield Lever(f"{kind}_weight", name, None, weights[fleet], words, "fleet_weight", fleet)
        for (name, year), own in weighted.groupby(["fleet", "year"], sort=False):
            members = np.flatnonzero(np.isin(self.data.groups.sample, own.index))
            words = f"{name} {kind} sample, {year}"
            yield Lever(f"{kind}_sample", name, int(year), float(own["fish"].sum()), words, "weight", members)

    def noise(self, prediction: Prediction, options: Noise) -> tuple[Noise, list[AnyArray]]:
        if options.sample_size:
            return options, [None] * len(self.series)
        if fixed_classes(self.name, prediction.trajectory.population) is None:
            return options, [own.concentration for own in self._merged_to_draw(prediction, options)]
        theta, design = self._theta(prediction.fitted[self.name]), self.data.design
        concentration = design["size"] * theta[np.flatnonzero(self.opens_sample)]
        return options, [
            None if self._likelihoods[gear] == "multinomial" else own.to_numpy()
            for gear, own in concentration.groupby(design["gear"])
        ]

    def simulator(self, prediction: Prediction, noise: tuple[Noise, list[AnyArray]]) -> Draw:
        options, concentrations = noise
        urns = self._urns(prediction, options)
        return partial(draw_table, self.name, urns, concentrations, options.sample_size)

    def yearly_data(self, prediction: Prediction, options: Noise) -> YearlyData | None:
        population, kind = prediction.trajectory.population, self.name
        if (design := latest_rows(self.data.design, "gear", population)).empty:
            return None
        bins = model_bins(kind, population)
        if kind == "age" and (classes := fixed_classes(kind, population)) is not None:
            bins = classes
        fleets = [
            samples
            for own in zip(self._urns(prediction, options), self.noise(prediction, options)[1], strict=True)
            if (
                samples := RepeatedSamples.of(
                    kind, *own, options.sample_size, design.index, bins, self.group.shape[1]
                )
            )
        ]
        latest = replace(self, places=places_of(design, population), reader=self.reader[design.index])

        def draw(trajectory: Trajectory, random: np.random.Generator | None) -> Float[np.ndarray, "row"]:
            caught = (latest._by_bin if kind == "length" else latest._by_class)(trajectory)
            # A survey needs no catch.
            fished = np.append(trajectory.history.catch[-1].any(0), [True] * len(population.axes.surveys))
            caught = caught[..., : len(bins) - 1] * fished[latest.places.gear, None, None]
            return np.concatenate([own.counts(caught, random) for own in fleets])

        return YearlyData(make_table(f"{kind}s", pd.concat(own.rows for own in fleets)), ("count",), draw)

    def updater(
        self, population: Population, rows: pd.DataFrame
    ) -> Callable[[Float[np.ndarray, "row"]], Self]:
        regroup, most = regrouping(self.name, self.data, population, rows.index)
        weight, samples = self.weight[np.flatnonzero(self.opens_sample)], len(self.data.design)
        unpadded = replace(self, places=places_of(self.data.design, population), reader=self.reader[:samples])

        def updated(counts: Float[np.ndarray, "row"]) -> Any:
            groups, fitted = regroup(counts)
            data = self.data._replace(groups=groups)
            arrays = _group_arrays(self.name, data, population)
            arrays["weight"][:-1] = (weight * fitted)[groups.sample]
            term = replace(unpadded, data=data, **arrays).at(population)
            classes = -len(groups.class_uppers) % CLASS_PADDING
            return term._with_room(np.array([0, classes, most - len(groups.sample)]))

        return updated

    def _urns(self, prediction: Prediction, options: Noise) -> list[Urns]:
        design = self.data.design
        if (edges := fixed_classes(self.name, prediction.trajectory.population)) is None:
            return [Urns.of(own) for own in self._merged_to_draw(prediction, options)]
        caught = self._by_class(prediction.trajectory)[: len(design), :, : len(edges) - 1]
        weights = np.where(self._likelihoods == "multinomial", self.fleet_weight, 1)
        return list(on_fixed_classes(design, caught, edges, weights))

    def unsimulated_weights(self) -> dict[str, Float[np.ndarray, "weight"]]:
        return {
            f"{name} {self.table}": self.fleet_weight[[position]]
            for position, name in enumerate(self.fleets)
            if name in self.series and self._likelihoods[position] != "multinomial"
        }

    def padded(self, others: Sequence[Self]) -> Self:
        return self._with_room(np.max([term._sizes for term in (self, *others)], axis=0) - self._sizes)

    @property
    def _sizes(self) -> Int[np.ndarray, "3"]:
        return np.array([len(self.group), self.group.shape[2], len(self.observed)])

    def _with_room(self, more: Int[np.ndarray, "3"]) -> Self:
        """With more samples, classes and groups. The last group is always unused."""
        samples, classes, groups = more
        by_group = ("observed", "added", "kept", "weight", "sample_size", "opens_sample", "fleet")
        longer: dict[str, AnyArray] = {
            name: np.pad(getattr(self, name), (0, groups), "edge") for name in by_group
        }
        unused, by_sample = len(self.observed) - 1, ((0, samples), (0, 0), (0, 0))
        return replace(
            self,
            places=self.places.padded(samples),
            reader=np.pad(self.reader, (0, samples)),
            counted=None if self.counted is None else np.pad(self.counted, by_sample, "edge"),
            classes=np.pad(self.classes, ((0, 0), (0, 0), (0, 0), (0, classes))),
            group=np.pad(self.group, ((0, samples), (0, 0), (0, classes)), constant_values=unused),
            **longer,
        )

    def _by_bin(self, trajectory: Trajectory) -> Float[AnyArray, "sample sex bin"]:
        sampled = sampled_lengths if self.name == "length" else sampled_ages
        return by_sex(sampled(trajectory, self.places), self.group.shape[1])

    def _by_class(self, trajectory: Trajectory) -> Float[AnyArray, "sample sex class"]:
        return through(self._by_bin(trajectory), self.classes, self.reader)

    def _by_fleet(self, values: Float[Array, "group"] | float) -> Float[Array, "fleet"]:
        if len(self.fleet_weight) > MOST_MASKED_FLEETS:
            return jax.ops.segment_sum(self.weight * values, self.fleet, len(self.fleet_weight))
        of_fleet = self.fleet[None] == np.arange(len(self.fleet_weight))[:, None]
        return (of_fleet * (self.weight * values)[None]).sum(1)

    def _linear_theta(self, theta: Float[AnyArray, "fleet"]) -> Float[AnyArray, "group"]:
        """The concentration over the sample size."""
        if self.saturating is None:
            return theta[self.fleet]
        return theta[self.fleet] / self.sample_size ** self.saturating[self.fleet]

    def _theta(self, fitted: Fitted) -> Float[np.ndarray, "group"]:
        theta = self._linear_theta(fitted["theta"] if fitted["theta"].size else np.ones(len(self.fleets)))
        return theta[: len(self.data.groups.sample)]

    @property
    def _likelihoods(self) -> np.ndarray:
        """Each fleet's."""
        given = np.zeros(len(self.fleets)) if self.given_theta is None else self.given_theta
        return np.where(given > 0, "dirichlet_multinomial", self.likelihood)

    @property
    def _sexes(self) -> np.ndarray:
        """Each group's."""
        return np.where(self._of_groups("sexed"), np.array(SEXES)[self.data.groups.sex], "")

    def _of_groups(self, column: str) -> np.ndarray:
        return self.data.design[column].to_numpy()[self.data.groups.sample]

    def _samples(self, prediction: Prediction) -> Iterator[FleetSamples]:
        """On the likelihood's own groups, those with no weight too."""
        fitted, population = prediction.fitted[self.name], prediction.trajectory.population
        (design, _, groups), theta = self.data, self._theta(prediction.fitted[self.name])
        firsts = np.flatnonzero(np.diff(2 * groups.sample + groups.sex, prepend=-1))
        members = np.split(np.arange(len(groups.sample)), firsts[1:])
        # Ages at length are judged together, as the fish of one time.
        apart = design.filter(["min_length", "max_length"]).isna().all(axis=1) * (design.index + 1)
        occasion = design.assign(apart=apart).groupby(
            ["gear", "year", "season", "timing", "apart"], dropna=False
        )
        parts = design.assign(position=design.index, occasion=occasion.ngroup()).iloc[groups.sample[firsts]]
        parts = parts.assign(sex=self._sexes[firsts]).reset_index(drop=True)
        for fleet, rows in parts[np.add.reduceat(groups.share, firsts) > 0].groupby("gear"):
            own = [members[position] for position in rows.index]
            observed, expected = (
                padded([values[one] for one in own], "constant")
                for values in (self.observed, fitted["predicted"])
            )
            seen, foreseen = (np.where(rows["sexed"], values.sum(1), 1) for values in (observed, expected))
            yield FleetSamples(
                kind=self.name,
                fleet=self.fleets[fleet],
                design=rows,
                edges=padded([np.append(groups.lower[one], groups.upper[one[-1]]) for one in own], "edge"),
                observed=observed / seen[:, None],
                expected=expected / foreseen[:, None],
                size=rows["size"].to_numpy() * seen,
                weight=float(self.fleet_weight[fleet]),
                likelihood=str(self._likelihoods[fleet]),
                sigma=float(fitted["sigma"][fleet]),
                theta=theta[firsts[rows.index]] * foreseen / seen,
                limits=merging_limits(self.name, population, self.fleets[fleet]),
                min_proportion=population.study.likelihood.min_proportion,
            )

    def _merged_to_draw(self, prediction: Prediction, options: Noise) -> list[FleetSamples]:
        # Ages are drawn singly, since harvest limits read them too.
        if self.name == "length" and options.grouped:
            return list(self._samples(prediction))
        bins = model_bins(self.name, prediction.trajectory.population)
        seen = self._by_bin if self.name == "length" else self._by_class
        caught = seen(prediction.trajectory)[:, 0, : len(bins) - 1]
        return [on_measured_classes(own, self.data.rows, caught, bins) for own in self._samples(prediction)]
