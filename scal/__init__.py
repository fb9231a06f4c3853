"""Statistical catch-at-length stock assessment in JAX.

import scal

study = scal.load_study("ebft")
fit = scal.fit(study, scenario="S1")
fit.timeseries
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from scal.errors import ConvergenceError, InputError, ScalError, StaleWarning
from scal.version import __version__

if TYPE_CHECKING:
    from scal.data.readers import load_tables
    from scal.data.tables import Tables
    from scal.fitting import Fit, fit, fit_model, load_fit
    from scal.model import Model, build_model
    from scal.settings.files import load_study
    from scal.settings.study import Study
    from scal.simulator import simulate_tables

# Imported on first use, so that `scal --help` does not wait for JAX.
_MODULES = {
    "Fit": "scal.fitting",
    "Model": "scal.model",
    "Study": "scal.settings.study",
    "Tables": "scal.data.tables",
    "build_model": "scal.model",
    "fit": "scal.fitting",
    "fit_model": "scal.fitting",
    "load_fit": "scal.fitting",
    "load_study": "scal.settings.files",
    "load_tables": "scal.data.readers",
    "simulate_tables": "scal.simulator",
}

__all__ = [
    "ConvergenceError",
    "Fit",
    "InputError",
    "Model",
    "ScalError",
    "StaleWarning",
    "Study",
    "Tables",
    "__version__",
    "build_model",
    "fit",
    "fit_model",
    "load_fit",
    "load_study",
    "load_tables",
    "simulate_tables",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'scal' has no attribute '{name}'")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return __all__
