"""The diagnostics that refit, against fits made afresh from changed settings."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest

import scal
from scal.diagnostics import diagnose
from scal.diagnostics.replicates import with_new_recruitment
from scal.diagnostics.self_test import shrinkage
from scal.fitting import Objective, describe
from scal.simulation.simulator import Simulator


def fresh(fit, changes, start=None):
    result = scal.fit_model(scal.build_model(fit.model.study.with_changes(changes), fit.model.tables), start)
    assert result.converged, result.reason
    return result


@pytest.fixture(scope="module")
def peeled(mixing_fit):
    return diagnose(mixing_fit, "retrospective,hindcast", peels=5)


@pytest.fixture(scope="module")
def to_2013(mixing_fit):
    return fresh(mixing_fit, {"model.last_year": 2013})


def test_a_peel_equals_a_fresh_fit_with_an_index_of_two_points(peeled, to_2013):
    assert to_2013.dataset["index_observed"].sel(index="late").count() == 2
    peel = peeled.table("retrospective").query("peel == 3")
    assert peel["converged"].all()
    assert peel["nll"].iloc[0] == pytest.approx(to_2013.nll, abs=1e-8)
    for column, tolerance in {
        "ssb": 1e-6,
        "recruitment": 1e-6,
        "fishing_mortality": 1e-6,
        "ssb_se": 1e-3,
    }.items():
        assert peel[column].tolist() == pytest.approx(to_2013.timeseries[column].tolist(), rel=tolerance)


def test_peels_survive_an_index_with_one_point_or_none(peeled):
    table = peeled.table("retrospective")
    assert table.query("peel >= 4")["converged"].all()
    ssb = table.query("stock == 'south'").set_index(["peel", "year"])["ssb"]
    expected = np.mean([ssb[peel, 2016 - peel] / ssb[0, 2016 - peel] - 1 for peel in (1, 3, 4, 5)])
    assert peeled.table("mohns_rho").query("stock == 'south' and quantity == 'ssb'")[
        "rho"
    ].item() == pytest.approx(expected)
    # The first value of an index has neither a q nor a value before it.
    assert peeled.table("hindcast").query("name == 'late'")["year"].tolist() == [2013, 2014, 2016]


def test_a_peel_that_fails_is_named_and_left_out(peeled):
    # In 2014 the new regime has one year's recruits, which no data have seen yet.
    assert set(peeled.table("mohns_rho")["peels"]) == {4}
    assert 2015 not in set(peeled.table("hindcast")["year"])
    assert peeled.verdicts["verdict"].str.contains(r"peels to 2014\. .*ln_k\[south,2014\]").any()


def test_a_hindcast_is_the_shortened_model_run_a_year_on(mixing_fit, peeled, to_2013):
    """The same prediction, made from settings: no residual or weight after 2013, and no change in 2014."""
    changes = {
        "stocks.*.residual_years": [2002, 2013],
        "indices.*.year_weights": [{"first_year": 2014, "weight": 0}],
    }
    model = scal.build_model(mixing_fit.model.study.with_changes(changes), mixing_fit.model.tables)
    estimates = dict(zip(to_2013.free_names, to_2013.estimates[to_2013.free], strict=True))
    for name in ("ln_a1[net:{}]", "ln_b1[net:{}]", "ln_k[south,{}]"):
        estimates[name.format(2014)] = estimates[name.format(2001)]
    expected = describe(model, model.parameters.starting_at(estimates).start).sel(year=[2013, 2014])
    hindcast = peeled.table("hindcast").query("year == 2014 and data == 'indices'")
    assert hindcast["predicted"].tolist() == pytest.approx(expected["index_predicted"].values[:, 1], rel=1e-6)
    assert hindcast["naive"].tolist() == pytest.approx(expected["index_observed"].values[:, 0])


def test_profile_points_equal_fits_with_the_value_set(mixing_fit):
    table = diagnose(mixing_fit, "profile", profiles=["k[north]", "M[south]=0.9:1.2"], points=3).table(
        "profile"
    )
    total = table.query("component == 'total'")
    assert total["converged"].all()
    k, mortality = total.iloc[0], total.iloc[-1]
    held = fresh(mixing_fit, {"model.fixed_values": {"ln_k[north,2001]": float(np.log(k["value"]))}})
    assert k["nll"] == pytest.approx(held.nll, abs=1e-7)
    assert mortality["nll"] == pytest.approx(
        fresh(mixing_fit, {"stocks.south.mortality_scale": 1.2}).nll, abs=1e-7
    )
    point = table[table["value"] == k["value"]].set_index(["component", "name"])["nll"]
    assert point["lengths", "pot"] == pytest.approx(held.summary["components"]["length"]["pot"], abs=1e-5)
    assert point.xs("", level="name").drop("total").sum() == pytest.approx(k["nll"])


def test_the_profile_of_ssb_has_the_curvature_of_the_delta_method(mixing_fit):
    last = mixing_fit.timeseries.query("stock == 'south'").iloc[-1]
    request = f"ssb[south]={last['ssb'] / 1.02}:{last['ssb'] * 1.02}"
    total = (
        diagnose(mixing_fit, "profile", profiles=request, points=3)
        .table("profile")
        .query("component == 'total'")
    )
    assert total["converged"].all()
    assert total["value"].tolist() == pytest.approx(last["ssb"] * 1.02 ** np.array([-1, 0, 1]), rel=1e-3)
    expected = (np.log(total["value"] / last["ssb"]) / (last["ssb_se"] / last["ssb"])) ** 2 / 2
    assert (total["nll"] - mixing_fit.nll).sum() == pytest.approx(expected.sum(), rel=0.01)


def test_the_production_model_ignores_compositions_and_follows_its_curve(mixing_fit):
    prefixes = ("ln_a1", "ln_b1", "ln_mortality", "logit_presence", "ln_age_theta")
    held = {
        row.parameter: row.estimate
        for row in mixing_fit.parameters.itertuples()
        if row.parameter.startswith(prefixes)
    }
    changes = {"model.fixed_values": held} | {
        f"likelihood.{name}": 0 for name in ("w_len", "w_age", "w_origin")
    }
    table = diagnose(mixing_fit, "aspm").table("aspm").set_index("model")
    for name, more in {"ASPM-R": {}, "ASPM": {"stocks.*.residual_years": [1, 2]}}.items():
        expected = fresh(mixing_fit, changes | more, mixing_fit).dataset["ssb"].values[:, -1]
        assert table.loc[name, "terminal_ssb"].tolist() == pytest.approx(expected, rel=1e-5)


def test_results_depend_on_the_seed_and_not_on_the_order_of_work(mixing_fit, backwards):
    options = {"only": "jitter", "jitters": 3, "replicates": 3}
    one, other = diagnose(mixing_fit, **options), diagnose(mixing_fit, **options, executor=backwards)
    for name, table in one.tables.items():
        pd.testing.assert_frame_equal(table, other.table(name), check_exact=True)
    assert one.table("self_test")["ssb"].nunique() == 6
    assert (
        not diagnose(mixing_fit, "self_test", replicates=3, seed=2)
        .table("self_test")
        .equals(one.table("self_test"))
    )


def test_the_self_test_recovers_a_model_whose_likelihood_is_right(mixing_fit):
    found = diagnose(mixing_fit, "self_test", replicates=20)
    assert found.table("self_test")["converged"].all()
    last = found.table("self_test_years").query("year == 2016")
    assert last["true_ssb"].tolist() == pytest.approx(mixing_fit.dataset["ssb"].values[:, -1])
    assert (last["error_median"].abs() < last["log_se"]).all()
    assert (last["coverage"] >= 0.8).all()


def test_padding_leaves_the_likelihood_of_the_samples_alone(mixing_fit):
    term, trajectory = (
        mixing_fit.model.terms["length"],
        Objective(mixing_fit.model).predict(mixing_fit.estimates).trajectory,
    )
    padded = term.padded([replace(term, group=np.zeros((40, 1, 11)), observed=np.zeros(300))])
    nll = [jax.jit(lambda own=own: own.evaluate(trajectory)["nll"])() for own in (term, padded)]
    assert padded.group.shape == (40, 1, 11)
    assert np.array(nll[1]) == pytest.approx(np.array(nll[0]), rel=1e-12)


def test_shrinkage_is_what_refits_do_as_the_data_near_the_predictions(mixing_fit):
    # Predictions would send the closed-form sigmas and theta to their limits, so those are taken out.
    sigma = mixing_fit.dataset["index_sigma"].to_series()
    changes = {f"indices.{name}.sigma": float(own) for name, own in sigma.items()}
    changes["likelihood.w_age"] = 0
    fit = fresh(mixing_fit, changes)
    model, fitted = fit.model, Objective(fit.model).predict(fit.estimates).fitted
    # The data go a hundredth of the way to the predictions, to stay within the first order.
    for part, field, target in (
        ("index", "log_observed", fitted["index"]["log_predicted"]),
        ("origin", "logit_share", fitted["origin"]["logit"]),
        ("length", "observed", fitted["length"]["predicted"]),
    ):
        term = model.terms[part]
        model = model.with_terms([replace(term, **{field: 0.99 * getattr(term, field) + 0.01 * target})])
    # An origin sample's SD follows its share, so its count moves to keep the SD.
    old, new = fit.model.terms["origin"], model.terms["origin"]
    count = old.count * (1 + np.cosh(new.logit_share)) / (1 + np.cosh(old.logit_share))
    model = model.with_terms([replace(new, count=count)])
    error = np.log(scal.fit_model(model, start=fit).dataset["ssb"].values / fit.dataset["ssb"].values)
    assert np.log1p(shrinkage(fit)) == pytest.approx(100 * error, rel=0.02)


def test_new_recruitment_has_its_prior_and_changes_the_truth(mixing_fit):
    study = mixing_fit.model.study.with_changes({"stocks.north.autocorrelation": 0.6})
    fit, random = (
        replace(mixing_fit, model=scal.build_model(study, mixing_fit.model.tables)),
        np.random.default_rng(1),
    )
    north = np.array(
        [
            fit.model.parameters.unpack(with_new_recruitment(fit, random))["recruitment_residual"][0]
            for _ in range(200)
        ]
    )
    assert north.std() == pytest.approx(0.3, rel=0.06)
    assert np.corrcoef(north[:, 1:].ravel(), north[:, :-1].ravel())[0, 1] == pytest.approx(0.6, abs=0.06)
    table = diagnose(mixing_fit, "self_test", replicates=2, new_recruitment=True).table("self_test")
    assert table["true_ssb"].nunique() == 4
    # An exact index of SSB follows the new stock, at the fit's catchability.
    vector = with_new_recruitment(mixing_fit, random)
    indices = Simulator(mixing_fit.model, mixing_fit.estimates, index_sd=0).at(vector).draw(1).indices
    ssb, q = (
        describe(mixing_fit.model, vector)["ssb"].sel(stock="south"),
        mixing_fit.dataset["index_q"].sel(index="eggs"),
    )
    assert indices.query("index == 'eggs'")["value"].tolist() == pytest.approx((q * ssb).values)


def test_a_fit_that_did_not_converge_is_refused(mixing_fit):
    failed = replace(mixing_fit, optimum=replace(mixing_fit.optimum, problems=("Catches are not met.",)))
    with pytest.raises(scal.ConvergenceError, match="Catches are not met"):
        diagnose(failed)


@pytest.mark.full_size
def test_jitter_finds_both_optima_of_ad_model_builder(real_fit):
    found = diagnose(real_fit, "jitter")
    assert found.table("jitter_optima")["nll"][:2].tolist() == pytest.approx([220.9916, 221.0865], abs=1e-4)
    assert found.verdicts["verdict"].str.contains("SSB depends on which optimum is used").any()
    assert found.verdicts["verdict"].str.contains("baitboat:1950").any()
