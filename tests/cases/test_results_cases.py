"""Stale, mixed and overwritten results. The study in results/ is an invented stock."""

import json
import shutil
import subprocess
import sys
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

import scal
from conditioning import load_operating_models
from conditioning.posterior import spread_draws
from projections import load_projections, load_tuning
from scal.diagnostics import diagnose, load_diagnostics
from scal.mcmc.posterior import assemble, load_posterior
from scal_cli.main import app

STUDY = Path(__file__).parent / "stale"
ONE = ("--workers", 1)
C8000 = ("--procedure", "C8000", *ONE)
SCENARIOS = '[scenarios.plain]\n[scenarios.steep]\nset = { "stocks.main.steepness" = 0.9 }\n'


def command(*words, status=0):
    result = CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def edit(path, old, new):
    text = Path(path).read_text(encoding="utf-8")
    assert old in text
    Path(path).write_text(text.replace(old, new), encoding="utf-8")


def add_to_study(text):
    edit("study/study.toml", "[procedures]", f"{text}\n[procedures]")


def double_recent_catches(path="study/catch.csv"):
    catch = pd.read_csv(path, comment="#")
    catch.loc[catch["year"] >= 2016, "catch"] *= 2
    Path(path).write_text("# SIMULATED\n" + catch.to_csv(index=False, lineterminator="\n"), encoding="utf-8")


def said_by(function, *arguments):
    with warnings.catch_warnings(record=True, action="always") as raised:
        function(*arguments)
    return " ".join(str(one.message) for one in raised if one.category is scal.StaleWarning)


def median(folder, statistic):
    table = load_projections(folder).performance
    return table.query("om == 'all' and procedure == 'C8000' and statistic == @statistic").iloc[0]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    shutil.copytree(STUDY, tmp_path / "study")
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("scal_cli.commands.run.report_on", lambda *results, **options: None)


def test_condition_then_project():
    add_to_study(SCENARIOS)
    command("condition", "study", "--sets", "plain", *ONE)
    made = Path("results/study/oms/oms.nc").read_bytes()
    assert "Using the operating models" in command("project", "study", *C8000)
    assert {path.read_bytes() for path in Path("results").rglob("oms.nc")} == {made}
    assert Path("results/study/oms.nc").is_file()
    assert set(load_projections("results/study").dataset["simulation_om"].values) == {"plain"}

    double_recent_catches()
    assert "(catch.csv), so they are conditioned again" in command("project", "study", *C8000)
    assert load_operating_models("results/study").names == ["plain"]
    command("project", "study", *C8000, "--set", "conditioning.sets=[]")
    assert pd.read_csv("results/study/oms.csv")["om"].tolist() == ["plain", "steep"]


def test_older_result_wins(no_report):
    command("fit", "study")
    command("project", "study", *C8000)
    layout = set(Path("results").rglob("*.nc"))
    assert scal.load_fit("results/study").nll == pytest.approx(212.54, abs=0.01)
    edit("study/study.toml", "steepness = 0.75", "steepness = 0.5")
    command("run", "study", *ONE, "--set", 'projection.use_procedures=["C8000"]')
    assert set(Path("results").rglob("*.nc")) == layout

    command("export", "results/study")
    assert "221.36" in Path("results/study/scal.par").read_text(encoding="utf-8").splitlines()[0]
    assert scal.load_fit("results/study").nll == pytest.approx(221.36, abs=0.01)
    assert median("results/study", "Br")["median"] < 0.01
    for table in ("fit/summary.json", "fit/timeseries.csv", "projections/performance.csv"):
        assert (
            Path("results/study", Path(table).name).read_bytes() == Path("results/study", table).read_bytes()
        )


