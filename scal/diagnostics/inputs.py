"""The inputs whose sensitivities are measured, each with the means to multiply it by a factor."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from scal.diagnostics.refits import of_stock
from scal.model import Model
from scal.model.parts import Place, array_at, arrays_of, with_array
from scal.terms.base import Lever

PRIOR_MEANS = ("terms", "priors", "mean")


class Input(NamedTuple):
    kind: str
    name: str
    """Its index, fleet or stock; empty for all of a kind together."""
    year: int | None
    value: float
    label: str
    scaled: Callable[[Model, float], Model]
    moves_stock: bool = False
    """Whether it changes the population at given parameters, and not just the likelihood."""


def model_inputs(model: Model) -> list[Input]:
    """Settings first, and then single observations."""
    levers = [
        Input(*lever[:5], partial(_lever, name, lever))
        for name, term in model.terms.items()
        for lever in term.levers(model.population)
    ]
    return sorted([*_biology(model), *_catches(model), *levers], key=lambda own: own.year is not None)


def varied_places(model: Model) -> tuple[Place, ...]:
    """The arrays that some input changes."""
    before, places = dict(arrays_of(model.parts)), dict[Place, None]()
    for own in {own.kind: own for own in model_inputs(model)}.values():
        places |= {
            place: None
            for place, values in arrays_of(own.scaled(model, 0.5).parts)
            if values is not before[place]
        }
    return tuple(sorted(places))


def _biology(model: Model) -> Iterator[Input]:
    recruitment = model.population.recruitment
    for position, (name, stock) in enumerate(model.study.stocks.items()):
        settings = (
            ("natural_mortality", "mortality_scale", "M", stock.mortality_scale, _mortality),
            (
                "steepness",
                "steepness",
                "steepness",
                None if recruitment.steepness is None else recruitment.steepness[position, 0],
                partial(_recruitment, "steepness"),
            ),
            ("sigma_r", "sigma_r", "sigma_r", stock.sigma_r, partial(_recruitment, "sigma_r")),
        )
        for kind, key, words, value, scaled in settings:
            if value is not None and not model.study.estimates("stocks", name, key):
                yield Input(
                    kind, name, None, value, words + of_stock(model, name), partial(scaled, position), True
                )


def _catches(model: Model) -> Iterator[Input]:
    axes, annual = model.axes, model.population.catches.annual
    for fleet, position in np.argwhere(annual.T > 0).tolist():
        name, year, scaled = axes.fleets[fleet], int(axes.years[position]), partial(_catch, position, fleet)
        yield Input("catch", name, year, annual[position, fleet], f"{name} catch, {year}", scaled, True)


def _lever(name: str, lever: Lever, model: Model, factor: float) -> Model:
    return model.with_terms([model.terms[name].moved(lever, factor)])


def _recruitment(field: str, stock: int, model: Model, factor: float) -> Model:
    values = getattr(model.population.recruitment, field).copy()
    values[stock] *= factor
    return model.with_process("recruitment", **{field: values})


def _mortality(stock: int, model: Model, factor: float) -> Model:
    """As `mortality_scale` does. Where M is estimated, that moves the centre of its prior."""
    mortality, mean = model.population.mortality, array_at(model.parts, PRIOR_MEANS).copy()
    own = np.array([knot.stock == model.axes.stocks[stock] for knot in mortality.knots], bool)
    model.parameters.unpack(mean)["ln_mortality"][own] += np.log(factor)
    model = replace(model, parts=with_array(model.parts, PRIOR_MEANS, mean))
    return model.with_process(
        "mortality",
        fixed=mortality.fixed * np.where(model.axes.group_stocks == stock, factor, 1)[None, :, None],
    )


def _catch(position: int, fleet: int, model: Model, factor: float) -> Model:
    """With what follows from it: the first year's fleet shares, and any term that reads it."""
    name, year = model.axes.fleets[fleet], model.axes.years[position]
    model = model.with_terms(term.with_catch(name, year, factor) for term in model.terms.values())
    return model.with_process("catches", **vars(model.population.catches.scaled(position, fleet, factor)))
