"""An earlier name of `scal.data.readers`."""

from scal.data.readers import convert_file, load_tables, write_tables

__all__ = ["convert_file", "load_tables", "write_tables"]
