"""`scal import`: the study that it writes, its agreement with the run, and the commands that follow."""

import ast
import html
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

import scal
from scal.data.readers import stock_synthesis
from scal.data.readers.stock_synthesis.run import read_run
from scal.execution import open_executor
from scal.importing import translation
from scal.importing.scenarios import changes_between, run_folders
from scal.settings.keys import apply_changes
from scal.settings.scenarios import ScenarioSettings
from scal_cli.main import app

ANSWERS = Path(__file__).parent / "small_answers"
REPORT = (ANSWERS / "Report.sso").read_text()
PAR = ("ss3.par", "", (ANSWERS / "ss3.par").read_text())
LIMITS = {"ssb": 0.001, "recruitment": 0.001, "msy": 0.005}


def invoke(*arguments):
    return CliRunner().invoke(app, [str(one) for one in arguments], catch_exceptions=False)


def assert_agrees(table):
    kinds = table["quantity"].str.partition("_")[0]
    assert set(kinds) == {*LIMITS, "likelihood"}
    for kind, own in table.groupby(kinds):
        limits = {"rtol": LIMITS[kind]} if kind in LIMITS else {"rtol": 0, "atol": 0.01}
        np.testing.assert_allclose(own["scal"], own["stock_synthesis"], **limits, err_msg=kind)


@pytest.fixture(scope="module")
def imported(small, tmp_path_factory):
    """The small run with its answers, and a copy with a lower M and one other catch."""
    folder = tmp_path_factory.mktemp("imported")
    for name in ("base", "low M"):
        shutil.copytree(small, folder / "runs" / name)
        shutil.copy(ANSWERS / "ss3.par", folder / "runs" / name)
    shutil.copy(ANSWERS / "Report.sso", folder / "runs" / "base")
    for name, old, new in (("ss3.par", "0.25 38", "0.2 38"), ("data.ss", "2001 1 1 150", "2001 1 1 155")):
        file = folder / "runs" / "low M" / name
        file.write_text(file.read_text().replace(old, new))
    result = invoke("import", folder / "runs", "--out", folder / "study")
    assert result.exit_code == 0 and "Warning" not in result.output, result.output
    return folder / "study"


def test_the_small_run_agrees(imported):
    table = pd.read_csv(imported / "agreement.csv")
    assert list(table) == ["quantity", "stock_synthesis", "scal", "difference", "run"]
    assert len(table) == 12 + 12 + 12 + 1
    assert_agrees(table)
    np.testing.assert_allclose(table["difference"], table["scal"] - table["stock_synthesis"], atol=1e-9)


def test_runs_become_scenarios_with_their_own_tables(imported):
    study = scal.load_study(imported)
    assert list(study.scenarios) == ["base", "low M"] and not study.scenarios["base"].set
    assert study.scenarios["low M"].set == {
        "data.catch": "runs/low M/catch.csv",
        "stocks.stock.natural_mortality.lorenzen": 0.2,
    }
    assert scal.load_tables(study.scenario("low M")).catch["catch"][0] == 155
    assert re.search(r'"stocks.stock.growth.k" = .* # k \(female\): control.ss, line 17', study.source_text)


@pytest.mark.full_size
def test_every_command_takes_the_study(imported, tmp_path):
    assert invoke("check", imported).exit_code == 0
    study = scal.load_study(imported, changes={"projection.simulations": 40})
    fit, theirs = scal.fit(study), pd.read_csv(imported / "agreement.csv").set_index("quantity")
    assert fit.converged and fit.nll < theirs["stock_synthesis"]["likelihood_total"] - 1
    with open_executor(workers=1) as executor:
        oms = scal.condition(study, executor=executor, fit=fit)
        tuning = scal.tune(study, oms, executor=executor)
    ssb = oms.dataset["ssb"].sel(om="base").values.ravel()
    np.testing.assert_allclose(ssb, theirs["stock_synthesis"].filter(like="ssb_"), rtol=1e-3)
    assert not oms.failed and "are not an optimum" in oms.dataset.attrs["warnings"]
    assert tuning["achieved"].item() == pytest.approx(0.6, abs=0.02)
    advice = scal.advise(study, "index_ratio", 2014, previous={"stock": 500}, oms=oms)
    assert advice.steps["mean ratio"] == pytest.approx(1)

    page = html.unescape(scal.report(fit, oms, out=tmp_path).read_text(encoding="utf-8"))
    assert "scal gives the answers of base at its estimates" in page
    assert f"This fit's objective is {fit.nll:.4f}" in page and "with no refit" in page
    assert "Mean age in each length class" in page and "vary by year" in page


