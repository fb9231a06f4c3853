"""The penalties on recruitment residuals (B20)."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from scal.arrays import AnyArray, static, traced
from scal.data.tables import Tables
from scal.dynamics.step import females
from scal.population.population import Population
from scal.population.trajectory import Trajectory
from scal.processes.cohorts import in_era
from scal.terms.base import Fitted, Term


def build(population: Population, tables: Tables) -> Iterator[Term]:
    study, cohorts, normalised = population.study, population.recruitment.cohorts, []
    settings = [stock.recruitment for stock in study.stocks.values()]
    for name, own in zip(study.stocks, settings, strict=True):
        needed = any(study.estimates("stocks", name, key) for key in ("sigma_r", "autocorrelation"))
        normalised.append(needed or own.bias_ramp is not None if own.normalised is None else own.normalised)

    def column(key: str) -> Float[np.ndarray, "stock 1"]:
        return np.array([[getattr(own, key)] for own in settings], float)

    late = np.array([in_era(cohorts.years, own.late_years) for own in settings], float)
    has_late = any(own.late_years for own in settings)
    yield RecruitmentPenalty(
        name="recruitment",
        title="Recruitment",
        normalised=np.array(normalised, float),
        weight=column("weight"),
        late=late if has_late else None,
    )
    if has_late:
        yield LatePenalty(
            name="late_recruitment", title="Late recruitment", weight=late * column("late_weight")
        )
    varied = population.variation.varied if population.variation else {}
    if cohorts.has_start_residual.size and (
        cohorts.start_shift is not None or set(varied) & set(cohorts.shift_keys)
    ):
        yield StartShiftPenalty(
            name="start_shift",
            title="Recruitment at the start",
            weight=column("start_shift_weight")[:, 0],
            middle=int(population.axes.ages[-1] // 2 - population.axes.ages[0]),
            years_per_step=study.model.years_per_step,
        )


@traced
class RecruitmentPenalty(Term):
    """For residuals that are AR(1) with marginal SD sigma_r."""

    normalised: Float[AnyArray, "stock"]
    """1 where the logarithms of the SDs are added.

    The paper leaves them out, since there they are constant.
    """
    weight: Float[AnyArray, "stock 1"]
    late: Float[AnyArray, "stock cohort"] | None
    """1 where `LatePenalty` has the residual."""

    def evaluate(self, trajectory: Trajectory) -> Fitted:
        process, residual = trajectory.population.recruitment, trajectory.cohort_residuals
        cohorts, sigma, before = process.cohorts, process.sigma_r[:, None], ((0, 0), (1, 0))
        counted = process.in_cohorts if self.late is None else process.in_cohorts * (1 - self.late)
        carried = process.autocorrelation[:, None] * jnp.pad(counted[:, :-1], before)
        innovation = residual - carried * jnp.pad(residual[:, :-1], before)
        variance = sigma**2 * (1 - carried**2)
        if cohorts.bias_ramp is None:
            logs = counted * jnp.log(variance) + (process.in_cohorts - counted) * jnp.log(sigma**2)
        else:
            logs = process.in_cohorts * cohorts.bias_ramp * jnp.log(sigma**2)
        each = counted * innovation**2 / variance + self.normalised[:, None] * logs
        nll = (self.weight * each).sum() / 2
        if cohorts.centred is not None:
            # The mean of these parameters has no other effect, so this holds it at zero.
            nll += (
                counted * cohorts.centred * (process.mean_residual(trajectory.parameters) / sigma) ** 2
            ).sum() / 2
        return {"nll": nll}


@traced
class LatePenalty(Term):
    """For the independent residuals of `late_years`."""

    weight: Float[AnyArray, "stock cohort"]

    def evaluate(self, trajectory: Trajectory) -> Fitted:
        process = trajectory.population.recruitment
        standard = trajectory.cohort_residuals / process.sigma_r[:, None]
        return {"nll": (self.weight * process.in_cohorts * standard**2).sum() / 2}


@traced
class StartShiftPenalty(Term):
    """The shift stands for the mean residual of many cohorts, so its SD is sigma_r over their mean age."""

    weight: Float[AnyArray, "stock"]
    middle: int = static()
    """The position of the age whose M gives that mean age."""
    years_per_step: float = static()

    def evaluate(self, trajectory: Trajectory) -> Fitted:
        process, biology = trajectory.population.recruitment, trajectory.rates.biology
        seasons = biology.natural_mortality
        annual = females(seasons[0, :, self.middle], biology.sexes) * len(seasons) / self.years_per_step
        standard = (
            process.cohorts.varying(trajectory.rates.varied).start_shift
            * (1 / annual - 0.5)
            / process.sigma_r
        )
        return {"nll": (self.weight * standard**2).sum() / 2}
