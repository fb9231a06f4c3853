"""The procedure that refits the assessment, on small simulated stocks."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from typer.testing import CliRunner

import conditioning
import projections
import scal
from projections.assessment import refitting
from projections.assessment.models import moved_on
from projections.procedures.assessed import Assessed
from projections.procedures.status import Status
from scal.data.readers.write import write_tables
from scal.data.tables import make_table
from scal.dynamics.step import Biology, Fishery, Recruits
from scal.errors import ConvergenceError, InputError
from scal.execution import LocalExecutor
from scal_cli.main import app
from scal_report import report

YEARS = np.arange(2001, 2017)
STUDY = """
data = { catch = "catch.csv", indices = "indices.csv", lengths = "lengths.csv" }
fleets = { net = { selectivity = "logistic" }, line = { selectivity = "logistic" } }
indices.survey = { units = "ssb", sigma = 0.1 }
likelihood = { lengths = "multinomial", max_sample_size = 200 }
priors.selectivity_means = [0.15, 55, 0.05, 100]
scenarios.base = {}
scenarios.low_m = { default = false, set."stocks.cod.natural_mortality" = 0.2 }
[model]
first_year = 2001
last_year = 2016
plus_group = 8
start = "unfished"
length_grid = { lower = 10, upper = 150, width = 10 }
[stocks.cod]
growth = { l_inf = 120, k = 0.25, t0 = -0.5, cv = 0.12 }
weight = { a = 1e-5, b = 3 }
maturity = [0, 0, 0.5, 1]
natural_mortality = 0.3
steepness = 0.8
sigma_r = 0.3
start_k = 9000
[projection]
years = 9
simulations = 12
data_lag = 2
keep_trajectories = true
fixed_catch.cod = { 2017 = 1000, 2018 = 1000 }
fleet_shares = { net = 0.7, line = 0.3 }
[procedures.SCAL]
family = "scal"
tac_schedule = { every = 3 }
max_up = 1
max_down = 0.9
"""


def rows(**columns):
    return pd.DataFrame(product(*columns.values()), columns=list(columns))


def simulated_study(folder, changes=None, **noise):
    (folder / "study.toml").write_text(STUDY)
    study, fleets = scal.load_study(folder, changes=changes), ["net", "line"]
    frames = {
        "catch": rows(year=YEARS, fleet=fleets).assign(catch=lambda own: 45.0 * (own["year"] - 2000)),
        "indices": rows(year=YEARS, index=["survey"], value=[1]),
        "lengths": rows(year=YEARS, fleet=fleets, length=range(10, 150, 10), width=[10], count=[1e6]),
    }
    model = scal.build_model(
        study, scal.Tables(**{name: make_table(name, own) for name, own in frames.items()})
    )
    truth = model.parameters.start.copy()
    residuals = model.parameters.unpack(truth)["recruitment_residual"]
    residuals[:] = np.random.default_rng(1).normal(0, 0.3, residuals.shape)
    write_tables(scal.simulate_tables(model, truth, seed=1, **noise), folder)
    return study


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return simulated_study(tmp_path_factory.mktemp("cod"))


@pytest.fixture(scope="module")
def oms(study):
    return conditioning.condition(study)


@pytest.fixture(scope="module")
def result(study, oms):
    return projections.project(study, oms)


def tacs(result, name="SCAL"):
    return result.dataset["tac_all"].sel(procedure=name).values[0, 0]


def command(*words):
    return CliRunner().invoke(app, [str(word) for word in words])


def test_every_decision_of_every_simulation_is_refitted(result):
    refits = result.refits
    assert result.dataset["procedure"].values.tolist() == ["SCAL", "SCAL_perfect"]
    assert sorted(zip(refits["simulation"], refits["year"], strict=True)) == list(
        product(range(12), (2019, 2022, 2025))
    )
    assert (refits["last_data_year"] == refits["year"] - 2).all()
    assert (refits["failure"] == "").all() and (refits["max_gradient"] < 1e-4).all()
    truth = result.dataset["ssb_all"].sel(procedure="SCAL", year=[2017, 2020, 2023]).values[0, 0]
    assert refits["true_ssb"].to_numpy() == pytest.approx(truth.T.ravel())


def test_scal_fit_and_scal_tac_on_a_simulations_data_give_the_loops_answer(study, oms, result, tmp_path):
    last = projections.replay(study, oms, "SCAL", 11)[-1]
    path, refit = last.save(tmp_path / "written"), result.refits.iloc[-1]
    assert (last.tables.lengths["year"].max(), last.year) == (2023, 2025)
    assert "SIMULATED" in (path.parent / "lengths.csv").read_text()
    # From the model's own start, and not from where the loop left off.
    cold = ["--set", "model.start_values={}"]
    assert command("fit", path, "--out", tmp_path / "fit", *cold).exit_code == 0
    fit = scal.load_fit(tmp_path / "fit").dataset
    assert fit["ssb"].values[0, -1] == pytest.approx(refit["ssb"], rel=1e-4)
    assert fit["f_msy"].values[0, -1] == pytest.approx(refit["f_msy"], rel=1e-4)
    printed = command("tac", path, "--procedure", "SCAL", "--year", 2025, *cold).output
    tac = float(printed.rpartition("cod: ")[2].split()[0].replace(",", ""))
    assert tac == pytest.approx(tacs(result)[-1, 11], rel=2e-4)
    assert 0.1 < tac / tacs(result)[-2, 11] < 2, "a limit on change would make the test trivial"


def test_later_data_never_reach_an_earlier_decision(study, oms, result):
    """Recruitment fails from 2021, which only the TAC of 2025, on data to 2023, can know of."""
    failing = {"projection.low_recruitment": {"years": [2021, 2025], "like": [2005, 2005]}}
    other = projections.project(study.with_changes(failing), oms)
    assert np.array_equal(tacs(other)[:-1], tacs(result)[:-1])
    assert (tacs(other)[-1] != tacs(result)[-1]).mean() > 0.9
    # Nor does the room that is kept for later years.
    shorter = projections.project(study.with_changes({"projection.years": 6}), oms)
    assert tacs(shorter) == pytest.approx(tacs(result)[:6], rel=1e-4)


def test_with_exact_plentiful_data_the_rule_tends_to_perfect_information(result, tmp_path):
    exact = {
        "indices.survey.sigma": 0.01,
        "likelihood.max_sample_size": 2e4,
        "projection.index_defaults.sd": 0,
    }
    study = simulated_study(
        tmp_path, exact | {"procedures.SCAL.sample_size": 1e9}, index_sd=0, sample_size=1e9
    )
    sharp = projections.project(study, conditioning.condition(study))
    noisy, precise = (np.abs(tacs(own) / tacs(own, "SCAL_perfect") - 1).max() for own in (result, sharp))
    assert precise < 0.005 < 0.05 < noisy


def test_an_assessment_with_too_low_an_m_underestimates_f_msy(study, oms, result):
    wrong = projections.project(study.with_changes({"procedures.SCAL.assessment": "low_m"}), oms)
    assert (wrong.refits["f_msy"] < 0.9 * result.refits["f_msy"]).all()
    assert np.array_equal(tacs(wrong, "SCAL_perfect"), tacs(result, "SCAL_perfect"))


def test_another_study_serves_as_the_assessment(study, oms, result):
    other = projections.project(study.with_changes({"procedures.SCAL.assessment": "study.toml"}), oms)
    assert tacs(other) == pytest.approx(tacs(result))


@pytest.mark.parametrize(("fallback", "factor"), [("keep", 1), ("cut", 0.1)])
def test_a_failed_refit_takes_the_fallback_and_is_counted(
    study, oms, monkeypatch, tmp_path, fallback, factor
):
    refit = refitting._Stage.refit

    def failing_in_2020(stage, *arguments):
        result = refit(stage, *arguments)
        return (
            result._replace(status=None, failure=refitting.Failure.gradient) if stage._count == 20 else result
        )

    monkeypatch.setattr(refitting._Stage, "refit", failing_in_2020)
    changes = ["--set", f'procedures.SCAL.fallback="{fallback}"', "--set", "projection.simulations=2"]
    ran = command("project", study.folder, "--out", tmp_path, "--workers", 1, *changes)
    assert ran.exit_code == 3
    assert "2 of 6 refits (33.33%) failed" in " ".join(ran.output.split())
    refits = pd.read_csv(tmp_path / "refits.csv")
    assert refits["failure"].notna().tolist() == [False, True, False] * 2
    stored = tacs(projections.load_projections(tmp_path))
    assert stored[5] == pytest.approx(factor * stored[4])


@pytest.mark.parametrize(("failed", "passes"), [(1, True), (2, False)])
def test_failures_change_the_status_only_above_5_percent(result, failed, passes):
    data = result.dataset.isel(refit=slice(20)).copy(deep=True)
    data["refit_values"][:failed, 0] = 1
    if passes:
        projections.Projections(data).require_few_failures()
    else:
        with pytest.raises(ConvergenceError, match="2 of 20 refits"):
            projections.Projections(data).require_few_failures()


def test_a_killed_run_resumes_and_a_worker_gives_the_same_results(study, oms, result, tmp_path, monkeypatch):
    def killed(label, done, total):
        if label.startswith("Assessing") and done == 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        projections.project(study, oms, out=tmp_path, progress=killed)
    assert len(list((tmp_path / "pieces" / "batches").glob("*.npz"))) == 1
    with LocalExecutor(1) as executor:
        sent, submit = [], executor.submit
        monkeypatch.setattr(executor, "submit", lambda *task: (sent.append(task), submit(*task)))
        resumed = projections.project(study, oms, out=tmp_path, executor=executor)
    assert len(sent) == 3
    assert np.array_equal(tacs(resumed), tacs(result))
    pd.testing.assert_frame_equal(resumed.refits, result.refits)


@pytest.mark.full_size
def test_it_runs_on_an_imported_stock_synthesis_model(tmp_path):
    scal.import_runs(Path(__file__).parents[1] / "stock_synthesis" / "small", tmp_path / "study")
    changes = {"simulations": 2, "years": 7, "statistics": ["AvC"], "keep_trajectories": True}
    changes = {f"projection.{key}": value for key, value in changes.items()}
    rule = {"family": "scal", "compare_with_perfect": False, "max_up": 5, "max_down": 1}
    study = scal.load_study(
        tmp_path / "study", changes=changes | {"procedures": {"SCAL": rule}, "tuning": {}}
    )
    last = projections.replay(study, conditioning.condition(study), "SCAL", 1)[-1]
    assert last.tables.lengths["year"].max() == last.year - 2 > study.model.last_year
    written = scal.load_study(last.save(tmp_path / "written"))
    assert projections.advise(written, "SCAL", last.year).tac.to_numpy() == pytest.approx(last.tac, rel=1e-3)


def test_the_report_shows_the_errors_and_their_cost(oms, result, tmp_path):
    text = report(oms, result, out=tmp_path).read_text()
    assert "SCAL: all 36 refits converged." in text
    assert "The cost of assessment error" in text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"procedures.SCAL.assessment": "lowm"}, 'Did you mean "low_m"'),
        ({"procedures.SCAL.limit": 1.5}, "limit must be under trigger"),
        ({"procedures.SCAL.fallback": "drop"}, "fallback"),
    ],
)
def test_bad_settings_are_named(study, oms, changes, message):
    with pytest.raises(InputError, match=message):
        projections.project(study.with_changes(changes), oms)


def test_operating_models_that_the_study_no_longer_gives_are_refused(study, oms):
    with pytest.raises(InputError, match="scal condition"):
        projections.project(study, conditioning.OperatingModels(oms.dataset.drop_vars("estimates")))
    with pytest.raises(InputError, match="no longer gives"), pytest.warns(scal.errors.StaleWarning):
        projections.project(study.with_changes({"stocks.cod.steepness": 0.7}), oms)


def test_the_bundled_procedure_waits_to_be_named():
    from projections.setup.candidates import choose_candidates

    study = scal.load_study("ebft")
    assert [one.name for one in choose_candidates(study)] == list(study.procedures)[:-1]
    assert choose_candidates(study, ["SCAL"])[0].own_schedule.every == 3


def test_an_update_moves_the_spans_that_count_back_from_the_last_year(study):
    ramp = {"late_years": [2015, 2016], "bias_ramp": {"years": [2001, 2004, 2012, 2015]}}
    changes = {"stocks.cod.residual_years": [2003, 2014], "stocks.cod.recruitment": ramp}
    moved = moved_on(study.with_changes(changes), 2020).stocks["cod"]
    assert (moved.residual_years, moved.recruitment.late_years) == ((2003, 2018), (2019, 2020))
    assert moved.recruitment.bias_ramp.years == (2001, 2004, 2016, 2019)


def two_fleets(ssb=1.0):
    """Three ages with M = 0.2. One fleet takes them all, and the other only the oldest."""
    selectivity = np.array([[1, 1, 1], [0, 0, 1.0]]).reshape(1, 2, 1, 3)
    biology = Biology(np.full((1, 1, 3), 0.2), np.ones((1, 1, 3)), np.ones((1, 3)), 0.0)
    one, fishery = np.ones(1), Fishery(selectivity, 2 * selectivity)
    curve, pattern = Recruits(100 * one, 0 * one), np.array([[3, 1.0]])
    stock = np.ones((1, 3)), curve, biology, fishery, pattern
    return Status(ssb * one, one, one, 0.5 * one, *stock, (0, 0), np.zeros(1, int), 1, 5)


@pytest.mark.parametrize(("ssb", "share"), [(0.1, 0.1), (0.4, 0.1), (0.7, 0.45), (1, 0.8), (3, 0.8)])
def test_the_hockey_stick(ssb, share):
    assert Assessed().target(two_fleets(ssb)) == pytest.approx(0.5 * share)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(0.01, 1.5), st.lists(st.floats(10, 1000), min_size=3, max_size=3))
def test_the_catch_at_an_f_is_baranovs(target, numbers):
    def catches(first):
        mortality = 0.2 + np.array([first, first, target])
        mean = 2 * np.array(numbers) * (1 - np.exp(-mortality)) / mortality
        return first * mean.sum(), (target - first) * mean[2]

    first = brentq(lambda own: catches(own)[0] - 3 * catches(own)[1], 0, target, xtol=1e-14)
    assert two_fleets().catch_at(np.array([numbers]), np.array([target])) == pytest.approx(
        sum(catches(first)), rel=1e-6
    )
