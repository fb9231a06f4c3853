"""Running the rule on the OMs, and gathering the new data to set against it."""

import io
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from conditioning import OperatingModels
from projections.advice import advise, with_fitted_samples
from projections.circumstances.tacs import adopted_tacs, tacs_in_force
from projections.circumstances.verdicts import Compared, Evidence, conclude, tabulate
from projections.performance.statistics import parse_statistics
from projections.runner.batches import run_job
from projections.runner.jobs import assemble, choose_executor, make_jobs
from projections.runner.training import trained
from projections.runner.work import divide_work
from projections.setup.candidates import Candidate, choose_candidates
from projections.setup.plan import ProjectionPlan, make_plan
from projections.setup.real_data import RealData
from projections.setup.timetable import position, schedule_names
from scal.data.readers import load_tables
from scal.data.tables import Tables
from scal.errors import InputError
from scal.execution import Executor, Piece, Progress
from scal.folders import locked
from scal.settings.study import Study
from scal.storage import write_bytes, write_csv
from scal.wording import in_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAST_YEARS_SHOWN = 8
NOTABLE_RESCALING = 0.01
# With fewer simulations than this in a tail, its edge is too uncertain to raise alarms at the stated rate.
LEAST_IN_A_TAIL = 5


@dataclass(frozen=True)
class Circumstances:
    """What `monitor` found."""

    procedure: str
    years: range
    table: pd.DataFrame
    """A row for each value checked, as in monitor.csv."""
    verdicts: pd.DataFrame
    """A row for each question, with its alarm and its answer in words."""
    past: pd.DataFrame
    interval: float
    simulations: int
    simulated: tuple[str, ...]
    """The tables, of the new data or behind the OMs, that are simulated."""

    @property
    def alarm(self) -> bool:
        """Whether any of the checks raises one."""
        return bool(self.verdicts["alarm"].any())

    def figure(self) -> "Figure":
        """Each index and catch on its simulated range."""
        from projections.circumstances.figure import draw

        return draw(self.table, self.past, self.interval, bool(self.simulated))

    def save(self, folder: str | Path) -> None:
        """Write monitor.csv, monitor_verdicts.csv and monitor.png."""
        image = io.BytesIO()
        self.figure().savefig(image, format="png", dpi=150)
        labels = {"procedure": self.procedure, "simulated": bool(self.simulated)}
        with locked(folder):
            write_csv(self.table.assign(**labels), Path(folder, "monitor.csv"))
            write_csv(self.verdicts.assign(**labels), Path(folder, "monitor_verdicts.csv"))
            write_bytes(image.getvalue(), Path(folder, "monitor.png"))


