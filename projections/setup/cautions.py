"""Defaults that change the answer. Each warning names the key that settles it."""

from collections.abc import Iterable, Iterator

import numpy as np

from projections.procedures.base import RECENT_YEARS
from projections.setup.catches import current_tacs, fixed_catches, fleet_shares, past_tacs, share_years
from projections.setup.real_data import RealData
from projections.setup.timetable import Timetable

# A fleet with less of its area's recent catch than this is not missed.
NOTABLE_SHARE = 0.01
# A last catch that is further than this factor from those before it is an odd TAC to start from.
USUAL_RANGE = 2
RECENT_VALUES = 6


def default_warnings(data: RealData, timetables: Iterable[Timetable]) -> list[str]:
    found = [*_missing_fleets(data), *_unused_data(data), *_index_patterns(data)]
    found += [text for timetable in timetables for text in _starting_tacs(data, timetable)]
    return list(dict.fromkeys(found))


def late_indices(data: RealData, names: Iterable[str], last_year: int) -> dict[str, int]:
    """The last year of each index that should have a later value by `last_year`."""
    ends = {name: years[-1] for name in names if (years := data.years_seen(name, last_year))}
    return {
        name: end for name, end in ends.items() if data.due(name, end, range(end + 1, last_year + 1)).any()
    }


def _missing_fleets(data: RealData) -> Iterator[str]:
    first, last = share_years(data)
    since = max(min(first, data.fitted_years[-1]) - RECENT_YEARS, data.fitted_years[0])
    until = max(last, data.real_years.stop - 1)
    shares = fleet_shares(data)[-1]
    caught = np.nansum(data.catch[:, data.columns((since, until), "projection.share_years")], 1)
    taken = caught / np.maximum(data.membership.T @ data.membership @ caught, 1e-300)
    for name, share, usual in zip(data.fleets, shares, taken, strict=True):
        if (
            data.in_tonnes
            and share == 0
            and usual >= NOTABLE_SHARE
            and name not in data.settings.fleet_shares
        ):
            yield (
                f'The fleet "{name}" gets none of the future catch, though it took {usual:.0%} of its '
                f"area's in {since}-{until}. Give every fleet's share in projection.fleet_shares, even if "
                "it is 0, or choose projection.share_years in which it fished."
            )


def _starting_tacs(data: RealData, timetable: Timetable) -> Iterator[str]:
    year, last = data.years[timetable.decides.argmax()], data.fitted_years[-1]
    standing = past_tacs(data, timetable, year, last)[1]
    known = data.area_catch[:, : data.real_years.stop - data.fitted_years[0]]
    for row in np.flatnonzero(np.isnan(current_tacs(data))):
        area, catch, before = data.areas[row], known[row, -1], known[row, -1 - RECENT_YEARS : -1]
        if area not in data.fleet_areas:
            continue
        if standing[row] == 0:
            yield (
                f'The TAC in force in "{area}" before the first decision is zero, as the last catch is. A '
                "rule that multiplies the TAC, or limits its change by a fraction, never leaves zero. Give a "
                "TAC to start from in projection.current_tac."
            )
        elif data.in_tonnes and not data.settings.fixed_catch.get(area) and len(before):
            usual = before.mean()
            if not usual / USUAL_RANGE <= catch <= usual * USUAL_RANGE:
                yield (
                    f'The TAC in force in "{area}" is taken to be the catch of {data.real_years.stop - 1}, '
                    f"{catch:,.0f} t, though the {len(before)} years before averaged {usual:,.0f} t. Check "
                    "that the year is complete, and give the TAC in projection.current_tac."
                )


def _unused_data(data: RealData) -> Iterator[str]:
    if data.settings.observed_catch_until is not None:
        return
    later = slice(len(data.fitted_years), len(data.fitted_years) + len(data.years))
    caught = np.nansum(data.catch[:, later], 0) > 0
    unused = caught & np.isnan(fixed_catches(data)[: len(caught)]).any(1)
    for name in data.continuing:
        unused |= ~np.isnan(data.index(name)[later])
    if unused.any():
        yield (
            f"The data go on to {data.years[np.flatnonzero(unused)[-1]]}, but the projection simulates "
            f"indices, and any catch that is not fixed, from {data.years[0]}. Set "
            "projection.observed_catch_until to the last year whose real ones it should use, or to "
            f"{data.fitted_years[-1]} for none."
        )


def _index_patterns(data: RealData) -> Iterator[str]:
    last = data.real_index_years.stop - 1
    for name in data.continuing:
        intervals = np.diff(data.years_seen(name, last)[-RECENT_VALUES:])
        if data.future_index(name).every is None and len(intervals) > 1 and np.median(intervals) >= 2:
            every = round(np.median(intervals))
            text = (
                f'The index "{name}" has had a value about every {every} years, but is projected every year, '
                "so procedures are tested on more data than they may get. Set "
                f"projection.indices.{name}.every = {every}, or 1 if it will be annual."
            )
            others = [other for other in data.continuing if other != name]
            if data.settings.indices is None and others:
                text += f" Name the others that continue too, as in projection.indices.{others[0]} = {{}}."
            yield text
    for name, end in late_indices(data, data.continuing if data.real_index_years else (), last).items():
        yield (
            f'The index "{name}" ends in {end}, and the projection uses real values up to {last} '
            "(projection.observed_catch_until). Procedures see a gap until then, unless "
            "projection.observed_indices = false."
        )
