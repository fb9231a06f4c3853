"""The units that a heading, or a row under the header, may give for a column."""

import re

_NONE = dict.fromkeys(["", "-", "--", "–", "na", "n/a"], 1.0)
_THOUSANDS = ("1000", "000", "000s", "1000s", "thousand", "thousands", "x1000")
_TONNES = ("t", "mt", "tm", "ton", "tons", "tonne", "tonnes", "toneladas", "metrictons", "metrictonnes")
_KILOGRAMS = ("kg", "kgs", "kilos", "kilograms")
_LENGTH = {"cm": 1.0, "mm": 0.1}
_FRACTION = dict.fromkeys(["cv", "fraction", "proportion", "ratio"], 1.0) | {"%": 0.01, "percent": 0.01}
FACTORS: dict[str, dict[str, float]] = {
    "catch": {
        **dict.fromkeys(_TONNES, 1.0),
        **dict.fromkeys(_KILOGRAMS, 0.001),
        **dict.fromkeys(["kt", *(many + unit for many in _THOUSANDS for unit in _TONNES)], 1000.0),
    },
    "count": {
        **dict.fromkeys(["fish", "n", "no", "number", "numbers", "count", "individuals"], 1.0),
        **dict.fromkeys([*_THOUSANDS, *(f"{many}fish" for many in _THOUSANDS)], 1000.0),
    },
    "weight": dict.fromkeys(_KILOGRAMS, 1.0) | {"g": 0.001},
    **dict.fromkeys(["length", "width", "length_sd"], _LENGTH),
    **dict.fromkeys(["cv", "share", "maturity"], _FRACTION),
}
"""For each quantity, what turns a unit into the tables' own, which is listed first."""
_OTHER_UNITS = {"lb", "lbs", "pounds", "in", "inches"}


def _spelling(unit: str) -> str:
    return re.sub(r"[\s()\[\],.'’]+|^\W*in\s", "", unit.casefold())


def factor(quantity: str, unit: str) -> float | None:
    """What a value in this unit is multiplied by, or None if that is not known."""
    return (_NONE | FACTORS[quantity]).get(_spelling(unit)) if quantity in FACTORS else 1.0


def split_heading(heading: str) -> tuple[str, str]:
    """The name and the unit in a heading such as "Catch (kg)". Other text in brackets is part of the name."""
    parts = re.fullmatch(r"(.+?)\s*[(\[]([^()\[\]]{1,20})[)\]]", heading[:300])
    unit = _spelling(parts[2]) if parts else ""
    is_unit = unit in _OTHER_UNITS or any(unit in known for known in FACTORS.values())
    # "N", "NO" and "IN" are as likely to be a region or a flag.
    return (parts[1], parts[2]) if parts and is_unit and unit not in ("n", "no", "in") else (heading, "")
