"""The self-test's replicates: each a simulated data set and the fit to it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from scal.diagnostics.refits import Refit, Runner, meets_catches, model_of, refit
from scal.errors import InputError
from scal.fitting import Fit, Objective
from scal.model import Model, build_model
from scal.simulation.simulator import Simulator
from scal.terms.base import Term

Simulated = Callable[[int], tuple[Model, Float[np.ndarray, "parameter"]]]

# Data sets that are drawn beforehand, to find shapes that nearly all will fit in.
PILOT_DATA_SETS = 5
MOST_RECRUITMENT_DRAWS = 200


class Replicate(NamedTuple):
    truth: Float[np.ndarray, "stock year"]
    fit: Refit
    sigmas: dict[tuple[str, str], float]


def refitted_replicates(
    fit: Fit, simulator: Simulator, count: int, new_recruitment: bool, seed: int, runner: Runner
) -> list[Replicate]:
    simulated = partial(_simulated, fit, simulator, new_recruitment, seed)
    pilots = [
        simulator.model.terms,
        *(simulated(number)[0].terms for number in range(1, 1 + PILOT_DATA_SETS)),
    ]
    return runner.map("Simulated refits", partial(_replicate, fit, simulated, pilots), range(1, count + 1))


def with_new_recruitment(fit: Fit, random: np.random.Generator) -> Float[np.ndarray, "parameter"]:
    """The estimates, with recruitment residuals from their prior under which the stock yields the catches."""
    model, vector = model_of(fit), fit.estimates.copy()
    stocks = model.parts.at(vector).population.recruitment
    residuals = model.parameters.unpack(vector)["recruitment_residual"]
    for _ in range(MOST_RECRUITMENT_DRAWS):
        for year in range(residuals.shape[1]):
            carried = stocks.autocorrelation * stocks.has_residual[:, year - 1] * (year > 0)
            residuals[:, year] = random.normal(
                carried * residuals[:, year - 1], stocks.sigma_r * np.sqrt(1 - carried**2)
            )
        drawn = model.parameters.complete(vector[fit.free])
        if meets_catches(model, drawn):
            return drawn
    raise InputError(
        f"--new-recruitment: in {MOST_RECRUITMENT_DRAWS} draws of recruitment the stock never yielded "
        "the catches. "
        "Run the self-test without it."
    )


def _simulated(
    fit: Fit, simulator: Simulator, new_recruitment: bool, seed: int, number: int
) -> tuple[Model, Float[np.ndarray, "parameter"]]:
    """A model of new data, and the parameters that gave them."""
    original, vector = simulator.model, fit.estimates
    if new_recruitment:
        vector = with_new_recruitment(fit, np.random.default_rng([seed, number, 1]))
        simulator = simulator.at(vector)
    tables = simulator.draw([seed, number])
    for term in original.terms.values():
        tables = term.completed(tables, original.tables)
    # The parameters stay the parent's, since their starts and which are free depend on the samples.
    return replace(build_model(original.study, tables), parameters=original.parameters), vector


def _replicate(fit: Fit, simulated: Simulated, pilots: list[dict[str, Term]], number: int) -> Replicate:
    model, truth = simulated(number)
    model = model.with_terms(
        term.padded([own[name] for own in pilots if name in own]) for name, term in model.terms.items()
    )
    result = refit(model, fit)
    ssb = Objective(model_of(fit)).predict(truth).trajectory.history.ssb.T
    return Replicate(ssb, result, closed_form_sigmas(model, result.estimates))


def closed_form_sigmas(model: Model, vector: Float[np.ndarray, "parameter"]) -> dict[tuple[str, str], float]:
    """The sigmas that are estimated in closed form, by table and series."""
    prediction = Objective(model).predict(vector)
    return {
        (str(term.table), name): sigma
        for term in prediction.terms.values()
        for name, sigma in term.sigmas(prediction).items()
    }
