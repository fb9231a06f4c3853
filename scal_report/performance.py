"""The sections on management procedures: what they are, how they perform, and what they trade off."""

import json
from typing import Any

import pandas as pd

from projections import plots
from projections.performance.scores import Scores
from projections.plots import runs
from scal.settings.report import Criterion, ScheduleTable, Tradeoff
from scal.wording import in_words
from scal_report import performance_tables as tables
from scal_report.choices import SAFETY, STATUS, YIELD, Choices
from scal_report.page import Page


def add_performance(page: Page, choices: Choices) -> None:
    """The statistics of every procedure, their ranking and their trade-offs."""
    data, schedule = choices.data, choices.schedules[0]
    page.section("Performance of the procedures")
    if data.attrs["deterministic"]:
        page.verdict(
            "These projections have no recruitment or observation error, and so understate risk.", "caution"
        )
    meanings = choices.meanings
    page.table(
        pd.DataFrame({"Statistic": list(meanings), "Meaning": list(meanings.values())}),
        "The performance statistics. Each is calculated within a simulation, then summarised over "
        "simulations.",
    )
    everything: dict[str, Any] = {
        "rows": "procedure",
        "blocks": ["all"],
        "names": choices.procedures,
        "schedule": schedule,
    }
    for start in range(0, len(choices.all_statistics), 10):
        ten = choices.all_statistics[start : start + 10]
        page.table(
            tables.by_region(choices.scores, ten, **everything),
            f"Performance over {choices.describe()}: weighted medians, with the {choices.interval} beneath.",
            group="Region",
        )
        if choices.scores.median_errors.sel(group="all").any():
            page.table(
                tables.by_region(choices.scores, ten, only_errors=True, **everything),
                "The Monte Carlo errors of those medians and probabilities.",
                group="Region",
                folded=True,
            )
    _add_by_part(page, choices)
    _add_schedules(page, choices)
    page.section("Trade-offs and ranking")
    _add_tradeoffs(page, choices)
    _add_ranking(page, choices)


def _add_by_part(page: Page, choices: Choices) -> None:
    groups, schedule = ["all", *choices.parts], choices.schedules[0]
    split = f"by level of {choices.factor}" if choices.levels else "by operating model"
    where = choices.describe() + (f", and {split}" if choices.parts else "")
    headline = in_words(choices.statistics)
    quiet = choices.results.deterministic
    if quiet is not None and choices.settings.deterministic and schedule in quiet["schedule"].values:
        names = choices.known(choices.settings.deterministic, quiet["procedure"].values.tolist(), "procedure")
        statistics = [name for name in choices.statistics if name in runs.statistic_names(quiet)]
        blocks = [group for group in groups if group in quiet["group"].values]
        if names and statistics:
            page.table(
                tables.by_region(
                    Scores(quiet), statistics, rows="procedure", names=names, blocks=blocks, schedule=schedule
                ),
                f"Deterministic {headline} over {where}: weighted medians, with the {choices.interval} "
                "beneath. There is no recruitment or observation error, so the intervals span the "
                "operating models alone.",
                group="Region",
            )
    if choices.parts:
        page.table(
            tables.by_region(
                choices.scores,
                choices.statistics,
                rows="procedure",
                names=choices.procedures,
                blocks=groups,
                schedule=schedule,
            ),
            f"{headline} over {where}: weighted medians, with the {choices.interval} beneath.",
            group="Region",
        )
    page.figure(
        plots.ranges(choices.data, choices.statistics, groups=groups),
        f"{headline} over {where}. {choices.bars}",
    )


