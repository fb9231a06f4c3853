import json
import os
import subprocess
import sys

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scal.fitting as fitting
from scal.errors import InputError
from scal_cli.common import output_folder, parse_changes

# With so low a cap on F, the catches cannot be met.
HOPELESS = ("--set", "model.max_f=0.001")


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_nothing_lost(before, after, apart_from=None):
    for path, content in before.items():
        if path.parts[0] != apart_from:
            assert content in (after[path], after.get(path.parent / "previous" / path.name)), path


def in_new_process(*arguments, **environment):
    """Run scal, and return the process and the packages that it imported."""
    command = [sys.executable, "-X", "importtime", "-m", "scal_cli", *map(str, arguments)]
    process = subprocess.run(command, capture_output=True, env=os.environ | environment, check=False)
    lines = process.stderr.decode("ascii", "replace").splitlines()
    return process, {
        line.split("|")[-1].strip().split(".")[0] for line in lines if line.startswith("import time")
    }


def test_help_lists_every_command_and_imports_nothing_heavy():
    process, imported = in_new_process("--help")
    assert process.returncode == 0
    commands = "run init check convert fit export diagnose sample compare condition project tune tac report"
    assert {"import", *commands.split()} <= set(process.stdout.decode("ascii", "replace").split())
    assert "typer" in imported
    assert not imported & {"jax", "numpy", "pandas", "matplotlib", "pydantic"}


def test_fit_imports_no_plotting_and_prints_on_a_windows_code_page(tmp_path):
    process, imported = in_new_process("fit", "ebft", "--out", tmp_path / "黒", PYTHONIOENCODING="cp1252")
    assert process.returncode == 0, process.stderr[-2000:]
    assert rb"\u9ed2" in process.stdout
    assert "jax" in imported
    assert not imported & {"matplotlib", "arviz", "jinja2", "blackjax", "tornado"}


def test_run_writes_the_documented_files_and_labels_simulated_data(eastern):
    for name in ("fit/summary.json", "fit/timeseries.csv", "fit/parameters.csv", "fit/fit.nc", "oms/oms.csv"):
        assert (eastern.folder / name).is_file()
    performance = pd.read_csv(eastern.folder / "projections/performance.csv")
    assert {"all", "RC", "S1", "S2a", "S2b"} <= set(performance["om"])
    assert performance["procedure"].nunique() == 9
    assert "SIMULATED DATA (lengths)" in eastern.output


def test_run_fits_each_model_once(eastern):
    # The base fit is RC's, and S2a and S2b differ only in the future.
    assert eastern.searches == 3


