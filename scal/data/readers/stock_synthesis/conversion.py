"""A Stock Synthesis data file as the tables of an annual model with one sex."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from scal.data.readers.classes import class_widths
from scal.data.readers.reading import Hints, IndexHint, Part, Reading, first_reason
from scal.data.readers.stock_synthesis import record
from scal.data.readers.stock_synthesis.data_file import parse_data_file
from scal.data.readers.stock_synthesis.record import CompositionRows, DataFile
from scal.data.readers.stock_synthesis.stream import is_number

_UNITS = {0: "numbers", 1: "biomass", 30: "ssb", 33: "numbers"}
_RECRUITS = 33
_OPENING = 70
_OUTSIDE = "outside the file's years, so Stock Synthesis does not fit it either"


def is_stock_synthesis(text: str) -> bool:
    """A data file opens with its years and seasons, and soon names a fleet, as its sister files never do."""
    lines = [words for line in text[:100_000].split("\n") if (words := line.partition("#")[0].split())]
    words = [word for line in lines[:_OPENING] for word in line][:_OPENING]
    if len(words) < 3 or not all(word.isdecimal() and len(word) < 5 for word in words[:3]):
        return False
    first, last, seasons = map(int, words[:3])
    named = not all(map(is_number, words[seasons + 7 : seasons + 15]))
    usual = first < last and all(len(line) == 1 for line in lines[:3])
    return 0 < first <= last and 1 <= seasons <= 52 and (named or usual)


def read_stock_synthesis(text: str, place: str) -> Reading:
    return _Converter(parse_data_file(text, place)).convert()


class _Converter:
    def __init__(self, data: DataFile) -> None:
        self.data, calendar, fleets = data, data.calendar, data.fleets
        edges = data.population_edges
        hints = Hints(
            years=(calendar.first_year, calendar.last_year),
            plus_group=data.oldest_age,
            spawning_time=max(calendar.spawning_month - 1, 0) / 12,
            longest=float(edges[-1] + class_widths(edges)[-1]) if len(edges) else None,
            fleets_in_numbers=list(fleets.query("type == 1 and catch_units == 2")["name"]),
            control_fleets=list(fleets["name"]),
        )
        self.reading = Reading("Stock Synthesis 3.30", [], hints=hints)

    def convert(self) -> Reading:
        data, fleets = self.data, self.data.fleets
        months = data.calendar.season_months
        if data.calendar.seasons_as_years:
            steps = f'each of its "years" is a step of {months[0]:g} months, and its ages count such steps'
            self._warn(True, f"{steps}. scal's model is annual, and takes each for a whole year")
            self.reading.hints.obstacle = (
                f"{data.place}, line {data.lines['calendar']}: {steps}, while its rates are for a year. "
                "scal drafts annual models: write the tables with `scal convert`, and add them up by year."
            )
        self._warn(len(months) > 1, f"its {len(months)} seasons are added up, as the model is annual")
        self._warn(data.sexes == 2, "its two sexes are added up, as the model has one")
        self._warn(data.females_only_spawn, "its spawning output is the females', and scal's is all fish's")
        self._warn(data.areas > 1, f"it has {data.areas} areas; give each fleet its area in the study")
        self._warn(fleets["multiplier"].any(), "its catch multipliers are not applied")
        for fleet in fleets[fleets["type"].isin([2, 4])].itertuples():
            kind = record.FLEET_TYPES[fleet.type]
            self._warn(True, f'"{fleet.name}" is a {kind} fleet, and the fish that it kills are not counted')
        self._warn(len(data.discards), "its discard data are not read, so the catch is the retained catch")
        self._warn(len(data.mean_sizes), "its mean body sizes are not read")
        unread = {
            "mean sizes at age": data.sizes_at_age,
            "environmental series": len(data.environment),
            "generalised size frequencies": data.size_frequencies,
            "tags": data.tags,
            "morph compositions": data.morphs,
        }
        names = [name for name, present in unread.items() if present]
        self._warn(names, f"its {', '.join(names)} are not read")
        self._catch()
        self._indices()
        if data.lengths:
            self._lengths(data.lengths)
        if data.ages:
            self._ages(data.ages)
        return self.reading

    def _warn(self, applies: Any, warning: str) -> None:
        if applies:
            self.reading.warnings.append(f"{self.data.place}: {warning}.")

    def _add(self, table: str, frame: pd.DataFrame) -> None:
        if len(frame):
            self.reading.parts.append(Part(table, self.data.place, frame))

    def _of_fleet(self, rows: pd.DataFrame, column: str) -> pd.Series:
        """A row that is switched off may name a fleet that does not exist."""
        return rows["fleet"].map(self.data.fleets[column])

    def _labels(self, rows: pd.DataFrame) -> pd.DataFrame:
        names = self._of_fleet(rows, "name").fillna(rows["fleet"].astype(str))
        return rows[["line"]].assign(
            year=abs(rows["year"]),
            fleet=names.astype(object),
            fleet_code=rows["fleet"],
            area=self._of_fleet(rows, "area").fillna(0).astype(int),
        )

    def _switched_off(self, rows: pd.DataFrame) -> dict[str, pd.Series]:
        return {
            "negative year (switched off in the file)": rows["year"] < 0,
            _OUTSIDE: ~rows["counted"] | (rows["year"] > self.data.calendar.last_year),
            "negative fleet (not fitted in the file)": ~rows["fitted"],
            "super-period (pooled over several years or seasons)": rows["super_period"] > 0,
        }

    def _catch(self) -> None:
        rows = self.data.catch
        kinds, in_numbers = self._of_fleet(rows, "type"), self._of_fleet(rows, "catch_units") == 2
        reasons = {
            "equilibrium catch before the first year (-999)": rows["year"] == record.EQUILIBRIUM_YEAR,
            "negative year (switched off in the file)": rows["year"] < 0,
            _OUTSIDE: ~rows["counted"],
            "not a catch fleet, so Stock Synthesis ignores it too": kinds != 1,
        }
        catch = rows["catch"].clip(lower=0)
        amounts = {"catch": catch.mask(in_numbers), "thousands": catch.where(in_numbers)}
        self._add("catch", self._labels(rows).assign(**amounts, excluded=first_reason(reasons)))

    def _indices(self) -> None:
        rows, calendar = self.data.indices, self.data.calendar
        units, errors = self._of_fleet(rows, "index_units"), self._of_fleet(rows, "index_error")
        abundance = units.isin(list(_UNITS))
        for fleet in self.data.fleets.loc[rows["fleet"][rows["fitted"] & ~abundance].unique()].itertuples():
            meaning = f"{record.INDEX_UNITS[fleet.index_units]} (units {fleet.index_units})"
            self._warn(True, f'"{fleet.name}" is an index of {meaning}, and is left out')
        reasons = {
            **self._switched_off(rows),
            "effort, deviations or depletion, not abundance": ~abundance,
            "negative value": rows["value"] < 0,
        }
        # A normal error is in the index's units; any other is that of its logarithm, which is about a CV.
        cv = rows["error"] / rows["value"].where(rows["value"] > 0).where(errors == record.NORMAL_ERROR, 1)
        season = rows["season"].to_numpy() - 1
        frame = self._labels(rows).rename(columns={"fleet": "index", "fleet_code": "index_code"})
        frame = frame.assign(
            year=frame["year"] + (units == _RECRUITS),
            value=rows["value"],
            cv=cv.where(cv > 0),
            timing=calendar.starts[season] + rows["fraction"] * calendar.durations[season],
            excluded=first_reason(reasons),
        )
        used = frame["excluded"] == ""
        seasonal = frame["index"].isin(frame["index"][used][frame[used].duplicated(["index", "year"])])
        self._warn(seasonal.any(), "an index with several values a year is split by month, as NAME_month7")
        frame["index"] = [
            f"{name}_month{month:g}" if split else name
            for name, month, split in zip(frame["index"], rows["month"], seasonal, strict=True)
        ]
        for name, series in frame[used].groupby("index", sort=False):
            self.reading.hints.indices[name] = self._index_hint(name, series)
        self._add("indices", frame)

    def _index_hint(self, name: str, series: pd.DataFrame) -> IndexHint:
        fleet = self.data.fleets.loc[series["index_code"].iloc[0]]
        error, units = fleet["index_error"], fleet["index_units"]
        kind = "normal" if error == record.NORMAL_ERROR else "Student's t"
        self._warn(error not in (0, 1), f'"{name}" has {kind} errors, and scal takes them as lognormal')
        if units == _RECRUITS:
            self._warn(True, f'"{name}" counts recruits at age 0, so it is put a year later, for age 1')
            return IndexHint({"units": "numbers", "ages": [1, 1], "timing": 0})
        if _UNITS[units] == "ssb":
            return IndexHint({"units": "ssb"})
        timing = round(float(series["timing"].median()), 3)
        moves = np.ptp(series["timing"]) > 0.25
        self._warn(moves, f'the month of "{name}" changes between years, and scal gives an index one timing')
        return IndexHint({"units": _UNITS[units], "timing": timing}, fleet=fleet["name"])

    def _lengths(self, lengths: CompositionRows) -> None:
        # The likelihood's end groups reach the ends of the grid, so the open end classes stay open.
        frame, classes = self._classes(lengths, {})
        widths = class_widths(lengths.edges)
        self._add("lengths", frame.assign(length=lengths.edges[classes], width=widths[classes]))

    def _ages(self, ages: CompositionRows) -> None:
        data, samples = self.data, ages.samples
        measured = data.lengths.edges if data.lengths else data.population_edges
        conditional = pd.Series(False, samples.index)
        if len(measured):
            conditional = (samples["shortest"] > measured[0]) | (samples["longest"] < measured[-1])
        frame, classes = self._classes(ages, {"conditional age at length": conditional})
        # Classes of several ages cannot be split, so the plus group starts at the first of them.
        edges = ages.edges.astype(int)
        oldest = edges[:-1][np.diff(edges) > 1].min(initial=edges[-1])
        self._add("ages", frame.assign(age=edges[classes].clip(max=oldest)))
        self._warn(oldest < edges[-1], f"ages from {oldest} up are pooled, as its classes span several ages")
        used = (frame["excluded"] == "").any()
        self._warn(used, "its ageing error is not modelled: ages are taken as exact")

    def _classes(
        self, compositions: CompositionRows, reasons: dict[str, pd.Series]
    ) -> tuple[pd.DataFrame, Int[np.ndarray, " cell"]]:
        """A row for each class with fish. As in Stock Synthesis, a sample is scaled to its stated size."""
        samples, counts = compositions.samples, compositions.counts.sum(axis=1).clip(min=0)
        size = abs(samples["size"].to_numpy())
        reasons = {
            **self._switched_off(samples),
            **reasons,
            "discards (partition 1)": samples["partition"] == 1,
            "sample size of zero": size == 0,
            "negative sample size (switched off in the file)": samples["size"] < 0,
        }
        reasons["one sex only"] = self._lack_a_sex(samples, first_reason(reasons) == "")
        frame = self._labels(samples).assign(excluded=first_reason(reasons))
        rows, classes = np.nonzero(counts)
        scaled = counts[rows, classes] / counts.sum(axis=1)[rows] * size[rows]
        return frame.iloc[rows].reset_index(drop=True).assign(count=scaled), classes

    def _lack_a_sex(self, samples: pd.DataFrame, usable: Bool[np.ndarray, " sample"]) -> pd.Series:
        """Females alone would pass for the whole catch, unless that year has a sample of the males too."""
        sexes = pd.DataFrame({code: usable & (samples["sex"] == code) for code in (1, 2)})
        paired = sexes.groupby([samples["fleet"], samples["year"]]).transform("any").all(axis=1)
        return sexes.any(axis=1) & ~paired & (self.data.sexes == 2)
