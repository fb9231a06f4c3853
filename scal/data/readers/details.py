"""The optional columns of the tables: reading them, and keeping those that a study can tell apart."""

from typing import Any

import numpy as np
import pandas as pd

from scal import limits
from scal.data.readers.columns import Columns
from scal.data.readers.ledger import Ledger
from scal.data.readers.reading import Part
from scal.data.tables import DETAILS, SEXES, is_given
from scal.errors import InputError
from scal.settings.study import Study

_SEX_NAMES = {name: sex for sex in SEXES for name in (sex, f"{sex}s", sex[0])}
_SEX_NAMES |= dict.fromkeys(("", "na", "u", "unknown", "unsexed", "both", "combined"), "")
_HIGHEST = {"timing": 1, "min_length": limits.MAX_LENGTH, "max_length": limits.MAX_LENGTH}


def read_details(table: str, columns: Columns) -> dict[str, Any]:
    """Those that a sheet has, but for the season, which is a label until a study needs its number."""
    values = {
        name: columns.text(name)
        if empty == ""
        else columns.numbers(name, high=_HIGHEST.get(name, limits.MAX_AMOUNT))
        for name, empty in DETAILS[table].items()
        if name in columns and name != "season"
    }
    if "min_length" in values and "max_length" in values:
        columns.refuse(values["max_length"] <= values["min_length"], "max_length", "is not above min_length")
    return values


def without_seasons(part: Part, rows: pd.DataFrame) -> pd.DataFrame:
    """So that the seasons' rows are added up. Means cannot be, and biology keeps its seasons too."""
    if part.table == "sizes_at_age":
        return _numbered_seasons(part, rows, 12)
    return rows if part.table == "biology" else rows.drop(columns="season", errors="ignore")


def details_for(study: Study, part: Part, rows: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """The rows with the details that the study uses. Rows that differ only in the others are added up."""
    table, model = part.table, study.model
    if model.seasonal and "season" in DETAILS[table]:
        rows = _numbered_seasons(part, rows, model.seasons)
    else:
        rows = without_seasons(part, rows)
    if table in ("lengths", "ages") and not getattr(study.likelihood, key := f"{table[:-1]}_classes"):
        details = {name: empty for name, empty in DETAILS[table].items() if name in rows and name != "season"}
        if unused := [name for name, empty in details.items() if is_given(rows[name], empty).any()]:
            ledger.warnings.append(
                f"{part.place}: {' and '.join(unused)} can be used only with likelihood.{key}, so the rows "
                "of each fleet and year are added up as one sample of its catch."
            )
        return rows.drop(columns=list(details))
    if "sex" not in rows or "sex" not in DETAILS[table]:
        return rows
    sexes = rows["sex"].str.casefold().map(_SEX_NAMES)
    _refuse(part, rows, sexes.isna(), "sex", "is not female or male. Leave it empty for both together")
    if model.sexes == 1 and table in ("lengths", "ages"):
        return rows.drop(columns="sex")
    _refuse(part, rows, (sexes != "") & (model.sexes == 1), "sex", "needs two sexes. Set model.sexes = 2")
    return rows.assign(sex=sexes)


def _numbered_seasons(part: Part, rows: pd.DataFrame, seasons: int) -> pd.DataFrame:
    if "season" not in rows:
        return rows
    numbers = pd.to_numeric(rows["season"], errors="coerce")
    known = numbers.isin(np.arange(1, seasons + 1)) | (rows["season"] == "")
    _refuse(part, rows, ~known, "season", f"is not a number from 1 to {seasons}. Check it, and model.seasons")
    return rows.assign(season=numbers.fillna(0).astype(int))


def _refuse(part: Part, rows: pd.DataFrame, bad: pd.Series, column: str, problem: str) -> None:
    if bad.any():
        row = rows[bad.to_numpy()].iloc[0]
        raise InputError(f'{part.place}, line {row["line"]}: {column} "{row[column]}" {problem}.')
