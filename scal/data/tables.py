"""The validated data of a study, in the study's own names."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from scal.user_code import UserFile

COLUMNS: dict[str, dict[str, type]] = {
    "catch": {"year": int, "fleet": str, "catch": float},
    "indices": {"year": int, "index": str, "value": float, "cv": float},
    "lengths": {"year": int, "fleet": str, "length": float, "width": float, "count": float},
    "ages": {"year": int, "fleet": str, "age": int, "count": float},
    "origin": {
        "year": int,
        "area": str,
        "min_age": int,
        "max_age": int,
        "stock": str,
        "share": float,
        "count": float,
        "method": str,
    },
    "biology": {
        "stock": str,
        "year": float,
        "season": int,
        "age": int,
        "length": float,
        "length_sd": float,
        "weight": float,
        "maturity": float,
        "natural_mortality": float,
    },
    "sizes_at_age": {
        "year": int,
        "fleet": str,
        "age": int,
        "mean_length": float,
        "mean_weight": float,
        "count": float,
    },
    "covariates": {"year": int, "covariate": str, "value": float},
}
_OF_SAMPLES = {"season": 0, "timing": np.nan, "sample": "", "sex": ""}
DETAILS: dict[str, dict[str, Any]] = {
    "catch": {"season": 0},
    "indices": {"log_sd": np.nan},
    "lengths": {**_OF_SAMPLES, "sample_size": np.nan},
    "ages": {
        **_OF_SAMPLES,
        "min_length": np.nan,
        "max_length": np.nan,
        "ageing_error": "",
        "sample_size": np.nan,
    },
    "origin": {},
    "biology": {"sex": "", "fleet": "", "fecundity": np.nan},
    "sizes_at_age": {**_OF_SAMPLES, "ageing_error": ""},
    "covariates": {},
}
"""The columns that a table has only if some row uses them, each with what stands for an empty cell."""
SEXES = ("female", "male")
TABLE_NAMES = tuple(COLUMNS)
LEDGER_COLUMNS = ["table", "file", "name", "reason", "rows", "amount", "unit"]
UNITS = {
    "catch": "t",
    "indices": "points",
    "lengths": "fish",
    "ages": "fish",
    "origin": "fish",
    "biology": "rows",
    "sizes_at_age": "fish",
    "covariates": "rows",
}
OUTSIDE_MODEL_YEARS = "outside the model's years"
"""The ledger's reason for rows that the tables keep but a fit does not use."""


def make_table(name: str, values: Mapping[str, Any] | pd.DataFrame | None = None) -> pd.DataFrame:
    """A table with its standard columns, empty where not given, and those of its `DETAILS` that are used."""
    given = {} if values is None else values
    rows = len(given["age" if name == "biology" else "year"]) if values is not None else 0
    defaults = {int: 1, float: np.nan, str: ""}

    def typed(column: str, kind: type) -> np.ndarray:
        cells = given[column] if column in given else defaults[kind]
        return np.array(np.broadcast_to(np.asarray(cells, object if kind is str else kind), rows))

    columns = {column: typed(column, kind) for column, kind in COLUMNS[name].items()}
    for column, empty in DETAILS[name].items():
        if column in given and is_given(cells := typed(column, type(empty)), empty).any():
            columns[column] = cells
    return pd.DataFrame(columns)


def is_given(cells: Any, empty: Any) -> np.ndarray:
    return np.asarray(pd.notna(cells) & (cells != empty))


def detailed(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """The table with all its `DETAILS`."""
    return table.assign(**{column: empty for column, empty in DETAILS[name].items() if column not in table})


def amounts(name: str, table: pd.DataFrame) -> np.ndarray:
    """What each row counts for, in the table's unit."""
    column = {"t": "catch", "fish": "count"}.get(UNITS[name])
    return np.nan_to_num(table[column].to_numpy(float)) if column else np.ones(len(table))


@dataclass(frozen=True, eq=False)
class Tables:
    """Catch in tonnes, lengths in cm by lower edge, weights in kg. An absent table is empty.

    A length or age class with no row holds no fish. An open age class ends at `limits.MAX_AGE`.
    In `biology`, a row with no year holds for all years. A `season` counts from 1, and 0 is the fleet's own.
    """

    catch: pd.DataFrame = field(default_factory=partial(make_table, "catch"))
    indices: pd.DataFrame = field(default_factory=partial(make_table, "indices"))
    lengths: pd.DataFrame = field(default_factory=partial(make_table, "lengths"))
    ages: pd.DataFrame = field(default_factory=partial(make_table, "ages"))
    origin: pd.DataFrame = field(default_factory=partial(make_table, "origin"))
    biology: pd.DataFrame = field(default_factory=partial(make_table, "biology"))
    simulated: frozenset[str] = frozenset()
    """The names of the tables that hold simulated data."""
    hashes: dict[str, str] = field(default_factory=dict)
    """The SHA-256 of each file's content, by file name."""
    ledger: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=LEDGER_COLUMNS))
    """What was left out, why, and how much."""
    warnings: tuple[str, ...] = ()
    totals_read: dict[str, float] = field(default_factory=dict)
    """How much of each table the files held before anything was left out."""
    sizes_at_age: pd.DataFrame = field(default_factory=partial(make_table, "sizes_at_age"))
    covariates: pd.DataFrame = field(default_factory=partial(make_table, "covariates"))
    user: dict[str, pd.DataFrame] = field(default_factory=dict)
    """The table of each of the study's own terms, by the term's name."""
    code: dict[str, UserFile] = field(default_factory=dict)
    """The files of those terms' functions, for a worker on another machine."""

    def with_tables(self, tables: Mapping[str, pd.DataFrame]) -> Self:
        """With these in place of the tables of the same names, be they scal's or a user's."""
        built_in: dict[str, Any] = {name: own for name, own in tables.items() if name in COLUMNS}
        user = {name: own for name, own in tables.items() if name not in COLUMNS}
        return replace(self, **built_in, user=self.user | user)

    @property
    def present(self) -> dict[str, pd.DataFrame]:
        """The tables that have rows, by name."""
        return {name: getattr(self, name) for name in TABLE_NAMES if len(getattr(self, name))}
