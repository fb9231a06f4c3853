"""Which simulations a projection makes, and the ensembles of them that share a compiled program."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from conditioning.operating_models import OperatingModels
from projections.procedures.base import Procedure, View
from projections.setup.arrays import Conditions, LoopAxes
from projections.setup.catches import fleet_shares
from projections.setup.cautions import default_warnings
from projections.setup.fishery import read_fishing, read_history, read_monitoring
from projections.setup.stock import read_population, read_recruitment
from projections.setup.stored_oms import make_loop_axes, read_stored_oms
from projections.setup.timetable import Timetable, make_timetable
from projections.setup.views import history_view, prepared
from scal.errors import InputError
from scal.execution import content_key
from scal.settings.projection import ProjectionSettings
from scal.settings.study import Study

# Yearly quantiles come from at most this many simulations of a set, which bounds the memory.
MOST_TRAJECTORIES = 50_000
LEAST_TRAJECTORIES_OF_AN_OM = 100
MOST_SIMULATIONS = 20_000_000


class Simulations(NamedTuple):
    om: Int[np.ndarray, "simulation"]
    number: Int[np.ndarray, "simulation"]
    """Counted within the OM or, in a sampled set, within the set."""
    weight: Float[np.ndarray, "simulation"]
    followed: Bool[np.ndarray, "simulation"]
    """Whether its trajectory is kept until the yearly quantiles are made."""


class Ensemble(NamedTuple):
    """OMs with the same axes and the same observed past."""

    axes: LoopAxes
    oms: Int[np.ndarray, "om"]
    tables: Conditions
    """Every array ends in the axes om and draw, each of size one where nothing varies along it."""
    history: View

    def prepared(self, procedure: Procedure, timetables: Sequence[Timetable] = ()) -> Procedure:
        return prepared(procedure, self.history, self.axes.data_lag, timetables)


@dataclass(frozen=True)
class ProjectionPlan:
    settings: ProjectionSettings
    oms: OperatingModels
    timetables: dict[str, Timetable]
    simulations: Simulations
    streams: Int[np.ndarray, "om"]
    ensembles: list[Ensemble]
    warnings: tuple[str, ...]
    """The defaults that change the answer."""

    @property
    def axes(self) -> LoopAxes:
        """The axes, which all ensembles share."""
        return self.ensembles[0].axes


def name_key(name: str) -> int:
    """A number for a name, to key random draws by."""
    return zlib.crc32(name.encode())


def make_plan(study: Study, oms: OperatingModels, schedules: list[str]) -> ProjectionPlan:
    oms.require_converged()
    settings, stored_oms = study.projection, read_stored_oms(study, oms)
    all_axes = make_loop_axes(
        stored_oms, np.any([fleet_shares(stored.data).any(0) for stored in stored_oms], 0)
    )
    timetables = {
        name: make_timetable(settings, name, all_axes[0].years, all_axes[0].areas) for name in schedules
    }

    conditions, members = [], dict[tuple[LoopAxes, str], list[int]]()
    for row, (stored, axes) in enumerate(zip(stored_oms, all_axes, strict=True)):
        try:
            for name, timetable in timetables.items():
                own = make_timetable(stored.settings, name, axes.years, axes.areas)
                if (own.decides != timetable.decides).any():
                    raise InputError("its fixed catches move the first TAC. Give the schedule's years.")
            readers = (read_population, read_recruitment, read_fishing, read_monitoring, read_history)
            one = Conditions(*(read(stored, axes) for read in readers))  # type: ignore[arg-type]
        except InputError as error:
            if stored.settings == settings:
                raise
            raise InputError(f'Operating model "{stored.name}": {error}') from error
        conditions.append(one)
        past = content_key(one.history.catch, one.history.indices, one.monitoring.observed)
        members.setdefault((axes, past), []).append(row)

    tables = jax.tree.map(lambda *arrays: _stack(arrays, settings.precision), *conditions)
    ensembles = [
        Ensemble(
            axes,
            np.array(own),
            tables,
            history_view(stored_oms[own[0]].data, axes, list(timetables.values())),
        )
        for (axes, _), own in members.items()
    ]
    # Sets that share a cell meet the same future in it, which sharpens their comparison. So do sampled sets.
    sampled = {name for name in oms.sets if oms.sample(name) is not None}
    cells = zip(oms.dataset["set"].values, oms.dataset["cell"].values, strict=True)
    streams = np.array(
        [name_key("sample" if name in sampled else str(cell)) for name, cell in cells], np.uint32
    )
    # OMs with the same changes share one object of settings.
    distinct = {id(stored.settings): stored.data for stored in stored_oms}.values()
    warnings = dict.fromkeys(
        text for data in distinct for text in default_warnings(data, timetables.values())
    )
    return ProjectionPlan(
        settings, oms, timetables, _simulations(settings, oms), streams, ensembles, tuple(warnings)
    )


def _stack(arrays: tuple[np.ndarray, ...], precision: str) -> np.ndarray:
    table = np.stack(np.broadcast_arrays(*arrays), -2)
    for first in (np.s_[..., :1, :], np.s_[..., :1]):
        if np.array_equal(table, np.broadcast_to(table[first], table.shape), equal_nan=True):
            table = table[first]
    return table.astype(bool if table.dtype == bool else precision)


def _simulations(settings: ProjectionSettings, oms: OperatingModels) -> Simulations:
    parts, total = [], 0
    for name in oms.sets:
        members, sample = np.flatnonzero(oms.dataset["set"].values == name), oms.sample(name)
        count = settings.simulations
        if sample is not None:
            count = count if "simulations" in settings.model_fields_set else len(sample)
        elif settings.deterministic:
            count = min(count, oms.dataset.sizes["draw"])
        total += count * (len(members) if sample is None else 1)
        if total > MOST_SIMULATIONS:
            raise InputError(
                f"projection.simulations: that is over {MOST_SIMULATIONS:,} simulations a procedure. "
                "Lower it, or run the sets one at a time with projection.use_sets."
            )
        if sample is None:
            om, number = np.repeat(members, count), np.tile(np.arange(count), len(members))
            weight = oms.dataset["weight"].values[om] / count
            followed = max(MOST_TRAJECTORIES // len(members), LEAST_TRAJECTORIES_OF_AN_OM)
        else:
            om, number, weight = np.resize(sample, count), np.arange(count), np.full(count, 1 / count)
            followed = MOST_TRAJECTORIES
        parts.append((om, number, weight, (number < followed) | settings.keep_trajectories))
    return Simulations(*(np.concatenate(column) for column in zip(*parts, strict=True)))
