"""Plain tables, long (a row an observation) or wide (a column a fleet, index or class)."""

import re
from typing import Any

import numpy as np
import pandas as pd

from scal import limits
from scal.data.readers.classes import class_widths, infer_widths
from scal.data.readers.columns import TITLE_ROWS, Columns, find_columns, key, unguard
from scal.data.readers.reading import Part
from scal.data.readers.sheets import Sheet
from scal.errors import InputError

_YEAR = {"year": ("year", "yr", "yearc")}
_LABELS = {name: (name,) for name in ("species", "stock", "area", "gear", "flag", "season")}
_FLEET = {**_YEAR, "fleet": ("fleet", "fishery", "gear"), **_LABELS}
_COUNT = {"count": ("count", "number", "n", "frequency")}
BIOLOGY = ("length", "length_sd", "weight", "maturity", "natural_mortality")
_ALIASES: dict[str, dict[str, tuple[str, ...]]] = {
    "origin": {
        **_YEAR,
        **_COUNT,
        **{n: (key(n),) for n in ("area", "min_age", "max_age", "stock", "share", "method")},
    },
    "lengths": {**_FLEET, **_COUNT, "length": ("length", "lengthcm"), "width": ("width", "widthcm")},
    "ages": {**_FLEET, **_COUNT, "age": ("age",)},
    "catch": {**_FLEET, "catch": ("catch", "catcht", "catchtonnes", "tonnes")},
    "indices": {**_YEAR, "index": ("index", "series"), "value": ("value",), "cv": ("cv",)},
    "biology": {**_YEAR, **{name: (key(name),) for name in ("stock", "season", "age", *BIOLOGY)}},
}
_REQUIRED = {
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
_NOT_SERIES = {"total", "sum", "all", "notes", "note", "comment", "comments"}


def table_in_title(title: str) -> str | None:
    """The table that a file or sheet is named after. "catch_at_age" holds ages."""
    words = re.findall("[a-z]+", title.lower())
    named = [table for word in words for table, pattern in _TITLES.items() if re.fullmatch(pattern, word)]
    return named[-1] if named else None


def read_plain(sheet: Sheet, expected: str | None = None) -> Part | None:
    """The table in a sheet. A wide one does not say what it holds, so it needs `expected` or a title."""
    for table, required in _REQUIRED.items():
        columns = find_columns(sheet, _ALIASES[table], required)
        if columns and (table != "biology" or _is_biology(columns)):
            return _part(table, columns, _read_long(table, columns))
    wide = expected or table_in_title(sheet.title)
    if wide in ("catch", "indices") and (columns := find_columns(sheet, _YEAR, ["year"])):
        long_headings = {name for names in _ALIASES[wide].values() for name in names} - {"year", "cv"}
        if len(columns.others) and not any(key(columns.header[n]) in long_headings for n in columns.others):
            return _part(wide, columns, read_series(wide, columns))
    if wide in ("lengths", "ages"):
        columns = find_columns(sheet, _FLEET, ["year", "fleet"])
        if columns and columns.numbered():
            return _part(wide, columns, read_classes(wide, columns, _labels(columns)))
    return None


def explain_headings(sheet: Sheet, table: str) -> str:
    """Why a sheet is not the table that it should be."""
    needed = (*_REQUIRED[table], *([" or ".join(BIOLOGY)] if table == "biology" else []))
    if not sheet.rows:
        return f"{sheet.place}: it is empty. The {table} table needs the columns {', '.join(needed)}."

    def missing(row: list[str]) -> list[str]:
        keys = {key(cell) for cell in row}
        return [name for name in needed if keys.isdisjoint(_ALIASES[table].get(name, ()))]

    line, row = min(zip(sheet.lines[:TITLE_ROWS], sheet.rows, strict=False), key=lambda n: len(missing(n[1])))
    return (
        f"{sheet.place}, line {line}: the {table} table needs the columns {', '.join(needed)}. "
        f"Missing: {', '.join(missing(row))}. Found: {', '.join(row)[:200]}."
    )


def _is_biology(columns: Columns) -> bool:
    samples = any(key(heading) in (*_FLEET["fleet"], *_COUNT["count"]) for heading in columns.header)
    return not samples and any(name in columns for name in BIOLOGY)


def _part(table: str, columns: Columns, frame: pd.DataFrame) -> Part:
    simulated = any(re.search(r"(?<!not )\bsimulated\b", line.lower()) for line in columns.preamble)
    return Part(table, columns.sheet.place, frame, plain=True, unique=True, simulated=simulated)


def _labels(columns: Columns) -> dict[str, Any]:
    labels = {name: columns.text(name) for name in _LABELS if name in columns}
    return {"year": columns.years(), "fleet": columns.text("fleet", required=True), **labels}


def _read_long(table: str, columns: Columns) -> pd.DataFrame:
    values: dict[str, Any] = {"line": columns.lines}
    if table == "catch":
        values |= _labels(columns) | {"catch": columns.numbers("catch")}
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
    elif table == "origin":
        values |= _read_origin(columns)
    else:
        values |= _read_biology(columns)
    return pd.DataFrame(values)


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


def read_series(table: str, columns: Columns) -> pd.DataFrame:
    """A column for each fleet or index. An index's CVs may be in a column NAME_cv, or CV beside it."""
    years = columns.years()
    series: list[dict[str, Any]] = []
    name, value = ("fleet", "catch") if table == "catch" else ("index", "value")
    headings = {key(columns.header[position]) for position in columns.others}
    cvs = {}
    for position in columns.others:
        heading = unguard(columns.header[position])
        owner = re.sub("^cv|cv$", "", key(heading), count=1)
        if table == "indices" and owner != key(heading) and (owner in headings or (series and not owner)):
            cvs[owner or key(series[-1][name])] = columns.numbers(position)
        elif key(heading) not in _NOT_SERIES and columns.has_numbers(position):
            series.append(
                {"line": columns.lines, "year": years, name: heading, value: columns.numbers(position)}
            )
    if not series:
        raise InputError(f"{columns.header_place}: no column has numbers for a {name}.")
    if table == "indices":
        series = [one | {"cv": cvs.get(key(one[name]), np.nan)} for one in series]
    frame = pd.concat([pd.DataFrame(one) for one in series], ignore_index=True)
    return frame[frame[value].notna()].reset_index(drop=True)


def read_classes(table: str, columns: Columns, labels: dict[str, Any]) -> pd.DataFrame:
    """A row for each sample and a column for each class, headed by its age or its lower edge."""
    classes = dict(sorted(columns.numbered().items(), key=lambda item: item[1]))
    edges = np.array(list(classes.values()))
    largest = limits.MAX_AGE if table == "ages" else limits.MAX_LENGTH
    if len(edges) < 2 or (np.diff(edges) == 0).any() or edges[0] < 0 or edges[-1] > largest:
        raise InputError(f"{columns.header_place}: give two or more distinct classes, from 0 to {largest}.")
    if table == "ages" and (edges % 1).any():
        raise InputError(f"{columns.header_place}: ages must be whole numbers.")
    counts = np.column_stack([columns.numbers(position) for position in classes])
    rows, positions = np.nonzero(counts > 0)
    frame = pd.DataFrame({"line": columns.lines, **labels}).iloc[rows].reset_index(drop=True)
    frame["count"] = counts[rows, positions]
    if table == "ages":
        return frame.assign(age=edges[positions].astype(int))
    return frame.assign(length=edges[positions], width=class_widths(edges)[positions])
