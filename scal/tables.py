"""An earlier name of `scal.data.tables`."""

from scal.data.tables import *  # noqa: F403
