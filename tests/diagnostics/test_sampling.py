"""NUTS, on the eastern model with two free parameters, whose posterior can be integrated on a grid."""

import warnings
from dataclasses import replace

import jax
import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import conditioning
import scal
from projections.forecast.sources import start_from
from scal.fitting import Objective
from scal.mcmc.bounds import Bounds, within_bounds
from scal.mcmc.nuts import STATISTICS, corrected_scale, sample
from scal.mcmc.posterior import assemble, load_posterior
from scal_cli.main import app

FREE = ["ln_k[east,1950]", "recruitment_residual[east,2012]"]


@pytest.fixture(scope="module")
def held(eastern_fit):
    return {
        row.parameter: row.estimate
        for row in eastern_fit.parameters.itertuples()
        if row.parameter not in FREE
    }


@pytest.fixture(scope="module")
def fit(held):
    return scal.fit(scal.load_study("ebft", changes={"model.fixed_values": held}))


@pytest.fixture(scope="module")
def folder(held, tmp_path_factory):
    folder, values = (
        tmp_path_factory.mktemp("posterior"),
        ",".join(f'"{name}"={value!r}' for name, value in held.items()),
    )
    options = "--chains 2 --draws 800 --warmup 150 --starts 1 --workers 1 --no-report"
    arguments = [
        "sample",
        "ebft",
        "--out",
        str(folder),
        "--set",
        f"model.fixed_values={{{values}}}",
        *options.split(),
    ]
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == 0, result.output
    assert "The largest R-hat is 1.0" in result.output
    return folder


def assert_matches_quadrature(posterior, fit, first_steps):
    """The grid is in standard errors from the fit, with `first_steps` for the first parameter."""
    objective, errors = Objective(fit.model), np.sqrt(np.diag(fit.covariance))
    steps = np.stack(np.meshgrid(first_steps, np.linspace(-5, 5, 21)), -1).reshape(-1, 2)
    points = fit.estimates[fit.free] + errors * steps
    weights = np.exp([fit.nll - objective(point).nll for point in points])
    mean = np.average(points, 0, weights)
    sd = np.sqrt(np.average((points - mean) ** 2, 0, weights))
    draws, ess = posterior.draws["parameters"].values.reshape(-1, 2), posterior.summary["ess_bulk"][:2]
    assert (np.abs(draws.mean(0) - mean) < 3.5 * sd / np.sqrt(ess)).all()
    assert draws.std(0) == pytest.approx(sd, rel=0.1)


def test_draws_match_quadrature(fit, folder):
    posterior = load_posterior(folder)
    assert posterior.summary["ess_bulk"][:2].min() > 500
    assert_matches_quadrature(posterior, fit, np.linspace(-5, 5, 21))


@pytest.mark.full_size
def test_a_bound_truncates_the_posterior_with_no_divergence(fit):
    upper = fit.model.parameters.upper.copy()
    upper[fit.free] = fit.estimates[fit.free] + np.sqrt(np.diag(fit.covariance)) * [0.5, 50]
    model = replace(fit.model, parameters=replace(fit.model.parameters, upper=upper))
    posterior = sample(replace(fit, model=model), chains=2, draws=500, warmup=150, starts=0)
    assert posterior.divergences == 0
    assert posterior.draws["parameters"].values[..., 0].max() <= upper[fit.free][0]
    assert_matches_quadrature(posterior, fit, np.arange(-4.875, 0.5, 0.25))


def test_the_change_of_variable_has_its_own_jacobian_and_keeps_the_bounds(eastern_fit):
    bounds, estimates = Bounds.of(eastern_fit), eastern_fit.estimates[eastern_fit.free]
    assert bounds.is_gap.sum() == 14
    lower, upper = eastern_fit.model.parameters.free_bounds
    centre, errors = bounds.straightened(estimates), np.sqrt(np.diag(bounds.covariance(eastern_fit)))
    sharp = bounds._replace(width=bounds.width / 1000)
    assert within_bounds(centre, sharp)[0] == pytest.approx(estimates)
    for steps in (-3, 0, 3):
        (values, log_jacobian), (slopes, _) = jax.jvp(
            lambda point: within_bounds(point, bounds), (centre + steps * errors,), (np.ones(len(centre)),)
        )
        assert log_jacobian == pytest.approx(np.log(slopes).sum())
        assert bounds.unbounded(np.asarray(values)) == pytest.approx(centre + steps * errors, abs=1e-6)
        assert ((lower <= values) & (values <= upper)).all()


@pytest.mark.full_size
def test_the_widths_of_domes_match_quadrature_on_their_plateaus(eastern_fit):
    names = [f"ln_b2_minus_b1[purse_seine:{year}]" for year in (2002, 2007)]
    held = eastern_fit.parameters.set_index("parameter")["estimate"].drop(names).to_dict()
    fit = scal.fit_model(eastern_fit.model.fixing(held), start=eastern_fit.estimates)
    posterior = sample(fit, chains=2, draws=300, warmup=60, starts=0)
    axes = np.linspace(4.5, fit.model.parameters.free_bounds[1][0], 45), np.linspace(3, 9, 45)
    points, objective = np.stack(np.meshgrid(*axes), -1).reshape(-1, 2), Objective(fit.model)
    weights = np.exp([fit.nll - objective(point).nll for point in points])
    mean = np.average(points, 0, weights)
    sd = np.sqrt(np.average((points - mean) ** 2, 0, weights))
    draws, ess = posterior.draws["parameters"].values.reshape(-1, 2), posterior.summary["ess_bulk"][:2]
    assert (np.abs(draws.mean(0) - mean) < 3.5 * sd / np.sqrt(ess)).all()
    assert draws.std(0)[0] == pytest.approx(sd[0], rel=0.15)


