"""Stock Synthesis 3.30 data files: catch, indices, and length and age compositions."""

import re
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from scal import limits
from scal.data.readers.classes import class_widths
from scal.data.readers.reading import Part, Reading, first_reason
from scal.data.readers.records import Records, opening_integers
from scal.errors import InputError

_END = -9999
_EQUILIBRIUM = -999
_INDEX_UNITS = {0: "numbers", 1: "biomass", 30: "ssb", 33: "numbers"}
_RECRUITMENT = 33
_MAX_FLEETS = 1000


def is_stock_synthesis(text: str) -> bool:
    """A data file opens with its first year, last year and number of seasons, a line each."""
    first, last, seasons = opening_integers(text, 3)
    return len(first) == len(last) == len(seasons) == 1 and 0 < first[0] < last[0] and 1 <= seasons[0] <= 52


def read_stock_synthesis(text: str, place: str) -> Reading:
    version = re.search(r"^#V(3\.\d\d)", text, flags=re.MULTILINE)
    if "-9999" not in text and not (version and version[1] == "3.30"):
        raise InputError(
            f"{place}: this is a Stock Synthesis file of version 3.24 or earlier, and scal reads 3.30. "
            "Convert it with Stock Synthesis's ss_trans program, and give the data.ss_new that it writes."
        )
    return _Reader(Records(text, place)).read()


