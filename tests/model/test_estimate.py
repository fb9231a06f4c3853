"""`[estimate]`: any continuous number of the model, by its dotted key."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import conditioning
import scal
from scal import InputError
from scal.data.tables import make_table
from scal.diagnostics import diagnose
from scal.fitting import Objective, describe, jittered_start
from scal.model.estimates import estimate_block, estimated_numbers
from scal.parameters import ParameterSet

M, STEEPNESS, K = "stocks.east.mortality_scale", "stocks.east.steepness", "stocks.east.growth.k"
TRUTH = {M: 1.15, STEEPNESS: 0.7, K: 0.22}
SMALL = {
    "model": {
        "first_year": 1991, "last_year": 2020, "plus_group": 12, "start": "unfished",
        "length_grid": {"lower": 10, "upper": 150, "width": 10},
    },
    "stocks": {
        "east": {
            "growth": {"l_inf": 120, "k": 0.25, "t0": -0.5, "cv": 0.1}, "weight": {"a": 1e-5, "b": 3},
            "maturity": [0, 0, 0.5, 1], "natural_mortality": 0.2, "steepness": 0.85, "sigma_r": 0.1,
            "start_k": 10_000,
        }
    },
    "fleets": {"net": {"selectivity": "logistic"}},
    "indices": {"survey": {"units": "ssb", "sigma": 0.02}},
    "likelihood": {"lengths": "multinomial", "max_sample_size": 5000, "min_proportion": 0},
    "priors": {"selectivity_means": [0.15, 55, 0.05, 100]},
}  # fmt: skip
MIXED_KEYS = {
    "stocks.north.growth.l_inf": 125.0,
    "stocks.north.growth.cv": 0.1,
    "stocks.north.maturity.1": 0.3,
    "stocks.north.natural_mortality.1": 0.5,
    "stocks.north.regimes.0.steepness": 0.7,
    "stocks.south.growth.length.2": 60.0,
    "stocks.south.weight.b": 2.95,
    "stocks.south.mortality_scale": 0.8,
    "indices.cpue.exponent": 0.5,
    "indices.cpue.trend": -0.01,
    "indices.survey.sigma": 0.2,
    "likelihood.origin_additional_sd": 0.7,
}


def value_of(fit, key):
    return fit.parameters.set_index("parameter").loc[key]


@pytest.fixture(scope="module")
def recovered():
    """A fit of three numbers, from other values, to precise data simulated from a stock that falls and "
    "recovers."""
    years = np.arange(1991, 2021)
    catch = np.where(years < 2005, 1000, 250)
    design = scal.Tables(
        catch=make_table("catch", {"year": years, "fleet": ["net"] * 30, "catch": catch}),
        indices=make_table("indices", {"year": years, "index": ["survey"] * 30, "value": np.ones(30)}),
        lengths=make_table("lengths", pd.DataFrame(
            [(year, "net", edge, 10, 500) for year in years[::2] for edge in range(20, 130, 10)],
            columns=["year", "fleet", "length", "width", "count"],
        )),
    )  # fmt: skip
    study = scal.Study.from_settings(SMALL)
    truth = scal.build_model(study.with_changes(TRUTH), design)
    vector = truth.parameters.start.copy()
    truth.parameters.unpack(vector)["recruitment_residual"][:] = np.random.default_rng(2).normal(0, 0.1, 29)
    tables = scal.simulate_tables(truth, vector, seed=5)
    return scal.fit_model(
        scal.build_model(study.with_changes({"estimate": {key: {} for key in TRUTH}}), tables)
    )


def test_a_fit_to_simulated_data_recovers_m_steepness_and_growth(recovered):
    assert recovered.converged
    for key, truth in TRUTH.items():
        row = value_of(recovered, key)
        assert abs(row["value"] - truth) < 3 * row["value_se"] < 0.25 * truth


@pytest.mark.parametrize("key", TRUTH)
def test_the_estimate_is_the_minimum_of_the_profile_that_fixed_values_give(recovered, key):
    settings = {name: float(value_of(recovered, name)["value"]) for name in TRUTH}
    study = recovered.model.study.with_changes(settings | {"estimate": {}})
    models = (
        scal.build_model(study.with_changes({key: settings[key] * factor}), recovered.model.tables)
        for factor in (0.998, 1, 1.002)
    )
    below, at, above = (scal.fit_model(model, start=recovered).nll for model in models)
    assert at == pytest.approx(recovered.nll, abs=1e-6)
    assert min(below, above) > at
    assert above - below == pytest.approx(0, abs=0.1 * (above + below - 2 * at))


def test_estimates_reach_the_operating_models_and_their_draws(recovered):
    changes = {"conditioning.start_from": "hessian", "conditioning.draws": 30}
    study = recovered.model.study.with_changes(changes)
    oms = conditioning.condition(study, fit=recovered, tables=recovered.model.tables).dataset
    scale, row = oms["natural_mortality"].values[0, :, 0, 0] / 0.2, value_of(recovered, M)
    assert scale[0] == pytest.approx(row["value"])
    assert scale[1:].std() == pytest.approx(row["value_se"], rel=0.4)


def test_an_estimated_number_is_profiled_on_its_natural_scale(recovered):
    table = diagnose(recovered, only="profile", profiles=["steepness"], points=3).table("profile_intervals")
    assert table["estimate"].item() == pytest.approx(value_of(recovered, STEEPNESS)["value"])
    assert table["hessian_lo"].item() < table["best"].item() < table["hessian_hi"].item()