def test_a_folder_in_the_flat_layout_never_serves_the_older_result():
    old = scal.fit("study")
    old.save("out")
    assert "previous" in command("fit", "study", "--out", "out", "--set", "stocks.main.steepness=0.5")
    assert scal.load_fit("out").nll == scal.load_fit("out/fit.nc").nll == pytest.approx(221.36, abs=0.01)
    assert scal.load_fit("out/previous").nll == old.nll
    old.save("out")
    assert scal.load_fit("out").nll == json.loads(Path("out/summary.json").read_bytes())["nll"] == old.nll

    scal.load_fit("out/previous").save("elsewhere")
    command("fit", "study", "--out", "out", "--set", "stocks.main.steepness=0.5")
    Path("elsewhere/fit.nc").replace("out/fit.nc")
    assert "holds the fit twice" in said_by(scal.load_fit, "out")


def test_oms_ignore_edited_data():
    command("condition", "study", "--out", "oms", *ONE)
    stored = ("project", "study", "--oms", "oms", "--out", "a", *C8000)
    assert "Warning" not in command(*stored, "--set", "projection.seed=2", "--set", "report.title=Draft")
    changes = {"model.spawning_time": 0, "model.plus_group": 20, "conditioning.start_from": "hessian"}
    said = command(*stored, *(f"--set={key}={value}" for key, value in changes.items()))
    assert all(key in said for key in changes)

    double_recent_catches()
    assert "made with different inputs (catch.csv)" in command(*stored)
    assert "rests on operating models" in said_by(load_projections, "a")
    command("project", "study", "--out", "b", *C8000)
    assert median("b", "PGK")["mean"] < 0.5
    assert not said_by(load_projections, "b")


def test_tune_overwrites():
    def tune(procedure, target):
        command("tune", "study", "--procedure", procedure, "--statistic", "Br", "--target", target, *ONE)
        return pd.read_csv("results/study/tuning.csv", dtype=str).set_index("name")

    first = tune("cmp", 1.5)
    assert tune("C8000", 1.5).loc[["cmp_tuned"]].equals(first)
    last = tune("C8000", 1.25)
    assert last["target"].to_dict() == {"cmp_tuned": "1.5", "C8000_tuned": "1.25"}

    project = ("project", "study", "--tuning", "results/study", "--procedure", "C8000_tuned", *ONE)
    assert "Warning" not in command(*project)
    edit("study/study.toml", "catch = 8000", "catch = 9000")
    said = said_by(load_tuning, "results/study")
    assert '"C8000_tuned" was tuned with different inputs (procedures.C8000.catch)' in said
    assert "cmp_tuned" not in said
    assert '"cmp_tuned" was tuned with different inputs (projection.overage)' in command(
        *project, "--set", "projection.overage=0.1"
    )
    tune("C8000", 2)
    assert "tuning.csv" in said_by(load_projections, "results/study")


@contextmanager
def killed_at_the_end(folder):
    script = "import sys, scal.folders\nwith scal.folders.locked(sys.argv[1]): print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, folder], **pipes) as process:
        try:
            assert process.stdout.readline()
            yield
        finally:
            process.kill()


def test_two_runs_one_folder():
    with killed_at_the_end("r"):
        for name, out in [("run", "r"), ("project", "r"), ("diagnose", "r"), ("condition", "r/oms")]:
            assert "in use by another run" in command(name, "study", "--out", out, status=2)
        with pytest.raises(scal.InputError, match="in use"):
            scal.fit("study").save("r")
        assert [path.name for path in Path("r").iterdir()] == [".scal.lock"]
    command("fit", "study", "--out", "r")
    assert not list(Path("r").rglob(".*"))


def unmixed_posterior(fit, chains=4, draws=60):
    """Normal draws about the estimate, with each chain's K apart from the others'."""
    values = fit.draws(chains * draws)[:, fit.free].reshape(chains, draws, -1)
    k = next(place for place, name in enumerate(fit.free_names) if name.startswith("ln_k"))
    values[..., k] = fit.estimates[fit.free][k] + 0.1 * np.arange(1, chains + 1)[:, None]
    series = np.ones((chains, draws, *fit.dataset["jacobian"].shape[:-1]))
    statistics = {name: np.zeros((chains, draws)) for name in ("diverging", "step_size", "n_steps")}
    optima, options = {fit.nll: fit.estimates[fit.free]}, {"seed": 1, "starts": 0, "max_depth": 10}
    return assemble(fit, values, series, statistics, optima, np.zeros(chains, int), options)


