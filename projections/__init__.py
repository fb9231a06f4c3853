"""Management procedures, tested in closed loop on operating models."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from projections.advice import advise
    from projections.circumstances.workflow import monitor
    from projections.optimising.results import Optimisation, load_optimisation
    from projections.optimising.workflow import optimise
    from projections.performance.results import Projections, load_projections
    from projections.replaying import replay
    from projections.setup.stored_tuning import load_tuning, save_tuning
    from projections.table_advice import advise_from_indices
    from projections.tuning.targets import tune
    from projections.workflow import project

__all__ = [
    "Optimisation",
    "Projections",
    "advise",
    "advise_from_indices",
    "load_optimisation",
    "load_projections",
    "load_tuning",
    "monitor",
    "optimise",
    "project",
    "replay",
    "save_tuning",
    "tune",
]

_MODULES = {
    "Optimisation": "optimising.results",
    "Projections": "performance.results",
    "advise": "advice",
    "advise_from_indices": "table_advice",
    "load_optimisation": "optimising.results",
    "load_projections": "performance.results",
    "load_tuning": "setup.stored_tuning",
    "monitor": "circumstances.workflow",
    "optimise": "optimising.workflow",
    "project": "workflow",
    "replay": "replaying",
    "save_tuning": "setup.stored_tuning",
    "tune": "tuning.targets",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
