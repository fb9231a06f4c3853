"""From stored OMs and the study's settings to the arrays of the closed loop."""

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from conditioning.operating_models import OperatingModels
from projections.setup.arrays import LoopAxes
from projections.setup.real_data import RealData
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
    axes: dict[str, list]
    data: RealData
    max_f: float
    twin_deviates: bool

    @property
    def settings(self) -> ProjectionSettings:
        return self.data.settings

    def rows(self, axis: str, names: Sequence[str], key: str) -> list[int]:
        return [position(name, self.axes[axis], key) for name in names]


def read_sources(study: Study, oms: OperatingModels) -> list[StoredOM]:
    """Each OM, with its scenario's changes laid over the study's present settings."""
    data = oms.dataset
    axes = {axis: data[axis].values.tolist() for axis in ("stock", "area", "fleet", "index", "age", "year")}
    _check_match(study, axes)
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

    sources = []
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
        real = _real_data(study, axes, data["fleet_area"].values.tolist(), values)
        real = replace(real, settings=own.projection, kept_indices=real.continuing)
        deviates = own.reference_points.dynamic_ssb0 == "with_deviations"
        sources.append(StoredOM(name, values, axes, real, own.model.max_f, deviates))
    return sources


def _real_data(
    study: Study, axes: dict[str, list], fleet_areas: list[str], values: dict[str, Any]
) -> RealData:
    return RealData(
        settings=study.projection,
        fitted_years=range(axes["year"][0], axes["year"][-1] + 1),
        first_age=axes["age"][0],
        areas=tuple(axes["area"]),
        fleets=tuple(axes["fleet"]),
        fleet_areas=tuple(fleet_areas),
        index_names=tuple(axes["index"]),
        catch=values["catch"][..., 0],
        indices=values["index_observed"][..., 0],
        age_composition=values["age_composition"][..., 0],
        mean_weight=values["mean_weight"][..., 0],
    )


def _check_match(study: Study, axes: dict[str, list]) -> None:
    pairs = {
        "stocks": (list(study.stocks), axes["stock"]),
        "areas": (list(study.areas), axes["area"]),
        "fleets": (list(study.fleets), axes["fleet"]),
        "model.last_year": (study.model.last_year, axes["year"][-1]),
    }
    for key, (own, stored) in pairs.items():
        if own != stored:
            raise InputError(
                f"The operating models do not belong to this study: it has {key} = {own}, and they have "
                f"{stored}. Condition them again, or give the settings that they were made with."
            )


def make_layouts(sources: Sequence[StoredOM], fishing_fleets: np.ndarray) -> list[LoopAxes]:
    """Each OM's layout. They have the same axes, and as a rule are the same altogether."""
    axes, areas = sources[0].axes, sources[0].data.fleet_areas
    area_of = {fleet: axes["area"].index(area) for fleet, area in zip(axes["fleet"], areas, strict=True)}
    fleets = sorted(np.array(axes["fleet"])[fishing_fleets].tolist(), key=area_of.__getitem__)
    seen = view_axes([source.data for source in sources])
    ages, indices, sampled = seen.ages, seen.indices, seen.sampled_fleets
    sources[0].rows("fleet", sampled, "projection.sampled_fleets")
    uncertain = sorted({age for source in sources for age in source.settings.start_error.ages})
    if not set(uncertain) <= set(ages):
        raise InputError(
            f"projection.start_error.ages: the model's ages are {ages[0]} to {ages[-1]}. Choose from them."
        )
    redraws = any(source.settings.start_error.redraw for source in sources)
    has_real_years = any(source.data.real_years for source in sources)
    shifting = any(source.settings.mixing for source in sources)
    return [
        LoopAxes(
            **vars(seen),
            stocks=tuple(axes["stock"]),
            fleets=tuple(fleets),
            fleet_areas=tuple(area_of[fleet] for fleet in fleets),
            sampled_areas=tuple(area_of[fleet] for fleet in sampled),
            index_timing=tuple(source.values["index_timing"][source.rows("index", indices, ""), 0].tolist()),
            spawning_time=float(source.values["spawning_time"].flat[0]),
            max_f=source.max_f,
            has_real_years=has_real_years,
            start_error_ages=tuple(age - ages[0] for age in uncertain),
            redraws=redraws,
            shifting=shifting,
            twin_deviates=source.twin_deviates,
        )
        for source in sources
    ]
