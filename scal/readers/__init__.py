"""An earlier name of `scal.data.readers`."""

from scal.data.readers import __all__, __getattr__  # noqa: F401
