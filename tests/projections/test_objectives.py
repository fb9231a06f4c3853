"""Monte Carlo errors, management objectives, and tuning to a probability."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pytest import approx

import scal
from projections import Projections, project, tune
from projections.performance import monte_carlo
from projections.performance.monte_carlo import Sample, estimate
from projections.performance.objectives import verdicts
from projections.performance.ranking import rank_procedures
from projections.performance.scores import alike
from scal.errors import InputError
from scal.settings.objectives import Score


def sample(weights, each, deterministic=False):
    om = np.repeat(np.arange(len(weights)), each)
    return Sample.among(np.ones(len(om), bool), np.array(weights)[om], om, deterministic)


def test_a_probabilitys_error_counts_the_weights_and_only_the_spread_within_each_om():
    # 3 of 10 and 8 of 10: 0.25 x 0.3 + 0.75 x 0.8, with the variance sum of w^2 p (1 - p) / (n - 1).
    green = np.append(np.arange(10) < 3, np.arange(10) < 8)
    found = estimate(green, sample([0.25, 0.75], 10), Score(statistic="PGK30"))
    assert (found.value, found.error) == approx((0.675, np.sqrt((0.25**2 * 0.21 + 0.75**2 * 0.16) / 9)))


@pytest.mark.parametrize(
    "score", [{}, {"quantile": 0.15}, {"mean": True}, {"below": 1.0}], ids=lambda score: str(score)
)
@pytest.mark.parametrize("weights, each", [([1.0], 200), ([0.6, 0.3, 0.1], 100), ([1 / 48] * 48, 8)])
def test_errors_are_the_spread_of_repeated_runs_alone_and_in_pairs(score, weights, each):
    random, chosen = np.random.default_rng(1), sample(weights, each)
    shared = (
        0.4 * random.normal(size=(600, len(chosen.strata))) + np.linspace(0, 1, len(weights))[chosen.strata]
    )
    values = np.exp([shared, shared + 0.1 * random.normal(size=shared.shape)])
    found = estimate(values, chosen, Score(statistic="Br", **score))
    assert np.sqrt((found.error**2).mean(1)) == approx(found.value.std(1), rel=0.15)
    paired = np.sqrt((found.paired_errors[0, 1] ** 2).mean())
    assert paired == approx((found.value[0] - found.value[1]).std(), rel=0.25)
    assert paired < 0.8 * np.sqrt(2) * found.error.mean()


def test_a_median_between_two_oms_that_do_not_overlap_has_an_error():
    chosen = sample([0.5, 0.5], 100)
    values = np.random.default_rng(2).normal(size=(500, 200)) + 50 * chosen.strata
    found = estimate(values, chosen, Score(statistic="Br"))
    assert np.sqrt((found.error**2).mean()) == approx(found.value.std(), rel=0.35)


def test_the_error_of_many_simulations_is_scaled_from_some(monkeypatch):
    monkeypatch.setattr(monte_carlo, "MOST_FOR_ERRORS", 2000)
    values = np.random.default_rng(3).normal(size=20_000)
    found = estimate(values, sample([0.5, 0.5], 10_000), Score(statistic="Br", mean=True))
    assert found.error == approx(20_000**-0.5, rel=0.05)


def test_one_simulation_of_each_om_has_no_error_only_if_it_has_no_noise():
    values, score = np.array([1.0, 2, 6]), Score(statistic="Br", mean=True)
    assert estimate(values, sample([1, 1, 1], 1, deterministic=True), score).error == 0
    assert estimate(values, sample([1, 1, 1], 1), score).error == approx(values.std(ddof=1) / np.sqrt(3))
    assert np.isnan(estimate(values[:1], sample([1], 1), score).error)


@given(st.integers(0, 1000), st.floats(0.01, 5), st.floats(0.05, 0.95))
def test_a_gain_in_every_simulation_is_told_apart_however_small_beside_the_spread(seed, gain, quantile):
    values = 100 * np.random.default_rng(seed).normal(size=60)
    score = Score(statistic="Br", quantile=quantile)
    same = alike(estimate(np.array([values, values, values + gain]), sample([0.7, 0.3], 30), score))
    assert same[0].tolist() == [True, True, False]


def test_procedures_that_cannot_be_told_apart_share_a_rank():
    same = np.array([[1, 1, 0], [1, 1, 0], [0, 0, 1]], bool)[..., None]
    ranking = rank_procedures(pd.DataFrame([30, 29.9, 20], index=list("abc")), ["AvC"], alike=same)
    assert ranking["mean_rank"].tolist() == [1.5, 1.5, 3]
    assert ranking["tied_with"].tolist() == [["b"], ["a"], []]
    assert ranking["beaten_by"].tolist() == [[], [], ["a", "b"]]


def by_om(results, procedure, measure):
    return results.dataset["statistic"].sel(procedure=procedure, measure=measure).values.reshape(2, 24)


def weighted_error(values):
    return np.sqrt(values.var(1, ddof=1) @ [0.25**2, 0.75**2] / 24)


def test_performance_has_the_errors_of_each_group(results):
    table = results.performance.query("procedure == 'rule' and statistic == 'Br'").set_index("om")
    values = by_om(results, "rule", "Br east")
    own = values.std(1, ddof=1) / np.sqrt(24)
    assert_allclose(table["mean_error"][["all", "om0", "size=large"]], [weighted_error(values), *own])
    assert (table["median_error"] > 0).all()
    without_levels = Projections(results.dataset.drop_vars(["level", "om", "factor"]))
    assert without_levels.performance.equals(results.performance)


def test_procedures_are_compared_simulation_by_simulation(results):
    table = scal.compare_procedures(results, "Br", mean=True).set_index(["procedure", "other"])
    gains = by_om(results, "zero", "Br east") - by_om(results, "steady", "Br east")
    row = table.loc["zero", "steady"]
    assert (row["difference"], row["error"]) == approx((gains.mean(1) @ [0.25, 0.75], weighted_error(gains)))
    assert row["told_apart"]
    assert not scal.compare_procedures(results, "Br0")["told_apart"].any()


def test_objectives_are_judged_with_their_errors(toy, results):
    chance = (by_om(results, "steady", "LD east") < 1.5).mean(1) @ [0.25, 0.75]
    assert 0 < chance < 0.5
    objectives = {
        "yield": {"statistic": "AvC", "at_least": {"east": 4000}},
        "risk": {"statistic": "LD", "below": 1.5, "at_most": chance + 0.01},
    }
    judged = scal.judge_objectives(results, toy.study({"objectives": objectives}))
    steady = judged[judged["procedure"] == "steady"]
    assert steady["value"].tolist() == approx([4000, chance])
    assert steady["score"].tolist() == ["median AvC", "P(LD < 1.5)"]
    assert verdicts(judged)["verdict"][["zero", "steady"]].tolist() == [
        "fails yield",
        "meets all, within Monte Carlo error",
    ]


@pytest.mark.parametrize(
    "objective, words",
    [
        ({"statistic": "PGK9", "at_least": 0.6}, "not in projection.statistics"),
        ({"statistic": "Br", "at_least": {"eats": 1}}, 'Did you mean "east"'),
    ],
)
def test_an_objective_that_cannot_be_judged_is_not_met(toy, results, objective, words):
    judged = scal.judge_objectives(results, toy.study({"objectives.one": objective}))
    assert words in judged["note"][0] and not judged["met"].any()
    assert set(verdicts(judged)["verdict"]) == {"not judged"}


@pytest.mark.parametrize(
    "objective, words",
    [
        ({"statistic": "PGK30", "at_least": 60}, "write 60% as 0.6"),
        ({"statistic": "Br"}, "either at_least or at_most"),
        ({"statistic": "Br", "quantile": 0.1, "mean": True, "at_least": 1}, "only one of"),
    ],
)
def test_a_bad_objective_is_refused(toy, objective, words):
    with pytest.raises(InputError, match=words):
        toy.study({"objectives.one": objective})


def test_tuning_meets_a_probability_a_mean_and_an_objective(toy):
    objective = {"statistic": "Br", "above": 1.0, "at_least": 0.6}
    study = toy.study({"objectives.status": objective, "tuning.tolerance": 0.04})
    oms = toy.oms(study)
    runs = {
        "risk": {"procedure": "steady", "below": 0.8, "target": 0.25},
        "mean": {"procedure": "steady", "mean": True, "target": 1.2},
    }
    # An objective is tuned with noise, even where other tunings are not.
    just = {"just": {"procedure": "steady", "objective": "status"}}
    table = pd.concat(
        [tune(study, oms, runs), tune(study.with_changes({"tuning.deterministic": True}), oms, just)]
    )
    assert table["reached"].all() and not table["deterministic"].any() and (table["error"] > 0).all()
    result = project(study, oms, ["risk", "mean", "just"], tuning=table.reset_index(drop=True))
    risk, mean, status = (by_om(result, name, "Br east") for name in table["name"])
    achieved = np.array([risk < 0.8, mean, status > 1]).mean(-1) @ [0.25, 0.75]
    assert achieved == approx(table["achieved"].to_numpy())
    assert achieved[:2] == approx([0.25, 1.2], abs=0.04) and 0.6 <= achieved[2] <= 0.64


@pytest.mark.parametrize(
    "run, words",
    [
        ({"statistic": "PGK5", "target": 60}, "Write 60% as 0.6"),
        ({"objective": "safe"}, 'no "safe"'),
        ({"above": 1, "mean": True, "target": 0.5}, "only one of"),
        ({}, "either a target or an objective"),
    ],
)
def test_a_bad_aim_is_refused(toy, run, words):
    with pytest.raises(InputError, match=words):
        tune(toy.study(), toy.oms(toy.study()), {"one": {"procedure": "steady"} | run})
