"""The simulator's noise, and residual checks on data whose faults are known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logit

import scal
from scal.diagnostics import diagnose
from scal.fitting import Objective
from scal.terms.base import Noise


def test_mean_lengths_are_those_of_the_table(mixing_fit):
    rows = mixing_fit.model.tables.lengths.query("fleet == 'pot' and year == 2005")
    means = diagnose(mixing_fit, "francis").table("francis_means").query("name == 'pot' and year == 2005")
    assert means["observed"].item() == pytest.approx(np.average(rows["length"] + 10, weights=rows["count"]))


def test_simulated_samples_have_the_mean_and_variance_of_their_likelihood(mixing_fit):
    model, vector, truth = mixing_fit.model, mixing_fit.estimates, mixing_fit.dataset
    drawn = [scal.simulate_tables(model, vector, seed) for seed in range(12)]
    theta = np.exp(vector[mixing_fit.names.index("ln_age_theta[hook]")])
    for kind, size in {"length": 100, "age": (1 + 100 * theta) / (1 + theta)}.items():
        names = [f"{kind}_group_{name}" for name in ("fleet", "year", "lower", "upper", "predicted")]
        errors = []
        for table in (getattr(tables, f"{kind}s") for tables in drawn):
            fleets, years, places, counts = (
                table[name].to_numpy() for name in ("fleet", "year", kind, "count")
            )
            for fleet, year, lower, upper, expected in zip(
                *(truth[name].values for name in names), strict=True
            ):
                own = (fleets == fleet) & (years == year)
                share = counts[own & (places >= lower) & (places < upper)].sum() / counts[own].sum()
                if expected > 0.05:
                    errors.append((share - expected) / np.sqrt(expected * (1 - expected) / size))
        assert np.mean(errors) == pytest.approx(0, abs=0.1)
        assert np.std(errors) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("sigma", [0.1, 0.45])
def test_simulated_lognormal_samples_give_back_their_sigma(eastern_fit, sigma, grouped):
    """B19, worked here on the groups of a model built from the simulated table."""
    model, vector = eastern_fit.model, eastern_fit.estimates
    prediction, term = Objective(model).predict(vector), model.terms["length"]
    prediction.fitted["length"]["sigma"] = np.full(5, sigma)
    draw = term.simulator(prediction, term.noise(prediction, Noise(grouped=grouped)))
    truth, squares = {own.design["fleet"].iloc[0]: own for own in draw.args[1]}, []
    for seed in range(3):
        tables = replace(model.tables, lengths=draw(np.random.default_rng(seed)))
        again = scal.build_model(model.study, tables).terms["length"]
        groups = zip(*again.groups[:4], again.observed, strict=False)
        for year, fleet, lower, upper, observed in groups:
            own = truth[model.axes.fleets[fleet]]
            within = (own.lower >= lower) & (own.lower + own.width <= upper)
            predicted = (own.expected * within)[own.design["year"] == year].sum()
            squares.append(observed * np.log(observed / predicted) ** 2)
    assert np.sqrt(np.mean(squares)) == pytest.approx(sigma, rel=0.05)


def test_stock_of_origin_is_simulated_at_its_weight(mixing_fit):
    """On the logit scale, a weight of 4 halves each error."""
    model, logits = mixing_fit.model, []
    for weight in (1, 4):
        weighted = scal.build_model(model.study.with_changes({"likelihood.w_origin": weight}), model.tables)
        share = scal.simulate_tables(weighted, mixing_fit.estimates, seed=1).origin["share"].to_numpy()
        logits.append(logit(share) - logit(mixing_fit.dataset["origin_predicted"].values))
    assert logits[1] == pytest.approx(logits[0] / 2)


def test_overstated_sample_sizes_are_found(mixing_fit):
    model = mixing_fit.model
    # Samples of 10 fish, reported as 100.
    noisy = scal.simulate_tables(model, mixing_fit.estimates, seed=1, sample_size=10).lengths
    fit = scal.fit_model(
        scal.build_model(model.study, replace(model.tables, lengths=noisy)), start=mixing_fit
    )
    found, right = diagnose(fit, "osa,francis"), diagnose(mixing_fit, "osa,francis")
    assert found.table("francis").query("data == 'lengths'")["multiplier_hi"].max() < 0.5
    assert found.table("osa").query("data == 'lengths'")["sd"].min() > 2
    assert set(found.verdicts.query("tone == 'caution'")["diagnostic"]) == {"osa", "francis"}
    assert set(right.verdicts["tone"]) <= {"good", "plain"}


def test_a_trend_in_an_index_fails_the_runs_test(mixing_fit):
    model, indices = mixing_fit.model, mixing_fit.model.tables.indices.copy()
    indices["value"] *= np.where((indices["index"] == "eggs") & (indices["year"] > 2008), 10, 1)
    study = model.study.with_changes({"indices.eggs.weight": 0})
    found = diagnose(
        scal.fit_model(scal.build_model(study, replace(model.tables, indices=indices)), mixing_fit), "runs"
    )
    table = found.table("runs").set_index("name")
    assert table.loc["eggs", "runs"] == 2
    assert np.isnan(table.loc["late", "p_value"])
    assert "above or below eggs" in found.verdicts["verdict"][0]
    assert "Too short to test: late" in found.verdicts["verdict"][0]