def replace_in(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


FAULTS = {
    "missing file": (lambda study: (study / "catch.csv").unlink(), ["catch.csv"]),
    "missing study": (lambda study: (study / "study.toml").unlink(), ["study"]),
    "unknown key": (
        lambda study: replace_in(study / "study.toml", "steepness =", "stepness ="),
        ["stepness", '"steepness"'],
    ),
    "unknown fleet": (
        lambda study: replace_in(study / "catch.csv", "1960,longline", "1960,longlin"),
        ["catch.csv", "line", '"longlin"', 'Did you mean "longline"'],
    ),
    "negative catch": (
        lambda study: replace_in(study / "catch.csv", "1950,baitboat,", "1950,baitboat,-"),
        ["catch.csv", "line 3", "negative"],
    ),
    "duplicate year": (
        lambda study: replace_in(study / "catch.csv", "1951,baitboat", "1950,baitboat"),
        ["catch.csv", "1950", "baitboat"],
    ),
}


@pytest.mark.parametrize("command", ["fit", "run"])
@pytest.mark.parametrize("fault", FAULTS)
def test_bad_input_exits_with_2_and_leaves_earlier_results_alone(scal, study, stored, command, fault):
    damage, words = FAULTS[fault]
    damage(study)
    before = contents(stored)
    result = scal(command, study, "--out", stored / "fit" if command == "fit" else stored)
    assert result.exit_code == 2
    for word in words:
        assert word in result.stderr
    assert contents(stored) == before


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["fit", "ebft", "--scenario", "S2"], "Did you mean"),
        (["fit", "ebft", "--set", "model.last_year"], "KEY=VALUE"),
        (["fit", "ebft", "--set", "model.[bold]=1"], "[bold]"),
        (["run", "ebft", "--set", "procedures.C0.family=konstant"], '"constant"'),
        (["run", "ebft", "--set", "report.focuss=[]"], '"focus"'),
        (["report", "."], "no stored results"),
        (["report", "absent"], "no such folder"),
        (["compare", "one"], "two or more"),
        (["compare", "one", "other"], "no such file"),
    ],
)
def test_bad_options_exit_with_2_and_write_nothing(scal, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    result = scal(*arguments)
    assert result.exit_code == 2
    assert words in result.stderr
    assert not list(tmp_path.iterdir())


def test_a_failed_run_exits_with_3_says_why_and_keeps_both_results(scal, stored, read_page):
    before = contents(stored)
    result = scal("run", "ebft", "--out", stored, "--workers", 1, *HOPELESS)
    assert result.exit_code == 3
    assert "did not converge" in result.stderr
    assert "catch" in result.stderr.lower()

    assert json.loads((stored / "fit/summary.json").read_text(encoding="utf-8"))["converged"] is False
    assert pd.read_csv(stored / "fit/parameters.csv")["estimate"].notna().all()
    assert_nothing_lost(before, contents(stored))

    text = read_page(stored / "report.html").text
    assert "The fit did not converge" in text
    assert "No status is stated" in text
    assert "Performance of the procedures" not in text

    # A second failure must not push out the last sound fit.
    kept = contents(stored / "fit/previous")
    assert scal("fit", "ebft", "--out", stored / "fit", *HOPELESS).exit_code == 3
    assert contents(stored / "fit/previous") == kept


def test_a_failed_operating_model_stops_the_run_and_is_named(scal, stored, read_page):
    before = contents(stored)
    hopeless = 'scenarios.bad={ set = { "model.max_f" = 0.001 } }'
    result = scal(
        "run",
        "ebft",
        "--out",
        stored,
        "--workers",
        1,
        "--sets",
        "RC,bad",
        "--set",
        hopeless,
        "--set",
        "conditioning.restarts=0",
    )
    assert result.exit_code == 3
    assert "Operating models did not converge. 1 of 2: bad." in read_page(stored / "report.html").text
    assert_nothing_lost(before, contents(stored), apart_from="fit")


def test_a_file_in_place_of_the_output_folder_is_refused(scal, tmp_path):
    (tmp_path / "taken").write_text("mine", encoding="utf-8")
    result = scal("fit", "ebft", "--out", tmp_path / "taken" / "inside")
    assert result.exit_code == 2
    assert "is a file" in result.stderr


def test_a_full_disk_exits_with_2_and_damages_nothing(scal, stored, monkeypatch):
    def half_written(self, path, **options):
        path.write_bytes(b"half")
        raise OSError(28, "No space left on device", str(path))

    monkeypatch.setattr("xarray.Dataset.to_netcdf", half_written)
    before = contents(stored)
    result = scal("fit", "ebft", "--out", stored / "fit")
    assert result.exit_code == 2
    assert "No space left" in result.stderr
    assert contents(stored) == before


def test_an_interrupt_exits_with_130_and_damages_nothing(scal, stored, monkeypatch):
    def interrupted(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(fitting, "fit_model", interrupted)
    before = contents(stored)
    result = scal("run", "ebft", "--out", stored)
    assert result.exit_code == 130
    assert "Interrupted" in result.stderr
    assert contents(stored) == before


def test_compare_sets_fits_side_by_side_and_names_what_differs(scal, eastern, tmp_path, read_page):
    steepness = "stocks.east.steepness=0.9"
    assert (
        scal("fit", "ebft", "--scenario", "S1", "--set", steepness, "--out", tmp_path / "S1").exit_code == 0
    )
    result = scal(
        "compare", eastern.folder, tmp_path / "S1", "--name", "=RC", "--name", "$S1$", "--out", tmp_path
    )
    assert result.exit_code == 0

    table = pd.read_csv(tmp_path / "comparison.csv")
    assert table["fit"].tolist() == ["'=RC", "$S1$"]
    last = [
        pd.read_csv(folder / "timeseries.csv")["ssb"].iloc[-1]
        for folder in (eastern.folder / "fit", tmp_path / "S1")
    ]
    assert table["ssb"].tolist() == pytest.approx(last)
    page = read_page(tmp_path / "comparison.html")
    assert {"=RC", "$S1$"} <= set(page.figures[0])
    differences = page.table("settings that differ")[1][1]
    assert "stocks.east.steepness" in differences
    assert "indices.Larval.year_weights" in differences
    assert (tmp_path / "comparison.png").read_bytes().startswith(b"\x89PNG")


def test_set_reads_toml_values_and_bare_text():
    given = ["a.b=2010", "c = 0.5", "d=true", "e=S1", 'f=["x", "y"]', "g={h=1}", "i=a=b"]
    assert parse_changes(given) == {
        "a.b": 2010,
        "c": 0.5,
        "d": True,
        "e": "S1",
        "f": ["x", "y"],
        "g": {"h": 1},
        "i": "a=b",
    }


@given(st.text(max_size=30))
def test_set_gives_one_change_or_a_message(text):
    try:
        assert list(parse_changes([f"key={text}"])) == ["key"]
    except InputError as error:
        assert "--set" in str(error)


@pytest.mark.parametrize(
    ("study", "name"), [("ebft", "ebft"), ("west/study.toml", "west"), ("trial.toml", "trial")]
)
def test_results_go_by_default_to_a_folder_named_after_the_study(tmp_path, monkeypatch, study, name):
    monkeypatch.chdir(tmp_path)
    assert output_folder(None, study).parts == ("results", name)
