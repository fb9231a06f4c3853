"""An earlier name of `scal.mcmc.nuts`."""

from scal.mcmc.nuts import *  # noqa: F403
