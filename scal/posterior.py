"""An earlier name of `scal.mcmc.posterior`."""

from scal.mcmc.posterior import *  # noqa: F403
