"""ICCAT's conventions, and the priors on scale and initial depletion, against plain calculations."""

import numpy as np
import pytest
from scipy import optimize

import scal
from scal.fitting import describe

ICCAT = {
    "reference_points.fishing_pattern": "f_at_age",
    "reference_points.ssb_time": "start_of_year",
    "reference_points.yield_weights": "population",
    "reference_points.dynamic_ssb0": "without_deviations",
}


def described(mixed, changes):
    model = scal.build_model(mixed.study.with_changes(changes), mixed.tables)
    shifted = [
        name.startswith(("recruitment_residual", "ln_k[north,2007")) for name in model.parameters.names
    ]
    return describe(model, model.parameters.start + 0.3 * np.array(shifted))


def alive(z):
    numbers = np.exp(-np.r_[0, np.cumsum(z[:-1])])
    numbers[-1] /= 1 - np.exp(-z[-1])
    return numbers


@pytest.mark.parametrize("stock", ["north", "south"])
def test_iccat_reference_points_match_a_direct_search(mixed, stock):
    data = described(mixed, ICCAT | {"stocks.south.steepness": 0.7})
    data = data.sel(stock=stock).isel(year=-1, regime=-1)
    m, weight, mature = (data[name].values for name in ("natural_mortality", "stock_weight", "mature_weight"))
    pattern = (
        (data["distribution"] * (data["total_mortality"] - data["natural_mortality"])).sum("area").values
    )
    h, k, unfished = float(data["steepness"]), float(data["ssb0"]), alive(m) @ mature
    r0 = k / (alive(m) * np.exp(-m / 2) @ mature)

    def equilibrium(apical):
        f = apical * pattern / pattern.max()
        spr = alive(m + f) @ mature / unfished
        recruits = (4 * h * spr - (1 - h)) / ((5 * h - 1) * spr)
        return r0 * recruits * (alive(m + f) * f / (m + f) * (1 - np.exp(-m - f))) @ weight, recruits * spr

    best = optimize.minimize_scalar(lambda f: -equilibrium(f)[0], bounds=(0.01, 5), options={"xatol": 1e-8})
    assert float(data["msy"]) == pytest.approx(-best.fun, rel=1e-6)
    assert float(data["f_msy"]) == pytest.approx(best.x, rel=1e-4)
    assert float(data["ssb_msy"]) / k == pytest.approx(equilibrium(best.x)[1], rel=1e-4)


def test_dynamic_ssb0_without_deviations_moves_from_one_regime_to_the_next_by_cohort(mixed):
    data = described(mixed, ICCAT).sel(stock="north")
    m, (before, after) = data["natural_mortality"].values, data["ssb0"].values
    by_age = alive(m) * np.exp(-m / 2) * data["mature_weight"].values[0]
    # The new regime's first recruits are those of 2007.
    replaced = np.r_[np.zeros(6), np.cumsum(by_age)[:5] / by_age.sum()]
    assert after / before == pytest.approx(np.exp(0.3))
    np.testing.assert_allclose(data["dynamic_ssb0"][:11], before + (after - before) * replaced, rtol=1e-7)


def test_the_priors_on_geometric_mean_ssb_and_initial_depletion(mixed):
    changes = {"priors.mean_ssb_kind": "geometric", "priors.initial_depletion": {"south": 0.3}}
    plain, data = described(mixed, {}), described(mixed, changes)
    spawners = data["numbers_at_age"] * data["distribution"] * np.exp(-data["total_mortality"] / 2)
    ssb = (spawners * data["mature_weight"]).sum(["stock", "age"]).sel(area="south", year=slice(2003, 2012))
    geometric, arithmetic = np.log(ssb / 9000).mean(), np.log(ssb.mean() / 9000)
    depletion = np.log(data["depletion"].sel(stock="south", year=2001) / 0.3)
    expected = (geometric**2 - arithmetic**2) / (2 * 0.5**2) + depletion**2 / (2 * 0.1**2)
    assert float(data["nll"] - plain["nll"]) == pytest.approx(float(expected), rel=1e-9)
