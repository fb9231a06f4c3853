import itertools
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize

import scal
from scal.fitting import Objective, describe
from scal.fitting.description import describe_arrays
from scal.storage import replacing, write_csv


def test_a_fit_to_precise_simulated_data_recovers_the_truth(eastern, eastern_fit, changed):
    truth = eastern_fit.dataset
    tables = scal.simulate_tables(eastern, eastern_fit.estimates, seed=5, index_sd=0.02, sample_size=100_000)
    fit = scal.fit_model(changed({"likelihood.sigma_floor": 0.02}, tables))
    assert fit.converged
    np.testing.assert_allclose(fit.dataset["ssb"], truth["ssb"], rtol=0.05)
    np.testing.assert_allclose(fit.dataset["recruitment"], truth["recruitment"], rtol=0.1)


def test_the_hessian_matches_second_differences_of_the_objective(eastern, eastern_fit):
    objective, values = Objective(eastern), eastern_fit.estimates[eastern_fit.free]
    for direction in np.random.default_rng(1).normal(size=(5, len(values))):
        above, below = (objective(values + sign * 1e-4 * direction).nll for sign in (1, -1))
        expected = (above + below - 2 * eastern_fit.nll) / 1e-8
        assert direction @ eastern_fit.hessian @ direction == pytest.approx(expected, rel=1e-4)


def test_a_warm_start_reaches_the_cold_optimum_sooner(eastern_fit, changed):
    model = changed({"stocks.east.steepness": 0.9})
    cold, warm = scal.fit_model(model), scal.fit_model(model, start=eastern_fit)
    assert warm.nll == pytest.approx(cold.nll, abs=1e-7)
    assert warm.evaluations < cold.evaluations


def test_a_start_too_small_to_yield_the_catches_still_converges(changed):
    assert scal.fit_model(changed({"stocks.east.start_k": 30_000})).converged


def test_several_starts_keep_the_best(eastern):
    fit = scal.fit_model(eastern, starts=3)
    assert len(fit.starts) == 3
    assert fit.nll == pytest.approx(fit.starts.query("converged")["nll"].min(), abs=1e-6)


def test_a_flat_direction_is_named_and_the_estimates_are_kept(eastern, eastern_fit, tmp_path):
    # With no prior, K of a regime that has no years has no effect on the objective.
    names = np.array(eastern.parameters.names)
    free = eastern.parameters.free | (names == "ln_k[east,unused 1]")
    fit = scal.fit_model(
        replace(eastern, parameters=replace(eastern.parameters, free=free)), start=eastern_fit
    )
    assert not fit.converged
    assert "do not determine ln_k[east,unused 1]." in fit.reason
    eastern_fit.save(tmp_path)
    fit.save(tmp_path)
    series = pd.read_csv(tmp_path / "timeseries.csv")
    np.testing.assert_allclose(series["ssb"], eastern_fit.timeseries["ssb"], rtol=1e-6)
    assert series["ssb_se"].isna().all()
    assert not (tmp_path / "draws.nc").exists()
    with pytest.raises(scal.ConvergenceError):
        fit.draws()


def test_catches_that_cannot_be_taken_fail_the_fit(eastern_fit, changed):
    fixed = dict(zip(eastern_fit.free_names[:-1], eastern_fit.estimates[eastern_fit.free], strict=False))
    fit = scal.fit_model(changed({"model.max_f": 0.01}).fixing(fixed))
    assert not fit.converged
    assert "Catches are not met" in fit.reason


def test_a_high_f_is_penalised_and_the_fit_backs_away_from_it(eastern, eastern_fit, changed):
    def rates(model, fit):
        return Objective(model).predict(fit.estimates).trajectory.history.fishing_mortality

    free = rates(eastern, eastern_fit)
    high = 0.7 * free.max()
    model = changed({"likelihood.high_f": high})
    expected = sum((np.log(rate / high) / 0.1) ** 3 / 6 for rate in free[free > high])
    assert Objective(model)(eastern_fit.estimates[eastern_fit.free]).nll - eastern_fit.nll == pytest.approx(
        expected
    )
    fit = scal.fit_model(model, start=eastern_fit)
    assert fit.converged
    assert rates(model, fit).max() < 1.2 * high
    with pytest.raises(scal.InputError, match=r"high_f must be under model\.max_f, 5"):
        changed({"likelihood.high_f": 5})


