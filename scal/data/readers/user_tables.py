"""The tables of a user's own terms, whose columns only the user's function knows."""

import hashlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from scal import limits
from scal.data.readers.columns import TITLE_ROWS, Columns, key
from scal.data.readers.numbers import GAPS, is_number
from scal.data.readers.plain import says_simulated
from scal.data.readers.sheets import Sheet, Workbook, split_text
from scal.data.tables import Tables
from scal.errors import InputError
from scal.settings.study import Study
from scal.settings.user import GivenTable
from scal.text import decode, read_bytes
from scal.user_code import read_user_file


def with_user_tables(study: Study, tables: Tables) -> Tables:
    """The tables, with those of the study's own terms that they lack."""
    for name, term in study.terms.items():
        if isinstance(term.function, str) and term.function not in tables.code:
            file = read_user_file(term.function, study.folder, f"{study.file}: terms.{name}.function: ")
            tables = replace(tables, code=tables.code | {term.function: file})
        if term.data is None or name in tables.user:
            continue
        if isinstance(term.data, GivenTable):
            tables = replace(tables, user=tables.user | {name: term.data.frame})
        else:
            tables = _with_file(tables, name, _chosen_file(study, name), study)
    return tables


def year_column(table: pd.DataFrame) -> str | None:
    return next((column for column in table if key(str(column)) == "year"), None)


def _chosen_file(study: Study, name: str) -> Path:
    """A folder given as `--data` may hold it, under the file's name or the term's."""
    own = study.folder / Path(study.terms[name].data).expanduser()
    others = [folder / file for folder in study.data_overrides for file in (own.name, f"{name}.csv")]
    return next((path for path in others if path.is_file()), own)


def _with_file(tables: Tables, name: str, path: Path, study: Study) -> Tables:
    content, settings = read_bytes(path), study.data
    if content.startswith(b"PK\x03\x04"):
        book = Workbook(content, path.name, settings.decimal)
        if name not in book.titles and len(book.titles) > 1:
            raise InputError(f'{path.name} has several sheets. Name the one with the data "{name}".')
        sheet = book.sheet(name if name in book.titles else book.titles[0])
    else:
        sheet = split_text(
            decode(content, path.name, settings.encoding)[0], path.name, name, settings.decimal
        )
    columns = _columns(sheet)
    headed = [position for position, heading in enumerate(columns.header) if heading]
    frame = pd.DataFrame({columns.header[position]: _values(columns, position) for position in headed})
    unread = [text for text in tables.warnings if not text.startswith(f"{path.name} is in no format")]
    return replace(
        tables,
        user=tables.user | {name: frame},
        hashes=tables.hashes | {path.name: hashlib.sha256(content).hexdigest()},
        simulated=tables.simulated | ({name} if says_simulated(columns) else set()),
        warnings=(*unread, *sheet.warnings),
    )


def _columns(sheet: Sheet) -> Columns:
    """The header is the first row that is about as wide as the table. Any above it are titles."""
    widths = [sum(map(bool, row)) for row in sheet.rows[:TITLE_ROWS]]
    first = next((number for number, width in enumerate(widths) if width > min(1, max(widths) - 1)), 0)
    if len(sheet.rows) < first + 2 or all(is_number(cell) for cell in sheet.rows[first] if cell):
        raise InputError(f"{sheet.place}: there is no table. Give a row of headings, and data under it.")
    header = sheet.rows[first]
    if twice := [heading for heading in header if heading and header.count(heading) > 1]:
        raise InputError(
            f'{sheet.place}, line {sheet.lines[first]}: two columns are headed "{twice[0]}". Rename one.'
        )
    keys = [key(heading) for heading in header]
    return Columns(sheet, first, {"year": keys.index("year")} if "year" in keys else {})


def _values(columns: Columns, position: int) -> np.ndarray:
    """Numbers if most cells are, so that a slip among them is refused. Otherwise text."""
    if columns.positions.get("year") == position:
        return columns.years()
    text = columns.text(position)
    numeric = [is_number(cell) for cell in text if cell.lower() not in GAPS]
    if 2 * sum(numeric) < len(numeric):
        return text
    values = columns.numbers(position, -np.inf, np.inf)
    whole = (values == np.round(values)).all() and (np.abs(values) < limits.MAX_AMOUNT).all()
    return values.astype(int) if whole else values
