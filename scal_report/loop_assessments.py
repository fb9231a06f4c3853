"""The section on procedures that assess: how the refits went, how wrong they were, and what that cost."""

import pandas as pd

from projections import plots
from projections.performance.labels import measures
from projections.performance.refits import MOST_FAILED, count_refits, describe_counts, refit_table
from projections.plots import runs
from projections.plots.assessments import spread_of, usable_refits
from projections.setup.candidates import PERFECT_SUFFIX
from scal.settings.objectives import Score
from scal_report.choices import Choices
from scal_report.page import Page, TableCell, decimals_for, interval, number, with_error

RATIOS = {
    "SSB": "{0}ssb",
    "F": "{0}fishing_mortality",
    "SSB/SSB_MSY": "{0}ssb / {0}ssb_msy",
    "F/F_MSY": "{0}fishing_mortality / {0}f_msy",
}


def add_loop_assessments(page: Page, choices: Choices) -> None:
    if (table := refit_table(choices.data)).empty:
        return
    page.section("Assessments in the loop")
    page.text(
        "These procedures fit the assessment again at every decision, to the real data and to those "
        "simulated since. A refit that fails takes the procedure's fallback, and its simulation counts in "
        "every statistic."
    )
    for name, counts in count_refits(table).iterrows():
        share = counts["failed"] / counts["refits"]
        page.heading(name := str(name))
        page.verdict(
            describe_counts(name, counts), "bad" if share > MOST_FAILED else "caution" if share else "good"
        )
        if len(refits := usable_refits(choices.data, name)):
            page.figure(
                plots.assessment_errors(choices.data, name),
                f"The estimates of {name} for the last year of data, beside the truth, over "
                f"{choices.describe()}. Lines are medians, and bands the {choices.interval}. Errors are "
                "taken within each simulation.",
            )
            page.table(
                _errors(refits, runs.interval_ends(choices.data)),
                f"The errors of {name}, in percent, over all its decisions: medians, with the "
                f"{choices.interval} beneath.",
            )
        if (twin := name + PERFECT_SUFFIX) in choices.procedures:
            page.figure(
                plots.trajectories(
                    choices.data, choices.results.oms, procedures=[name, twin], groups=["all"]
                ),
                f"Catch and SSB under {name}, and under the same rule with perfect information. Thick lines "
                f"are medians, and thin lines bound the {choices.interval}.",
            )
            page.table(
                _costs(choices, name, twin),
                f"The cost of assessment error, over {choices.describe()}: medians or probabilities, and "
                "their difference with its Monte Carlo error. Both rules meet the same futures.",
            )


def _errors(refits: pd.DataFrame, ends: tuple[float, float]) -> pd.DataFrame:
    rows = []
    for stock, own in refits.groupby("stock", sort=False):
        errors = {
            name: own.eval(text.format("")) / own.eval(text.format("true_")) - 1
            for name, text in RATIOS.items()
        }
        cells = {name: spread_of(100 * error, own, ends) for name, error in errors.items()}
        rows.append(
            {"Stock": stock} | {name: interval(mid, low, high, 0) for name, (mid, low, high) in cells.items()}
        )
    return pd.DataFrame(rows)


def _costs(choices: Choices, name: str, twin: str) -> pd.DataFrame:
    rows = []
    for statistic in choices.all_statistics:
        found = choices.scores.estimate(Score(statistic=statistic), choices.schedules[0], [name, twin])
        for column, region in enumerate(measures(choices.data, statistic)):
            (assessed, perfect), unit = found.value[:, column], runs.statistic_unit(statistic)
            decimals = decimals_for([assessed, perfect])
            rows.append(
                {"Statistic": f"{statistic} ({unit})" if unit else statistic, "Region": region}
                | {"Assessed": TableCell(number(assessed, decimals))}
                | {"Perfect information": TableCell(number(perfect, decimals))}
                | {"Difference": with_error(assessed - perfect, found.paired_errors[0, 1, column], decimals)}
            )
    return pd.DataFrame(rows)
