"""The `[report]` table: what the report compares and tabulates. What is left out, the report chooses.

`oms` names groups of operating models: "all", a set, a level as "factor=level", or a single one.
"""

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from scal.settings.base import Section

Quantile = Annotated[float, Field(gt=0, lt=1)]
Quantity = Literal[
    "ssb", "catch", "tac", "shortfall", "recruitment", "fishing_mortality", "depletion", "ssb_ratio",
    "f_ratio", "indices",
]  # fmt: skip


class Panel(Section):
    """A column of a comparison. Its quantity's name alone will do."""

    quantity: Quantity
    quantile: Quantile | None = None
    """Draw this quantile alone. By default, the median and the interval."""

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, value: Any) -> Any:
        return {"quantity": value} if isinstance(value, str) else value


class Criterion(Section):
    """A quantile of a performance statistic. The statistic's name alone means its median."""

    statistic: str
    quantile: Quantile = 0.5

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, value: Any) -> Any:
        return {"statistic": value} if isinstance(value, str) else value


class WeightedCriterion(Criterion):
    """A criterion on which procedures are ranked."""

    weight: float = Field(default=1, gt=0)


class Selection(Section):
    """The runs that a figure or a table shows."""

    title: str = ""
    procedures: tuple[str, ...] = ()
    schedules: tuple[str, ...] = ()
    oms: tuple[str, ...] = ()


class Comparison(Selection):
    """Trajectories, with a line for each procedure and schedule, and a row for each group of OMs."""

    panels: tuple[Panel, ...] = Field(default=(), max_length=4)
    deterministic: bool = False


class ScheduleTable(Selection, Criterion):
    """One quantile of one statistic, with schedules as rows and procedures as columns."""


class Tradeoff(Selection):
    """One statistic against another, with a point for each procedure and schedule."""

    x: Criterion
    y: Criterion


class ReportSettings(Section):
    """No stored result goes stale when these change."""

    title: str | None = None
    """By default, the study's."""
    agreement: str | None = None
    """The agreement.csv of `scal import`, which results keep for the report."""
    statistics: tuple[str, ...] = ()
    """The headline statistics. By default, one of stock status and one of catch."""
    group_by: str | None = None
    """The factor of a grid by whose levels the results are split. By default, the first."""
    focus: tuple[str, ...] = ()
    """The procedures shown in detail: by OM, in worm plots, and in the robustness tests."""
    deterministic: tuple[str, ...] = ()
    """Procedures that `scal run` also projects without noise, for a table of their own."""
    rank_by: tuple[WeightedCriterion, ...] = ()
    benchmarks: tuple[str, ...] = ()
    """Procedures that are there for comparison, and so are not ranked. One that takes no catch never is."""
    recruitment_breaks: tuple[int, ...] = ()
    """The first years of new periods of mean recruitment. By default, the regimes of the OMs."""
    comparisons: tuple[Comparison, ...] = ()
    tables: tuple[ScheduleTable, ...] = ()
    tradeoffs: tuple[Tradeoff, ...] = ()

    @property
    def deterministic_procedures(self) -> list[str]:
        """Every procedure of which the report needs a run without noise."""
        compared = [name for one in self.comparisons if one.deterministic for name in one.procedures]
        return list(dict.fromkeys([*self.deterministic, *compared]))
