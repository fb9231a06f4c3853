"""What to show of a projection: the `[report]` settings held against the stored runs, with defaults."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property

import pandas as pd
import xarray as xr

from projections.performance.objectives import judge
from projections.performance.scores import Scores
from projections.plots import runs
from projections.setup.candidates import PERFECT_SUFFIX
from scal.errors import suggest
from scal.settings.report import Criterion, Selection, WeightedCriterion
from scal.wording import in_words
from scal_report.results import Results

# Statistics by what they measure, as patterns in order of preference.
STATUS = (r"Br([1-9]\d*)?", r"B\d+/B\d+", "Depletion", "SSB_final")
YIELD = (r"AvC\d*", r"C\d+")
SAFETY = (r"LD(\d+-\d+)?", *STATUS)
STABILITY = ("AAVC?", "MaxDec")


class Choices:
    """Names that the results lack are left out, with a warning unless the study merely did not run them."""

    def __init__(self, results: Results, data: xr.Dataset) -> None:
        self.results, self.data, self.settings = results, data, results.report
        self.procedures: list[str] = data["procedure"].values.tolist()
        self.schedules: list[str] = data["schedule"].values.tolist()
        self.groups: list[str] = data["group"].values.tolist()
        self.all_statistics = runs.statistic_names(data)
        self.reference = runs.reference_set(data)
        self.other_sets = [name for name in runs.groups_of_kind(data, "set") if name != self.reference]

        defaults = [name for name in map(self.find, (STATUS, YIELD)) if name] or self.all_statistics[:2]
        self.statistics = self.known(self.settings.statistics, self.all_statistics, "statistic") or defaults
        self.focus = self.known(self.settings.focus, self.procedures, "procedure") or self.candidates[-2:]

        in_reference = set(data["simulation_om"].values[data["simulation_set"].values == self.reference])
        self.oms = [name for name in runs.groups_of_kind(data, "om") if name in in_reference]
        levels = runs.groups_of_kind(data, "level")
        factors = list(dict.fromkeys(level.partition("=")[0] for level in levels))
        asked = self.known(filter(None, [self.settings.group_by]), factors, "factor")
        self.factor = next(iter(asked or (factors if len(self.oms) > 6 else [])), None)
        self.levels = [level for level in levels if level.partition("=")[0] == self.factor]

    @cached_property
    def scores(self) -> Scores:
        return Scores(self.data)

    @property
    def parts(self) -> list[str]:
        """The groups into which the weighted set is split: levels, or its OMs if they are few."""
        return self.levels or (self.oms if 1 < len(self.oms) <= 6 else [])

    @cached_property
    def candidates(self) -> list[str]:
        """The procedures that could be adopted: neither named as benchmarks, nor closing the fishery."""
        highest = runs.at_quantile(self.data["catch"].sel(group="all"), 0.975)
        # The first years' catches are fixed, whatever the procedure.
        takes = highest.where(self.data["decision"].cumsum("year") > 0).max(["schedule", "area", "year"]) > 0
        benchmarks = self.known(self.settings.benchmarks, self.procedures, "procedure")
        benchmarks += [name + PERFECT_SUFFIX for name in self.procedures]
        return [
            name for name in self.procedures if takes.sel(procedure=name) and name not in benchmarks
        ] or self.procedures

    @cached_property
    def judged(self) -> pd.DataFrame:
        return judge(self.scores, self.results.objectives)

    @property
    def meeting(self) -> list[str]:
        """The candidates that meet every objective under the first schedule."""
        own = self.judged[self.judged["schedule"] == self.schedules[0]]
        return [name for name in self.candidates if own["met"][own["procedure"] == name].all()]

    @property
    def criteria(self) -> list[WeightedCriterion]:
        """By default the median catch, the lower end of stock status, and the median change in catch."""
        if asked := [
            one
            for one in self.settings.rank_by
            if self.known([one.statistic], self.all_statistics, "statistic")
        ]:
            return asked
        low = runs.interval_ends(self.data)[0]
        found = [(self.find(YIELD), 0.5), (self.find(SAFETY), low), (self.find(STABILITY), 0.5)]
        return [WeightedCriterion(statistic=name, quantile=quantile) for name, quantile in found if name]

    @property
    def summary_criteria(self) -> list[Criterion]:
        """The medians of the headline statistics, then the criteria of the ranking."""
        pairs = [(name, 0.5) for name in self.statistics] + [
            (one.statistic, one.quantile) for one in self.criteria
        ]
        return [Criterion(statistic=name, quantile=quantile) for name, quantile in dict.fromkeys(pairs)]

    def find(self, patterns: Sequence[str]) -> str | None:
        """The first pattern's match; of several, the one that looks furthest ahead. None that is empty."""
        filled = self.data["statistic_mean"].sel(group="all").notnull().any(["procedure", "schedule"])
        names = dict.fromkeys(self.data["measure_statistic"].values[filled.values].tolist())
        for pattern in patterns:
            if matches := [name for name in names if re.fullmatch(pattern, name)]:
                return max(matches, key=lambda name: int(next(iter(re.findall(r"\d+", name)), 10**6)))
        return None

    def known(self, names: Iterable[str], stored: Sequence[str], kind: str) -> list[str]:
        """Those of the names that the results hold."""
        names = list(dict.fromkeys(names))
        for name in names:
            if name not in stored and name not in self.results.declared_names:
                self.results.warn(
                    f'[report] names the {kind} "{name}", which the results lack. {suggest(name, stored)}'
                )
        return [name for name in names if name in stored]

    def has(self, criterion: Criterion) -> bool:
        """Whether the statistic and its quantile were stored."""
        found = self.known([criterion.statistic], self.all_statistics, "statistic")
        return bool(found) and self.has_quantile(criterion.quantile)

    def has_quantile(self, quantile: float) -> bool:
        """Whether the quantile was stored."""
        stored = [f"{one:.6g}" for one in self.data["quantile"].values]
        if f"{quantile:.6g}" not in stored:
            self.results.warn(
                f"[report] asks for the quantile {quantile:g}. Choose from: {', '.join(stored)}."
            )
        return f"{quantile:.6g}" in stored

    def select(
        self, selection: Selection, procedures: Sequence[str], schedules: Sequence[str], groups: Sequence[str]
    ) -> dict[str, list[str]] | None:
        """A selection's runs as a plot's arguments, given the defaults; None if none of them is stored."""
        chosen = {
            "procedures": self.known(selection.procedures or procedures, self.procedures, "procedure"),
            "schedules": self.known(selection.schedules or schedules, self.schedules, "schedule"),
            "groups": self.known(selection.oms or groups, self.groups, "group of operating models"),
        }
        return chosen if all(chosen.values()) else None

    def describe(self, groups: Sequence[str] = ("all",), schedules: Sequence[str] | None = None) -> str:
        """The operating models and the schedule of a figure or table, for its caption."""
        whole = "the weighted set" + (f' "{self.reference}"' if self.other_sets else "")
        place = in_words(whole if group == "all" else group for group in groups)
        schedules = schedules or self.schedules[:1]
        return place + (
            f", schedule {schedules[0]}" if len(self.schedules) > 1 and len(schedules) == 1 else ""
        )

    @property
    def interval(self) -> str:
        """As in "95% interval"."""
        return f"{100 * float(self.data.attrs['interval']):g}% interval"

    @property
    def bars(self) -> str:
        """How to read a plot of ranges, for its caption."""
        return f"Points are medians, thick lines span the quartiles, and thin lines the {self.interval}."

    @property
    def ranking_note(self) -> str:
        """How to read a ranking, for its caption."""
        weights = [f"{one.weight:g}" for one in self.criteria]
        weighting = "equally" if len(set(weights)) == 1 else f"as {' : '.join(weights)}"
        return (
            f"The criteria are weighted {weighting}. Procedures tie on a criterion if they differ by under "
            "two Monte Carlo errors of that difference. The best in each column is shaded, with all that "
            "tie with it. "
            'One procedure "beats" another if it is better on some criterion and no worse on any.'
        )

    @property
    def meanings(self) -> dict[str, str]:
        """Each statistic's definition."""
        return dict(
            zip(self.data["measure_statistic"].values, self.data["measure_description"].values, strict=True)
        )
