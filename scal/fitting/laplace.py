"""The marginal likelihood by the Laplace approximation, from differences of the compiled gradient g alone.

With fixed effects t and random effects u, it is L(t) = f(t, u*) + psi, where u* minimises the joint objective
f, psi = ln det H / 2, and H is the Hessian of f in u. Take directions V with V V' = H^-1. First differences
of g along them give H V. Second differences, summed, give the gradient of ln det H. docs/random-effects.md
has the equations.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from scal.fitting.allowance import allowing
from scal.fitting.curvature import FLAT, is_positive_definite
from scal.fitting.newton import newton_steps
from scal.fitting.objective import Evaluation, Objective, holding

# Steps along V are in units of a standard error. The first only finds V; the second gives psi's gradient.
SMALL_STEP, PROBE = 1e-6, 0.002
# Rounding adds up over the probes, so they widen beyond this many effects.
MANY_EFFECTS = 100
# Probes on one side alone must be shorter, and give that gradient to about a thousandth.
ROUGH_PROBE = 2e-4
# For psi's Hessian: the probes' distance, and the longest move of a fixed effect, as such and in SEs.
WIDE_PROBE, MOVE, MOVE_IN_ERRORS = 0.01, 1e-3, 0.01
# Where L keeps under this share of f's curvature, the rest is too small a difference to take on trust.
CANCELLED, FINE_MOVE_IN_ERRORS = 0.5, 1e-3
# If psi changes by more than this over a standard error of the effects, they are far from normal.
STEEPEST = 20
INNER_GRADIENT, WORST_INNER_GRADIENT, INNER_STEPS = 1e-8, 1e-4, 400


class Mode(NamedTuple):
    """The random effects at their best, given the fixed ones."""

    values: Float[np.ndarray, "free"]
    marginal: Evaluation
    """L, and its gradient in the fixed effects."""
    directions: Float[np.ndarray, "random free"]
    """The columns of V."""
    following: Float[np.ndarray, "fixed free"]
    """How all the values move with each fixed effect."""
    pull: Float[np.ndarray, "free"]
    """H^-1 times psi's gradient in the random effects."""

    def correction_slope(self, slope: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """psi's derivatives in any inputs, as the mode follows them, from a function that gives f's."""
        centre, step = slope(self.values), MOVE / (np.abs(self.pull).max() or 1)
        probes = (self.values + side * own for own in self.directions for side in (PROBE, -PROBE))
        moved = slope(self.values + step * self.pull) - slope(self.values - step * self.pull)
        return sum(slope(own) - centre for own in probes) / (2 * PROBE**2) - moved / (2 * step)


class NoMode(Exception):
    def __init__(self, direction: Float[np.ndarray, "free"], reason: str) -> None:
        self.direction, self.reason = direction, reason


class Singular(NoMode):
    """The search is falling into a point where H is singular, and psi has no lower limit."""


class _Conditional(Objective):
    """An objective as a function of some of its parameters."""

    def __init__(
        self, joint: Objective, values: Float[np.ndarray, "free"], moving: Bool[np.ndarray, "free"]
    ) -> None:
        self.model, self._joint = holding(joint.model, values, ~moving), joint
        self._values, self._moving = values.copy(), moving

    def __call__(self, free_values: Float[np.ndarray, "moving"]) -> Evaluation:
        self._values[self._moving] = free_values
        nll, gradient, series = self._joint(self._values)
        return Evaluation(nll, gradient[self._moving], series)


class Tilted(Objective):
    """The joint objective as a density of the random effects on the scale on which they are estimated."""

    def __init__(self, joint: Objective) -> None:
        self.model, self._joint = joint.model, joint
        self._slope = self.model.parameters.column("jacobian") * self.model.integrated

    def __call__(self, free_values: Float[np.ndarray, "free"]) -> Evaluation:
        nll, gradient, series = self._joint(free_values)
        return Evaluation(nll - self._slope @ free_values, gradient - self._slope, series)


class Marginal(Objective):
    """L as a function of the fixed effects. Each search for a mode starts from the best so far."""

    rounding = 1e-9

    def __init__(
        self, joint: Objective, values: Float[np.ndarray, "free"], hessian: Float[np.ndarray, "free free"]
    ) -> None:
        """`hessian` is a positive definite guess at the joint one near `values`."""
        model = joint.model
        assert model.random is not None
        self.joint, self.random = Tilted(joint), model.integrated
        self.model = holding(model, values, self.random)
        self.failure: NoMode | None = None
        self.rough = False
        """Whether to save a third of the cost of each mode, while the search is far from the optimum."""
        # The corners of a simplex stand in for the probes on both sides of each direction, at half the cost.
        self._corners = np.linalg.svd(np.ones((1, self.random.sum() + 1)))[2][1:].T
        self._constant = model.random.constants[model.parameters.free].sum()
        root = np.linalg.inv(np.linalg.cholesky(hessian[np.ix_(self.random, self.random)]))
        directions = root @ np.eye(len(values))[self.random]
        unknown = Evaluation(np.inf, np.zeros(0), np.zeros(0))
        following = self._following(directions, directions @ hessian)
        self.best = self._last = Mode(values, unknown, directions, following, 0 * values)

    def __call__(
        self, free_values: Float[np.ndarray, "fixed"], guess: np.ndarray | None = None
    ) -> Evaluation:
        try:
            return self.mode(free_values, guess).marginal
        except Singular:
            raise
        except NoMode as failure:
            self.failure = failure
            return Evaluation(np.inf, np.full(len(free_values), np.nan), np.zeros(0))

    def refined(self, mode: Mode) -> Mode:
        """A rough mode made exact, as all later ones will be."""
        self.rough = False
        self.best = self._last = mode._replace(marginal=mode.marginal._replace(nll=np.inf))
        return self.mode(mode.values[~self.random])

    def mode(self, fixed: Float[np.ndarray, "fixed"], guess: Float[np.ndarray, "free"] | None = None) -> Mode:
        for known in (self._last, self.best):
            if np.isfinite(known.marginal.nll) and np.array_equal(known.values[~self.random], fixed):
                return known
        best, directions = self.best, self.best.directions
        if guess is None:
            guess = best.values + (fixed - best.values[~self.random]) @ best.following
        values, here = self._inner_optimum(fixed, guess.copy())
        with np.errstate(invalid="ignore"):
            near = self._gradients(values + SMALL_STEP * directions)
            directions, images = _whitened(directions, (near - here.gradient) / SMALL_STEP)
            if self.rough:
                probes = values + ROUGH_PROBE * self._corners @ directions
                slope = (self._gradients(probes) - here.gradient).sum(0) / ROUGH_PROBE**2
            else:
                probe = PROBE * np.sqrt(max(1, len(directions) / MANY_EFFECTS))
                above, below = (self._gradients(values + side * directions) for side in (probe, -probe))
                directions, images = _whitened(directions, (above - below) / (2 * probe))
                # Each probe would repeat the rounding of the mode's gradient, so the near ones stand in.
                offset = SMALL_STEP * best.directions.mean(0)
                centre = near.mean(0) - images @ offset @ images
                slope = (above + below - 2 * centre).sum(0) / (2 * (probe**2 - SMALL_STEP**2))
        following = self._following(directions, images)
        # V is triangular, so its diagonal gives its determinant.
        psi = -np.log(np.diag(directions[:, self.random])).sum()
        marginal = Evaluation(
            here.nll + psi + self._constant, following @ (here.gradient + slope), here.series
        )
        self._last = Mode(values, marginal, directions, following, directions @ slope @ directions)
        if marginal.nll < self.best.marginal.nll:
            self.best, rates = self._last, directions @ slope
            if np.abs(rates).max() > STEEPEST:
                raise Singular(rates @ directions, "have a Hessian that is almost singular")
        return self._last

    def added_hessian(
        self, mode: Mode, joint_hessian: Float[np.ndarray, "free free"]
    ) -> Float[np.ndarray, "fixed fixed"]:
        """The Hessian of psi in the fixed effects, as the random ones follow them.

        V is kept as it is, and the last term allows for its change.
        """
        corners = self._corners
        probes = WIDE_PROBE * corners @ mode.directions

        def slope_at(values: Float[np.ndarray, "free"]) -> tuple[np.ndarray, np.ndarray]:
            changes = self._gradients(values + probes) - self.joint(values).gradient
            images, slope = corners.T @ changes / WIDE_PROBE, changes.sum(0) / WIDE_PROBE**2
            inner = images @ mode.directions.T
            following = slope - np.linalg.solve(inner.T, mode.directions @ slope) @ images
            return following[~self.random], (inner + inner.T).ravel() / 2

        # Along the principal axes, the error of a stiff direction cannot swamp the curvature of a flat one.
        stiffness, axes = np.linalg.eigh(np.nan_to_num(mode.following @ joint_hessian @ mode.following.T))
        moves = np.minimum(MOVE, MOVE_IN_ERRORS / np.sqrt(np.abs(stiffness) + 1))[:, None]
        with np.errstate(invalid="ignore"):
            moved = zip(*map(slope_at, mode.values + moves * axes.T @ mode.following), strict=True)
            slopes, inners = (
                (np.array(own) - centre) / moves
                for own, centre in zip(moved, slope_at(mode.values), strict=True)
            )
            slopes = slopes @ axes
            return axes @ (slopes + slopes.T - inners @ inners.T) @ axes.T / 2

    def checked_hessian(
        self,
        mode: Mode,
        joint_hessian: Float[np.ndarray, "free free"],
        added: Float[np.ndarray, "fixed fixed"],
    ) -> Float[np.ndarray, "fixed fixed"]:
        """`added`, with central differences of L's own gradient wherever psi all but cancels f.

        If the sum is still not positive definite, the other directions follow, the most cancelled first.
        """
        profiled, fixed = mode.following @ joint_hessian @ mode.following.T, mode.values[~self.random]
        if not np.isfinite(profiled + added).all():
            return added
        stiffness, axes = np.linalg.eigh(profiled)
        whitening = axes / np.sqrt(np.abs(stiffness) + FLAT)
        shares, turned = np.linalg.eigh(whitening.T @ (profiled + added) @ whitening)
        basis, products = (whitening @ turned).T, np.diag(shares)
        back = np.linalg.inv(basis)
        for row, share in enumerate(shares):
            if share > CANCELLED and is_positive_definite(back @ products @ back.T):
                break
            size = min(FINE_MOVE_IN_ERRORS, MOVE / np.abs(basis[row]).max())
            ahead, behind = (self(fixed + side * basis[row]).gradient for side in (size, -size))
            if np.isfinite(ahead - behind).all():
                products[row] = products[:, row] = basis @ (ahead - behind) / (2 * size)
        return back @ products @ back.T - profiled

    def _inner_optimum(
        self, fixed: Float[np.ndarray, "fixed"], values: Float[np.ndarray, "free"]
    ) -> tuple[Float[np.ndarray, "free"], Evaluation]:
        random = self.random
        values[~random], root = fixed, self.best.directions[:, random]
        inner = _Conditional(self.joint, values, random)
        start = np.clip(values[random], *inner.model.parameters.free_bounds)
        # The marginal likelihood has no value short of this optimum, so no limit cuts it short.
        with allowing():
            values[random] = newton_steps(inner, start, root.T @ root, INNER_GRADIENT, INNER_STEPS)[0]
        here = self.joint(values)
        if not (np.isfinite(here.nll) and np.abs(root @ here.gradient[random]).max() < WORST_INNER_GRADIENT):
            raise NoMode(np.nan_to_num(here.gradient, nan=1) * random, "have no optimum")
        return values, here

    def _gradients(self, points: Float[np.ndarray, "point free"]) -> Float[np.ndarray, "point free"]:
        return np.array([self.joint(point).gradient for point in points])

    def _following(
        self, directions: Float[np.ndarray, "random free"], images: Float[np.ndarray, "random free"]
    ) -> Float[np.ndarray, "fixed free"]:
        """By the implicit function theorem, du*/dt = -H^-1 d2f/du dt."""
        return np.eye(len(self.random))[~self.random] - images[:, ~self.random].T @ directions


def _whitened(
    directions: Float[np.ndarray, "random free"], images: Float[np.ndarray, "random free"]
) -> tuple[Float[np.ndarray, "random free"], Float[np.ndarray, "random free"]]:
    """V and H V over the Cholesky factor of V' H V, which then is the identity."""
    inner = images @ directions.T
    if not np.isfinite(inner).all():
        raise NoMode(~np.isfinite(images).all(1) @ directions, "have a Hessian that is not finite")
    try:
        root = np.linalg.cholesky((inner + inner.T) / 2)
    except np.linalg.LinAlgError:
        flattest = np.linalg.eigh(inner + inner.T)[1][:, 0] @ directions
        raise NoMode(flattest, "have a Hessian that is not positive definite") from None
    return np.linalg.solve(root, directions), np.linalg.solve(root, images)
