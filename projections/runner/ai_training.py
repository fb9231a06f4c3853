"""Training the AI procedure's networks on projections at constant harvest rates."""

from collections.abc import Sequence
from dataclasses import fields, replace
from functools import partial
from itertools import product
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float, Int

from conditioning.operating_models import OperatingModels
from projections.performance.dataset import coordinates_of
from projections.performance.statistics import SERIES, parse_statistics
from projections.procedures.ai import NeuralHarvestRate
from projections.procedures.base import View
from projections.procedures.network import Network, fit_network
from projections.runner.jobs import PACKAGES, make_jobs, run_jobs
from projections.runner.work import divide_work
from projections.setup.candidates import Candidate
from projections.setup.plan import ProjectionPlan, make_plan
from projections.setup.timetable import schedule_names
from projections.simulation.loop import TrueHarvestRate
from scal.compilation import cache_folder
from scal.errors import InputError
from scal.execution import Progress, Store, ThreadExecutor, content_key
from scal.settings.study import Study

# Enough for the testing part, a twentieth, to hold a few cases.
FEWEST_CASES = 100
CASES_AT_ONCE = 256


def train_networks(
    rule: NeuralHarvestRate, study: Study, oms: OperatingModels, progress: Progress | None = None
) -> tuple[Network, Network]:
    """The East's network and the West's, from the cache if nothing that they depend on has changed."""
    study, oms = training_study(rule, study), oms.select([oms.reference])
    # Every cell is used equally, as in the paper, even if testing samples the cells.
    oms = OperatingModels(oms.dataset.drop_dims(["sampled_set", "sample"], errors="ignore"))
    plan = make_plan(study, oms, schedule_names(study.projection))
    cases = len(plan.simulations.om) * len(rule.east_training_rates) * len(rule.west_training_rates)
    if cases < FEWEST_CASES:
        raise InputError(f"{cases} simulations are too few to train on. Raise training_simulations.")
    if rule.biomass_age > plan.axes.ages[-1]:
        raise InputError(f"biomass_age is past the model's plus group, {plan.axes.ages[-1]}. Lower it.")

    # The control parameters are the fields that are not static, and training does not depend on them.
    design = [getattr(rule, field.name) for field in fields(rule) if field.metadata.get("static")]
    key = content_key(design, plan.ensembles, plan.timetables, plan.streams, plan.simulations)
    folder = cache_folder()
    store = Store(folder and folder / "networks", PACKAGES)
    if (stored := store.get(key)) is not None:
        return Network.from_arrays(stored, "east"), Network.from_arrays(stored, "west")

    inputs, biomass = training_data(rule, study, oms, plan, progress)
    networks: dict[int, Network] = {}
    if progress:
        progress("Training the networks", 0, 2)
    fitted = partial(fit_network, inputs, epochs=rule.epochs, seed=rule.training_seed)
    for side, network in ThreadExecutor().map(fitted, biomass.T):
        networks[side] = network
        if progress:
            progress("Training the networks", len(networks), 2)
    east, west = networks[0], networks[1]
    store.put(key, east.to_arrays("east") | west.to_arrays("west"))
    store.discard_stale()
    return east, west


def training_study(rule: NeuralHarvestRate, study: Study) -> Study:
    """Stochastic projections with a new TAC every year, whatever the test's own size, seed and schedule."""
    changes = {
        "simulations": rule.training_simulations,
        "seed": rule.training_seed,
        "deterministic": False,
        "precision": "float64",
        "schedules": {},
        "use_schedules": None,
    }
    return study.with_changes({f"projection.{key}": value for key, value in changes.items()})


def with_own_draws(oms: OperatingModels, run: int) -> OperatingModels:
    """Draws are keyed by the name of the cell, so these meet no future of another run or of any test."""
    cells = oms.dataset["cell"]
    return OperatingModels(
        oms.dataset.assign(cell=cells.copy(data=[f"training {run}: {c}" for c in cells.values]))
    )


