"""Extracts of ICCAT's database: Task 1 nominal catch, CATDIS and Task 2 size."""

import re
from typing import Any

import numpy as np
import pandas as pd

from scal import limits
from scal.data.readers.columns import Columns, find_columns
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
    "limit": ("freqsgroup",),
    "class": ("classfrq", "sizeclass"),
    "count": ("nr", "numfish"),
    "raised": ("sizeinfocode",),
    "fate": ("lord",),
}
_TONNES = {"T": 1.0, "MT": 1.0, "": 1.0, "KG": 0.001}
_LIMITS = {"ll": "lower", "cp": "middle", "mp": "middle", "ul": "upper"}
_WIDTHS_BELOW_LABEL = {"lower": 0.0, "middle": 0.5, "upper": 1.0}


def _labels(columns: Columns) -> dict[str, Any]:
    labels = {name: columns.text(name) for name in _LABELS if name in columns}
    # A model fleet is usually a gear group, so that is the name which `scal convert` writes.
    fleets = np.where(labels["gear"] == "", "UN", labels["gear"])
    return {"line": columns.lines, "year": columns.years(), "fleet": fleets, **labels}


def _upper(columns: Columns, name: str) -> pd.Series:
    return pd.Series(
        columns.text(name) if name in columns else [""] * len(columns.lines), dtype=str
    ).str.upper()


def read_iccat_catch(sheet: Sheet) -> Reading | None:
    """Task 1 or CATDIS. Live discards are left out; farming and dead discards are removals, and stay."""
    columns = find_columns(sheet, _CATCH, ("year", "species", "gear", "catch"))
    if columns is None:
        return None
    tonnes = _upper(columns, "unit").map(_TONNES).to_numpy(float)
    if "unit" in columns:
        columns.refuse(np.isnan(tonnes), "unit", "is neither tonnes (T) nor KG")
    frame = pd.DataFrame({**_labels(columns), "catch": columns.numbers("catch") * tonnes})
    frame["excluded"] = np.where(_upper(columns, "type") == "DL", "live discards (DL)", "")
    if "grid" in columns:
        return Reading("ICCAT CATDIS", [Part("catch", sheet.place, frame)])
    warning = f"{sheet.place} has no catch type column, so any live discards in it are counted as catch."
    return Reading(
        "ICCAT Task 1", [Part("catch", sheet.place, frame)], [] if "type" in columns else [warning]
    )


def read_iccat_sizes(sheet: Sheet, settings: DataSettings) -> Reading | None:
    """Task 2 size. Each class keeps its own width, and is named by its lower edge."""
    columns = find_columns(sheet, _SIZE, ("year", "species", "gear", "type", "width", "class", "count"))
    if columns is None:
        return None
    groups = pd.Series(columns.text("limit") if "limit" in columns else [""] * len(columns.lines), dtype=str)
    units = groups.map({group: re.sub(r"\s*\(.*", "", group.lower()) for group in groups.unique()})
    limit = groups.map({group: _limit(group) or settings.unknown_limit for group in groups.unique()})
    below = limit.map(_WIDTHS_BELOW_LABEL).to_numpy(float)
    width, types, raised = (
        columns.numbers("width"),
        _upper(columns, "type"),
        _upper(columns, "raised") == "CAS",
    )
    label = columns.numbers("class", required=True)
    lower = (label - np.nan_to_num(below * width)).round(6)
    other_types = sorted(set(types) - {kind.upper() for kind in settings.length_types})
    reasons = {
        "weights, not lengths": units.isin(["kg", "g", "lb"]) | types.str.contains("WGT|GTW"),
        **{f"measured as {kind}; see data.length_types": types == kind for kind in other_types},
        "not in centimetres": ~units.isin(["cm", ""]),
        "released alive (DL)": _upper(columns, "fate") == "DL",
        "catch at size (cas), raised from the samples beside it": raised & (not raised.all()),
        "class limit unknown; see data.unknown_limit": np.isnan(below),
        "no class width": ~(width >= 0.01),
        "impossible length": (lower < 0) | (label + width > limits.MAX_LENGTH),
    }
    excluded = first_reason(reasons)
    values = {"length": lower, "width": np.nan_to_num(width), "count": columns.numbers("count")}
    frame = pd.DataFrame({**_labels(columns), **values, "excluded": excluded})
    return Reading("ICCAT Task 2 size", [Part("lengths", sheet.place, frame)])


def _limit(group: str) -> str | None:
    """Which point of a class its label is, from a text such as "cm (ll)"."""
    code = re.search(r"\((\w+)\)", group.lower())
    return _LIMITS.get(code[1]) if code else None
