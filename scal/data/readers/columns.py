"""Find a table's header in a sheet, and read its columns as checked names and numbers."""

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache, cached_property
from itertools import zip_longest

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Shaped

from scal import limits
from scal.data.readers import units
from scal.data.readers.numbers import decimal_marks, is_number, parse_number
from scal.data.readers.sheets import Sheet
from scal.errors import InputError

TITLE_ROWS = 30
_SUMMARY = re.compile(r"\b((sub)?total(s|es)?|sum|mean|average|all years)\b", flags=re.IGNORECASE)
Aliases = Mapping[str, Sequence[str]]


def key(name: str) -> str:
    """A name without its case, spaces and punctuation, for matching headings."""
    return re.sub(r"[\W_]+", "", name.casefold())


def _match(aliases: Aliases, keys: list[str]) -> dict[str, int]:
    present = {name: [each for each in spellings if each in keys] for name, spellings in aliases.items()}
    return {name: keys.index(spellings[0]) for name, spellings in present.items() if spellings}


def find_columns(sheet: Sheet, aliases: Aliases, required: Collection[str]) -> "Columns | None":
    """The table under the first row that has the required headings, each known by any of its aliases."""
    for number, row in enumerate(sheet.rows[:TITLE_ROWS]):
        keys = [key(cell) for cell in row]
        found = _match(aliases, [key(units.split_heading(cell)[0]) for cell in row]) | _match(aliases, keys)
        if all(name in found for name in required):
            for position in found.values():
                if keys.count(keys[position]) > 1:
                    raise InputError(
                        f"{sheet.place}, line {sheet.lines[number]}: two columns are headed "
                        f'"{row[position]}". Remove or rename one.'
                    )
            return Columns(sheet, number, found)
    return None


