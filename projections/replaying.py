"""One simulation's assessments, run again so that each can be written out as a study of its own."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from conditioning.operating_models import OperatingModels
from projections.assessment.loop import Step
from projections.assessment.models import moved_on
from projections.assessment.refitting import Assessor
from projections.procedures.registry import naming, parameter_values
from projections.runner.devices import find_devices
from projections.runner.host import assess_batch, host_batches
from projections.runner.jobs import make_jobs
from projections.runner.programs import programs
from projections.runner.training import trained
from projections.runner.work import call_conditions, divide_for_refits, used_batches
from projections.setup.candidates import choose_candidates
from projections.setup.plan import Simulations, make_plan
from projections.setup.timetable import position, schedule_names
from scal.data.readers.write import write_tables
from scal.data.tables import Tables
from scal.errors import InputError
from scal.execution import Progress
from scal.settings.study import Study
from scal.starter.study_file import StudyFile
from scal.storage import write_text

ALL_DIGITS = 17
_OF_THE_LOOP = {
    "scenarios",
    "grid",
    "conditioning",
    "tuning",
    "report",
    "monitor",
    "forecast",
    "objectives",
    "derived",
}


@dataclass(frozen=True)
class LoopAssessment:
    """One refit of the closed loop. Its study starts where the refit did, and holds the rule."""

    year: int
    """Of the TAC."""
    study: Study
    tables: Tables
    ssb: pd.Series
    """The loop's estimate for the last data year, by stock; NaN if the refit failed."""
    tac: pd.Series
    seconds: float
    """That the refit took."""

    def save(self, folder: str | Path) -> Path:
        """Write study.toml and its tables, for `scal fit` and `scal tac`."""
        file = StudyFile(ALL_DIGITS)
        file.note(f"SIMULATED: the assessment behind one simulation's TAC for {self.year}.")
        settings = self.study.model_dump(exclude_unset=True, exclude_none=True)
        settings["data"] = {name: f"{name}.csv" for name in self.tables.present}
        for name, term in settings.get("terms", {}).items():
            if not isinstance(term["function"], str):
                raise InputError(f"terms.{name} is not in a file, so cannot be written. Move it to one.")
            term["function"] = (self.study.folder / term["function"]).as_posix()
            term |= {"data": f"{name}.csv"} if "data" in term else {}
        start = settings["model"].pop("start_values")
        file.set("title", settings.pop("title"))
        for path, table in [
            *(((name,), own) for name, own in settings.items()),
            (("model", "start_values"), start),
        ]:
            file.table(*path)
            for key, value in table.items():
                file.set(key, value)
        write_tables(self.tables, folder, digits=ALL_DIGITS)
        write_text(file.text, written := Path(folder, "study.toml"))
        return written


def replay(
    study: Study,
    oms: OperatingModels,
    procedure: str,
    simulation: int = 0,
    *,
    om: str | None = None,
    schedule: str | None = None,
    tuning: Any = None,
    progress: Progress | None = None,
) -> list[LoopAssessment]:
    """The assessments of a procedure of the family "scal", in one simulation.

    `simulation` and `om` are as refits.csv gives them. By default the OM is the first.
    """
    candidate = choose_candidates(study, [procedure], tuning)[0]
    rule: Any = candidate.procedure
    if not rule.assesses or rule.perfect_information:
        raise InputError(f'Procedure "{procedure}" fits no assessment. Name one of the family "scal".')
    if simulation < 0:
        raise InputError(f"There is no simulation {simulation}. They are numbered from 0.")
    plan = make_plan(study, oms, [schedule or schedule_names(study.projection)[0]])
    row = position(om or oms.names[0], oms.names, "The operating model")
    plan = replace(plan, simulations=Simulations(*map(np.array, ([row], [simulation], [1.0], [True]))))
    (job,) = make_jobs(plan, divide_for_refits(plan), trained(candidate, study, oms, progress), ())
    work, (call,) = job.work, job.work.calls
    compiled, conditions = (
        programs(work.axes, (), find_devices("cpu")[:1]),
        call_conditions(work.tables, call),
    )
    future = compiled.draw(
        np.bool_(not work.deterministic), used_batches(call, 1), (conditions, call.identity)
    )
    with naming(procedure):
        batch = next(host_batches(work, call, (conditions, future)))
        (run,) = assess_batch(job, job.timetables[0], batch, call, compiled)[1]
    given = study.procedures.get(procedure)
    settings = {
        key: value for key, value in (given.parameters if given else {}).items() if key != "assessment"
    }
    # A tuned procedure has its own numbers.
    settings |= {key: own for key, own in parameter_values(rule).items() if "." not in key} | {
        "family": "scal"
    }
    return [_assessment(run.assessor, step, {procedure: settings}) for step in run.steps]


def _assessment(assessor: Assessor, step: Step, procedures: dict[str, Any]) -> LoopAssessment:
    view, status, last_year = step.view, step.refitted.status, int(step.view.last_year)
    study = moved_on(assessor.source.study, last_year)
    settings = study.model_dump(exclude_unset=True, exclude={*_OF_THE_LOOP, "description", "data"})
    for series in (*settings["fleets"].values(), *settings.get("indices", {}).values()):
        series.pop("source", None)
    between = range(last_year + 1, int(view.year))
    tacs = zip(view.areas, np.asarray(view.tac_history).tolist(), strict=True)
    future = study.projection.model_dump(exclude_unset=True, include={"fleet_shares", "share_years"}) | {
        "data_lag": int(view.year) - last_year,
        "fixed_catch": {area: {year: own[year - view.first_year] for year in between} for area, own in tacs},
        "current_tac": dict(zip(view.areas, np.asarray(view.tac).tolist(), strict=True)),
    }
    settings["model"]["start_values"] = assessor.stages[last_year].named(step.start)
    title = f"{study.title or study.name}, simulated to {last_year}"
    settings |= {"title": title, "projection": future, "procedures": procedures}
    return LoopAssessment(
        int(view.year),
        Study.from_settings(settings, name=study.name, folder=study.folder),
        assessor.tables(step.data, last_year),
        pd.Series(np.nan if status is None else status.ssb, list(study.stocks)),
        pd.Series(step.tac, view.areas),
        step.seconds,
    )
