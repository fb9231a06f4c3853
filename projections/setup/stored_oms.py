"""From stored OMs and the study's settings to the arrays of the closed loop."""

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from conditioning.operating_models import OperatingModels
from projections.setup.arrays import LoopAxes
from projections.setup.real_data import RealData, effort_indices
from projections.setup.timetable import position
from projections.setup.views import view_axes
from scal.errors import InputError
from scal.settings.projection import ProjectionSettings
from scal.settings.study import Study

_KEYS = list(ProjectionSettings.model_fields)
SHARED_KEYS = _KEYS[: _KEYS.index("fixed_catch")]
FUTURE_KEYS = ("projection", "model.max_f", "reference_points")


class StoredOM(NamedTuple):
    """One OM, as stored and as the study would have its future."""

    name: str
    values: dict[str, Any]
    """Each variable without its `om` axis, and with `draw` (of size one, if it has none) moved to the end."""
    labels: dict[str, list]
    data: RealData
    max_f: float
    twin_deviates: bool

    @property
    def settings(self) -> ProjectionSettings:
        return self.data.settings

    def by_season(self, name: str) -> np.ndarray:
        """A variable with a first axis of seasons, of which an annual model has one."""
        seasonal = self.values.get(f"seasonal_{name}")
        return self.values[name][None] if seasonal is None else seasonal

    def rows(self, axis: str, names: Sequence[str], key: str) -> list[int]:
        return [position(name, self.labels[axis], key) for name in names]


def read_stored_oms(study: Study, oms: OperatingModels) -> list[StoredOM]:
    """Each OM, with its scenario's changes laid over the study's present settings."""
    data = oms.dataset
    labels = {axis: data[axis].values.tolist() for axis in ("stock", "area", "fleet", "index", "age", "year")}
    _check_match(study, labels)
    arrays = {
        str(name): variable.transpose("om", ..., "draw").values
        if "draw" in variable.dims
        else variable.values[..., None]
        for name, variable in data.data_vars.items()
        if variable.dims[:1] == ("om",) and variable.dtype.kind in "fiub"
    }

    @cache
    def changed(changes: str) -> Study:
        return study.with_changes(json.loads(changes), "with an operating model's changes")

    stored_oms = []
    for row, name in enumerate(oms.names):
        changes = json.loads(data["changes"].values[row])
        future = {key: value for key, value in changes.items() if key.startswith(FUTURE_KEYS)}
        own = changed(json.dumps(future))
        for key in SHARED_KEYS:
            if getattr(own.projection, key) != getattr(study.projection, key):
                raise InputError(
                    f'The operating model "{name}" changes projection.{key}, which must be the same for all '
                    "of them. Set it in [projection], or with --set."
                )
        values = {variable: array[row] for variable, array in arrays.items()}
        values.setdefault("sex_ratio", np.ones_like(values["numbers"][:, 0]))
        values.setdefault("recruitment_power", np.full_like(values["alpha"], np.nan))
        real = _real_data(study, labels, data["fleet_area"].values.tolist(), values)
        real = replace(real, settings=own.projection, kept_indices=real.continuing)
        deviates = own.reference_points.dynamic_ssb0 == "with_deviations"
        stored_oms.append(StoredOM(name, values, labels, real, own.model.max_f, deviates))
    return stored_oms


def _real_data(
    study: Study, labels: dict[str, list], fleet_areas: list[str], values: dict[str, Any]
) -> RealData:
    return RealData(
        settings=study.projection,
        fitted_years=range(labels["year"][0], labels["year"][-1] + 1),
        first_age=labels["age"][0],
        areas=tuple(labels["area"]),
        fleets=tuple(labels["fleet"]),
        fleet_areas=tuple(fleet_areas),
        index_names=tuple(labels["index"]),
        catch=values["catch"][..., 0],
        indices=values["index_observed"][..., 0],
        age_composition=values["age_composition"][..., 0],
        mean_weight=values["mean_weight"][..., 0],
        effort_indices=effort_indices(study),
    )


def _check_match(study: Study, labels: dict[str, list]) -> None:
    pairs = {
        "stocks": (list(study.stocks), labels["stock"]),
        "areas": (list(study.areas), labels["area"]),
        "fleets": (list(study.fleets), labels["fleet"]),
        "model.last_year": (study.model.last_year, labels["year"][-1]),
    }
    for key, (own, stored) in pairs.items():
        if own != stored:
            raise InputError(
                f"The operating models do not belong to this study: it has {key} = {own}, and they have "
                f"{stored}. Condition them again, or give the settings that they were made with."
            )


def make_loop_axes(stored_oms: Sequence[StoredOM], fishing_fleets: np.ndarray) -> list[LoopAxes]:
    """Each OM's axes. They have the same labels, and as a rule are the same altogether."""
    labels, areas = stored_oms[0].labels, stored_oms[0].data.fleet_areas
    area_of = {fleet: labels["area"].index(area) for fleet, area in zip(labels["fleet"], areas, strict=True)}
    fleets = sorted(np.array(labels["fleet"])[fishing_fleets].tolist(), key=area_of.__getitem__)
    seen = view_axes([om.data for om in stored_oms])
    ages, indices, sampled = seen.ages, seen.indices, seen.sampled_fleets
    stored_oms[0].rows("fleet", sampled, "projection.sampled_fleets")
    uncertain = sorted({age for om in stored_oms for age in om.settings.start_error.ages})
    if not set(uncertain) <= set(ages):
        raise InputError(
            f"projection.start_error.ages: the model's ages are {ages[0]} to {ages[-1]}. Choose from them."
        )
    redraws = any(om.settings.start_error.redraw for om in stored_oms)
    has_real_years = any(om.data.real_years for om in stored_oms)
    shifting = any(om.settings.mixing for om in stored_oms)
    return [
        LoopAxes(
            **vars(seen),
            stocks=tuple(labels["stock"]),
            sexes=len(om.values["numbers"]) // len(labels["stock"]),
            has_sex_ratio=bool((om.values["sex_ratio"] != 1).any()),
            has_power=bool(np.isfinite(om.values["recruitment_power"]).any()),
            fleets=tuple(fleets),
            fleet_areas=tuple(area_of[fleet] for fleet in fleets),
            sampled_areas=tuple(area_of[fleet] for fleet in sampled),
            index_timing=tuple(om.values["index_timing"][om.rows("index", indices, ""), 0].tolist()),
            spawning_time=float(om.values["spawning_time"].flat[0]),
            max_f=om.max_f,
            has_real_years=has_real_years,
            start_error_ages=tuple(age - ages[0] for age in uncertain),
            redraws=redraws,
            shifting=shifting,
            twin_deviates=om.twin_deviates,
        )
        for om in stored_oms
    ]