def _add_schedules(page: Page, choices: Choices) -> None:
    several = len(choices.schedules) > 1
    wanted = choices.settings.tables or [
        ScheduleTable(statistic=name) for name in choices.statistics if several
    ]
    if wanted:
        page.heading("Schedules of TAC changes")
    for table in wanted:
        chosen = choices.select(table, choices.procedures, choices.schedules, ["all"])
        if chosen and choices.has(table):
            unit = runs.statistic_unit(table.statistic)
            page.table(
                tables.by_schedule(choices.scores, table, **chosen),
                f"The {_criterion(table)}{f' ({unit})' if unit else ''} by schedule, over "
                f"{choices.describe(chosen['groups'], choices.schedules)}{_aside(table.title)}.",
                group="Region",
            )
    if several:
        page.figure(
            plots.ranges(
                choices.data, choices.statistics, procedures=choices.focus, schedules=choices.schedules
            ),
            f"{in_words(choices.statistics)} by schedule, over "
            f"{choices.describe(schedules=choices.schedules)}. {choices.bars}",
        )


def _add_tradeoffs(page: Page, choices: Choices) -> None:
    wanted = list(choices.settings.tradeoffs)
    catch, status, safety = map(choices.find, (YIELD, STATUS, SAFETY))
    if not wanted and catch and status and safety:
        low = Criterion(statistic=safety, quantile=runs.interval_ends(choices.data)[0])
        across, parts = Criterion(statistic=catch), () if choices.levels else tuple(choices.parts)
        wanted = [Tradeoff(x=across, y=Criterion(statistic=status)), Tradeoff(x=across, y=low, oms=parts)]
    for one in wanted:
        chosen = choices.select(one, choices.procedures, choices.schedules, ["all"])
        if chosen and choices.has(one.x) and choices.has(one.y):
            barred = len(chosen["schedules"]) == 1 and 0.5 in (one.x.quantile, one.y.quantile)
            page.figure(
                plots.tradeoff(
                    choices.data,
                    (one.x.statistic, one.x.quantile),
                    (one.y.statistic, one.y.quantile),
                    **chosen,
                ),
                f"The {_criterion(one.y)} against the {_criterion(one.x)}, over "
                f"{choices.describe(chosen['groups'], chosen['schedules'])}{_aside(one.title)}."
                + (f" Lines give the {choices.interval} about a median." if barred else ""),
            )


def _add_ranking(page: Page, choices: Choices) -> None:
    criteria, candidates = choices.criteria, choices.candidates
    if len(candidates) < 2 or not criteria:
        return
    left_out = [name for name in choices.procedures if name not in candidates]
    page.table(
        tables.ranking(choices.scores, criteria, candidates, choices.schedules[0]),
        f"Procedures in order of their mean rank over {choices.describe()}"
        + ", whether or not they meet the objectives" * bool(choices.results.objectives)
        + f". {choices.ranking_note}"
        + (f" Left out as benchmarks: {in_words(left_out)}." if left_out else ""),
    )
    page.text(
        "The order depends on the criteria and their weights, which are for managers to choose. It is an "
        "aid to reading the results, and not advice."
    )


def add_procedures(page: Page, choices: Choices) -> None:
    """What each procedure is."""
    data = choices.data
    page.section("Management procedures")
    frame = pd.DataFrame({"Procedure": choices.procedures, "Family": data["procedure_family"].values})
    described = any(data["procedure_description"].values)
    if described:
        page.table(frame.assign(Description=data["procedure_description"].values), "The procedures tested.")
    frame["Control parameters"] = [
        _parameters(json.loads(text)) for text in data["procedure_parameters"].values
    ]
    page.table(frame, "The control parameters of each procedure, as in a study file.", folded=described)


def _parameters(value: Any) -> str:
    if isinstance(value, dict):
        inner = {
            key: f"({_parameters(one)})" if isinstance(one, dict) else _parameters(one)
            for key, one in value.items()
        }
        return ", ".join(f"{key} = {text}" for key, text in inner.items())
    if isinstance(value, list):
        return f"[{', '.join(map(_parameters, value))}]" if len(value) <= 20 else f"[{len(value)} values]"
    return f"{value:g}" if isinstance(value, float) else "none" if value is None else str(value)


def _criterion(criterion: Criterion) -> str:
    name = runs.quantile_name(criterion.quantile)
    return f"{name} {'' if criterion.quantile == 0.5 else 'of '}{criterion.statistic}"


def _aside(title: str) -> str:
    return f" ({title})" if title else ""