def test_a_short_index_is_floored_and_warned_of(eastern, eastern_fit, changed):
    indices = eastern.tables.indices
    tables = replace(
        eastern.tables, indices=indices[(indices["index"] != "Larval") | (indices["year"] == 2013)]
    )
    fit = scal.fit_model(changed({}, tables), start=eastern_fit)
    assert fit.converged
    assert fit.summary["components"]["index"]["Larval"] == pytest.approx(np.log(0.15))
    assert sum("Larval" in warning for warning in fit.warnings) == 2


def test_a_stored_fit_opens_whole(eastern_fit, tmp_path):
    eastern_fit.save(tmp_path)
    loaded = scal.load_fit(tmp_path)
    xr.testing.assert_equal(loaded.dataset, eastern_fit.dataset)
    pd.testing.assert_frame_equal(loaded.parameters, eastern_fit.parameters)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["n_parameters"], summary["simulated"], summary["converged"]) == (125, ["lengths"], True)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_opens_draws_whose_spread_is_the_standard_error(eastern_fit, tmp_path):
    import arviz

    eastern_fit.save(tmp_path)
    posterior = arviz.from_netcdf(tmp_path / "draws.nc")["posterior"]
    # The SD of 1,000 normal draws has a relative error of 2.2%.
    np.testing.assert_allclose(
        posterior["parameters"].std(("chain", "draw")), eastern_fit.parameters["se"], rtol=0.1
    )
    series = eastern_fit.timeseries
    np.testing.assert_allclose(
        np.log(posterior["ssb"]).std(("chain", "draw"))[0], series["ssb_se"] / series["ssb"], rtol=0.1
    )


def test_damaged_and_newer_files_are_refused(eastern_fit, tmp_path):
    eastern_fit.dataset.assign_attrs(kind="fit", format_version=99).to_netcdf(
        tmp_path / "fit.nc", engine="h5netcdf"
    )
    with pytest.raises(scal.InputError, match="Upgrade scal"):
        scal.load_fit(tmp_path)
    (tmp_path / "fit.nc").write_text("year,ssb")
    with pytest.raises(scal.InputError, match="damaged"):
        scal.load_fit(tmp_path)


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    write_csv(pd.DataFrame({"=name": ["=1+1", "-", "-2"], "value": [-1.0, 2, 3]}), tmp_path / "table.csv")
    with pytest.raises(RuntimeError), replacing(tmp_path / "table.csv") as temporary:
        temporary.write_text("half")
        raise RuntimeError
    assert [path.read_text() for path in tmp_path.iterdir()] == ["'=name,value\n'=1+1,-1.0\n'-,2.0\n-2,3.0\n"]


@pytest.mark.parametrize("steepness", [0.4, 0.98, 1])
def test_reference_points_match_a_direct_search(eastern_fit, changed, steepness):
    data = describe(changed({"stocks.east.steepness": steepness}), eastern_fit.estimates).isel(
        stock=0, year=-1, regime=0
    )
    m, selectivity, weight, mature = (
        data[name].values for name in ("natural_mortality", "selectivity", "selected_weight", "mature_weight")
    )
    shares = np.array([0.030, 0.077, 0.632, 0.225, 0.036])

    def per_recruit(rates):
        z = m + rates @ selectivity
        alive = np.exp(-np.r_[0, np.cumsum(z[:-1])])
        alive[-1] /= 1 - np.exp(-z[-1])
        return rates * (weight @ (alive * (1 - np.exp(-z)) / z)), (alive * np.exp(-z / 2)) @ mature

    def at(apical):
        def rates(log_ratios):
            pattern = shares * np.exp(np.r_[0, log_ratios])
            return apical * pattern / (pattern @ selectivity).max()

        def miss(log_ratios):
            ratios = per_recruit(rates(log_ratios))[0] / shares
            return np.log(ratios[1:] / ratios[0])

        solution = optimize.root(miss, np.zeros(4), method="lm").x
        assert np.abs(miss(solution)).max() < 1e-10
        catch, ssb = per_recruit(rates(solution))
        return catch.sum(), ssb

    k, unfished = np.exp(eastern_fit.estimates[0]), per_recruit(np.zeros(5))[1]

    def recruits(ssb):
        return k * (4 * steepness * ssb / unfished - (1 - steepness)) / ((5 * steepness - 1) * ssb)

    best = optimize.minimize_scalar(
        lambda f: -at(f)[0] * recruits(at(f)[1]), bounds=(0.01, 1.5), options={"xatol": 1e-8}
    )
    f01 = optimize.brentq(
        lambda f: (at(f + 1e-5)[0] - at(f - 1e-5)[0]) / 2e-5 - 0.1 * at(1e-8)[0] / 1e-8, 0.01, best.x + 0.5
    )
    assert float(data["ssb0"]) == pytest.approx(k, rel=1e-7)
    assert float(data["msy"]) == pytest.approx(-best.fun, rel=1e-6)
    assert float(data["f_msy"]) == pytest.approx(best.x, rel=1e-4)
    assert float(data["ssb_msy"]) == pytest.approx(at(best.x)[1] * recruits(at(best.x)[1]), rel=1e-4)
    assert float(data["f01"]) == pytest.approx(f01, rel=1e-4)


