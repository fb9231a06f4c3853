"""VPA-2BOX data files: catch at age and indices, for one stock. The codes are those of its READ_DATA."""

import re
from collections.abc import Mapping
from itertools import islice, takewhile
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from scal import limits
from scal.data.readers.fortran import ListInput, split_line
from scal.data.readers.reading import Hints, IndexHint, Part, Reading
from scal.settings.sources import DataSettings

_FLEET = "all"
_KILOGRAMS = {"kg": 1.0, "g": 0.001}
_DISTRIBUTIONS = {
    1: "lognormal",
    2: "normal",
    3: "multinomial",
    4: "Poisson",
    5: "chi-square",
    6: "Laplace",
    7: "gamma",
    12: "standard normal deviates",
}
_LOGNORMAL, _DEVIATES, _WITH_CV = 1, 12, (1, 2, 6, 7)
_UNITS = {
    1: "numbers",
    2: "biomass",
    3: "highest F less F",
    4: "highest Z less Z",
    5: "fishing mortality",
    6: "total mortality",
    7: "a stock's share by number",
    8: "a stock's share by weight",
}
_ABUNDANCE = (1, 2)
_VULNERABILITIES = {1: "fixed", 2: "fractional catches", 3: "partial catches", 4: "Butterworth and Geromont"}


def is_vpa2box(text: str) -> bool:
    """A data file opens with its years, its youngest, oldest and plus-group ages, and a count of indices."""
    opening = [
        [int(word) for word in takewhile(re.compile(r"-?[0-9]{1,9}").fullmatch, words)]
        for words in islice(filter(None, map(split_line, text[:100_000].split("\n"))), 3)
    ]
    if [len(line) for line in opening] not in ([2, 3, 1], [2, 4, 1]):
        return False
    (first, last), (youngest, oldest, *_), _ = opening
    # A Stock Synthesis file may be wrapped to the same shape, but it closes its lists with -9999.
    closed = re.search(r"(?m)^\s*-1(?![\d.])", text) and not {"-9999", "999"} <= set(text.split())
    shaped = 0 < first < last and 0 <= youngest < oldest <= limits.MAX_AGE
    return shaped and bool(closed or "-9999" not in text)


def read_vpa2box(text: str, place: str, settings: DataSettings) -> Reading:
    return _VpaReader(ListInput(text, place)).read(settings)


