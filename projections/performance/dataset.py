"""Laying out the procedures' summaries as projections.nc, which `results.py` describes."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from conditioning.operating_models import OperatingModels
from projections.performance.refits import refit_variables
from projections.performance.statistics import SERIES, Statistic
from projections.performance.summary import QUADRANTS, OMGroup, probabilities
from projections.procedures.registry import parameter_values
from projections.setup.candidates import Candidate
from projections.setup.plan import ProjectionPlan
from projections.setup.stored_tuning import tuning_file
from scal.errors import InputError
from scal.execution import Piece
from scal.settings.study import Study
from scal.storage import sources
from scal.version import __version__

MOST_GIGABYTES = 16


def check_size(plan: ProjectionPlan, statistics: Sequence[Statistic], procedures: int) -> None:
    """Refuse at the start what would exhaust the memory at the end."""
    axes, keeping = plan.axes, plan.settings.keep_trajectories
    regions = {"stock": axes.stocks, "area": axes.areas, "index": axes.indices}
    each = sum(len(statistic.regions) for statistic in statistics)
    each += keeping * len(axes.years) * sum(len(regions[axis]) for axis in SERIES.values())
    gigabytes = (
        (8 if keeping else 4) * each * len(plan.simulations.om) * len(plan.timetables) * procedures / 1e9
    )
    if gigabytes > MOST_GIGABYTES:
        raise InputError(
            f"The results would take {gigabytes:,.0f} GB, and the limit is {MOST_GIGABYTES}. Run fewer "
            f"procedures or simulations at a time{', or switch off keep_trajectories' if keeping else ''}."
        )


def coordinates_of(plan: ProjectionPlan) -> dict[str, Any]:
    """The labels of the regions, years and simulations."""
    axes, simulations, data = plan.axes, plan.simulations, plan.oms.dataset
    names = {"stock": axes.stocks, "area": axes.areas, "index": axes.indices}
    return {axis: np.array(values, dtype=str) for axis, values in names.items()} | {
        "year": np.array(axes.years, np.int32),
        "simulation_om": ("simulation", data["om"].values.astype(object)[simulations.om]),
        "simulation_set": ("simulation", data["set"].values.astype(object)[simulations.om]),
        "simulation_number": ("simulation", simulations.number.astype(np.int32)),
        "simulation_weight": ("simulation", simulations.weight),
    }


def make_dataset(
    origin: dict[str, Any],
    plan: ProjectionPlan,
    groups: Sequence[OMGroup],
    statistics: Sequence[Statistic],
    candidates: Sequence[Candidate],
    summaries: dict[str, Piece],
) -> xr.Dataset:
    settings, grouped = plan.settings, ("group", "procedure", "schedule")
    dimensions = {
        "statistic": ("procedure", "schedule", "measure", "simulation"),
        "statistic_quantiles": (*grouped, "measure", "quantile"),
        "statistic_mean": (*grouped, "measure"),
        "kobe": (*grouped, "stock", "year", "quadrant"),
    }
    for name, region in SERIES.items():
        dimensions[name] = (*grouped, region, "year", "quantile")
        dimensions[f"{name}_worms"] = (*grouped, region, "year", "worm")
        dimensions[f"{name}_all"] = ("procedure", "schedule", region, "year", "simulation")
    variables: dict[str, Any] = {
        name: (dims, np.stack([summaries[one.name].pop(name) for one in candidates], dims.index("procedure")))
        for name, dims in dimensions.items()
        if name in summaries[candidates[0].name]
    }
    pieces = [summaries[one.name] for one in candidates]
    variables |= refit_variables({row: own["refits"] for row, own in enumerate(pieces) if "refits" in own})
    variables["decision"] = (
        ("schedule", "year"),
        np.array([one.decides for one in plan.timetables.values()], np.int8),
    )
    measures = [(statistic, region) for statistic in statistics for region in statistic.regions]
    coordinates = coordinates_of(plan) | {
        "group": [group.name for group in groups],
        "group_kind": ("group", [group.kind for group in groups]),
        "group_simulations": (
            "group",
            [int(np.isin(plan.simulations.om, group.oms).sum()) for group in groups],
        ),
        "procedure": [one.name for one in candidates],
        "procedure_family": ("procedure", [one.procedure.family for one in candidates]),
        "procedure_description": ("procedure", [one.description for one in candidates]),
        "procedure_parameters": (
            "procedure",
            [json.dumps(parameter_values(one.procedure)) for one in candidates],
        ),
        "schedule": list(plan.timetables),
        "quantile": probabilities(settings.interval),
        "quadrant": list(QUADRANTS),
        "measure": [f"{statistic.name} {region}" for statistic, region in measures],
        "measure_statistic": ("measure", [statistic.name for statistic, _ in measures]),
        "measure_region": ("measure", [region for _, region in measures]),
        "measure_description": ("measure", [statistic.description for statistic, _ in measures]),
    }
    own = [group.oms[0] if group.kind == "om" else -1 for group in groups]
    variables["member"] = (
        ("group", "member_group"),
        np.array([np.isin(own, group.oms) for group in groups], np.int8),
    )
    if "level" in (oms := plan.oms.dataset):
        coordinates |= {"om": oms["om"].values, "factor": oms["factor"].values}
        variables["level"] = (("om", "factor"), oms["level"].values)
    attributes = {
        "seed": settings.seed,
        "interval": settings.interval,
        "deterministic": int(settings.deterministic),
        "precision": settings.precision,
        "data_lag": settings.data_lag,
        "projection_warnings": json.dumps(plan.warnings),
    }
    return xr.Dataset(variables, coordinates, origin | attributes)


def future_provenance(
    study: Study, oms: OperatingModels, procedures: Iterable[str], tuning: Any = None
) -> dict[str, Any]:
    """What a projection or tuning is made from: this study, and the data of its OMs, which it checks."""
    inherited = {
        key: value
        for key, value in oms.dataset.attrs.items()
        if key not in ("kind", "format_version", "code", "study_path")
    }
    # A procedure may be named by its file, outside the study.
    given: dict[str, Any] = {"procedures": {name: name for name in procedures}}
    if isinstance(tuning, str | Path):
        given["projection"] = str(tuning_file(tuning).absolute())
    return inherited | {
        "scal_version": __version__,
        "scenario": study.scenario_name,
        "oms_settings": inherited.get("settings", "{}"),
        "settings": study.model_dump_json(),
        "sources": sources(study, given),
        "stale_oms": json.dumps(oms.check_against(study)),
    }