@pytest.mark.parametrize(("version", "older"), [("3.30.25", False), ("3.30.16", True)])
def test_a_disagreement_is_a_warning(edited, tmp_path, version, older):
    report = re.sub(r"SSB_2005 (\S+)", lambda found: f"SSB_2005 {float(found[1]) / 1.002}", REPORT)
    report = re.sub(r"Age_comp (\S+)", lambda found: f"Age_comp {float(found[1]) + 0.02}", report)
    run = edited(PAR, ("Report.sso", "", report.replace("3.30.25", version)))
    with pytest.warns(
        UserWarning, match=r"SSB in 2005 \(0\.[12]\d+%\) and Likelihood: ages \(0\.0[12]\d+\)\."
    ):
        found = scal.import_runs(run, tmp_path / "study")
    assert ("from version 3.30.16" in found.warnings[0]) == older
    assert list(found.agreement) == ["quantity", "stock_synthesis", "scal", "difference"]


def test_input_files_alone_start_from_the_control_file(edited, tmp_path):
    found = scal.import_runs(edited(PAR, ("Report.sso", "", REPORT)), tmp_path / "study", estimates=False)
    assert found.agreement is None and found.study.conditioning.refit
    assert found.study.stocks["stock"].growth.k == 0.3


def test_a_refusal_names_every_feature_and_writes_nothing(edited, tmp_path):
    run = edited(
        ("control.ss", "3 3 5          #", "1 0.9          #"),
        ("control.ss", "3 0 0          # Bev", "6 0 0          # Bev"),
        ("data.ss", "0 0            # no disc", "0 1 30\n2005 7 1 0 2 4.1 0.1\n-9999 0 0 0 0 0 0 #"),
    )
    result = invoke("import", run, "--out", tmp_path / "study")
    assert result.exit_code == 2 and not (tmp_path / "study").exists()
    for text in (
        "control.ss, line 51: Pope's",
        "control.ss, line 37: the recruitment curve flat topped",
        "data.ss, line 66: mean body sizes",
    ):
        assert text in result.output


def test_data_that_scal_lacks_are_named_by_every_command(edited, tmp_path):
    run = edited(("data.ss", "0 0            # no disc", "0 1 30\n2005 7 1 0 2 4.1 0.1\n-9999 0 0 0 0 0 0 #"))
    for command in (("import", run, "--out"), ("check",)):
        result = invoke(*command, tmp_path / "study")
        assert result.exit_code == 0 and "data.ss, line 66: scal cannot fit mean body sizes" in result.output


def test_an_estimate_with_no_place_is_named(edited):
    run = read_run(edited(("control.ss", "0.1 10 1 0 0 0 -1", "0.1 10 1 0 0 0 2")))
    (remark,) = translation.remarks(translation.translate(run))
    assert remark.startswith("control.ss, line 34: The run estimates or varies cohort growth")


def test_nothing_is_overwritten(small, tmp_path):
    for _ in range(2):
        scal.import_runs(small, tmp_path)
    (tmp_path / "study.toml").write_text(edited := "# Mine")
    with pytest.raises(scal.InputError, match="study.toml exists"):
        scal.import_runs(small, tmp_path)
    assert (tmp_path / "study.toml").read_text() == edited


def test_an_error_names_its_run(small, edited, tmp_path):
    run = edited(("control.ss", "0\n999", ""))
    with pytest.raises(scal.InputError, match=re.escape(f"{run}: control.ss")):
        scal.import_runs([small, run], tmp_path / "study")


def test_runs_of_one_name_are_told_apart(tmp_path):
    folders = [tmp_path / "a" / "run", tmp_path / "b" / "run", tmp_path / "a" / "run"]
    assert list(run_folders(folders)) == ["a_run", "b_run"]
    assert list(run_folders([tmp_path / "all"])) == ["run_all"]


def test_init_points_to_the_import(small, tmp_path):
    assert '"scal import"' in invoke("init", "--from", small / "data.ss", tmp_path / "draft").output


KEYS = st.sampled_from(["a", "b", "c.d"])
VALUES = st.recursive(st.integers(0, 2) | st.lists(st.integers(0, 1)), lambda own: st.dictionaries(KEYS, own))
SETTINGS = st.dictionaries(st.sampled_from(["model", "estimate"]), st.dictionaries(KEYS, VALUES))


@given(first=SETTINGS, other=SETTINGS)
def test_a_scenarios_changes_give_its_run(first, other):
    changed = apply_changes(first, ScenarioSettings(set=changes_between(first, other)).set, "")
    assert {name: own for name, own in changed.items() if own} == {
        name: own for name, own in other.items() if own
    }


