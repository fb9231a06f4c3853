"""The closed loop against Appendix C's equations, and against what must hold of any projection."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, fsolve, minimize_scalar

from projections import project
from projections.procedures.base import Decision, Procedure, static, traced
from projections.procedures.constant import Constant
from projections.runner.ai_training import harvest_trajectories
from projections.simulation.draws import Identity, name_key, normal_draws
from scal.errors import InputError

YEARS = np.arange(2010, 2022)


def draws(purpose, om, simulation, count):
    identity = Identity(*(np.uint32([part]) for part in (1, name_key(om), simulation)))
    return np.asarray(normal_draws(identity, [purpose], count), float)[:, 0, 0]


def catch_in_numbers(rates, numbers, selectivity, natural_mortality):
    mortality = natural_mortality + rates @ selectivity
    return rates[:, None] * selectivity * numbers * (1 - np.exp(-mortality)) / mortality, mortality


def paper_cmp2(tac, indices, year):
    slopes, ratios = [], []
    for series in indices.values():
        trend = {y: series[y] for y in range(year - 11, year - 1) if np.isfinite(series.get(y, np.nan))}
        slopes.append(np.polyfit(list(trend), np.log(list(trend.values())), 1)[0])
        ratios.append(np.nanmean([series[y] for y in range(year - 6, year - 1)]) / 1.2)
    slope, ratio = np.mean(slopes), np.mean(ratios)
    factor = 1 + (0.03 if slope > 0 else 0.15) * slope + (0.03 if ratio > 1 else 0.15) * (ratio - 1)
    cut = 1 if ratio < 0.4 else np.interp(ratio, [0.70, 0.75], [0.3, 0])
    return min(tac * np.clip(factor, 0.85, 1.15), 6000) * (1 - cut)


def paper_projection(toy, om, simulation):
    """Steps 1 to 5, one simulation and one year at a time."""
    name, one = om["om"].item(), om.isel(draw=0, stock=0, area=0, regime=1)
    alpha, beta, q = one["alpha"].item(), one["beta"].item(), one["index_q"].values
    zeta = 0.5 * draws("recruitment: east", name, simulation, 13)
    numbers = one["numbers"].values.copy()
    numbers[0] *= np.exp(zeta[0] - 0.125)
    numbers[1:3] *= np.exp(0.3 * draws("start: east", name, simulation, 3)[1:])
    noise = [draws(f"index: {index}", name, simulation, 12) for index in ("CPUE", "Larval")]
    indices = {
        index: one["index_observed"].sel(index=index).to_series().to_dict() for index in ("CPUE", "Larval")
    }
    tac, error, rows = 3000, 0.1, []
    for step, year in enumerate(YEARS):
        tac = paper_cmp2(tac, indices, year) if year > 2010 else tac

        def missing(rates, numbers=numbers, tac=tac):
            caught, _ = catch_in_numbers(rates, numbers, toy.selectivity, toy.mortality)
            return caught @ (1.1 * toy.weight) - tac * np.array([0.5, 0.2, 0.3])

        rates = fsolve(missing, np.full(3, 0.01), xtol=1e-11)
        _, mortality = catch_in_numbers(rates, numbers, toy.selectivity, toy.mortality)
        middle = numbers * np.exp(-mortality / 2)
        ssb = middle @ (toy.maturity * toy.weight)
        error = 0.5 * error + 0.3 * np.sqrt(0.75) * noise[0][step]
        indices["CPUE"][year] = q[0] * (middle @ toy.selectivity[1]) * np.exp(error)
        indices["Larval"][year] = q[1] * ssb * np.exp(0.4 * noise[1][step])
        rows.append((ssb, tac, numbers[0], (rates @ toy.selectivity).max(), indices["CPUE"][year]))
        left = numbers * np.exp(-mortality)
        recruits = alpha * ssb / (beta + ssb) * np.exp(zeta[step + 1] - 0.125)
        numbers = np.array([recruits, *left[:-2], left[-2] + left[-1]])
    return np.array(rows).T


def test_the_loop_follows_the_papers_equations(toy, results):
    oms, data = toy.oms(toy.study()).dataset, results.dataset.sel(procedure="rule", schedule="annual")
    names = ("ssb", "catch", "recruitment", "fishing_mortality", "indices")
    for position in range(0, 48, 3):
        expected = paper_projection(toy, oms.isel(om=position // 24), position % 24)
        assert_allclose([data[f"{name}_all"].values[0, :, position] for name in names], expected, rtol=2e-6)
    steps = data["tac_all"].values[0, 1:, ::3] / data["tac_all"].values[0, :-1, ::3]
    assert (steps > 1).any() and (steps < 0.8).any(), "the cases must include rises and CMP2's further cut"


def test_catches_are_met(results):
    data = results.dataset
    assert_allclose(data["catch_all"], data["tac_all"], rtol=1e-6)
    assert not data["shortfall_all"].any()


def test_a_tac_beyond_the_stock_is_taken_up_to_the_cap_and_the_rest_recorded(toy):
    data = toy.run(study=toy.study({"procedures.steady.catch": 40_000})).isel(area=0, stock=0)
    assert_allclose(data["catch_all"] + data["shortfall_all"], data["tac_all"], rtol=1e-5)
    assert not data["shortfall_all"][:2].any() and (data["shortfall_all"][-1] > 30_000).all()
    assert_allclose(data["fishing_mortality_all"][-1], 5 * toy.selectivity.sum(0).max())
    assert (data["ssb_all"] > 0).all() and np.isfinite(data["statistic"]).all()


def test_zero_catch_is_dynamic_ssb0(toy):
    numbers = toy.oms(toy.study()).dataset["numbers"].values
    settings = {"fixed_catch.east": {2010: 0}, "regime_change": {"year": 2010, "last_year": 2016}}
    data = toy.run("zero", settings, unfished_numbers=numbers, dynamic_ssb0=50_000.0, ssb=50_000.0)
    assert_allclose(data["depletion_all"], 1, rtol=1e-12)
    assert data["ssb_all"].sel(year=2021).std() > 1000


def test_the_catch_at_f_msy_is_msy(toy):
    """MSY comes from one fleet's equilibrium. Taking it every year holds F at F_MSY and SSB at SSB_MSY."""
    one = toy.oms(toy.study()).dataset.isel(om=0, draw=0, stock=0, regime=1)
    selectivity = toy.selectivity[2:]

    def equilibrium(rate):
        mortality = toy.mortality + rate * selectivity[0]
        spawners = toy.per_recruit(mortality) * np.exp(-mortality / 2) @ (toy.maturity * toy.weight)
        numbers = toy.per_recruit(mortality) * (one["alpha"].item() - one["beta"].item() / spawners)
        caught, _ = catch_in_numbers(np.array([rate]), numbers, selectivity, toy.mortality)
        return caught[0] @ (1.1 * toy.weight), numbers, numbers[0] * spawners

    f_msy = minimize_scalar(lambda rate: -equilibrium(rate)[0], bounds=(0, 1), method="bounded").x
    msy, numbers, ssb_msy = equilibrium(f_msy)
    study = toy.study({"procedures.steady.catch": msy})
    settings = {
        "deterministic": True,
        "fixed_catch.east": {2010: msy},
        "fleet_shares": {"trap": 1, "line": 1e-14, "seine": 1e-14},
    }
    data = toy.run(
        "steady", settings, study, scales=[1.0], weights=[1], numbers=numbers, f_msy=f_msy, ssb_msy=ssb_msy
    )
    assert_allclose(data["f_ratio_all"], 1, rtol=1e-5)
    assert_allclose(data["ssb_ratio_all"], 1, rtol=1e-5)


