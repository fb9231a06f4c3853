"""The penalty on recruitment residuals (B20)."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from scal.arrays import AnyArray, traced
from scal.data.tables import Tables
from scal.population.population import Population
from scal.population.trajectory import Trajectory
from scal.terms.base import Fitted, Term


def build(population: Population, tables: Tables) -> Iterator[Term]:
    study, keys = population.study, ("sigma_r", "autocorrelation")
    normalised = [any(study.estimates("stocks", name, key) for key in keys) for name in study.stocks]
    yield RecruitmentPenalty(name="recruitment", title="Recruitment", normalised=np.array(normalised, float))


@traced
class RecruitmentPenalty(Term):
    """For residuals that are AR(1) with marginal SD sigma_r."""

    normalised: Float[AnyArray, "stock"]
    """1 where the logarithms of the SDs are added.

    The paper leaves them out, since there they are constant.
    """

    def evaluate(self, trajectory: Trajectory) -> Fitted:
        process, residual, before = (
            trajectory.population.recruitment,
            trajectory.recruitment_residuals,
            ((0, 0), (1, 0)),
        )
        carried = process.autocorrelation[:, None] * jnp.pad(process.has_residual[:, :-1], before)
        innovation = residual - carried * jnp.pad(residual[:, :-1], before)
        variance = process.sigma_r[:, None] ** 2 * (1 - carried**2)
        each = innovation**2 / variance + self.normalised[:, None] * jnp.log(variance)
        return {"nll": (process.has_residual * each).sum() / 2}
