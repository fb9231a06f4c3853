"""The search for the optimum of a model with random effects, and the verdict on it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from scal.fitting.allowance import allowing, is_spent
from scal.fitting.curvature import downhill_inverse, measure_curvature, rough_hessian
from scal.fitting.direct import from_direct
from scal.fitting.laplace import Marginal, Mode, NoMode
from scal.fitting.newton import newton_steps
from scal.fitting.objective import Evaluation, Objective, holding
from scal.fitting.optimum import (
    CATCH_TOLERANCE,
    MAX_GRADIENT,
    Optimum,
    find_optimum,
    held_at_bounds,
    judged,
    shortfall_of,
)
from scal.model import Model

# The Hessian costs about twenty gradients of the marginal likelihood, so it waits until the search is near.
NEAR, FINAL_GRADIENT, SETTLED = 3e-3, MAX_GRADIENT / 2, 0.02
MOST_ROUNDS, MOST_SEARCHES, MOST_STEPS, FINAL_STEPS, MOST_HESSIANS = 40, 5, 60, 150, 4
LEAST_GAIN, WORST_RISE = 1e-5, 20
SPREAD_STEP = 0.2
# A fixed effect with less curvature than this has a standard error above 10, even if all else is known.
IDLE = 0.01
# Effects whose squares sum to under this share of one's variance of error have shrunk to nothing, once
# a still lower SD has so little to gain.
VANISHED, NOTHING_TO_GAIN = 0.25, 0.01


def best_estimates(
    model: Model,
    start: Float[np.ndarray, "parameter"],
    hessian: Float[np.ndarray, "free free"] | None,
    direct: bool = False,
    most_steps: float = np.inf,
) -> Optimum:
    """As `find_optimum`, within the time limit, and of the marginal likelihood if there are random effects.

    The result's Hessian is then the joint precision of the fixed and random effects.
    """
    with allowing(seconds := model.study.model.time_limit, most_steps) as allowance:
        optimum = _best_estimates(model, start, hessian, direct)
    if not (optimum.problems and allowance.out_of_time):
        return optimum
    stopped = (
        f"The search stopped at its time limit of {seconds:g} s, and keeps the estimates that it had "
        "reached. Raise model.time_limit, or give them as model.start_values."
    )
    return replace(optimum, problems=(stopped, *optimum.problems))


def _best_estimates(
    model: Model,
    start: Float[np.ndarray, "parameter"],
    hessian: Float[np.ndarray, "free free"] | None,
    direct: bool,
) -> Optimum:
    random, parameters = model.integrated, model.parameters
    if random.all() or not random.any():
        return find_optimum(model, start, hessian, direct)
    joint = Objective(model)
    values = from_direct(model, start[parameters.free]) if direct else start[parameters.free]
    values, marginal = np.clip(values, *parameters.free_bounds), None
    if hessian is not None:
        marginal = _from_neighbour(joint, values, hessian)
    if marginal is None:
        values, hessian = _penalised(joint, values, hessian)
        values = _with_idle_held(joint, values, hessian)
        marginal = Marginal(joint, values, hessian)
    try:
        return _judged(joint, marginal, *_search(marginal, marginal.mode(values[~random])))
    except NoMode as failure:
        values = marginal.best.values
        end = joint(values)
        kept = judged(joint, values, end, measure_curvature(joint, values))
        return replace(kept, problems=(_no_mode(model, failure),)) if np.isfinite(end.nll) else kept


def _search(marginal: Marginal, start: Mode) -> tuple[Mode, Float[np.ndarray, "fixed fixed"]]:
    """The optimum, and the Hessian of psi there."""
    joint, model, random = marginal.joint, marginal.joint.model, marginal.random
    mode = _approach(marginal, start)
    if is_spent():
        return mode, np.zeros(((~random).sum(),) * 2)
    if _vanished(model, mode):
        return mode, marginal.added_hessian(mode, rough_hessian(joint, mode.values))
    for _ in range(MOST_HESSIANS):
        rough, before = rough_hessian(joint, mode.values), mode.values[~random]
        added = marginal.added_hessian(mode, rough)
        inverse = downhill_inverse(np.nan_to_num(mode.following @ rough @ mode.following.T + added))
        mode = marginal.mode(newton_steps(marginal, before, inverse, FINAL_GRADIENT, FINAL_STEPS)[0])
        if not np.abs(mode.values[~random] - before).max() > SETTLED or _vanished(model, mode):
            break
    else:
        added = marginal.added_hessian(mode, rough)
    return mode, added


class _Surrogate(Objective):
    """The joint objective, with a quadratic in the fixed effects that stands in for psi near a mode."""

    def __init__(self, marginal: Marginal, mode: Mode, curvature: Float[np.ndarray, "free free"]) -> None:
        self._joint, self._centre, self._curvature = marginal.joint, mode.values, curvature
        self.evaluations = 0
        self.slope, model = -self._joint(mode.values).gradient * ~marginal.random, marginal.joint.model
        self.slope[~marginal.random] += mode.marginal.gradient
        assert model.random is not None
        # The joint objective falls without end as an SD goes to zero, so the SDs are kept near.
        parameters, reach = model.parameters, np.where(model.random.spreads, SPREAD_STEP, np.inf)
        if _vanished(model, mode):
            reach[model.random.spreads] = 0
        centre = parameters.complete(mode.values)
        lower, upper = (
            np.maximum(parameters.lower, centre - reach),
            np.minimum(parameters.upper, centre + reach),
        )
        self.model = replace(model, parameters=replace(parameters, lower=lower, upper=upper))

    def __call__(self, free_values: Float[np.ndarray, "free"]) -> Evaluation:
        (nll, gradient, series), step = self._joint(free_values), free_values - self._centre
        bend, self.evaluations = self._curvature @ step, self.evaluations + 1
        return Evaluation(nll + step @ (self.slope + bend / 2), gradient + self.slope + bend, series)


def _approach(marginal: Marginal, mode: Mode) -> Mode:
    """psi is costly but gently curved, so each of its gradients serves for a whole search of the rest."""
    model, fixed = marginal.joint.model, ~marginal.random
    assert model.random is not None
    # In the logarithm of an SD, psi curves by at most a half for each effect.
    curvature = np.diag(model.random.spreads[model.parameters.free] * marginal.random.sum() / 2)
    hessian, marginal.rough = rough_hessian(marginal.joint, mode.values), True
    for _ in range(MOST_ROUNDS):
        here, inverse = _Surrogate(marginal, mode, curvature), downhill_inverse(hessian + curvature)
        values, end = newton_steps(here, mode.values, inverse, NEAR / 3, 300)
        promised, step = here(mode.values).nll - end.nll, (values - mode.values) * fixed
        if promised < LEAST_GAIN:
            return marginal.refined(mode)
        if not np.isfinite(marginal(values[fixed], values).nll):
            break
        trial, bend = marginal.mode(values[fixed]), curvature @ step
        missed = _Surrogate(marginal, trial, curvature).slope - here.slope - bend
        # The quadratic learns from what it missed, but stays convex, or the next search could run away.
        rise = trial.marginal.nll - mode.marginal.nll
        if rise > WORST_RISE or missed @ step < rise > 0:
            break
        if missed @ step > promised / 5:
            curvature = curvature + np.outer(missed, missed) / (missed @ step)
        elif missed @ step < 0 < bend @ step:
            share = min(-(missed @ step) / (bend @ step), 0.9)
            curvature = curvature - share * np.outer(bend, bend) / (bend @ step)
        if rise < 0:
            mode = trial
            # A new Hessian pays once a search takes a fair share of its cost.
            if here.evaluations > len(values) / 3:
                hessian = rough_hessian(marginal.joint, mode.values)
    mode = marginal.refined(mode)
    return mode if _vanished(model, mode) else _plain_search(marginal, mode, curvature)


def _plain_search(marginal: Marginal, mode: Mode, curvature: Float[np.ndarray, "free free"]) -> Mode:
    """Quasi-Newton steps on the marginal likelihood itself, for when steep curves make psi rough."""
    fixed = ~marginal.random
    for _ in range(MOST_SEARCHES):
        inverse = downhill_inverse(rough_hessian(marginal.joint, mode.values) + curvature)[
            np.ix_(fixed, fixed)
        ]
        before = mode.marginal.nll
        mode = marginal.mode(newton_steps(marginal, mode.values[fixed], inverse, NEAR, MOST_STEPS)[0])
        near = np.abs(mode.marginal.gradient).max() <= NEAR
        if near or before - mode.marginal.nll < LEAST_GAIN or _vanished(marginal.joint.model, mode):
            break
    return mode


def _from_neighbour(
    joint: Objective, values: Float[np.ndarray, "free"], hessian: Float[np.ndarray, "free free"]
) -> Marginal | None:
    """None if the neighbour's fixed effects do not suit this model."""
    model = joint.model
    marginal = Marginal(joint, values, np.linalg.inv(downhill_inverse(hessian)))
    try:
        vector = model.parameters.complete(marginal.mode(values[~model.integrated]).values)
    except NoMode:
        return None
    return marginal if shortfall_of(joint, vector).max() <= CATCH_TOLERANCE else None


