"""Extracts of ICCAT's database: Task 1 nominal catch, CATDIS and Task 2 size."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from scal import limits
from scal.data.readers.columns import TITLE_ROWS, Columns, find_columns, key
from scal.data.readers.reading import Part, Reading, first_reason
from scal.data.readers.sheets import Sheet
from scal.settings.sources import DataSettings

# Classic headings and current ones, without their case and underscores.
_LABELS = {
    "species": ("speciescode", "species"),
    "stock": ("stockareacode", "stock", "stockcode"),
    "area": ("samplingareacode", "sampareacode", "samplingarea"),
    "area_code": ("areacode", "area"),
    "gear": ("geargroupcode", "geargrpcode", "geargrp", "geargroup"),
    "gear_code": ("gearcode",),
    "flag": ("flagnameen", "flagname", "flag"),
    "flag_code": ("flagcode",),
    "fleet_code": ("fleetcode", "fleet"),
    "season": ("trimester", "quarter"),
}
_COMMON = {"year": ("yearc", "year"), **_LABELS}
_CATCH = {
    **_COMMON,
    "catch": ("qtyt", "catcht", "catch"),
    "type": ("catchtypecode", "catchtype"),
    "unit": ("catchunitcode",),
    "grid": ("grid", "cwpcode", "lat5", "ylat5ctoid"),
}
_SIZE = {
    **_COMMON,
    "type": ("freqtypecode", "frequencytypecode"),
    "width": ("szinterval", "sizeinterval"),
    "limit": ("freqsgroup", "sizeclasslimitcode"),
    "class": ("classfrq", "sizeclass"),
    "count": ("nr", "numfish"),
    "raised": ("sizeinfocode",),
    "fate": ("lord",),
}
_TONNES = {"T": 1.0, "MT": 1.0, "KG": 0.001}
# ICCAT's reference tables of catch types, frequency types and size class limits.
_CATCH_TYPES = {
    "C": "Catches",
    "FA": "Catches live (farming)",
    "L": "Landings",
    "LF": "Landings (faux poissons)",
    "DD": "Discards (Dead)",
    "DL": "Discards (Live)",
    "DM": "Discards (Live) Mortality",
}
_SAME_LENGTH = {"FL": "SFL", "SFLOLD": "SFL", "LJFL": "SLJFL"}
_WEIGHTS = ("WGT", "HGTW")
_LIMITS = {"ll": "lower", "cp": "middle", "mp": "middle", "ul": "upper"}
_WIDTHS_BELOW_LABEL = {"lower": 0.0, "middle": 0.5, "upper": 1.0}
_OWN_HEADINGS = {"catchtypecode", "catchunitcode", "geargroupcode", "stockareacode"}


def _labels(columns: Columns) -> dict[str, Any]:
    labels = {name: columns.text(name) for name in _LABELS if name in columns}
    # A model fleet is usually a gear group, so that is the name which `scal convert` writes.
    names = next((labels[name] for name in ("gear", "gear_code", "fleet_code") if name in labels), "")
    fleets = np.broadcast_to(np.where(names == "", "UN", names), len(columns.lines))
    return {"line": columns.lines, "year": columns.years(), "fleet": fleets, **labels}


def _upper(columns: Columns, name: str, absent: str = "") -> pd.Series:
    cells = columns.text(name) if name in columns else [absent] * len(columns.lines)
    return pd.Series(cells, dtype=str).str.upper()


def _find_catch(sheet: Sheet) -> tuple[Columns, dict[str, int]] | None:
    """The table, and its columns by species if it has one for each."""
    if columns := find_columns(sheet, _CATCH, ("year", "species", "gear", "catch")):
        return columns, {}
    # A download that is not split by species or gear is known by ICCAT's own headings.
    opening = (cell for row in sheet.rows[:TITLE_ROWS] for cell in row)
    columns = None if _OWN_HEADINGS.isdisjoint(map(key, opening)) else find_columns(sheet, _CATCH, ["year"])
    if columns is None or _OWN_HEADINGS.isdisjoint(map(key, columns.header)):
        return None
    if "catch" in columns:
        return columns, {}
    codes = {columns.header[n].upper(): n for n in columns.others if columns.has_numbers(n)}
    species = {code: n for code, n in codes.items() if re.fullmatch("[A-Z]{3}", code)}
    return (columns, species) if species and "species" not in columns else None


def read_iccat_catch(sheet: Sheet) -> Reading | None:
    """Task 1 or CATDIS. Live discards are left out; farming and dead discards are removals, and stay."""
    if not (found := _find_catch(sheet)):
        return None
    columns, species = found
    tonnes = _upper(columns, "unit", "T").map(_TONNES).to_numpy(float)
    columns.refuse(np.isnan(tonnes), "unit", "is neither tonnes (T) nor KG")
    types = _upper(columns, "type", "C").replace({name.upper(): code for code, name in _CATCH_TYPES.items()})
    known = f"is none of ICCAT's catch types: {', '.join(_CATCH_TYPES)}"
    columns.refuse(~types.isin(list(_CATCH_TYPES)).to_numpy(), "type", known)
    frame = pd.DataFrame({**_labels(columns), "excluded": np.where(types == "DL", "live discards (DL)", "")})
    if species:
        each = [frame.assign(species=code, catch=columns.numbers(n) * tonnes) for code, n in species.items()]
        frame = pd.concat([one[one["catch"].notna()] for one in each], ignore_index=True)
    else:
        frame["catch"] = columns.numbers("catch") * tonnes
    parts = [Part("catch", sheet.place, frame)]
    if "grid" in columns:
        return Reading("ICCAT CATDIS", parts)
    warning = f"{sheet.place} has no catch type column, so any live discards in it are counted as catch."
    return Reading("ICCAT Task 1", parts, [] if "type" in columns else [warning])


def read_iccat_sizes(sheet: Sheet, settings: DataSettings) -> Reading | None:
    """Task 2 size. Each class keeps its own width, and is named by its lower edge."""
    columns = find_columns(sheet, _SIZE, ("year", "species", "gear", "type", "width", "class", "count"))
    if columns is None:
        return None
    groups = pd.Series(columns.text("limit") if "limit" in columns else [""] * len(columns.lines), dtype=str)
    parsed = {group: _unit_and_limit(group) for group in groups.unique()}
    units = groups.map({group: unit for group, (unit, _) in parsed.items()})
    limit = groups.map({group: limit or settings.unknown_limit for group, (_, limit) in parsed.items()})
    below = limit.map(_WIDTHS_BELOW_LABEL).to_numpy(float)
    width, label = columns.numbers("width"), columns.numbers("class", required=True)
    lower = (label - np.nan_to_num(below * width)).round(6)
    types, fates = _upper(columns, "type").replace(_SAME_LENGTH), _upper(columns, "fate")
    origins = _upper(columns, "raised", "SIZ")
    wanted = {_SAME_LENGTH.get(kind.upper(), kind.upper()) for kind in settings.length_types}

    def others(cells: pd.Series, known: Iterable[str], reason: str) -> dict[str, pd.Series]:
        return {reason.format(code): cells == code for code in sorted(set(cells) - set(known))}

    reasons = {
        "weights, not lengths": units.isin(["kg", "g", "lb"]) | types.isin(_WEIGHTS),
        "ages, not lengths": types == "AGE",
        **others(types, wanted, "measured as {}; see data.length_types"),
        "not in centimetres": ~units.isin(["cm", ""]),
        "released alive (DL)": fates == "DL",
        **others(fates, [*_CATCH_TYPES, "D", ""], '"{}" is neither landed nor discarded'),
        "catch at size (cas), raised from the samples beside it": (origins == "CAS") & any(origins == "SIZ"),
        **others(origins, ["SIZ", "CAS"], '"{}" is neither a sample (siz) nor catch at size (cas)'),
        "class limit unknown; see data.unknown_limit": np.isnan(below),
        "no class width": ~(width >= 0.01),
        "impossible length": (lower < 0) | (label + width > limits.MAX_LENGTH),
    }
    excluded = first_reason(reasons)
    values = {"length": lower, "width": np.nan_to_num(width), "count": columns.numbers("count")}
    frame = pd.DataFrame({**_labels(columns), **values, "excluded": excluded})
    return Reading("ICCAT Task 2 size", [Part("lengths", sheet.place, frame)])


def _unit_and_limit(group: str) -> tuple[str, str | None]:
    """The unit of a class, and which point of it the label is, from a text such as "cm (ll)" or "LL"."""
    unit, _, code = (part.strip(" )") for part in group.lower().partition("("))
    return ("", _LIMITS.get(unit)) if unit in (*_LIMITS, "un") else (unit, _LIMITS.get(code))
