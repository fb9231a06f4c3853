"""From data files to the tables of a study."""

from scal.data.readers.convert import convert_file
from scal.data.readers.load import load_tables
from scal.data.readers.write import write_tables

__all__ = ["convert_file", "load_tables", "write_tables"]
