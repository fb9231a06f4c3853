"""Small operating models written down directly, so that the loop is tested without a fit."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

from conditioning.operating_models import KIND, VARIABLES, OperatingModels
from projections import project
from scal.settings.study import Study
from scal.storage import write_dataset

AGES = 6
MORTALITY = np.array([0.5, 0.3, 0.25, 0.2, 0.2, 0.15])
WEIGHT = np.array([2, 6, 12, 20, 28, 40]) / 1000
MATURITY = np.array([0, 0, 0.5, 1, 1, 1])
SELECTIVITY = np.array(
    [[0.3, 1, 0.8, 0.4, 0.2, 0.1], [0, 0.05, 0.3, 0.7, 0.9, 0.9], [0.1, 0.4, 0.8, 1, 1, 1]]
)
FLEETS = ["seine", "line", "trap"]
# Tests that leave the years, indices and statistics alone share their compiled programs.
STATISTICS = ["Br", "Br0", "Br5", "LD", "PGK", "POF", "SSB_final", "Depletion", "AvC", "AvC3", "C1", "AAVC"]
STATISTICS += ["AAV", "MaxDec", "Shortfall", "B2015/B2009"]


def per_recruit(mortality):
    numbers = np.append(1, np.exp(-np.cumsum(mortality[:-1])))
    numbers[-1] /= 1 - np.exp(-mortality[-1])
    return numbers


def make_study(changes=None, two_areas=False, first_age=1):
    places = ["east", "west"] if two_areas else ["east"]
    model = {
        "first_year": 2000,
        "last_year": 2009,
        "plus_group": first_age + AGES - 1,
        "first_age": first_age,
    }
    return Study.from_settings(
        {
            "model": model | {"spawning_time": first_age / 2},
            "stocks": dict.fromkeys(places, {"weight": {"a": 1e-5, "b": 3}, "steepness": 0.8}),
            "fleets": {name: {"area": places[-1] if name == "line" else "east"} for name in FLEETS},
            "indices": {
                "CPUE": {"units": "numbers", "fleet": "line"},
                "Larval": {"units": "ssb", "stock": "east"},
            },
            "projection": {
                "years": 12,
                "simulations": 24,
                "fixed_catch": {"east": {2010: 3000}},
                "start_error": {"ages": [2, 3], "sd": 0.3, "redraw": True, "catch_at_age": {2: 0, 3: 0}},
                "statistics": [*STATISTICS, "CPUE2014/CPUE2010"],
                "keep_trajectories": True,
            },
            "procedures": {
                "zero": {"family": "constant", "catch": 0},
                "steady": {"family": "constant", "catch": 4000},
                "rule": {"family": "cmp2", "targets": {"CPUE": 1.2, "Larval": 1.2}, "cap": 6000},
            },
        }
    ).with_changes(changes or {})


def make_oms(study, scales=(1.0, 1.3), weights=(0.25, 0.75), changes=None, draws=1, **replaced):
    """Two regimes (K of 60,000 t, then 100,000 t, times the scale), with the stock at 60% of unfished."""
    stocks, first_age, spawning = len(study.stocks), study.model.first_age, study.model.spawning_time
    years = range(study.model.first_year, study.model.last_year + 1)
    virgin = per_recruit(MORTALITY)
    spawners = (virgin * MATURITY * WEIGHT * np.exp(-MORTALITY * spawning)).sum()
    size = np.multiply.outer(np.multiply.outer(scales, 1 + 0.1 * np.arange(draws)), [1, 0.3][:stocks])
    k = size[..., None] * [60_000, 100_000]
    unfished = k[..., 1:] / spawners * virgin
    vulnerability = np.zeros((2, stocks, stocks, AGES))
    vulnerability[0, :, -1], vulnerability[1, 0] = SELECTIVITY[1], MATURITY * WEIGHT
    observed = np.array([np.linspace(0.8, 1.2, len(years)), np.linspace(1.1, 0.9, len(years))])
    observed[1, [2, 3, 8]] = np.nan
    abundance = np.einsum("isa,odsa->odi", vulnerability.mean(2), 0.6 * unfished * np.exp(-MORTALITY / 2))
    names = [f"om{number}" for number in range(len(scales))]
    values = {
        "set": "grid",
        "cell": names,
        "level": [[name] for name in ["small", *["large"] * (len(names) - 1)]],
        "changes": [json.dumps(one) for one in changes or [{}] * len(names)],
        "weight": weights,
        "converged": True,
        "numbers": 0.6 * unfished,
        "unfished_numbers": unfished,
        "next_catch_at_age": np.nan,
        "natural_mortality": MORTALITY,
        "mature_weight": MATURITY * WEIGHT,
        "stock_weight": WEIGHT,
        "spawning_time": spawning,
        "distribution": np.array([[0.9, 0.1], [0.2, 0.8]] if stocks == 2 else [[1.0]])[..., None],
        "selectivity": SELECTIVITY[:, None],
        "catch_weight": 1.1 * WEIGHT,
        "fleet_area": [study.fleet_area(name) for name in FLEETS],
        "alpha": 4 * 0.8 * k / spawners / 3,
        "beta": k * 0.2 / 3,
        "year_regime": [0] * 5 + [1] * (len(years) - 5),
        "sigma_r": 0.5,
        "recruitment_autocorrelation": 0.0,
        "recruitment_residual": 0.2,
        "ssb0": k,
        "ssb_msy": k * [0.25, 0.3],
        "f_msy": [0.1, 0.12],
        "index_vulnerability": vulnerability,
        "index_timing": [0.5, spawning],
        "index_exponent": 1.0,
        "index_q": 1 / abundance,
        "index_trend": 0.0,
        "index_sd": [0.3, 0.4],
        "index_autocorrelation": [0.5, 0.0],
        "index_residual": 0.1 + 0 * observed,
        "ssb": 0.6 * k[..., 1:],
        "dynamic_ssb0": k[..., 1:],
        "recruitment": unfished[..., :1] * np.linspace(0.5, 0.7, len(years)),
        "catch": np.array([[1500.0], [600], [900]]) * np.append(np.linspace(0.1, 1, len(years)), [0.5]),
        "index_observed": np.pad(observed, [(0, 0), (0, 1)], constant_values=np.nan),
        "age_composition": 1 / AGES,
        "mean_weight": 0.02,
    } | replaced
    axes = {
        "om": names,
        "draw": range(draws),
        "factor": ["size"],
        "stock": study.stocks,
        "area": study.areas,
        "fleet": FLEETS,
        "index": ["CPUE", "Larval"],
        "age": range(first_age, first_age + AGES),
        "regime": [0, 1],
        "year": years,
        "data_year": range(years[0], years[-1] + 2),
    }
    variables = {}
    for name, value in values.items():
        dims = VARIABLES[name][0].replace("#", "").replace("group", "stock").split()
        variables[name] = (dims, np.broadcast_to(value, [len(axes[dim]) for dim in dims]).copy())
    coordinates = {axis: list(labels) for axis, labels in axes.items()}
    return OperatingModels(xr.Dataset(variables, coordinates, {"simulated": '["catch"]', "warnings": "[]"}))


def run(procedure="steady", settings=None, study=None, **oms):
    """One procedure's results under its first schedule, with `settings` changed under [projection]."""
    study = (study or make_study()).with_changes(
        {f"projection.{key}": one for key, one in (settings or {}).items()}
    )
    return project(study, make_oms(study, **oms), procedure).dataset.isel(procedure=0, schedule=0)


@pytest.fixture(scope="session")
def toy():
    return SimpleNamespace(
        study=make_study,
        oms=make_oms,
        run=run,
        store=lambda oms, folder: write_dataset(oms.dataset, folder / "oms.nc", KIND),
        per_recruit=per_recruit,
        mortality=MORTALITY,
        weight=WEIGHT,
        maturity=MATURITY,
        selectivity=SELECTIVITY,
    )


@pytest.fixture(scope="session")
def results():
    study = make_study()
    return project(study, make_oms(study))
