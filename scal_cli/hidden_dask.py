"""Some releases of xarray import all of Dask where it is installed, which takes as long as a fit."""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from typing import Any


class _FinderWithoutDask(PathFinder):
    """Finds modules as usual, but as if Dask were not installed."""

    @classmethod
    def find_spec(cls, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return None if fullname in ("dask", "distributed") else super().find_spec(fullname, path, target)


def hide_unused_dask(arguments: list[str]) -> None:
    """In these commands only a cluster, or a study's own code, could need it."""
    on_cluster = any(argument.startswith("--scheduler") for argument in arguments)
    if arguments[:1] in (["fit"], ["run"], ["report"], ["compare"], ["export"]) and not on_cluster:
        hide_dask()


def hide_dask() -> None:
    sys.meta_path[:] = [_FinderWithoutDask if one is PathFinder else one for one in sys.meta_path]


def dask_is_hidden() -> bool:
    return _FinderWithoutDask in sys.meta_path


def show_dask() -> None:
    sys.meta_path[:] = [PathFinder if one is _FinderWithoutDask else one for one in sys.meta_path]