def test_batch_size_and_other_runs_change_no_result(toy, results):
    study = toy.study({"projection.batch_size": 7, "projection.simulations": 80})
    other = project(study, toy.oms(study).select(["om1"]), "rule").dataset
    for name in ("ssb_all", "tac_all", "indices_all", "statistic"):
        assert_allclose(
            other[name][0, ..., :24], results.dataset[name].sel(procedure="rule")[..., 24:], rtol=1e-12
        )


def test_procedures_meet_the_same_future_and_seeds_another(toy, results):
    data = results.dataset
    unfished = data["ssb_all"] / data["depletion_all"]
    assert_allclose(unfished.sel(procedure="zero"), unfished.sel(procedure="rule"), rtol=1e-12)
    assert (toy.run("zero", {"seed": 2})["ssb_all"] != data["ssb_all"].sel(procedure="zero")).all()


def test_deterministic_recruitment_is_the_curves_own_value(toy):
    data = toy.run("steady", {"deterministic": True}).isel(stock=0)
    one = toy.oms(toy.study()).dataset.isel(draw=0, stock=0, regime=1)
    ssb = data["ssb_all"].values
    assert ssb.shape == (12, 2)
    assert_allclose(
        data["recruitment_all"][1:], one["alpha"].values * ssb[:-1] / (one["beta"].values + ssb[:-1])
    )
    assert_allclose(data["indices_all"].sel(index="Larval"), ssb * one["index_q"].values[:, 1])


def test_float32_is_close(toy, results):
    single = toy.run("steady", {"precision": "float32"})["ssb_all"]
    assert single.dtype == np.float32
    assert_allclose(single, results.dataset["ssb_all"].sel(procedure="steady", schedule="annual"), rtol=2e-5)


