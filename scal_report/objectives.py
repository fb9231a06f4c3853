"""The report's opening: which procedures meet the management objectives, and their ranking."""

from typing import Any

import pandas as pd

from projections.performance.objectives import verdicts
from projections.performance.scores import score_name
from projections.plots import runs
from scal.settings.objectives import ManagementObjective
from scal.wording import in_words
from scal_report import performance_tables as tables
from scal_report.choices import Choices
from scal_report.page import MISSING, Page, TableCell, with_error


def add_objectives(page: Page, choices: Choices) -> None:
    objectives, schedule = choices.results.objectives, choices.schedules[0]
    if not objectives:
        return
    page.section("Management objectives")
    judged = choices.judged
    for note in filter(None, judged["note"].unique()):
        page.verdict(note, "caution")
        choices.results.warn(note)
    if (judged["note"] != "").all():
        return
    if choices.data.attrs["deterministic"]:
        page.verdict("These projections have no noise, so an objective on risk is too easily met.", "caution")
    first = judged[judged["schedule"] == schedule]
    found, meeting = verdicts(first), choices.meeting
    close = [name for name in choices.candidates if not found["clear"][name]]
    count = f"Of {len(choices.candidates)} candidate procedures, "
    if meeting:
        words = f"{len(meeting)} meet{'s' * (len(meeting) == 1)} every objective"
        page.verdict(f"{count}{words} over {choices.describe()}: {in_words(meeting, most=30)}.", "good")
    elif (judged["note"] == "").all():
        failures = (~first["met"]).groupby(first["procedure"]).sum()[choices.candidates]
        words = f"{count}none meets every objective over {choices.describe()}."
        if failures.min() < failures.max():
            nearest = in_words(failures.index[failures == failures.min()])
            limits = len(first) // len(found)
            words += f" The fewest limits are missed by {nearest}: {failures.min()} of {limits}."
        page.verdict(words, "bad")
    if benchmarks := [name for name in found.index[found["met"]] if name not in choices.candidates]:
        page.text(
            f"Of the benchmarks, which are not ranked, every objective is met by {in_words(benchmarks)}."
        )
    if close:
        page.verdict(
            f"The verdict on {in_words(close, most=30)} is within Monte Carlo error, and could change with "
            "more simulations.",
            "caution",
        )
    page.text(" ".join(_in_a_sentence(name, one, choices) for name, one in objectives.items()))
    if len(meeting) > 1 and choices.criteria:
        page.table(
            tables.ranking(choices.scores, choices.criteria, meeting, schedule),
            f"The procedures that meet every objective, best first. {choices.ranking_note}",
        )
    for own in choices.schedules:
        page.table(
            _table(judged[judged["schedule"] == own], choices),
            f"Each procedure against each objective, over {choices.describe(schedules=[own])}, with Monte "
            "Carlo errors. Green is met, red is failed, and amber is within two errors of the limit.",
            folded=own != schedule,
        )


def _in_a_sentence(name: str, objective: ManagementObjective, choices: Choices) -> str:
    limit = objective.limit
    limits = [f"{one:g} in {region}" for region, one in limit.items()] if isinstance(limit, dict) else []
    meaning = (objective.description or choices.meanings.get(objective.statistic, "")).rstrip(".")
    score = score_name(objective)
    return (
        f'For "{name}", {"the " * (" " in score and "(" not in score)}{score} must be at '
        f"{'least' if objective.side > 0 else 'most'} {in_words(limits) or f'{limit:g}'}"
        f"{f' ({meaning})' if meaning else ''}."
    )


def _table(judged: pd.DataFrame, choices: Choices) -> pd.DataFrame:
    found = verdicts(judged)
    columns: dict[Any, Any] = {
        "Procedure": [name + " (benchmark)" * (name not in choices.candidates) for name in found.index]
    }
    for (name, region), own in judged[judged["region"] != ""].groupby(["objective", "region"], sort=False):
        decimals = {"t": 0, "%": 1}.get(runs.statistic_unit(choices.results.objectives[name].statistic), 3)
        first = own.iloc[0]
        sign = "\N{GREATER-THAN OR EQUAL TO}" if first["rule"] == "at least" else "\N{LESS-THAN OR EQUAL TO}"
        columns[f"{name}: {first['score']}", f"{region} {sign}\N{NO-BREAK SPACE}{first['limit']:g}"] = [
            TableCell(MISSING)
            if row.note
            else with_error(
                row.value,
                row.error,
                3 if first["score"].startswith("P(") else decimals,
                ("good" if row.met else "bad") if row.clear else "caution",
            )
            for row in own.itertuples()
        ]
    columns["Verdict"] = found["verdict"].tolist()
    return tables.frame_of(columns).iloc[(~found["met"]).to_numpy().argsort(kind="stable")]
