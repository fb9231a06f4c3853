"""The section of projected trajectories."""

import json

from projections import plots
from projections.plots import runs
from projections.plots.time_series import MOST_BANDS
from scal.settings.report import Comparison
from scal.wording import in_words
from scal_report.choices import Choices
from scal_report.page import Page

MOST_DEFAULT_COMPARISONS = 6


def add_trajectories(page: Page, choices: Choices) -> None:
    """The study's comparisons, and single simulations of the procedures in focus."""
    page.section("Projections")
    for warning in json.loads(choices.data.attrs.get("projection_warnings", "[]")):
        page.verdict(warning, "caution")
    threes = [tuple(choices.procedures[start : start + 3]) for start in range(0, len(choices.procedures), 3)]
    defaults = [Comparison(procedures=names) for names in threes[:MOST_DEFAULT_COMPARISONS]]
    for comparison in choices.settings.comparisons or defaults:
        _add_comparison(page, choices, comparison)
    data = choices.data
    if data.sizes.get("worm") and not data.attrs["deterministic"]:
        page.figure(
            plots.worms(data, choices.results.oms, procedures=choices.focus),
            f"Catch and SSB in {data.sizes['worm']} single simulations, over {choices.describe()}. Every "
            "procedure meets the same futures. They show the swings that a median smooths away.",
        )


def _add_comparison(page: Page, choices: Choices, comparison: Comparison) -> None:
    if comparison.deterministic and not choices.data.attrs["deterministic"]:
        if choices.results.deterministic is None:
            title = comparison.title or in_words(comparison.procedures)
            page.text(f'"{title}" is left out: it needs the deterministic projections that "scal run" makes.')
            return
        choices = Choices(choices.results, choices.results.deterministic)
    chosen = choices.select(comparison, choices.focus, choices.schedules[:1], choices.parts or ["all"])
    columns = [
        (panel.quantity, panel.quantile)
        for panel in comparison.panels
        if (panel.quantile is None or choices.has_quantile(panel.quantile))
        and choices.data[panel.quantity].size
    ] or [("catch", None), ("ssb", None)]
    if chosen is None:
        return
    names = [runs.QUANTITIES[quantity][0] for quantity, _ in columns]
    quantities = in_words(
        dict.fromkeys(name.lower() if name.istitle() and name.isalpha() else name for name in names)
    )
    quantities = quantities[0].upper() + quantities[1:]
    if choices.data.attrs["deterministic"]:
        lines = "Deterministic: there is no recruitment or observation error."
    elif all(quantile is not None for _, quantile in columns):
        lines = "Each panel shows the percentile of the simulations that its title names."
    elif len(chosen["procedures"]) * len(chosen["schedules"]) > MOST_BANDS:
        lines = f"Thick lines are medians, and thin lines the lower end of the {choices.interval}."
    else:
        lines = f"Thick lines are medians, and thin lines bound the {choices.interval}."
    page.figure(
        plots.trajectories(choices.data, choices.results.oms, columns=columns, **chosen),
        f"{comparison.title + '. ' if comparison.title else ''}{quantities} under "
        f"{in_words(chosen['procedures'])}, in {choices.describe(chosen['groups'], chosen['schedules'])}. "
        f"{lines}",
    )