class Columns:
    """The rows under a header. A column is asked for by its standard name or its position."""

    def __init__(self, sheet: Sheet, header_row: int, positions: dict[str, int]) -> None:
        self.sheet, self.positions = sheet, positions
        self.header = sheet.rows[header_row]
        self.header_place = f"{sheet.place}, line {sheet.lines[header_row]}"
        self.preamble = [*sheet.comments, *(" ".join(row) for row in sheet.rows[:header_row])]
        self._first = header_row + 1
        self._units = [units.split_heading(cell)[1] for cell in self.header]
        self._unit_place = self.header_place
        below = sheet.rows[self._first] if self._first < len(sheet.rows) else []
        if self._are_units(below):
            self._units = [cell or unit for cell, unit in zip_longest(below, self._units, fillvalue="")]
            self._unit_place = f"{sheet.place}, line {sheet.lines[self._first]}"
            self._first += 1

    def _are_units(self, row: list[str]) -> bool:
        """A row of words under the headings, and under no others."""
        headed = all(heading or not cell for cell, heading in zip_longest(row, self.header))
        return bool(row) and headed and not any(is_number(cell) or _SUMMARY.search(cell) for cell in row)

    @property
    def lines(self) -> Int[np.ndarray, " row"]:
        return self._body[0]

    @cached_property
    def _body(self) -> tuple[Int[np.ndarray, " row"], list[Shaped[np.ndarray, " row"]]]:
        """The lines and columns of the table, less the rows that sum up several years."""
        lines = np.array(self.sheet.lines[self._first :], dtype=int)
        cells = [np.array(column, dtype=object) for column in self._split(lines)]
        if "year" not in self:
            return lines, cells
        years = cells[self.positions["year"]]
        summary = np.isin(years, [cell for cell in set(years) if _SUMMARY.search(cell)])
        for row in np.flatnonzero(years == ""):
            summary[row] = any(_SUMMARY.search(column[row]) for column in cells)
        if not summary.any():
            return lines, cells
        self.sheet.warnings.append(
            f"{self.sheet.place}, line {lines[summary][0]}: a row of totals or means is passed over "
            f"({summary.sum()} in all)."
        )
        return lines[~summary], [column[~summary] for column in cells]

    def __contains__(self, name: str) -> bool:
        return name in self.positions

    @property
    def others(self) -> list[int]:
        """The positions of the headed columns that have no standard name."""
        known = set(self.positions.values())
        return [position for position, cell in enumerate(self.header) if cell and position not in known]

    def _column(self, name: str | int) -> tuple[Int[np.ndarray, " row"], list[str]]:
        """A column as codes into its distinct cells, so that each is parsed once."""
        codes, distinct = pd.factorize(self._body[1][self._position(name)])
        return codes, list(distinct)

    def _position(self, name: str | int) -> int:
        return self.positions[name] if isinstance(name, str) else name

    def _factor(self, name: str | int, quantity: str) -> float:
        unit = self._units[self._position(name)]
        if (factor := units.factor(quantity, unit)) is None:
            raise InputError(
                f'{self._unit_place}: {self.header[self._position(name)]} is in "{unit[:40]}", which scal '
                f'cannot convert. Give it in "{next(iter(units.FACTORS[quantity]))}".'
            )
        return factor

    def _split(self, lines: Int[np.ndarray, " row"]) -> list[tuple[str, ...]]:
        rows, width = self.sheet.rows[self._first :], len(self.header)
        limits.check_size(self.sheet.place, "cells", len(rows) * width, limits.MAX_CELLS)
        cells = list(zip_longest(*rows, fillvalue=""))
        headed = max(position for position, heading in enumerate(self.header) if heading) + 1
        if len(cells) > headed and all(cells[headed]) and self._are_row_names(cells[0]):
            cells, rows = cells[1:], [row[1:] for row in rows]
        if self.sheet.delimiter:
            # A short row of a spreadsheet's export may lack its empty cells, but not a row split by spaces.
            for line, row in zip(lines, rows, strict=True):
                if any(row[width:]) or (self.sheet.delimiter == " " and len(row) < len(self.header) - 1):
                    raise InputError(
                        f"{self.sheet.place}, line {line}: {len(row)} cells under {width} headings. "
                        "Look for a decimal comma, a missing cell, or a name that needs quotation marks."
                    )
        return cells + [("",) * len(rows)] * (width - len(cells))

    def _are_row_names(self, first: tuple[str, ...]) -> bool:
        """R's write.table numbers the rows and gives that column no heading."""
        numbered = all(cell.isdecimal() for cell in first) and len(set(first)) == len(first)
        # Distinct years on rows with a decimal comma look the same, but do not start from a small number.
        return numbered and (len(first[0]) < 4 or self.positions.get("year") != 0)

    def refuse(self, bad: Bool[np.ndarray, " row"], name: str | int, problem: str) -> None:
        """Stop at the first bad row, naming its line, column and value."""
        if bad.any():
            row = int(np.argmax(bad))
            codes, distinct = self._column(name)
            heading = self.header[self._position(name)]
            value = f' "{distinct[codes[row]][:60]}"' if distinct[codes[row]] else ""
            raise InputError(f"{self.sheet.place}, line {self.lines[row]}: {heading}{value} {problem}.")

    def text(self, name: str | int, required: bool = False) -> Shaped[np.ndarray, " row"]:
        codes, distinct = self._column(name)
        too_long = np.array([len(cell) > limits.MAX_NAME for cell in distinct], dtype=bool)
        self.refuse(too_long[codes], name, f"is longer than {limits.MAX_NAME} characters")
        values = np.array([unguard(cell) for cell in distinct], dtype=object)[codes]
        if required:
            self.refuse(values == "", name, "is empty. Give it on every row")
        return values

    def numbers(
        self,
        name: str | int,
        low: float = 0.0,
        high: float = limits.MAX_AMOUNT,
        required: bool = False,
        quantity: str = "",
    ) -> Float[np.ndarray, " row"]:
        """A column's values, NaN in the gaps. A column that the table lacks is all gaps.

        They are in the tables' unit for the `quantity`, which is by default the column's standard name.
        """
        if isinstance(name, str) and name not in self:
            return np.full(len(self.lines), np.nan)
        codes, distinct = self._column(name)
        decimal_mark = self._decimal_mark(distinct)
        parsed = np.empty(len(distinct))
        for code, cell in enumerate(distinct):
            try:
                parsed[code] = parse_number(cell, decimal_mark)
            except ValueError as error:
                self.refuse(codes == code, name, str(error))
        values = parsed[codes] * self._factor(name, quantity or str(name))
        too_low = "is negative. Correct it, or leave the cell empty for a gap"
        self.refuse(values < low, name, too_low if low == 0 else f"is below {low:g}")
        self.refuse(values > high, name, f"is above {high:g}, the most that it can be")
        if required:
            self.refuse(np.isnan(values), name, "is missing. Give it on every row")
        return values

    def whole(self, name: str, low: int = 0, high: int = limits.MAX_AGE) -> Int[np.ndarray, " row"]:
        values = self.numbers(name, low, high, required=True)
        self.refuse(values != np.round(values), name, "is not a whole number")
        return values.astype(int)

    def years(self) -> Int[np.ndarray, " row"]:
        return self.whole("year", *limits.YEARS)

    def has_numbers(self, position: int) -> bool:
        return any(map(is_number, self._column(position)[1]))

    def numbered(self) -> dict[int, float]:
        """The columns that are headed by a number, such as a length or an age, by position."""
        headings = {position: re.sub(r"^[XLAa_]|\+$", "", self.header[position]) for position in self.others}
        values = {
            position: parse_number(heading, lambda cell: cell[-4])
            for position, heading in headings.items()
            if is_number(heading)
        }
        return {position: value for position, value in values.items() if not math.isnan(value)}

    def _decimal_mark(self, column: list[str]) -> Callable[[str], str | None]:
        sheet = self.sheet
        proven = cache(lambda: decimal_marks(column) or sheet.decimal_marks)

        def decide(cell: str) -> str | None:
            if sheet.decimal:
                return sheet.decimal
            if "." in cell and sheet.delimiter == "," and not any("," in other for other in commas()):
                return "."
            if proven():
                return next(iter(proven())) if len(proven()) == 1 else None
            return "." if "." in cell and sheet.delimiter != ";" else None

        commas = cache(lambda: [cell for cell in column if "," in cell][:1])
        return decide


def unguard(name: str) -> str:
    """Remove the apostrophe that keeps a spreadsheet from running a name as a formula."""
    return " ".join(re.sub(r"^'(?=[=+\-@])|[\x00-\x08\x0e-\x1b\u200b]", "", name).split())