class _Reader:
    def __init__(self, records: Records) -> None:
        self.records = records
        self.source = Reading("Stock Synthesis 3.30", [])
        years = [records.integer(f"the {end} year", *limits.YEARS) for end in ("first", "last")]
        seasons = records.integer("the number of seasons", 1, 52)
        records.numbers(seasons + 1, "the months in each season, and the subseasons")
        (spawning_month,) = records.numbers(1, "the spawning month")
        self.sexes = abs(records.integer("the number of sexes", -1, 2))
        self.oldest = records.integer("the oldest age", 1, limits.MAX_AGE)
        areas = records.integer("the number of areas", 1, _MAX_FLEETS)
        count = records.integer("the number of fleets", 1, _MAX_FLEETS)
        fleets = [records.leading(5, "a fleet's definition") for _ in range(count)]
        self.names = np.array([rest[0] if rest else str(n + 1) for n, (_, rest) in enumerate(fleets)], object)
        if len(set(self.names)) < count:
            raise records.error("two fleets have the same name")
        self.kinds, _, self.areas, self.catch_units, multipliers = np.array([row for row, _ in fleets]).T
        records.numbers(6 * int((self.kinds == 2).sum()), "the bycatch fleets' settings")
        self.source.hints = {
            "years": years,
            "plus_group": self.oldest,
            "spawning_time": min(max((spawning_month - 1) / 12, 0), 1),
            "indices": {},
            "numbers": list(self.names[(self.kinds == 1) & (self.catch_units == 2)]),
            "fleet_names": list(self.names),
        }
        self._warn(seasons > 1, f"its {seasons} seasons are added up, as the model is annual")
        self._warn(self.sexes == 2, "its two sexes are added up, as the model has one")
        self._warn(areas > 1, f"it has {areas} areas; give each fleet its area in the study")
        self._warn(multipliers.any(), "its catch multipliers are not applied")

    def _warn(self, applies: Any, warning: str) -> None:
        if applies:
            self.source.warnings.append(f"{self.records.place}: {warning}.")

    def _add(self, table: str, frame: pd.DataFrame) -> None:
        if len(frame):
            self.source.parts.append(Part(table, self.records.place, frame))

    def read(self) -> Reading:
        self._read_catch()
        self._read_indices()
        self._skip_discards_and_mean_sizes()
        self._read_lengths()
        self._read_ages()
        self.source.notes.append(
            "Not read: mean size at age, environment, generalised size frequencies, tags."
        )
        return self.source

    def _labels(self, lines: Int[np.ndarray, " row"], rows: Float[np.ndarray, "row column"]) -> pd.DataFrame:
        """Every list starts with year, season or month, and fleet."""
        numbers = abs(rows[:, 2])
        unknown = (numbers % 1 != 0) | (numbers < 1) | (numbers > len(self.names))
        self.records.refuse(unknown, lines, f"the fleet must be a number from 1 to {len(self.names)}")
        fleets = numbers.astype(int) - 1
        return pd.DataFrame(
            {
                "line": lines,
                "year": self.records.years(rows[:, 0], lines),
                "fleet": self.names[fleets],
                "fleet_code": fleets + 1,
                "area": self.areas[fleets].astype(int),
            }
        )

    def _switched_off(self, rows: Float[np.ndarray, "row column"]) -> dict[str, np.ndarray]:
        # A negative month opens a fleet's super-period, and the next one closes it.
        marks = pd.Series(rows[:, 1] < 0)
        inside = marks.groupby(abs(rows[:, 2])).cumsum() % 2 == 1
        return {
            "negative year (switched off in the file)": rows[:, 0] < 0,
            "negative fleet (not fitted in the file)": rows[:, 2] < 0,
            "super-period (pooled over several years or seasons)": (marks | inside).to_numpy(),
        }

    def _read_catch(self) -> None:
        lines, rows = self.records.table(5, _END, "the catch")
        frame = self._labels(lines, rows)
        fleets, catch = frame["fleet_code"].to_numpy() - 1, rows[:, 3]
        self.records.refuse(catch < 0, lines, "the catch is negative")
        numbers = self.catch_units[fleets] == 2
        frame["catch"], frame["thousands"] = (
            np.where(numbers, np.nan, catch),
            np.where(numbers, catch, np.nan),
        )
        frame["excluded"] = first_reason(
            {
                "equilibrium catch before the first year (-999)": rows[:, 0] == _EQUILIBRIUM,
                **self._switched_off(rows),
                "not a catch fleet, so Stock Synthesis ignores it too": self.kinds[fleets] != 1,
            }
        )
        self._add("catch", frame)

    def _read_indices(self) -> None:
        kinds = np.array([self.records.leading(3, "a fleet's index units")[0] for _ in self.names])
        lines, rows = self.records.table(5, _END, "the indices")
        frame = self._labels(lines, rows).rename(columns={"fleet": "index", "fleet_code": "index_code"})
        _, units, errors = kinds[frame["index_code"].to_numpy() - 1].T
        month, value, error = abs(rows[:, 1]), rows[:, 3], rows[:, 4]
        frame["excluded"] = first_reason(
            {
                **self._switched_off(rows),
                "effort, deviations or depletion, not abundance": ~np.isin(units, list(_INDEX_UNITS)),
                "negative value": value < 0,
            }
        )
        # A normal error is in the index's units; a lognormal one is already about a CV.
        cv = np.where(errors == -1, error / np.where(value > 0, value, np.nan), error)
        frame = frame.assign(value=value, cv=np.where(cv > 0, cv, np.nan), month=month, units=units)
        used = frame[frame["excluded"] == ""]
        seasonal = frame["index"].isin(used["index"][used.duplicated(["index", "year"])])
        self._warn(seasonal.any(), "an index with several values a year is split by month, as NAME_month7")
        frame["index"] = [
            f"{name}_month{when:g}" if split else name
            for name, when, split in zip(frame["index"], month, seasonal, strict=True)
        ]
        for name, series in frame[frame["excluded"] == ""].groupby("index", sort=False):
            unit, number = int(series["units"].iloc[0]), series["index_code"].iloc[0]
            hint: dict[str, Any] = {"units": _INDEX_UNITS[unit]}
            if unit == _RECRUITMENT:
                hint |= {"ages": [1, 1], "timing": 0}
            elif hint["units"] != "ssb":
                timing = np.clip((series["month"].median() - 1) / 12, 0, 1)
                hint |= {"fleet": self.names[number - 1], "timing": round(float(timing), 3)}
            self.source.hints["indices"][name] = hint
        self._add("indices", frame)

    def _skip_discards_and_mean_sizes(self) -> None:
        records = self.records
        discarding = records.integer("the number of fleets with discards", 0, len(self.names))
        if discarding:
            records.numbers(3 * discarding, "the discard units")
            records.table(1, _END, "the discards", labelled=True)
        self._warn(discarding, "its discard data are not read, so the catch is the retained catch alone")
        if records.integer("the switch for mean body size", 0, 1):
            records.numbers(1, "the degrees of freedom for mean body size")
            records.table(1, _END, "the mean body sizes", labelled=True)
            self._warn(True, "its mean body sizes are not read")

    def _skip_controls(self, listed: bool, what: str) -> None:
        if listed:
            self.records.table(1, _END, what, labelled=True)
        for _ in () if listed else self.names:
            self.records.leading(6, what)

    def _edges(self, count: int, what: str, largest: int) -> Float[np.ndarray, " class"]:
        edges = np.array(self.records.numbers(count, what))
        if count < 2 or (np.diff(edges) <= 0).any() or edges[0] < 0 or edges[-1] > largest:
            raise self.records.error(f"{what} must be two or more increasing numbers from 0 to {largest}")
        return edges

    def _read_lengths(self) -> None:
        records = self.records
        method = records.integer("the length bin method", 1, 3)
        self.grid = np.zeros(0)
        if method == 2:
            width, smallest, largest = records.numbers(3, "the population's length bins")
            if not (width > 0 and 0 <= (largest - smallest) / width <= limits.MAX_COLUMNS):
                raise records.error("the population's length bins need a positive width and a rising range")
            self.grid = np.arange(smallest, largest + width / 2, width)
        elif method == 3:
            count = records.integer("the number of population length bins", 2, limits.MAX_COLUMNS)
            self.grid = self._edges(count, "the population's length bins", limits.MAX_LENGTH)
        self.edges = self.grid
        layout = records.integer("the switch for length data", 0, 2)
        if not layout:
            return
        self._skip_controls(layout == 2, "the length composition settings")
        count = records.integer("the number of length bins", 2, limits.MAX_COLUMNS)
        self.edges = self._edges(count, "the length bins", limits.MAX_LENGTH)
        self.grid = self.grid if len(self.grid) else self.edges
        lines, rows = records.table(6 + self.sexes * count, _END, "the length compositions")
        frame, classes = self._samples(lines, rows, count, {})
        self._add(
            "lengths", frame.assign(length=self.edges[classes], width=class_widths(self.edges)[classes])
        )

    def _read_ages(self) -> None:
        records = self.records
        count = records.integer("the number of age bins", -limits.MAX_AGE, limits.MAX_AGE)
        if not count:
            return
        ages = self._edges(abs(count), "the age bins", limits.MAX_AGE).astype(int)
        definitions = records.integer("the number of ageing error definitions", 0, _MAX_FLEETS)
        records.numbers(2 * definitions * (self.oldest + 1), "the ageing errors")
        self._skip_controls(count < 0, "the age composition settings")
        method = records.integer("the length bin method for ages", 1, 3)
        lines, rows = records.table(9 + self.sexes * len(ages), _END, "the age compositions")
        bins = self.edges if method == 2 else self.grid
        first, last = (bins[0], bins[-1]) if method == 3 and len(bins) else (1, len(bins))
        conditional = (rows[:, 6] > first) | ((rows[:, 7] > 0) & (rows[:, 7] < last))
        frame, classes = self._samples(lines, rows, len(ages), {"conditional age at length": conditional})
        # Classes of several ages cannot be split, so the plus group starts at the first of them.
        oldest = ages[:-1][np.diff(ages) > 1].min(initial=ages[-1])
        self._add("ages", frame.assign(age=ages[classes].clip(max=oldest)))
        self._warn(
            oldest < ages[-1], f"ages from {oldest} up are pooled, as its classes then span several ages"
        )
        self._warn(
            (frame["excluded"] == "").any(), "its ageing error is not modelled: ages are taken as exact"
        )

    def _samples(
        self,
        lines: Int[np.ndarray, " row"],
        rows: Float[np.ndarray, "row column"],
        classes: int,
        reasons: dict[str, np.ndarray],
    ) -> tuple[pd.DataFrame, Int[np.ndarray, " cell"]]:
        """A row for each class with fish. As in Stock Synthesis, a sample is scaled to its stated size."""
        sex, partition, size = rows[:, 3], rows[:, 4], abs(rows[:, -self.sexes * classes - 1])
        by_sex = rows[:, -self.sexes * classes :].reshape(-1, self.sexes, classes)
        self.records.refuse((by_sex < 0).any(axis=(1, 2)), lines, "a composition has a negative number")
        # A sample of combined sexes (code 0) is all in the female half, and its male half is ignored.
        counts = np.where(sex[:, None] == 0, by_sex[:, 0], by_sex.sum(axis=1))
        frame = self._labels(lines, rows)
        frame["excluded"] = first_reason(
            {
                **self._switched_off(rows),
                **reasons,
                "one sex only": (self.sexes == 2) & np.isin(sex, (1, 2)),
                "discards (partition 1)": partition == 1,
                "sample size of zero": size == 0,
            }
        )
        samples, positions = np.nonzero(counts)
        scaled = counts[samples, positions] / counts.sum(axis=1)[samples] * size[samples]
        return frame.iloc[samples].reset_index(drop=True).assign(count=scaled), positions
