"""A TAC from a table of indices alone, with no study."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from projections.advice import MOST_YEARS_AHEAD, Advice, apply_rule, require_tonnes
from projections.procedures.base import Procedure, View
from projections.procedures.registry import build_procedure, family_class, naming
from projections.procedures.two_areas import TwoAreas
from projections.setup.timetable import position
from projections.setup.views import up_to
from scal.data.readers.columns import find_columns, key
from scal.data.readers.formats import UnknownFormat, read_file
from scal.data.readers.plain import says_simulated
from scal.data.readers.sheets import split_text
from scal.errors import InputError
from scal.settings.projection import ProcedureSettings, ProjectionSettings
from scal.settings.sources import DataSettings
from scal.text import read_text
from scal.wording import in_words

# The others read past catches, TACs or samples, or count their decisions, which only a study gives.
INDEX_FAMILIES = ("br_adopted", "mcc11", "br", "ea", "fxp", "tn", "cmp1", "cmp2")
ONLY_AREA = "total"


def advise_from_indices(
    table: str | Path,
    procedure: str,
    year: int,
    *,
    previous: float | Mapping[str, float] | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> Advice:
    """The TAC for `year` from a file of indices. `procedure` is a family, or "file.py:function".

    `previous` is the TAC in force, by area if there are several. `parameters` replace the family's defaults.
    """
    if ":" not in procedure and family_class(procedure.lower()).family not in INDEX_FAMILIES:
        raise InputError(
            f'"{procedure}" needs a study. A table of indices alone serves {in_words(INDEX_FAMILIES)}.'
        )
    if reserved := set(parameters or ()) & set(ProcedureSettings.model_fields):
        raise InputError(f"{in_words(sorted(reserved))}: only a study can set this. Leave it out.")
    rule = build_procedure(procedure, ProcedureSettings(family=procedure, **(parameters or {})), Path.cwd())
    indices, simulated, warnings = read_indices(Path(table))
    if not indices.columns[0] < year <= indices.columns[-1] + MOST_YEARS_AHEAD:
        raise InputError(
            f"--year {year}: the indices run from {indices.columns[0]} to {indices.columns[-1]}. "
            "Give the year of the TAC."
        )
    if not isinstance(previous, Mapping):
        previous = {} if previous is None else {"": previous}
    with naming(procedure):
        view = _view(rule, indices, year, _in_force(rule, previous))
        seen: Any = ~np.isnan(view.indices)
        rule = rule.prepare(replace(view, index_schedule=seen))
        remedy = "Give the TAC in force with --previous, or newer indices." if not previous else ""
        advice = apply_rule(rule, view, remedy=remedy)
    return replace(advice, warnings=(*warnings, *_gaps(rule, view)), simulated=simulated)


def read_indices(path: Path) -> tuple[pd.DataFrame, bool, list[str]]:
    """Values by index and year, whether the file calls them simulated, and the reader's warnings."""
    try:
        reading = read_file(path, DataSettings(), "indices")
    except UnknownFormat:
        # One series under a heading such as "index", which in a study's table holds the names.
        text = read_text(path) if path.suffix.lower() not in (".xlsx", ".xls") else ""
        aliases = {"year": ("year", "yr"), "value": ("value", "index"), "cv": ("cv",)}
        columns = find_columns(split_text(text, path.name, path.name), aliases, ("year", "value"))
        if columns is None or columns.others:
            raise
        values = {"line": columns.lines, "year": columns.years(), "value": columns.numbers("value")}
        rows, simulated, warnings = pd.DataFrame(values).assign(index="index"), says_simulated(columns), []
    else:
        parts = [part for part in reading.parts if part.table == "indices"]
        if not parts:
            raise InputError(f"{path.name}: it holds no indices. Give a table of year, index and value.")
        rows, warnings = pd.concat([part.frame for part in parts]), reading.warnings
        simulated = any(part.simulated for part in parts)
    if "excluded" in rows:
        rows = rows[rows["excluded"].fillna("") == ""]
    # As in a study, a zero is a gap.
    rows = rows[rows["value"] > 0]
    if rows.empty:
        raise InputError(f"{path.name}: no index has a value above zero. Check the file.")
    for _, row in rows[rows.duplicated(["index", "year"])].iterrows():
        raise InputError(
            f'{path.name}, line {row["line"]}: "{row["index"]}" has a second value for {row["year"]}. '
            "Keep one."
        )
    return rows.pivot(index="index", columns="year", values="value"), simulated, warnings


def _in_force(rule: Procedure, previous: Mapping[str, float]) -> dict[str, float]:
    """The TAC in force in each area; NaN where it is not given."""
    for tonnes in previous.values():
        require_tonnes(tonnes)
    if not isinstance(rule, TwoAreas):
        return {area or ONLY_AREA: tonnes for area, tonnes in previous.items()} or {ONLY_AREA: np.nan}
    areas = (rule.east_area, rule.west_area)
    spelled = {key(area): area for area in areas}
    given = {spelled.get(key(area), area): tonnes for area, tonnes in previous.items() if area}
    for area in given:
        position(area, areas, "--previous")
    if len(given) < len(areas):
        raise InputError(
            f"It needs both TACs in force. Give --previous {areas[0]}=TONNES --previous {areas[1]}=TONNES."
        )
    return {area: given[area] for area in areas}


def _view(rule: Procedure, indices: pd.DataFrame, year: int, in_force: Mapping[str, float]) -> View:
    years = range(int(indices.columns[0]), year + 1)
    # ICCAT's files write "CAN SWNS" where its rules have "CAN_SWNS".
    wanted = {key(name): name for name in rule.index_names()} if isinstance(rule, TwoAreas) else {}
    names = tuple(wanted.get(key(name), name) for name in indices.index)
    if twice := [name for name in wanted.values() if names.count(name) > 1]:
        raise InputError(f'The table spells "{twice[0]}" in two ways. Use one.')
    values = indices.reindex(columns=years).to_numpy(float)
    unknown = np.full((len(in_force), len(years)), np.nan)
    lag = getattr(rule, "data_lag", ProjectionSettings().data_lag)
    arrays: dict[str, Any] = {
        "year": year,
        "last_year": year - lag,
        "decision": 0,
        "first_decision_year": year,
        "tac": np.array(list(in_force.values()), float),
        "tac_history": unknown,
        "catch": unknown,
        "indices": values,
        "known_logs": np.log(values),
        "age_composition": np.empty((0, 1, len(years))),
        "mean_weight": np.empty((0, len(years))),
        "memory": np.full(rule.memory_size, np.nan),
    }
    view = View(
        **arrays,
        first_year=years[0],
        first_projection_year=year - lag + 1,
        first_age=1,
        areas=tuple(in_force),
        index_names=names,
        sampled_fleets=(),
    )
    return up_to(view, year - lag)


def _gaps(rule: Procedure, view: View) -> Iterator[str]:
    year, last = int(view.year), int(view.last_year)
    window = range(last + 1 - getattr(rule, "mean_years", 1), last + 1)
    for name in filter(rule.reads, view.index_names):
        seen = view.years[~np.isnan(view.index(name))]
        if missing := [one for one in window if one not in seen]:
            yield f'The TAC for {year} should use "{name}" for {in_words(missing)}, but it has no value then.'
    first = getattr(rule, "first_year", year)
    if rule.tac_interval and (year < first or (year - first) % rule.tac_interval):
        yield f"The rule sets no TAC for {year}, but one every {rule.tac_interval} years from {first}."
