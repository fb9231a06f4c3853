"""Finding control parameters that meet targets, for rules that may have steps and plateaus.

Newton's method moves all the parameters together where the response is smooth. Where it stalls, each
parameter in turn is bracketed against its own target, which needs no derivative.
"""

from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise

import numpy as np
from jaxtyping import Float
from scipy.optimize import brentq

Vector = Float[np.ndarray, "parameter"]

# Misses are in units of the tolerance. Aiming well inside it leaves room for rounding the parameters.
AIM = 0.1
FIRST_STEP = 0.1
FINEST_STEP = 1e-5
LONGEST_NEWTON_STEP = 1.0
NEWTON_STEPS = 8
SWEEPS = 8
SCAN_POINTS = 13
BRACKETS = 4


class _Stop(Exception):
    """Ends Brent's method at a point that is near enough, or that has no value."""


class Search:
    """`misses(x)` is each statistic less its target, in tolerances; NaN where x is not allowed."""

    def __init__(
        self,
        misses: Callable[[Vector], Vector],
        lower: Vector,
        upper: Vector,
        jacobian: Callable[[Vector], Float[np.ndarray, "target parameter"]] | None = None,
    ) -> None:
        self._misses, self._jacobian, self.lower, self.upper = misses, jacobian, lower, upper
        self.tried: dict[tuple[float, ...], Vector] = {}

    def misses(self, x: Vector) -> Vector:
        if tuple(x) not in self.tried:
            self.tried[tuple(x)] = self._misses(x)
        return self.tried[tuple(x)]

    def solve(self, start: Vector) -> Vector:
        """The parameters that meet the targets or, failing that, as many of them as can be met."""
        x, ends = start, list[Vector]()
        for sweep in range(SWEEPS):
            if len(x) > 1 or self._jacobian:
                moved = self._newton(x)
                # Newton's compromise between targets is of no use if one of them is out of reach.
                x = moved if sweep == 0 or self._worst(moved) <= 1 else x
            if self._worst(x) <= AIM:
                return x
            for axis in range(len(x)):
                x = self._along(x, axis)
            settled = bool(ends) and np.abs(self.misses(x) - self.misses(ends[-1])).max() < AIM
            ends.append(x)
            if len(x) == 1 or settled or self._worst(x) <= (AIM if sweep < 2 else 1):
                break
        best = np.array(min(self.tried, key=lambda point: self._worst(np.array(point))))
        if self._worst(best) <= 1:
            return best
        return min(ends, key=lambda end: ((np.abs(self.misses(end)) > 1).sum(), round(self._worst(end), 1)))

    def line(self, x: Vector, axis: int) -> dict[float, float]:
        """The misses of one target that were found by moving its own parameter from x, in order."""
        others = np.delete(x, axis).tolist()
        on_line = {
            point[axis]: float(misses[axis])
            for point, misses in self.tried.items()
            if np.delete(point, axis).tolist() == others
        }
        return dict(sorted(on_line.items()))

    def _worst(self, x: Vector) -> float:
        return float(np.nan_to_num(np.abs(self.misses(x)).max(), nan=np.inf))

    def _newton(self, x: Vector) -> Vector:
        for _ in range(NEWTON_STEPS):
            if self._worst(x) <= AIM:
                break
            slopes = self._jacobian(x) if self._jacobian else self._differences(x)
            if not np.isfinite(slopes).all() or np.linalg.cond(slopes) > 1e6:
                break
            step = -np.linalg.solve(slopes, self.misses(x))
            step /= max(np.abs(step).max() / LONGEST_NEWTON_STEP, 1)
            for fraction in (1, 0.5, 0.25):
                trial = np.clip(x + fraction * step, self.lower, self.upper)
                if np.linalg.norm(self.misses(trial)) < 0.95 * np.linalg.norm(self.misses(x)):
                    x = trial
                    break
            else:
                break
        return x

    def _differences(self, x: Vector) -> Float[np.ndarray, "target parameter"]:
        """Slopes over a step wide enough to bridge a rule's small jumps."""
        steps = np.where(x + FIRST_STEP / 4 > self.upper, -1, 1) * FIRST_STEP / 4
        return np.array([self.misses(x + move) - self.misses(x) for move in np.diag(steps)]).T / steps

    def _along(self, x: Vector, axis: int) -> Vector:
        """x, with one parameter moved to where it best meets its own target."""
        start, low, high = x[axis], self.lower[axis], self.upper[axis]

        def moved(value: float) -> Vector:
            return np.where(np.arange(len(x)) == axis, np.clip(value, low, high), x)

        def miss(value: float) -> float:
            found = float(self.misses(moved(value))[axis])
            if abs(found) <= AIM:
                raise _Stop
            return found

        def known() -> dict[float, float]:
            return {value: found for value, found in self.line(x, axis).items() if np.isfinite(found)}

        def brackets() -> list[tuple[float, float]]:
            pairs = [(a, b) for (a, at_a), (b, at_b) in pairwise(known().items()) if at_a * at_b < 0]
            return sorted(
                (pair for pair in pairs if pair[1] - pair[0] > 4 * FINEST_STEP),
                key=lambda pair: abs(sum(pair) / 2 - start),
            )

        with suppress(_Stop):
            _expand(miss, start, low, high)
            if not brackets():
                # The response need not be monotonic, so look between the steps before giving up.
                for value in [*np.linspace(low, high, SCAN_POINTS), *start + np.linspace(-2, 2, SCAN_POINTS)]:
                    miss(value)
            for _ in range(BRACKETS):
                if not brackets():
                    break
                with suppress(ValueError):  # A point inside the bracket is not allowed.
                    jump = brentq(miss, *brackets()[0], xtol=FINEST_STEP, disp=False)
                    if min(map(abs, known().values())) <= 1:
                        break
                    # The statistic jumps over its target here, but may cross it again nearby.
                    for offset in np.outer([0.01, 0.03, 0.06, 0.1], [-1, 1]).flat:
                        miss(jump + offset)
        found = known()
        least = min(map(abs, found.values()))
        # On a plateau, the value nearest the start is the most telling.
        slack = 0 if least <= 1 else AIM
        return moved(
            min(
                (value for value in found if abs(found[value]) <= least + slack),
                key=lambda value: abs(value - start),
            )
        )


def _expand(miss: Callable[[float], float], start: float, low: float, high: float) -> None:
    """Take lengthening steps from the start, on the more promising side first, until the sign changes."""
    at_start = miss(start)
    sides = [1, -1] if miss(start + FIRST_STEP) / at_start < 1 else [-1, 1]
    for side in sides:
        reached, step, limit = start, FIRST_STEP, high if side > 0 else low
        while abs(limit - reached) > FIRST_STEP / 100:
            trial = reached + side * min(step, abs(limit - reached))
            found = miss(trial)
            if found / at_start < 0:
                return
            if np.isnan(found):
                limit, step = trial, abs(trial - reached) / 2
            else:
                reached, step = trial, step * 2.5
