"""Plain tables, long (a row an observation) or wide (a column a fleet, index or class)."""

import re
from typing import Any

import numpy as np
import pandas as pd

from scal import limits
from scal.data.readers.classes import infer_widths
from scal.data.readers.columns import TITLE_ROWS, Columns, find_columns, key
from scal.data.readers.details import read_details
from scal.data.readers.reading import Part, Reading
from scal.data.readers.sheets import Sheet
from scal.data.readers.units import factor, split_heading
from scal.data.readers.wide import WIDE_LABELS, read_classes, read_series
from scal.data.tables import DETAILS

_YEAR = {"year": ("year", "yr", "yearc")}
_LABELS = {name: (name,) for name in ("species", "stock", "area", "gear", "flag", "season")}
_FLEET = {**_YEAR, "fleet": ("fleet", "fishery", "gear"), **_LABELS}
_COUNT = {"count": ("count", "number", "n", "frequency")}
BIOLOGY = ("length", "length_sd", "weight", "maturity", "natural_mortality", "fecundity")
MEAN_SIZES = ("mean_length", "mean_weight")
_STANDARD: dict[str, dict[str, tuple[str, ...]]] = {
    "origin": {
        **_YEAR,
        **_COUNT,
        **{n: (key(n),) for n in ("area", "min_age", "max_age", "stock", "share", "method")},
    },
    "lengths": {**_FLEET, **_COUNT, "length": ("length", "lengthcm"), "width": ("width", "widthcm")},
    "ages": {**_FLEET, **_COUNT, "age": ("age",)},
    "catch": {**_FLEET, "catch": ("catch", "catcht", "catchtonnes", "tonnes"), "unit": ("unit", "units")},
    "indices": {**_YEAR, "index": ("index", "series"), "value": ("value",), "cv": ("cv",)},
    "biology": {**_YEAR, **{name: (key(name),) for name in ("stock", "season", "age", *BIOLOGY)}},
    "sizes_at_age": {**_FLEET, **_COUNT, **{name: (key(name),) for name in ("age", *MEAN_SIZES)}},
    "covariates": {**_YEAR, "covariate": ("covariate",), "value": ("value",)},
}
_ALIASES = {table: {name: (key(name),) for name in DETAILS[table]} | own for table, own in _STANDARD.items()}
_REQUIRED = {
    "sizes_at_age": ("year", "fleet", "age", "count"),
    "covariates": ("year", "covariate", "value"),
    "origin": ("year", "area", "min_age", "max_age", "stock", "share", "count"),
    "lengths": ("year", "fleet", "length", "count"),
    "ages": ("year", "fleet", "age", "count"),
    "catch": ("year", "fleet", "catch"),
    "indices": ("year", "index", "value"),
    "biology": ("age",),
}
_TITLES = {
    "catch": "catch(es)?|landings",
    "indices": "index|indices|cpue|surveys?",
    "lengths": "lengths?|sizes?",
    "ages": "ages?",
    "origin": "origin",
    "biology": "biology",
}


def table_in_title(title: str) -> str | None:
    """The table that a file or sheet is named after. "catch_at_age" holds ages."""
    words = re.findall("[a-z]+", title.lower())
    named = [table for word in words for table, pattern in _TITLES.items() if re.fullmatch(pattern, word)]
    return named[-1] if named else None


def says_simulated(columns: Columns) -> bool:
    return any(re.search(r"(?<!not )\bsimulated\b", line.lower()) for line in columns.preamble)


def read_plain(sheet: Sheet, expected: str | None = None) -> Reading | None:
    """The table in a sheet. A wide one does not say what it holds, so it needs `expected` or a title."""
    for table, required in _REQUIRED.items():
        columns = find_columns(sheet, _ALIASES[table], required)
        if columns and _holds(table, columns, expected):
            return _reading(table, columns, _read_long(table, columns))
    wide = expected or table_in_title(sheet.title)
    if wide in ("catch", "indices") and (columns := find_columns(sheet, _YEAR, ["year"])):
        long_headings = {name for names in _STANDARD[wide].values() for name in names} - {"cv", *WIDE_LABELS}
        headings = {key(split_heading(columns.header[position])[0]) for position in columns.others}
        if headings and headings.isdisjoint(long_headings):
            return _reading(wide, columns, read_series(wide, columns))
    if wide in ("lengths", "ages"):
        aliases = {name: (key(name),) for name in DETAILS[wide]} | _FLEET
        columns = find_columns(sheet, aliases, ["year", "fleet"])
        if columns and columns.numbered():
            labels = read_details(wide, columns) | _labels(columns)
            return _reading(wide, columns, read_classes(wide, columns, labels))
    return None


