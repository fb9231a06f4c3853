"""Recognise a file's format from its content, and read it."""

import hashlib
from pathlib import Path

from scal import limits
from scal.data.readers.ccsbt import read_ccsbt
from scal.data.readers.iccat_bluefin import is_bluefin_workbook, read_bluefin_workbook, read_stock_of_origin
from scal.data.readers.iccat_database import read_iccat_catch, read_iccat_sizes
from scal.data.readers.plain import explain_headings, read_plain, table_in_title
from scal.data.readers.reading import Reading
from scal.data.readers.sheets import Sheet, Workbook, split_text
from scal.data.readers.stock_synthesis.conversion import is_stock_synthesis, read_stock_synthesis
from scal.data.readers.stock_synthesis.stream import Stream
from scal.data.readers.vpa2box import is_vpa2box, read_vpa2box
from scal.data.tables import TABLE_NAMES
from scal.errors import InputError
from scal.settings.sources import DATA_SUFFIXES, MODEL_SUFFIXES, DataSettings
from scal.text import decode, read_bytes, read_text


class UnknownFormat(InputError):
    """The file is none of the formats, which in a folder need not be a mistake."""


def read_file(path: Path, settings: DataSettings, expected: str | None = None) -> Reading:
    """Read one file. `expected` is the table that the study says it holds."""
    content = read_bytes(path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise UnknownFormat(f"{path.name}: this is an old or encrypted Excel file. Save it as xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        reading = _read_workbook(Workbook(content, path.name, settings.decimal), settings, expected)
    else:
        text, assumed = decode(content, path.name, settings.encoding)
        reading = _read_text(text, path.name, settings, expected)
        if assumed and any(part.plain for part in reading.parts):
            reading.warnings.append(
                f"{path.name} is not UTF-8 and was read as Windows-1252 (see data.encoding)."
            )
    reading.name, reading.digest = path.name, hashlib.sha256(content).hexdigest()
    return reading


def read_files(path: Path, settings: DataSettings) -> list[Reading]:
    """Read a file, or the data files of a folder."""
    if not path.is_dir():
        return [read_file(path, settings)]
    files = _data_files(path)
    limits.check_size(str(path), "files", len(files), limits.MAX_FILES)
    readings, warnings = [], []
    for file in files:
        if file.name.startswith((".", "~$")) or not file.is_file():
            continue
        try:
            readings.append(read_file(file, settings))
        except UnknownFormat:
            if file.name.lower().split(".")[0] in TABLE_NAMES:
                raise
            warnings.append(f"{file.name} is in no format that scal reads, and was passed over.")
    if not readings:
        raise InputError(
            f"{path}: this folder holds no data that scal reads. Name the file, or its own folder."
        )
    readings[0].warnings += warnings
    return readings


def _data_files(folder: Path) -> list[Path]:
    """Of a Stock Synthesis run's own files, only the one that its starter file names holds the data."""
    files = {file.name.lower(): file for file in folder.iterdir()}
    found = sorted(file for file in folder.iterdir() if file.suffix.lower() in DATA_SUFFIXES)
    starter = files.get("starter.ss")
    named = files.get(Stream(read_text(starter), starter.name).peek().lower()) if starter else None
    if not named:
        return found
    return [named, *(file for file in found if file != named and file.suffix.lower() not in MODEL_SUFFIXES)]


def _read_text(text: str, name: str, settings: DataSettings, expected: str | None) -> Reading:
    if is_vpa2box(text):
        return read_vpa2box(text, name, settings)
    if is_stock_synthesis(text):
        return read_stock_synthesis(text, name)
    sheet = split_text(text, name, name, settings.decimal)
    reading = _read_sheet(sheet, settings, expected)
    if reading is None:
        raise _unknown(sheet, expected)
    return reading


def _read_workbook(book: Workbook, settings: DataSettings, expected: str | None) -> Reading:
    if is_bluefin_workbook(book):
        return read_bluefin_workbook(book)
    sheets = [sheet for sheet in map(book.sheet, book.titles) if sheet.rows]
    if len(sheets) == 1 and not table_in_title(sheets[0].title):
        sheets[0].title = book.name
    found = [_read_sheet(sheet, settings, expected if len(sheets) == 1 else None) for sheet in sheets]
    readings = [reading for reading in found if reading]
    skipped = [sheet for sheet, reading in zip(sheets, found, strict=True) if not reading]
    for sheet in skipped:
        if sheet.title.strip().lower() in TABLE_NAMES:
            raise _unknown(sheet, None)
    if not readings:
        raise _unknown(sheets[0] if sheets else Sheet(book.name, book.name), expected)
    warnings = [warning for reading in readings for warning in reading.warnings]
    warnings += [f"{sheet.place} holds no table that scal reads, and was passed over." for sheet in skipped]
    parts = [part for reading in readings for part in reading.parts]
    return Reading(readings[0].format, parts, warnings, readings[0].hints)


def _read_sheet(sheet: Sheet, settings: DataSettings, expected: str | None) -> Reading | None:
    reading = read_iccat_sizes(sheet, settings) or read_iccat_catch(sheet)
    reading = reading or read_stock_of_origin(sheet) or read_ccsbt(sheet) or read_plain(sheet, expected)
    if reading:
        reading.warnings += sheet.warnings
    return reading


def _unknown(sheet: Sheet, expected: str | None) -> UnknownFormat:
    table = expected or table_in_title(sheet.title)
    if table:
        return UnknownFormat(explain_headings(sheet, table))
    return UnknownFormat(
        f"{sheet.place}: the format is not recognised. scal reads ICCAT's bluefin workbook, stock-of-origin, "
        "Task 1, CATDIS and Task 2 size tables, Stock Synthesis 3.30 and VPA-2BOX data files, CCSBT's "
        "tables, and plain tables such as year, fleet, catch. Name a wide table after what it holds, as in "
        "catch.csv."
    )
