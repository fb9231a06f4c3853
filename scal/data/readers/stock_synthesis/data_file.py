"""Read a Stock Synthesis 3.30 data file, in the order of SS_readdata_330.tpl."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Float

from scal import limits
from scal.data.readers.stock_synthesis import record
from scal.data.readers.stock_synthesis.observations import check_codes, check_range, decode, name_columns
from scal.data.readers.stock_synthesis.record import Calendar, CompositionRows, DataFile
from scal.data.readers.stock_synthesis.stream import END_OF_FILE, Lines, Rows, Stream, is_number
from scal.errors import InputError
from scal.text import read_text

_MOST = 1000
_WHEN = ("year", "month", "fleet")
_SAMPLE = (*_WHEN, "sex", "partition")
_OPTIONS = ["tail", "constant", "combine_sexes", "compress_bins", "error", "error_parameter", "least_size"]
_LEAST_SIZE = 0.001
_SWITCH = {0: "no", 1: "yes"}


def read_data_file(path: Path | str) -> DataFile:
    return parse_data_file(read_text(path), Path(path).name)


def parse_data_file(text: str, place: str) -> DataFile:
    """Read the current layout or, failing that, the shorter rows of the first 3.30 releases."""
    failures = []
    for by_lines in (False, True):
        stream = Stream(text, place)
        try:
            return _Parser(stream, by_lines).read()
        except InputError as error:
            failures.append((stream.position, error))
    if _is_older(stream.words) or re.match(r"\s*#V3\.[0-2]", text):
        raise InputError(
            f"{place}: this is a Stock Synthesis file of version 3.24 or earlier, and scal reads 3.30. "
            "Convert it with Stock Synthesis's ss_trans program, and give the data.ss_new that it writes."
        )
    raise max(failures, key=lambda failure: failure[0])[1]


def _is_older(words: list[str]) -> bool:
    """Up to 3.24 the fleets' names come four numbers after the seasons, where 3.30 has its areas."""
    names = 7 + int(words[2]) if len(words) > 2 and re.fullmatch("[0-9]{1,2}", words[2]) else len(words)
    return any(not is_number(word) and ("%" in word or "-9999" not in words) for word in words[names:][:1])


