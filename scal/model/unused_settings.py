"""Warnings about settings that the model passes over, most of them for a year or an age that it lacks."""

from collections.abc import Iterable, Iterator

import numpy as np

from scal.data.tables import Tables
from scal.processes.growth import by_age
from scal.settings.study import Study


def unused_setting_warnings(study: Study, tables: Tables, from_table: tuple[str, ...]) -> list[str]:
    """`from_table` names the biology that the table supplied, such as "east.growth"."""
    warnings = [*_periods(study), *_year_ranges(study), *_age_ranges(study), *_biology(study, from_table)]
    if len(tables.origin):
        warnings += [
            f'likelihood.origin_weights names "{method}", which is the method of no row of the origin table, '
            "so that weight is not used. Check its spelling."
            for method in study.likelihood.origin_weights
            if method not in set(tables.origin["method"])
        ]
    return warnings


def _periods(study: Study) -> Iterator[str]:
    first, last = study.model.first_year, study.model.last_year
    starts = {
        (f"{'.'.join(study.gear_path(name))}.blocks", "block"): own.blocks
        for name, own in study.gears.items()
    }
    for name, stock in study.stocks.items():
        starts[f"stocks.{name}.regimes", "regime"] = tuple(regime.first_year for regime in stock.regimes)
    for (key, kind), years in starts.items():
        for year, following in zip(years, [*years[1:], np.inf], strict=False):
            start = f"{key}: the {kind} from {year}"
            if year > last:
                yield f"{start} starts after model.last_year, {last}, and is not used. Correct or remove it."
            elif following <= first:
                yield f"{start} ends before model.first_year, {first}, and is not used. Correct or remove it."
            elif kind == "regime" and year <= first:
                yield f"{start} has begun by model.first_year, {first}, so it is no shift. Check its year."


def _year_ranges(study: Study) -> Iterator[str]:
    first, last = study.model.first_year, study.model.last_year
    # An equilibrium start has residuals for the cohorts that are older than the first year's.
    before = (study.model.plus_group - study.model.first_age) * (study.model.start == "equilibrium")
    for name, stock in study.stocks.items():
        eras = {"residual_years": stock.residual_years}
        eras |= {
            f"recruitment.{key}": getattr(stock.recruitment, key) for key in ("early_years", "late_years")
        }
        spans = [(f"stocks.{name}.{key}", span) for key, span in eras.items()]
        yield from _outside(spans, "years", first - before, last)
    ranges = [
        (f"reference_points.{key}", getattr(study.reference_points, key))
        for key in ("pattern_years", "selectivity_years", "biology_years")
    ]
    if study.priors.mean_ssb:
        ranges.append(("priors.mean_ssb_years", study.priors.mean_ssb_years))
    for name, fleet in study.fleets.items():
        ranges += [(f"fleets.{name}.reallocate", own.years) for own in fleet.reallocate]
    for name, vary in study.vary.items():
        ranges.append((f"vary.{name}.years", vary.years))
        # A block may reach beyond the model's years, and may be the year of the starting equilibrium.
        ranges += [
            (f"vary.{name}.blocks", own.years)
            for own in vary.blocks
            if own.years[0] > last or own.years[1] < first - 1
        ]
    yield from _outside(ranges, "years", first, last)
    for name, index in study.indices.items():
        for own in index.year_weights:
            # An end that is left open follows the other one.
            low = own.first_year if own.first_year > 1 else min(first, own.last_year)
            high = own.last_year if own.last_year < 9999 else max(last, own.first_year)
            yield from _outside([(f"indices.{name}.year_weights", (low, high))], "years", first, last)
    for name, limit in study.harvest_limits.items():
        # The numbers at the start of the year after the last are known, so a limit may hold then.
        ranges = [
            (f"harvest_limits.{name}.{key}", getattr(limit, key)) for key in ("years", "reference_years")
        ]
        yield from _outside(ranges, "years", first, last, beyond=1)


def _age_ranges(study: Study) -> Iterator[str]:
    youngest, oldest = study.model.first_age, study.model.plus_group
    ranges = [(f"indices.{name}.rescale_ages", own.rescale_ages) for name, own in study.indices.items()]
    for name, limit in study.harvest_limits.items():
        ranges += [
            (f"harvest_limits.{name}.{key}", getattr(limit, key)) for key in ("ages", "reference_ages")
        ]
    for name, stock in study.stocks.items():
        for area, presence in stock.distribution.items():
            key = f"stocks.{name}.distribution.{area}.age_classes"
            ranges += [(key, (age, age)) for age in presence.age_classes]
    for name, fleet in study.fleets.items():
        if fleet.age_range and (fleet.age_range[0] > oldest or fleet.age_range[1] < youngest):
            ranges.append((f"fleets.{name}.age_range", fleet.age_range))
    for name, index in study.indices.items():
        if index.ages and index.ages[0] > oldest:
            yield (
                f"indices.{name}.ages starts at {index.ages[0]}, above model.plus_group, so the index counts "
                f"all fish from age {oldest}. Correct it, or raise the plus group."
            )
        elif index.ages:
            # The plus group holds all older fish.
            ranges.append((f"indices.{name}.ages", (index.ages[0], min(index.ages[1], oldest))))
    yield from _outside(ranges, "ages", youngest, oldest)


def _biology(study: Study, from_table: tuple[str, ...]) -> Iterator[str]:
    ages = np.arange(study.model.first_age, study.model.plus_group + 1)
    for name, stock in study.stocks.items():
        values = {"maturity": stock.maturity, "natural_mortality": stock.natural_mortality}
        values |= {f"growth.{key}": getattr(stock.growth, key, None) for key in ("length", "cv", "sd")}
        for key, own in values.items():
            if (
                isinstance(own, tuple)
                and len(own) > len(ages)
                and f"{name}.{key.split('.')[0]}" not in from_table
            ):
                yield (
                    f"stocks.{name}.{key} lists {len(own)} values, but the model has {len(ages)} ages, so "
                    f"the rest are not used. Check that the list starts at age {ages[0]}."
                )
        key, knots = f"stocks.{name}.estimate_mortality_at", stock.natural_mortality
        if stock.estimate_mortality_at and f"{name}.natural_mortality" in from_table:
            yield f"{key} is not used, since M comes from the biology table. Check prefer_table."
        elif isinstance(knots, dict):
            for age in stock.estimate_mortality_at:
                if not by_age({knot: float(knot == age) for knot in knots}, ages).any():
                    yield (
                        f"{key}: M at age {age} bears on none of the model's ages, {ages[0]} to {ages[-1]}, "
                        "so its estimate is only its prior. Correct or remove it."
                    )


def _outside(
    ranges: Iterable[tuple[str, tuple[int, int] | None]], kind: str, first: int, last: int, beyond: int = 0
) -> Iterator[str]:
    for key, span in ranges:
        if span is None or first <= span[0] <= span[1] <= last + beyond:
            continue
        given = f"{span[0]} to {span[1]}" if span[0] < span[1] else span[0]
        low, high = max(span[0], first), min(span[1], last + beyond)
        used = f"only {low} to {high} is used" if low <= high else "it is not used"
        yield f"{key} gives {given}, but the model's {kind} are {first} to {last}, so {used}. Check it."
