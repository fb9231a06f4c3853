"""What every term promises, on one simulated model that has them all, the close-kin example included."""

import pickle
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import scal
from scal.data.tables import make_table
from scal.fitting import Objective
from scal.terms.base import Noise, Term
from scal.terms.registry import BUILDERS

EXAMPLE = Path(__file__).parents[2] / "docs" / "examples" / "close_kin"
pytestmark = pytest.mark.skipif(not EXAMPLE.is_dir(), reason="the docs are absent")

YEARS, PEEL = np.arange(2001, 2017), 2012
EXPONENT = "terms.close_kin.parameters.exponent"
STOCK = {
    "growth": {"l_inf": 120, "k": 0.3, "t0": -0.5, "cv": 0.15}, "weight": {"a": 1e-5, "b": 3}, "area": "sea",
    "maturity": [0, 0.5, 1], "natural_mortality": 0.3, "steepness": 0.8, "sigma_r": 0.2, "start_k": 8000,
}  # fmt: skip
RECRUITMENT = {"late_years": [2015, 2016], "start_shift": 0.05}
CLOSE_KIN = {"function": "close_kin.py:parent_offspring_pairs", "data": "pairs.csv"}
EVERYTHING = {
    "model": {
        "first_year": 2001, "last_year": 2016, "plus_group": 6, "start": "equilibrium", "areas": ["sea"],
        "length_grid": {"lower": 20, "upper": 120, "width": 20},
    },
    "stocks": {"north": STOCK | {"residual_years": [2002, 2014], "recruitment": RECRUITMENT}, "south": STOCK},
    "fleets": {"net": {"selectivity": "logistic", "start_f": 0.02, "start_catch": 350, "start_catch_cv": 1}},
    "indices": {"survey": {"units": "ssb", "stock": "south", "sigma": 0.05, "ln_q": -8.0}},
    "vary": {"q": {"key": "indices.survey.ln_q", "deviations": "independent", "sd": 0.02}},
    "likelihood": {
        "lengths": "multinomial", "ages": "multinomial", "min_proportion": 0, "max_sample_size": 2000,
        "origin_additional_sd": 0.01,
    },
    "priors": {"selectivity_means": [0.1, 50, 0.05, 100]},
    "harvest_limits": {
        "adults": {"fleet": "net", "ages": [3, 3], "years": [2016, 2016], "ceiling": 0.02, "sd": 2}
    },
    "terms": {"close_kin": CLOSE_KIN | {"parameters": {"exponent": 1.5}}},
    "estimate": {EXPONENT: {"lower": 0, "upper": 4, "soft": True}},
    "derived": {"adults": "close_kin.py:adults"},
}  # fmt: skip
PENALTIES = [
    "recruitment", "late_recruitment", "start_shift", "deviations", "catch", "start_catch", "harvest",
    "priors", "soft_bounds",
]  # fmt: skip
DATA = ["index", "length", "age", "size_at_age", "origin", "close_kin"]


def rows(**columns):
    return pd.DataFrame(product(*columns.values()), columns=list(columns))


@pytest.fixture(scope="module")
def designed():
    net, sampled = {"fleet": ["net"]}, YEARS[1::2]
    frames = {
        "catch": rows(year=YEARS, **net, catch=[1000]),
        "indices": rows(year=YEARS, index=["survey"], value=[1]),
        "lengths": rows(year=sampled, **net, length=range(20, 120, 20), width=[20], count=[400]),
        "ages": rows(year=sampled, **net, age=range(1, 7), count=[300]),
        "sizes_at_age": rows(year=sampled, **net, age=[2, 4], mean_length=[70], count=[30]),
        "origin": rows(
            year=YEARS, area=["sea"], min_age=[2], max_age=[6], stock=["north"], share=[0.5], count=[2000]
        ),
    }
    pairs = rows(year=YEARS[3:], stock=["north"], age=[4, 5], lag=[1, 2], comparisons=[10**8], pairs=[0])
    tables = scal.Tables(
        **{name: make_table(name, frame) for name, frame in frames.items()},
        user={"close_kin": pairs.assign(cohort=pairs["year"] - pairs["lag"])},
    )
    return scal.build_model(scal.Study.from_settings(EVERYTHING, folder=EXAMPLE), tables)


@pytest.fixture(scope="module")
def truth(designed):
    vector = designed.parameters.start.copy()
    residuals = designed.parameters.unpack(vector)["recruitment_residual"]
    residuals[:] = np.random.default_rng(1).normal(0, 0.2, residuals.shape)
    return designed.parameters.complete(vector[designed.parameters.free])


@pytest.fixture(scope="module")
def model(designed, truth):
    return scal.build_model(designed.study, scal.simulate_tables(designed, truth, seed=1))


@pytest.fixture(scope="module")
def fit(model):
    return scal.fit_model(model, start={EXPONENT: 0.5})


