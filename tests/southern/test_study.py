"""The sbt study, on a few cells of its grid."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import conditioning
import projections
import scal
from conditioning.cells import plan_cells
from scal.execution import SerialExecutor

ONE_CELL = {"steepness": [0.55], "M0": [0.3], "M10": [0.1], "exponent": [1.0]}
SMALL = {"grid.only": ONE_CELL, "grid.sample": 40}


def by_set(oms):
    return oms.dataset.swap_dims(om="set").isel(draw=0, stock=0)


@pytest.fixture(scope="module")
def study():
    return scal.load_study("sbt", changes=SMALL)


@pytest.fixture(scope="module")
def oms(study):
    return conditioning.condition(study, executor=SerialExecutor())


@pytest.fixture(scope="module")
def results(study, oms):
    changes = {"projection.use_schedules": ["b", "b2500", "e5000"], "projection.keep_trajectories": True}
    procedures = ["MAXDEC", "CONST", "CMP_1_2"]
    return projections.project(study.with_changes(changes), oms, procedures, executor=SerialExecutor())


@pytest.mark.full_size
def test_the_tables_are_labelled_simulated_and_are_what_the_script_makes(study):
    bundled = scal.load_tables(study)
    made = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "simulate_sbt.py"))["simulate"]()
    assert bundled.simulated == set(bundled.present) == {"catch", "indices", "lengths", "ages"}
    assert bundled.catch["catch"].sum() == made.catch["catch"].sum()
    np.testing.assert_allclose(bundled.indices["value"], made.indices["value"], atol=1e-3)


def test_the_study_holds_the_papers_240_runs():
    study = scal.load_study("sbt")
    candidates = [name for name in study.procedures if name.startswith("CMP")]
    assert len(candidates) * len(study.projection.use_schedules) * len(study.projection.use_sets) == 240
    assert study.grid.sample == 2000


def test_every_set_converges_and_the_trials_share_the_reference_fit(oms):
    table = oms.table.set_index("set")
    assert table["converged"].all()
    assert set(table.index) == {"Cfull2", "Cfull2_H60", "expl", "lowR2", "lowR4", "tripleR"}
    assert table.loc[["Cfull2_H60", "lowR2", "lowR4", "tripleR"], "nll"].nunique() == 1


def test_the_penalty_on_observed_catch_raises_the_weak_cohorts(oms):
    free, held = (by_set(oms).sel(set=name) for name in ("Cfull2", "Cfull2_H60"))
    assert free["max_harvest_rate"] > 0.7
    assert held["max_harvest_rate"] == pytest.approx(0.6, abs=0.005)

    # The rate is the observed catch over the numbers, so only more fish can have lowered it.
    caught = held["next_catch_at_age"].sel(fleet="Australia", age=3)
    assert caught == free["next_catch_at_age"].sel(fleet="Australia", age=3)
    assert caught / held["numbers"].sel(age=3) == pytest.approx(0.6, abs=0.005)
    rise = held["recruitment"] / free["recruitment"]
    assert rise.sel(year=2001) > 1.1
    # The whole stock grows a little too, but the two weak cohorts gain more than any before them.
    assert rise.sel(year=[2000, 2001]).min() > rise.sel(year=slice(None, 1999)).max()


def test_the_relative_ceiling_is_held_too(oms):
    expl = by_set(oms).sel(set="expl")
    assert expl["harvest_ceiling"].max() < 0.6
    assert expl["max_harvest_rate"] == pytest.approx(float(expl["harvest_ceiling"].max()), rel=0.01)


@pytest.fixture(params=["bundled", pytest.param("real", marks=pytest.mark.full_size)])
def whole_study(request):
    data = request.getfixturevalue("shared") / "data" / "ccsbt" if request.param == "real" else None
    study = scal.load_study("sbt", data=data)
    assert bool(scal.load_tables(study).simulated) == (data is None)
    return study


def prior_weight(study, levels):
    """The share of the whole grid that these levels hold, whatever the fits of the other cells."""
    share = 1
    for name, (level,) in levels.items():
        factor = study.grid.factors[name]
        assert factor.weighting == "prior"
        weights = {float(label): one.weight for label, one in factor.named_levels.items()}
        share *= weights[level] / sum(weights.values())
    return share


def test_the_ceiling_binds_for_over_a_tenth_of_the_weight(whole_study):
    levels = {"steepness": [0.55], "M10": [0.07]}
    # With the ceiling off from the start, the constrained cells need not be fitted as neighbours.
    part = whole_study.with_changes({"grid.only": levels, "harvest_limits.surface.enforce": False})
    table = conditioning.condition(part, executor=SerialExecutor(), sets="Cfull2").table
    assert table["converged"].all()
    assert prior_weight(whole_study, levels) * table["weight"][table["max_harvest_rate"] > 0.6].sum() > 0.1


def test_the_recruitment_trials_fall_in_order_under_the_current_catch(whole_study):
    levels, order = {"steepness": [0.55], "M10": [0.1]}, ["tripleR", "Cfull2_H60", "lowR2", "lowR4"]
    assert prior_weight(whole_study, levels) == pytest.approx(0.2)
    changes = {"projection.use_schedules": ["b"], "projection.use_sets": order}
    part = whole_study.with_changes(changes | {"grid.only": levels, "grid.sample": 200})
    oms = conditioning.condition(part, executor=SerialExecutor(), sets=order)
    assert not oms.failed
    table = projections.project(part, oms, ["CONST"], executor=SerialExecutor()).performance
    medians = table[table["statistic"] == "B2014/B2004"].set_index("om").loc[order, "median"]
    assert (np.diff(medians) < -0.03).all()


def test_the_block_from_2000_is_a_sensitivity_that_is_run_on_request():
    def blocks(study):
        return {cell.set: cell.study.fleets["LL1"].blocks[-1] for cell in plan_cells(study)}

    study = scal.load_study("sbt", changes=SMALL)
    assert set(blocks(study).values()) == {1996}
    assert blocks(study.with_changes({"conditioning.sets": "LL1_block_2000"})) == {"LL1_block_2000": 2000}


def test_schedules_take_their_cuts_and_then_the_largest_decreases(study, results):
    catch = scal.load_tables(study).catch.groupby("year")["catch"].sum()
    current = catch.loc[2001:2003].mean()
    taken_off = {
        "b": {2007: 0, 2008: 5000, 2010: 5000, 2011: 10_000},
        "b2500": {2005: 0, 2006: 2500, 2007: 2500, 2008: 7500},
        "e5000": {2006: 0, 2007: 5000, 2008: 5000, 2009: 10_000, 2011: current},
    }
    tacs = results.dataset["tac_all"].isel(area=0)
    np.testing.assert_allclose(tacs.sel(year=2004), catch[2004])
    np.testing.assert_allclose(tacs.sel(procedure="CONST", year=slice(2005, None)), current)
    for schedule, by_year in taken_off.items():
        for year, tonnes in by_year.items():
            tac = tacs.sel(procedure="MAXDEC", schedule=schedule, year=year)
            np.testing.assert_allclose(tac, current - tonnes, atol=1e-6)


def test_cmp1_keeps_an_early_cut_in_the_loop_and_then_follows_each_simulation(results):
    tacs = results.dataset["tac_all"].isel(area=0).sel(procedure="CMP_1_2", schedule="e5000")
    after_cut, early = tacs.sel(year=2007), tacs.sel(year=slice(2008, 2016))
    assert (early <= after_cut).all()
    assert (early.sel(year=2014) == after_cut).any()
    late = tacs.sel(year=2017)
    assert (late > after_cut).any()
    assert len(np.unique(late)) > 20


def test_the_recruitment_trials_change_the_cohorts_that_they_name(oms, results):
    level = float(by_set(oms)["recruitment"].sel(set="Cfull2_H60", year=[2000, 2001]).mean())
    run = results.dataset.sel(procedure="MAXDEC", schedule="b").isel(stock=0)
    recruits = run["recruitment"].sel(group=["lowR2", "lowR4"], year=[2004, 2005, 2006])
    held = np.isclose(recruits.max("quantile"), level, rtol=1e-5)
    assert held.tolist() == [[False, False, False], [True, True, False]]

    # The tripled cohorts first spawn at age 10.
    gain = (run["ssb"].sel(group="tripleR") / run["ssb"].sel(group="Cfull2_H60")).sel(quantile=0.5)
    assert gain.sel(year=2004) == pytest.approx(1)
    assert gain.sel(year=2009) < 1.3 < 1.5 < gain.sel(year=2011)
