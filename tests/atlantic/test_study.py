"""The bundled abft study, and the AI procedure's training on it."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import scal
from conditioning import condition
from conditioning.cells import plan_cells
from projections.procedures.registry import FAMILIES
from projections.runner import ai_training, training
from projections.setup.candidates import Candidate, choose_candidates
from projections.setup.plan import make_plan
from projections.simulation.draws import name_key
from scal.errors import InputError

SCRIPT = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "simulate_abft.py"))
ONE_CELL = {"recruitment": "R1", "biology": "A", "scale": "50-400", "lengths": "low"}


@pytest.fixture(scope="module")
def study():
    return scal.load_study("abft")


@pytest.fixture(scope="module")
def tables(study):
    return scal.load_tables(study)


@pytest.fixture(scope="module")
def oms(study, tables):
    """One cell, held at the values that the tables were simulated from but for the western K."""
    model = scal.build_model(study, tables)
    truth = dict(zip(model.parameters.names, SCRIPT["true_parameters"](model), strict=True))
    fixed = {name: truth[name] for name in model.parameters.free_names if name != "ln_k[west,1975]"}
    changes = {"model.fixed_values": fixed, "grid.only": ONE_CELL, "priors.mean_ssb_sd": 10}
    return condition(study.with_changes(changes), tables=tables)


@pytest.mark.full_size
def test_the_tables_are_the_scripts_and_are_labelled(tables):
    assert tables.simulated == {"catch", "indices", "lengths", "origin"} and tables.biology.empty
    made = SCRIPT["simulate"]()
    for name, column in {"catch": "catch", "indices": "value", "lengths": "count", "origin": "share"}.items():
        assert np.sort(getattr(tables, name)[column]) == approx(
            np.sort(getattr(made, name)[column]), rel=1e-4
        )


def test_the_fit_finds_the_simulated_stock(oms):
    assert not oms.failed
    assert oms.dataset["ssb0"].sel(stock="west").values.ravel()[-1] == approx(60_000, rel=0.1)


def test_the_simulated_stocks_agree_with_the_priors(study, oms):
    data = oms.dataset.isel(om=0, draw=0, regime=0)
    depletion = (data["ssb"].sel(year=1950) / data["ssb0"]).to_series().to_dict()
    assert depletion == approx(study.priors.initial_depletion, rel=0.05)


def test_the_yardsticks_are_iccats(study, oms):
    data = oms.dataset.isel(om=0, draw=0)
    assert study.reference_points.model_dump(exclude_defaults=True) == {
        "fishing_pattern": "f_at_age",
        "ssb_time": "start_of_year",
        "yield_weights": "population",
        "dynamic_ssb0": "without_deviations",
    }
    before_any_shift = data["dynamic_ssb0"].sel(year=slice(1950, 1974)) / data["ssb0"].isel(regime=0)
    assert before_any_shift.values == approx(1)


@pytest.mark.parametrize(
    ("name", "cap", "increase"),
    [("BR0", 60_000, 0.2), ("BR1", 53_000, 0), ("BR2", 48_000, 0), ("BR3", 53_000, 0), ("BR4", 48_000, 0)],
)
def test_br_has_the_limits_of_the_papers_table_1(study, name, cap, increase):
    names = [name, f"{name}_published", f"{name}_wide"]
    tuned, published, wide = (candidate.procedure for candidate in choose_candidates(study, names))
    assert (tuned.east_cap, tuned.east_increase_without_trend) == (cap, increase)
    assert replace(tuned, alpha=published.alpha, beta=published.beta).__dict__ == published.__dict__
    assert (wide.east_cap, wide.east_increase_without_trend) == (80_000, 0.2)


def test_the_grid_is_iccats(study):
    cells = {cell.label: cell.study for cell in plan_cells(study)}
    assert len(cells) == 48
    west = cells["R2_B_15-400_high"].stocks["west"]
    assert (west.steepness, west.regimes, west.maturity[9], west.natural_mortality[24]) == (
        0.6,
        (),
        0.56,
        0.47,
    )
    assert cells["R3_A_50-200_low"].projection.regime_change.year == 2030
    for factor in study.grid.factors.values():
        assert sum(level.weight for level in factor.levels.values()) == approx(1)


def test_every_robustness_test_changes_its_cells(study):
    cells = plan_cells(study.with_changes({"conditioning.sets": "all"}))
    reference = {cell.label: cell.study for cell in cells if cell.set == "reference"}
    tests = [cell for cell in cells if cell.set not in ("reference", "base")]
    assert len({cell.set for cell in tests}) == 24
    sections = ("stocks", "fleets", "indices", "likelihood", "priors", "projection")
    for cell in tests:
        assert any(getattr(cell.study, key) != getattr(reference[cell.label], key) for key in sections), (
            cell.name
        )


def test_every_atlantic_family_is_run_and_finds_its_data(study, oms):
    run = {candidate.procedure.family for candidate in choose_candidates(study)}
    assert run == {family for family in FAMILIES if "cmp" not in family} - {
        "maxdec",
        "index_ratio",
        "mcc11",
        "scal",
    }
    history = make_plan(study, oms, ["biennial"]).ensembles[0].history
    for candidate in choose_candidates(study, list(study.procedures)):
        assert candidate.procedure.prepare(history).family == candidate.procedure.family


def test_iccats_files_replace_every_table_and_lose_no_catch(shared):
    folder = shared / "data" / "iccat-bft"
    study = scal.load_study("abft", data=folder)
    tables = scal.load_tables(study)
    assert not tables.simulated and set(tables.indices["index"]) == set(study.indices)
    sheet = pd.read_excel(next(folder.glob("*.xlsx")), "Catch").query("Year <= 2019")
    catch = tables.catch.query("year <= 2019")
    by_area = catch.groupby(catch["fleet"].map(study.fleet_area))["catch"].sum()
    assert by_area.to_dict() == approx(
        sheet.groupby(np.where(sheet.Area > 2, "east", "west")).Catch.sum().to_dict()
    )
    taken = scal.build_model(study, tables).population.life.from_table
    assert {"east.growth", "west.growth", "east.maturity", "west.natural_mortality"} <= set(taken)


def train(rule, study, oms):
    return training.trained(Candidate("AI", rule), study, oms).procedure


@pytest.mark.full_size
class TestTraining:
    @pytest.fixture
    def rule(self, procedure, monkeypatch, tmp_path):
        monkeypatch.setattr(ai_training, "cache_folder", lambda: tmp_path)
        return procedure("ai", training_simulations=96, epochs=150)

    def test_networks_predict_unseen_biomass_and_are_kept(self, rule, study, oms, monkeypatch):
        trained = train(rule, study, oms)
        for network in trained.networks:
            assert network.errors[-1] < 0.6 * network.output_sd
        assert f"{trained.networks[1].errors[-1]:.2f}" in trained.training_note()

        # Neither the test's seed nor a control parameter calls for new networks; the training's seed does.
        monkeypatch.setattr(ai_training, "training_data", lambda *_: pytest.fail("trained again"))
        other_test = study.with_changes({"projection.seed": 7, "projection.deterministic": True})
        again = train(replace(rule, east_harvest_rate=0.2), other_test, oms)
        assert (again.networks[0].layers[0][0] == trained.networks[0].layers[0][0]).all()
        with pytest.raises(pytest.fail.Exception, match="trained again"):
            train(replace(rule, training_seed=2), study, oms)

    def test_inputs_stop_at_the_data_lag(self, rule, study, oms):
        own = ai_training.training_study(rule, study)
        history = make_plan(own, oms, ["annual"]).ensembles[0].history
        run = (
            ai_training.harvest_trajectories(own, oms, [[0.05, 0.03]])
            .isel(rate=0)
            .transpose("simulation", ...)
        )
        inputs = ai_training.features_at(rule.prepare(history), history, run, np.full(96, 10), 2)
        larvae = run["indices"].sel(index="MED_LAR_SUV", year=slice(2020, 2028)).mean("year")
        recent_catch = 0.05 * run["biomass"].sel(area="east", year=slice(2026, 2028)).mean("year")
        assert inputs[:, 14] == approx(larvae.values)
        assert inputs[:, 52] == approx(recent_catch.values, rel=1e-5)
        assert (inputs[:, 56] == 11).all()

    def test_training_meets_futures_of_its_own(self, study, oms):
        streams = [
            make_plan(study, ai_training.with_own_draws(oms, run), ["biennial"]).streams[0] for run in (0, 1)
        ]
        assert len({*streams} - {name_key(cell.label) for cell in plan_cells(study)}) == 2

    def test_too_little_to_train_on(self, rule, study, oms):
        with pytest.raises(InputError, match="18 simulations are too few"):
            train(replace(rule, training_simulations=2), study, oms)
