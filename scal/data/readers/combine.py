"""Add up the rows that a table's keys do not tell apart: seasons, areas, flags and source fleets."""

import numpy as np
import pandas as pd

from scal.data.readers.plain import BIOLOGY
from scal.data.readers.reading import Part
from scal.data.tables import DETAILS, detailed, make_table
from scal.errors import InputError

KEYS = {
    "catch": ["fleet", "year"],
    "indices": ["index", "year"],
    "lengths": ["fleet", "year", "length", "width"],
    "ages": ["fleet", "year", "age"],
    "origin": ["area", "method", "year", "stock", "min_age", "max_age"],
    "biology": ["stock", "season", "year", "age"],
    "sizes_at_age": ["fleet", "year", "age"],
    "covariates": ["covariate", "year"],
}
_MEASURED = ("log_sd", "fecundity")


def combine(table: str, pieces: list[tuple[Part, pd.DataFrame]]) -> pd.DataFrame:
    """One table, sorted by its keys, from the chosen rows of each part."""
    pieces = [(part, frame) for part, frame in pieces if len(frame)]
    if not pieces:
        return make_table(table)
    frames = [make_table(table, frame) for _, frame in pieces]
    if len(pieces) > 1 and table != "biology":
        _check_disjoint(table, [part for part, _ in pieces], frames)
    frame = frames[0]
    if len(frames) > 1:
        frame = make_table(table, pd.concat([detailed(table, own) for own in frames]))
    details = [name for name in DETAILS[table] if name in frame and name not in _MEASURED]
    after_year = KEYS[table].index("year") + 1
    keys = [*KEYS[table][:after_year], *details, *KEYS[table][after_year:]]
    groups = frame.groupby(keys, as_index=False, dropna=False)
    if table == "indices":
        _check_one_value(pieces)
    if table in ("indices", "covariates", "sizes_at_age"):
        return make_table(table, frame.sort_values(keys))
    if table == "biology":
        items = [name for name in BIOLOGY if name in frame]
        if (groups[items].nunique()[items] > 1).any(axis=None):
            places = " and ".join(sorted({part.place for part, _ in pieces}))
            raise InputError(f"{places} give different biology for the same stock and age. Keep one.")
        return make_table(table, groups.first())
    if table == "origin":
        weights = frame["count"].clip(lower=np.finfo(float).tiny)
        frame = frame.assign(share=frame["share"] * weights, weight=weights)
        sums = frame.groupby(KEYS[table], as_index=False).sum()
        return make_table(table, sums.assign(share=sums["share"] / sums["weight"]))
    return make_table(table, groups.sum())


def _check_disjoint(table: str, parts: list[Part], frames: list[pd.DataFrame]) -> None:
    """Two files that cover the same fleet and year would count its fish twice."""
    keys = KEYS[table][: KEYS[table].index("year") + 1]
    seen: dict[tuple, Part] = {}
    for part, frame in zip(parts, frames, strict=True):
        for sample in frame[keys].drop_duplicates().itertuples(index=False, name=None):
            if seen.setdefault(sample, part) is not part:
                raise InputError(
                    f'{seen[sample].place} and {part.place} both give the {table} of "{sample[0]}" in '
                    f"{sample[-1]}. Use one of them."
                )


def _check_one_value(pieces: list[tuple[Part, pd.DataFrame]]) -> None:
    for part, frame in pieces:
        repeated = frame[frame.duplicated(KEYS["indices"]).to_numpy()]
        if len(repeated):
            row = repeated.iloc[0]
            raise InputError(
                f"{part.place}, line {row['line']}: duplicate year {row['year']} for "
                f'"{row["index"]}". The model is annual, so give an index one value a year.'
            )
