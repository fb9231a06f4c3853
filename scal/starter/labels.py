"""A control file without the rest of its run.

Its layout depends on its own data and forecast files, so it cannot be read in order. Values are found by the
labels that Stock Synthesis writes after them.
"""

import re
from itertools import takewhile
from pathlib import Path

from scal.data.readers.stock_synthesis.stream import is_number
from scal.starter.control import ControlSummary
from scal.text import read_text

_LABELS = {
    "growth_form": "GrowthModel",
    "young_age": "(Growth_)?Age.*for_L1",
    "old_age": "Growth_Age_for_L2",
    "young_length": "L_at_Amin",
    "old_length": "L_at_Amax",
    "k": "VonBert_K",
    "shape": "Richards",
    "young_spread": "CV_young",
    "old_spread": "CV_old",
    "spread_form": "CV_Growth_Pattern",
    "weight_a": "Wtlen_1",
    "weight_b": "Wtlen_2",
    "maturity_form": "maturity_option",
    "maturity_midpoint": "Mat50%",
    "maturity_slope": "Mat_slope",
    "first_mature_age": "First_Mature_Age",
    "mortality_form": "natM_type",
    "mortality": "NatM_(p_1|uniform|Lorenzen)",
    "reference_age": "reference age",
    "recruitment_form": "Spawner-Rec",
    "steepness": "SR_BH_steep",
    "sigma_r": "SR_sigmaR",
}
_BEVERTON_HOLT = 3


def find_by_labels(folder: Path) -> ControlSummary | None:
    """From the folder's only control file. One that Stock Synthesis wrote holds its estimates."""
    files = [*folder.glob("control.ss_new")] or [*folder.glob("control*.ss"), *folder.glob("*.ctl")]
    return read_labels(read_text(files[0]), files[0].name) if len(files) == 1 else None


def read_labels(text: str, name: str) -> ControlSummary:
    lines = [
        ([float(word) for word in words.split()], comment)
        for words, _, comment in (line.partition("#") for line in text.split("\n"))
        if all(map(is_number, words.split()))
    ]

    def rows_after(label: str) -> list[list[float]]:
        start = next((n for n, (_, comment) in enumerate(lines) if re.search(label, comment)), len(lines))
        return [row for row, _ in lines[start + 1 :] if row]

    # A switch stands first on its line, and a parameter's value third. The females' lines come first.
    values = {
        key: row[2] if len(row) >= 7 else row[0]
        for row, comment in reversed(lines)
        for key, label in _LABELS.items()
        if row and re.match(rf"[\s_]*(?:{label})", comment, flags=re.IGNORECASE)
    }
    if values.get("recruitment_form") != _BEVERTON_HOLT:
        values.pop("steepness", None)
    maturity = rows_after("Age_Maturity") if values.get("maturity_form") == 3 else []
    mortality = rows_after("Age_natmort") if values.get("mortality_form") in (3, 4) else []
    patterns = takewhile(lambda row: len(row) == 4, rows_after(r"Pattern\s+Discard\s+Male"))
    return ControlSummary(
        name,
        values,
        next(iter(maturity), ()),
        next(iter(mortality), ()),
        [(row[0], row[3]) for row in patterns],
    )
