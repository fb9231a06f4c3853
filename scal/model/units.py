"""Warnings about weights that are not in kg, and lengths that are not in cm."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from scal.data.tables import Tables
from scal.processes.axes import Axes, within
from scal.processes.growth import KILOGRAMS_PER_TONNE, length_spread, weight_at_length
from scal.processes.life_history import LifeHistory
from scal.settings.study import Study

# What a fish could weigh, in kg, if it were scaled to 100 cm. Most are near 10; the limits allow any shape.
METRE_FISH = (0.3, 200)
# Pounds are 2.2 to the kg, and an inch is 2.54 cm.
NOTABLE_FACTOR = 2
WEIGHT_REMEDY = "Check that weights are in kg, and lengths in cm."


def unit_warnings(study: Study, tables: Tables, axes: Axes, life: LifeHistory) -> list[str]:
    warnings = []
    for position, name in enumerate(axes.stocks):
        lengths = life.mean_length[:, position * axes.sexes]
        warnings += [*_growth(study, tables, axes, name, lengths), *_weight_curve(study, axes, name, lengths)]
        if f"{name}.weight" in life.from_table:
            warnings += _weight_table(tables, axes, name, life.mean_weight[:, position * axes.sexes].mean(0))
    return warnings + list(_samples(tables, axes, life.mean_length.max()))


def _growth(
    study: Study, tables: Tables, axes: Axes, name: str, lengths: Float[np.ndarray, "key age"]
) -> Iterator[str]:
    edges, longest = axes.length_edges, lengths.max(1)
    if len(odd := longest[(longest > edges[-1]) | (longest < edges[1])]):
        yield (
            f'The oldest fish of "{name}" average {odd[0]:,.4g} cm, but the length grid is {edges[0]:g} to '
            f"{edges[-1]:g} cm, so they fall in an end bin and have its weight. Check that its growth is in "
            "cm, or change model.length_grid."
        )
    growth, rows = study.stocks[name].growth, tables.biology[tables.biology["stock"] == name]
    spreads = {"the biology table's length_sd": (rows["length_sd"] / rows["length"]).dropna().to_numpy()}
    if growth is not None:
        key = f"stocks.{name}.growth.{'sd' if growth.cv is None else 'cv'}"
        spreads[key] = length_spread(growth, axes.ages, lengths.mean(0)[None])[0] / lengths.mean(0)
    for key, cv in spreads.items():
        if len(cv) and not 0.005 < np.median(cv) < 0.5:
            yield (
                f'By {key}, the SD of length at age of "{name}" is {np.median(cv):.2g} times the mean. '
                "Check that an SD is in cm, and a CV is a fraction."
            )


def _weight_curve(
    study: Study, axes: Axes, name: str, lengths: Float[np.ndarray, "key age"]
) -> Iterator[str]:
    # The smallest fish are left out, since a curve that is fitted to the large ones may be far off for them.
    typical = min(lengths.max(), axes.lengths[-1]) * np.linspace(1, 0.2, 9)
    typical = np.array([float(f"{length:.2g}") for length in typical]).clip(max=axes.lengths[-1])
    weight = weight_at_length(study.stocks[name].weight, typical) * KILOGRAMS_PER_TONNE
    scaled = weight * (100 / typical) ** 3
    if len(odd := np.flatnonzero((scaled < METRE_FISH[0]) | (scaled > METRE_FISH[1]))):
        length = typical[odd[0]]
        yield (
            f"stocks.{name}.weight makes a fish of {length:,.4g} cm weigh {_mass(weight[odd[0]])}, where "
            f"about {_mass(1e-5 * length**3)} is usual. Numbers of fish depend on it. {WEIGHT_REMEDY}"
        )


def _weight_table(tables: Tables, axes: Axes, name: str, curve: Float[np.ndarray, "age"]) -> Iterator[str]:
    rows = tables.biology[(tables.biology["stock"] == name) & tables.biology["age"].isin(axes.ages)]
    ratio = rows["weight"] / (KILOGRAMS_PER_TONNE * curve[rows["age"].to_numpy(int) - axes.ages[0]])
    by_year = ratio.groupby(rows["year"].fillna(0)).median()
    if len(odd := by_year[(by_year > NOTABLE_FACTOR) | (by_year < 1 / NOTABLE_FACTOR)]):
        when = f" in {odd.index[0]:.0f}" if odd.index[0] else ""
        yield (
            f'The biology table\'s weights of "{name}"{when} are {odd.iloc[0]:,.4g} times those from '
            f"stocks.{name}.weight and its growth. SSB rests on the first, and catch on the second. "
            f"{WEIGHT_REMEDY}"
        )


def _samples(tables: Tables, axes: Axes, longest: float) -> Iterator[str]:
    rows = tables.lengths
    rows = rows[within(rows["year"].to_numpy(int), (axes.years[0], axes.years[-1])) & (rows["count"] > 0)]
    remedy = (
        f"but the oldest fish average {longest:,.4g} cm. Check that the lengths and the growth are in cm."
    )
    for fleet, own in rows.groupby("fleet"):
        median = np.quantile(own["length"], 0.5, weights=own["count"], method="inverted_cdf")
        if median > 1.25 * longest:
            yield f'Half of the fish measured in "{fleet}" are {median:,.4g} cm or more, {remedy}'
    if len(rows):
        # One fleet may well take small fish alone, so all are taken together.
        large = np.quantile(
            rows["length"] + rows["width"], 0.99, weights=rows["count"], method="inverted_cdf"
        )
        if large < longest / NOTABLE_FACTOR:
            yield f"Nearly all measured fish are under {large:,.4g} cm, {remedy}"


def _mass(kilograms: float) -> str:
    value, unit = (kilograms / 1000, "t") if kilograms >= 1000 else (kilograms, "kg")
    return f"{float(f'{value:.2g}'):,g} {unit}"
