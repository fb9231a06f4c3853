"""A Metropolis step for the width of each dome, proposed from its prior.

A falling limb beyond the largest fish costs nothing wherever it lies, so the posterior has a plateau there.
Trajectories seldom reach it and are slow to leave, but a draw from the prior crosses in one step.
"""

import numpy as np
from jaxtyping import Float

from scal.fitting import Objective
from scal.fitting.objective import Evaluation
from scal.mcmc.bounds import Bounds


class Jumps:
    def __init__(self, objective: Objective, bounds: Bounds) -> None:
        self._objective, self._bounds = objective, bounds
        self._priors = objective.model.parameters.column("prior")
        self._places = np.flatnonzero(bounds.is_gap & np.isfinite(self._priors[:, 1]))

    def __call__(
        self,
        unbounded: Float[np.ndarray, "free"],
        values: Float[np.ndarray, "free"],
        here: Evaluation,
        random: np.random.Generator,
    ) -> tuple[Float[np.ndarray, "free"], Float[np.ndarray, "free"], Evaluation]:
        """A point in the sampler's variables and as parameters, with its objective, after every step."""
        for place in self._places:
            (mean, sd), score, proposed = self._priors[place], random.standard_normal(), values.copy()
            proposed[place] = mean + sd * score
            if not np.isfinite(position := self._bounds.unbounded(proposed)[place]):
                continue
            there = self._objective(proposed)
            # The proposal's density cancels the prior's, and leaves the ratio of the likelihoods.
            gain = here.nll - there.nll + (score**2 - ((values[place] - mean) / sd) ** 2) / 2
            if gain > -random.standard_exponential():
                unbounded, values, here = unbounded.copy(), proposed, there
                unbounded[place] = position
        return unbounded, values, here
