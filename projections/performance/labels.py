"""Finding procedures, groups and statistics by name in stored projections."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from scal.errors import InputError, suggest


def choose(
    dataset: xr.Dataset, axis: str, names: Sequence[str] | str | None, most: int | None = None
) -> list[str]:
    """The names asked for, checked against an axis; by default its first `most`."""
    known = dataset[axis].values.tolist()
    names = [names] if isinstance(names, str) else list(names or known[:most])
    for name in names:
        if name not in known:
            raise InputError(f'The results have no {axis} "{name}". {suggest(name, known)}')
    return names


def groups_of_kind(dataset: xr.Dataset, kind: str) -> list[str]:
    """The groups that are "all", a "set", a "level" or an "om"."""
    return dataset["group"].values[dataset["group_kind"].values == kind].tolist()


def statistic_names(dataset: xr.Dataset) -> list[str]:
    """The statistics that were computed, in order."""
    return list(dict.fromkeys(dataset["measure_statistic"].values.tolist()))


def measures(dataset: xr.Dataset, statistic: str) -> dict[str, int]:
    """A statistic's positions on the `measure` axis, by stock, area or index."""
    positions = np.flatnonzero(dataset["measure_statistic"].values == statistic)
    if not positions.size:
        raise InputError(
            f'There is no statistic "{statistic}". {suggest(statistic, statistic_names(dataset))}'
        )
    return {str(dataset["measure_region"].values[position]): int(position) for position in positions}


def quantile_name(quantile: float) -> str:
    """ "median", or as in "2.5th percentile"."""
    percent = f"{100 * quantile:.6g}"
    ending = {"1": "st", "2": "nd", "3": "rd"}.get(percent[-1], "th") if percent[-2:-1] != "1" else "th"
    return "median" if quantile == 0.5 else f"{percent}{ending} percentile"


def reference_set(dataset: xr.Dataset) -> str:
    """The set of OMs that the group "all" stands for."""
    sets, wanted = dataset["simulation_set"].values, dataset.attrs.get("reference_set")
    return str(wanted if wanted in sets else sets[0])
