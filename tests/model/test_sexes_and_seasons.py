"""Two sexes and four seasons, against a plain NumPy and SciPy version."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import scal
from conditioning import OperatingModels
from conditioning.assembly import assemble
from conditioning.cells import plan_cells
from conditioning.fits import CellFit
from conditioning.states import StateJob, describe_cell
from projections import project
from scal.data.tables import make_table
from scal.fitting import describe

AGES, EDGES = np.arange(1, 7), np.arange(10.0, 161, 10)
LENGTHS = EDGES[:-1] + 5
SEASON = {"spring": 1, "autumn": 3}
SETTINGS = {
    "model": {
        "first_year": 2001, "last_year": 2006, "plus_group": 6, "start": "unfished", "sexes": 2, "seasons": 4,
        "seasonal": True, "spawning_time": 0.6, "length_grid": {"lower": 10, "upper": 160, "width": 10},
    },
    "stocks": {
        "tuna": {
            "growth": {"l_inf": 120, "k": 0.3, "t0": -0.3, "cv": 0.12},
            "male": {"growth": {"l_inf": 140, "k": 0.25, "t0": -0.3, "cv": 0.1}, "natural_mortality": 0.4},
            "female_share": 0.6, "weight": {"a": 1e-5, "b": 3}, "maturity": [0, 0.5, 1],
            "natural_mortality": 0.3, "steepness": 0.8, "start_k": 5000,
        }
    },
    "fleets": {name: {"season": season + 1, "selectivity": "logistic"} for name, season in SEASON.items()},
    "indices": {"survey": {"units": "numbers", "timing": 0.3}},
    "priors": {"selectivity_means": [0.1, 60, 0.05, 100]},
}  # fmt: skip


@pytest.fixture(scope="module")
def model():
    catch = [
        (year, fleet, 500.0 + 200 * season) for year in range(2001, 2007) for fleet, season in SEASON.items()
    ]
    tables = scal.Tables(
        catch=make_table("catch", pd.DataFrame(catch, columns=["year", "fleet", "catch"])),
        indices=make_table("indices", {"year": [2002, 2005], "index": ["survey"] * 2, "value": [2.0, 1.0]}),
    )
    return scal.build_model(scal.Study.from_settings(SETTINGS), tables)


@pytest.fixture(scope="module")
def described(model):
    return describe(model, model.parameters.start)


def sizes(season):
    """Selectivity, selected weight and mean weight, by sex and age."""
    mean = np.array([[120], [140]]) * (1 - np.exp(-np.array([[0.3], [0.25]]) * (AGES + season / 4 + 0.3)))
    below = stats.norm.cdf(EDGES, mean[..., None], (mean * [[0.12], [0.1]])[..., None])
    below[..., 0], below[..., -1] = 0, 1
    key, selected, weight = np.diff(below), 1 / (1 + np.exp(-0.1 * (LENGTHS - 60))), 1e-8 * LENGTHS**3
    return key @ selected, key @ (selected * weight), key @ weight


def one_year(numbers, rate_in):
    """The survivors, SSB, survey, catches and highest F, where `rate_in` gives each season's F."""
    catches, total = [], 0
    for season in range(4):
        selectivity, selected_weight, weight = sizes(season)

        def catch(rate, numbers=numbers, selectivity=selectivity, selected_weight=selected_weight):
            z = np.array([[0.3], [0.4]]) / 4 + rate * selectivity
            return rate * (selected_weight * numbers * (1 - np.exp(-z)) / z).sum()

        rate = rate_in(season, catch)
        z = np.array([[0.3], [0.4]]) / 4 + rate * selectivity
        if season == 1:
            survey = (numbers * np.exp(-0.2 * z)).sum()
        if season == 2:
            ssb = (numbers * np.exp(-0.4 * z) * weight)[0] @ [0, 0.5, 1, 1, 1, 1]
        catches.append(catch(rate))
        numbers, total = numbers * np.exp(-z), total + rate * selectivity
    return numbers, ssb, survey, np.array(catches), total.max()


def per_recruit(rates):
    survival = one_year(np.ones((2, 6)), lambda season, _: rates[season])[0]
    numbers = np.array([[0.6], [0.4]]) * np.c_[[1, 1], np.cumprod(survival[:, :-1], 1)]
    numbers[:, -1] /= 1 - survival[:, -1]
    return numbers, *one_year(numbers, lambda season, _: rates[season])[1:]


