"""From a start to an optimum, and the verdict on it."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float

from scal.fitting.curvature import (
    Curvature,
    downhill_inverse,
    flat_parameters,
    is_positive_definite,
    measure_curvature,
)
from scal.fitting.direct import direct_steps, to_direct
from scal.fitting.newton import at_bounds, newton_steps
from scal.fitting.objective import Evaluation, Objective
from scal.fitting.stages import search_in_stages
from scal.model import Model
from scal.parameters import ParameterSet

MAX_GRADIENT = 1e-4
CATCH_TOLERANCE = 1e-9
# The finish aims well inside the test of convergence.
FINAL_GRADIENT = 1e-6
# The Hessian is measured again if the finish has moved any parameter by more than this.
SETTLED = 1e-3
# A search that takes more steps than this is in a curved valley, and goes on over log recruitments.
STEPS_OVER_RESIDUALS = 300
NEARLY_THERE = 1e-2
TYPICAL_VARIANCE = 0.05
MOST_HESSIANS = 8


@dataclass(frozen=True)
class Optimum:
    estimates: Float[np.ndarray, "parameter"]
    nll: float
    gradient: Float[np.ndarray, "free"]
    hessian: Float[np.ndarray, "free free"]
    jacobian: Float[np.ndarray, "series stock year free"]
    hessian_positive_definite: bool
    problems: tuple[str, ...]
    """Why the fit has not converged; empty if it has."""
    evaluations: int
    at_bounds: tuple[str, ...] = ()
    """The estimated numbers that the objective presses against a bound. Their gradient is given as zero."""
    variance_at_zero: bool = False
    """Whether its problem is that the likelihood is highest with no variance in some random effects."""


def find_optimum(
    model: Model,
    start: Float[np.ndarray, "parameter"],
    hessian: Float[np.ndarray, "free free"] | None,
    direct: bool = False,
) -> Optimum:
    """Minimise the objective. With a neighbour's `hessian`, Newton steps replace the search.

    With `direct`, the start and the Hessian are in the terms of `scal.fitting.direct`.
    """
    parameters, objective = model.parameters, Objective(model)
    values = start[parameters.free]
    if not direct:
        within_bounds = np.clip(start, parameters.lower, parameters.upper)[parameters.free]
        values = _viable(objective, within_bounds, hessian is None)
    if direct or np.isfinite(objective(values).nll):
        easier = zip(*filter(None, (term.easier() for term in model.terms.values())), strict=False)
        stages = [*(model.with_terms(terms) for terms in easier), model]
        if direct and hessian is not None:
            values = direct_steps(objective, values, downhill_inverse(hessian), stages)
        else:
            widest = Objective(stages[0], objective) if stages[1:] else objective
            values = _approach(widest, values, hessian)
            if stages[1:]:
                objective.evaluations += widest.evaluations
                if objective(values).nll > widest(values).nll:
                    values = direct_steps(objective, to_direct(widest, values), None, stages)

    for _ in range(MOST_HESSIANS):
        curvature, before = _curvature(objective, values), values
        values, end = newton_steps(
            objective, values, downhill_inverse(curvature.hessian), FINAL_GRADIENT, 200
        )
        if not np.abs(values - before).max() > SETTLED:
            break
    else:
        curvature = _curvature(objective, values)
    return judged(objective, values, end, curvature)


def without_search(model: Model) -> Optimum:
    """The model's start, measured and judged as an optimum would be."""
    objective, values = Objective(model), model.parameters.start[model.parameters.free]
    return judged(objective, values, objective(values), _curvature(objective, values))


def judged(
    objective: Objective, values: Float[np.ndarray, "free"], end: Evaluation, curvature: Curvature
) -> Optimum:
    parameters = objective.model.parameters
    held = _held(parameters, values, end.gradient)
    optimum = Optimum(
        estimates=parameters.complete(values),
        nll=end.nll,
        gradient=np.where(held, 0, end.gradient),
        hessian=curvature.hessian,
        jacobian=curvature.jacobian,
        hessian_positive_definite=is_positive_definite(curvature.hessian),
        problems=(),
        evaluations=objective.evaluations,
        at_bounds=tuple(np.array(parameters.free_names)[held].tolist()),
    )
    return replace(optimum, problems=tuple(_problems(objective, optimum)))