# What the translators need not read, and why.
NOT_READ = {
    "only lays out the files": "seasons length_bins indexed equilibrium_catches catches covariates predators "
    "estimated_ageing_error tag_groups",
    "part of what is refused": "bycatch estimates_platoon_ratio recruit_sharing movements k_ages retention",
    "a detail of data that are named": "units scale pools_smaller mixing_periods most_periods constant "
    "fewest_recaptures recaptures discard_fleets mean_size_degrees ballpark",
    "no effect with one area, pattern and settlement": "recruit_shares",
    "F is solved for exactly": "iterations rates",
    "only for the run's reports and forecast": "mid_season start_of_season benchmarks implementation_error",
    "a .par file is used wherever there is one": "starts_from_estimates",
    "results that are not compared": "standard_error unfished_ssb ssb_msy",
}


def test_no_field_of_a_run_is_passed_over_without_a_reason():
    def nodes(files):
        return [node for file in files for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))]

    readers, translators = (Path(module.__file__).parent for module in (stock_synthesis, translation))
    reading = nodes([*translators.glob("*.py"), readers / "run.py"])
    fields = {
        line.target.id
        for node in nodes(readers.glob("*.py"))
        if isinstance(node, ast.ClassDef) and node.name != "ParameterReader"
        for line in node.body
        if isinstance(line, ast.AnnAssign)
    }
    unread = fields - {node.attr for node in reading if isinstance(node, ast.Attribute)}
    assert len(fields) > 100 and unread <= set(" ".join(NOT_READ.values()).split())


@pytest.mark.parametrize(
    ("folder", "runs"),
    [("salb-2026", 9)]
    + [
        pytest.param(folder, 1, marks=pytest.mark.full_size)
        for folder in ("simple-small", "mako-2017", "wbft-2021-run", "iotc-albacore")
    ],
)
def test_real_runs_agree(shared, tmp_path, folder, runs):
    found = scal.import_runs(shared / "data" / "ss3" / folder, tmp_path)
    assert len(found.runs) == runs and not found.warnings
    assert_agrees(found.agreement)


def test_albacore_is_fitted_from_its_input_files(shared, tmp_path):
    folder = shared / "data" / "ss3" / "salb-2026" / "S05"
    fit, report = scal.fit(scal.import_runs(folder, tmp_path, estimates=False).study), read_run(folder).report
    assert fit.converged and fit.nll == pytest.approx(218.187, abs=0.01)
    np.testing.assert_allclose(fit.timeseries["ssb"], [own.value for own in report.ssb.values()], rtol=0.01)
    errors = [own.standard_error for own in report.ssb.values()]
    np.testing.assert_allclose(fit.timeseries["ssb_se"], errors, rtol=0.02)


@pytest.mark.full_size
def test_albacore_is_forecast_as_stock_synthesis_forecasts_it(shared, tmp_path):
    theirs = pd.read_csv(shared / "reference" / "salb-forecast.csv")
    scal.import_runs(shared / "data" / "ss3" / "salb-2026" / "S05", tmp_path / "study")
    catches = [f"--catch={catch}" for catch in set(theirs["catch"])]
    options = ["--no-uncertainty", "--no-report", "--workers", 1, "--out", tmp_path / "out"]
    result = invoke("forecast", tmp_path / "study", *catches, *options)
    assert result.exit_code == 0, result.output
    ours = pd.read_csv(tmp_path / "out" / "forecast.csv").set_index(["catch", "year"])
    ours = ours.loc[list(zip(theirs["catch"], theirs["year"], strict=True))]
    np.testing.assert_allclose(ours["ssb"], theirs["ssb"], rtol=1e-3)
    np.testing.assert_allclose(ours["recruitment"], 1000 * theirs["recruitment"], rtol=1e-3)


@pytest.mark.full_size
@pytest.mark.parametrize("factor", [1, 0.9, 1.1])
def test_albacore_converges_with_random_recruitment(shared, tmp_path, factor):
    """Its limbs are narrower than a length bin, so a search's path turns on the last digits."""
    scal.import_runs(shared / "data" / "ss3" / "salb-2026" / "S05", tmp_path / "study")
    study = scal.load_study(tmp_path / "study")
    estimated = study.model_dump(exclude_unset=True)["estimate"] | {"stocks.stock.sigma_r": {}}
    start = {"stocks.stock.sigma_r": factor * study.stocks["stock"].sigma_r}
    fit = scal.fit(study.with_changes({"model.random": ["recruitment"], "estimate": estimated} | start))
    assert fit.converged, fit.reason
    assert sum("is turned off" in own for own in fit.model.warnings) == 2
