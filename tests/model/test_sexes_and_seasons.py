"""Two sexes and four seasons, against a plain NumPy and SciPy version."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import scal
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
def described():
    catch = [
        (year, fleet, 500.0 + 200 * season) for year in range(2001, 2007) for fleet, season in SEASON.items()
    ]
    tables = scal.Tables(
        catch=make_table("catch", pd.DataFrame(catch, columns=["year", "fleet", "catch"])),
        indices=make_table("indices", {"year": [2002, 2005], "index": ["survey"] * 2, "value": [2.0, 1.0]}),
    )
    model = scal.build_model(scal.Study.from_settings(SETTINGS), tables)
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
