"""MCMC draws as the starting points of an operating model's simulations."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Float, Int

from conditioning.cells import Cell, plan_cells
from conditioning.inputs import Inputs
from scal.data.tables import TABLE_NAMES
from scal.errors import InputError
from scal.mcmc.posterior import Posterior
from scal.model import build_model
from scal.settings.base import Affects
from scal.settings.dependence import apart_from
from scal.settings.study import Study
from scal.staleness import Record
from scal.storage import provenance
from scal.wording import in_words

GOLDEN_RATIO = (1 + 5**0.5) / 2
# The files' content is compared, so their names need not be.
FILE_NAMES = [f"data.{key}" for key in (*TABLE_NAMES, "files", "placeholders")]


class Draws(NamedTuple):
    values: Float[np.ndarray, "draw free"]
    warnings: list[str]


def posterior_draws(study: Study, cells: Sequence[Cell], inputs: Inputs) -> dict[str, Draws]:
    """The draws for each distinct model, by its `Inputs.key`; none unless simulations start from MCMC."""
    if study.conditioning.start_from != "mcmc":
        return {}
    sharing: dict[str, list[Cell]] = {}
    for cell in cells:
        sharing.setdefault(inputs.key(cell.study), []).append(cell)
    return {key: _read(_path(study, group), group[0], inputs) for key, group in sharing.items()}


def posterior_warnings(study: Study) -> list[str]:
    """What conditioning would say of the posteriors. One may be yet to be sampled, so nothing is fatal."""
    try:
        found = posterior_draws(study, plan_cells(study), Inputs(study))
    except InputError as error:
        return [str(error)]
    return [text for draws in found.values() for text in draws.warnings]


def spread_draws(chains: int, draws: int, count: int) -> Int[np.ndarray, " count"]:
    """Evenly spaced positions in chains laid end to end, in an order of which every leading part is even too.

    Simulations take the draws in order, and may be fewer. So the chains take turns, and each is crossed in
    steps of the golden ratio, which leave no large gap wherever they stop.
    """
    positions = np.linspace(0, chains * draws - 1, count).round().astype(int)
    chain, turn = positions // draws, np.zeros(count, int)
    for own in np.unique(chain):
        turn[chain == own] = np.argsort(np.arange((chain == own).sum()) * GOLDEN_RATIO % 1)
    return positions[np.lexsort((chain, turn))]


def _path(study: Study, cells: Sequence[Cell]) -> Path:
    for cell in cells:
        given = cell.study.conditioning.posterior
        if name := given.get(cell.name) if isinstance(given, dict) else given:
            # A study file's paths start from its folder, and the command line's from the working one.
            places = [folder / name for folder in (study.folder, Path())]
            for path in (file for place in places for file in (place, place / "posterior.nc")):
                if path.is_file():
                    return path
            raise InputError(
                f'conditioning.posterior: there is no file "{name}". Make it with "scal sample".'
            )
    raise InputError(
        f'{study.file}: start_from is "mcmc", but conditioning.posterior has no file for "{cells[0].name}". '
        'Make one with "scal sample", and name it there.'
    )


def _read(path: Path, cell: Cell, inputs: Inputs) -> Draws:
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            attributes = tree.attrs | tree["posterior"].attrs
            draws = tree["posterior"]["parameters"].transpose("chain", "draw", "parameter").load()
            # Draws from another sampler, or from the Hessian, come without the checks.
            posterior = Posterior(tree) if "summary" in tree.children else None
            verdicts = [posterior.mixing().text] if posterior and not posterior.mixed else []
    except (OSError, KeyError, ValueError):
        raise InputError(f'{path}: this is not a posterior.nc. Make one with "scal sample".') from None
    tables = inputs.tables(cell.study)
    remedy = "Sample each fit, and give conditioning.posterior as a table of files by operating model."
    if "settings" in attributes:
        sampled = Record(attributes, Affects.POSTERIOR, apart_from(*FILE_NAMES))
        if differences := sampled.differences_from(Record(provenance(cell.study, tables), Affects.OMS)):
            raise InputError(
                f'{path} was sampled with other inputs than "{cell.name}" has: {in_words(differences)}. '
                f"{remedy}"
            )
    names, held = build_model(cell.study, tables).parameters.free_names, draws["parameter"].values.tolist()
    if odd := sorted(set(names) ^ set(held)):
        raise InputError(f'{path} and "{cell.name}" have different parameters, such as {odd[0]}. {remedy}')
    values = draws.sel(parameter=names).values.reshape(-1, len(names))
    if not values.size or not np.isfinite(values).all():
        raise InputError(f"{path}: some draws are missing. Sample again.")
    # The best estimate comes first, so one fewer is needed.
    count = min(cell.study.conditioning.draws - 1, len(values))
    return Draws(
        values[spread_draws(draws.sizes["chain"], draws.sizes["draw"], count)],
        [f'"{cell.name}" starts from the posterior in {path}. {text}' for text in verdicts],
    )
