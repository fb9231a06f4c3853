"""The trajectory as a user's function sees it: an xarray Dataset, with named and labelled axes."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from scal.arrays import AnyArray, namespace
from scal.errors import InputError, suggest
from scal.population.trajectory import SERIES, Trajectory
from scal.processes.axes import Axes

if TYPE_CHECKING:
    import xarray as xr

VARIABLES = {
    **dict.fromkeys(SERIES, "year stock"),
    "numbers": "year stock sex age",
    "mid_year_numbers": "year stock sex area age",
    "spawners": "year stock age",
    "mature_weight": "year stock age",
    "weight": "year stock sex age",
    "mean_length": "year stock sex age",
    "age_length": "year stock sex age length",
    "natural_mortality": "year stock sex age",
    "total_mortality": "year stock sex area age",
    "selectivity": "year season fleet stock sex age",
    "catch": "year season fleet",
    "catch_at_age": "year season fleet stock sex age",
}
"""The axes of each. A model of one sex has no axis of sex, and an annual one none of seasons."""


def trajectory_arrays(
    trajectory: Trajectory, series: Float[AnyArray, "series stock year"], key_of: Int[AnyArray, "year"]
) -> dict[str, AnyArray]:
    """The `VARIABLES`, with stock and sex still one axis. `key_of` gives each year's age-length key."""
    history, rates, life = trajectory.history, trajectory.rates, trajectory.population.life
    xp, by_year = namespace(history.ssb), rates.mortality_by_year
    return {
        **{name: values.T for name, values in zip(SERIES, series, strict=True)},
        "numbers": history.numbers[:-1],
        "mid_year_numbers": trajectory.numbers_at(0.5),
        "spawners": trajectory.numbers_at(life.spawning_time).sum(2)[:, :: rates.biology.sexes],
        "mature_weight": life.mature_weight[:-1],
        "weight": life.mean_weight[key_of],
        "mean_length": life.mean_length[key_of],
        "age_length": life.age_length[key_of],
        "natural_mortality": xp.broadcast_to(
            rates.biology.natural_mortality.sum(0) if by_year is None else by_year[:-1].sum(1),
            history.numbers[:-1].shape,
        ),
        "total_mortality": history.mortality.sum(1),
        "selectivity": rates.selectivity,
        "catch": history.catch,
        "catch_at_age": trajectory.catch_at_age,
    }


def axis_labels(axes: Axes) -> dict[str, np.ndarray]:
    labels: dict[str, Any] = {"year": axes.years, "age": axes.ages, "length": axes.lengths}
    labels |= {"stock": axes.stocks, "area": axes.areas, "fleet": axes.fleets}
    labels |= {"sex": ("female", "male")} if axes.sexes > 1 else {}
    labels |= {"season": np.arange(1, axes.seasons + 1)} if axes.seasons > 1 else {}
    return {axis: np.array(own) for axis, own in labels.items()}


def variable_sizes(axes: Axes) -> dict[str, dict[str, int]]:
    labels = axis_labels(axes)
    return {
        name: {axis: len(labels[axis]) for axis in own.split() if axis in labels}
        for name, own in VARIABLES.items()
    }


def labelled(arrays: dict[str, AnyArray], axes: Axes) -> "xr.Dataset":
    import xarray as xr

    variables = {
        name: (list(sizes), arrays[name].reshape(tuple(sizes.values())))
        for name, sizes in variable_sizes(axes).items()
    }
    return xr.Dataset(variables, axis_labels(axes))


def lookup(variable: "xr.DataArray", **labels: ArrayLike) -> Float[AnyArray, "row ..."]:
    """A variable's value for each row of a table, as in `lookup(trajectory.ssb, year=table["year"])`.

    An axis that is not named is dropped if it has one label, and otherwise follows the rows.
    """
    places = []
    for axis, wanted in labels.items():
        if axis not in variable.dims:
            raise InputError(f'there is no axis "{axis}". {suggest(axis, map(str, variable.dims))}')
        known, values = pd.Index(variable[axis].values), np.asarray(wanted)
        places.append(known.get_indexer(values.ravel()).reshape(values.shape))
        if (places[-1] < 0).any():
            raise InputError(
                f"the model has no {axis} {values[places[-1] < 0].flat[0]}. Its {axis} labels run from "
                f"{known[0]} to {known[-1]}."
            )
    single = [axis for axis, size in variable.sizes.items() if size == 1 and axis not in labels]
    return variable.squeeze(single).transpose(*labels, ...).data[tuple(places)]
