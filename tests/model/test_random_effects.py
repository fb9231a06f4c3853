"""The Laplace approximation, against closed forms, TMB's answer, and refits."""

import json

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.scipy.stats import norm
from scipy import optimize, stats

import scal
from scal.diagnostics.inputs import model_inputs
from scal.diagnostics.refits import Runner
from scal.diagnostics.sensitivity import elasticities
from scal.errors import InputError
from scal.fitting import Objective
from scal.fitting.curvature import measure_curvature
from scal.fitting.laplace import PROBE, Marginal
from scal_report.comparison import FitComparison

SIGMA_R = "stocks.east.sigma_r"
RANDOM = {"model.random": ["recruitment"], "estimate": {SIGMA_R: {}}}
EFFECTS, SD, ERROR, CARRIED = "terms.walk.parameters.effects", "terms.walk.parameters.sd", 0.5, 0.6
SEEN = [1.9, 0.4, 1.1, -0.7, -2.2, -0.9, 0.3, 1.6]


def walk(trajectory, effects, sd, seen, sign):
    """Autoregressive effects, each seen with a normal error."""
    steps = norm.logpdf(effects[1:], CARRIED * effects[:-1], sd * jnp.sqrt(1 - CARRIED**2))
    return -norm.logpdf(effects[0], 0, sd) - steps.sum() - sign * norm.logpdf(seen, effects, ERROR).sum()


def prior_covariance(sd):
    places = np.arange(len(SEEN))
    return sd**2 * CARRIED ** np.abs(places[:, None] - places)


def closed_form(seen, sd):
    return -stats.multivariate_normal(cov=prior_covariance(sd) + ERROR**2 * np.eye(len(seen))).logpdf(seen)


@pytest.fixture(scope="module")
def linear(changed, eastern_fit):
    """The stock is held, so that only the user's term is fitted."""

    def fit(seen=SEEN, sd=1.0, sign=1.0, fixed=()):
        numbers = {"effects": [0.0] * len(seen), "sd": sd, "seen": list(seen), "sign": sign}
        model = changed(
            {
                "terms.walk": {"function": walk, "parameters": numbers},
                "estimate": {EFFECTS: {}, SD: {"lower": 1e-9}},
                "model.random": [EFFECTS],
            }
        )
        held = dict(list(zip(eastern_fit.names, eastern_fit.estimates, strict=True))[1:]) | dict(fixed)
        return scal.fit_model(model.fixing(held), start=eastern_fit)

    return fit


def marginal_of_walk(fit):
    return fit.summary["components"]["walk"] + fit.summary["components"]["laplace"]


@settings(max_examples=4)
@given(st.lists(st.floats(-3, 3), min_size=8, max_size=8), st.floats(0.2, 3))
def test_a_linear_gaussian_marginal_is_the_closed_form(linear, seen, sd):
    fit = linear(seen, fixed={SD: np.log(sd)})
    assert fit.converged
    assert marginal_of_walk(fit) == pytest.approx(closed_form(seen, sd), abs=1e-8)


def test_standard_errors_include_that_of_the_sd(linear):
    fit, step = linear(), 1e-3
    best = optimize.minimize_scalar(lambda own: closed_form(SEEN, np.exp(own)), (-1, 1), tol=1e-10).x
    sds = np.exp(best + step * np.array([-1, 0, 1]))
    variance = step**2 / np.dot([1, -2, 1], [closed_form(SEEN, sd) for sd in sds])
    given_sd = [np.linalg.inv(np.linalg.inv(prior_covariance(sd)) + np.eye(8) / ERROR**2) for sd in sds]
    means = [own @ SEEN / ERROR**2 for own in given_sd]
    expected = np.sqrt(np.diag(given_sd[1]) + ((means[2] - means[0]) / (2 * step)) ** 2 * variance)

    table = fit.parameters.set_index("parameter")
    assert table.loc[SD, ["estimate", "se"]].tolist() == pytest.approx([best, np.sqrt(variance)], rel=5e-3)
    np.testing.assert_allclose(table[table["random"]]["value"], means[1], atol=1e-4)
    np.testing.assert_allclose(table[table["random"]]["se"], expected, rtol=1e-3)
    np.testing.assert_allclose(fit.draws(20_000)[:, fit.free][:, fit.random].std(0), expected, rtol=0.03)
    assert (fit.summary["n_parameters"], fit.summary["n_random"]) == (2, 8)
    assert fit.summary["aic"] == pytest.approx(2 * fit.nll + 4)


def rippled(trajectory, effects, centre):
    """No data bear on the effects, so they integrate out whole, and leave the prior of `centre`."""
    sd = 2 + jnp.sin(1000 * centre + 1)
    return -norm.logpdf(effects, jnp.array(SEEN), sd).sum() - norm.logpdf(centre, 0, 0.05)


def test_an_error_is_right_where_the_correction_cancels_a_steep_joint_objective(changed, eastern_fit):
    effects, centre = (f"terms.ripple.parameters.{name}" for name in ("effects", "centre"))
    term = {"function": rippled, "parameters": {"effects": [0.0] * 8, "centre": 0.0}}
    model = changed({"terms.ripple": term, "estimate": {effects: {}, centre: {}}, "model.random": [effects]})
    held = model.fixing(dict(zip(eastern_fit.names, eastern_fit.estimates, strict=True)))
    fit = scal.fit_model(held, start=eastern_fit)
    assert fit.converged
    assert fit.parameters.set_index("parameter").loc[centre, "se"] == pytest.approx(0.05, rel=0.01)