@pytest.mark.full_size
def test_chains_go_on_until_they_mix_unless_their_length_is_given(fit, monkeypatch):
    monkeypatch.setattr("scal.mcmc.nuts.DRAWS", (75, 150, 300, 600, 1200))
    posterior = sample(fit, chains=2, warmup=50, starts=0)
    assert posterior.mixed
    assert 75 < posterior.draws.sizes["draw"] < 1200
    short = sample(fit, chains=2, draws=75, warmup=50, starts=0)
    assert not short.mixed
    xr.testing.assert_equal(short.draws["parameters"], posterior.draws["parameters"][:, :75])


def test_the_scale_lies_midway_between_the_draws_and_their_gradients():
    covariance = np.array([[4, 1.5], [1.5, 1]])
    values = np.random.default_rng(1).multivariate_normal([0, 0], covariance, 20_000)
    # Gradients that are nine times too steep for these draws imply 1/81 of their covariance.
    scale = corrected_scale(np.array([[2, 0], [0.3, 0.5]]), values, -9 * values @ np.linalg.inv(covariance))
    assert scale @ scale.T == pytest.approx(covariance / 9, rel=0.01)


@pytest.mark.full_size
def test_the_defaults_mix_on_the_eastern_study(eastern_fit):
    assert sample(eastern_fit).mixed


def test_series_and_density_belong_to_their_draws(fit, folder):
    tree = load_posterior(folder).tree
    evaluation = Objective(fit.model)(tree["posterior"]["parameters"].values[1, 77])
    assert tree["posterior"]["ssb"].values[1, 77] == pytest.approx(evaluation.series[0])
    assert tree["sample_stats"]["lp"].values[1, 77] == pytest.approx(-evaluation.nll, abs=1e-7)
    # Tuning has stopped, or the draws would not be from the posterior.
    assert np.ptp(tree["sample_stats"]["step_size"].values, axis=1).max() == 0


def test_arviz_reads_the_file(folder):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz

        table = arviz.summary(
            arviz.from_netcdf(str(folder / "posterior.nc")), var_names=["parameters"], round_to=6
        )
    summary = load_posterior(folder).summary[:2]
    assert summary["name"].tolist() == FREE
    for column in ("r_hat", "ess_bulk"):
        assert summary[column].tolist() == pytest.approx(table[column].astype(float).tolist(), rel=1e-4)


def test_draws_seed_an_operating_model(fit, folder):
    changes = {"start_from": "mcmc", "posterior": str(folder), "draws": 3, "sets": "RC"}
    oms = conditioning.condition(fit.model.study.with_changes({"conditioning": changes}))
    ssb = load_posterior(folder).tree["posterior"]["ssb"].values
    assert oms.dataset["ssb"].values[0, 1:] == pytest.approx(np.array([ssb[0, 0], ssb[-1, -1]]))


def test_the_report_shows_the_posterior(folder):
    assert CliRunner().invoke(app, ["report", str(folder)]).exit_code == 0
    report = (folder / "report.html").read_text(encoding="utf-8")
    assert report.count("<figure") == 2
    assert "Simulated data" in report
    assert "Tail ESS" in report


def test_draws_depend_on_the_seed_and_not_on_the_order_of_work(fit, backwards):
    def draws(**options):
        return sample(fit, chains=2, draws=30, warmup=30, starts=0, **options).tree["posterior"]["parameters"]

    first = draws()
    xr.testing.assert_equal(first, draws(executor=backwards))
    assert not first.equals(draws(seed=2))


def test_chains_that_stay_at_separate_optima_are_reported(fit):
    random, errors = np.random.default_rng(1), np.sqrt(np.diag(fit.covariance))
    optima = {1.0: fit.estimates[fit.free], 1.1: fit.estimates[fit.free] + [12 * errors[0], 0]}
    values = np.array(list(optima.values()))[:, None] + errors * random.standard_normal((2, 300, 2))
    statistics = dict.fromkeys(STATISTICS, np.zeros((2, 300))) | {"diverging": np.eye(2, 300, dtype=bool)}
    options = {"seed": 1, "starts": 5, "max_depth": 10}
    posterior = assemble(fit, values, np.ones((2, 300, 4, 1, 64)), statistics, optima, np.arange(2), options)
    mixing, crossing, diverging, _ = posterior.verdicts
    assert not posterior.mixed
    assert mixing.tone == "bad"
    assert "1 of 2 quantities" in mixing.text
    assert f"for {FREE[0]}" in mixing.text
    assert "crossed between them 0 and 0 times" in crossing.text
    assert "2 of 600 transitions diverged" in diverging.text


def test_bad_requests_are_refused(fit, tmp_path):
    with pytest.raises(scal.InputError, match="--chains is 1"):
        sample(fit, chains=1)
    fit.save(tmp_path)
    with pytest.raises(scal.InputError, match="has no model"):
        sample(scal.load_fit(tmp_path))
    with pytest.raises(scal.InputError, match="does not come from"):
        load_posterior(tmp_path / "draws.nc")
    with pytest.raises(scal.InputError, match="missing or damaged"):
        load_posterior(tmp_path)


def test_a_forecast_starts_from_the_draws_of_the_posterior(fit, folder):
    posterior = load_posterior(folder)
    oms, title = start_from(fit.model.study.with_changes({"forecast.draws": 10}), posterior, None, None)
    assert title == "the posterior"
    picked = posterior.draws["ssb"].values[..., 0, -1].ravel()[np.linspace(0, 1599, 9).round().astype(int)]
    last = np.append(picked, fit.dataset["ssb"].values[0, -1])
    assert sorted(oms.dataset["ssb"].values[0, :, 0, -1]) == pytest.approx(sorted(last))
    assert len(set(oms.dataset["ssb_msy"].values.ravel())) == 10
