"""The procedures that a command runs: the study's, a user's, and those that tuning has made."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self
from uuid import uuid4

import pandas as pd

from projections.procedures.base import Procedure
from projections.procedures.custom import Custom, from_function
from projections.procedures.registry import build_procedure, naming, with_parameters
from projections.setup.stored_tuning import check_tuning, read_tuning
from projections.setup.timetable import Timetable, decision_years
from scal.errors import InputError, suggest
from scal.settings.projection import ProcedureSettings, ProjectionSettings, TacYears
from scal.settings.study import Study

PERFECT_SUFFIX = "_perfect"
Rules = str | Sequence[str] | Mapping[str, Procedure | Callable[..., Any]]


@dataclass(frozen=True)
class Candidate:
    name: str
    procedure: Procedure
    description: str = ""
    take_cuts: bool = True
    revision: str = ""
    """For a user's rule, which may read anything: a mark that no earlier run or compiled program bears."""
    tac_schedule: TacYears | None = None

    @property
    def own_schedule(self) -> TacYears | None:
        """The study's for this procedure, or else its family's."""
        interval = self.procedure.tac_interval
        return self.tac_schedule or (TacYears(every=interval) if interval else None)

    def timetable(self, shared: Timetable, settings: ProjectionSettings, years: range) -> Timetable:
        """A schedule as this procedure follows it. Statistics count the same years for every procedure."""
        if own := self.own_schedule:
            first, key = years[int(shared.decides.argmax())], f"procedures.{self.name}.tac_schedule"
            shared = shared._replace(decides=decision_years(settings, own, first, years, key))
        return shared if self.take_cuts else shared.without_cuts()

    def with_schedule_described(self) -> Self:
        """Results file it under the study's schedules, so its description must say that it left them."""
        if not (own := self.own_schedule):
            return self
        listed = f"in {', '.join(map(str, own.years))}, then " if own.years else ""
        cycle = f"every {own.every} years" if own.every > 1 else "every year"
        return replace(self, description=f"{self.description} (own schedule: TACs {listed}{cycle})".strip())

    def revised(self, revision: str) -> Self:
        built_in = type(self.procedure).__module__.startswith("projections.")
        return (
            self if built_in and not isinstance(self.procedure, Custom) else replace(self, revision=revision)
        )


def choose_candidates(study: Study, procedures: Rules | None = None, tuning: Any = None) -> list[Candidate]:
    """The named procedures; by default those of `projection.use_procedures`, and all that were tuned."""
    revision = uuid4().hex
    tuned = {} if tuning is None else _tuned(study, tuning)
    if isinstance(procedures, Mapping):
        given = [Candidate(name, _as_procedure(name, rule)) for name, rule in procedures.items()]
        return [one.revised(revision).with_schedule_described() for one in (*given, *tuned.values())]
    names = [procedures] if isinstance(procedures, str) else list(procedures or ())
    names = names or [*(study.projection.use_procedures or _default_names(study)), *tuned]
    if not names:
        raise InputError(
            f"{study.file}: there is no procedure to run. Add a table such as [procedures.zero] with "
            'family = "constant" and catch = 0.'
        )
    chosen = [tuned.get(name) or named_candidate(study, name, tuned) for name in dict.fromkeys(names)]
    return [one.revised(revision).with_schedule_described() for one in chosen]


def _default_names(study: Study) -> list[str]:
    """A procedure that assesses takes minutes, and so may wait to be named."""
    return [
        name
        for name, own in study.procedures.items()
        if own.family.lower() != "scal" or own.parameters.get("default") is not False
    ] or list(study.procedures)


def with_perfect_twins(candidates: Sequence[Candidate]) -> list[Candidate]:
    """Each procedure that assesses is followed by the same rule with perfect information."""
    names, listed = [one.name for one in candidates], []
    for one in candidates:
        rule: Any = one.procedure
        listed.append(one)
        wanted = rule.assesses and rule.compare_with_perfect and not rule.perfect_information
        if wanted and (name := one.name + PERFECT_SUFFIX) not in names:
            text = f"The rule of {one.name}, on the true status of the stock"
            twin = replace(
                one, name=name, procedure=replace(rule, perfect_information=True), description=text
            )
            listed.append(twin.with_schedule_described())
    return listed


def named_candidate(study: Study, name: str, others: Mapping[str, Candidate] | None = None) -> Candidate:
    if name in study.procedures:
        settings = study.procedures[name]
        procedure = build_procedure(name, settings, study.folder)
        return Candidate(
            name, procedure, settings.description, settings.take_cuts, tac_schedule=settings.tac_schedule
        )
    if ".py:" not in name:
        raise InputError(
            f'There is no procedure "{name}". {suggest(name, [*study.procedures, *(others or ())])}'
        )
    here = Path(name.rpartition(":")[0]).is_file()
    return Candidate(
        name, build_procedure(name, ProcedureSettings(family=name), Path.cwd() if here else study.folder)
    )


def _as_procedure(name: str, rule: Procedure | Callable[..., Any]) -> Procedure:
    with naming(name):
        return rule if isinstance(rule, Procedure) else from_function(rule, {})


def _tuned(study: Study, tuning: Any) -> dict[str, Candidate]:
    table = tuning if isinstance(tuning, pd.DataFrame) else read_tuning(tuning)
    check_tuning(table, study)
    candidates = {}
    for name, rows in table.groupby("name", sort=False):
        base = named_candidate(study, rows["procedure"].iloc[0])
        values = dict(zip(rows["parameter"], rows["value"], strict=True))
        with naming(str(name)):
            procedure = with_parameters(base.procedure, values)
        description = f"{base.name} with " + ", ".join(
            f"{key} = {value:.5g}" for key, value in values.items()
        )
        if {"statistic", "region", "target"} <= set(rows) and rows["target"].fillna("").ne("").all():
            targets = (f"{row.statistic} {row.region} of {row.target}" for row in rows.itertuples())
            description += f", tuned to {' and '.join(targets)}"
        if "reached" in rows and not (rows["reached"].astype(str).str.lower() == "true").all():
            description += " (target not reached)"
            warnings.warn(
                f'"{name}" did not reach its tuning target. It is run as near to it as it came.', stacklevel=2
            )
        candidates[str(name)] = replace(base, name=str(name), procedure=procedure, description=description)
    return candidates
