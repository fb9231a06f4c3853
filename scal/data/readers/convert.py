"""A file's tables under the file's own names, with no study."""

from pathlib import Path

import pandas as pd

from scal.data.readers.classes import first_overlap
from scal.data.readers.combine import combine
from scal.data.readers.details import without_seasons
from scal.data.readers.filters import fold, labels_in, select_rows
from scal.data.readers.formats import read_files
from scal.data.readers.ledger import Ledger, name_column
from scal.data.readers.reading import Part, Reading
from scal.data.tables import TABLE_NAMES, Tables
from scal.errors import InputError
from scal.settings.sources import DataSettings


def convert_file(path: Path | str, settings: DataSettings | None = None) -> Tables:
    """The tables in a file or folder, filtered as in `settings`, with seasons, areas and flags added up."""
    return convert_readings(read_files(Path(path), settings or DataSettings()), settings or DataSettings())


def convert_readings(readings: list[Reading], settings: DataSettings) -> Tables:
    ledger = Ledger()
    parts = [part for reading in readings for part in reading.parts]
    spellings: dict[str, str] = {}
    pieces = [
        (part, _one_spelling(part, _in_tonnes(part, without_seasons(part, rows), ledger), spellings))
        for part, rows in select_rows(parts, settings, ledger)
    ]
    frames = {
        table: combine(table, [each for each in pieces if each[0].table == table]) for table in TABLE_NAMES
    }
    if not any(len(frame) for frame in frames.values()):
        reasons = "; ".join(dict.fromkeys(entry[3] for entry in ledger.entries)) or "it has no rows"
        raise InputError(
            f"{', '.join(reading.name for reading in readings)}: nothing is left to use ({reasons})."
        )
    stocks = labels_in([rows for _, rows in pieces if "fleet" in rows], ["stock"])
    if len(stocks) > 1 and not settings.stocks:
        ledger.warnings.append(f"The stocks {', '.join(stocks)} are added together. Choose with --stock.")
    if overlap := first_overlap(frames["lengths"]):
        ledger.warnings.append(f"Classes keep their own widths, and {overlap}")
    simulated = frozenset(part.table for part in parts if part.simulated)
    return ledger.close(frames, readings, simulated)


def _one_spelling(part: Part, rows: pd.DataFrame, spellings: dict[str, str]) -> pd.DataFrame:
    """Names that differ only in case are one name, spelled as it most often is in the first table."""
    column = name_column(part.table)
    names = rows[column].value_counts().index
    renamed = {name: spellings.setdefault(f"{column} {fold(name)}", name) for name in names}
    return rows.assign(**{column: rows[column].map(renamed)})


def _in_tonnes(part: Part, rows: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    if "thousands" not in rows:
        return rows
    numbers = rows["thousands"].notna().to_numpy()
    for fleet, thousands in rows[numbers].groupby("fleet")["thousands"].sum().items():
        ledger.warnings.append(
            f'{part.place}: "{fleet}" has its catch in numbers ({thousands:,.1f} thousand fish), which '
            "is left out of the catch in tonnes. A study can weigh it with source.mean_weight."
        )
    return ledger.leave_out("catch", part.place, rows, numbers, "catch in numbers")
