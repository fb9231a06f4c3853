"""Indices of abundance, with normal or Student's errors in the logarithm (B14 to B16)."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from scal.arrays import AnyArray, label, namespace, stack, traced
from scal.data.tables import Tables, detailed, make_table
from scal.errors import InputError
from scal.parameters import LOG, Parameter, ParameterBlock
from scal.population.population import Population
from scal.population.trajectory import Trajectory
from scal.processes.axes import within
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
    ratio,
    sd_at_weight,
    with_observations,
)
from scal.terms.catchability import Catchability, given_or_zero
from scal.terms.index_coverage import Coverage

# A weak prior that keeps a variance from running off to zero or infinity, as (mean, SD) of the logarithm.
ADDITIONAL_SD_PRIOR = (np.log(0.3), 1.5)


def log_index(abundance: AnyArray, log_catchability: AnyArray, exponent: AnyArray, least: float) -> AnyArray:
    """The logarithm of an index (B14, C5). `least` keeps that of an extinct stock finite."""
    return log_catchability + exponent * namespace(abundance).log(abundance + least)


def build(population: Population, tables: Tables) -> Iterator[Term | Exclusion]:
    study, axes, settings = population.study, population.axes, population.study.indices.values()
    if not settings:
        return
    table = detailed("indices", tables.indices)
    values, cv, log_sd = (
        axes.by_year(table, "index", axes.indices, name) for name in ("value", "cv", "log_sd")
    )
    for year, index in np.argwhere(values <= 0):
        yield Exclusion("indices", axes.indices[index], int(axes.years[year]), "a zero has no logarithm", 1)
    observed = values > 0
    weight = observed.astype(float)
    for position, (name, index) in enumerate(study.indices.items()):
        for change in index.year_weights:
            weight[within(axes.years, (change.first_year, change.last_year)), position] *= change.weight
        if (
            index.sigma == "cv"
            and observed[:, position].any()
            and not (observed & ((cv > 0) | (log_sd > 0)))[:, position].any()
        ):
            raise InputError(
                f'{study.file}: indices.{name}.sigma is "cv", but the data give this index no CV. '
                'Add a cv column, or set sigma to "closed_form" or to a number.'
            )
    yield Indices(
        name="index",
        title="Indices",
        table="indices",
        axis="index",
        series=axes.indices,
        values=values,
        cv=cv,
        log_sd=log_sd,
        catchability=Catchability.of(study),
        coverage=Coverage.of(population),
        log_observed=np.log(np.where(observed, values, 1)),
        weight=weight,
        series_weight=study.likelihood.w_index * np.array([index.weight for index in settings], float),
        closed_form=np.array([index.sigma == "closed_form" for index in settings], float),
        estimates_addition=np.array(
            [index.sigma == "cv" and index.additional_sd == "estimate" for index in settings], float
        ),
        cv_variance=_cv_variance(population, cv, log_sd, observed),
        value_correction=_if_any([("values" in index.bias_corrected) / 2 for index in settings]),
        log_sd_weight=np.array(study.likelihood.include_log_sd, float),
        sigma_floor=np.array(study.likelihood.sigma_floor, float),
    ).at(population)


def _if_any(values: list[float]) -> Float[np.ndarray, "index"] | None:
    return np.array(values, float) if any(values) else None


def _cv_variance(
    population: Population,
    cv: Float[np.ndarray, "year index"],
    log_sd: Float[np.ndarray, "year index"],
    observed: Bool[np.ndarray, "year index"],
) -> Float[np.ndarray, "year index"]:
    """A year with neither takes the mean of the others' CVs, or failing that of their SDs."""

    def mean(values: Float[np.ndarray, "year index"], otherwise: AnyArray) -> Float[np.ndarray, "index"]:
        known = observed & (values > 0)
        return np.where(
            known.any(0), np.where(known, values, 0).sum(0) / np.maximum(known.sum(0), 1), otherwise
        )

    variance = np.log1p(np.where(observed & (cv > 0), cv, mean(cv, np.nan)) ** 2)
    variance = np.where(np.isnan(variance), mean(log_sd, np.sqrt(np.log(2))) ** 2, variance)
    variance = np.where(observed & (log_sd > 0) & ~(cv > 0), log_sd**2, variance)
    return variance * [own.sigma == "cv" for own in population.study.indices.values()]


