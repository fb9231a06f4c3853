"""The year, month and fleet that start each observation of a data file, and all that their signs say."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from scal import limits
from scal.data.readers.stock_synthesis.record import Calendar
from scal.data.readers.stock_synthesis.stream import Lines, Rows, Stream, unknown_code

_MEASURED = {"month", "catch", "value", "error", "size", "count", "shortest", "longest"}


def name_columns(stream: Stream, lines: Lines, rows: Rows, names: Sequence[str]) -> pd.DataFrame:
    """The first columns of a list. All but the measured ones must be whole numbers."""
    stream.refuse((abs(rows) > limits.MAX_AMOUNT).any(axis=1), lines, "a number is too large")
    columns = {"line": lines}
    for name, values in zip(names, rows.T, strict=False):
        if name not in _MEASURED:
            stream.refuse(values % 1 != 0, lines, f"the {name.replace('_', ' ')} must be a whole number")
        columns[name] = values if name in _MEASURED else values.astype(int)
    return pd.DataFrame(columns)


def check_codes(stream: Stream, frame: pd.DataFrame, column: str, meanings: Mapping[int, str]) -> None:
    unknown = frame[~frame[column].isin(list(meanings))]
    if len(unknown):
        problem = unknown_code(f"the {column.replace('_', ' ')}", unknown[column].iloc[0], meanings)
        raise stream.error(problem, unknown["line"].iloc[0])


def check_range(stream: Stream, frame: pd.DataFrame, column: str, low: int, high: int) -> None:
    problem = f"the {column.replace('_', ' ')} must be a number from {low} to {high}"
    stream.refuse(~frame[column].between(low, high), frame["line"], problem)


def decode(stream: Stream, frame: pd.DataFrame, calendar: Calendar, fleets: pd.DataFrame) -> pd.DataFrame:
    """Add the columns that `record` lists. The timing follows get_data_timing, in SS_global.tpl."""
    counted, written = frame["year"] >= calendar.first_year, abs(frame["month"])
    marks = (frame["month"] < 0) & counted
    frame = frame.assign(
        month=written.where(written <= 999, written - 1000),
        fleet=abs(frame["fleet"]),
        counted=counted,
        fitted=counted & (frame["year"] <= calendar.last_year) & (frame["fleet"] > 0),
    )
    check_range(stream, frame[counted], "fleet", 1, len(fleets))
    stream.refuse(abs(frame["year"]) > limits.YEARS[1], frame["line"], "this is not a year")
    whole_season = frame["fleet"].isin(fleets.index[fleets["whole_season"]]) & (written <= 999)

    parts, starts, durations = calendar.subseasons, calendar.starts, calendar.durations
    if calendar.seasons_as_years:
        time = np.full(len(frame), durations[0] / 2)
    else:
        stream.refuse(counted & (frame["month"] >= 13), frame["line"], "the month must be under 13")
        time = np.maximum((frame["month"].to_numpy() - 1) / 12, 1e-5)
    ends = np.cumsum(np.repeat(durations / parts, parts))
    season, subseason = np.divmod(np.searchsorted(ends[:-1], time + 1e-9, side="right"), parts)

    # A negative month opens a fleet's super-period, and the next one closes it.
    so_far = marks.groupby(frame["fleet"]).cumsum()
    inside = so_far % 2 == 1
    opened = (marks & inside).cumsum().where(marks & inside).groupby(frame["fleet"]).ffill()
    return frame.assign(
        season=season + 1,
        subseason=np.where(whole_season, parts // 2, subseason) + 1,
        fraction=np.where(whole_season, 0.5, (time - starts[season]) / durations[season]),
        whole_season=whole_season,
        super_period=opened.where(counted & (marks | inside), 0).astype(int),
    )
