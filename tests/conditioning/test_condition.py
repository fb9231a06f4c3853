import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import scal
from conditioning import condition, fits, load_operating_models
from conditioning.operating_models import VARIABLES
from scal.data.readers import load_tables
from scal.errors import ConvergenceError, InputError
from scal_cli.main import app


@pytest.fixture(scope="module")
def oms(grid_folder):
    return load_operating_models(grid_folder)


def test_the_eastern_scenarios_reach_the_optima_of_ad_model_builder(shared, recorder):
    oms = condition(scal.load_study("ebft", data=shared / "reference" / "ebft"), executor=recorder)
    assert oms.table["nll"].tolist() == pytest.approx([221.0865, 228.3544, 205.8224, 205.8224], abs=1e-3)
    assert oms.table["fit"].tolist() == ["RC", "S1", "S2a", "S2a"]
    assert len(recorder.fits) == 3
    last = oms.dataset.sel(year=2013).isel(draw=0, stock=0)
    assert last["ssb"].values == pytest.approx([590_108, 676_968, 472_800, 472_800], rel=1e-3)
    assert last["ssb_se"].values == pytest.approx([143_900, 113_450, 85_191, 85_191], rel=1e-2)
    # The weight of 12 must not carry over into the future's errors.
    assert last["index_sd"].sel(om="S1", index=["JPLL_NEA", "Larval"]).values == pytest.approx(
        [0.93, 0.81], abs=0.005
    )
    assert last["regime_first_year"].values.tolist() == [[1950, 1950]] * 2 + [[1950, 1983]] * 2
    assert oms.projection_settings("S2b")["regime_change"]["year"] == 2020


def test_a_warm_start_reaches_the_optimum_of_a_cold_one(oms, reference_fit):
    cell = oms.dataset.sel(om="plain/0.98_1")
    assert cell["nll"].item() == pytest.approx(reference_fit.nll, abs=1e-6)
    np.testing.assert_allclose(cell["ssb"][0], reference_fit.dataset["ssb"], rtol=1e-5)
    assert cell["evaluations"] < reference_fit.evaluations


def test_the_table_has_the_fixed_columns_and_likelihood_weights(grid_folder):
    table = pd.read_csv(grid_folder / "oms.csv")
    assert list(table)[:8] == ["om", "weight", "nll", "converged", "max_gradient", "set", "h", "M"]
    assert table["converged"].all()
    plain = table[table["set"] == "plain"]
    assert plain.groupby("h")["weight"].sum().tolist() == pytest.approx([0.25, 0.75])
    weight, nll = plain["weight"].to_numpy(), plain["nll"].to_numpy()
    assert weight[0] / weight[1] == pytest.approx(np.exp(nll[1] - nll[0]))


def test_sets_that_differ_only_in_the_future_share_fits_and_draws(oms):
    assert oms.table["fit"].tolist() == oms.names[:4] * 2
    np.testing.assert_array_equal(oms.sample("overage"), oms.sample("plain") + 4)
    assert np.bincount(oms.sample("plain"), minlength=4) == pytest.approx(
        500 * oms.table["weight"][:4], abs=1
    )
    assert oms.reference == "overage"
    assert json.loads(oms.dataset["changes"].values[-1])["projection.overage"] == 0.2


def test_the_stored_variables_agree_with_each_other(oms):
    data = oms.dataset
    optional = ("harvest", "max_harvest", "seasonal", "recruitment_power", "sex_ratio")
    assert set(data) == {name for name in VARIABLES if not name.startswith(optional)}
    np.testing.assert_allclose(data["nll_component"].sum("component"), data["nll"])
    # With no residual, the first projected year's recruits lie on the curve.
    ssb = data["ssb"].isel(year=-1)
    np.testing.assert_allclose(
        data["numbers"].isel(age=0), (data["alpha"] * ssb / (data["beta"] + ssb)).isel(regime=0)
    )
    fitted = data["index_predicted"] * np.exp(data["index_residual"])
    np.testing.assert_allclose(fitted.isel(draw=0), data["index_observed"].sel(data_year=data["year"].values))
    last = data.isel(year=-1, draw=0, stock=0)
    np.testing.assert_allclose(
        (last["age_composition"] * last["catch_weight"]).sum("age", skipna=False), last["mean_weight"]
    )
    assert oms.simulated == ["lengths"]


def test_selecting_part_of_a_set_reweights_it_and_drops_its_sample(oms):
    chosen = oms.select(["overage", "plain/0.9_1", "plain/0.9_1.05"])
    assert chosen.table["weight"][:2].tolist() == pytest.approx(4 * oms.table["weight"][:2])
    assert chosen.sample("plain") is None
    np.testing.assert_array_equal(chosen.sample("overage"), oms.sample("plain") + 2)
    with pytest.raises(InputError, match='Did you mean "plain"'):
        oms.select(["plane"])


def test_the_order_of_work_changes_nothing(oms, grid_study, recorder):
    xr.testing.assert_equal(condition(grid_study, executor=recorder).dataset, oms.dataset)
    assert len(recorder.fits) == 4