def _penalised(
    joint: Objective, values: Float[np.ndarray, "free"], hessian: Float[np.ndarray, "free free"] | None
) -> tuple[Float[np.ndarray, "free"], Float[np.ndarray, "free free"]]:
    """The joint optimum with the SDs held, and a Hessian there that can start the search."""
    model, parameters = joint.model, joint.model.parameters
    assert model.random is not None
    spreads = model.random.spreads[parameters.free]
    held, moving = holding(model, values, spreads), np.ix_(~spreads, ~spreads)
    optimum = find_optimum(held, held.parameters.start, None if hessian is None else hessian[moving])
    joint.evaluations += optimum.evaluations
    guess = np.eye(len(values))
    guess[moving] = np.linalg.inv(downhill_inverse(optimum.hessian))
    return optimum.estimates[parameters.free], guess


def _with_idle_held(
    joint: Objective, values: Float[np.ndarray, "free"], hessian: Float[np.ndarray, "free free"]
) -> Float[np.ndarray, "free"]:
    """Nearer the optimum, by a search that holds the fixed effects which the data do not feel.

    Left free, the width of a limb that lies between two length bins can wander to a thousandth of itself.
    If the limb then meets a bin, the search is caught in a groove that is too narrow to follow.
    """
    idle = ~joint.model.integrated & (np.diag(hessian) < IDLE)
    if not 0 < idle.sum() < (~joint.model.integrated).sum():
        return values
    held, values = Objective(holding(joint.model, values, idle), joint), values.copy()
    marginal = Marginal(held, values[~idle], hessian[np.ix_(~idle, ~idle)])
    # The whole search then says why there is no mode.
    with suppress(NoMode):
        values[~idle] = _approach(marginal, marginal.mode(values[~idle][~marginal.random])).values
    joint.evaluations += held.evaluations
    return values


