"""Fitting a study or a model, from one start or several."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from scal.data.readers import load_tables
from scal.errors import InputError
from scal.fitting.marginal_optimum import best_estimates
from scal.fitting.result import Fit
from scal.model import Model, build_model
from scal.settings.files import PathLike, load_study
from scal.settings.study import Study

if TYPE_CHECKING:
    from scal.execution import Executor

JITTER_SD = 0.4
Progress = Callable[[str, int, int], None]


def fit(
    study: Study | PathLike,
    scenario: str | None = None,
    starts: int = 1,
    executor: "Executor | None" = None,
    progress: Progress | None = None,
    *,
    terms: Mapping[str, Any] | None = None,
    derived: Mapping[str, Any] | None = None,
) -> Fit:
    """Fit a study, or one of its scenarios. With several `starts`, keep the best optimum.

    `terms` and `derived` add to the study's own, by name. A term is a function, or a table of its settings.
    """
    added = {
        f"terms.{name}": own if isinstance(own, Mapping) else {"function": own}
        for name, own in (terms or {}).items()
    } | {f"derived.{name}": own for name, own in (derived or {}).items()}
    chosen = (study if isinstance(study, Study) else load_study(study)).with_changes(added).scenario(scenario)
    return fit_model(
        build_model(chosen, load_tables(chosen)), starts=starts, executor=executor, progress=progress
    )


def fit_model(
    model: Model,
    start: Fit | Mapping[str, float] | Float[np.ndarray, "parameter"] | None = None,
    hessian: Float[np.ndarray, "free free"] | None = None,
    starts: int = 1,
    executor: "Executor | None" = None,
    progress: Progress | None = None,
) -> Fit:
    """Fit a model. A fit that does not converge is returned too, and says why.

    `start` is a whole parameter vector, values by name, or a neighbouring fit, whose estimates and Hessian
    are matched by name. Fixed parameters keep the model's values. Further `starts` are jittered copies of
    the model's own start.
    """
    parameters = model.parameters
    if not parameters.free.any():
        raise InputError(f"{model.study.file}: model.fixed_values leaves no parameter to estimate. Free one.")
    if starts < 1:
        raise InputError("The number of starts must be 1 or more.")
    if isinstance(start, Fit):
        hessian = (
            matching_hessian(start.hessian, start.free_names, parameters.free_names)
            if hessian is None
            else hessian
        )
        start = dict(zip(start.free_names, start.estimates[start.free], strict=True))
    if isinstance(start, Mapping):
        start = np.array(
            [start.get(name, own) for name, own in zip(parameters.names, parameters.start, strict=True)]
        )

    if progress:
        progress("Fitting", 0, starts)
    optima = {0: best_estimates(model, parameters.start if start is None else start, hessian)}
    others = [jittered_start(model, number, model.study.projection.seed) for number in range(1, starts)]
    from_start = partial(best_estimates, model, hessian=None)
    for position, optimum in (
        executor.map(from_start, others) if executor else enumerate(map(from_start, others))
    ):
        optima[position + 1] = optimum
        if progress:
            progress("Fitting", len(optima) - 1, starts)
    if progress:
        progress("Fitting", starts, starts)
    return Fit.best(model, [optima[number] for number in range(starts)])


def jittered_start(
    model: Model, number: int, seed: int, sd: float = JITTER_SD
) -> Float[np.ndarray, "parameter"]:
    """The model's start with normal noise on the estimated scale. It depends on the seed and number alone."""
    parameters = model.parameters
    noise = np.random.default_rng([seed, number]).normal(0, sd, parameters.free.sum()) * parameters.column(
        "spread"
    )
    return np.clip(
        parameters.complete(parameters.start[parameters.free] + noise), parameters.lower, parameters.upper
    )


def matching_hessian(
    hessian: Float[np.ndarray, "old old"], old: list[str], new: list[str]
) -> Float[np.ndarray, "new new"]:
    """A neighbour's Hessian for other free parameters. One that it lacks gets a typical curvature."""
    place = {name: position for position, name in enumerate(old)}
    shared = [position for position, name in enumerate(new) if name in place]
    source = [place[new[position]] for position in shared]
    matched = np.median(np.abs(np.diag(hessian))) * np.eye(len(new))
    matched[np.ix_(shared, shared)] = hessian[np.ix_(source, source)]
    return matched
