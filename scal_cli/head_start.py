"""Imports take much of a short run, so `scal run` makes them while it would otherwise wait."""

import gc
import sys
import warnings
from importlib import import_module
from typing import TYPE_CHECKING

from scal_cli.hidden_dask import dask_is_hidden, hide_dask

if TYPE_CHECKING:
    from scal.execution import Executor

LATER_STAGES = (
    "scal_report",
    "conditioning.workflow",
    "projections.workflow",
    "netCDF4",
    "h5netcdf",
    "jaxopt",
)
FOR_A_WORKER = ("scal_report", "conditioning.workflow", "matplotlib.backends.backend_svg")
# Imports make many objects and little garbage, and searching them as they come is slow.
OBJECTS_BETWEEN_COLLECTIONS = 100_000


def start_ahead(executor: "Executor") -> None:
    """Start a worker while this process makes its own imports, unless it has made them already."""
    from scal.execution import LocalExecutor

    if isinstance(executor, LocalExecutor) and "scal_report" not in sys.modules:
        executor.start_ahead(_prepare_worker, dask_is_hidden())


def import_later_stages(names: tuple[str, ...] = LATER_STAGES) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        for name in names:
            import_module(name)


def _prepare_worker(without_dask: bool) -> None:
    if without_dask:
        hide_dask()
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    import_later_stages(FOR_A_WORKER)
