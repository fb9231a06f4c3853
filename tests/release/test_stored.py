"""What release 8fd01b3 stored opens whole, and its studies give the same numbers. More may be added.

In `stored.zip`, `run` is the simple study after `run`, `tune`, `diagnose` and `sample`; `flat` is that
study after `fit`, `condition` and `project`; and `general-run` is the general study after `run`.
"""

import json
import shutil
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import conditioning
import projections
import scal
from scal.diagnostics import load_diagnostics
from scal.fitting import Objective
from scal.posterior import load_posterior
from scal_cli.main import app

HERE = Path(__file__).parent
RUNS = {"simple": "run", "general": "general-run"}
PERFORMANCE = ["om", "procedure", "schedule", "region", "statistic"]
# Two searches that stop at a gradient of 1e-4 agree this well; their standard errors, less so.
REFIT, ERRORS = 1e-4, 2e-3


def unpack(folder):
    shutil.copytree(HERE / "studies", folder, dirs_exist_ok=True)
    with zipfile.ZipFile(HERE / "stored.zip") as archive:
        archive.extractall(folder)
    return folder


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return unpack(tmp_path_factory.mktemp("release"))


@pytest.fixture(scope="module")
def refit(stored):
    return cache(lambda name: scal.fit(scal.load_study(stored / name)))


def command(*words):
    result = CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def pinned(study, name):
    return pd.read_csv(HERE / "numbers" / study / f"{name}.csv")


def as_written(path, **options):
    return xr.load_dataset(path, engine="h5netcdf", decode_times=False, decode_timedelta=False, **options)


def assert_holds(table, expected, keys=None, rtol=1e-9, atol=1e-12):
    """Each expected row and column is in the table. With no keys, the rows are in the same order."""
    if keys:
        table = expected[keys].merge(table, on=keys, how="left", validate="one_to_one")
    for name, column in expected.items():
        if pd.api.types.is_numeric_dtype(column) and column.notna().any():
            found = table[name].astype(float)
            np.testing.assert_allclose(found, column.astype(float), rtol, atol, err_msg=name)
        else:
            found = table[name].astype(object).where(table[name].notna(), "")
            assert list(map(str, found)) == list(map(str, column.astype(object).fillna(""))), name


def assert_whole(dataset, path, **options):
    for name, variable in as_written(path, **options).variables.items():
        assert dataset[name].variable.equals(variable), name


def assert_same_axes(dataset, released):
    assert {name: dataset[name].dims for name in released.variables if name in dataset.variables} == {
        name: variable.dims for name, variable in released.variables.items()
    }
    for axis, labels in released.indexes.items():
        assert [label for label in dataset.indexes[axis] if label in labels] == list(labels), axis


@pytest.mark.parametrize(
    ("folder", "places"),
    [
        ("run", ("fit", "oms", "projections")),
        ("general-run", ("fit", "oms", "projections")),
        ("flat", (".", ".", ".")),
    ],
)
def test_fits_operating_models_and_projections_open_whole(stored, folder, places):
    folder = stored / folder
    of_fit, of_oms, of_projections = (folder / place for place in places)
    fit = scal.load_fit(folder)
    assert_whole(fit.dataset, of_fit / "fit.nc")
    for name in ("timeseries", "parameters", "reference_points"):
        assert_holds(getattr(fit, name), pd.read_csv(of_fit / f"{name}.csv"))
    summary = json.loads((of_fit / "summary.json").read_text(encoding="utf-8"))
    assert fit.converged and fit.nll == summary["nll"]
    assert fit.summary["components"] == summary["components"]
    assert fit.draws(3).shape == (3, len(fit.estimates))

    oms = conditioning.load_operating_models(folder)
    assert_whole(oms.dataset, of_oms / "oms.nc")
    assert_holds(oms.table, pd.read_csv(of_oms / "oms.csv"))
    assert_holds(oms.starts, pd.read_csv(of_oms / "starts.csv"))
    assert "indices" in oms.simulated

    runs = projections.load_projections(folder)
    assert_whole(runs.dataset, of_projections / "projections.nc")
    assert_holds(runs.performance, pd.read_csv(of_projections / "performance.csv"), PERFORMANCE)
    assert_holds(runs.risk, pd.read_csv(of_projections / "risk.csv"))


def test_diagnostics_open_whole(stored):
    found = load_diagnostics(stored / "run")
    index = json.loads((stored / "run" / "diagnostics.json").read_text(encoding="utf-8"))["diagnostics"]
    assert list(found.findings) == list(index) and len(index) == 10
    for name, entry in index.items():
        assert [verdict.text for verdict in found.findings[name].verdicts] == [
            verdict["text"] for verdict in entry["verdicts"]
        ]
        for table in entry["tables"]:
            assert_holds(found.table(table), pd.read_csv(stored / "run" / f"{table}.csv"))


def test_a_posterior_opens_whole(stored):
    posterior = load_posterior(stored / "run")
    assert_whole(posterior.draws, stored / "run" / "posterior.nc", group="posterior")
    assert_holds(posterior.summary, pd.read_csv(stored / "run" / "posterior_summary.csv"))
    assert_holds(posterior.chains, pd.read_csv(stored / "run" / "posterior_chains.csv"))
    assert not posterior.mixed


