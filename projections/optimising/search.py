"""The most of one score, with each of the others at or over a limit, on the unit cube.

SLSQP climbs smooth stand-ins for the scores. Only the exact scores say which point is best, and whether it
meets the limits.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.optimize import minimize
from scipy.stats import qmc

from scal.errors import InputError

Point = Float[np.ndarray, "parameter"]
Scores = Float[np.ndarray, "criterion"]
Limits = Float[np.ndarray, "limit"]
Slopes = Float[np.ndarray, "criterion parameter"]

# Scores are in units of their range over the scan, and parameters in units of that between their bounds.
SCAN_POINTS = 32
MOST_STEPS = 20
ROUNDS = 2
PRECISION = 1e-4
WIDE_STEP = 0.02
# A derivative that is further than this share from the slope over a wide step has missed a step in the rule.
DISAGREEMENT = 0.3
NEGLIGIBLE_SLOPE = 0.02
SETTLING_STEPS = 12
REFUSED = -10.0


class Trial(NamedTuple):
    """The goal, then the scores that have limits."""

    exact: Scores
    error: Scores
    smooth: Scores


class _Met(Exception):
    """Ends the search for a point that meets the limits."""


class Search:
    """Every trial is kept, so a search under one set of limits gains from those under the others."""

    def __init__(
        self,
        trial: Callable[[Point], Trial],
        slopes: Callable[[Point], Slopes],
        start: Point,
        margin: float = 0.0,
    ) -> None:
        """`trial` raises InputError where the rule refuses a point. `margin` is in Monte Carlo errors."""
        self._trial, self._slopes, self.start, self.margin = trial, slopes, start, margin
        self.tried = {tuple(start): trial(start)}
        self.derivatives: dict[tuple[float, ...], Slopes] = {}
        self.stepped = np.zeros(len(start), bool)
        """The parameters whose slopes are taken over a wide step."""
        self.units = np.ones(len(self.tried[tuple(start)].exact))
        self.scanned = [start]
        self.summits: list[float] = []
        """The goal that each climb reached; NaN if it never met its limits."""
        self.on_step: Callable[[], None] = lambda: None

    def scan(self, on_point: Callable[[int, int], None] = lambda done, total: None) -> None:
        """Try points all over the cube, since a cap or a floor may leave the start on a plateau."""
        for done, point in enumerate(qmc.Sobol(len(self.start), seed=0).random(SCAN_POINTS), 1):
            self.scanned.append(point)
            self.trial(point)
            on_point(done, SCAN_POINTS)
        scores = np.array([one.exact for one in self.tried.values()])
        highest, lowest = np.nanmax(scores, 0), np.nanmin(scores, 0)
        self.units = np.where(
            highest - lowest > 1e-6 * np.abs(highest), highest - lowest, np.maximum(np.abs(highest), 1)
        )

    def trial(self, point: Point) -> Trial:
        key = tuple(np.clip(point, 0, 1))
        if key not in self.tried:
            try:
                self.tried[key] = self._trial(np.array(key))
            except InputError:
                self.tried[key] = Trial(*np.full((3, len(self.units)), np.nan))
        return self.tried[key]

    def room(self, point: Point, limits: Limits) -> Limits:
        """How far each exact score is over its limit and the margin."""
        found = self.trial(point)
        return ((found.exact - self.margin * found.error)[1:] - limits) / self.units[1:]

    def meets(self, point: Point, limits: Limits) -> bool:
        return self._rank(point, limits)[0] == 0

    def best(self, limits: Limits) -> Point:
        """Of all the points tried, the best that meets the limits, or else the nearest to them."""
        return min(map(np.array, self.tried), key=lambda point: self._rank(point, limits))

    def starts(self, limits: Limits, count: int) -> list[Point]:
        """The given start, then the best of the scan."""
        return [self.start, *sorted(self.scanned[1:], key=lambda point: self._rank(point, limits))][:count]

    def climb(self, point: Point, limits: Limits) -> None:
        known = len(self.tried)
        if not np.isnan(self.trial(point).exact).any():
            self._climb(point, limits)
        own = [point, *map(np.array, list(self.tried)[known:])]
        short, loss = min(self._rank(one, limits) for one in own)
        self.summits.append(np.nan if short else -loss)

    def _climb(self, point: Point, limits: Limits) -> None:
        self._find_steps(point)
        if not self.meets(self.best(limits), limits):
            point = self._approach(point, limits)
            if not self.meets(self.best(limits), limits):
                return
        for _ in range(ROUNDS):
            point = self._ascend(point, limits)
        self._settle(point, limits)

    def _rank(self, point: Point, limits: Limits) -> tuple[float, float]:
        short, goal = np.maximum(-self.room(point, limits), 0).sum(), self.trial(point).exact[0]
        return (np.inf, 0) if np.isnan(short + goal) else (short, -goal)

    def _smooth(self, point: Point) -> Scores:
        return self.trial(point).smooth / self.units

    def _stand_in(self, anchor: Point, limits: Limits) -> Callable[[Point], Scores]:
        """The smooth gain and rooms, shifted to agree with the exact ones at the anchor."""
        shift = np.append(0, self.room(anchor, limits)) - self._smooth(anchor)
        return lambda point: np.nan_to_num(self._smooth(point) + shift, nan=REFUSED)

    def _derivative(self, point: Point) -> Slopes:
        key = tuple(np.clip(point, 0, 1))
        if key not in self.derivatives:
            try:
                self.derivatives[key] = self._slopes(np.array(key))
            except (InputError, NotImplementedError):
                self.derivatives[key] = np.full((len(self.units), len(point)), np.nan)
            self.on_step()
        return self.derivatives[key] / self.units[:, None]

    def _wide_slope(self, point: Point, axis: int) -> Scores:
        """The simulations meet a rule's step at different values, so over a wide move it is a slope."""
        ends = [np.clip(point + side * WIDE_STEP * np.eye(len(point))[axis], 0, 1) for side in (-1, 1)]
        low, high = (point if np.isnan(self._smooth(end)).any() else end for end in ends)
        return np.nan_to_num(self._smooth(high) - self._smooth(low)) / max(high[axis] - low[axis], 1e-12)

    def _find_steps(self, point: Point) -> None:
        for axis, derivative in enumerate(self._derivative(point).T):
            wide = self._wide_slope(point, axis)
            allowed = DISAGREEMENT * np.linalg.norm(wide) + NEGLIGIBLE_SLOPE
            self.stepped[axis] |= not np.linalg.norm(derivative - wide) <= allowed

    def _gradient(self, point: Point) -> Slopes:
        slopes = (
            np.full((len(self.units), len(point)), np.nan) if self.stepped.all() else self._derivative(point)
        )
        for axis in np.flatnonzero(self.stepped | ~np.isfinite(slopes).all(0)).tolist():
            slopes[:, axis] = self._wide_slope(point, axis)
        return slopes

    def _approach(self, point: Point, limits: Limits) -> Point:
        """Least total shortfall, with a slack variable for each limit. It ends once they are all met."""
        size, slacks = len(point), np.eye(len(limits))
        cost = np.append(np.zeros(size), np.ones(len(limits)))
        with suppress(_Met):
            for _ in range(ROUNDS + 1):
                scores = self._stand_in(point, limits)

                def rooms(both: np.ndarray, scores: Callable[[Point], Scores] = scores) -> Limits:
                    if self.meets(both[:size], limits):
                        raise _Met
                    # Aiming a little inside the limits allows for what smoothing hides.
                    return scores(both[:size])[1:] + both[size:] - 20 * PRECISION

                end = _slsqp(
                    lambda both: cost @ both,
                    lambda _: cost,
                    rooms,
                    lambda both: np.hstack([self._gradient(both[:size])[1:], slacks]),
                    np.append(point, np.maximum(-scores(point)[1:], 0)),
                    [(0, 1)] * size + [(0, None)] * len(limits),
                )[:size]
                if np.isnan(self.trial(end).exact).any() or np.abs(end - point).max() < PRECISION:
                    break
                point = end
        return self.best(limits)

    def _ascend(self, point: Point, limits: Limits) -> Point:
        scores = self._stand_in(point, limits)
        end = _slsqp(
            lambda at: -scores(at)[0],
            lambda at: -self._gradient(at)[0],
            lambda at: scores(at)[1:],
            lambda at: self._gradient(at)[1:],
            point,
            [(0, 1)] * len(point),
        )
        return self.best(limits) if np.isnan(self.trial(end).exact).any() else end

    def _settle(self, point: Point, limits: Limits) -> None:
        """Ever shorter steps on the exact scores, with the last slopes, to end just inside the limits."""
        slopes, spare = self._gradient(point), np.zeros(len(limits))
        pull = slopes[0] / max(np.linalg.norm(slopes[0]), 1e-12)
        for step in range(SETTLING_STEPS):
            if np.isnan(room := self.room(point, limits)).any():
                return
            # A limit that is missed again and again is given more room.
            spare += (step > 0) * np.maximum(-room, 0) / 2
            wanted = point + WIDE_STEP * 0.6**step * pull
            point = _nearest(wanted, slopes[1:], slopes[1:] @ point - room + spare)


def _nearest(wanted: Point, slopes: Float[np.ndarray, "limit parameter"], least: Limits) -> Point:
    """The point nearest to that wanted at which slopes @ point >= least."""
    return _slsqp(
        lambda at: ((at - wanted) ** 2).sum() / 2,
        lambda at: at - wanted,
        lambda at: slopes @ at - least,
        lambda _: slopes,
        np.clip(wanted, 0, 1),
        [(0, 1)] * len(wanted),
        precision=1e-12,
    )


def _slsqp(
    cost: Callable,
    gradient: Callable,
    rooms: Callable,
    slopes: Callable,
    start: np.ndarray,
    bounds: list,
    precision: float = PRECISION,
) -> np.ndarray:
    constraints = {"type": "ineq", "fun": rooms, "jac": slopes}
    options = {"maxiter": MOST_STEPS, "ftol": precision}
    found = minimize(
        cost, start, jac=gradient, bounds=bounds, constraints=constraints, method="SLSQP", options=options
    )
    return np.clip(found.x, 0, 1)
