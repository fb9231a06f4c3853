"""MSY, SSB_MSY, F_MSY and F0.1 from the engine's equilibrium, and how they move with the parameters.

Recruitment is the curve's own value. F is the highest total F at any age.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from numpy.polynomial import Polynomial

from scal.arrays import AnyArray
from scal.dynamics.equilibrium import PerRecruit
from scal.dynamics.step import Recruits
from scal.population.trajectory import Trajectory
from scal.population.yields import NO_FISHING, SteadyFishing, steady_fishing
from scal.settings.model import ReferencePointSettings

# Curves are calculated at these F, and interpolated in ln F by a polynomial through the nearest points.
LEVELS = np.geomspace(1e-3, 10, 96)
NEIGHBOURS = 7
TO_POWERS = np.linalg.inv(np.vander(np.linspace(-1, 1, NEIGHBOURS), increasing=True))
# A peak must stand above both ends of the search by this fraction, or it is rounding error on a plateau.
LEAST_PEAK = 1e-6
# The step in ln F over which the slope and curvature of yield are taken.
LEVEL_STEP = 1e-3
SLOPE_STEP = 1e-5
AT_MSY = ("msy", "ssb_msy", "f_msy")


class ReferencePoints(NamedTuple):
    ssb0: Float[np.ndarray, "stock regime"]
    msy: Float[np.ndarray, "stock regime"]
    ssb_msy: Float[np.ndarray, "stock regime"]
    f_msy: Float[np.ndarray, "stock regime"]
    f01: Float[np.ndarray, "stock regime"]
    msy_level: Float[np.ndarray, "stock regime"]
    """The logarithm of the level of fishing at MSY."""


def reference_points(trajectory: Trajectory) -> ReferencePoints:
    """A point that is not found is NaN."""
    curves, settings = trajectory.rates.curves, trajectory.population.study.reference_points
    points = np.full((len(ReferencePoints._fields), *curves.alpha.shape), np.nan)
    for stock, regimes in enumerate(trajectory.population.recruitment.regime_years):
        if (fishing := steady_fishing(trajectory, stock)) is not None:
            equilibria = _batch([fishing[0]]).per_recruit(np.append(NO_FISHING, LEVELS)[:, None], fishing[1])
            for regime in range(len(regimes)):
                own = PerRecruit(*(values[:, 0] for values in equilibria))
                points[:, stock, regime] = _points(
                    own, curves.pick((stock, regime)).stretched(fishing[0].stretch), settings
                )
    return ReferencePoints(*points)


def reference_point_changes(
    trajectory: Trajectory, points: ReferencePoints, nearby: Sequence[Trajectory]
) -> Float[np.ndarray, "point stock regime nearby"]:
    """The first-order change in the logarithms of `AT_MSY` on moving to each of some nearby trajectories.

    No search is repeated. At MSY the slope of yield Y in the level of fishing x is zero, so by the implicit
    function theorem x moves by -dY'/Y'', where dY' is the change in that slope at the same level.
    """
    settings = trajectory.population.study.reference_points
    changes = np.full((len(AT_MSY), *points.msy.shape, len(nearby)), np.nan)
    stocks = np.flatnonzero(np.isfinite(points.msy).any(1)).tolist()
    # Each is copied, so that its rates, which are large, are let go before the next is read.
    *by_stock, all_curves = zip(
        *(
            (*(steady_fishing(own, stock) for stock in stocks), own.rates.curves)
            for own in map(replace, (trajectory, *nearby))
        ),
        strict=True,
    )
    curves = jax.tree.map(lambda *own: np.stack(own, -1), *all_curves)
    for stock, fishings in zip(stocks, by_stock, strict=True):
        if not all(fishings):
            continue
        batch = _batch([own[0] for own in fishings])
        for regime in np.flatnonzero(np.isfinite(points.msy[stock])):
            levels = np.exp(points.msy_level[stock, regime] + LEVEL_STEP * np.arange(-1, 2))[:, None]
            catch, ssb, apical = batch.per_recruit(levels, fishings[0][1])
            curve = curves.pick((stock, regime)).stretched(batch.stretch)
            recruits = curve.steady(ssb)
            below, here, above = np.log([recruits * catch, recruits * ssb, apical]).swapaxes(0, 1)
            slope, bend = (above - below) / 2, (above + below - 2 * here)[0, 0]
            moved = -(slope[0, 1:] - slope[0, 0]) / bend
            if settings.target_spr or settings.target_depletion:
                # A proxy moves so as to keep its share of the unfished stock.
                unfished = batch.per_recruit(np.array([[NO_FISHING]]), fishings[0][1]).ssb
                left = np.log(_share_left(ssb, unfished, curve, settings))
                moved = -(left[1, 1:] - left[1, 0]) / ((left[2, 0] - left[0, 0]) / 2)
            changes[:, stock, regime] = here[:, 1:] - here[:, :1] + slope[:, :1] * moved
    return changes


def missing_point_warnings(
    stocks: Sequence[str], values: Mapping[Any, Float[AnyArray, "*draw stock regime"]]
) -> list[str]:
    """Which of the reference points among `values` are empty, and why."""
    unfished, no_msy, no_f01 = (
        np.isnan(np.asarray(values[name])).any(-1).reshape(-1, len(stocks)).any(0)
        for name in ("ssb0", "f_msy", "f01")
    )
    searched = f"between F = {LEVELS[0]:g} and {LEVELS[-1]:g}, the ends of the search"
    ratios = "So are the ratios to them, and statistics that use those, such as Br, LD, PGK and POF."
    reasons = (
        (unfished, f"it has no catch, or the fit failed, so its reference points are left empty. {ratios}"),
        (
            no_msy & ~unfished,
            f"equilibrium yield has no peak {searched}, so MSY, SSB_MSY and F_MSY are left empty. {ratios} "
            "Check steepness, M and whether the fleets select fish long after they mature; or judge the "
            "stock by its depletion.",
        ),
        (
            no_f01 & ~unfished,
            f"the slope of yield per recruit does not pass a tenth of its first value {searched}, so F0.1 is "
            "left empty.",
        ),
    )
    return [f'Stock "{name}": {text}' for found, text in reasons for name in np.array(stocks)[found]]


def _batch(fishings: Sequence[SteadyFishing]) -> SteadyFishing:
    """Side by side on a last axis, after one for the levels of fishing."""
    batch = jax.tree.map(lambda *own: np.stack(own, -1)[..., None, :], *fishings)
    return batch._replace(biology=batch.biology._replace(spawning_time=fishings[0].biology.spawning_time))


def _share_left(
    ssb: AnyArray, unfished: AnyArray, curve: Recruits, settings: ReferencePointSettings
) -> AnyArray:
    """Of unfished spawning per recruit, or of SSB0, whichever has a target."""
    return ssb / unfished * (1 if settings.target_spr else curve.steady(ssb) / curve.steady(unfished))


def _points(curves: PerRecruit, curve: Recruits, settings: ReferencePointSettings) -> tuple[float, ...]:
    catch, ssb, apical = (curve[1:] for curve in curves)
    recruits, grid = curve.steady(ssb), np.log(LEVELS)

    def near(position: int, values: Float[np.ndarray, "level"]) -> Polynomial:
        first = int(np.clip(position - NEIGHBOURS // 2, 0, len(grid) - NEIGHBOURS))
        return Polynomial(
            TO_POWERS @ values[first : first + NEIGHBOURS], grid[[first, first + NEIGHBOURS - 1]]
        )

    def around(position: int) -> Float[np.ndarray, "point"]:
        return np.linspace(grid[max(position - 1, 0)], grid[min(position + 1, len(grid) - 1)], 4001)

    def steady(position: int, per_recruit: Float[np.ndarray, "level"], at: AnyArray) -> AnyArray:
        """What is per recruit is smooth, whereas recruitment may fall steeply just beyond MSY."""
        return curve.steady(near(position, ssb)(at)) * near(position, per_recruit)(at)

    if not np.isfinite(recruits * catch).all():
        return (np.nan,) * len(ReferencePoints._fields)
    yields, at_msy, at_f01 = recruits * catch, np.nan, np.nan
    peak = int(yields.argmax())
    if target := settings.target_spr or settings.target_depletion:
        if peak := int((_share_left(ssb, curves.ssb[0], curve, settings) < target).argmax()):
            fine = around(peak)
            left = _share_left(near(peak, ssb)(fine), curves.ssb[0], curve, settings)
            at_msy = np.interp(-target, np.maximum.accumulate(-left), fine)
    elif yields[peak] * (1 - LEAST_PEAK) > max(yields[0], yields[-1], 0):
        fine = around(peak)
        slopes = steady(peak, catch, fine + SLOPE_STEP) - steady(peak, catch, fine - SLOPE_STEP)
        at_msy = np.interp(0, np.maximum.accumulate(-slopes), fine)

    tenth = 0.1 * curves.catch[0] / NO_FISHING
    # Zero if the slope is under a tenth from the first level, or never.
    if bend := int((np.gradient(catch, LEVELS) < tenth).argmax()):
        fine = around(bend)
        slopes = near(bend, catch).deriv()(fine) / np.exp(fine)
        at_f01 = np.interp(-tenth, np.maximum.accumulate(-slopes), fine)
    return (
        curve.steady(curves.ssb[0]) * curves.ssb[0],
        steady(peak, catch, at_msy),
        steady(peak, ssb, at_msy),
        near(peak, apical)(at_msy),
        near(bend, apical)(at_f01),
        at_msy,
    )