@pytest.mark.parametrize(
    ("folder", "words"),
    [
        ("run", ("steady", "Without noise", "Retrospective pattern", "Self-test", "R-hat")),
        ("flat", ("tuned",)),
    ],
)
def test_both_layouts_are_reported(tmp_path, folder, words):
    command("report", unpack(tmp_path) / folder)
    page = (tmp_path / folder / "report.html").read_text(encoding="utf-8")
    assert [word for word in ("simulated", "eggs", "flat", "mine", *words) if word not in page] == []


def test_stored_fits_are_compared(stored, tmp_path):
    command("compare", stored / "run", stored / "flat", "--out", tmp_path)
    last = pd.read_csv(stored / "flat" / "timeseries.csv")["ssb"].iloc[-1]
    assert pd.read_csv(tmp_path / "comparison.csv")["ssb"].tolist() == pytest.approx([last, last])


@pytest.mark.parametrize(("study", "folder"), [*RUNS.items(), ("simple", "flat")])
def test_stored_operating_models_project_to_the_same_numbers(tmp_path, study, folder):
    tuning = ("--tuning", tmp_path / "run" / "tuning.csv") if study == "simple" else ()
    options = ("--oms", tmp_path / folder, "--out", tmp_path / "new", "--workers", 1, *tuning)
    command("project", unpack(tmp_path) / study, *options)
    runs = projections.load_projections(tmp_path / "new")
    assert_holds(runs.performance, pinned(study, "performance"), PERFORMANCE, rtol=1e-6, atol=1e-8)
    released = projections.load_projections(tmp_path / folder).dataset
    assert set(released.variables) <= set(runs.dataset.variables)


def test_stored_operating_models_tune_to_the_same_value(stored):
    oms = conditioning.load_operating_models(stored / "run")
    table, expected = projections.tune(scal.load_study(stored / "simple"), oms), pinned("simple", "tuning")
    assert set(expected) <= set(table)
    assert_holds(table, expected[["name", "parameter", "value", "achieved", "reached"]], ["name"], rtol=0.01)


def test_a_rule_of_the_user_advises_as_worked_by_hand(stored):
    eggs = pd.read_csv(stored / "simple" / "indices.csv", comment="#").query("index == 'eggs'")["value"]
    level = eggs.iloc[-3:].mean() / eggs.iloc[:10].mean()
    advice = projections.advise(scal.load_study(stored / "simple"), "mine", 2014)
    assert advice.steps["level"] == pytest.approx(level)
    assert advice.tac["north"] == pytest.approx(np.clip(700 * level, 560, 840))


@pytest.mark.parametrize("study", RUNS)
def test_a_study_fits_to_the_same_numbers(refit, study):
    fit = refit(study)
    summary = json.loads((HERE / "numbers" / study / "summary.json").read_text(encoding="utf-8"))
    assert fit.converged and fit.nll == pytest.approx(summary["nll"], abs=1e-6)
    components, expected = (pd.json_normalize(one["components"]) for one in (fit.summary, summary))
    assert_holds(components, expected, atol=REFIT)

    parameters = pinned(study, "parameters")
    assert fit.free_names == parameters["parameter"].tolist()
    assert_holds(fit.parameters, parameters[["parameter", "estimate"]], atol=REFIT)
    assert_holds(fit.parameters, parameters[["se"]], rtol=ERRORS)
    series = pinned(study, "timeseries")
    errors = series.filter(regex="_(se|lo|hi)$")
    assert_holds(fit.timeseries, series.drop(columns=errors.columns), rtol=REFIT)
    assert_holds(fit.timeseries, errors, rtol=ERRORS, atol=1e-8)
    assert_holds(fit.reference_points, pinned(study, "reference_points"), rtol=REFIT)

    evaluation = Objective(fit.model)(parameters["estimate"].to_numpy())
    assert evaluation.nll == pytest.approx(summary["nll"], abs=1e-8)
    assert np.abs(evaluation.gradient).max() < 1e-4


@pytest.mark.parametrize("study", RUNS)
def test_a_new_fit_keeps_the_variables_and_axes_of_its_file(stored, refit, study, tmp_path):
    refit(study).save(tmp_path)
    released = as_written(stored / RUNS[study] / "fit" / "fit.nc")
    assert_same_axes(scal.load_fit(tmp_path).dataset, released)
    keys = json.loads((stored / RUNS[study] / "fit" / "summary.json").read_text(encoding="utf-8"))
    assert set(keys) <= set(json.loads(next(tmp_path.rglob("summary.json")).read_text(encoding="utf-8")))


@pytest.mark.parametrize("study", RUNS)
def test_new_operating_models_keep_their_variables_and_project_alike(stored, study, tmp_path):
    settings = scal.load_study(stored / study)
    conditioning.condition(settings).save(tmp_path)
    oms = conditioning.load_operating_models(tmp_path)
    assert_same_axes(oms.dataset, as_written(stored / RUNS[study] / "oms" / "oms.nc"))
    assert_holds(oms.table, pinned(study, "oms").drop(columns="max_gradient"), rtol=REFIT)
    expected = pinned(study, "performance").query("procedure == 'steady'")
    performance = projections.project(settings, oms, ["steady"]).performance
    assert_holds(performance, expected, PERFORMANCE, rtol=10 * REFIT, atol=1e-8)
