"""Tables with a column for each fleet, index, length class or age."""

import re
from typing import Any

import numpy as np
import pandas as pd

from scal import limits
from scal.data.readers.classes import class_widths
from scal.data.readers.columns import Columns, key, unguard
from scal.data.readers.filters import is_total
from scal.data.readers.numbers import GAPS
from scal.data.readers.units import split_heading
from scal.errors import InputError

WIDE_LABELS = ("species", "stock", "area", "flag", "season")
"""The columns that may stand beside the year. They split a catch, and are added up after the filters."""
_REMARKS = re.compile(r"(notes?|comments?|remarks?|sources?|references?)\d*")
_KEYS = {"fleet", "fishery", "gear", "name", "survey", "month", "quarter", "sex", "age", "unit", "units"}
_ERROR = r"(log|ln)?(s[de]|std?(dev|err|error)?|sigma|error|var|variance|lower|upper|[lu]c[il])(log|ln)?\d*"


def read_series(table: str, columns: Columns) -> pd.DataFrame:
    """A column for each fleet or index. An index's CVs may be in a column NAME_cv, or CV beside it."""
    name, value = ("fleet", "catch") if table == "catch" else ("index", "value")
    headings = {n: key(split_heading(columns.header[n])[0]) for n in columns.others}
    labels: dict[str, Any] = {"line": columns.lines, "year": columns.years()}
    series: dict[int, np.ndarray] = {}
    cvs = {}
    for position, heading in headings.items():
        owner = re.sub("^cv|cv$", "", heading, count=1)
        if heading in WIDE_LABELS and table == "catch":
            labels[heading] = columns.text(position)
        elif (
            table == "indices" and owner != heading and (owner in headings.values() or (series and not owner))
        ):
            cvs[owner or headings[max(series)]] = columns.numbers(position, quantity="cv")
        elif _holds_series(table, columns, position, headings):
            series[position] = columns.numbers(position, quantity=value)
    if not series:
        raise InputError(f"{columns.header_place}: no column has numbers for any {name}.")
    frames = []
    for position, values in series.items():
        errors = {"cv": cvs.get(headings[position], np.nan)} if table == "indices" else {}
        frames.append(
            pd.DataFrame({**labels, name: unguard(columns.header[position]), value: values, **errors})
        )
    frame = pd.concat(frames, ignore_index=True)
    return frame[frame[value].notna()].reset_index(drop=True)


def _holds_series(table: str, columns: Columns, position: int, headings: dict[int, str]) -> bool:
    """A column of names, or of errors, shows that this is a long table under headings that are not known."""
    heading, numeric = headings[position], columns.has_numbers(position)
    total = is_total(heading) if table == "catch" else heading in ("total", "sum", "all")
    if _REMARKS.fullmatch(heading) or (total and len(headings) > 1):
        return False
    if heading in _KEYS and not (numeric and heading == "survey"):
        problem = "says what each row is"
    elif heading in WIDE_LABELS or not numeric:
        cells = set(columns.text(position))
        names = cells - {cell for cell in cells if cell.lower() in GAPS}
        if len(names) < 2 or (names != cells and heading not in WIDE_LABELS):
            return False
        problem = "says what each row is"
    elif table == "indices" and _is_error(heading, set(headings.values())):
        problem = "looks like an error, and not an index. Give errors as CVs"
    else:
        return True
    long, wide = ("year, fleet, catch", "fleet") if table == "catch" else ("year, index, value, cv", "index")
    raise InputError(
        f'{columns.header_place}: the column "{columns.header[position]}" {problem}. Head the columns '
        f"{long}, or have only the year and a column for each {wide}."
    )


def _is_error(heading: str, headings: set[str]) -> bool:
    """Such as "log_sd", or "A_se" beside "A"."""
    owners = ["", *(re.escape(other) for other in headings - {heading})]
    return any(re.fullmatch(f"{owner}{_ERROR}|{_ERROR}{owner}", heading) for owner in owners)


def read_classes(table: str, columns: Columns, labels: dict[str, Any]) -> pd.DataFrame:
    """A row for each sample and a column for each class, headed by its age or its lower edge."""
    classes = dict(sorted(columns.numbered().items(), key=lambda item: item[1]))
    for position in sorted(set(columns.others) - set(classes)):
        heading = key(columns.header[position])
        among_classes = min(classes) < position < max(classes) or re.search(r"\d|plus|over|under", heading)
        if (
            (among_classes or not heading)
            and not _REMARKS.fullmatch(heading)
            and columns.has_numbers(position)
        ):
            raise InputError(
                f'{columns.header_place}: "{columns.header[position]}" is not a class. Head each class by '
                "one number, its age or its lower edge in cm, or remove the column."
            )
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
