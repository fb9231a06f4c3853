"""ICCAT's Atlantic bluefin workbook, and the stock-of-origin tables that go with it."""

import re
from typing import Any

import numpy as np
import pandas as pd

from scal import limits
from scal.data.readers.classes import class_widths
from scal.data.readers.columns import Columns, find_columns, key
from scal.data.readers.reading import Hints, IndexHint, Part, Reading
from scal.data.readers.sheets import Sheet, Workbook
from scal.errors import InputError

_BIOLOGY_SHEETS = {
    "length": "LAA",
    "cv": "CV_LAA",
    "weight": "WAA",
    "maturity": "Maturity",
    "natural_mortality": "MAA",
}
# The workbook's areas are GOM, WATL, EATL and MED; the stocks are managed by these halves of the ocean.
_STOCK_OF_AREA = {"1": "Western", "2": "Western", "3": "Eastern", "4": "Eastern"}
_AREA_CODES = {"GOM": "1", "WATL": "2", "EATL": "3", "MED": "4"}
_SHORT_NAMES = {"Eastern": "east", "Western": "west"}
_SEASONS = 4


class _WorkbookReader:
    def __init__(self, book: Workbook) -> None:
        self.book = book
        self.titles = {key(title): title for title in book.titles}
        self.fleets = self._names("Fleets", "Number", "Code")
        self.areas = self._names("Areas", "Area", "Name")

    def has(self, title: str) -> bool:
        return key(title) in self.titles

    def columns(self, title: str, *headings: str) -> Columns:
        """A sheet's columns, under their headings in lower case."""
        if not self.has(title):
            raise InputError(f"{self.book.name}: the sheet {title} is missing. Restore it.")
        sheet = self.book.sheet(self.titles[key(title)])
        aliases = {heading.lower(): (key(heading),) for heading in headings}
        columns = find_columns(sheet, aliases, aliases)
        if columns is None:
            raise InputError(f"{sheet.place}: it needs the columns {', '.join(headings)}.")
        return columns

    def _names(self, title: str, number: str, name: str) -> dict[str, str]:
        if not self.has(title):
            return {}
        columns = self.columns(title, number, name)
        return dict(zip(_codes(columns, number.lower()), columns.text(name.lower(), True), strict=True))

    def labels(self, columns: Columns) -> dict[str, Any]:
        areas, fleets = _codes(columns, "area"), _codes(columns, "fleet")
        stocks = [_STOCK_OF_AREA.get(area, "") for area in areas]
        return {
            "line": columns.lines,
            "year": columns.years(),
            "season": _codes(columns, "season"),
            "area": [self.areas.get(area, area) for area in areas],
            "area_code": areas,
            "stock": stocks,
            "stock_code": [_SHORT_NAMES.get(stock, "") for stock in stocks],
            "fleet": [self.fleets.get(fleet, fleet) for fleet in fleets],
            "fleet_code": fleets,
        }

    def catch(self) -> Part:
        columns = self.columns("Catch", "Year", "Season", "Area", "Fleet", "Catch")
        # Tonnes, although the sheet Meta_Data says kg.
        frame = pd.DataFrame({**self.labels(columns), "catch": columns.numbers("catch")})
        return Part("catch", columns.sheet.place, frame)

    def lengths(self) -> Part:
        columns = self.columns("Length_Comp", "Year", "Season", "Area", "Fleet", "Len_class", "N")
        classes = self.columns("Length_classes", "Number", "LengthClass")
        edges = classes.numbers("lengthclass", high=limits.MAX_LENGTH, required=True)
        numbers = classes.whole("number", high=limits.MAX_COLUMNS)
        if len(edges) < 2 or (np.diff(edges) <= 0).any() or (np.diff(numbers) <= 0).any():
            raise InputError(f"{classes.sheet.place}: give two or more classes, in increasing order.")
        position = pd.Index(numbers).get_indexer(columns.whole("len_class", high=limits.MAX_COLUMNS))
        columns.refuse(position < 0, "len_class", "is not in the sheet Length_classes")
        values = {
            "length": edges[position],
            "width": class_widths(edges)[position],
            "count": columns.numbers("n"),
        }
        return Part("lengths", columns.sheet.place, pd.DataFrame(self.labels(columns) | values))

    def indices(self, title: str, hints: dict[str, IndexHint]) -> Part:
        survey = title == "Survey"
        own = ("Stock", "Type") if survey else ("Fleet",)
        columns = self.columns(title, "Year", "Season", "Area", "Index", "CV", "Name", *own)
        names, areas = columns.text("name", True), _codes(columns, "area")
        seasons = columns.whole("season", 1, _SEASONS)
        kinds = columns.text("type") if survey else _codes(columns, "fleet")
        for row in np.sort(np.unique(names, return_index=True)[1]):
            hint = IndexHint({"units": "biomass", "timing": float(seasons[row] - 0.5) / _SEASONS})
            if not survey:
                hint.fleet = self.fleets.get(kinds[row], kinds[row])
            elif kinds[row].upper() == "SB":
                hint.settings = {"units": "ssb"}
            elif kinds[row].upper() != "B":
                hint.unused = f'its type "{kinds[row]}" is neither B (biomass) nor SB (spawning biomass)'
            if sizes := re.search(r"_(\d{2,3})_(\d{2,3})$", names[row]):
                hint.settings["lengths"] = [int(sizes[1]), int(sizes[2])]
            hint.stock = _STOCK_OF_AREA.get(areas[row], "")
            hints[names[row]] = hint
        values = {"index": names, "value": columns.numbers("index"), "cv": columns.numbers("cv")}
        frame = pd.DataFrame({"line": columns.lines, "year": columns.years(), **values})
        return Part("indices", columns.sheet.place, frame)

    def approved_indices(self) -> list[str]:
        """The indices that the sheet Indices marks OK, above its list for sensitivity runs."""
        approved = []
        for row in self.book.sheet(self.titles["indices"]).rows:
            if key(row[0]).startswith("sensitivity"):
                break
            if len(row) > 1 and row[-1].upper() == "OK":
                approved.append(row[1])
        return approved

    def steepness(self) -> dict[str, float]:
        """Each stock's steepness in its first recruitment period."""
        columns = self.columns("SRR", "Stock", "Steepness")
        values = zip(columns.whole("stock")[::-1], columns.numbers("steepness")[::-1], strict=True)
        names = dict(enumerate(_SHORT_NAMES, start=1))
        return {names[stock]: float(value) for stock, value in values if stock in names and 0.2 < value <= 1}

    def biology(self) -> list[Part]:
        series = {}
        for name, title in _BIOLOGY_SHEETS.items():
            if self.has(title):
                columns = self.columns(title, "Age")
                ages = columns.whole("age")
                columns.refuse(pd.Index(ages).duplicated(), "age", "is given twice")
                by_stock = {
                    columns.header[position]: pd.Series(columns.numbers(position), ages)
                    for position in columns.others
                }
                if by_stock:
                    series[name] = pd.concat(by_stock, names=["stock", "age"])
        if not series:
            return []
        frame = pd.DataFrame(series).reset_index()
        if "cv" in frame and "length" in frame:
            frame["length_sd"] = frame["cv"] * frame["length"]
        frame = frame.assign(stock_code=frame["stock"].map(_SHORT_NAMES), year=np.nan, line=0)
        return [Part("biology", self.book.name, frame)]


