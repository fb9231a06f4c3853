"""Putting the cells' results together as one dataset."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from conditioning.cells import SCENARIO_SET, Cell
from conditioning.fits import CellFit
from conditioning.operating_models import USUAL_VALUES, VARIABLES
from conditioning.weights import cell_weights, draw_cells
from scal.errors import InputError
from scal.execution import Piece
from scal.processes.axes import Axes
from scal.settings.study import Study

# oms.nc always has these, in this order, so that a script can rely on them. Other terms follow.
USUAL_COMPONENTS = ("index", "length", "age", "origin", "recruitment", "priors", "catch", "harvest")


def shared_labels(cells: Sequence[Cell]) -> dict[str, list]:
    """The labels of the axes, which all operating models must have in common."""
    first = _labels(cells[0].study)
    for cell in cells[1:]:
        own = _labels(cell.study)
        for axis in first | own:
            if own.get(axis) != first.get(axis):
                raise InputError(
                    f'{cell.study.file}: "{cell.name}" and "{cells[0].name}" differ in their '
                    f"{axis.replace('_', ' ')} axis, so cannot be stored together. Condition them apart with "
                    "--sets. To leave out an index or a fleet's samples, give them a weight of 0."
                )
    return first


def _labels(study: Study) -> dict[str, list]:
    axes = Axes.of(study)
    names = {"stock": axes.stocks, "area": axes.areas, "fleet": axes.fleets, "index": axes.indices}
    names |= {"group": axes.groups} if axes.sexes > 1 else {}
    return {axis: list(labels) for axis, labels in names.items()} | {
        **({"season": list(range(1, axes.seasons + 1))} if axes.seasons > 1 else {}),
        "age": axes.ages.tolist(),
        "year": axes.years.tolist(),
        "fleet_area": [study.fleet_area(name) for name in axes.fleets],
    }


def assemble(
    study: Study, cells: Sequence[Cell], fits: Sequence[CellFit], states: Sequence[Piece]
) -> xr.Dataset:
    labels: dict[str, Any] = shared_labels(cells)
    values: dict[str, Any] = {"fleet_area": labels.pop("fleet_area")}
    pieces = [fit.piece | state for fit, state in zip(fits, states, strict=True)]
    for name, (axes, _) in VARIABLES.items():
        if name in pieces[0] and not {"harvest", "component"} & set(axes.split()):
            values[name] = _stacked([piece[name] for piece in pieces], repeat_last="regime" in axes)
    for name, usual in USUAL_VALUES.items():
        if np.allclose(values[name], usual, 0, 0, equal_nan=True):
            del values[name]

    first_user: dict[str, str] = {}
    values |= {
        "set": [cell.set for cell in cells],
        "cell": [cell.label for cell in cells],
        "description": [cell.description for cell in cells],
        "changes": [json.dumps(cell.changes) for cell in cells],
        "projection": [cell.study.projection.model_dump_json() for cell in cells],
        "fit": [first_user.setdefault(fit.key, cell.name) for cell, fit in zip(cells, fits, strict=True)],
    }
    labels |= {
        "om": [cell.name for cell in cells],
        "start": np.arange(values["start_nll"].shape[1]),
        "data_year": labels["year"][0] + np.arange(values["catch"].shape[-1]),
    }
    if factors := list(cells[0].levels):
        labels["factor"] = factors
        values["level"] = [[cell.levels.get(factor, "") for factor in factors] for cell in cells]
    _add_weights(study, cells, values, labels)
    _add_components(pieces, values, labels)
    _add_harvest_rates(pieces, values, labels)
    variables = {
        name: (
            *_stored(Axes.of(cells[0].study).stored(axes), np.asarray(values[name])),
            {"long_name": meaning},
        )
        for name, (axes, meaning) in VARIABLES.items()
        if name in values
    }
    return xr.Dataset(variables, labels | {"index": np.array(labels["index"], str)})


def _stored(axes: list[str], values: np.ndarray) -> tuple[list[str], np.ndarray]:
    if "#draw" in axes and np.array_equal(values.min(1), values.max(1), equal_nan=True):
        return [axis for axis in axes if axis != "#draw"], values[:, 0]
    return [axis.lstrip("#") for axis in axes], values


def _stacked(arrays: Sequence[np.ndarray], repeat_last: bool) -> np.ndarray:
    """Arrays that may differ in the length of their last axis: regimes, starts or years of data."""
    shape = max(array.shape for array in arrays)

    def padded(array: np.ndarray) -> np.ndarray:
        widths = [(0, full - own) for full, own in zip(shape, array.shape, strict=True)]
        if repeat_last:
            return np.pad(array, widths, mode="edge")
        return np.pad(array, widths, constant_values=np.nan if array.dtype.kind == "f" else 0)

    return np.stack([array if array.shape == shape else padded(array) for array in arrays])


def _add_weights(study: Study, cells: Sequence[Cell], values: dict[str, Any], labels: dict[str, Any]) -> None:
    nll = np.where(values["converged"], values["nll"], np.nan)
    values["weight"], samples = np.zeros(len(cells)), {}
    for name in dict.fromkeys(values["set"]):
        members = [position for position, cell in enumerate(cells) if cell.set == name]
        if name == SCENARIO_SET:
            values["weight"][members] = 1 / len(members)
            continue
        weights = cell_weights(
            study.grid.factors, [cells[position].levels for position in members], nll[members]
        )
        values["weight"][members] = weights
        if study.grid.sample:
            samples[name] = draw_cells(weights, study.grid.sample, study.conditioning.seed).astype(np.int32)
    if samples:
        labels["sampled_set"], values["sampled_cell"] = list(samples), list(samples.values())


def _add_components(pieces: Sequence[Piece], values: dict[str, Any], labels: dict[str, Any]) -> None:
    parts = [dict(zip(piece["component"].tolist(), piece["nll_component"], strict=True)) for piece in pieces]
    labels["component"] = list(dict.fromkeys([*USUAL_COMPONENTS, *(name for own in parts for name in own)]))
    values["nll_component"] = [[own.get(name, 0.0) for name in labels["component"]] for own in parts]


def _add_harvest_rates(pieces: Sequence[Piece], values: dict[str, Any], labels: dict[str, Any]) -> None:
    rates = list(
        dict.fromkeys(label for piece in pieces for label in np.array(piece.get("harvest", [])).tolist())
    )
    if not rates:
        return
    labels["harvest"] = rates
    for name in ("harvest_rate", "harvest_ceiling"):
        values[name] = np.full((len(pieces), len(rates)), np.nan)
        for row, piece in enumerate(pieces):
            if name in piece:
                # Where two limits cover one rate, the lower ceiling is the one that binds.
                np.fmin.at(values[name][row], [rates.index(label) for label in piece["harvest"]], piece[name])
    values["max_harvest_rate"] = np.fmax.reduce(values["harvest_rate"], axis=1)
