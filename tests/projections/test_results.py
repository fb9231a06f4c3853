"""Statistics, weighted quantiles, groups of OMs, and what is stored."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pytest import approx

from conditioning import OperatingModels
from projections import load_projections, project, workflow
from projections.performance.quantiles import weighted_quantiles
from projections.runner import work
from projections.setup import plan
from scal.errors import ConvergenceError

LEVELS = [0, 0.025, 0.3, 0.5, 0.975, 1]


def test_each_statistic_is_its_definition(toy):
    data = toy.run("rule", {"schedules.odd": {"years": [2012], "every": 2}, "fixed_catch.east": {2010: 9000}})
    ssb, ratio, f, tac, catch, depletion, short, cpue = (
        data[f"{name}_all"].values[0]
        for name in ["ssb", "ssb_ratio", "f_ratio", "tac", "catch", "depletion", "shortfall", "indices"]
    )
    assert_allclose(ratio, depletion / 0.3)
    assert_allclose(f, data["fishing_mortality_all"][0] / 0.12)
    with np.errstate(invalid="ignore"):
        expected = {
            "Br east": ratio[-1],
            "Br0 east": ratio[1],
            "Br5 east": ratio[6],
            "LD east": ratio[2:].min(0),
            "PGK east": ((ratio > 1) & (f < 1))[2:].mean(0),
            "POF east": (f > 1)[2:].mean(0),
            "SSB_final east": ssb[-1],
            "Depletion east": depletion[-1],
            "AvC east": catch[2:].mean(0),
            "AvC3 east": catch[2:5].mean(0),
            "C1 east": catch[2],
            "AAVC east": 100 * np.nan_to_num(np.abs(tac[2::2] / tac[1:-1:2] - 1)).mean(0),
            "AAV east": np.nan_to_num(np.abs(catch[2:] / catch[1:-1] - 1)).mean(0),
            "MaxDec east": (tac[1:-1] - tac[2:]).max(0),
            "Shortfall east": short[2:].mean(0),
            "B2015/B2009 east": ssb[5] / np.repeat([60_000, 78_000], 24),
            "CPUE2014/CPUE2010 CPUE": cpue[4] / cpue[0],
        }
    assert data["measure"].values.tolist() == list(expected)
    assert_allclose(data["statistic"], list(expected.values()), rtol=1e-9)
    assert 0 < expected["POF east"].mean() < 1


def test_change_is_defined_when_a_tac_is_zero(toy):
    closing = toy.run("zero")["statistic"].sel(measure="AAVC east")
    opening = toy.run("steady", {"fixed_catch.east": {2010: 0}})["statistic"].sel(measure="AAVC east")
    assert_allclose([closing, opening], 100 / 11)


@given(st.integers(0, 10**6), st.integers(1, 40))
def test_equal_weights_give_numpys_quantiles(seed, count):
    values = np.random.default_rng(seed).normal(size=(3, count))
    expected = np.quantile(values, LEVELS, axis=1).T
    assert_allclose(weighted_quantiles(values, np.ones(count), LEVELS), expected, atol=1e-12)
    assert_allclose(weighted_quantiles(values, 1 + 1e-12 * np.arange(count), LEVELS), expected, atol=1e-8)


def test_weighted_quantiles_worked_by_hand():
    # The squared weights sum to 0.38, so the median averages over 0.31 to 0.69: half 2s and half 10s.
    values, weights = np.array([[10, 1, 2, 99.0], [5, 5, 5, 0], [1, np.nan, 2, 3]]), np.array([5, 2, 3, 0.0])
    assert_allclose(
        weighted_quantiles(values, weights, [0, 0.5, 1]), [[0.56 / 0.38, 6, 10], [5] * 3, [np.nan] * 3]
    )


@given(st.integers(0, 10**6))
def test_weights_act_as_frequencies_in_a_large_sample(seed):
    random = np.random.default_rng(seed)
    values, counts = random.uniform(size=5000), random.integers(0, 6, 5000)
    assert_allclose(
        weighted_quantiles(values, counts, LEVELS), np.quantile(np.repeat(values, counts), LEVELS), atol=2e-3
    )


def test_performance_has_each_om_and_the_weighted_set(results):
    table = results.performance
    assert list(table)[:7] == ["om", "procedure", "region", "statistic", "median", "lo", "hi"]
    rows = table.query("procedure == 'rule' and statistic == 'SSB_final'").set_index("om")
    assert rows["kind"].to_dict() == {
        "all": "all",
        "size=small": "level",
        "size=large": "level",
        "om0": "om",
        "om1": "om",
    }
    ssb = results.dataset["ssb_all"].sel(procedure="rule", year=2021).values.reshape(2, 24)
    assert rows.loc["om1", ["median", "lo", "hi"]].tolist() == approx(
        np.quantile(ssb[1], [0.5, 0.025, 0.975])
    )
    assert rows.loc["all", "mean"] == approx(ssb.mean(1) @ [0.25, 0.75])
    assert rows.loc["all", "median"] == approx(np.median([ssb[0], ssb[1], ssb[1], ssb[1]]), rel=0.02)
    final = results.dataset.sel(group="all", procedure="rule", year=2021).squeeze()
    assert final["ssb"].sel(quantile=0.5) == approx(rows.loc["all", "median"])
    assert np.isin(final["ssb_worms"], ssb.astype(np.float32)).all()


def test_kobe_shares_and_risk_counts(toy):
    study = toy.study({"procedures.steady.catch": 12_000, "projection.statistics": ["Br"]})
    result = project(study, toy.oms(study, scales=[0.3, 3, 9], weights=[0.2, 0.3, 0.5]), "steady")
    kobe = result.dataset["kobe"].sel(group="all", year=2021).squeeze()
    last = result.dataset.sel(year=2021).squeeze()
    healthy, overfishing = last["ssb_ratio_all"].values > 1, last["f_ratio_all"].values > 1
    quadrants = [
        healthy & ~overfishing,
        ~healthy & ~overfishing,
        healthy & overfishing,
        ~healthy & overfishing,
    ]
    assert kobe["quadrant"].values.tolist() == ["green", "yellow", "orange", "red"]
    assert kobe.values == approx(np.array(quadrants) @ np.repeat([0.2, 0.3, 0.5], 24) / 24)
    assert (kobe > 0).sum() >= 3
    counts = result.risk.set_index("om")[["oms", "p5_under_0.1", "median_under_0.2", "median_zero"]]
    assert counts.values.tolist() == [[3, 1, 1, 1], [1, 1, 1, 1], [2, 0, 0, 0]]


def test_a_sampled_set_runs_each_drawn_scenario_once(toy):
    study = toy.study()
    data = toy.oms(study).dataset.assign(sampled_cell=(("sampled_set", "sample"), [[1, 0, 1, 1, 1]]))
    oms = OperatingModels(data.assign_coords(sampled_set=["grid"]))
    settings = study.projection.model_dump(exclude_unset=True, exclude={"simulations"})
    result = project(study.with_changes({"projection": settings}), oms, "steady").dataset
    assert result["simulation_om"].values.tolist() == ["om1", "om0", "om1", "om1", "om1"]
    assert result["group"].values.tolist() == ["all", "grid", "size=small", "size=large"]
    assert_allclose(result["statistic"].sel(measure="Br0 east")[0, 0] / 2, 1, rtol=0.1)
    assert_allclose(result["statistic_mean"][0, 0, 0], result["statistic"][0, 0].mean("simulation"))


def test_a_long_run_follows_some_trajectories_and_scores_every_simulation(toy, results, monkeypatch):
    monkeypatch.setattr(plan, "MOST_TRAJECTORIES", 20)
    monkeypatch.setattr(plan, "LEAST_TRAJECTORIES_OF_AN_OM", 1)
    monkeypatch.setattr(work, "SIMULATIONS_FOR_ONE_PROGRAM", 100)
    long = toy.run("steady", {"simulations": 2100, "keep_trajectories": False})
    full = toy.run("steady", {"simulations": 2100})
    assert "ssb_all" not in long
    assert_allclose(long["statistic"], full["statistic"], rtol=1e-6)
    first_ten = np.median(full["ssb_all"].values[0, :, :10], 1)
    assert_allclose(long["ssb"].sel(group="om0", quantile=0.5)[0], first_ten, rtol=1e-6)


def test_results_come_back_from_disk(results, tmp_path):
    results.save(tmp_path)
    xr.testing.assert_equal(load_projections(tmp_path).dataset, results.dataset)
    assert_allclose(pd.read_csv(tmp_path / "performance.csv")["median"], results.performance["median"])


def test_a_rerun_does_only_what_has_changed(toy, tmp_path, monkeypatch):
    study, ran, run_job = toy.study(), [], workflow.run_job
    monkeypatch.setattr(workflow, "run_job", lambda job: ran.append(job.name) or run_job(job))

    def rerun(changes, **oms):
        ran.clear()
        changed = study.with_changes(changes)
        return project(changed, toy.oms(changed, **oms), out=tmp_path).dataset, set(ran)

    first, names = rerun({})
    again, none = rerun({})
    assert (names, none) == ({"zero", "steady", "rule"}, set())
    xr.testing.assert_equal(first, again)
    assert rerun({"procedures.rule.cap": 5000})[1] == {"rule"}
    assert rerun({"projection.seed": 2})[1] == names
    assert rerun({"projection.seed": 2}, sigma_r=0.4)[1] == names
    assert not list((tmp_path / "pieces" / "batches").iterdir())


def test_a_failed_om_is_never_used(toy):
    with pytest.raises(ConvergenceError, match="om1"):
        toy.run(converged=[True, False])