@pytest.fixture(scope="module")
def two_areas(toy):
    """Two stocks that mix, recruiting at age 0, on many OMs with two parameter draws: nothing is shared."""
    changes = {
        "projection.deterministic": True,
        "projection.mixing.east": {"area": "west", "multipliers": [0.5, 1.5], "period": 3, "repeat": True},
        "projection.sampled_fleets": ["line"],
        "projection.fixed_catch.west": {2010: 500},
    }
    study = toy.study(changes, two_areas=True, first_age=0)
    oms = toy.oms(study, scales=np.linspace(1, 2, 9), weights=np.full(9, 1 / 9), draws=2)
    return oms.dataset, harvest_trajectories(study, oms, [[0.1, 0.05]], youngest_age=2).isel(rate=0)


@pytest.mark.parametrize("om, draw", [(0, 0), (5, 1)])
def test_two_mixing_stocks_follow_the_equations(toy, two_areas, om, draw):
    one, data = two_areas[0].isel(om=om, draw=draw, regime=1), two_areas[1].isel(simulation=2 * om + draw)
    numbers, fleets = one["numbers"].values, [[0, 2], [1]]
    for step in range(12):
        away = 0.05 if step % 6 < 3 else 0.15
        local = numbers[:, None] * np.array([[1 - away, away], [0.2, 0.8]])[..., None]
        biomass = local.sum(0)[:, 2:] @ toy.weight[2:]
        tac = [3000, 500] if step == 0 else biomass * [0.1, 0.05]
        survival = []
        for area, shares in enumerate([np.array([0.625, 0.375]), np.ones(1)]):
            stock = (local[:, area].sum(0), toy.selectivity[fleets[area]], toy.mortality)

            def missing(rates, stock=stock, wanted=tac[area] * shares):
                return catch_in_numbers(rates, *stock)[0] @ (1.1 * toy.weight) - wanted

            survival.append(np.exp(-catch_in_numbers(fsolve(missing, shares / 10), *stock)[1]))
        left = (local * survival).sum(1)
        assert_allclose(data["biomass"][:, step], biomass, rtol=1e-5)
        assert_allclose(data["ssb"][:, step], numbers @ (toy.maturity * toy.weight), rtol=1e-5)
        highest = (np.log(numbers / left) - toy.mortality).max(1)
        assert_allclose(data["fishing_mortality"][:, step], highest, rtol=1e-5)
        cpue = one["index_q"][0].item() * (local[:, 1] * np.sqrt(survival[1])).sum(0) @ toy.selectivity[1]
        assert_allclose(data["indices"][0, step], cpue, rtol=1e-5)
        numbers = np.column_stack([np.zeros(2), left[:, :-2], left[:, -2:].sum(1)])
        ssb = numbers @ (toy.maturity * toy.weight)
        numbers[:, 0] = one["alpha"].values * ssb / (one["beta"].values + ssb)


def test_one_fleets_rate_is_that_of_a_bracketing_search(toy):
    settings = {
        "deterministic": True,
        "fixed_catch.east": {2010: 45_000},
        "fleet_shares": {"trap": 1, "line": 1e-14, "seine": 1e-14},
    }
    numbers = toy.oms(toy.study()).dataset["numbers"].values[0, 0, 0]

    def missing(rate):
        caught, _ = catch_in_numbers(np.array([rate]), numbers, toy.selectivity[2:], toy.mortality)
        return caught[0] @ (1.1 * toy.weight) - 45_000

    assert_allclose(
        toy.run("zero", settings)["fishing_mortality_all"][0, 0, 0], brentq(missing, 0, 5), rtol=1e-5
    )


@traced
class Counting(Procedure):
    """Its TAC is 10 t for each decision so far, which it counts in its memory."""

    __module__ = "projections.procedures"  # As one of scal's own, which alone share a program.
    memory_size = 1
    index: str | None = static(default=None)

    def decide(self, view):
        if self.index:
            view.index(self.index)
        count = jnp.nan_to_num(view.memory) + 1
        return Decision(10 * count, {}, count)


def test_procedures_that_share_a_program_keep_their_own_rule_and_memory(toy):
    study = toy.study()
    rules = {"fixed": Constant(catch=70.0), "counting": Counting(), "other": Constant(catch=30.0)}
    tac = project(study, toy.oms(study), rules).dataset["tac_all"].isel(schedule=0, area=0, simulation=0)
    decided = tac.sel(procedure="fixed").values == 70
    assert decided.sum() > 5
    assert_allclose(tac.sel(procedure="other")[decided], 30)
    assert_allclose(tac.sel(procedure="counting")[decided], 10 * np.arange(1, decided.sum() + 1))


def test_an_error_in_a_shared_program_names_the_procedure_at_fault(toy):
    study = toy.study()
    with pytest.raises(InputError, match='^Procedure "faulty": The index "absent"'):
        project(study, toy.oms(study), {"sound": Counting(), "faulty": Counting(index="absent")})
