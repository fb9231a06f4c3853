"""Future catches that the study gives: the fleets' shares, and the TACs before the procedure's first."""

import numpy as np
from jaxtyping import Float

from projections.setup.real_data import RealData
from projections.setup.timetable import Timetable, position, year_position
from scal.errors import InputError


def share_years(data: RealData) -> tuple[int, int]:
    """By default, the last fitted year with a catch."""
    last = data.fitted_years[np.flatnonzero(data.catch[:, : len(data.fitted_years)].any(0))[-1]]
    return data.settings.share_years or (last, last)


def fleet_shares(data: RealData) -> Float[np.ndarray, "year fleet"]:
    """Each fleet's share of its area's catch in each projected year."""
    membership, given = data.membership, np.zeros(len(data.fleets))
    for name, share in data.settings.fleet_shares.items():
        given[position(name, data.fleets, "projection.fleet_shares")] = share
    recent = np.nansum(data.catch[:, data.columns(share_years(data), "projection.share_years")], 1)
    usual = np.where(membership.T @ membership @ given > 0, given, recent)
    for area, total in zip(data.areas, membership @ usual, strict=True):
        if total <= 0 and area in data.fleet_areas:
            raise InputError(
                f'No fleet has a share of the future catch in "{area}". Give one in projection.fleet_shares, '
                "or name years with a catch in projection.share_years."
            )
    shares, real = np.tile(usual, (len(data.years), 1)), len(data.real_years)
    shares[:real] = data.catch.T[len(data.fitted_years) :][:real]
    totals = shares @ membership.T @ membership
    return shares / np.where(totals > 0, totals, 1)


def fixed_catches(data: RealData) -> Float[np.ndarray, "year area"]:
    """The real catches and those that the study fixes; NaN in the other projected years."""
    fixed, real = np.full((len(data.years), len(data.areas)), np.nan), len(data.real_years)
    fixed[:real] = data.area_catch.T[len(data.fitted_years) :][:real]
    for area, catches in data.settings.fixed_catch.items():
        column = position(area, data.areas, "projection.fixed_catch")
        for year, tonnes in catches.items():
            fixed[year_position(year, data.years, f"projection.fixed_catch.{area}"), column] = tonnes
    return fixed


def current_tacs(data: RealData) -> Float[np.ndarray, "area"]:
    """The TAC after the fixed catches; NaN where the last catch carries on."""
    settings, current = data.settings, np.full(len(data.areas), np.nan)
    if settings.current_tac_years:
        years = data.columns(settings.current_tac_years, "projection.current_tac_years")
        current = np.nan_to_num(data.area_catch[:, years]).mean(1)
    for area, tonnes in settings.current_tac.items():
        current[position(area, data.areas, "projection.current_tac")] = tonnes
    return current


def given_tacs(data: RealData) -> Float[np.ndarray, "year area"]:
    """A fixed catch, or the current TAC where it follows one; NaN where the TAC carries over."""
    fixed = fixed_catches(data)
    free = np.isnan(fixed)
    resumes = free & np.concatenate([np.ones_like(free[:1]), ~free[:-1]])
    return np.where(resumes, current_tacs(data), fixed)


def past_tacs(
    data: RealData, timetable: Timetable, year: int, catches_until: int
) -> tuple[Float[np.ndarray, "area past_year"], Float[np.ndarray, "area"]]:
    """The TAC of each year before `year`, and the one in force as the TAC for `year` is set.

    Where the study gives none, the real catch stands for it up to `catches_until`, and then it carries over.
    """
    fitted, step = len(data.fitted_years), year - data.years[0]
    catch, given, current = data.area_catch.T, given_tacs(data), current_tacs(data)
    tacs = list(catch[: min(fitted, fitted + step)])
    for past, column in enumerate(range(fitted, fitted + step)):
        decided = timetable.decides[: past + 1].any()
        tac = np.maximum(np.where(np.isnan(given[past]), tacs[-1], given[past]) - timetable.cuts[past], 0)
        if column < len(catch) and data.years[past] <= catches_until:
            stated = (~np.isnan(given[past]) | ~np.isnan(current)) & ~decided
            tac = np.where(stated | np.isnan(catch[column]), tac, catch[column])
        tacs.append(tac)
    if step < 0:
        return np.array(tacs).T, tacs[-1]
    resumes = np.isnan(fixed_catches(data)[step]) & ~np.isnan(given[step])
    return np.array(tacs).T, np.where(resumes, given[step], tacs[-1])
