"""Biology and mirrored selectivity from the Stock Synthesis control file beside a data file.

A control file's layout depends on dozens of switches, so values are found by the labels that Stock
Synthesis writes after them. Whatever is not found, or not supported, is left for the user to supply.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np

from scal.errors import InputError
from scal.text import read_text

_LORENZEN, _RICHARDS, _AGE_LOGISTIC, _AGE_VECTOR = 2, 2, 2, 3
_LOGISTIC, _MIRRORS = 1, (5, 15)
_BEVERTON_HOLT = 3


class Control:
    def __init__(self, name: str, text: str) -> None:
        self.name = name
        self.lines: list[tuple[list[float], str]] = []
        for line in text.split("\n"):
            values, _, comment = line.partition("#")
            try:
                self.lines.append(([float(word) for word in values.split()], comment))
            except ValueError:
                continue

    @classmethod
    def beside(cls, file: Path) -> "Control | None":
        """The control file in a data file's folder. One that Stock Synthesis wrote holds its estimates."""
        folder = file if file.is_dir() else file.parent
        candidates = [folder / "control.ss_new"]
        if not candidates[0].is_file():
            candidates = [*folder.glob("control*.ss"), *folder.glob("*.ctl")]
        try:
            return cls(candidates[0].name, read_text(candidates[0])) if len(candidates) == 1 else None
        except InputError:
            return None

    def value(self, label: str) -> float | None:
        """A switch, or the INIT column of a parameter line."""
        for values, comment in self.lines:
            if values and re.match(rf"[\s_]*(?:{label})", comment, flags=re.IGNORECASE):
                return values[2] if len(values) >= 7 else values[0]
        return None

    def _values(self, *labels: str) -> list[float]:
        found = [self.value(label) for label in labels]
        return [] if None in found else [value for value in found if value is not None]

    def _rows_after(self, label: str) -> list[list[float]]:
        start = next(
            (n for n, (_, comment) in enumerate(self.lines) if re.search(label, comment)), len(self.lines)
        )
        return [values for values, _ in self.lines[start + 1 :] if values]

    def biology(self, oldest: int) -> dict[str, Any]:
        """Settings of a stock for ages from 1, taking the females' where there are two sexes."""
        ages = np.arange(1, oldest + 1)
        with np.errstate(all="ignore"):
            growth, curve = self._growth(ages)
            found = {
                "growth": growth,
                "weight": dict(zip("ab", self._values("Wtlen_1", "Wtlen_2"), strict=False)),
                "maturity": self._maturity(ages, curve),
                "natural_mortality": self._mortality(ages, curve),
                "steepness": self.value("SR_BH_steep")
                if self.value("Spawner-Rec") == _BEVERTON_HOLT
                else None,
                "sigma_r": self.value("SR_sigmaR"),
            }
        return {key: value for key, value in found.items() if value}

    def _growth(self, ages: np.ndarray) -> tuple[dict[str, Any], Any]:
        labels = ("GrowthModel", r"(Growth_)?Age.*for_L1", "Growth_Age_for_L2", "L_at_Amin", "L_at_Amax")
        values = self._values(*labels, "VonBert_K", "CV_young", "CV_old", "CV_Growth_Pattern")
        if not values or values[0] > _RICHARDS or values[-1] > 3:
            return {}, None
        model, young, old, short, long, k, spread_young, spread_old, pattern = values
        shape = (self.value("Richards") if model == _RICHARDS else 1) or 1
        if min(short, long, k, spread_young, spread_old) <= 0 or old <= young:
            return {}, None

        def curve(age: np.ndarray) -> np.ndarray:
            grown = np.expm1(-k * (age - young)) / np.expm1(-k * (old - young))
            return (short**shape + (long**shape - short**shape) * grown) ** (1 / shape)

        if not (curve(ages) > 0).all():
            return {}, None
        # Patterns 0 and 2 are linear in length, 1 and 3 in age; 0 and 1 give a CV, 2 and 3 an SD.
        along = curve(ages) if pattern % 2 == 0 else ages
        ends = [short, long] if pattern % 2 == 0 else [young, min(old, ages[-1])]
        spread = _listed(np.interp(along, ends, [spread_young, spread_old]), 3)
        settings = {
            "curve": "richards",
            "ages": [young, old],
            "lengths": [short, long],
            "k": k,
            "shape": shape,
        }
        return settings | {"cv" if pattern < 2 else "sd": spread}, curve

    def _maturity(self, ages: np.ndarray, curve: Any) -> list[float]:
        option, logistic = self.value("maturity_option"), self._values("Mat50%", "Mat_slope")
        if option == _AGE_VECTOR and (rows := self._rows_after("Age_Maturity")):
            mature = np.interp(ages, np.arange(len(rows[0])), rows[0])
        elif logistic and (option == _AGE_LOGISTIC or (option == 1 and curve)):
            mature = 1 / (
                1 + np.exp(logistic[1] * ((ages if option == _AGE_LOGISTIC else curve(ages)) - logistic[0]))
            )
        else:
            return []
        return _listed(mature * (ages >= (self.value("First_Mature_Age") or 0)), 3)

    def _mortality(self, ages: np.ndarray, curve: Any) -> float | list[float] | None:
        kind, rate, reference = (
            self.value("natM_type"),
            self.value("NatM_(p_1|uniform|Lorenzen)"),
            self.value("reference age"),
        )
        if kind == _LORENZEN and rate and reference and curve:
            # Lorenzen's M, inversely proportional to length, integrated over a year of growth from mid-year.
            gain = curve(np.array(np.inf)) * np.expm1(self.value("VonBert_K") or 0)
            return _listed(
                rate * np.log1p(gain / curve(ages + 0.5)) / np.log1p(gain / curve(reference + 0.5)), 3
            )
        if kind in (3, 4) and (rows := self._rows_after("Age_natmort")):
            return _listed(np.interp(ages, np.arange(len(rows[0])), rows[0]), 3)
        return rate if kind == 0 else None

    def selectivity(self, names: list[str]) -> tuple[list[str], dict[str, str]]:
        """The fleets with logistic selectivity at length, and the fleet that each mirror follows."""
        rows = self._rows_after(r"Pattern\s+Discard\s+Male")[: len(names)]
        if len(rows) < len(names) or any(len(row) != 4 for row in rows):
            return [], {}
        by_name = dict(zip(names, rows, strict=True))
        mirrors = {
            name: names[int(row[3]) - 1]
            for name, row in by_name.items()
            if row[0] in _MIRRORS and 1 <= row[3] <= len(names)
        }
        return [name for name, row in by_name.items() if row[0] == _LOGISTIC], mirrors


def _listed(values: np.ndarray, digits: int) -> list[float]:
    """A list by age, without the repeats of its last value."""
    listed = np.round(values, digits).tolist()
    while len(listed) > 1 and listed[-1] == listed[-2]:
        listed.pop()
    return listed