def test_a_variance_that_goes_to_zero_is_named_and_the_estimates_are_kept(linear):
    seen = [0.1, -0.1] * 4
    fit = linear(seen)
    assert f'The variance of the random effects "{EFFECTS}" has gone to zero' in fit.reason
    assert marginal_of_walk(fit) == pytest.approx(closed_form(seen, 0), abs=1e-2)


def test_an_inner_hessian_that_is_not_positive_definite_is_named(linear, eastern_fit):
    fit = linear([0.0] * 8, sign=-1.0)
    assert f'"{EFFECTS}" have a Hessian that is not positive definite' in fit.reason
    np.testing.assert_allclose(fit.timeseries["ssb"], eastern_fit.timeseries["ssb"], rtol=1e-4)


@pytest.fixture(scope="module")
def random_fit(changed):
    return scal.fit_model(changed(RANDOM))


def test_the_correction_is_half_the_log_determinant(random_fit):
    assert random_fit.converged
    values, random = random_fit.estimates[random_fit.free], random_fit.random
    joint = measure_curvature(Objective(random_fit.model), values)
    assert np.abs(joint.gradient[random]).max() < 1e-6
    half = np.linalg.slogdet(joint.hessian[np.ix_(random, random)])[1] / 2
    assert random_fit.summary["components"]["laplace"] == pytest.approx(half, abs=1e-3)


def test_rounding_in_the_marginal_gradient_grows_as_the_root_of_the_effects(random_fit):
    noise, generator, random = 1e-10, np.random.default_rng(1), random_fit.random

    class Rounded(Objective):
        def __call__(self, values):
            exact = super().__call__(values)
            return exact._replace(gradient=exact.gradient + generator.normal(0, noise, len(values)) * ~random)

    model, values = random_fit.model, random_fit.estimates[random_fit.free]
    exact, rounded = (
        Marginal(kind(model), values, random_fit.hessian)(values[~random]).gradient
        for kind in (Objective, Rounded)
    )
    # Each effect adds a second difference (1, -2, 1) of independent errors, over twice the probe squared.
    expected = noise * np.sqrt(6 * random.sum()) / (2 * PROBE**2)
    assert (rounded - exact).std() == pytest.approx(expected, rel=0.3)


@pytest.mark.full_size
def test_the_real_eastern_fit_is_tmbs(shared):
    (reference,) = json.loads((shared / "reference" / "ebft-laplace.json").read_text())["optima"]
    fit = scal.fit(scal.load_study("ebft", data=shared / "reference" / "ebft", changes=RANDOM))
    assert fit.converged
    assert fit.nll == pytest.approx(reference["nll"], abs=1e-3)
    np.testing.assert_allclose(fit.timeseries["ssb"], reference["ssb"], rtol=1e-3)
    np.testing.assert_allclose(fit.timeseries["ssb_se"], reference["ssb_se"], rtol=0.02)
    row = fit.parameters.set_index("parameter").loc[SIGMA_R]
    assert [row["value"], row["se"]] == pytest.approx(
        [reference["sigma_r"], reference["ln_sigma_r_se"]], rel=0.01
    )


@pytest.mark.full_size
def test_a_sensitivity_is_that_of_a_refit(random_fit):
    model, factor = random_fit.model, 1.01
    weight = next(own for own in model_inputs(model) if own[0] == "length_weight")
    above, below = (scal.fit_model(weight.scaled(model, own), random_fit) for own in (factor, 1 / factor))
    change = np.log(above.timeseries["ssb"] / below.timeseries["ssb"]).iloc[-1] / (2 * np.log(factor))
    assert elasticities(random_fit, [weight], Runner())[0, 0, 0] == pytest.approx(change, rel=0.01)


def test_a_stored_fit_keeps_its_random_effects_and_is_compared_by_aic(random_fit, eastern_fit, tmp_path):
    random_fit.save(tmp_path)
    loaded = scal.load_fit(tmp_path)
    assert (loaded.size, loaded.aic) == ("63 parameters and 63 random effects", random_fit.aic)
    table = FitComparison({"random": loaded.dataset, "penalised": eastern_fit.dataset}).table
    assert table["aic"].tolist() == pytest.approx([2 * random_fit.nll + 126, np.nan], nan_ok=True)


def test_a_peel_integrates_over_its_own_years_alone(random_fit):
    assert random_fit.model.until(2008).integrated.sum() == 63 - 5


def test_the_devices_of_a_penalised_fit_are_turned_off_with_a_notice(changed):
    devices = {"sum_to_zero": True, "bias_ramp": {"top": 0.5}, "weight": 2}
    model = changed(RANDOM | {"stocks.east.recruitment": devices})
    cohorts = model.population.recruitment.cohorts
    assert (cohorts.bias_ramp, cohorts.centred, model.terms["recruitment"].weight.item()) == (None, None, 1)
    for key in devices:
        assert sum(f"(stocks.east.recruitment.{key}) is turned off" in own for own in model.warnings) == 1


@pytest.mark.parametrize(
    ("name", "words"),
    [("recruitmnt", '"recruitment"'), ("stocks.east.steepness", r"must be in \[estimate\]")],
)
def test_an_unknown_block_is_named(changed, name, words):
    with pytest.raises(InputError, match=f'model.random: there is no block "{name}".*{words}'):
        changed({"model.random": [name]})
