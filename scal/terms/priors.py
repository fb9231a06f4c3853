"""Priors: on each parameter, on the first year's stock, and on the scale of SSB."""

from dataclasses import replace
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from scal.arrays import AnyArray, traced
from scal.errors import InputError
from scal.parameters import Density, ParameterSet, Scales
from scal.population.population import Population
from scal.population.trajectory import Trajectory
from scal.processes.axes import within
from scal.terms.base import TINY, Fitted, Term


class NaturalPriors(NamedTuple):
    """The priors that are on a parameter's natural scale. Each is a `Density`."""

    position: Int[AnyArray, "prior"]
    scales: Scales
    densities: Float[AnyArray, "field prior"]
    weight: Float[AnyArray, "prior"]

    @classmethod
    def of(cls, parameters: ParameterSet, field: str, weight: float = 1.0) -> Self | None:
        """Those in one field of the parameters, if there are any."""
        found = [(position, own) for position, own in enumerate(parameters.elements) if getattr(own, field)]
        if not found:
            return None
        return cls(
            np.array([position for position, _ in found], np.int32),
            Scales.of([own.transform for _, own in found]),
            np.array([getattr(own, field) for _, own in found], float).T,
            np.full(len(found), weight, float),
        )

    def only(self, kept: Bool[np.ndarray, "parameter"]) -> Self:
        return self._replace(weight=self.weight * kept[self.position])

    def nll(self, vector: Float[AnyArray, "parameter"]) -> Float[AnyArray, ""]:
        return self.weight @ Density(*self.densities).nll(self.scales.natural(vector[self.position]))


@traced
class SoftBounds(Term):
    """A faint pull from the bounds, which gives some curvature to a parameter that the data leave flat."""

    priors: NaturalPriors

    @classmethod
    def of(cls, parameters: ParameterSet) -> list[Self]:
        priors = NaturalPriors.of(parameters, "soft_bounds")
        return [] if priors is None else [cls(name="soft_bounds", title="Soft bounds", priors=priors)]

    def only(self, kept: Bool[np.ndarray, "parameter"]) -> Self:
        return replace(self, priors=self.priors.only(kept))

    def evaluate(self, trajectory: Trajectory) -> Fitted:
        return {"nll": self.priors.nll(trajectory.vector)}


@traced
class Priors(Term):
    mean: Float[AnyArray, "parameter"]
    precision: Float[AnyArray, "parameter"]
    natural: NaturalPriors | None
    constant: Float[AnyArray, ""] | None
    start_precision: Float[AnyArray, ""]
    log_initial_depletion: Float[AnyArray, "stock"]
    initial_depletion_precision: Float[AnyArray, "stock"]
    log_mean_ssb: Float[AnyArray, "area"]
    mean_ssb_precision: Float[AnyArray, "area"]
    mean_ssb_years: Float[AnyArray, "year"]
    """Each year's weight in the mean."""
    mean_ssb_geometric: Float[AnyArray, ""]

    @classmethod
    def of(cls, population: Population, parameters: ParameterSet) -> Self:
        study, axes, priors, elements = (
            population.study,
            population.axes,
            population.study.priors,
            parameters.elements,
        )
        # An unfished start leaves no initial depletion to estimate.
        depletion = priors.initial_depletion if study.model.start == "estimated" else {}
        stocks, areas = axes.stocks if depletion else (), axes.areas if priors.mean_ssb else ()
        years = within(axes.years, priors.mean_ssb_years)
        if not years.any():
            raise InputError(
                f"{study.file}: priors.mean_ssb_years holds none of the model's years. Change it."
            )
        return cls(
            name="priors",
            title="Priors",
            mean=np.array([own.prior[0] for own in elements], float),
            # A parameter that the user fixes keeps its prior, so the objective stays comparable along a
            # profile.
            precision=np.array([own.free / own.prior[1] ** 2 for own in elements], float),
            natural=NaturalPriors.of(parameters, "density", priors.estimate_weight),
            constant=np.array(priors.constant) if priors.constant else None,
            start_precision=np.array(priors.start / priors.start_numbers_sd**2),
            log_initial_depletion=np.log(np.array([depletion.get(name, 1) for name in stocks], float)),
            initial_depletion_precision=np.isin(stocks, list(depletion)) / priors.initial_depletion_sd**2,
            log_mean_ssb=np.log(np.array([priors.mean_ssb.get(area, 1) for area in areas], float)),
            mean_ssb_precision=np.isin(areas, list(priors.mean_ssb)) / priors.mean_ssb_sd**2,
            mean_ssb_years=years / years.sum(),
            mean_ssb_geometric=np.array(priors.mean_ssb_kind == "geometric", float),
        )

    def evaluate(self, trajectory: Trajectory) -> Fitted:
        ln_start = trajectory.parameters["ln_n_start"]
        squares = (self.precision * (trajectory.vector - self.mean) ** 2).sum()
        unfished = trajectory.rates.unfished_numbers[:, : ln_start.shape[1]]
        squares += self.start_precision * ((ln_start - jnp.log(unfished)) ** 2).sum()
        if self.log_initial_depletion.size:
            log_depletion = jnp.log((trajectory.history.ssb[0] + TINY) / trajectory.rates.curves.ssb0[:, 0])
            squares += (
                self.initial_depletion_precision * (log_depletion - self.log_initial_depletion) ** 2
            ).sum()
        if self.log_mean_ssb.size:
            ssb, years = trajectory.ssb_by_area.sum(1) + TINY, self.mean_ssb_years
            log_mean = jnp.where(self.mean_ssb_geometric > 0, years @ jnp.log(ssb), jnp.log(years @ ssb))
            squares += (self.mean_ssb_precision * (log_mean - self.log_mean_ssb) ** 2).sum()
        if self.constant is not None:
            squares += 2 * self.constant
        return {"nll": squares / 2 + (0 if self.natural is None else self.natural.nll(trajectory.vector))}

    def only(self, kept: Bool[np.ndarray, "parameter"]) -> Self:
        """Without the priors of the other parameters."""
        return replace(
            self, precision=self.precision * kept, natural=self.natural and self.natural.only(kept)
        )

    def until(self, population: Population, last_year: int) -> Self:
        years = self.mean_ssb_years * (population.axes.years <= last_year)
        if not years.any():
            return replace(self, mean_ssb_precision=0 * self.mean_ssb_precision)
        return replace(self, mean_ssb_years=years / years.sum())

    def first_years(self, population: Population) -> dict[str, int]:
        priors = population.study.priors
        return (
            {"priors.mean_ssb": priors.mean_ssb_years[0]} if priors.mean_ssb and priors.mean_ssb_years else {}
        )
