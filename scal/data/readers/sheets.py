"""Delimited text and workbooks as rows of text, with the line that each row came from."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from dataclasses import dataclass, field
from functools import cached_property

from scal import limits
from scal.data.readers.numbers import decimal_marks
from scal.errors import InputError

# A spreadsheet's error values, such as #DIV/0!, are cells and not comments.
_COMMENT = re.compile(r'[ "]*#(?!N/A|[A-Z/0]+[!?])')
_KEY_HEADING = re.compile(r"\W*(f?yearc?|yr|age)\W*", flags=re.IGNORECASE)


@dataclass
class Sheet:
    """The rows that are neither empty nor comments, each cell trimmed."""

    place: str
    title: str
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    delimiter: str = ""
    decimal: str | None = None

    def add(self, line: int, row: list[str]) -> None:
        limits.check_size(f"{self.place}, line {line}", "columns", len(row), limits.MAX_COLUMNS)
        if any(row):
            self.rows.append(row)
            self.lines.append(line)

    @cached_property
    def decimal_marks(self) -> set[str]:
        return decimal_marks({cell for row in self.rows for cell in row})


def split_text(text: str, place: str, title: str, decimal: str | None = None) -> Sheet:
    """Split text on commas, semicolons, tabs, bars or runs of spaces, whichever it uses."""
    rows = text.count("\n")
    limits.check_size(place, "rows", rows, limits.MAX_ROWS)
    delimiter = _find_delimiter(text[:200_000])
    limits.check_size(place, "cells", text.count(delimiter) + rows, limits.MAX_CELLS)
    sheet = Sheet(place, title, delimiter=delimiter, decimal=decimal)
    commented_rows = []

    def without_comment(line: str) -> str:
        if _COMMENT.match(line):
            sheet.comments.append(line.strip())
            if sheet.rows and line.count(delimiter) >= len(sheet.rows[-1]) - 1:
                commented_rows.append(line)
            return "\n"
        return line.lstrip(" ") if delimiter == " " else line

    lines = (without_comment(match[0]) for match in re.finditer(r"[^\n]*\n|[^\n]+", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = 1
    seen: dict[str, str] = {}
    try:
        for row in reader:
            if reader.line_num > start + 20 or (reader.line_num > max(start, rows - 1) and "\n" in row[-1]):
                raise csv.Error("a quotation mark is not closed")
            # Most cells repeat, so sharing them cuts the memory of a large file several times.
            cells = list(map(str.strip, row))
            sheet.add(start, list(map(seen.setdefault, cells, cells)))
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{place}, line {start}: {error}. Check the quotation marks on this line.") from None
    if commented_rows:
        sheet.warnings.append(f"{place}: rows that start with # are passed over ({len(commented_rows)}).")
    return sheet


def _find_delimiter(sample: str) -> str:
    declared = re.match(r'"?sep=(.)', sample)
    if declared and declared[1] in ";\t|,":
        return declared[1]
    lines = [line for line in sample.split("\n") if line.strip() and not _COMMENT.match(line)][:200]
    # Names, titles and decimal commas mislead a count of marks, but the header shows which one parts cells.
    for line in lines:
        for mark in "\t;|,":
            if mark in line and any(_KEY_HEADING.fullmatch(cell) for cell in line.split(mark)):
                return mark
    shares = {mark: sum(mark in line for line in lines) for mark in "\t;|,"}
    best = max(shares, key=shares.__getitem__)
    return best if shares[best] > len(lines) / 2 else " "


class Workbook:
    """An xlsx file whose sheets are read when they are asked for."""

    def __init__(self, content: bytes, name: str, decimal: str | None = None) -> None:
        import openpyxl

        self.name, self.decimal = name, decimal
        try:
            unpacked = sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(content)).infolist())
            limits.check_size(name, "bytes", unpacked, limits.MAX_BYTES)
            with warnings.catch_warnings(action="ignore"):
                self._book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        except InputError:
            raise
        except Exception:  # openpyxl passes on whatever its zip and XML layers raise.
            raise self._damaged() from None
        self.titles = [sheet.title for sheet in self._book.worksheets]

    def sheet(self, title: str) -> Sheet:
        sheet = Sheet(f"{self.name}, sheet {title.strip()}", title, decimal=self.decimal)
        cells = self._book[title]
        cells.reset_dimensions()  # Some programs store wrong dimensions, which would hide rows.
        try:
            for line, values in enumerate(cells.iter_rows(values_only=True), start=1):
                limits.check_size(sheet.place, "rows", line, limits.MAX_ROWS)
                row = [_cell_text(value) for value in values]
                while row and not row[-1]:
                    row.pop()
                if row and row[0].startswith("# "):
                    sheet.comments.append(row[0])
                else:
                    sheet.add(line, row)
        except InputError:
            raise
        except Exception:
            raise self._damaged() from None
        return sheet

    def _damaged(self) -> InputError:
        return InputError(f"{self.name}: this is not an xlsx workbook, or it is damaged. Save it again.")


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        # The extra zero keeps a stored 1.234 from being read as grouped thousands.
        return re.sub(r"^(-?\d+\.\d{3})$", r"\g<1>0", repr(value))
    return "" if value is None else unicodedata.normalize("NFC", str(value)).strip()