def test_an_optimum_at_a_bound_converges_with_a_warning_and_draws_stay_inside(recovered):
    estimate = {key: {} for key in TRUTH} | {STEEPNESS: {"lower": 0.8}}
    model = scal.build_model(
        recovered.model.study.with_changes({"estimate": estimate}), recovered.model.tables
    )
    fit = scal.fit_model(model, start=recovered)
    assert fit.converged
    assert value_of(fit, STEEPNESS)["value"] == pytest.approx(0.8)
    assert any(f'"{STEEPNESS}" is at a bound' in warning for warning in fit.warnings)
    assert np.exp(fit.draws(200)[:, fit.names.index(STEEPNESS)]).min() >= 0.8 - 1e-12


def test_each_number_acts_as_its_setting_does_and_has_its_gradient(mixed):
    model = scal.build_model(
        mixed.study.with_changes({"estimate": {key: {} for key in MIXED_KEYS}}), mixed.tables
    )
    # The catch at age of a harvest limit is raised with the given weights, which no parameter may move.
    moved = scal.build_model(mixed.study.with_changes(MIXED_KEYS), mixed.tables).with_terms(
        [mixed.terms["harvest"]]
    )
    moved = moved.with_terms([mixed.terms["priors"]])
    plain = jittered_start(mixed, 1, seed=3, sd=0.2)
    elements = model.parameters.elements[len(plain) :]
    vector = np.r_[plain, [own.transform.estimated(MIXED_KEYS[own.name]) for own in elements]]
    ours, theirs = describe(model, vector), describe(moved, plain)
    for name in ("nll", "ssb", "index_predicted", "msy", "mean_length", "index_vulnerability"):
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-9)
    objective, values = Objective(model), vector[model.parameters.free]
    steps = 1e-6 * np.eye(len(values))[-len(elements) :]
    slopes = [(objective(values + step).nll - objective(values - step).nll) / 2e-6 for step in steps]
    np.testing.assert_allclose(objective(values).gradient[-len(elements) :], slopes, rtol=1e-5, atol=1e-5)
    assert "stocks.north.regimes.0.steepness" not in model.until(2006).parameters.free_names


@given(st.sampled_from(["normal", "lognormal", "beta", "gamma"]), st.floats(0.5, 0.9), st.floats(0.25, 0.99))
def test_priors_are_scipys(eastern, prior, mean, value):
    study = eastern.study.with_changes({"estimate": {STEEPNESS: {"prior": prior, "mean": mean, "sd": 0.08}}})
    parameters = ParameterSet.of([estimate_block(study, STEEPNESS, estimated_numbers(study)[STEEPNESS])])
    term = type(eastern.terms["priors"]).of(eastern.population, parameters)

    def ours(steepness):
        vector = np.log([steepness])
        return float(
            (term.precision * (vector - term.mean) ** 2).sum() / 2
            + (term.natural.nll(vector) if term.natural else 0)
        )

    share, size = (mean - 0.2) / 0.8, (mean - 0.2) * (1 - mean) / 0.08**2 - 1
    beta = stats.beta(share * size, (1 - share) * size, 0.2, 0.8)
    assert (beta.mean(), beta.std()) == pytest.approx((mean, 0.08))
    density = {
        "normal": stats.norm(mean, 0.08).logpdf,
        "lognormal": lambda own: stats.norm(np.log(mean), 0.08).logpdf(np.log(own)),
        "beta": beta.logpdf,
        "gamma": stats.gamma((mean / 0.08) ** 2, scale=0.08**2 / mean).logpdf,
    }[prior]
    assert ours(value) - ours(0.6) == pytest.approx(density(0.6) - density(value), abs=1e-8)


def test_an_unquoted_key_is_the_quoted_one(eastern):
    nested = eastern.study.with_changes({"estimate.stocks.east.steepness": {"lower": 0.5}})
    assert nested.estimate == eastern.study.with_changes({"estimate": {STEEPNESS: {"lower": 0.5}}}).estimate


@pytest.mark.parametrize(
    ("key", "settings", "message"),
    [
        ("stocks.east.stepness", {}, 'has no "stepness". Did you mean "steepness"'),
        ("stocks.east.growth", {}, "is a table. Name one of its numbers"),
        ("model.plus_group", {}, "is 15, which is not a continuous number"),
        ("indices.Larval.sigma", {}, "'closed_form', which is not a continuous number"),
        ("stocks.east.growth.shape", {}, "holds no number"),
        ("likelihood.w_len", {}, '"likelihood.w_len" cannot be estimated'),
        ("model.spawning_time", {}, '"model.spawning_time" cannot be estimated'),
        ("stocks.east.weight.0.up_to", {}, "cannot be estimated"),
        (STEEPNESS, {"upper": 1.5}, "can only lie from 0.2 to 1"),
        (STEEPNESS, {"upper": 0.9}, "starts at the study's value, 0.98, outside its bounds"),
        (STEEPNESS, {"prior": "beta", "mean": 0.9, "sd": 0.5}, "Lower its sd"),
        (STEEPNESS, {"prior": "normal"}, "a prior needs an sd"),
        (K, {"prior": "beta", "sd": 0.01}, "needs both bounds"),
    ],
)
def test_a_key_that_cannot_be_estimated_is_named(changed, key, settings, message):
    with pytest.raises(InputError, match=message):
        changed({"estimate": {M: {}, key: settings}})