def test_the_history(described):
    unfished, spawners = per_recruit(np.zeros(4))[:2]
    numbers, expected = unfished * 5000 / spawners, []
    for _ in range(6):

        def rate_in(season, catch):
            return optimize.brentq(lambda rate: catch(rate) - 500 - 200 * season, 0, 5) if season % 2 else 0

        left, ssb, survey, _, highest = one_year(numbers, rate_in)
        expected.append((ssb, numbers[:, 0].sum(), highest, survey))
        recruits = 3.2 * 5000 / spawners * ssb / (0.2 * 5000 + 3 * ssb) * np.exp(-0.125)
        numbers = np.c_[recruits * np.array([0.6, 0.4]), left[:, :-2], left[:, -2:].sum(1)]
    ours = [
        described[name].values[0] for name in ("ssb", "recruitment", "fishing_mortality", "index_predicted")
    ]
    ours[3] = ours[3] / described["index_q"].item()
    np.testing.assert_allclose(np.transpose(ours), expected, rtol=1e-8)


def test_msy_keeps_each_seasons_share_of_the_catch(described):
    unfished = per_recruit(np.zeros(4))[1]

    def equilibrium(spring):
        def miss(autumn):
            catches = per_recruit([0, spring, 0, autumn])[3]
            return catches[3] / catches[1] - 1100 / 700

        _, ssb, _, catches, _ = per_recruit([0, spring, 0, optimize.brentq(miss, 1e-6, 20)])
        return catches.sum() * 5000 * (3.2 * ssb / unfished - 0.2) / (3 * ssb)

    best = optimize.minimize_scalar(lambda rate: -equilibrium(rate), bounds=(0.02, 0.4))
    assert described["msy"].item() == pytest.approx(-best.fun, rel=1e-6)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_closed_loop(model, described):
    """Autumn's fleet takes 11/18 of a TAC. The cohort of 2006 is halved, and that of 2009 held to 20,000."""
    fit = {"estimates": model.parameters.start, "converged": True, "nll": 0.0, "start_nll": [0.0]}
    fit = {name: np.array(value) for name, value in fit.items()}
    state = describe_cell(StateJob(model.study, model.tables, fit, None))
    oms = assemble(model.study, plan_cells(model.study), [CellFit("", fit)], [state])
    oms["recruitment"][..., 0] = 20_000
    projection = {"years": 4, "deterministic": True, "keep_trajectories": True, "data_lag": 1}
    projection |= {"cohort_multipliers": {2006: 0.5}, "sampled_fleets": ["autumn"]}
    projection["low_recruitment"] = {"years": [2009, 2009], "like": [2001, 2001]}
    study = model.study.with_changes({"projection": projection})

    def rule(view, parameters):
        """90 t, and then as many tonnes as the last year's mean weight has hundreds of grams."""
        return jnp.where(view.decision == 0, 90, 1e4 * view.mean_weight[0, view.last_year - 2001])

    run = project(study, OperatingModels(oms), {"rule": rule}).dataset

    spawners, tac, expected = per_recruit(np.zeros(4))[1], 90, []
    numbers, twin = (
        described[name].values * [1, 0.5, 1, 1, 1, 1] for name in ("numbers", "unfished_numbers")
    )

    def aged(left, ssb, year):
        recruits = min(
            3.2 * 5000 / spawners * ssb / (0.2 * 5000 + 3 * ssb), 20_000 if year == 2008 else np.inf
        )
        return np.c_[recruits * np.array([0.6, 0.4]), left[:, :-2], left[:, -2:].sum(1)]

    for year in range(2007, 2011):
        rates = []

        def rate_in(season, catch, tac=tac, rates=rates):
            wanted = tac * [0, 7, 0, 11][season] / 18
            rates.append(optimize.brentq(lambda rate: catch(rate) - wanted, 0, 5) if wanted else 0)
            return rates[-1]

        left, ssb, survey, _, highest = one_year(numbers, rate_in)
        twin_left, twin_ssb = one_year(twin, lambda *_: 0)[:2]
        expected.append((ssb, numbers[:, 0].sum(), highest, ssb / twin_ssb, tac, survey))
        selectivity, selected_weight, _ = sizes(3)
        z = np.array([[0.3], [0.4]]) / 4 + rates[3] * selectivity
        met = left * np.expm1(z) / z
        tac = 1e4 * (selected_weight * met).sum() / (selectivity * met).sum()
        numbers, twin = aged(left, ssb, year), aged(twin_left, twin_ssb, year)
    names = ("ssb", "recruitment", "fishing_mortality", "depletion", "catch", "indices")
    ours = np.transpose([run[f"{name}_all"].values.ravel() for name in names])
    np.testing.assert_allclose(ours / [1, 1, 1, 1, 1, described["index_q"].item()], expected, rtol=1e-5)
    assert ours[2, 1] == pytest.approx(20_000)
