"""Which procedures meet the management objectives."""

import json
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from projections.performance import labels
from projections.performance.monte_carlo import CLEAR, ROUNDING
from projections.performance.scores import Scores, score_name
from scal.errors import suggest
from scal.settings.objectives import ManagementObjective
from scal.wording import in_words

COLUMNS = [
    "objective",
    "procedure",
    "schedule",
    "region",
    "score",
    "rule",
    "limit",
    "value",
    "error",
    "met",
    "clear",
    "note",
]


def stored_objectives(data: xr.Dataset) -> dict[str, ManagementObjective]:
    stored = json.loads(data.attrs.get("settings", "{}")).get("objectives", {})
    return {name: ManagementObjective.model_validate(one) for name, one in stored.items()}


def limits_of(objective: ManagementObjective, data: xr.Dataset) -> dict[str, float]:
    """By region."""
    if isinstance(objective.limit, dict):
        return objective.limit
    return dict.fromkeys(labels.measures(data, objective.statistic), objective.limit)


def why_unjudged(name: str, objective: ManagementObjective, data: xr.Dataset) -> str:
    """Empty if the projections hold what the objective is about."""
    start, known = f'The objective "{name}" cannot be judged:', labels.statistic_names(data)
    if objective.statistic not in known:
        return (
            f'{start} "{objective.statistic}" is not in projection.statistics. Add it, and project again. '
            f"{suggest(objective.statistic, known)}"
        )
    regions = labels.measures(data, objective.statistic)
    for region in limits_of(objective, data):
        if region not in regions:
            return f'{start} {objective.statistic} has no region "{region}". {suggest(region, regions)}'
    return ""


def judge(scores: Scores, objectives: Mapping[str, ManagementObjective], group: str = "all") -> pd.DataFrame:
    data, rows = scores.data, []
    procedures = data["procedure"].values.tolist()
    for name, objective in objectives.items():
        rule = "at least" if objective.side > 0 else "at most"
        for schedule in data["schedule"].values.tolist():
            same = {"objective": name, "schedule": schedule, "score": score_name(objective), "rule": rule}
            if note := why_unjudged(name, objective, data):
                rows += [same | {"procedure": one, "region": "", "note": note} for one in procedures]
                continue
            found = scores.estimate(objective, schedule, group=group)
            regions = list(labels.measures(data, objective.statistic))
            for region, limit in limits_of(objective, data).items():
                values, errors = (one[:, regions.index(region)] for one in (found.value, found.error))
                empty = f'The objective "{name}" cannot be judged: {objective.statistic} has no value.'
                for one, value, error in zip(procedures, values, errors, strict=True):
                    margin = objective.side * (value - limit) + ROUNDING * abs(limit)
                    own = {"procedure": one, "region": region, "limit": limit, "value": value, "error": error}
                    own |= {"met": margin >= 0, "clear": abs(margin) >= CLEAR * error}
                    rows.append(same | own | {"note": empty if np.isnan(value) else ""})
    table = pd.DataFrame(rows, columns=COLUMNS)
    return table.assign(met=table["met"].eq(True), clear=table["clear"].eq(True))


def verdicts(judged: pd.DataFrame) -> pd.DataFrame:
    """By procedure, for one schedule: whether all are `met`, whether that is `clear`, and the `verdict`."""
    several = judged.groupby("objective")["region"].transform("nunique") > 1
    judged = judged.assign(
        name=judged["objective"].where(~several, judged["objective"] + " " + judged["region"])
    )
    rows = {}
    for procedure, own in judged.groupby("procedure", sort=False):
        known = own[own["note"] == ""]
        failed = known[~known["met"]]
        if len(failed):
            clear, words = failed["clear"].any(), f"fails {in_words(failed['name'])}"
        elif len(known) < len(own):
            clear, words = True, "not judged"
        else:
            clear, words = own["clear"].all(), "meets all"
        rows[procedure] = (own["met"].all(), clear, words + ", within Monte Carlo error" * (not clear))
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["met", "clear", "verdict"])
    return table.rename_axis("procedure")