def explain_headings(sheet: Sheet, table: str) -> str:
    """Why a sheet is not the table that it should be."""
    one_of = {"biology": BIOLOGY, "sizes_at_age": MEAN_SIZES}.get(table)
    needed = (*_REQUIRED[table], *([" or ".join(one_of)] if one_of else []))
    if not sheet.rows:
        return f"{sheet.place}: it is empty. The {table} table needs the columns {', '.join(needed)}."

    def missing(row: list[str]) -> list[str]:
        keys = {key(split_heading(cell)[0]) for cell in row}
        return [name for name in needed if keys.isdisjoint(_ALIASES[table].get(name, ()))]

    line, row = min(zip(sheet.lines[:TITLE_ROWS], sheet.rows, strict=False), key=lambda n: len(missing(n[1])))
    return (
        f"{sheet.place}, line {line}: the {table} table needs the columns {', '.join(needed)}. "
        f"Missing: {', '.join(missing(row))}. Found: {', '.join(row)[:200]}."
    )


def _holds(table: str, columns: Columns, expected: str | None) -> bool:
    """Age samples may come with mean sizes, and by fleet with weights, so those two tables must be named."""
    named = table == expected or key(table) in key(columns.sheet.title)
    if table == "sizes_at_age":
        return named and any(name in columns for name in MEAN_SIZES)
    of_samples = (*_COUNT["count"], "fishery", "gear", *(() if named else ("fleet",)))
    samples = any(key(heading) in of_samples for heading in columns.header)
    return table != "biology" or (not samples and any(name in columns for name in BIOLOGY))


def _reading(table: str, columns: Columns, frame: pd.DataFrame) -> Reading:
    simulated = says_simulated(columns)
    part = Part(table, columns.sheet.place, frame, plain=True, unique=True, simulated=simulated)
    return Reading("plain table", [part])


def _labels(columns: Columns) -> dict[str, Any]:
    labels = {name: columns.text(name) for name in _LABELS if name in columns}
    return {"year": columns.years(), "fleet": columns.text("fleet", required=True), **labels}


def _read_long(table: str, columns: Columns) -> pd.DataFrame:
    values: dict[str, Any] = {"line": columns.lines} | read_details(table, columns)
    if table == "catch":
        values |= _labels(columns) | {"catch": columns.numbers("catch") * _tonnes(columns)}
    elif table == "ages":
        values |= _labels(columns) | {"age": columns.whole("age"), "count": columns.numbers("count")}
    elif table == "lengths":
        values |= _labels(columns) | {
            "length": columns.numbers("length", high=limits.MAX_LENGTH, required=True),
            "width": columns.numbers("width", low=0.01, high=limits.MAX_LENGTH),
            "count": columns.numbers("count"),
        }
        return infer_widths(pd.DataFrame(values), columns.sheet.place)
    elif table == "indices":
        values |= {"year": columns.years(), "index": columns.text("index", required=True)}
        values |= {"value": columns.numbers("value"), "cv": columns.numbers("cv")}
    elif table == "sizes_at_age":
        values |= _labels(columns) | {"age": columns.whole("age"), "count": columns.numbers("count")}
        values |= {name: columns.numbers(name, quantity=name.removeprefix("mean_")) for name in MEAN_SIZES}
        given = np.sum([values[name] > 0 for name in MEAN_SIZES], 0)
        columns.refuse(given != 1, "age", "needs either a mean_length or a mean_weight, above 0")
    elif table == "covariates":
        values |= {"year": columns.years(), "covariate": columns.text("covariate", required=True)}
        values |= {"value": columns.numbers("value", low=-limits.MAX_AMOUNT)}
    elif table == "origin":
        values |= _read_origin(columns)
    else:
        values |= _read_biology(columns)
    return pd.DataFrame(values)


def _tonnes(columns: Columns) -> np.ndarray | float:
    """What turns each row's catch into tonnes, where a column gives its unit."""
    if "unit" not in columns:
        return 1.0
    units = pd.Series(columns.text("unit"))
    factors = units.map({unit: factor("catch", unit) for unit in units.unique()}).to_numpy(float)
    columns.refuse(np.isnan(factors), "unit", "is not one that scal converts. Give the catch in t or kg")
    return factors


def _read_origin(columns: Columns) -> dict[str, Any]:
    youngest = columns.whole("min_age")
    oldest = np.nan_to_num(columns.numbers("max_age"), nan=limits.MAX_AGE).clip(max=limits.MAX_AGE)
    columns.refuse(oldest < youngest, "max_age", "is below min_age")
    return {
        "year": columns.years(),
        "area": columns.text("area", required=True),
        "min_age": youngest,
        "max_age": oldest.astype(int),
        "stock": columns.text("stock", required=True),
        "share": columns.numbers("share", high=1),
        "count": columns.numbers("count", required=True),
        "method": columns.text("method") if "method" in columns else "",
    }


def _read_biology(columns: Columns) -> dict[str, Any]:
    return {
        "stock": columns.text("stock") if "stock" in columns else "",
        "year": columns.numbers("year", *limits.YEARS),
        "season": np.nan_to_num(columns.numbers("season", 1, 12), nan=1).astype(int),
        "age": columns.whole("age"),
        **{name: columns.numbers(name, high=1 if name == "maturity" else 1e6) for name in BIOLOGY},
    }
