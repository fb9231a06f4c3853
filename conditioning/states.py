"""From a fit to what an operating model holds: the population, fishery and indices at each starting point."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from conditioning.index_errors import error_autocorrelation, error_sd
from conditioning.lognormal import lognormal_prediction
from conditioning.operating_models import USUAL_VALUES, VARIABLES
from scal.data.series import in_tonnes, yearly_catch, yearly_indices
from scal.data.tables import Tables
from scal.execution import Piece
from scal.fitting.description import describe_arrays
from scal.fitting.objective import Objective
from scal.fitting.uncertainty import normal_draws
from scal.model import Model, build_model
from scal.population.reference_points import missing_point_warnings
from scal.settings.study import Study
from scal.terms.base import Prediction
from scal.terms.harvest import observed_catch_at_age

BY_DRAW = [name for name, (axes, _) in VARIABLES.items() if "draw" in axes]
AS_DESCRIBED = (
    "year_regime",
    "regime_first_year",
    "index_timing",
    "age_composition",
    "mean_weight",
    "seasonal_catch",
)
# A Hessian draw that takes less of a catch than this lies where the likelihood is next to nothing.
SHARE_OF_CATCH_TAKEN = 0.99
TRIES_PER_DRAW = 10


class StateJob(NamedTuple):
    study: Study
    tables: Tables
    fit: Piece
    posterior: Float[np.ndarray, "draw free"] | None


def describe_cell(job: StateJob) -> Piece:
    """The variables of oms.nc that follow from the model and its estimates, without the `om` axis."""
    model, options = build_model(job.study, job.tables), job.study.conditioning
    objective = Objective(model)
    centre = objective.predict(job.fit["estimates"])
    best = _state(model, centre)
    wanted = 1 if options.start_from == "estimate" else options.draws
    draws, rejected = [{name: best[name] for name in BY_DRAW if name in best}], 0
    for values in _further_draws(job, model) if wanted > 1 and job.fit["converged"] else ():
        vector, lognormal = model.parameters.complete(values), options.start_from == "lognormal"
        state = _state(
            model, lognormal_prediction(objective, centre, vector) if lognormal else objective.predict(vector)
        )
        if options.start_from == "hessian" and not _is_viable(state):
            rejected += 1
            continue
        draws.append({name: state[name] for name in draws[0]})
        if len(draws) == wanted:
            break
    warnings = list(model.warnings)
    if rejected:
        warnings.append(
            f"{rejected} of {rejected + len(draws) - 1} Hessian draws could not yield the catches, and were "
            'replaced. If they are many, prefer start_from = "lognormal" or "mcmc".'
        )
    piece = {name: np.stack([draws[n % len(draws)][name] for n in range(wanted)]) for name in draws[0]}
    warnings += missing_point_warnings(model.axes.stocks, piece)
    return (
        piece
        | _fitted(model, best, job.fit["nll"])
        | _observed(model, best)
        | {"warnings": np.array(warnings, str)}
    )


def _further_draws(job: StateJob, model: Model) -> Iterator[Float[np.ndarray, " free"]]:
    if job.posterior is not None:
        yield from job.posterior
        return
    options, estimates = job.study.conditioning, job.fit["estimates"][job.fit["free"]]
    covariance, generator = np.linalg.inv(job.fit["hessian"]), np.random.default_rng(options.seed)
    for _ in range(TRIES_PER_DRAW):
        noise = generator.standard_normal((options.draws, len(estimates)))
        yield from normal_draws(estimates, covariance, model.parameters.limits, noise)


def _is_viable(state: Piece) -> bool:
    taken = state["catch_predicted"] >= SHARE_OF_CATCH_TAKEN * state["catch"]
    return bool(taken.all() and np.isfinite(state["nll"]))


def _state(model: Model, prediction: Prediction) -> Piece:
    """The fit's description, with what varies by year cut to the last year where an OM needs only that."""
    state = {name: np.asarray(values) for name, (_, values) in describe_arrays(prediction).items()}
    if not model.axes.indices:
        state |= _no_indices(model)
    stock_weight, caught = state["stock_weight"][:, -1], state["catch_at_age"].sum(axis=1)
    caught = np.where((caught > 0) & (state["catch"] > 0), caught, np.nan)
    for name, like in (("recruitment_power", state["alpha"]), ("sex_ratio", stock_weight[:, 0])):
        state.setdefault(name, np.full_like(like, USUAL_VALUES[name]))
    with np.errstate(all="ignore"):  # A failed fit is described too.
        for kind in ("", "seasonal_") if model.axes.seasons > 1 else ("",):
            selectivity, weight = (
                state[kind + name][..., -1, :] for name in ("selectivity", "selected_weight")
            )
            state[f"{kind}selectivity"] = selectivity.copy()
            state[f"{kind}catch_weight"] = np.where(selectivity > 0, weight / selectivity, stock_weight)
        return state | {
            "mature_weight": state["mature_weight"][:, -1].copy(),
            "estimates": prediction.trajectory.vector,
            "stock_weight": stock_weight.copy(),
            "age_composition": state["catch_at_age"] / caught[:, None],
            "mean_weight": state["catch_predicted"] / caught,
            "index_sd": error_sd(state["index_residual"], model.study.likelihood.sigma_floor),
            "index_autocorrelation": error_autocorrelation(state["index_residual"]),
        }


def _no_indices(model: Model) -> Piece:
    axes = model.axes
    sizes = {"index": 0, "group": len(axes.groups), "area": len(axes.areas)}
    sizes |= {"age": len(axes.ages), "year": len(axes.years)}
    return {
        name: np.zeros([sizes[axis] for axis in dimensions.split() if axis in sizes])
        for name, (dimensions, _) in VARIABLES.items()
        if name.startswith("index_")
    }


def _fitted(model: Model, best: Piece, nll: Float[np.ndarray, ""]) -> Piece:
    """What is kept of the best estimate alone."""
    components = {name: best[f"{name}_nll"].sum() for name in model.terms}
    if model.integrated.any():
        components["laplace"] = nll - best["nll"]
    piece = {name: best[name] for name in AS_DESCRIBED if name in best} | {
        "spawning_time": np.full(len(model.axes.stocks), best["spawning_time"]),
        "component": np.array(list(components)),
        "nll_component": np.array(list(components.values())),
    }
    if "harvest_rate" in best:
        parts = zip(best["harvest_fleet"], best["harvest_age"], best["harvest_year"], strict=True)
        piece["harvest"] = np.array([f"{fleet}, age {age}, {year}" for fleet, age, year in parts], str)
        piece |= {name: best[name] for name in ("harvest_rate", "harvest_ceiling")}
    return piece


def _observed(model: Model, best: Piece) -> Piece:
    """The data, with the years after the model's last, which a projection or `scal tac` may need."""
    tables, axes = model.tables, model.axes
    next_year, at_age = int(axes.years[-1]) + 1, np.full((len(axes.fleets), len(axes.ages)), np.nan)
    if (tables.ages["year"] == next_year).any():
        for position, fleet in enumerate(axes.fleets):
            at_age[position] = observed_catch_at_age(model.population, tables, fleet, next_year)
    return {
        "catch": in_tonnes(model.study, yearly_catch(model.study, tables), best["mean_weight"]),
        "index_observed": yearly_indices(model.study, tables),
        "next_catch_at_age": at_age,
    }
