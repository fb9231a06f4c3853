"""Stored projections: `projections.nc`, `performance.csv` and `risk.csv`.

A run is a group of OMs under one procedure and one schedule. Variables of `projections.nc`:

Axes
    procedure, schedule, stock, area, index   names
    group       "all" (the weighted reference set), each set, each level as "factor=level", and each OM
                (but not the cells of a sampled set). `group_kind(group)` is all, set, level or om.
    year        the projected years
    quantile    0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975 and the ends of `interval`
    measure     a statistic in a region: `measure_statistic(measure)`, `measure_region(measure)` (a stock,
                an area or an index) and `measure_description(measure)`
    simulation  every simulation of every OM: `simulation_om`, `simulation_set`, `simulation_number` and
                `simulation_weight` (which sums to 1 in each set)
    worm        single simulations, the same ones for every procedure and schedule

Variables
    statistic(procedure, schedule, measure, simulation)
    statistic_quantiles(group, procedure, schedule, measure, quantile)
    statistic_mean(group, procedure, schedule, measure)
    Q(group, procedure, schedule, REGION, year, quantile), weighted, for each quantity Q:
        by stock   ssb, recruitment, fishing_mortality, depletion (SSB over dynamic SSB0),
                   ssb_ratio (over dynamic SSB_MSY), f_ratio (over F_MSY)
        by area    tac, catch, shortfall
        by index   indices (as observed; NaN in gaps)
    Q_worms(group, procedure, schedule, REGION, year, worm), for ssb, ssb_ratio, f_ratio and catch
    Q_all(procedure, schedule, REGION, year, simulation), only with `projection.keep_trajectories`
    kobe(group, procedure, schedule, stock, year, quadrant)   shares in green, yellow, orange and red
    member(group, member_group)   1 where the second group is an OM of the first
    level(om, factor)   each OM's level, if there is a grid
    decision(schedule, year)   1 where a new TAC takes effect
    refit_place(refit, refit_axis), refit_values(refit, refit_quantity)   refits.csv, if a procedure assesses
    procedure_family(procedure), procedure_description(procedure), procedure_parameters(procedure) as JSON

Attributes: interval, deterministic (0 or 1), seed, precision, and the provenance of every stored result.
The history that leads up to a projection is in `oms.nc`.

`performance.csv` has a row for each group, procedure, schedule and measure: om (the group's name), procedure,
region, statistic, median, lo, hi, schedule, kind (of group), mean, q25, q75, simulations, and the Monte Carlo
errors median_error and mean_error.

`objectives.csv` is the table of `judge_objectives`.

`risk.csv` counts OMs by the last `Br` statistic, for each group of several OMs: om, procedure, schedule,
region, statistic, oms, p5_under_0.1, median_under_0.2, median_zero.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import ValidationError

from projections.performance.objectives import judge, stored_objectives
from projections.performance.refits import MOST_FAILED, count_refits, describe_counts, refit_table
from projections.performance.scores import Scores
from scal.errors import ConvergenceError, InputError
from scal.folders import PROJECTIONS
from scal.settings.base import Affects
from scal.settings.keys import explain
from scal.settings.objectives import Score
from scal.settings.study import Study
from scal.staleness import Record
from scal.storage import read_dataset, write_csv, write_dataset

KIND = "projections"
# The cap on F leaves a few fish, so a stock counts as gone when its Br would print as 0.00.
ZERO_BR = 0.005


@dataclass(frozen=True)
class Projections:
    """The results of a closed-loop projection. docs/outputs.md lists what `dataset` holds."""

    dataset: xr.Dataset

    @cached_property
    def scores(self) -> Scores:
        return Scores(self.dataset)

    @property
    def performance(self) -> pd.DataFrame:
        """As in performance.csv."""
        data, interval = self.dataset, self.dataset.attrs["interval"]
        levels = {"median": 0.5, "lo": (1 - interval) / 2, "hi": (1 + interval) / 2, "q25": 0.25, "q75": 0.75}
        values = {
            name: data["statistic_quantiles"].sel(quantile=level, method="nearest").values.ravel()
            for name, level in levels.items()
        }
        group, procedure, schedule, measure = np.indices(data["statistic_mean"].shape).reshape(4, -1)
        return pd.DataFrame(
            {
                "om": data["group"].values[group],
                "procedure": data["procedure"].values[procedure],
                "region": data["measure_region"].values[measure],
                "statistic": data["measure_statistic"].values[measure],
                **{name: values.pop(name) for name in ("median", "lo", "hi")},
                "schedule": data["schedule"].values[schedule],
                "kind": data["group_kind"].values[group],
                "mean": data["statistic_mean"].values.ravel(),
                **values,
                "simulations": data["group_simulations"].values[group],
                "median_error": self.scores.median_errors.values.ravel(),
                "mean_error": self.scores.errors(mean=True).values.ravel(),
            }
        )

    @property
    def risk(self) -> pd.DataFrame:
        """As in risk.csv: the counts of Figure 7 of Butterworth and Rademeyer (2021)."""
        data, rows = self.dataset, []
        names = [
            name
            for name in data["measure_statistic"].values.tolist()
            if name.startswith("Br") and name != "Br0"
        ]
        measures = np.flatnonzero(data["measure_statistic"].values == names[-1]) if names else ()
        low, median = (data["statistic_quantiles"].sel(quantile=level).values for level in (0.05, 0.5))
        for group in np.flatnonzero((data["group_kind"] != "om") & data["member"].any("member_group")):
            members = data["member"].values[group].astype(bool)
            counts = [
                (one[members] < limit).sum(0) for one, limit in ((low, 0.1), (median, 0.2), (median, ZERO_BR))
            ]
            rows += [
                (
                    data["group"].values[group],
                    procedure,
                    schedule,
                    data["measure_region"].values[measure],
                    names[-1],
                )
                + (members.sum(), *(count[row, column, measure] for count in counts))
                for row, procedure in enumerate(data["procedure"].values)
                for column, schedule in enumerate(data["schedule"].values)
                for measure in measures
                # Without reference points, a count of zero would read as no risk.
                if not np.isnan(median[members, row, column, measure]).any()
            ]
        columns = "om procedure schedule region statistic oms p5_under_0.1 median_under_0.2 median_zero"
        return pd.DataFrame(rows, columns=columns.split())

    @property
    def refits(self) -> pd.DataFrame:
        """As in refits.csv. It is empty unless a procedure assesses."""
        return refit_table(self.dataset)

    def require_few_failures(self) -> None:
        """Refuse to pass results in which over 5% of a procedure's refits failed."""
        for name, counts in count_refits(self.refits).iterrows() if "refit" in self.dataset.dims else ():
            if counts["failed"] > MOST_FAILED * counts["refits"]:
                raise ConvergenceError(
                    f"{describe_counts(str(name), counts)} That is over {MOST_FAILED:.0%}, so the results "
                    "are largely the fallback's. refits.csv lists the failures. Simplify the assessment."
                )

    def save(self, folder: str | Path) -> None:
        """Write projections.nc, performance.csv, risk.csv, objectives.csv and any refits.csv."""
        dataset = self.dataset.copy()
        for variable in dataset.variables.values():
            if variable.size > 10_000:
                variable.encoding = {"zlib": True, "complevel": 1, "shuffle": True}
                # NetCDF compresses text only as an array of characters.
                variable.encoding |= {"dtype": "S1"} if variable.dtype.kind in "OU" else {}
        with PROJECTIONS.saving(folder) as home:
            write_dataset(dataset, home / PROJECTIONS.file, KIND)
            write_csv(self.performance, home / "performance.csv")
            write_csv(self.risk, home / "risk.csv")
            write_csv(judge_objectives(self), home / "objectives.csv")
            if "refit" in dataset.dims:
                write_csv(self.refits, home / "refits.csv")
            else:
                (home / "refits.csv").unlink(missing_ok=True)


