"""A run's indices, as `[indices]` and their table."""

from typing import Any

import numpy as np
import pandas as pd

from scal.data.readers.stock_synthesis.control import CatchabilityLines
from scal.data.readers.stock_synthesis.parameters import ParameterLine
from scal.data.readers.stock_synthesis.record import INDEX_UNITS, NORMAL_ERROR
from scal.data.tables import make_table
from scal.importing.draft import Translation
from scal.importing.numbers import put_number
from scal.importing.timing import adjustment, usable_rows

UNITS = {
    0: "thousands",
    1: "biomass",
    2: "effort",
    30: "ssb",
    31: "recruitment_residual",
    32: "pre_recruits",
    33: "thousands",
    34: "depletion",
    36: "recruitment_residual",
}
EFFORT, RECRUITS, DEVIATION = 2, 33, 36
MEAN_UNBIASED = 1
# What Stock Synthesis puts in place of an SD that its adjustment has brought to zero or less.
LEAST_SD = 0.001


def translate_indices(draft: Translation) -> None:
    """An index that is observed at several times of year becomes one for each, and they share its q."""
    run, parts, leaders = draft.run, [], dict[int, str]()
    every = run.data.indices
    unfitted = every["counted"] & ~every["fleet"].isin(every["fleet"][every["fitted"]])
    rows = usable_rows(draft, every.assign(fitted=every["fitted"] | unfitted), "index values")
    for number, own in rows.groupby("fleet"):
        fleet, setup = number - 1, run.control.catchability.get(number - 1)
        fitted = not unfitted[own.index].any()
        if setup is None or (lacking := _lacking(draft, fleet, setup, leaders)):
            if setup and fitted and run.weight("index", fleet):
                draft.omit(setup.where, lacking)
            continue
        values = np.exp(own["value"]) if run.data.fleets["index_units"][number] == DEVIATION else own["value"]
        sd = own["error"] + adjustment(draft, "index", fleet)
        own = own.assign(value=values, log_sd=sd.where(sd > 0, LEAST_SD))[values > 0]
        weight = fitted * run.weight("index", fleet)
        for name, series in _by_time(draft.gear(fleet)[1], own).items():
            draft.put(("indices", name), _settings(draft, fleet, setup, series.iloc[0], weight))
            parts.append(series.assign(index=name))
            if fleet in leaders:
                draft.put(("indices", name, "same_q_as"), _root(draft, leaders[fleet]))
            else:
                leaders[fleet] = name
                _catchability(draft, name, fleet, setup, leaders, weight)
    if parts:
        draft.tables["indices"] = make_table("indices", pd.concat(parts))


def _lacking(draft: Translation, fleet: int, setup: CatchabilityLines, leaders: dict[int, str]) -> str:
    run, parameters = draft.run, setup.parameters
    units, error = run.data.fleets.loc[fleet + 1, ["index_units", "index_error"]]
    offset, ln_q = parameters.get("offset"), parameters["log_q"]
    if units not in UNITS or (units == EFFORT and fleet not in run.dimensions.fisheries):
        return f"an index of {INDEX_UNITS[units]}"
    if (error == NORMAL_ERROR) != (units == DEVIATION) or (
        units == DEVIATION and (ln_q.varies or ln_q.value <= 0)
    ):
        return "an index with normal errors" if error == NORMAL_ERROR else "a lognormal index of deviations"
    if offset and (offset.value or offset.varies or run.estimates(offset)):
        return "an index with an offset"
    if any(own.varies for key, own in parameters.items() if key != "log_q"):
        return "an index whose power, ratio or extra SD varies by year"
    if setup.link in (2, 4):
        followed = run.control.catchability.get(setup.linked_to - 1)
        if setup.linked_to - 1 not in leaders or not followed or followed.link != 1 or followed.closed_form:
            return "a q that mirrors one which is not a plain parameter"
        if followed.parameters["log_q"].varies:
            return "a q that mirrors one which varies by year"
        times = run.data.indices.query(f"fitted and fleet == {fleet + 1}")["month"].nunique()
        if times > 1 and len(parameters) > 1:
            return "an index at several times of year that mirrors a q, with a ratio or an extra SD"
    return ""


def _by_time(name: str, rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    times = [own for _, own in rows.groupby(["season", "timing"], dropna=False)]
    if len(times) == 1:
        return {name: rows}
    if rows["season"].nunique() == len(times):
        return {f"{name}_season_{own['season'].iloc[0]}": own for own in times}
    return {f"{name}_time_{position}": own for position, own in enumerate(times, 1)}


def _settings(
    draft: Translation, fleet: int, setup: CatchabilityLines, row: pd.Series, weight: float
) -> dict[str, Any]:
    data = draft.run.data
    units, error = data.fleets.loc[fleet + 1, ["index_units", "index_error"]]
    season = {"season": int(row["season"])} if len(data.calendar.durations) > 1 else {}
    settings: dict[str, Any] = {"units": UNITS[units]}
    if units <= EFFORT:
        settings["fleet"] = draft.gear(fleet)[1]
    if units == EFFORT:
        settings |= season
    elif units < EFFORT:
        settings |= {"timing": "catch", **season} if row["whole_season"] else {"timing": float(row["timing"])}
    elif units == RECRUITS:
        age, timing = divmod(draft.settings["model"].get("settlement_time", 0), 1)
        settings |= {"ages": [int(age)] * 2, "timing": timing}
    settings |= {"sigma": "cv", "additional_sd": 0}
    corrected = ["q"] * (setup.closed_form and setup.bias_adjusted) + ["values"] * int(error == MEAN_UNBIASED)
    options = {"degrees_of_freedom": float(error) * (error > MEAN_UNBIASED), "bias_corrected": corrected}
    return (
        settings
        | {key: own for key, own in options.items() if own}
        | ({} if weight == 1 else {"weight": weight})
    )


def _root(draft: Translation, name: str) -> str:
    return draft.settings["indices"][name].get("same_q_as", name)


def _catchability(
    draft: Translation,
    name: str,
    fleet: int,
    setup: CatchabilityLines,
    leaders: dict[int, str],
    weight: float,
) -> None:
    path, parameters = ("indices", name), setup.parameters

    def put(key: str, parameter: ParameterLine, shift: float = 0) -> None:
        # With no weight and no prior, nothing could inform an estimate.
        if weight or parameter.prior:
            put_number(draft, (*path, key), parameter, shift)
        else:
            draft.put((*path, key), parameter.value + shift)

    if "extra_sd" in parameters:
        put("added_cv", parameters["extra_sd"])
    if setup.closed_form:
        return
    if setup.link in (2, 4):
        leader = leaders[setup.linked_to - 1]
        draft.put((*path, "same_q_as"), leader)
        if "added_cv" in draft.settings["indices"][leader] and "extra_sd" not in parameters:
            draft.put((*path, "added_cv"), 0)
        if "ratio" in parameters:
            put("ln_q", parameters["ratio"])
    elif draft.run.data.fleets["index_units"][fleet + 1] == DEVIATION:
        # A value of q times the deviation is, as its exponential, a power of the deviation's.
        draft.put((*path, "ln_q"), 0)
        put("exponent", parameters["log_q"])
    else:
        put("ln_q", parameters["log_q"])
        if "power" in parameters:
            put("exponent", parameters["power"], shift=1)