def test_posterior_first_chains_only():
    unmixed_posterior(scal.fit("study")).save("post")
    add_to_study('[conditioning]\nstart_from = "mcmc"\nposterior = "post"\ndraws = 41')
    assert "have not mixed" in command("check", "study")
    assert "have not mixed" in command("condition", "study", "--out", "oms", *ONE)
    k = load_operating_models("oms").dataset["ssb0"].values.ravel()
    chain = np.round(np.log(k[1:] / k[0]) / 0.1).astype(int) - 1
    assert np.bincount(chain[:20]).tolist() == [5, 5, 5, 5]

    assert command("project", "study", "--oms", "oms", "--out", "p", *C8000).count("have not mixed") == 1
    assert "have not mixed" in command("report", "p")
    assert "have not mixed" in Path("p/report.html").read_text(encoding="utf-8")

    unmixed_posterior(scal.fit("study"), chains=2).save("post")
    assert "posterior.nc changed" in said_by(load_operating_models, "oms")
    edit("study/study.toml", "[data]", "[data]\nyears = [1991, 2019]")
    assert "data.years" in command("condition", "study", *ONE, status=2)
    assert "data.years" in said_by(load_posterior, "post")


@given(st.integers(1, 8), st.integers(50, 500), st.integers(8, 50), st.floats(0.3, 1))
def test_any_leading_part_of_the_draws_covers_every_chain_from_end_to_end(chains, draws, each, share):
    positions = spread_draws(chains, draws, chains * each)
    assert len(set(positions)) == chains * each
    leading = positions[: int(share * len(positions))]
    counts = np.bincount(leading // draws, minlength=chains)
    assert np.ptp(counts) <= 2
    for chain, count in enumerate(counts):
        own = np.sort(leading[leading // draws == chain] % draws)
        assert np.diff([0, *own, draws]).max() <= 3 * draws / count


def test_readers_name_what_has_changed_and_only_that():
    add_to_study(SCENARIOS)
    command("fit", "study", "--out", "a", "--set", "stocks.main.sigma_r=0.5")
    command("fit", "study", "--out", "b", "--scenario", "steep")
    diagnose(scal.fit("study"), "runs").save("a")
    edit("study/study.toml", "simulations = 100", "simulations = 50  # fewer")
    edit("study/study.toml", "sigma_r = 0.4", "sigma_r = 0.6")
    assert not said_by(scal.load_fit, "a")
    assert "stocks.main.sigma_r changed" in said_by(load_diagnostics, "a")

    edit("study/study.toml", "= 0.9", "= 0.8")
    double_recent_catches()
    assert "stale: catch.csv changed" in command("export", "a")
    stale = "catch.csv, stocks.main.steepness and stocks.main.sigma_r changed"
    assert stale in command("compare", "a", "b", "--out", "c")
    assert stale in Path("c/comparison.html").read_text(encoding="utf-8")


def test_results_follow_a_study_that_is_copied_with_them_and_open_without_one(tmp_path):
    Path("new").mkdir()
    shutil.copy("study/catch.csv", "new")
    command("fit", "study", "--data", "new")
    for name in ("study", "results", "new"):
        shutil.copytree(name, Path("copy", name))
    double_recent_catches("copy/study/catch.csv")  # --data stands in for this one.
    assert not said_by(scal.load_fit, "copy/results/study")
    double_recent_catches("copy/new/catch.csv")
    assert "catch.csv" in said_by(scal.load_fit, "copy/results/study")
    assert not said_by(scal.load_fit, "results/study")

    shutil.copy("study/indices.csv", "new")
    assert "indices.csv" in said_by(scal.load_fit, "results/study")
    edit("study/study.toml", "[model]", "[model")
    assert "study.toml" in said_by(scal.load_fit, "results/study")
    shutil.rmtree("study")
    assert not said_by(scal.load_fit, "results/study")
