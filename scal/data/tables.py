"""The validated data of a study, in the study's own names."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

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
}
TABLE_NAMES = tuple(COLUMNS)
LEDGER_COLUMNS = ["table", "file", "name", "reason", "rows", "amount", "unit"]
UNITS = {
    "catch": "t",
    "indices": "points",
    "lengths": "fish",
    "ages": "fish",
    "origin": "fish",
    "biology": "rows",
}
OUTSIDE_MODEL_YEARS = "outside the model's years"
"""The ledger's reason for rows that the tables keep but a fit does not use."""


def make_table(name: str, values: Mapping[str, Any] | pd.DataFrame | None = None) -> pd.DataFrame:
    """A table with its standard columns and types. Columns that are not given are empty."""
    given = {} if values is None else values
    rows = len(given["age" if name == "biology" else "year"]) if values is not None else 0
    defaults = {int: 1, float: np.nan, str: ""}
    return pd.DataFrame(
        {
            column: np.asarray(
                given[column] if column in given else np.full(rows, defaults[kind]),
                dtype=object if kind is str else kind,
            )
            for column, kind in COLUMNS[name].items()
        }
    )


def amounts(name: str, table: pd.DataFrame) -> np.ndarray:
    """What each row counts for, in the table's unit."""
    column = {"t": "catch", "fish": "count"}.get(UNITS[name])
    return np.nan_to_num(table[column].to_numpy(float)) if column else np.ones(len(table))


@dataclass(frozen=True, eq=False)
class Tables:
    """Catch in tonnes, lengths in cm by lower edge, weights in kg. An absent table is empty.

    A length or age class with no row holds no fish. An open age class ends at `limits.MAX_AGE`.
    In `biology`, a row with no year holds for all years.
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

    @property
    def present(self) -> dict[str, pd.DataFrame]:
        """The tables that have rows, by name."""
        return {name: getattr(self, name) for name in TABLE_NAMES if len(getattr(self, name))}
