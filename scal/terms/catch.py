"""Penalties on catches that are not met, and on a high F, which keeps a fit off the cap."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from scal.arrays import AnyArray, traced
from scal.data.tables import Tables
from scal.errors import InputError
from scal.population.population import Population
from scal.population.trajectory import Trajectory
from scal.processes.fishing import by_season_and_fleet
from scal.terms.base import TINY, Fitted, Term

HIGH_F_SCALE = 0.1
# This share of the catch at the start is added to it and to its prediction, which bounds their ratio.
START_CUSHION = 0.1


def build(population: Population, tables: Tables) -> Iterator[Term]:
    study = population.study
    high_f, max_f = study.likelihood.high_f, study.model.max_f
    if high_f is not None and high_f >= max_f:
        raise InputError(f"{study.file}: likelihood.high_f must be under model.max_f, {max_f:g}. Lower it.")
    yield CatchPenalty(
        name="catch",
        title="Catches",
        sd=np.array(study.likelihood.catch_sd, float),
        high_f=None if high_f is None else np.array(high_f, float),
    )
    observed = by_season_and_fleet(study, "start_catch")
    for name, fleet in study.fleets.items():
        if fleet.start_catch is not None and fleet.start_f is None:
            raise InputError(
                f"{study.file}: fleets.{name}.start_catch needs a start_f that takes it. Add one."
            )
    if observed.any():
        cv = by_season_and_fleet(study, "start_catch_cv")
        yield StartCatch(name="start_catch", title="Catch at the start", observed=observed, cv=cv)


@traced
class CatchPenalty(Term):
    sd: Float[AnyArray, ""]
    high_f: Float[AnyArray, ""] | None

    def evaluate(self, trajectory: Trajectory) -> Fitted:
        history, observed = trajectory.history, trajectory.population.catches.observed
        shortfall = jnp.log((history.catch + TINY) / (observed + TINY))
        nll = (jnp.where(observed > 0, shortfall, 0) ** 2).sum() / (2 * self.sd**2)
        if self.high_f is not None:
            # A cube leaves the Hessian continuous where the penalty sets in.
            excess = jnp.log(jnp.maximum(history.fishing_mortality / self.high_f, 1))
            nll += ((excess / HIGH_F_SCALE) ** 3).sum() / 6
        return {"nll": nll}


@traced
class StartCatch(Term):
    """The catch of the equilibrium from which the model starts, which informs its F."""

    observed: Float[AnyArray, "season fleet"]
    cv: Float[AnyArray, "season fleet"]

    def evaluate(self, trajectory: Trajectory) -> Fitted:
        share = trajectory.rates.start_catch / (self.observed + (self.observed == 0))
        residual = jnp.log((1 + START_CUSHION) / (share + START_CUSHION)) / self.cv
        return {"nll": jnp.where(self.observed > 0, residual**2, 0).sum() / 2}
