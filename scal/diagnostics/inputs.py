"""The inputs whose sensitivities are measured, each with the means to multiply it by a factor."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from scal.diagnostics.refits import with_data
from scal.model import Model
from scal.model.stocks import mortality_knots
from scal.samples import KINDS


class Input(NamedTuple):
    kind: str
    name: str
    """Its index, fleet or stock; empty for all of a kind together."""
    year: int | None
    value: float
    scaled: Callable[[Model, float], Model]
    moves_stock: bool = False
    """Whether it changes the population at given parameters, and not just the likelihood."""


def model_inputs(model: Model) -> Iterator[Input]:
    yield from _biology(model)
    yield from _weights(model)
    yield from _observations(model)


def _biology(model: Model) -> Iterator[Input]:
    stocks = model.data.stocks
    for position, (name, stock) in enumerate(model.study.stocks.items()):
        yield Input(
            "natural_mortality", name, None, stock.mortality_scale, partial(_mortality, position), True
        )
        for field in ("steepness", "sigma_r"):
            value = np.ravel(getattr(stocks, field)[position])[0]
            yield Input(field, name, None, value, partial(_multiply, "stocks", field, position), True)


def _weights(model: Model) -> Iterator[Input]:
    axes, data = model.axes, model.data
    parts: list[tuple[str, str, str, dict[str, Any]]] = []
    if data.indices is not None:
        used = np.flatnonzero(data.indices.series_weight * data.indices.weight.sum(0))
        parts.append(("index_weight", "indices", "series_weight", {axes.indices[own]: own for own in used}))
    for kind in KINDS:
        if (groups := getattr(model, f"{kind}_groups")) is not None:
            weights = getattr(data, f"{kind}s").fleet_weight
            fleets = {axes.fleets[own]: own for own in np.unique(groups.fleet) if weights[own]}
            parts.append((f"{kind}_weight", f"{kind}s", "fleet_weight", fleets))
    if data.origin is not None:
        methods = model.origin_rows["method"].to_numpy(str)
        named = {method: methods == method for method in np.unique(methods).tolist() if method}
        parts.append(("origin_weight", "origin", "weight", named))
    for kind, part, field, members in parts:
        weights = getattr(getattr(data, part), field)
        yield Input(kind, "", None, np.nan, partial(_multiply, part, field, slice(None)))
        for name, place in members.items():
            yield Input(
                kind, name, None, float(np.mean(weights[place])), partial(_multiply, part, field, place)
            )


def _observations(model: Model) -> Iterator[Input]:
    axes, data, years = model.axes, model.data, model.axes.years.tolist()
    for fleet, year in np.argwhere(data.catch.observed.T > 0).tolist():
        tonnes = data.catch.observed[year, fleet]
        yield Input("catch", axes.fleets[fleet], years[year], tonnes, partial(_catch, year, fleet), True)
    if data.indices is not None:
        for index, year in np.argwhere((data.indices.weight * data.indices.series_weight).T > 0).tolist():
            value = np.exp(data.indices.log_observed[year, index])
            yield Input("index", axes.indices[index], years[year], value, partial(_index_value, year, index))
    for kind in KINDS:
        if (groups := getattr(model, f"{kind}_groups")) is not None:
            samples = getattr(data, f"{kind}s")
            for first in np.flatnonzero(samples.opens_sample * samples.fleet_weight[samples.fleet]):
                fleet, year = groups.fleet[first], int(groups.year[first])
                members = np.flatnonzero((groups.fleet == fleet) & (groups.year == year))
                scaled = partial(_multiply, f"{kind}s", "weight", members)
                yield Input(f"{kind}_sample", axes.fleets[fleet], year, groups.fish[first], scaled)
    if data.origin is not None:
        for place, row in enumerate(model.origin_rows.itertuples()):
            ages = f"{row.min_age}-{row.max_age}" if row.max_age < axes.ages[-1] else f"{row.min_age}+"
            name = f"{row.area} ages {ages} {row.method}".strip()
            if data.origin.weight[place]:
                scaled = partial(_multiply, "origin", "weight", place)
                yield Input("origin_sample", name, row.year, row.share, scaled)


def _multiply(part: str, field: str, place: Any, model: Model, factor: float) -> Model:
    values = np.array(getattr(getattr(model.data, part), field), float)
    values[place] *= factor
    return with_data(model, part, **{field: values})


def _index_value(year: int, index: int, model: Model, factor: float) -> Model:
    assert model.data.indices is not None
    values = model.data.indices.log_observed.copy()
    values[year, index] += np.log(factor)
    return with_data(model, "indices", log_observed=values)


def _mortality(stock: int, model: Model, factor: float) -> Model:
    """As `mortality_scale` does. Where M is estimated, that moves the centre of its prior."""
    mean, knots = model.data.priors.mean.copy(), mortality_knots(model.study, model.life)
    own = np.array([knot.stock == model.axes.stocks[stock] for knot in knots], bool)
    model.structure.unpack(mean).ln_mortality[own] += np.log(factor)
    return with_data(_multiply("stocks", "fixed_mortality", stock, model, factor), "priors", mean=mean)


def _catch(year: int, fleet: int, model: Model, factor: float) -> Model:
    """With what follows from it: the first year's fleet shares, and a harvest limit's catch at age."""
    if year == model.data.catch.observed.any(1).argmax():
        shares = model.data.catch.start_shares.copy()
        shares[fleet] *= factor
        model = with_data(model, "catch", start_shares=shares / shares.sum())
    if model.data.harvest is not None:
        own = (model.axes.fleets[fleet], model.axes.years[year])
        rates = np.array([label[1:3] == own for label in model.harvest_labels])
        model = _multiply("harvest", "catch", rates, model, factor)
    return _multiply("catch", "observed", (year, fleet), model, factor)