class _VpaReader:
    def __init__(self, file: ListInput) -> None:
        self.file = file
        (first, last), _ = file.read(2, "the years")
        (youngest, oldest, plus_group), rest = file.read(3, "the ages")
        plus_group = min(oldest, plus_group) if plus_group > youngest else oldest
        # The plus group may be followed as separate ages, and the maturities run to the last of those.
        expanded = int(rest[0]) if rest and rest[0].isdecimal() else oldest
        self.expanded = int(min(max(expanded, plus_group), limits.MAX_AGE))
        self.ages = np.arange(int(youngest), int(oldest) + 1)
        self.hints = Hints(years=(int(first), int(last)), first_age=0 if youngest == 0 else None)
        notes = ["Not read: the indices' vulnerabilities or partial catches, and their weights."]
        self.reading = Reading("VPA-2BOX", [], hints=self.hints, notes=notes)

    def _warn(self, applies: Any, warning: str) -> None:
        if applies:
            self.reading.warnings.append(f"{self.file.place}: {warning}.")

    def _add(self, table: str, frame: pd.DataFrame) -> None:
        if len(frame):
            self.reading.parts.append(Part(table, self.file.place, frame, unique=True))

    def read(self, settings: DataSettings) -> Reading:
        file = self.file
        file.words("the number of indices")
        (months,), _ = file.read(1, "the spawning season")
        self.hints.spawning_time = months / 12 if 0 <= months <= 12 else None
        self._warn(not 0 <= months <= 12, f"its spawning season of {months:g} months is not used")
        self._maturity()
        file.words("the title")
        lines, year, numbers = self._by_year("the catch at age")
        self._warn((numbers < 0).any(), "a negative catch at age marks a gap, and is taken as zero")
        numbers = numbers.clip(min=0)
        labels = {"line": lines, "year": year, "fleet": _FLEET}
        by_age = [
            pd.DataFrame({**labels, "age": age, "count": numbers[:, n]}) for n, age in enumerate(self.ages)
        ]
        self._add("ages", pd.concat(by_age, ignore_index=True))
        self._indices()
        file.table(2 + len(self.ages), "the indices' vulnerabilities or partial catches")
        file.table(2 + len(self.ages), "the indices' weights at age")
        weight_lines, weight_years, weights = self._by_year("the fecundity at age")
        if len(file.unread) > 1 and file.unread[0][1][0].isdecimal():
            problem = "a second stock starts here. scal reads one-stock files: save each stock apart"
            raise file.error(problem, file.unread[0][0])
        if not settings.vpa_weights:
            self.reading.no_catch = (
                "VPA-2BOX files hold no catch in tonnes. Give a catch table, or, if the fecundity table "
                'holds weights, set data.vpa_weights to "kg" or "g" to multiply the catch at age by them.'
            )
            return self.reading
        file.refuse((weights < 0).any(axis=1), weight_lines, "the fecundity at age has a negative number")
        position = pd.Index(weight_years).get_indexer(year)
        file.refuse(position < 0, lines, "this year has no row in the fecundity table, to weigh its catch")
        kilograms = (numbers * weights[position]).sum(axis=1) * _KILOGRAMS[settings.vpa_weights]
        self._add("catch", pd.DataFrame({**labels, "catch": kilograms / 1000}))
        return self.reading

    def _maturity(self) -> None:
        ages = np.arange(self.ages[0], self.expanded + 1)
        maturity, _ = self.file.read(len(ages), "the maturity at age")
        if 0 <= min(maturity) <= max(maturity) <= 1:
            labels = {"line": self.file.line, "stock": "", "year": np.nan}
            self._add("biology", pd.DataFrame({**labels, "age": ages, "maturity": maturity}))
        else:
            self._warn(True, "its fecundity modifiers are not all from 0 to 1, so they are not maturities")

    def _years(self, values: Float[np.ndarray, " row"], lines: Int[np.ndarray, " row"]) -> np.ndarray:
        bad = (values % 1 != 0) | (values < limits.YEARS[0]) | (values > limits.YEARS[1])
        self.file.refuse(bad, lines, "this is not a year")
        return values.astype(int)

    def _by_year(
        self, what: str
    ) -> tuple[Int[np.ndarray, " year"], Int[np.ndarray, " year"], Float[np.ndarray, "year age"]]:
        lines, rows = self.file.table(1 + len(self.ages), what)
        years = self._years(rows[:, 0], lines)
        self.file.refuse(pd.Index(years).duplicated(), lines, f"duplicate year in {what}")
        return lines, years, rows[:, 1:]

    def _meaning(self, code: float, what: str, meanings: Mapping[int, str]) -> str:
        if code not in meanings:
            known = ", ".join(f"{each} ({meaning})" for each, meaning in meanings.items())
            raise self.file.error(f"{what} is {code:g}, which is none of VPA-2BOX's codes: {known}")
        return meanings[int(code)]

    def _specification(self, name: str, values: list[float]) -> str:
        """Note an index's settings, or return the reason for leaving it out."""
        distribution, units, vulnerability, month, first, last = values
        if distribution <= 0:
            return "switched off in the file"
        errors = self._meaning(distribution, "the index's PDF", _DISTRIBUTIONS)
        measure = self._meaning(abs(units), "the index's unit", _UNITS)
        self._meaning(vulnerability, "the index's vulnerability", _VULNERABILITIES)
        if month > 12 or not 0 <= first <= last:
            raise self.file.error("an index needs a month of 12 or less, then its first and last age")
        if distribution == _DEVIATES or abs(units) not in _ABUNDANCE:
            kind = f"{errors} (PDF 12)" if distribution == _DEVIATES else f"{measure} (units {units:g})"
            self._warn(True, f'"{name}" is of {kind}, not abundance, and is left out')
            return f"{kind}, not abundance"
        self._warn(units < 0, f'"{name}" counts both stocks (units {units:g}), and is taken as this one\'s')
        self._warn(
            distribution != _LOGNORMAL, f'"{name}" has {errors} errors, and scal takes them as lognormal'
        )
        ages = [int(first), limits.MAX_AGE if last >= self.expanded else int(last)]
        timing = 0.5 if month < 0 else round(month / 12, 3)
        self.hints.indices[name] = IndexHint({"units": measure, "ages": ages, "timing": timing})
        return ""

    def _indices(self) -> None:
        file = self.file
        specified: dict[float, tuple[str, float, str]] = {}
        while not file.ends("the index specifications"):
            (number, *values), title = file.read(7, "an index specification")
            if number in specified:
                raise file.error(f"index {number:g} is specified twice")
            quoted = title and title[0][0] in "'\""
            name = " ".join((title[0][1:-1].replace("''", "'") if quoted else " ".join(title)).split())
            name = name or f"index_{number:g}"
            name = f"{name}_{number:g}" if any(name == other for other, _, _ in specified.values()) else name
            specified[number] = (name, values[0], self._specification(name, values))
        lines, rows = file.table(4, "the indices")
        number, year, value, error = rows.T
        file.refuse(~np.isin(number, list(specified)), lines, "this index has no specification")
        frame = pd.DataFrame([specified[each] for each in number], columns=["index", "pdf", "excluded"])
        frame.loc[(frame["excluded"] == "") & (value < 0), "excluded"] = "marked as missing"
        # A positive error is a CV, and a negative one a standard deviation.
        cv = pd.Series(np.where(error < 0, -error / np.where(value > 0, value, np.nan), error))
        doubtful = (frame["pdf"] != _LOGNORMAL) & (error > 1) & (frame["excluded"] == "")
        for name in frame["index"][doubtful].unique():
            remedy = "Write a standard error with a minus sign, as VPA-2BOX expects"
            self._warn(True, f'"{name}" has errors above 1, which may not be CVs, and are not used. {remedy}')
        known = frame.pop("pdf").isin(_WITH_CV) & ~frame["index"].isin(frame["index"][doubtful]) & (cv > 0)
        labels = {"line": lines, "year": self._years(year, lines), "index_code": number.astype(int)}
        self._add("indices", frame.assign(**labels, value=value, cv=cv.where(known)))