def _codes(columns: Columns, name: str) -> np.ndarray:
    return columns.whole(name, high=10**6).astype(str).astype(object)


def is_bluefin_workbook(book: Workbook) -> bool:
    titles = {key(title) for title in book.titles}
    return "catch" in titles and not titles.isdisjoint({"lengthcomp", "lengthclasses", "cpuevuln"})


def read_bluefin_workbook(book: Workbook) -> Reading:
    reader = _WorkbookReader(book)
    hints = Hints(biology_by_stock=True)
    parts = [reader.catch(), *([reader.lengths()] if reader.has("Length_Comp") else [])]
    parts += [reader.indices(title, hints.indices) for title in ("CPUE", "Survey") if reader.has(title)]
    if reader.has("Indices") and (approved := reader.approved_indices()):
        for name in hints.indices.keys() - approved:
            hints.indices[name].unused = "the workbook's Indices sheet does not mark it for the base case"
    if reader.has("SRR"):
        hints.steepness = reader.steepness()
    notes = ["Not read: Hist_Catch (a separate reconstruction of early catches), tags, priors and movement."]
    return Reading("ICCAT bluefin workbook", parts + reader.biology(), hints=hints, notes=notes)


def read_stock_of_origin(sheet: Sheet) -> Reading | None:
    """Estimates of the western share of samples, by year, region, quarter and age class."""
    aliases = {
        "year": ("fyear", "year"),
        "area": ("region",),
        "ages": ("fage", "age"),
        "share": ("probwest",),
        "count": ("n",),
    }
    columns = find_columns(sheet, aliases, aliases)
    if columns is None:
        return None
    # The classes start with an apostrophe, which keeps Excel from making a date of "5-8".
    classes = [re.fullmatch(r"'?(\d{1,2}) ?(?:[-–] ?(\d{1,2})|(\+))?", cell) for cell in columns.text("ages")]
    columns.refuse(
        np.array([not ages for ages in classes], bool), "ages", "is not an age class such as 5-8 or 9+"
    )
    areas = columns.text("area", required=True)
    title = sheet.place.lower()
    method = (
        "genetics" if "genet" in title else "otoliths" if re.search("isotope|otolith", title) else sheet.title
    )
    frame = pd.DataFrame(
        {
            "line": columns.lines,
            "year": columns.years(),
            "area": areas,
            "area_code": [
                _SHORT_NAMES.get(_STOCK_OF_AREA.get(_AREA_CODES.get(a.upper(), ""), "")) for a in areas
            ],
            "min_age": [int(ages[1]) for ages in classes if ages],
            "max_age": [limits.MAX_AGE if ages[3] else int(ages[2] or ages[1]) for ages in classes if ages],
            "stock": "Western",
            "stock_code": "west",
            "share": columns.numbers("share", high=1),
            "count": columns.numbers("count", required=True),
            "method": method,
        }
    )
    return Reading("ICCAT stock-of-origin table", [Part("origin", sheet.place, frame)])
