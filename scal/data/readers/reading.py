"""What a reader returns: a file's tables in the file's own names, with nothing yet left out."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

LABELS = {
    "species": ("species",),
    "stocks": ("stock", "stock_code"),
    "areas": ("area", "area_code"),
    "gears": ("gear", "gear_code"),
    "flags": ("flag", "flag_code"),
    "seasons": ("season",),
    "fleets": ("fleet", "fleet_code"),
}
"""For each list in a filter or mapping, the columns in which its entries are looked for."""


@dataclass
class Part:
    """Rows for one table.

    The frame has the table's standard columns, `line`, and any of the label columns. A text in
    `excluded` leaves the row out for that reason. Catch in numbers is in `thousands`, with no `catch`.
    """

    table: str
    place: str
    frame: pd.DataFrame
    plain: bool = False
    """Whether the user wrote the names, so that an unknown one is a mistake."""
    unique: bool = False
    """Whether a repeated row is a mistake, and not something to add up."""
    simulated: bool = False


@dataclass
class IndexHint:
    settings: dict[str, Any]
    """As in a study's `[indices]`."""
    fleet: str = ""
    """The fleet of the file whose selectivity it has."""
    stock: str = ""
    unused: str = ""
    """Why a new study should not fit it."""


@dataclass
class Hints:
    """What a file implies for a study that is drafted from it. What it does not say is None, or empty."""

    years: tuple[int, int] | None = None
    first_age: int | None = None
    plus_group: int | None = None
    spawning_time: float | None = None
    longest: float | None = None
    """The length in cm that its own model reaches."""
    indices: dict[str, IndexHint] = field(default_factory=dict)
    fleets_in_numbers: list[str] = field(default_factory=list)
    control_fleets: list[str] = field(default_factory=list)
    """The fleets, in the order of the Stock Synthesis control file that goes with it."""
    steepness: dict[str, float] = field(default_factory=dict)
    biology_by_stock: bool = False
    obstacle: str = ""
    """Why no study can be drafted from it."""

    def __or__(self, later: "Hints") -> "Hints":
        blank = vars(Hints())
        said = {name: value for name, value in vars(later).items() if value != blank[name]}
        return replace(replace(self, **said), indices=self.indices | later.indices)


@dataclass
class Reading:
    """One file."""

    format: str
    parts: list[Part]
    warnings: list[str] = field(default_factory=list)
    hints: Hints = field(default_factory=Hints)
    notes: list[str] = field(default_factory=list)
    """What the file holds that is not read."""
    no_catch: str = ""
    """Why the file gives no catch table, where a user would expect one."""
    name: str = ""
    digest: str = ""


def first_reason(reasons: dict[str, Any]) -> np.ndarray:
    """For each row, the first of the reasons for leaving it out that applies, or an empty text."""
    return np.select([np.asarray(applies, bool) for applies in reasons.values()], list(reasons), "").astype(
        object
    )