@pytest.mark.parametrize(
    ("changes", "refits"),
    [
        ({"projection.seed": 9, "grid.factors.h.weights": [1, 1], "title": "Other"}, 0),
        ({"conditioning.sets": "overage"}, 0),
        ({"grid.factors.h.values": [0.9, 0.95]}, 2),
    ],
)
def test_a_rerun_makes_only_the_stale_fits(grid_study, grid_folder, tmp_path, recorder, changes, refits):
    shutil.copytree(grid_folder, tmp_path / "oms")
    condition(grid_study.with_changes(changes), tmp_path / "oms", recorder)
    assert len(recorder.fits) == refits


def test_changed_data_make_a_fit_stale_and_new_fleet_shares_change_only_reference_points(tmp_path, recorder):
    study = scal.load_study("ebft", changes={"conditioning.sets": "RC"})
    first = condition(study, tmp_path, recorder).dataset
    shares = {"projection.fleet_shares": {next(iter(study.fleets)): 1}}
    second = condition(study.with_changes(shares), tmp_path, recorder).dataset
    assert len(recorder.fits) == 1
    assert second["msy"].item() != pytest.approx(first["msy"].item(), rel=1e-3)
    tables = load_tables(study)
    tables.indices.loc[5, "value"] *= 1.5
    assert condition(study, tmp_path, recorder, tables=tables).dataset["nll"] != first["nll"]
    assert len(recorder.fits) == 2


def test_a_fit_already_made_is_used_for_the_scenario_that_it_equals(reference_fit, recorder):
    oms = condition("ebft", executor=recorder, sets=["RC", "S1"], fit=reference_fit)
    assert [study.indices["Larval"].year_weights[0].weight for study in recorder.fits] == [12]
    assert oms.table["nll"][0] == reference_fit.nll != oms.table["nll"][1]


@pytest.fixture
def outcomes(monkeypatch, reference_fit):
    """Makes each start in turn end with a given objective and verdict."""
    planned, starts = [], []

    def best_estimates(model, start, hessian, direct):
        starts.append(start)
        nll, converged = planned.pop(0)
        return replace(reference_fit.optimum, nll=nll, problems=() if converged else ("No.",))

    monkeypatch.setattr(fits, "best_estimates", best_estimates)
    return planned, starts


def test_restarts_stop_at_the_first_that_converges_and_a_failure_never_wins(outcomes, recorder):
    planned, starts = outcomes
    planned += [(1.0, False), (np.inf, False), (3.0, True), (0.0, True)]
    oms = condition("ebft", executor=recorder, sets="RC")
    assert (oms.table["nll"].item(), oms.failed) == (3.0, [])
    assert oms.starts["converged"].tolist() == [False, False, True]
    assert len({start.tobytes() for start in starts}) == 3


def test_several_starts_keep_the_best_and_report_the_others(outcomes, tmp_path):
    outcomes[0].extend([(3.0, True), (2.0, True), (1.0, False)])
    arguments = [
        "condition",
        "ebft",
        "--sets",
        "RC",
        "--starts",
        "3",
        "--workers",
        "1",
        "--out",
        str(tmp_path),
    ]
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == 0, result.output
    assert "several optima in 1 of the fits" in result.output
    assert "SIMULATED" in result.output
    assert pd.read_csv(tmp_path / "oms.csv")["nll"].tolist() == [2]
    assert pd.read_csv(tmp_path / "starts.csv")["nll"].tolist() == [3, 2, 1]


def test_a_failed_cell_is_written_and_marked_and_its_children_do_without_it(tmp_path):
    # No stock can yield the catches when F is capped this low.
    factor = 'grid.factors.cap={ key = "model.max_f", values = [1e-9, 5] }'
    arguments = [
        "--set",
        factor,
        "--set",
        "conditioning.restarts=0",
        "--sets",
        "grid",
        "--out",
        str(tmp_path),
    ]
    result = CliRunner().invoke(app, ["condition", "ebft", *arguments])
    assert result.exit_code == 3, result.output
    assert "1e-09 did not converge" in result.output
    table = pd.read_csv(tmp_path / "oms.csv")
    assert table["converged"].tolist() == [False, True]
    assert table["weight"].tolist() == [0.5, 0.5]
    assert "Catches are not met" in table["reason"][0]
    with pytest.raises(ConvergenceError, match="1 of 2"):
        load_operating_models(tmp_path).require_converged()


def test_models_with_other_years_are_refused_before_any_fit(recorder):
    study = scal.load_study("ebft", changes={"scenarios.short.set": {"model.last_year": 2010}})
    with pytest.raises(InputError, match="year axis"):
        condition(study, executor=recorder)
    assert not recorder.fits


def test_a_folder_with_no_operating_models_says_how_to_make_them(tmp_path):
    with pytest.raises(InputError, match="scal condition"):
        load_operating_models(tmp_path)
