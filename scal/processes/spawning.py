"""What a female of each age spawns: her maturity, times her weight or her fecundity."""

import numpy as np
from jaxtyping import Float

from scal.arrays import AnyArray, namespace, stack
from scal.processes.axes import Axes
from scal.processes.biology_table import TabulatedBiology, require
from scal.processes.growth import KILOGRAMS_PER_TONNE, by_age
from scal.settings.stocks import Fecundity, Maturity, StockSettings
from scal.settings.study import Study


def spawning_output(
    stock: StockSettings,
    table: TabulatedBiology,
    axes: Axes,
    season: int,
    keys: Float[AnyArray, "key age length"],
    key_of: np.ndarray,
    weight: Float[AnyArray, "length"],
) -> Float[AnyArray, "year+1 age"]:
    """In tonnes, or in thousands of eggs or pups. `key_of` gives each year's key at spawning time."""
    at_age, at_length = maturity(stock, table, axes, season)
    fecundity, each = stock.fecundity, None
    if fecundity is None:
        given = table.weight if table.fecundity is None else table.fecundity
        each = None if given is None else given[:, season]
    elif fecundity.by_age is not None:
        each = by_age(fecundity.by_age, axes.ages)[None]
    else:
        weight = _eggs(fecundity, axes.lengths, weight * KILOGRAMS_PER_TONNE) / KILOGRAMS_PER_TONNE
    if each is None:
        output = at_age * (keys * (at_length * weight)[None, None]).sum(-1)[key_of]
    else:
        mature = (keys @ at_length)[key_of] if np.ndim(at_length) else np.ones((len(key_of), 1))
        output = at_age * mature * each / KILOGRAMS_PER_TONNE
    return output * stock.female_share if stock.females_only else output


def maturity(
    stock: StockSettings, table: TabulatedBiology, axes: Axes, season: int
) -> tuple[Float[AnyArray, "#year+1 age"], Float[AnyArray, "length"] | float]:
    """The share that is mature, as a factor by age and a factor by length."""
    given = stock.maturity
    if table.maturity is not None:
        return table.maturity[:, season], 1.0
    if given is None:
        # A fecundity by age counts all the females of that age.
        return (axes.ages > 0)[None] * 1.0, 1.0
    if not isinstance(given, Maturity):
        return by_age(given, axes.ages)[None], 1.0
    old_enough = (axes.ages >= given.first_age)[None] * 1.0
    if given.age_50 is not None:
        return old_enough * _logistic(given.slope * (axes.ages - given.age_50))[None], 1.0
    if given.by_length is not None:
        return old_enough, stack(given.by_length)
    return old_enough, _logistic(given.slope * (axes.lengths - given.length_50))


def check_spawning(study: Study, name: str, table: TabulatedBiology, axes: Axes) -> None:
    stock, bins = study.stocks[name], len(axes.lengths)
    fecundity_at_age = table.fecundity if stock.fecundity is None else stock.fecundity.by_age
    known = any(own is not None for own in (stock.maturity, table.maturity, fecundity_at_age))
    require(study, name, "maturity", known, "is missing. Add it, or a biology table that has it")
    at_age, at_length = maturity(stock, table, axes, study.model.season_at(study.model.spawning_time))
    problem = f"must have a value for each of the grid's {bins} bins"
    require(study, name, "maturity.by_length", np.shape(at_length) in ((), (bins,)), problem)
    valid = ((at_age >= 0) & (at_age <= 1)).all() and at_age.any(axis=1).all()
    require(study, name, "maturity", valid, "must lie from 0 to 1, and be above 0 at some age")
    require(study, name, "maturity", axes.ages[0] > 0 or not at_age[:, 0].any(), "must be 0 at age 0")
    problem = "is for a model of one sex. With two, only the females spawn, so remove it"
    require(study, name, "females_only", axes.sexes == 1 or not stock.females_only, problem)


def _logistic(logit: AnyArray) -> AnyArray:
    return (1 + namespace(logit).tanh(logit / 2)) / 2


def _eggs(
    fecundity: Fecundity, lengths: Float[np.ndarray, "length"], kilograms: Float[AnyArray, "length"]
) -> Float[AnyArray, "length"]:
    size = lengths if fecundity.of == "length" else kilograms
    if fecundity.form == "power":
        return fecundity.a * size**fecundity.b
    line = fecundity.a + fecundity.b * size
    return namespace(line).maximum(line, 0) * (kilograms if fecundity.form == "per_kg" else 1)