def judge_objectives(projections: Projections, study: Study | None = None, oms: str = "all") -> pd.DataFrame:
    """Each procedure against each objective: those of `study`, or else those that it was projected with.

    `oms` is a group of OMs. A row has the `value` and its Monte Carlo `error`, the `limit`, whether it is
    `met`, and whether that is `clear` of the error. `note` says why an objective could not be judged.
    """
    objectives = stored_objectives(projections.dataset) if study is None else study.objectives
    return judge(projections.scores, objectives, oms)


def compare_procedures(
    projections: Projections, statistic: str, oms: str = "all", **score: float | bool
) -> pd.DataFrame:
    """The difference between each two procedures, its Monte Carlo error, and whether they are `told_apart`.

    It is that of the statistic's medians, unless one of `quantile`, `mean`, `above` and `below` is given.
    """
    try:
        wanted = Score.model_validate({"statistic": statistic, **score})
    except ValidationError as error:
        raise InputError(explain(error, Score, score, "compare_procedures")) from None
    return projections.scores.differences(wanted, oms)


def load_projections(path: str | Path) -> Projections:
    """Read projections.nc, given the file or a results folder. It warns if the study or data have changed."""
    if (file := PROJECTIONS.find(path)) is None:
        raise InputError(
            f'{path}: there is no projections.nc here. Make one with "scal project STUDY --out {path}".'
        )
    dataset = read_dataset(file, KIND)
    Record(dataset.attrs, Affects.PROJECTIONS).warn_if_stale(file, PROJECTIONS.remedy)
    return Projections(dataset)