def monitor(
    study: Study,
    oms: OperatingModels,
    procedure: str | None = None,
    *,
    year: int | None = None,
    tuning: Any = None,
    schedule: str | None = None,
    tables: Tables | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Circumstances:
    """Set the study's data after the OMs' last year, up to `year`, against what they simulate under the rule.

    `oms` are those on which the rule was tested. By default the rule is `monitor.procedure`.
    """
    tables = load_tables(study) if tables is None else tables
    settings, candidate = study.monitor, rule_in_force(study, procedure, tuning)
    data = RealData.from_tables(study, tables)
    years = years_to_check(data, year)
    data = data if data.in_tonnes else with_fitted_samples(study, data, oms)
    changes = {"projection.deterministic": False, "projection.keep_trajectories": False}
    count = {"projection.simulations": settings.simulations} if settings.simulations else {}
    schedule = schedule or schedule_names(study.projection)[0]
    plan = make_plan(study.with_changes(changes | count), oms.select([oms.reference]), [schedule])
    names = settings.indices or tuple(filter(candidate.procedure.reads, plan.axes.indices))
    names = names or plan.axes.indices
    rows = [position(name, plan.axes.indices, "monitor.indices") for name in names]
    adopted = adopted_tacs(study, data)

    run = _simulate(plan, trained(candidate, study, oms, progress), executor, progress)
    weights = plan.simulations.weight[plan.simulations.followed]
    _warn_if_few(study, weights)
    steps = slice(years[0] - data.years[0], years.stop - data.years[0])
    columns = slice(years[0] - data.fitted_years[0], years.stop - data.fitted_years[0])
    history = plan.ensembles[0].history
    length = len(history.years)
    indices = np.full((len(names), length), np.nan)
    for row, name in enumerate(names):
        new = _in_years(data.index(name), length)
        indices[row] = _on_tested_scale(name, new, np.asarray(history.index(name)))
    catch = _in_years(data.area_catch, length)
    # An area with no rows in a year that another has reported sums to zero.
    for row, area in enumerate(data.areas):
        own = [fleet for fleet, fished in zip(data.fleets, data.fleet_areas, strict=True) if fished == area]
        reported = np.isin(history.years, tables.catch["year"][tables.catch["fleet"].isin(own)])
        catch[row, ~reported & bool(own)] = np.nan

    def advice(year: int, previous: dict[str, float]) -> np.ndarray:
        given = {"oms": oms, "tuning": tuning, "schedule": schedule, "tables": tables}
        return advise(study, candidate.name, year, previous=previous, **given).tac.to_numpy()

    timetable = candidate.timetable(plan.timetables[schedule], study.projection, data.years)
    tac, sources = tacs_in_force(data, timetable, adopted, years, advice)
    simulated = run["indices"][0][rows][:, steps].astype(float)
    evidence = Evidence(
        years,
        weights,
        Compared(names, indices[:, columns], simulated),
        ~np.isnan(simulated).all(-1),
        # Unreported catch is in no table.
        Compared(
            data.areas, catch[:, columns], np.minimum(run["catch"], run["tac"])[0][:, steps].astype(float)
        ),
        tac,
        sources,
    )
    shown = range(max(columns.start - PAST_YEARS_SHOWN, 0), columns.start)
    past = [
        (check, name, history.years[column], series[column])
        for check, labels, values in (("index", names, indices), ("catch", data.areas, catch))
        for name, series in zip(labels, values, strict=True)
        for column in shown
    ]
    table = tabulate(evidence, settings)
    return Circumstances(
        candidate.name,
        years,
        table,
        conclude(table, settings),
        pd.DataFrame(past, columns=["check", "name", "year", "observed"]),
        settings.interval,
        len(weights),
        tuple(sorted({*tables.simulated, *oms.simulated})),
    )


def rule_in_force(study: Study, procedure: str | None, tuning: Any) -> Candidate:
    if not (name := procedure or study.monitor.procedure):
        raise InputError(
            f"{study.file}: name the rule in force, with --procedure or monitor.procedure. "
            f"The study has {in_words(study.procedures) or 'no procedures'}."
        )
    return choose_candidates(study, [name], tuning)[0]


def years_to_check(data: RealData, last: int | None) -> range:
    """From the first year that the projection does not take from the data."""
    first, newest = data.real_index_years.stop, data.fitted_years[0] + data.catch.shape[1] - 1
    if last is None and newest < first:
        raise InputError(
            f"There is nothing to check: the data end in {newest}, and the operating models simulate from "
            f"{first}. Give newer data with --data, and leave model.last_year as it is."
        )
    last = newest if last is None else last
    if not first <= last <= data.years[-1]:
        raise InputError(
            f"{last} cannot be checked, since the operating models simulate {first} to {data.years[-1]}. "
            "Give one of those years as --year."
        )
    return range(first, last + 1)


def _simulate(
    plan: ProjectionPlan, candidate: Candidate, executor: Executor | None, progress: Progress | None
) -> Piece:
    statistics = parse_statistics(plan.settings.statistics, plan.axes, list(plan.timetables.values()))
    works, pieces = divide_work(plan), {}
    jobs = make_jobs(plan, works, candidate, statistics)
    report = progress or (lambda *_: None)
    report("Simulating", 0, len(jobs))
    for number, piece in choose_executor(executor, jobs).map(run_job, jobs):
        pieces[number] = piece
        report("Simulating", len(pieces), len(jobs))
    return assemble(plan, works, [pieces[number] for number in range(len(jobs))])


def _warn_if_few(study: Study, weights: Float[np.ndarray, "simulation"]) -> None:
    tail = min((1 - study.monitor.interval) / 2, study.monitor.false_alarm_rate)
    effective, needed = weights.sum() ** 2 / (weights @ weights), round(LEAST_IN_A_TAIL / tail)
    if round(effective) < needed:
        warnings.warn(
            f"The simulations are worth {effective:.0f} of equal weight, and these thresholds need {needed}. "
            "Alarms will not come at the stated rates. Raise monitor.simulations.",
            stacklevel=3,
        )


def _in_years(
    values: Float[np.ndarray, "*series data_year"], count: int
) -> Float[np.ndarray, "*series year"]:
    whole = np.full((*values.shape[:-1], count), np.nan)
    whole[..., : values.shape[-1]] = values[..., :count]
    return whole


def _on_tested_scale(
    name: str, new: Float[np.ndarray, "year"], tested: Float[np.ndarray, "year"]
) -> Float[np.ndarray, "year"]:
    """An index is standardised afresh each year, which moves its level but says nothing of the stock."""
    shared = ~np.isnan(new + tested)
    if not shared.any():
        if not np.isnan(new).all():
            warnings.warn(
                f'The data have none of the years of "{name}" that the operating models were fitted to, so '
                "it is taken to be on the same scale. Give the whole series to have that checked.",
                stacklevel=3,
            )
        return new
    factor = np.exp(np.log(tested / new)[shared].mean())
    if abs(factor - 1) > NOTABLE_RESCALING:
        warnings.warn(
            f'The past values of "{name}" differ from those that the operating models were fitted to. The '
            f"series is multiplied by {factor:.4g}, which gives those years the same geometric mean.",
            stacklevel=3,
        )
    return new * factor