def part(model, vector, name):
    return float(Objective(model).predict(vector).fitted[name]["nll"].sum())


def test_every_builder_and_kind_of_term_has_a_case(model):
    for build in BUILDERS:
        assert any(isinstance(own, Term) for own in build(model.population, model.tables)), build.__module__
    kinds = {kind for kind in Term.__subclasses__() if kind.__module__.startswith("scal.")}
    assert all(any(isinstance(term, kind) for term in model.terms.values()) for kind in kinds)
    assert sorted(model.terms) == sorted(DATA + PENALTIES)
    assert {name for name, term in model.terms.items() if term.table} == set(DATA)


def test_the_stored_parts_sum_to_the_objective_that_was_minimised(fit):
    parts = {
        name: sum(own.values()) if isinstance(own, dict) else own
        for name, own in fit.summary["components"].items()
    }
    assert set(parts) == set(fit.model.terms)
    assert sum(parts.values()) == pytest.approx(fit.nll, abs=1e-8)


@pytest.mark.parametrize("name", DATA)
def test_a_weight_multiplies_a_term_and_changes_no_other(model, truth, name):
    whole, own = Objective(model).predict(truth).nll, part(model, truth, name)
    without = model.with_terms([model.terms[name].weighted(0)])
    assert own != 0
    assert Objective(without).predict(truth).nll == pytest.approx(whole - own)


@pytest.fixture(scope="module")
def other_future(designed, model, truth):
    """The same data to the year of the peel, and after it those of a larger stock, with other catches."""
    larger = truth + 0.3 * designed.parameters.in_blocks(["ln_k"]) * np.arange(1, len(truth) + 1)
    other = scal.simulate_tables(designed, larger, seed=2)
    other = replace(other, catch=other.catch.assign(catch=700.0))
    past, future = (own.present | own.user for own in (model.tables, other))
    spliced = {
        name: pd.concat([own[own["year"] <= PEEL], future[name].query(f"year > {PEEL}")], ignore_index=True)
        for name, own in past.items()
    }
    return scal.build_model(model.study, model.tables.with_tables(spliced))


@pytest.fixture(scope="module")
def peels(model, other_future):
    return model.until(PEEL), other_future.until(PEEL)


@pytest.mark.parametrize("name", DATA + PENALTIES)
def test_a_peel_ignores_later_data(model, other_future, peels, truth, name):
    assert part(peels[0], truth, name) == pytest.approx(part(peels[1], truth, name), rel=1e-12)
    if name in [*DATA, "harvest"]:
        assert part(model, truth, name) != pytest.approx(part(other_future, truth, name), rel=1e-4)
    if name in DATA:
        assert part(peels[0], truth, name) != 0


def test_peels_and_replicates_share_the_compiled_program(designed, model, other_future, peels):
    assert len({id(Objective(own)._program) for own in (designed, model, other_future, *peels)}) == 1


def test_a_fit_to_simulated_data_recovers_the_truth(fit, truth):
    assert fit.converged
    errors = (fit.estimates - truth)[fit.free] / np.sqrt(np.diag(fit.covariance))
    assert np.abs(errors).max() < 3.5
    ssb = Objective(fit.model).predict(truth).trajectory.history.ssb.T
    assert fit.dataset["ssb"].values == pytest.approx(ssb, rel=0.15)
    exponent = fit.parameters.set_index("parameter").loc[EXPONENT]
    assert abs(exponent["value"] - 1.5) < 3 * exponent["value_se"] < 0.5


@pytest.fixture(scope="module")
def replicates(designed, truth):
    tables = (scal.simulate_tables(designed, truth, seed) for seed in range(10, 22))
    return [scal.build_model(designed.study, own) for own in tables]


@pytest.mark.parametrize("name", DATA)
def test_each_terms_simulated_data_pull_no_way_from_the_truth(replicates, truth, name):
    """The score has a mean of zero, if the data are drawn from the likelihood."""
    for step in np.random.default_rng(3).normal(0, 1e-4, (3, len(truth))) * replicates[0].parameters.free:
        scores = [part(own, truth + step, name) - part(own, truth - step, name) for own in replicates]
        assert stats.ttest_1samp(scores, 0).pvalue > 1e-3


def test_the_close_kin_likelihood_is_that_of_a_calculation_from_the_stored_fit(fit):
    north, pairs = fit.dataset.sel(stock="north"), fit.model.tables.user["close_kin"]
    exponent = fit.parameters.set_index("parameter").loc[EXPONENT, "value"]
    output = np.array([0, 0.5, 1, 1, 1, 1]) * north["stock_weight"].values[0] ** exponent
    dying = north["total_mortality"].values[0] * float(north["spawning_time"])
    total = (north["numbers_at_age"].values * np.exp(-dying)) @ output
    mean = 2e8 * output[pairs["age"] - pairs["lag"] - 1] / total[pairs["cohort"] - 2001]
    assert north["close_kin_predicted"].values == pytest.approx(mean)
    assert float(north["close_kin_nll"]) == pytest.approx(-stats.poisson.logpmf(pairs["pairs"], mean).sum())
    assert 0.7 < north["close_kin_residual"].std() < 1.3


