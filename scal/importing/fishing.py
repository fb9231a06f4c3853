"""A run's catches, the fishing before its first year, and the conventions of its MSY."""

import numpy as np
import pandas as pd

from scal.data.readers.stock_synthesis.record import EQUILIBRIUM_YEAR
from scal.data.tables import make_table
from scal.importing.draft import Translation
from scal.importing.numbers import put_number

FISHERY, BYCATCH, PREDATOR = 1, 2, 4
IN_NUMBERS = 2


def translate_fishing(draft: Translation) -> None:
    run, data = draft.run, draft.run.data
    _refuse_fishing(draft)
    catch, seasons = _catches(draft), len(data.calendar.durations)
    for fleet in run.dimensions.fisheries:
        if data.fleets["catch_units"].iloc[fleet] == IN_NUMBERS:
            draft.put(("fleets", draft.gear(fleet)[1], "catch_units"), "thousands")
        start = catch[
            (catch["year"] == EQUILIBRIUM_YEAR) & (catch["fleet"] == fleet + 1) & (catch["catch"] > 0)
        ]
        if len(start):
            _start(draft, fleet, start.set_index("season").reindex(range(1, seasons + 1)))
    rows = catch[catch["year"] != EQUILIBRIUM_YEAR]
    # A catch of zero in the last year says that the catches reach it.
    if data.calendar.last_year not in set(rows["year"]):
        rows = pd.concat([rows, rows.tail(1).assign(year=data.calendar.last_year, catch=0.0)])
    names = np.array(draft.run.dimensions.fleets)[rows["fleet"] - 1]
    draft.tables["catch"] = make_table(
        "catch", rows.assign(fleet=names, season=rows["season"] * (seasons > 1))
    )


def _refuse_fishing(draft: Translation) -> None:
    run, fishing = draft.run, draft.run.control.fishing
    if fishing.method.value == 1:
        draft.refuse(fishing.method.where, "Pope's harvest rates (F method 1)")
    elif fishing.method.value != 3:
        draft.caution(
            fishing.method.where, "Each F is a parameter. scal solves for the F that takes each catch"
        )
    if fishing.ballpark_year.value >= run.data.calendar.first_year and run.weight("ballpark"):
        draft.caution(fishing.ballpark_year.where, "scal has no penalty on F in a ballpark year")
    for fleet in run.data.fleets[run.data.fleets["type"].isin([BYCATCH, PREDATOR])].itertuples():
        kind = "bycatch fleets" if fleet.type == BYCATCH else "predators"
        draft.refuse(f"{run.data.place}, line {fleet.line}", kind)
    for multiplier in run.control.biology.catch_multipliers.values():
        if multiplier.value != 1 or multiplier.varies or run.estimates(multiplier):
            draft.refuse(multiplier.where, "a multiplier on the catch")


def _catches(draft: Translation) -> pd.DataFrame:
    """One row for each year, season and fishery. A catch of season 0 is spread over the seasons."""
    catch, seasons = draft.run.data.catch, len(draft.run.data.calendar.durations)
    catch = catch[catch["counted"] & (catch["fleet"] - 1).isin(draft.run.dimensions.fisheries)]
    whole = catch[catch["season"] == 0]
    spread = [whole.assign(season=season + 1, catch=whole["catch"] / seasons) for season in range(seasons)]
    rows = pd.concat([catch[catch["season"] > 0], *spread]).sort_values("line", kind="stable")
    return rows.groupby(["fleet", "year", "season"], as_index=False).agg({"catch": "sum", "error": "last"})


def _start(draft: Translation, fleet: int, by_season: pd.DataFrame) -> None:
    run, table, several = draft.run, ("fleets", draft.gear(fleet)[1]), len(by_season) > 1
    if several:
        draft.put((*table, "start_f"), [0.0] * len(by_season))
    for (season, owner), number in run.control.fishing.initial.items():
        if owner == fleet:
            put_number(draft, (*table, "start_f", *[season] * several), number)
    if weight := run.weight("equilibrium_catch", fleet):
        columns = by_season["catch"].fillna(0), by_season["error"].fillna(1) / np.sqrt(weight)
        for key, values in zip(("start_catch", "start_catch_cv"), columns, strict=True):
            draft.put((*table, key), values.tolist() if several else float(values.iloc[0]))


def translate_reference_points(draft: Translation) -> None:
    run, forecast = draft.run, draft.run.forecast
    settings: dict[str, object] = {"fishing_pattern": "apical_f"}
    if isinstance(shares := forecast.allocation.value, dict):
        seasons = range(len(run.data.calendar.durations))
        by_fleet = {fleet: [shares.get((season, fleet), 0.0) for season in seasons] for _, fleet in shares}
        settings["fleet_shares"] = {draft.gear(fleet)[1]: own for fleet, own in by_fleet.items()}
    else:
        settings["pattern_years"] = sorted(shares)
    settings["selectivity_years"] = sorted(forecast.selectivity_years.value)
    settings["biology_years"] = sorted(forecast.biology_years.value)
    if forecast.msy_basis.value == 1 and 0 < forecast.target_spr < 1:
        settings["target_spr"] = forecast.target_spr
    elif forecast.msy_basis.value == 3 and 0 < forecast.target_depletion < 1:
        settings["target_depletion"] = forecast.target_depletion
    elif forecast.msy_basis.value not in (0, 2):
        draft.caution(forecast.msy_basis.where, "The run's MSY is not the highest yield, as scal's is")
    for key, value in settings.items():
        draft.put(("reference_points", key), value)
