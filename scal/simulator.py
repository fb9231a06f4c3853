"""An earlier name of `scal.simulation.simulator`."""

from scal.simulation.simulator import *  # noqa: F403