def test_derived_quantities_have_the_errors_of_the_series_and_are_stored(fit, tmp_path):
    derived = {
        "spawning": lambda trajectory: (trajectory.spawners * trajectory.mature_weight).sum("age"),
        "lately": lambda trajectory: trajectory.ssb.sel(stock="south", year=[2015, 2016]),
        "log_last": lambda trajectory: np.log(trajectory.ssb.values[-1, 0]),
    }
    study = fit.model.study.with_changes({"derived": derived})
    replace(fit, model=replace(fit.model, study=study)).save(tmp_path)
    stored, table = scal.load_fit(tmp_path).dataset, pd.read_csv(tmp_path / "derived.csv", index_col=0)
    ssb, error = stored["ssb"].values, stored["ssb_se"].values
    assert stored["derived_spawning"].values == pytest.approx(ssb.T)
    assert stored["derived_spawning_se"].values == pytest.approx(error.T, rel=1e-3)
    assert table.loc["lately", "year"].tolist() == [2015, 2016]
    assert table.loc["lately", "se"].values == pytest.approx(error[1, -2:], rel=1e-3)
    assert table.loc["log_last", "se"] == pytest.approx(error[0, -1] / ssb[0, -1], rel=1e-3)


def test_the_example_is_peeled_profiled_simulated_and_reported(fit, tmp_path):
    only = ["retrospective", "profile", "self_test"]
    found = scal.diagnose(fit, only=only, peels=1, points=3, replicates=2, profiles=[EXPONENT])
    profile = found.findings["profile"].tables["profile"]
    assert np.ptp(profile.loc[profile["component"] == "close_kin", "nll"]) > 1
    assert found.findings["retrospective"].tables["retrospective"]["converged"].all()
    assert found.findings["self_test"].tables["self_test"]["converged"].all()
    page = scal.report(fit, found, out=tmp_path).read_text(encoding="utf-8")
    for words in ("Close kin: 52 observations", EXPONENT, "adults, with standard errors", "joint 95% region"):
        assert words in page


def test_a_worker_needs_no_file(model, truth, tmp_path):
    (tmp_path / "close_kin.py").write_text((EXAMPLE / "close_kin.py").read_text())
    study = model.study.model_copy(update={"folder": tmp_path})
    sent = pickle.dumps(scal.build_model(study, replace(model.tables, code={})))
    (tmp_path / "close_kin.py").unlink()
    arrived = pickle.loads(sent)
    rebuilt = scal.build_model(arrived.study, arrived.tables)
    assert part(rebuilt, truth, "close_kin") == part(model, truth, "close_kin")


CONTINUING = ["length", "age", "size_at_age", "origin"]


@pytest.mark.parametrize("name", CONTINUING)
def test_a_terms_yearly_data_are_what_it_predicts_for_the_last_year(designed, truth, name):
    """Without noise they are those of the simulator, which takes another route to them."""
    prediction, term = Objective(designed).predict(truth), designed.terms[name]
    data = term.yearly_data(prediction, Noise())
    assert set(data.rows["year"]) == {2016}
    exact = data.draw(prediction.trajectory, None)
    random, draw = np.random.default_rng(0), term.simulator(prediction, term.noise(prediction, Noise()))
    simulated = np.array([draw(random).query("year == 2016")[data.columns[0]].iloc[-1] for _ in range(20)])
    drawn = np.array([data.draw(prediction.trajectory, random)[-1] for _ in range(200)])
    assert abs(simulated.mean() - exact[-1]) < 4 * drawn.std() / np.sqrt(20)
    assert abs(drawn.mean() - exact[-1]) < 4 * drawn.std() / np.sqrt(200)
    assert drawn.std() == pytest.approx(simulated.std(), rel=0.5)


@pytest.mark.parametrize("name", ["index", *CONTINUING])
def test_updating_a_term_is_building_it_again(model, truth, name):
    term = model.terms[name]
    column = {"index": "value", "size_at_age": "mean_length", "origin": "share"}.get(name, "count")
    table = getattr(model.tables, term.table).copy()
    latest = table[table["year"] == 2016]
    values = latest[column].to_numpy()
    values = np.roll(values, 1) if column == "count" else 0.9 * values
    table.loc[latest.index, column] = values
    rebuilt = scal.build_model(model.study, model.tables.with_tables({term.table: table}))
    updated = term.updater(model.population, latest)(values)
    trajectory = Objective(model).predict(truth).trajectory
    assert float(updated.evaluate(trajectory)["nll"].sum()) == pytest.approx(part(rebuilt, truth, name))
    assert part(rebuilt, truth, name) != pytest.approx(part(model, truth, name))
