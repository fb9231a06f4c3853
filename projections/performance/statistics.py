"""Performance statistics of each simulation. A study chooses them by name."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from projections.performance.quantiles import weighted_quantiles
from projections.setup.arrays import LoopAxes, ProjectedStock
from projections.setup.timetable import Timetable, year_position
from scal.arrays import AnyArray
from scal.errors import InputError, suggest

# The yearly series that are stored, and the axis of each one's regions.
SERIES = {
    "ssb": "stock",
    "recruitment": "stock",
    "fishing_mortality": "stock",
    "depletion": "stock",
    "ssb_ratio": "stock",
    "f_ratio": "stock",
    "tac": "area",
    "catch": "area",
    "shortfall": "area",
    "indices": "index",
}
# Each statistic's regions and meaning. Year 1 is the first under the procedure, unless the study says.
DEFINITIONS = {
    "Br": ("stocks", "SSB over dynamic SSB_MSY in {year}"),
    "LD": ("stocks", "Lowest SSB over dynamic SSB_MSY{span}"),
    "PGK": ("stocks", "Share of years with SSB above SSB_MSY and F below F_MSY"),
    "POF": ("stocks", "Share of years with F above F_MSY"),
    "SSB_final": ("stocks", "SSB in the last year (t)"),
    "Depletion": ("stocks", "SSB over dynamic SSB0 in the last year"),
    "AvC": ("areas", "Mean catch over {years} (t)"),
    "C": ("areas", "Catch in {year} (t)"),
    "AAVC": ("areas", "Mean absolute change between TACs (%)"),
    "AAV": ("areas", "Mean absolute change in catch from year to year (fraction)"),
    "MaxDec": ("areas", "Largest decrease in the TAC (t)"),
    "Shortfall": ("areas", "Mean catch that the stock could not yield (t)"),
}
# With a year, these are 0 or 1 in each simulation, and what is reported is their mean.
PROBABILITIES = {
    "PGK": "Probability of SSB above SSB_MSY and F below F_MSY in {year}",
    "POF": "Probability of F above F_MSY in {year}",
}
_NUMBERED = re.compile(r"(Br|AvC|C|PGK|POF)([0-9]{1,4})")
_SPANNED = re.compile(r"(LD)([0-9]{1,4})-([0-9]{1,4})")
_RATIO = re.compile(r"(.+)([0-9]{4})/\1([0-9]{4})")


class Statistic(NamedTuple):
    name: str
    kind: str
    regions: tuple[str, ...]
    description: str
    numbers: tuple[int, ...] = ()
    """A count of years, the first and last of a span, or the two calendar years of a ratio."""
    blur: float = 0.0
    """If not zero, the edges of the Kobe plot are logistic curves of this scale, so PGK has a gradient."""

    @property
    def is_probability(self) -> bool:
        return is_probability(self.name)


def is_probability(statistic: str) -> bool:
    numbered = _NUMBERED.fullmatch(statistic)
    return numbered is not None and numbered[1] in PROBABILITIES


def parse_statistics(
    names: Sequence[str],
    axes: LoopAxes,
    timetables: Sequence[Timetable],
    key: str = "projection.statistics",
) -> tuple[Statistic, ...]:
    if not names:
        raise InputError(f"{key}: name at least one statistic.")
    counted = len(axes.years) - max(int(timetable.first_counted) for timetable in timetables)
    return tuple(_parse(name, axes, counted, f'{key}, "{name}"') for name in dict.fromkeys(names))


def _parse(name: str, axes: LoopAxes, counted: int, key: str) -> Statistic:
    if ratio := _RATIO.fullmatch(name):
        series, years = ratio[1], (int(ratio[2]), int(ratio[3]))
        if series != "B" and series not in axes.indices:
            raise InputError(
                f'{key}: "{series}" is not B or an index that continues. {suggest(series, axes.indices)}'
            )
        for year in years:
            if (series, year) != ("B", axes.years[0] - 1):
                year_position(year, axes.years, key)
        if series == "B":
            return Statistic(
                name, "ssb ratio", axes.stocks, f"SSB in {years[0]} over SSB in {years[1]}", years
            )
        return Statistic(name, "index ratio", (series,), f"{series} in {years[0]} over {years[1]}", years)
    numbered = _NUMBERED.fullmatch(name) or _SPANNED.fullmatch(name)
    kind, numbers = (numbered[1], tuple(map(int, numbered.groups()[1:]))) if numbered else (name, ())
    if kind not in DEFINITIONS:
        choices = [*DEFINITIONS, "Br30", "AvC10", "C1", "PGK30", "LD11-30"]
        choices.append(f"B{axes.years[-1]}/B{axes.years[0]}")
        raise InputError(f"{key}: there is no such statistic. {suggest(name, choices)}")
    if numbers and numbers[0] > numbers[-1]:
        raise InputError(f"{key}: give the first year, then the last.")
    if not all((kind != "Br") <= number <= counted for number in numbers):
        raise InputError(
            f"{key}: the projection has years 1 to {counted} to count. Raise projection.years, or choose "
            "another statistic."
        )
    regions, description = DEFINITIONS[kind]
    if numbers:
        description = PROBABILITIES.get(kind, description).format(
            year=f"year {numbers[0]}",
            years=f"{numbers[0]} years",
            span=f" in years {numbers[0]} to {numbers[-1]}",
        )
    else:
        description = description.format(year="the last year", years="all years", span="")
    return Statistic(name, kind, getattr(axes, regions), description, numbers)


def statistic_quantiles(
    statistics: Sequence[Statistic],
    values: Float[np.ndarray, "*schedule measure simulation"],
    weights: Float[np.ndarray, "simulation"],
    levels: Sequence[float],
) -> Float[np.ndarray, "*schedule measure quantile"]:
    """A probability has no spread over simulations, so it stands for each of its own quantiles."""
    averaged = np.array([one.is_probability for one in statistics for _ in one.regions])
    quantiles = weighted_quantiles(values, weights, levels)
    return np.where(averaged[:, None], (values @ weights)[..., None], quantiles)


def measure(
    axes: LoopAxes,
    statistics: Sequence[Statistic],
    timetable: Timetable,
    population: ProjectedStock,
    series: dict[str, Float[Array, "year region batch"]],
) -> Float[Array, "measure batch"]:
    """Each statistic in each of its regions."""
    first = timetable.first_counted
    steps = np.arange(len(axes.years))
    counted = steps >= first
    catch, tac, ssb_ratio, f_ratio = (series[name] for name in ("catch", "tac", "ssb_ratio", "f_ratio"))

    def mean(values: Array, years: AnyArray = counted) -> Array:
        total = jnp.where(years[:, None, None], values.astype(catch.dtype), 0).sum(0)
        return total / jnp.maximum(years.sum(), 1).astype(catch.dtype)

    def share(happens: Array, years: AnyArray = counted) -> Array:
        """A comparison with a missing reference point is unknown, not false."""
        return mean(jnp.where(jnp.isnan(f_ratio), jnp.nan, happens), years)

    def since_last_data(name: str, last: Array) -> Array:
        return jnp.concatenate([jnp.broadcast_to(last, series[name].shape[1:])[None], series[name]])

    def value(statistic: Statistic) -> Array:
        def exceeds(higher: Array | int, lower: Array | int) -> Array:
            gap = jnp.subtract(higher, lower)
            return jax.nn.sigmoid(gap / statistic.blur) if statistic.blur else gap > 0

        match statistic.kind, *statistic.numbers:
            case ("Br",):
                return ssb_ratio[-1]
            case "Br", year:
                return since_last_data("ssb_ratio", population.last_ssb_ratio)[first + year]
            case ("LD",):
                return jnp.where(counted[:, None, None], ssb_ratio, jnp.inf).min(0)
            case "LD", int(start), int(end):
                within = (steps >= first + start - 1) & (steps < first + end)
                return jnp.where(within[:, None, None], ssb_ratio, jnp.inf).min(0)
            case "PGK", year:
                return share(exceeds(ssb_ratio, 1) * exceeds(1, f_ratio), steps == first + year - 1)
            case "POF", year:
                return share(exceeds(f_ratio, 1), steps == first + year - 1)
            case ("PGK",):
                return share(exceeds(ssb_ratio, 1) * exceeds(1, f_ratio))
            case ("POF",):
                return share(exceeds(f_ratio, 1))
            case ("SSB_final",):
                return series["ssb"][-1]
            case ("Depletion",):
                return series["depletion"][-1]
            case ("AvC",):
                return mean(catch)
            case "AvC", years:
                return mean(catch, counted & (steps < first + years))
            case ("C",):
                return catch[-1]
            case "C", year:
                return catch[first + year - 1]
            case ("AAVC",):
                return 100 * mean(_change(series["standing_tac"], tac), counted & timetable.decides)
            case ("AAV",):
                return mean(_change(since_last_data("catch", population.last_catch)[:-1], catch))
            case ("MaxDec",):
                return jnp.where(counted[:, None, None], series["standing_tac"] - tac, 0).max(0, initial=0)
            case ("Shortfall",):
                return mean(series["shortfall"])
            case "ssb ratio", int(later), int(earlier):
                ssb = since_last_data("ssb", population.last_ssb)
                return ssb[later - axes.years[0] + 1] / ssb[earlier - axes.years[0] + 1]
            case "index ratio", int(later), int(earlier):
                index = series["indices"][:, axes.indices.index(statistic.regions[0]), None]
                return index[later - axes.years[0]] / index[earlier - axes.years[0]]
        raise AssertionError(statistic)

    return jnp.concatenate([value(statistic) for statistic in statistics])


def _change(before: Array, after: Array) -> Array:
    """The absolute relative change. Staying at zero is no change, and leaving it is one of 100%."""
    return jnp.where(before > 0, jnp.abs(after - before) / jnp.where(before > 0, before, 1), after > 0)