def test_dynamic_ssb0_is_the_ssb_of_the_same_model_with_no_fishing(eastern, eastern_fit):
    vector = eastern_fit.estimates.copy()
    vector[eastern.parameters.position("logit_phi[east]")] = -50
    # With the oldest estimated age at its unfished number, so are all the older ones.
    fitted = eastern_fit.dataset.isel(stock=0, regime=0)
    recruits = fitted["alpha"] * fitted["ssb0"] / (fitted["beta"] + fitted["ssb0"])
    vector[eastern.parameters.position("ln_n_start[east,4]")] = np.log(recruits) - (0.49 + 0.24 + 0.24)
    idle = eastern.with_process("catches", observed=0 * eastern.population.catches.observed)
    ssb = Objective(idle).predict(vector).trajectory.history.ssb
    np.testing.assert_allclose(describe(eastern, vector)["dynamic_ssb0"].T, ssb, rtol=1e-7)
    assert (fitted["dynamic_ssb0"] > fitted["ssb"]).all()
    assert fitted["dynamic_ssb0"][0] < 1.5 * fitted["ssb0"]


def test_standard_errors_of_reference_points_match_differences_of_whole_searches(eastern, eastern_fit):
    # Slopes along the columns of a root of the covariance have squares that sum to the variance.
    names, slopes = ("msy", "ssb_msy", "f_msy", "ssb_ratio", "f_ratio"), []
    objective, values = Objective(eastern), eastern_fit.estimates[eastern_fit.free]
    for direction in 1e-3 * np.linalg.cholesky(eastern_fit.covariance).T:
        moved = describe_arrays(objective.predict(eastern.parameters.complete(values + direction)))
        slopes.append(
            [(moved[name][1][0, -1] - eastern_fit.dataset[name].values[0, -1]) / 1e-3 for name in names]
        )
    ours = [eastern_fit.dataset[f"{name}_se"].values[0, -1] for name in names]
    np.testing.assert_allclose(ours, np.linalg.norm(slopes, axis=0), rtol=0.01)
    expected = np.array(slopes)[:, 3] @ np.array(slopes)[:, 4]
    assert eastern_fit.dataset["status_covariance"].values[0, -1] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("random", [[], ["recruitment"]])
def test_a_fit_that_runs_out_of_time_keeps_its_estimates_and_says_so(
    changed, monkeypatch, eastern_fit, random
):
    """The clock moves a second each time that it is read."""
    monkeypatch.setattr("scal.fitting.allowance.monotonic", itertools.count().__next__)
    model = changed({"model.time_limit": 20, "model.random": random})
    fit = scal.fit_model(model)
    assert not fit.converged
    assert fit.reason.startswith("The search stopped at its time limit of 20 s")
    objective = Objective(model)
    reached, start = (objective(own[fit.free]).nll for own in (fit.estimates, model.parameters.start))
    assert eastern_fit.nll < reached < start
