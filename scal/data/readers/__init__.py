"""From data files to the tables of a study. Importing this package does not import pandas."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from scal.data.readers.convert import convert_file
    from scal.data.readers.load import load_tables
    from scal.data.readers.write import write_tables

__all__ = ["convert_file", "load_tables", "write_tables"]
_MODULES = {"convert_file": "convert", "load_tables": "load", "write_tables": "write"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