def _approach(
    objective: Objective,
    values: Float[np.ndarray, "free"],
    hessian: Float[np.ndarray, "free free"] | None,
) -> Float[np.ndarray, "free"]:
    values, inverse = (
        search_in_stages(objective, values) if hessian is None else (values, downhill_inverse(hessian))
    )
    values, end = newton_steps(objective, values, inverse, MAX_GRADIENT, STEPS_OVER_RESIDUALS)
    if np.abs(end.gradient * ~_held(objective.model.parameters, values, end.gradient)).max() < NEARLY_THERE:
        return values
    return direct_steps(objective, to_direct(objective, values), TYPICAL_VARIANCE * np.eye(len(values)))


def _held(
    parameters: ParameterSet, values: Float[np.ndarray, "free"], gradient: Float[np.ndarray, "free"]
) -> Bool[np.ndarray, "free"]:
    return parameters.column("bounds_may_bind") & at_bounds(values, gradient, *parameters.free_bounds)


def free_gradient(
    parameters: ParameterSet, values: Float[np.ndarray, "free"], gradient: Float[np.ndarray, "free"]
) -> Float[np.ndarray, "free"]:
    """The gradient that the test of convergence sees: zero where a bound holds an estimate."""
    return np.where(_held(parameters, values, gradient), 0, gradient)


def _curvature(objective: Objective, values: Float[np.ndarray, "free"]) -> Curvature:
    return held_at_bounds(objective.model.parameters, values, measure_curvature(objective, values))


def held_at_bounds(
    parameters: ParameterSet, values: Float[np.ndarray, "free"], curvature: Curvature
) -> Curvature:
    """The objective rises in a line from a bound that holds a number, and that slope sets its spread."""
    hessian, jacobian, gradient = curvature
    held = _held(parameters, values, gradient)
    if not held.any():
        return curvature
    stiffness = np.maximum(np.diag(hessian), 1) + gradient**2
    return Curvature(hessian * np.outer(~held, ~held) + np.diag(held * stiffness), jacobian * ~held, gradient)


def shortfall_of(
    objective: Objective, vector: Float[np.ndarray, "parameter"]
) -> Float[np.ndarray, "year fleet"]:
    """The share of each catch that the model does not take."""
    observed, taken = (
        objective.model.population.catches.observed,
        objective.predict(vector).trajectory.history.catch,
    )
    return (np.abs(observed - taken) / np.where(observed > 0, observed, 1)).max(1)


def _viable(objective: Objective, values: Float[np.ndarray, "free"], cold: bool) -> Float[np.ndarray, "free"]:
    """The start, doubled in size until it yields the catches. A collapsed stock has no useful gradient."""
    parameters = objective.model.parameters
    sizes = parameters.in_blocks(block.name for block in parameters.blocks if block.sets_scale)[
        parameters.free
    ]
    for doublings in range(8 if cold else 3):
        trial = np.minimum(values + doublings * np.log(2) * sizes, parameters.upper[parameters.free])
        if shortfall_of(objective, parameters.complete(trial)).max() <= CATCH_TOLERANCE:
            return trial
    return values


def _problems(objective: Objective, optimum: Optimum) -> list[str]:
    model, problems = objective.model, []
    parameters, names = model.parameters, model.parameters.free_names
    if not np.isfinite(optimum.nll):
        suspects = ", ".join([*(f"terms.{name}" for name in model.study.terms), "model.start_values"])
        return [f"The objective is not finite at the start. Check {suspects} and model.fixed_values."]
    worst = int(np.abs(optimum.gradient).argmax())
    if abs(optimum.gradient[worst]) >= MAX_GRADIENT:
        problems.append(
            f"The gradient for {names[worst]} is {optimum.gradient[worst]:.2g}, and should be under "
            f"{MAX_GRADIENT:g}."
        )
        bounded = ((optimum.estimates <= parameters.lower) | (optimum.estimates >= parameters.upper))[
            parameters.free
        ]
        if bounded.any():
            problems.append(f"At a bound: {_listed(list(np.array(names)[bounded]))}.")
    if not optimum.hessian_positive_definite:
        problems.append(
            f"The Hessian is not positive definite: the data do not determine "
            f"{_listed(flat_parameters(optimum.hessian, names))}. Fix them in model.fixed_values, or "
            "use priors."
        )
    shortfall = shortfall_of(objective, optimum.estimates)
    if shortfall.max() > CATCH_TOLERANCE:
        year, fleet = np.unravel_index(shortfall.argmax(), shortfall.shape)
        problems.append(
            f'Catches are not met: at the cap on F, "{model.axes.fleets[fleet]}" is '
            f"{100 * shortfall.max():.3g}% "
            f"short in {model.axes.years[year]}. Check that catch and the fleet's selectivity, "
            "raise model.max_f, or set likelihood.high_f."
        )
    return problems


def _listed(names: list[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
