"""The penalty on the deviations of numbers that vary by year."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from scal.arrays import AnyArray, static, traced
from scal.data.tables import Tables
from scal.population.population import Population
from scal.population.trajectory import Trajectory
from scal.settings.keys import join_key
from scal.terms.base import Fitted, Term, ratio


def build(population: Population, tables: Tables) -> Iterator[Term]:
    varied = population.variation.varied if population.variation else {}
    settings = {
        key: population.study.vary[own.design.name] for key, own in varied.items() if own.counted is not None
    }
    if settings:
        yield DeviationPenalty(
            name="deviations",
            title="Deviations by year",
            kinds=tuple(
                (key, own.correlated_steps, own.penalise_sd, own.spread_penalty)
                for key, own in settings.items()
            ),
            random=tuple(key for key in settings if population.study.is_random(varied[key].design.block)),
            weight=np.array([own.weight for own in settings.values()], float),
        )


@traced
class DeviationPenalty(Term):
    """The deviations are in units of their SD, so a standard normal's kernel is their whole density."""

    kinds: tuple[tuple[str, bool, bool, float], ...] = static()
    """The key that varies, with its `correlated_steps`, `penalise_sd` and `spread_penalty`."""
    random: tuple[str, ...] = static()
    """The keys whose deviations are random effects, and so need their whole density."""
    weight: Float[AnyArray, "series"]

    def evaluate(self, trajectory: Trajectory) -> Fitted:
        variation, each = trajectory.population.variation, []
        assert variation is not None
        for key, correlated, penalise_sd, spread_penalty in self.kinds:
            own = variation.varied[key]
            assert own.counted is not None
            steps, count = own.counted * trajectory.parameters[own.design.block], own.counted.sum()
            nll = (steps**2).sum() / 2
            if correlated:
                correlation = variation.own_numbers(own)["autocorrelation"]
                innovations = own.counted * (steps - correlation * jnp.pad(steps[:-1], (1, 0)))
                nll = (innovations**2).sum() / (2 * (1 - correlation**2))
                nll += (key in self.random) * count * jnp.log(1 - correlation**2) / 2
            if penalise_sd:
                nll += count * jnp.log(variation.own_numbers(own)["sd"])
            if spread_penalty:
                nll += spread_penalty * ratio(count - (steps**2).sum(), count) ** 2
            each.append(nll)
        return {"nll": self.weight @ jnp.stack(each)}

    def warnings(self, population: Population) -> list[str]:
        study = population.study
        return [
            f"{key} is estimated with no prior. Larger deviations always fit better, so it will run to its "
            "upper bound. Fix it, or give it a prior."
            for name, own in study.vary.items()
            if (key := join_key(("vary", name, "sd"))) in study.estimate
            if not (study.estimate[key].prior or own.penalise_sd or study.is_random("vary", name))
        ]
