"""The input tables of CCSBT's operating model for southern bluefin tuna."""

import numpy as np
import pandas as pd

from scal import limits
from scal.data.readers.columns import Columns, find_columns, key
from scal.data.readers.reading import Hints, IndexHint, Part, Reading
from scal.data.readers.sheets import Sheet
from scal.data.readers.wide import read_classes, read_series

_FISHERIES = {1: "LL1", 2: "LL2", 3: "LL3", 4: "LL4", 5: "Indonesia", 6: "Australia", 7: "CPUE"}
_CODES = {name.lower(): str(number) for number, name in _FISHERIES.items()}


def read_ccsbt(sheet: Sheet) -> Reading | None:
    def table(*headings: str) -> Columns | None:
        return find_columns(sheet, {heading: (heading,) for heading in headings}, headings)

    hints = Hints()
    if table("year", "ll1", "ll2", "indonesia", "australia") and (columns := table("year")):
        name, frame = "catch", read_series("catch", columns)
        frame["fleet_code"] = frame["fleet"].str.lower().map(_CODES)
    elif columns := table("year", "cpue", "adjust"):
        name, frame = "indices", _read_cpue(columns)
        hints.indices = {
            "CPUE": IndexHint({"units": "numbers"}, "LL1", unused="CPUE_adjusted is the same series"),
            "CPUE_adjusted": IndexHint({"units": "numbers"}, "LL1"),
        }
    elif (columns := table("fishery", "year", "n")) and columns.numbered():
        name = "ages" if "minage" in map(key, columns.header) else "lengths"
        frame = _read_compositions(name, columns)
    elif (columns := table("year", "season")) and len(columns.numbered()) == len(columns.others) > 1:
        name, frame = "biology", _read_mean_lengths(columns)
    elif (columns := table("age", "sd")) and not columns.others:
        values = {"age": columns.whole("age"), "length_sd": columns.numbers("sd", high=limits.MAX_LENGTH)}
        name, frame = "biology", pd.DataFrame({"line": columns.lines, "stock": "", "year": np.nan, **values})
    else:
        return None
    return Reading("CCSBT table", [Part(name, sheet.place, frame, unique=True)], hints=hints)


def _read_cpue(columns: Columns) -> pd.DataFrame:
    """The series as given, and with the assumed rise in catchability taken out."""
    given = pd.DataFrame({"line": columns.lines, "year": columns.years(), "value": columns.numbers("cpue")})
    adjusted = given.assign(value=given["value"] / columns.numbers("adjust", low=1e-6))
    return pd.concat([given.assign(index="CPUE"), adjusted.assign(index="CPUE_adjusted")], ignore_index=True)


def _read_compositions(table: str, columns: Columns) -> pd.DataFrame:
    """Proportions times the effective sample size."""
    fisheries = columns.whole("fishery")
    labels = {
        "year": columns.years(),
        "fleet": [_FISHERIES.get(number, str(number)) for number in fisheries],
        "fleet_code": fisheries.astype(str),
        "size": columns.numbers("n", required=True),
    }
    frame = read_classes(table, columns, labels)
    frame["count"] *= frame["size"] / frame.groupby("line")["count"].transform("sum")
    frame["excluded"] = np.where(frame.pop("size") > 0, "", "effective sample size of zero")
    if table == "lengths":
        # CCSBT's model puts the class headed 86 in its bin that ends at 86 cm: headings are upper limits.
        frame["length"] -= frame["width"]
    return frame


def _read_mean_lengths(columns: Columns) -> pd.DataFrame:
    labels = {
        "line": columns.lines,
        "stock": "",
        "year": columns.years(),
        "season": columns.whole("season", 1, 12),
    }
    by_age = [
        pd.DataFrame({**labels, "age": int(age), "length": columns.numbers(position, high=limits.MAX_LENGTH)})
        for position, age in columns.numbered().items()
    ]
    return pd.concat(by_age, ignore_index=True)