class _Parser:
    """With `by_lines`, a row may stop at its line's end, short of the columns that later versions added."""

    def __init__(self, stream: Stream, by_lines: bool) -> None:
        self.stream, self.by_lines = stream, by_lines
        self.lines: dict[str, int] = {}

    def read(self) -> DataFile:
        stream = self.stream
        self.calendar = self._calendar()
        sexes = self._switch("sexes", {1: "one", 2: "two", -1: "one, with the females' spawning output"})
        self.sexes = abs(sexes)
        self.oldest = self._count("oldest_age", "the oldest age", 1, limits.MAX_AGE)
        areas = self._count("areas", "the number of areas", 1)
        self.fleets = self._fleets(areas)
        bycatch, catch, indices = self._bycatch(), self._catch(), self._indices()
        discard_fleets, discards = self._discards()
        degrees, mean_sizes = self._mean_sizes()
        population, lengths = self._lengths()
        ageing_errors, ages = self._ages(population, lengths.edges if lengths else population)
        sizes_at_age = self._sizes_at_age(len(ages.edges) if ages else 0, len(ageing_errors))
        variables, environment = self._environment()
        size_frequencies, tags, morphs = self._size_frequencies(), self._tags(), self._morphs()
        self._count("selectivity_data", "the switch for selectivity data", 0, 1)
        if stream.number(f"the {END_OF_FILE} that ends it") != END_OF_FILE:
            raise stream.error(f"the file should end here with {END_OF_FILE}. Look above for a missing value")
        return DataFile(
            place=stream.place,
            lines=self.lines,
            calendar=self.calendar,
            sexes=self.sexes,
            females_only_spawn=sexes < 0,
            oldest_age=self.oldest,
            areas=areas,
            fleets=self.fleets,
            bycatch=bycatch,
            catch=catch,
            indices=indices,
            discard_fleets=discard_fleets,
            discards=discards,
            mean_size_degrees=degrees,
            mean_sizes=mean_sizes,
            population_edges=population,
            lengths=lengths,
            ageing_errors=ageing_errors,
            ages=ages,
            sizes_at_age=sizes_at_age,
            environment_variables=variables,
            environment=environment,
            size_frequencies=size_frequencies,
            tags=tags,
            morphs=morphs,
        )

    def _count(self, field: str, what: str, low: int = 0, high: int = _MOST) -> int:
        """The number that opens a section. The last sections of an early file may be absent."""
        absent = self.by_lines and "ages" in self.lines and self.stream.peek() == str(END_OF_FILE)
        count = 0 if absent else self.stream.integer(what, low, high)
        self.lines[field] = self.stream.line
        return count

    def _switch(self, field: str, meanings: dict[int, str]) -> int:
        code = self.stream.code(f"the code for {field.replace('_', ' ')}", meanings)
        self.lines[field] = self.stream.line
        return code

    def _width(self, current: int) -> int:
        return current - 1 if self.by_lines and self.stream.words_on_line() == current - 1 else current

    def _table(self, width: int, what: str) -> tuple[Lines, Rows]:
        if not self.by_lines:
            return self.stream.table(width, what)
        found = self.stream.table(width, what, closing=1)
        self.stream.position -= 1
        self.stream.numbers(min(self.stream.words_on_line(), width), what)
        return found

    def _observations(self, lines: Lines, rows: Rows, names: tuple[str, ...]) -> pd.DataFrame:
        frame = decode(self.stream, name_columns(self.stream, lines, rows, names), self.calendar, self.fleets)
        for column, meanings in (("sex", record.SEXES), ("partition", record.PARTITIONS)):
            if column in frame:
                check_codes(self.stream, frame[frame["counted"]], column, meanings)
        return frame

    def _series(self, present: bool, what: str) -> pd.DataFrame:
        rows = self._table(5, what) if present else self.stream.rows(0, 5, what)
        return self._observations(*rows, (*_WHEN, "value", "error"))

    def _calendar(self) -> Calendar:
        stream = self.stream
        first = self._count("calendar", "the first year", *limits.YEARS)
        last = stream.integer("the last year", first, limits.YEARS[1])
        months = stream.numbers(stream.integer("the number of seasons", 1, 52), "the months in each season")
        if (months <= 0).any() or months.max() > _MOST or (len(months) > 1 and months.sum() < 11.9):
            raise stream.error("the seasons' months must be positive and, if there are several, add up to 12")
        subseasons = stream.integer("the number of subseasons", 1, _MOST)
        spawning = stream.number("the spawning month")
        if not 0 <= spawning < 13:
            raise stream.error(f"the spawning month is {spawning:g}, but must be from 1 to under 13")
        return Calendar(first, last, months, subseasons, spawning)

    def _fleets(self, areas: int) -> pd.DataFrame:
        stream, fleets = self.stream, {}
        for number in range(1, self._count("fleets", "the number of fleets", 1) + 1):
            kind = stream.code("the fleet type", record.FLEET_TYPES)
            fleets[number] = {
                "line": stream.line,
                "type": kind,
                "whole_season": (stream.number("the fleet's timing") < 0 and kind != 3) or kind == 4,
                "area": stream.integer("the fleet's area", int(kind < 3), areas),
                "catch_units": stream.integer("the catch units"),
                "multiplier": stream.integer("the switch for a catch multiplier") > 0,
                "name": stream.word("the fleet's name"),
            }
        frame = pd.DataFrame.from_dict(fleets, orient="index")
        check_codes(stream, frame[frame["type"] == 1], "catch_units", record.CATCH_UNITS)
        stream.refuse(frame["name"].duplicated(), frame["line"], "two fleets have the same name")
        return frame

    def _bycatch(self) -> pd.DataFrame:
        lines, rows = self.stream.rows((self.fleets["type"] == 2).sum(), 6, "the bycatch fleets' settings")
        frame = name_columns(self.stream, lines, rows, ("fleet", "in_yield", "basis"))
        return frame.assign(rate_or_first_year=rows[:, 3], last_year=rows[:, 4], unused=rows[:, 5])

    def _catch(self) -> pd.DataFrame:
        stream, calendar = self.stream, self.calendar
        lines, rows = self._table(5, "the catch")
        frame = name_columns(stream, lines, rows, ("year", "season", "fleet", "catch", "error"))
        year = frame["year"]
        counted = year.between(calendar.first_year, calendar.last_year) | (year == record.EQUILIBRIUM_YEAR)
        check_range(stream, frame[counted], "fleet", 1, len(self.fleets))
        stream.refuse(abs(year) > limits.YEARS[1], lines, "this is not a year")
        stream.refuse(counted & (frame["catch"] < 0), lines, "the catch is negative")
        return frame.assign(season=frame["season"].clip(0, len(calendar.season_months)), counted=counted)

    def _indices(self) -> pd.DataFrame:
        # The rows are taken in order, whatever fleet they name.
        lines, rows = self.stream.rows(len(self.fleets), self._width(4), "the fleets' index units")
        names = ("fleet", "index_units", "index_error", "index_report")
        kinds = name_columns(self.stream, lines, np.pad(rows, ((0, 0), (0, 1))), names)
        frame = self._series(True, "the indices")
        observed = kinds[(kinds.index + 1).isin(frame["fleet"][frame["counted"]])]
        check_codes(self.stream, observed, "index_units", record.INDEX_UNITS)
        problem = "the index error must be -1 (normal), 0 or 1 (lognormal), or Student's degrees of freedom"
        self.stream.refuse(observed["index_error"] < record.NORMAL_ERROR, observed["line"], problem)
        self.fleets = self.fleets.assign(**{name: kinds[name].to_numpy() for name in names[1:]})
        return frame

    def _discards(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        count = self._count("discards", "the number of fleets with discards", 0, len(self.fleets))
        rows = self.stream.rows(count, 3, "the discard units")
        fleets = name_columns(self.stream, *rows, ("fleet", "units", "error"))
        check_range(self.stream, fleets, "fleet", 1, len(self.fleets))
        check_codes(self.stream, fleets, "units", record.DISCARD_UNITS)
        return fleets, self._series(count > 0, "the discards")

    def _mean_sizes(self) -> tuple[float | None, pd.DataFrame]:
        what, names = "the mean body sizes", (*_WHEN, "partition", "type", "value", "error")
        if not self._switch("mean_sizes", _SWITCH):
            return None, self._observations(*self.stream.rows(0, 7, what), names)
        degrees = self.stream.number("the degrees of freedom for mean body size")
        lines, rows = self._table(self._width(7), what)
        if rows.shape[1] == 6:  # Before the column of types, all were weights.
            rows = np.insert(rows, 4, 2, axis=1)
        return degrees, self._observations(lines, rows, names)

    def _edges(self, count: int, what: str, largest: float) -> Float[np.ndarray, " class"]:
        return self._rising(self.stream.numbers(count, what), what, largest)

    def _rising(self, edges: np.ndarray, what: str, largest: float) -> Float[np.ndarray, " class"]:
        if (np.diff(edges) <= 0).any() or edges[0] < 0 or edges[-1] > largest:
            raise self.stream.error(f"{what} must be increasing numbers from 0 to {largest:g}")
        return edges

    def _options(self, listed: bool, what: str) -> pd.DataFrame:
        """A row for each fleet, or a list in which a negative fleet stands for itself and all after it."""
        count = len(self.fleets)
        if listed:
            lines, rows = self._table(9, what)
            chosen = name_columns(self.stream, lines, rows, ("fleet", "partition"))
            check_range(self.stream, chosen, "fleet", -count, count)
        else:
            lines, rows = self.stream.rows(count, self._width(7), what)
            rows = np.pad(rows, ((0, 0), (2, 7 - rows.shape[1])))
            rows[:, 0] = -np.arange(1, count + 1)
        fleets, partitions = np.divmod(np.arange(3, 3 * count + 3), 3)
        values = np.zeros((len(fleets), 1 + len(_OPTIONS)))
        for line, (fleet, partition, *options) in zip(lines, rows, strict=True):
            meant = fleets >= -fleet if fleet < 0 else (fleets == fleet) & (partitions == partition)
            values[meant] = [line, *options]
        frame = pd.DataFrame(values, columns=["line", *_OPTIONS])
        frame = frame.astype(dict.fromkeys(["line", *_OPTIONS[2:-1]], int))
        check_codes(self.stream, frame, "error", record.COMPOSITION_ERRORS)
        least = frame["least_size"].clip(lower=_LEAST_SIZE)
        return frame.assign(fleet=fleets, partition=partitions, least_size=least)

    def _counts(self, samples: pd.DataFrame, values: Rows, classes: int) -> np.ndarray:
        counts = values.reshape(len(values), self.sexes, classes).copy()
        if self.sexes == 2:
            counts[samples["sex"] == 2, 0] = 0
            counts[samples["sex"] <= 1, 1] = 0
        negative = (counts < 0).any(axis=(1, 2)) & samples["counted"]
        self.stream.refuse(negative, samples["line"], "a composition has a negative number")
        return counts

    def _population_edges(self) -> Float[np.ndarray, " bin"]:
        stream, what = self.stream, "the population's length bins"
        method = self._switch("population_edges", {1: "as the data's", 2: "even", 3: "listed"})
        if method == 1:
            return np.zeros(0)
        if method == 3:
            count = stream.integer(f"the number of {what}", 2, limits.MAX_COLUMNS)
            return self._edges(count, what, limits.MAX_LENGTH)
        width, smallest, largest = stream.numbers(3, what)
        if not (width > 0 and width <= largest - smallest <= width * limits.MAX_COLUMNS):
            raise stream.error(f"{what} need a positive width and a rising range")
        edges = smallest + width * np.arange(int((largest - smallest) / width + 1 + 1e-9))
        return self._rising(edges, what, limits.MAX_LENGTH)

    def _lengths(self) -> tuple[Float[np.ndarray, " bin"], CompositionRows | None]:
        population = self._population_edges()
        layout = self._switch("lengths", {0: "none", 1: "options by fleet", 2: "options listed"})
        if not layout:
            return population, None
        options = self._options(layout == 2, "the length composition settings")
        count = self.stream.integer("the number of length bins", 2, limits.MAX_COLUMNS)
        edges = self._edges(count, "the length bins", limits.MAX_LENGTH)
        lines, rows = self._table(6 + self.sexes * count, "the length compositions")
        samples = self._observations(lines, rows, (*_SAMPLE, "size"))
        found = CompositionRows(edges, samples, self._counts(samples, rows[:, 6:], count), options)
        return (population if len(population) else edges), found

    def _ages(
        self, population: Float[np.ndarray, " bin"], data_edges: Float[np.ndarray, " class"]
    ) -> tuple[Float[np.ndarray, "definition 2 age"], CompositionRows | None]:
        stream = self.stream
        count = self._count("ages", "the number of age bins", -limits.MAX_AGE, limits.MAX_AGE)
        if not count:
            return np.zeros((0, 2, self.oldest + 1)), None
        edges = self._edges(abs(count), "the age bins", limits.MAX_AGE)
        definitions = self._count("ageing_errors", "the number of ageing error definitions")
        errors = stream.numbers(2 * definitions * (self.oldest + 1), "the ageing errors")
        options = self._options(count < 0, "the age composition settings")
        method = stream.code("the length bin method", {1: "population bins", 2: "data bins", 3: "lengths"})
        lines, rows = self._table(9 + self.sexes * len(edges), "the age compositions")
        samples = self._observations(lines, rows, (*_SAMPLE, "ageing_error", "shortest", "longest", "size"))
        check_range(stream, samples[samples["counted"]], "ageing_error", 1, definitions)
        samples = self._length_ranges(samples, method, data_edges if method == 2 else population)
        found = CompositionRows(edges, samples, self._counts(samples, rows[:, 9:], len(edges)), options)
        return errors.reshape(definitions, 2, self.oldest + 1), found

    def _length_ranges(
        self, samples: pd.DataFrame, method: int, edges: Float[np.ndarray, " bin"]
    ) -> pd.DataFrame:
        """As lengths. An end that is zero, negative or too large is the end of the bins."""
        edges = edges if len(edges) else np.zeros(1)
        written = edges if method == 3 else np.arange(1, len(edges) + 1)
        low = samples["shortest"].where(samples["shortest"] > 0, written[0])
        high = samples["longest"].where(samples["longest"] > 0, written[-1]).clip(upper=written[-1])
        problem = "the lower length bin is above the upper. Check whether these are lengths or bin numbers"
        self.stream.refuse(samples["counted"] & (low > high), samples["line"], problem)
        return samples.assign(
            shortest=np.interp(low, written, edges), longest=np.interp(high, written, edges)
        )

    def _sizes_at_age(self, classes: int, definitions: int) -> record.SizeAtAgeRows | None:
        if not self._count("sizes_at_age", "the switch for mean size at age"):
            return None
        lines, rows = self._table(7 + 2 * self.sexes * classes, "the mean sizes at age")
        samples = self._observations(lines, rows, (*_SAMPLE, "ageing_error", "size"))
        check_range(self.stream, samples[samples["counted"]], "ageing_error", -definitions, definitions)
        values = rows[:, 7:].reshape(len(rows), 2, self.sexes, classes)
        return record.SizeAtAgeRows(samples, values[:, 0], values[:, 1])

    def _environment(self) -> tuple[int, pd.DataFrame]:
        count, what = self._count("environment", "the number of environmental variables"), "the environment"
        rows = self._table(3, what) if count else self.stream.rows(0, 3, what)
        return count, name_columns(self.stream, *rows, ("year", "variable", "value"))

    def _size_frequencies(self) -> tuple[record.SizeFrequencies, ...]:
        stream, what = self.stream, "the number of size frequency methods"
        code = self._count("size_frequencies", what, -1)
        methods = range(stream.integer(what, 0, _MOST) if code < 0 else code)
        classes = [stream.integer("the number of size bins", 1, limits.MAX_COLUMNS) for _ in methods]
        units = [stream.code("the size frequencies' units", record.SIZE_UNITS) for _ in methods]
        scales = [stream.code("the size frequencies' scale", record.SIZE_SCALES) for _ in methods]
        constants = stream.numbers(len(methods), "the constants added to size frequencies")
        sizes = [stream.integer("the number of size frequencies", 0, limits.MAX_ROWS) for _ in methods]
        errors = [stream.code("the error", record.COMPOSITION_ERRORS) if code < 0 else 0 for _ in methods]
        parameters = [stream.integer("the error's parameter") if code < 0 else 0 for _ in methods]
        edges = [stream.numbers(count, "the size bins") for count in classes]
        every = pd.MultiIndex.from_product([self.fleets.index, range(3)], names=["fleet", "partition"])
        found = []
        for n in methods:
            lines, rows = stream.rows(sizes[n], 7 + self.sexes * classes[n], "the size frequencies")
            stream.refuse(rows[:, 0] != n + 1, lines, f"this size frequency should be of method {n + 1}")
            samples = self._observations(lines, rows[:, 1:], (*_SAMPLE, "size"))
            values = (-1, constants[n], 0, 0, errors[n], parameters[n], _LEAST_SIZE)
            options = every.to_frame(index=False).assign(
                line=self.lines["size_frequencies"], **dict(zip(_OPTIONS, values, strict=True))
            )
            counts = self._counts(samples, rows[:, 7:], classes[n])
            compositions = CompositionRows(abs(edges[n]), samples, counts, options)
            found.append(record.SizeFrequencies(units[n], scales[n], bool(edges[n][0] < 0), compositions))
        return tuple(found)

    def _tags(self) -> record.Tags | None:
        stream, layout = self.stream, self._count("tags", "the switch for tags", 0, 2)
        if not layout:
            return None
        groups, events, mixing, most, *fewest = (
            stream.integer("a setting of the tags", 0, limits.MAX_ROWS) for _ in range(3 + layout)
        )
        released = ("group", "area", "year", "season", "time", "sex", "age", "count")
        releases = name_columns(stream, *stream.rows(groups, 8, "the tag releases"), released)
        recaptured = ("group", "year", "season", "fleet", "count")
        recaptures = name_columns(stream, *stream.rows(events, 5, "the tag recaptures"), recaptured)
        return record.Tags(mixing, most, sum(fewest), releases, recaptures)

    def _morphs(self) -> record.Morphs | None:
        stream = self.stream
        if not self._count("morphs", "the switch for morph compositions", 0, 1):
            return None
        count = stream.integer("the number of morph compositions", 0, limits.MAX_ROWS)
        morphs = stream.integer("the number of morphs", 1, _MOST)
        constant = stream.number("the constant added to morph compositions")
        lines, rows = stream.rows(count, 5 + morphs, "the morph compositions")
        samples = self._observations(lines, rows, (*_WHEN, "partition", "size"))
        return record.Morphs(constant, samples, rows[:, 5:])
