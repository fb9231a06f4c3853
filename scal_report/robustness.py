"""The section on risk in each cell of a grid, and on the sets other than the reference set."""

import pandas as pd

from projections import plots
from scal.wording import in_words
from scal_report import performance_tables as tables
from scal_report.choices import Choices
from scal_report.page import Page


def add_robustness(page: Page, choices: Choices) -> None:
    """Results in each cell of a grid, and in the sets other than the reference set."""
    data, results, schedule = choices.data, choices.results, choices.schedules[0]
    page.section("Risk and robustness")
    risk, headline = results.risk, in_words(choices.statistics)
    if len(choices.oms) > 6:
        if risk is not None and (risk["om"] == "all").any():
            page.figure(
                plots.risk_counts(risk, schedule=schedule),
                f"The share of operating models in which {risk['statistic'].iloc[0]} is very low, over "
                f"{choices.describe()}. Each operating model counts once, whatever its weight.",
            )
            page.table(
                _risk_table(risk[risk["schedule"] == schedule], ["all", *choices.levels]),
                f"Numbers of operating models in which {risk['statistic'].iloc[0]} has a 5th percentile "
                "under 0.1, a median under 0.2, and a median of zero, in that order.",
                group="Region",
            )
        levels = None
        if choices.factor and results.oms is not None and set(choices.oms) <= set(results.oms["om"].values):
            own = results.oms["level"].sel(om=choices.oms, factor=choices.factor).values
            levels = [f"{choices.factor}={level}" for level in own]
        for procedure in choices.focus if len(choices.oms) <= 100 else ():
            page.figure(
                plots.by_operating_model(
                    data, choices.statistics, procedure=procedure, groups=choices.oms, levels=levels
                ),
                f"{headline} under {procedure} in each operating model of {choices.describe()}. "
                f"{choices.bars}",
            )
    if not choices.other_sets:
        return
    sets = [choices.reference, *choices.other_sets]
    under = f", under schedule {schedule}" if len(choices.schedules) > 1 else ""
    if len(sets) <= 6:
        page.table(
            tables.by_region(
                choices.scores,
                choices.statistics,
                rows="procedure",
                names=choices.procedures,
                blocks=sets,
                schedule=schedule,
            ),
            f"{headline} in each set of operating models{under}: medians, with the {choices.interval} "
            "beneath.",
            group="Region",
        )
        page.figure(
            plots.ranges(data, choices.statistics, procedures=choices.focus, groups=sets),
            f"{headline} in each set of operating models{under}. {choices.bars}",
        )
    for procedure in choices.focus[:1] if choices.oms or len(sets) > 6 else ():
        page.table(
            tables.robustness(choices.scores, risk, choices.statistics, sets, procedure, schedule),
            f"Robustness of {procedure}{under}: medians, with the {choices.interval} beneath"
            + (
                f", and counts of operating models by {risk['statistic'].iloc[0]}."
                if risk is not None
                else "."
            ),
            group="Region",
        )
        page.figure(
            plots.by_operating_model(data, choices.statistics, procedure=procedure, groups=sets),
            f"{headline} under {procedure} in each set of operating models{under}. {choices.bars}",
        )


def _risk_table(risk: pd.DataFrame, groups: list[str]) -> pd.DataFrame:
    rows = []
    for (region, procedure), own in risk.groupby(["region", "procedure"], sort=False):
        row = {"Region": region if risk["region"].nunique() > 1 else "", "Procedure": procedure}
        for _, counts in own[own["om"].isin(groups)].iterrows():
            heading = f"{'All' if counts['om'] == 'all' else counts['om']} (of {counts['oms']})"
            row[heading] = " / ".join(str(counts[name]) for name in tables.RISKS)
        rows.append(row)
    order = {region: position for position, region in enumerate(dict.fromkeys(row["Region"] for row in rows))}
    return pd.DataFrame(sorted(rows, key=lambda row: order[row["Region"]]))