def _judged(
    joint: Objective, marginal: Marginal, mode: Mode, added: Float[np.ndarray, "fixed fixed"]
) -> Optimum:
    model, fixed = joint.model, ~marginal.random
    gradient = marginal.joint(mode.values).gradient
    gradient[fixed] = mode.marginal.gradient
    curvature = measure_curvature(joint, mode.values)._replace(gradient=gradient)
    if not (is_spent() or _vanished(model, mode)):
        added = marginal.checked_hessian(mode, curvature.hessian, added)
    curvature.hessian[np.ix_(fixed, fixed)] += added
    end = Evaluation(mode.marginal.nll, gradient, mode.marginal.series)
    optimum = judged(joint, mode.values, end, held_at_bounds(model.parameters, mode.values, curvature))
    problems = [
        f'The variance of the random effects "{name}" has gone to zero, so the data show no such variation. '
        "Fix their SD, give it a prior, or leave them out."
        for name in _vanished(model, mode)
    ]
    if problems:
        return replace(optimum, problems=tuple(problems), variance_at_zero=True)
    if marginal.failure and optimum.problems:
        return replace(optimum, problems=(_no_mode(model, marginal.failure), *optimum.problems))
    return optimum


def _blocks(model: Model) -> dict[str, Bool[np.ndarray, "free"]]:
    assert model.random is not None
    return {name: own[model.parameters.free] for name, own in model.random.blocks.items()}


def _vanished(model: Model, mode: Mode) -> list[str]:
    """The blocks that an estimated SD has shrunk to nothing; for recruitment, in any one stock."""
    assert model.random is not None
    parameters, errors = model.parameters, (mode.directions**2).sum(0)
    places, found = np.flatnonzero(parameters.free), []
    slopes = mode.marginal.gradient[model.random.spreads[parameters.free][~model.integrated]]
    settled = len(slopes) and np.abs(slopes).max() < NOTHING_TO_GAIN
    for name, block in _blocks(model).items() if settled else ():
        rows = parameters.positions("recruitment_residual") if name == "recruitment" else [places[block]]
        parts = [own for row in rows if (own := np.isin(places, row)).sum() > 1]
        if any(mode.values[own].var() * own.sum() < VANISHED * errors[own].mean() for own in parts):
            found.append(name)
    return found


def _no_mode(model: Model, failure: NoMode | None) -> str:
    assert failure is not None
    blocks, size = _blocks(model), np.abs(failure.direction)
    name = max(blocks, key=lambda name: size[blocks[name]].sum())
    return (
        f'The random effects "{name}" {failure.reason}, most of all at '
        f"{model.parameters.free_names[size.argmax()]}, so the Laplace approximation fails. The estimates "
        "are the last that could be made. Check their density, fix their SD at a lower value, or take "
        "them out of model.random."
    )