def harvest_trajectories(
    study: Study, oms: OperatingModels, rates: Sequence[Sequence[float]], youngest_age: int = 3
) -> xr.Dataset:
    """Every simulation, year by year, with each TAC a fraction of the true biomass from an age up.

    `rates` has a row for each projection and a column for each area. TACs follow the study's first
    schedule. The series have the axes rate, region, year and simulation. `biomass` is at the year's start.
    """
    study = study.with_changes({"projection.keep_trajectories": True})
    plan = make_plan(study, oms, schedule_names(study.projection)[:1])
    statistics = parse_statistics(["AvC"], plan.axes, list(plan.timetables.values()))
    works, runs = divide_work(plan), []
    for row in np.asarray(rates, dtype=float).reshape(-1, len(plan.axes.areas)):
        rule = Candidate("harvest rate", TrueHarvestRate(rates=row, youngest_age=youngest_age))
        runs.append(run_jobs(plan, works, make_jobs(plan, works, rule, statistics), None))
    variables = {
        name: (("rate", axis, "year", "simulation"), np.concatenate([run[name] for run in runs]))
        for name, axis in (SERIES | {"biomass": "area"}).items()
    }
    return xr.Dataset(variables, coordinates_of(plan))


def training_data(
    rule: NeuralHarvestRate,
    study: Study,
    oms: OperatingModels,
    plan: ProjectionPlan,
    progress: Progress | None = None,
) -> tuple[Float[np.ndarray, "case input"], Float[np.ndarray, "case side"]]:
    """The inputs and the true biomass in one random year of each simulation."""
    prepared = [ensemble.prepared(rule) for ensemble in plan.ensembles]
    positions = rule.positions(plan.ensembles[0].history)
    steps = np.flatnonzero(next(iter(plan.timetables.values())).decides)
    pairs = list(product(rule.east_training_rates, rule.west_training_rates))
    random, inputs, biomass = np.random.default_rng(rule.training_seed), [], []
    for number, pair in enumerate(pairs):
        if progress:
            progress("Simulating training data", number, len(pairs))
        rates = np.zeros(len(plan.axes.areas))
        rates[positions] = pair
        run = harvest_trajectories(study, with_own_draws(oms, number), [rates.tolist()], rule.biomass_age)
        run = run.isel(rate=0).transpose("simulation", ...)
        for ensemble, own_rule in zip(plan.ensembles, prepared, strict=True):
            own = run.isel(simulation=np.isin(plan.simulations.om, ensemble.oms))
            step = random.choice(steps, own.sizes["simulation"])
            inputs.append(
                features_at(
                    cast(NeuralHarvestRate, own_rule), ensemble.history, own, step, study.projection.data_lag
                )
            )
            biomass.append(own["biomass"].values[np.arange(len(step)), :, step][:, positions])
    if progress:
        progress("Simulating training data", len(pairs), len(pairs))
    return np.concatenate(inputs), np.concatenate(biomass)


def features_at(
    rule: NeuralHarvestRate, history: View, run: xr.Dataset, step: Int[np.ndarray, "simulation"], lag: int
) -> Float[np.ndarray, "simulation input"]:
    """What the rule would have seen, had it set each simulation's TAC in the projected year at `step`."""
    year = history.first_projection_year + step
    return np.asarray(
        _features(rule, history, (year, year - lag, run["indices"].values, run["catch"].values))
    )


@jax.jit
def _features(rule: NeuralHarvestRate, history: View, cases: tuple[Array, ...]) -> Float[Array, "case input"]:
    def of_case(case: tuple[Array, ...]) -> Float[Array, "input"]:
        year, last_year, indices, catch = case

        def seen(past: Array, projected: Array) -> Float[Array, "series year"]:
            whole = jnp.concatenate([past[:, : -projected.shape[1]], projected], axis=1)
            return jnp.where(history.years[None] <= last_year, whole, jnp.nan)

        indices, catch = seen(history.indices, indices), seen(history.catch, catch)
        return rule.features(replace(history, year=year, last_year=last_year, indices=indices, catch=catch))

    return jax.lax.map(of_case, cases, batch_size=CASES_AT_ONCE)