@traced
class Indices(Term):
    follows_abundance = True

    values: Float[np.ndarray, "year index"] = label()
    cv: Float[np.ndarray, "year index"] = label()
    log_sd: Float[np.ndarray, "year index"] = label()
    coverage: Coverage
    catchability: Catchability
    log_observed: Float[AnyArray, "year index"]
    weight: Float[AnyArray, "year index"]
    """Each observation's weight, in q and sigma too; 0 in the gaps."""
    series_weight: Float[AnyArray, "index"]
    """The multiplier on each index's likelihood; at 0, q and sigma are still calculated."""
    closed_form: Float[AnyArray, "index"]
    estimates_addition: Float[AnyArray, "index"]
    sigma_floor: Float[AnyArray, ""]
    cv_variance: Float[AnyArray, "year index"]
    """Of the logarithm, from each value's CV; 0 for an index that does not use them."""
    value_correction: Float[AnyArray, "index"] | None
    """1/2 where the model predicts a value's mean, and not its median."""
    log_sd_weight: Float[AnyArray, ""]
    added_cv: Float[AnyArray, "index"] | None = None
    freedom: Float[AnyArray, "index"] | None = None
    """The degrees of freedom of Student's t; 0 for the normal."""
    given_sd: Float[AnyArray, "index"] = None
    """The fixed sigma, or the fixed addition to the CVs."""
    log_trend: Float[AnyArray, "year index"] = None
    """The logarithm of catchability relative to that of the last year."""
    exponent: Float[AnyArray, "index"] = None

    @property
    def observed(self) -> np.ndarray:
        return self.values > 0

    def at(self, population: Population) -> Self:
        years, settings = population.axes.years, population.study.indices.values()
        sds = [
            {"closed_form": 1, "cv": index.additional_sd}.get(str(index.sigma), index.sigma)
            for index in settings
        ]
        leaders = [population.study.indices.get(str(index.same_q_as), index) for index in settings]
        trend = stack(index.trend for index in settings)
        added = [
            leader.added_cv if own.added_cv is None else own.added_cv
            for own, leader in zip(settings, leaders, strict=True)
        ]
        freedom = [index.degrees_of_freedom for index in settings]
        return replace(
            self,
            coverage=self.coverage.at(population),
            given_sd=stack(0 if isinstance(sd, str) else sd for sd in sds),
            log_trend=(years - years[-1])[:, None] * namespace(trend).log1p(trend)[None],
            exponent=stack(index.exponent for index in leaders),
            catchability=self.catchability.at(population.study),
            added_cv=given_or_zero(added),
            freedom=_if_any([own or 0 for own in freedom]),
        )

    def parameter_blocks(self, population: Population) -> list[ParameterBlock]:
        estimated = self.estimates_addition * self.weight.sum(0) * self.series_weight > 0
        elements = [
            Parameter(
                f"ln_additional_sd[{name}]",
                ADDITIONAL_SD_PRIOR[0],
                bool(free),
                -10,
                3,
                ADDITIONAL_SD_PRIOR,
                LOG,
            )
            for name, free in zip(self.series, estimated, strict=True)
        ]
        return [ParameterBlock.of("ln_additional_sd", elements)]

    def evaluate(self, trajectory: Trajectory) -> Fitted:
        """With q (B16), and by default sigma, at their closed-form estimates."""
        relative_q, given_q = self.catchability.given(trajectory)
        log_expected = log_index(
            self.coverage.abundance(trajectory), self.log_trend + relative_q, self.exponent[None], TINY
        )
        difference = self.log_observed - log_expected
        addition = self.estimates_addition * jnp.exp(2 * trajectory.parameters["ln_additional_sd"])
        of_cv = self.cv_variance
        if self.added_cv is not None:
            of_cv = (jnp.sqrt(of_cv) + self.added_cv[None] * (of_cv > 0)) ** 2
        given = of_cv + (self.given_sd**2 + addition)[None]
        ln_q = given_q + self.catchability.solved(difference - given_q[None], self.weight, given)
        if self.value_correction is not None:
            log_expected = log_expected - self.value_correction[None] * given
        squares = (self.log_observed - log_expected - ln_q[None]) ** 2
        closed_form = jnp.maximum(
            ratio((self.weight * squares).sum(0), self.weight.sum(0)), self.sigma_floor**2
        )
        variance = jnp.where(self.closed_form[None] > 0, closed_form[None], given)
        deviance = squares / variance
        if self.freedom is not None:
            freedom = jnp.where(self.freedom > 0, self.freedom, 1)[None]
            deviance = jnp.where(
                self.freedom[None] > 0, (freedom + 1) * jnp.log1p(deviance / freedom), deviance
            )
        nll = (self.weight * (self.log_sd_weight * jnp.log(variance) + deviance)).sum(0) / 2  # B15
        return {
            "nll": self.series_weight * nll,
            "log_predicted": log_expected + ln_q[None],
            "ln_q": ln_q,
            "variance": variance,
        }

    def until(self, population: Population, last_year: int) -> Self:
        kept = (population.axes.years <= last_year)[:, None]
        # An index whose CVs all come later takes their mean.
        known = self.observed & ((self.cv > 0) | (self.log_sd > 0))
        counted = self.observed & (kept | ~(known & kept).any(0))
        variance = np.where(kept, _cv_variance(population, self.cv, self.log_sd, counted), self.cv_variance)
        return replace(self, weight=self.weight * kept, cv_variance=variance)

    def weighted(self, factor: float) -> Self:
        return replace(self, series_weight=factor * self.series_weight)

    def describe(self, prediction: Prediction) -> Variables:
        fitted, observed = prediction.fitted[self.name], self.observed
        residual = np.where(observed, self.log_observed - fitted["log_predicted"], np.nan)
        sd, counts = np.sqrt(fitted["variance"]), np.where(observed.any(0), observed, 1)
        by_year = {
            "observed": np.where(observed, self.values, np.nan),
            "predicted": np.exp(fitted["log_predicted"]),
            "residual": residual,
            "standardised_residual": residual / sd,
            "observation_sigma": np.where(observed, sd, np.nan),
            "observation_weight": self.weight,
        }
        by_index = {
            "weight": self.series_weight,
            "sigma": np.sqrt((sd**2 * counts).sum(0) / counts.sum(0)),
            "q": np.exp(fitted["ln_q"]),
            "trend": self.log_trend[-1] - self.log_trend[-2],
            "exponent": self.exponent,
            "timing": self.coverage.timing,
        }
        return (
            {f"index_{name}": ("index year", values.T) for name, values in by_year.items()}
            | {f"index_{name}": ("index", values) for name, values in by_index.items()}
            | {
                "index_vulnerability": (
                    "index group area age",
                    self.coverage.last_vulnerability(prediction.trajectory),
                )
            }
        )

    def warnings(self, population: Population) -> list[str]:
        notes = {
            0: "has no values in the model's years",
            1: "has one value, which q absorbs: it tells nothing of trend",
        }
        # An index that shares its q, or is given one, tells something with a single value.
        counts = (self.weight > 0).sum(0)
        counts = np.where(self.catchability.is_own | (counts == 0), counts, 2).tolist()
        return [
            f'Index "{name}" {notes[count]}.'
            for name, count in zip(self.series, counts, strict=True)
            if count in notes
        ] + [
            f'Index "{self.series[index]}" is zero in {population.axes.years[year]}; the lognormal '
            "likelihood leaves that year out."
            for year, index in np.argwhere(self.values <= 0)
        ]

    def fit_warnings(self, prediction: Prediction) -> list[str]:
        return [
            f'The sigma of index "{name}" is at its floor of {self.sigma_floor:g}: the series is short, '
            "or the model follows it exactly. Consider giving it a fixed sigma."
            for name, sigma in self.sigmas(prediction).items()
            if sigma <= self.sigma_floor * (1 + 1e-9) and self.series_weight[self.series.index(name)]
        ]

    def sigmas(self, prediction: Prediction) -> dict[str, float]:
        sigma = np.sqrt(prediction.fitted[self.name]["variance"][0])
        return {
            self.series[own]: float(sigma[own])
            for own in np.flatnonzero(self.closed_form * self.weight.sum(0))
        }

    def observations(self, prediction: Prediction) -> pd.DataFrame:
        fitted, peeled = prediction.fitted[self.name], prediction.terms[self.name]
        assert isinstance(peeled, Indices)
        # An index with no weighted value has no q, and so no prediction.
        index, year = np.nonzero((self.weight * peeled.weight.any(0)).T)
        columns = {
            "name": np.array(self.series)[index],
            "year": prediction.trajectory.population.axes.years[year],
            "observed": self.values[year, index],
            "expected": np.exp(fitted["log_predicted"][year, index]),
            "precision": (self.weight * self.series_weight / fitted["variance"])[year, index],
        }
        return pd.DataFrame({"data": self.table, **columns})

    def levers(self, population: Population) -> Iterator[Lever]:
        yield Lever("index_weight", "", None, np.nan, "weight of all indices", "series_weight", slice(None))
        for index in np.flatnonzero(self.series_weight * self.weight.sum(0)).tolist():
            name, weight = self.series[index], float(self.series_weight[index])
            yield Lever(
                "index_weight", name, None, weight, f"weight of index: {name}", "series_weight", index
            )
        for index, position in np.argwhere((self.weight * self.series_weight).T > 0).tolist():
            name, year, place = self.series[index], int(population.axes.years[position]), (position, index)
            yield Lever(
                "index", name, year, self.values[place], f"{name} index, {year}", "log_observed", place, True
            )

    def noise(self, prediction: Prediction, options: Noise) -> tuple[Float[np.ndarray, "index"], AnyArray]:
        fitted = prediction.fitted[self.name]
        # An estimated sigma is the scatter itself, whatever the weight. A given one shrinks with it.
        weight = self.weight * self.series_weight * (self.closed_form + self.estimates_addition == 0)
        sd = sd_at_weight(np.sqrt(fitted["variance"]), weight)
        return fitted["ln_q"], sd if options.index_sd is None else options.index_sd

    def simulator(self, prediction: Prediction, noise: tuple[Float[np.ndarray, "index"], AnyArray]) -> Draw:
        fitted, (ln_q, sd) = prediction.fitted[self.name], noise
        mean = fitted["log_predicted"] - fitted["ln_q"] + ln_q
        return partial(self._draw, prediction.trajectory.population.axes.years, mean, sd)

    def unsimulated_weights(self) -> dict[str, Float[np.ndarray, "weight"]]:
        estimated = np.flatnonzero(self.closed_form + self.estimates_addition)
        return {self.series[index]: self.weight[:, index] * self.series_weight[index] for index in estimated}

    def updater(
        self, population: Population, rows: pd.DataFrame
    ) -> Callable[[Float[np.ndarray, "row"]], Self]:
        numbered = rows.assign(row=np.arange(len(rows)))
        source = np.nan_to_num(population.axes.by_year(numbered, "index", self.series, "row"), nan=-1)
        return lambda values: replace(
            self, log_observed=with_observations(self.log_observed, source.astype(int), np.log(values))
        )

    def _draw(
        self, years: np.ndarray, mean: np.ndarray, sd: AnyArray, random: np.random.Generator
    ) -> pd.DataFrame:
        errors = random.standard_normal(mean.shape)
        if self.freedom is not None:
            freedom = np.broadcast_to(np.where(self.freedom > 0, self.freedom, 1), mean.shape)
            errors = np.where(self.freedom > 0, random.standard_t(freedom), errors)
        values, (index, year) = np.exp(mean + sd * errors), np.nonzero(self.observed.T)
        columns = {"year": years[year], "index": np.array(self.series)[index], "value": values[year, index]}
        return make_table(
            "indices", columns | {"cv": self.cv[year, index], "log_sd": self.log_sd[year, index]}
        )
