"""Growth, mortality, spawning, recruitment, the start and MSY of an invented stock, against closed forms."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize_scalar
from scipy.stats import norm

import scal
from conditioning import OperatingModels
from conditioning.assembly import assemble
from conditioning.cells import plan_cells
from conditioning.fits import CellFit
from conditioning.states import StateJob, describe_cell
from projections import project
from scal.data.tables import make_table
from scal.dynamics.step import Recruits
from scal.population.reference_points import reference_point_changes, reference_points
from scal.population.trajectory import Trajectory, run_history
from scal.population.unfished import unfished_history

AGES, YEARS, EDGES = np.arange(7), np.arange(2001, 2009), np.arange(10, 131, 10)
LENGTHS = EDGES[:-1] + 5.0
TONNES = 1e-8 * LENGTHS**3
GROWTH = {"ages": [0, 999], "lengths": [15, 110], "k": 0.3, "cv": {"young": 0.2, "old": 0.1}}
STUDY = scal.Study.from_settings(
    {
        "model": {
            "first_year": 2001,
            "last_year": 2008,
            "first_age": 0,
            "spawning_time": 0,
            "plus_group": 6,
            "start": "equilibrium",
            "growth_steps": 2,
            "length_grid": {"lower": 10, "upper": 130, "width": 10},
        },
        "stocks": {
            "fish": {
                "growth": GROWTH,
                "weight": {"a": 1e-5, "b": 3},
                "maturity": [0, 0, 1],
                "natural_mortality": 0.4,
                "ln_r0": 14,
                "steepness": 0.7,
                "sigma_r": 0.6,
            }
        },
        "fleets": {"net": {"selectivity": "logistic"}},
    }
)
CATCH = make_table("catch", {"year": YEARS, "fleet": "net", "catch": np.linspace(100, 450, 8)})
RESIDUALS = dict(zip(range(1995, 2009), np.sin(np.arange(14.0)) / 2 + 0.1, strict=True))
history_of = jax.jit(run_history)


def build(changes=None, tables=None, **stock):
    changes = (changes or {}) | {f"stocks.fish.{key}": value for key, value in stock.items()}
    return scal.build_model(STUDY.with_changes(changes), scal.Tables(**{"catch": CATCH} | (tables or {})))


def vector_of(model, residuals=RESIDUALS):
    values = {f"recruitment_residual[fish,{year}]": value for year, value in residuals.items()}
    return model.parameters.starting_at(
        {key: values[key] for key in values.keys() & set(model.parameters.free_names)}
    ).start


def rates_of(model):
    return model.population.rates(model.parameters.unpack(vector_of(model)))


def run(model, vector=None):
    vector = vector_of(model) if vector is None else vector
    population, parameters = model.parts.at(vector).population, model.parameters.unpack(vector)
    rates = population.rates(parameters)
    return Trajectory(population, vector, parameters, jax.device_get(history_of(population, rates)), rates)


def key(mean, sd):
    return np.diff(norm.cdf(EDGES[1:-1], mean[:, None], sd[:, None]), prepend=0, append=1)


def length(age):
    return 110 - 95 * np.exp(-0.3 * age)


def per_recruit(mortality):
    numbers = np.exp(-np.r_[0, np.cumsum(mortality[:-1])])
    numbers[-1] /= -np.expm1(-mortality[-1])
    return numbers


def beverton_holt(depletion):
    return np.exp(14) * 2.8 * depletion / (0.3 + 2.5 * depletion)


def test_the_catch_meets_the_key_of_mid_season_and_spawners_that_of_their_time():
    life = build({"model.seasons": 2, "model.seasonal": True}).population.life
    assert life.mean_length[life.key_of[3], 0] == pytest.approx(length(AGES + np.array([[0.25], [0.75]])))
    assert life.mean_length[life.key_at(0.6)[3], 0] == pytest.approx(length(AGES + 0.5))
    cv = np.r_[0.2 - 0.1 * (length(AGES[:-1]) - 15) / 95, 0.1]
    assert life.mature_weight[3, 0] == pytest.approx(
        (AGES > 1) * (key(length(AGES), cv * length(AGES)) @ TONNES)
    )


def test_young_fish_grow_in_a_line_and_the_spread_may_follow_age():
    growth = {
        "curve": "richards",
        "shape": -1,
        "ages": [2, 5],
        "lengths": [40, 90],
        "k": 0.5,
        "linear_from": 10,
    }
    life = build(
        growth=growth | {"sd": {"young": 3, "old": 9, "along": "age"}, "added_sd": 1}
    ).population.life
    # At a shape of -1 the curve is logistic.
    limit = 1 / (1 / 40 + (1 / 90 - 1 / 40) / (1 - np.exp(-1.5)))
    logistic = limit / (1 + (limit / 40 - 1) * np.exp(-0.5 * (AGES - 2)))
    assert life.mean_length[0, 0] == pytest.approx([10, 25, *logistic[2:]])
    assert life.length_sd[0, 0] == pytest.approx([4, 4, 4, 6, 8, 10, 10])


def test_the_plus_group_has_the_mean_length_of_its_ages():
    usual = np.average(np.linspace(length(6), 110, 7), weights=np.exp(-0.2 * AGES))
    older = np.average(length(np.arange(6, 19)), weights=np.exp(-0.4 * np.arange(13)))
    for setting, expected in (("mean", usual), (0.4, older)):
        lengths = build(growth=GROWTH | {"plus_group": setting}).population.life.mean_length[:, 0]
        assert lengths[:, -1] == pytest.approx([expected, 110 - (110 - expected) * np.exp(-0.15)])
        assert lengths[0, :-1] == pytest.approx(length(AGES[:-1]))


def test_males_follow_the_females_estimates_except_where_they_differ():
    male = {"growth_changes": {"old_length": 100}, "growth_offsets": {"k": 0.2}, "mortality_offset": -0.1}
    estimate = {"stocks.fish.growth.k": {}, "stocks.fish.natural_mortality": {}}
    model = build({"model.sexes": 2, "estimate": estimate}, male=male)
    vector = model.parameters.starting_at(dict(zip(estimate, np.log([0.25, 0.5]), strict=True))).start
    population = model.parts.at(vector).population
    assert population.life.mean_length[0, 1] == pytest.approx(100 - 85 * np.exp(-0.25 * np.exp(0.2) * AGES))
    assert population.mortality.fixed[0, :, 3] == pytest.approx([0.5, 0.5 * np.exp(-0.1)])


def test_lorenzens_mortality_is_the_years_mean_of_one_over_length():
    ages = AGES[:, None] + 0.5 + (np.arange(2000) + 0.5)[None] / 2000
    shape = (1 / length(ages)).mean(1)
    mortality = rates_of(build(natural_mortality={"lorenzen": 0.3, "at_age": 4})).biology.natural_mortality
    assert mortality[0, 0] == pytest.approx(0.3 * shape / shape[4])


def test_mortality_by_season_and_in_shorter_steps():
    seasonal = {"model.seasons": 2, "model.seasonal": True}
    model = build(seasonal, natural_mortality=[0.8, 0.4], mortality_by_season=True)
    assert rates_of(model).biology.natural_mortality[:, 0, :2] == pytest.approx(
        np.array([[0.4, 0.2], [0.3, 0.2]])
    )
    quarters = build({"model.years_per_step": 0.25, "fleets.net.start_f": 0.2})
    assert rates_of(quarters).biology.natural_mortality == pytest.approx(0.1)
    assert quarters.population.catches.start_f == pytest.approx(0.05)
    assert quarters.population.life.mean_length[0, 0] == pytest.approx(length(AGES / 4))


@pytest.mark.parametrize(
    ("settings", "at_length"),
    [
        ({"maturity": {"length_50": 60, "slope": 0.1}}, TONNES / (1 + np.exp(6 - 0.1 * LENGTHS))),
        ({"maturity": {"by_length": [0] * 6 + [1] * 6}}, TONNES * (LENGTHS > 70)),
        ({"maturity": [0, 1], "fecundity": {"a": 2, "b": 1.5}}, 2e-3 * LENGTHS**1.5),
        (
            {"maturity": [0, 1], "fecundity": {"form": "linear", "a": -50, "b": 1}},
            (LENGTHS - 50).clip(0) / 1000,
        ),
        (
            {"maturity": [0, 1], "fecundity": {"form": "per_kg", "of": "weight", "a": 2, "b": 3}},
            TONNES * (2 + 3000 * TONNES),
        ),
        ({"maturity": [0, 1], "females_only": True, "female_share": 0.4}, 0.4 * TONNES),
    ],
)
def test_spawning_output_is_summed_over_lengths(settings, at_length):
    life = build(growth=GROWTH | {"cv": 0.1}, **settings).population.life
    assert life.mature_weight[0, 0] == pytest.approx(
        (AGES > 0) * (key(length(AGES), length(AGES) / 10) @ at_length)
    )


def test_maturity_and_fecundity_by_age():
    model = build(maturity={"age_50": 3, "slope": 2, "first_age": 2}, fecundity={"by_age": [0, 5, 10]})
    assert model.population.life.mature_weight[0, 0] == pytest.approx(
        (AGES > 1) / (1 + np.exp(6 - 2 * AGES)) / 100
    )


def test_bins_may_differ_in_width():
    life = build({"model.length_grid": {"edges": [10, 20, 60, 130]}}).population.life
    assert life.weight_at_length[0] == pytest.approx(1e-8 * np.array([15, 40, 95]) ** 3)


def test_the_table_gives_fecundity_and_each_fleets_weights_by_sex():
    rows = [{"age": age, "fecundity": 3.0 * age, "sex": "female"} for age in AGES]
    rows += [
        {"age": 0, "year": year, "weight": weight * (year - 2000), "sex": sex, "fleet": "net"}
        for year in YEARS
        for sex, weight in (("female", 2), ("male", 5))
    ]
    table = make_table("biology", pd.DataFrame(rows).fillna({"fleet": ""}).assign(stock="fish"))
    rates = rates_of(build({"model.sexes": 2}, {"biology": table}, maturity=None))
    assert rates.biology.mature_weight[0] == pytest.approx(0.003 * AGES)
    assert (rates.selected_weight / rates.selectivity)[2, 0, 0, :, 4] == pytest.approx([0.006, 0.015])


@pytest.mark.parametrize("on_curve", [False, True])
def test_the_start_is_a_fished_equilibrium_times_each_cohorts_residual(on_curve):
    ramp = {"years": [1996, 2000, 2005, 2009], "top": 0.8}
    recruitment = {
        "early_years": [1997, 1999],
        "bias_ramp": ramp,
        "start_shift": -0.2,
        "start_on_curve": on_curve,
    }
    model = build({"fleets.net.start_f": 0.3}, residual_years=[2000, 2008], recruitment=recruitment)
    rates = rates_of(model)
    fishing, spawning = 0.3 * rates.selectivity[0, 0, 0, 0], rates.biology.mature_weight[0]
    fished, unfished = per_recruit(0.4 + fishing), per_recruit(np.full(7, 0.4))
    spr = (fished @ spawning) / (unfished @ spawning)
    steady = np.exp(14 - 0.2) * fished * ((2.8 * spr - 0.3) / (2.5 * spr) if on_curve else 1)
    logs = [RESIDUALS[2001 - age] - 0.18 * share for age, share in enumerate([0.8, 0.8, 0.6, 0.4, 0.2])]
    numbers = steady * np.exp([*logs, 0, 0])
    numbers[0] = beverton_holt(numbers @ spawning / (np.exp(14) * unfished @ spawning)) * np.exp(logs[0])
    assert rates.start_numbers[0] == pytest.approx(numbers)
    caught = 0.3 * rates.selected_weight[0, 0, 0, 0] * steady * -np.expm1(-0.4 - fishing) / (0.4 + fishing)
    assert rates.start_catch[0, 0] == pytest.approx(caught.sum())


def test_recruits_that_settle_later_are_counted_then_and_spared_until_then():
    model = build({"model.seasons": 2, "model.seasonal": True, "model.settlement_time": 0.5})
    rates = rates_of(model)
    assert rates.unfished_numbers[0, :2] == pytest.approx(np.exp([14.2, 13.8]))
    assert rates.selectivity[0, 0, 0, 0, 0] == 0 < rates.selectivity[0, 1, 0, 0, 0]
    assert model.population.life.mean_length[0, 0] == pytest.approx(length((AGES - 0.5).clip(0)))


def test_recruits_that_are_spawned_in_mid_year_come_from_that_years_fished_ssb():
    trajectory = run(build({"model.spawning_time": 0.5, "model.settlement_time": 1}))
    history, spawning = trajectory.history, trajectory.rates.biology.mature_weight[0]
    ssb = (history.numbers[:-1, 0] * np.exp(-history.mortality[:, 0, 0, 0] / 2)) @ spawning
    unfished = np.exp(14 + 0.4 - 0.2) * per_recruit(np.full(7, 0.4)) @ spawning
    expected = beverton_holt(ssb / unfished) * np.exp([RESIDUALS[year] - 0.18 for year in YEARS])
    assert history.numbers[1:, 0, 1] == pytest.approx(expected)
    assert trajectory.recruitment[:, 0] == pytest.approx(expected)
    assert history.catch[:, 0, 0] == pytest.approx(CATCH["catch"])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_so_do_those_of_the_closed_loop():
    model = build({"model.spawning_time": 0.5, "model.settlement_time": 1})
    fit = {"estimates": vector_of(model), "converged": True, "nll": 0.0, "start_nll": [0.0]}
    fit = {name: np.array(value) for name, value in fit.items()}
    state = describe_cell(StateJob(model.study, model.tables, fit, None))
    oms = OperatingModels(assemble(model.study, plan_cells(model.study), [CellFit("", fit)], [state]))
    study = model.study.with_changes(
        {"projection": {"years": 4, "deterministic": True, "keep_trajectories": True}}
    )
    future = project(study, oms, {"heavy": lambda view, parameters: 0 * view.decision + 900.0}).dataset
    ssb, recruits = (future[f"{name}_all"].values.ravel() for name in ("ssb", "recruitment"))
    assert recruits == pytest.approx(beverton_holt(ssb / rates_of(model).curves.ssb0[0, 0]), rel=1e-5)
    assert ssb[-1] < 0.8 * ssb[0]


def test_the_ricker_and_survival_curves():
    depletion = np.array([0.1, 0.5, 1, 1.4])
    ricker = rates_of(build(steepness=None, recruitment={"curve": "ricker", "beta": 1.2})).curves
    expected = np.exp(14) * depletion * np.exp(1.2 * (1 - depletion))
    assert ricker.pick((0, 0)).expected(depletion * ricker.ssb0[0, 0]) == pytest.approx(expected)

    settings = {"curve": "survival", "beta": 3, "survival_fraction": 0.2}
    curves = rates_of(build(steepness=None, recruitment=settings, fecundity={"by_age": 12})).curves
    pups = depletion * curves.ssb0[0, 0] * 1000
    unfished = -np.log(np.exp(14) / pups[2])
    survival = np.exp(-unfished + 0.2 * unfished * (1 - depletion**3))
    assert curves.pick((0, 0)).expected(pups / 1000) == pytest.approx(pups * survival)


@given(st.floats(1.1, 20), st.floats(0.3, 4), st.floats(0.5, 2))
def test_steady_recruitment_replaces_itself(slope, power, stretch):
    curve = Recruits(slope / 0.01, 5000.0, power=power)
    recruits = curve.steady(0.01)
    assert curve.expected(0.01 * recruits) == pytest.approx(recruits)
    assert curve.stretched(stretch).steady(0.01 * stretch) == pytest.approx(recruits)
    assert curve.steady(0.005 / slope) < 0


ERAS = {"early_years": [1998, 2000], "late_years": [2007, 2008], "sum_to_zero": True, "late_weight": 2}


@pytest.fixture(scope="module")
def with_eras():
    """Late recruits at an earlier mean, and catches in thousands of fish."""
    recruitment = ERAS | {"bias_ramp": {"top": 0.5}, "late_mean_of": [2002, 2004], "start_shift": 0.1}
    changes = {"fleets.net.start_f": 0.1, "fleets.net.start_catch": 40, "fleets.net.catch_units": "thousands"}
    catch = CATCH.assign(catch=CATCH["catch"] / 5)
    model = build(changes, {"catch": catch}, residual_years=[2001, 2006], recruitment=recruitment)
    return model, run(model)


def test_main_residuals_sum_to_zero_and_late_recruits_are_an_earlier_mean(with_eras):
    _, trajectory = with_eras
    raw, recruits = np.array([RESIDUALS[year] for year in YEARS]), trajectory.recruitment[:, 0]
    curve = beverton_holt(trajectory.history.ssb[:6, 0] / trajectory.rates.curves.ssb0[0, 0])
    assert recruits[:6] == pytest.approx(curve * np.exp(raw[:6] - raw[:6].mean() - 0.09))
    assert recruits[6:] == pytest.approx(recruits[1:4].mean() * np.exp(raw[6:]))


def test_each_era_and_the_start_have_their_penalty(with_eras):
    model, trajectory = with_eras
    names = ("recruitment", "late_recruitment", "start_shift", "start_catch")
    terms = {name: model.terms[name] for name in names}

    def penalties(population, parameters, history, rates):
        own = Trajectory(population, None, parameters, history, rates)
        return [terms[name].evaluate(own)["nll"] for name in names]

    squares = np.array([RESIDUALS[year] for year in range(1998, 2009)]) ** 2 / 0.72
    expected = [
        squares[:-2].sum() + 11 * 0.5 * np.log(0.6),
        2 * squares[-2:].sum(),
        (0.1 * (1 / 0.4 - 0.5) / 0.6) ** 2 / 2,
        (np.log(44 / (trajectory.rates.start_catch[0, 0] + 4)) / 0.05) ** 2 / 2,
    ]
    found = jax.jit(penalties)(model.population, trajectory.parameters, trajectory.history, trajectory.rates)
    assert np.array(found) == pytest.approx(expected)


def test_a_catch_in_thousands_is_met_in_numbers_and_reported_in_tonnes(with_eras):
    _, trajectory = with_eras
    caught, rates = trajectory.catch_at_age[:, 0, 0, 0], trajectory.rates
    assert caught.sum(1) == pytest.approx(200 * CATCH["catch"])
    weights = (rates.selected_weight / rates.selectivity)[:, 0, 0, 0]
    assert trajectory.catch_in_tonnes[:, 0, 0] == pytest.approx((caught * weights).sum(1))


def test_dynamic_ssb0_starts_without_the_first_f(with_eras):
    _, trajectory = with_eras
    factors = np.exp([0, *(RESIDUALS[2001 - age] - 0.09 for age in (1, 2, 3)), 0, 0, 0])
    numbers = np.exp(14.1) * per_recruit(np.full(7, 0.4)) * factors
    assert unfished_history(trajectory)[0][0, 0] == pytest.approx(
        numbers @ trajectory.rates.biology.mature_weight[0]
    )


def test_a_peel_keeps_its_own_residuals_summing_to_zero(with_eras):
    model, _ = with_eras
    peeled = model.until(2004)
    residuals = run(peeled, vector_of(model)).yearly_residuals[0]
    raw = np.array([RESIDUALS[year] for year in YEARS[:4]])
    assert residuals == pytest.approx([*(raw - raw.mean()), 0, 0, 0, 0])


@pytest.mark.parametrize("target", [{}, {"target_spr": 0.4}, {"target_depletion": 0.35}])
def test_msy_and_its_proxies(with_eras, target):
    model, fitted = with_eras
    study = model.study.with_changes({"reference_points": {"fishing_pattern": "apical_f"} | target})
    trajectory = replace(fitted, population=replace(fitted.population, study=study))
    rates = trajectory.rates
    spawning, selectivity = rates.biology.mature_weight[0], rates.selectivity[-1, 0, 0, 0]

    def equilibrium(rate):
        mortality = 0.4 + rate * selectivity
        numbers = per_recruit(mortality)
        spr = numbers @ spawning / (per_recruit(np.full(7, 0.4)) @ spawning)
        share = (2.8 * spr - 0.3) / (2.5 * spr)
        caught = rate * rates.selected_weight[-1, 0, 0, 0] @ (numbers * -np.expm1(-mortality) / mortality)
        return {"yield": np.exp(14) * share * caught, "target_spr": spr, "target_depletion": spr * share}

    rate = minimize_scalar(lambda own: -equilibrium(own)["yield"], bounds=(0, 2), options={"xatol": 1e-9}).x
    for name, value in target.items():
        rate = brentq(lambda own, name=name, value=value: equilibrium(own)[name] - value, 0.01, 2)
    points = reference_points(trajectory)
    assert points.msy[0, 0] == pytest.approx(equilibrium(rate)["yield"], rel=1e-5)
    assert points.f_msy[0, 0] == pytest.approx(rate * selectivity.max(), rel=1e-5)

    biology = rates.biology._replace(natural_mortality=rates.biology.natural_mortality * 1.001)
    nearby = replace(trajectory, known_rates=rates._replace(biology=biology))
    change = reference_point_changes(trajectory, points, [nearby])[2, 0, 0, 0]
    assert change == pytest.approx(np.log(reference_points(nearby).f_msy / points.f_msy)[0, 0], rel=0.02)


def test_catches_by_season_are_added_up_in_an_annual_model():
    catch = make_table("catch", {"year": [2008] * 2, "fleet": "net", "season": [1, 2], "catch": [10, 30]})
    for seasonal, expected in ((True, [10, 30]), (False, [40])):
        model = build({"model.seasons": 2, "model.seasonal": seasonal}, {"catch": catch})
        assert model.population.catches.observed[-1, :, 0].tolist() == expected


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stocks.fish.steepness": None}, '"steepness" is missing'),
        ({"stocks.fish.recruitment": {"curve": "ricker"}}, "given by beta alone"),
        ({"stocks.fish.recruitment": {"curve": "ricker", "beta": 1}}, "has no steepness"),
        ({"stocks.fish.recruitment": {"early_years": [1998, 2000]}}, "before and after residual_years"),
        ({"stocks.fish.maturity": {"by_length": [0, 1]}}, "each of the grid's 12 bins"),
        ({"stocks.fish.maturity": {"length_50": 60}}, "give length_50 and slope"),
        ({"stocks.fish.fecundity": {"by_age": -1}}, "fecundity must not be negative"),
        ({"stocks.fish.natural_mortality": {"lorenzen": 0.3, "at_age": 9}}, "one of the model's ages"),
        (
            {"stocks.fish.growth": {"l_inf": 110, "k": 0.3, "t0": -1, "cv": GROWTH["cv"]}},
            "by ages and lengths",
        ),
        ({"fleets.net.start_f": [0.1, 0.2]}, "start_f lists 2 values"),
        ({"fleets.net.start_catch": 100}, "needs a start_f"),
        ({"fleets.net.start_f": 0.1, "model.start": "unfished"}, 'model.start = "equilibrium"'),
        ({"model.length_grid": {"edges": [10, 30, 20]}}, "edges must increase"),
        ({"reference_points.pattern_years": [2005, 2008]}, 'need fishing_pattern = "apical_f"'),
    ],
)
def test_settings_that_cannot_work_are_refused(changes, message):
    with pytest.raises(scal.InputError, match=message):
        build(changes)
