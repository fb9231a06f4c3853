"""Small invented files that are easy to misread, each with the result that its format prescribes."""

import shutil
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import scal
from scal_cli.main import app

CASES = Path(__file__).parent / "files"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a command in a copy of a case's folder."""
    monkeypatch.chdir(tmp_path)

    def run(case, command, status=0):
        if case:
            shutil.copytree(CASES / case, tmp_path, dirs_exist_ok=True)
        result = CliRunner().invoke(app, command.split(), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return " ".join(result.output.split())

    return run


def drafted():
    return tomllib.loads(Path("s/study.toml").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("case", "arguments", "table", "total"),
    [
        ("ss-catch-season", "data.ss", "catch", 800),
        ("ss-wrapped-rows", "data.ss", "catch", 800),
        ("ss-sexed-lengths", "data.ss", "lengths", 800),
        ("ss-marginal-ages", "data.ss", "ages", 400),
        ("task1-wide", "t1.csv --species BFT", "catch", 30),
        ("task1-wide-named-catch", "catch.csv --species BFT", "catch", 30),
        ("task2-length-types", "t2sz.csv", "lengths", 30),
        ("vpa-commas", "v.d1", "ages", 6000),
    ],
)
def test_the_whole_amount_is_kept_and_no_more(run, case, arguments, table, total):
    run(case, f"convert {arguments} --out t")
    assert pd.read_csv(f"t/{table}.csv").iloc[:, -1].sum() == pytest.approx(total)


@pytest.mark.parametrize(
    ("case", "command", "message"),
    [
        ("ss-324-with-9999", "convert data.ss --out t", "version 3.24"),
        (
            "ss-quarters-as-years",
            "init --from data.ss s",
            'line 2: each of its "years" is a step of 3 months',
        ),
        ("wide-index-with-text", "convert cpue.csv --out t", '"Fleet" says what each row is'),
    ],
)
def test_what_would_be_misread_is_refused(run, case, command, message):
    assert message in run(case, command, status=2)


def test_quarters_that_count_as_years_are_converted_with_a_warning(run):
    assert "step of 3 months" in run("ss-quarters-as-years", "convert data.ss --out t")


def test_a_fishery_index_spans_its_season_whatever_its_month(run):
    run("ss-fishery-timing", "init --from data.ss s")
    assert drafted()["indices"]["hook"]["timing"] == 0.5


def test_an_index_of_recruits_at_age_0_is_of_age_1_a_year_later(run):
    run("ss-recruit-index", "init --from data.ss s")
    assert drafted()["indices"]["fry"]["ages"] == [1, 1]
    indices = scal.load_tables(scal.load_study("s")).indices
    assert indices.query("value == 9")["year"].item() == 2005  # The strong year class is of 2004.


def test_the_grid_covers_the_population_and_not_only_the_data_bins(run):
    run("ss-open-end-bins", "init --from data.ss s")
    grid = drafted()["model"]["length_grid"]
    assert grid["lower"] <= 20
    assert grid["upper"] >= 110
    assert "Warning" not in run(None, "check s")


def test_a_vpa_with_age_0_is_drafted_from_age_0(run):
    run("vpa-age-zero", "init --from v.d1 s --set data.vpa_weights=kg")
    assert drafted()["indices"]["fry"]["ages"] == [0, 0]
    assert "ages 0 to 5+" in run(None, "check s")


def test_vpa_indices_that_are_not_this_stocks_abundance_are_named(run):
    output = run("vpa-index-units", "init --from v.d1 s")
    assert '"rate" is of highest F less F (units 3), not abundance' in output
    assert '"both" counts both stocks' in output
    assert {name: index["units"] for name, index in drafted()["indices"].items()} == {"both": "biomass"}


def test_a_normal_error_that_may_be_a_standard_error_is_not_taken_for_a_cv(run):
    assert "may not be CVs" in run("vpa-normal-error", "convert v.d1 --out t")
    assert "cv" not in pd.read_csv("t/indices.csv")


def test_each_exported_parameter_is_paired_with_its_own_standard_error(run):
    """R2admb names the rows of .std after the values in .par, less the vectors that .std lacks."""
    with zipfile.ZipFile(CASES.parents[1] / "release" / "stored.zip") as stored:
        stored.extractall()
    folder = next(
        path.parent
        for path in sorted(Path().rglob("fit.nc"))
        if (fit := scal.load_fit(path.parent)).hessian_positive_definite
        and len({free for name, free in zip(fit.names, fit.free, strict=True) if name[:4] == "ln_k"}) == 2
    )
    run(None, f"export {folder}")
    header, *lines = (folder / "scal.par").read_text().splitlines()
    errors = pd.read_csv(folder / "scal.std", sep=r"\s+")
    vectors = {name.strip("# :"): row.split() for name, row in zip(lines[::2], lines[1::2], strict=True)}
    paired = [(name, float(x)) for name, row in vectors.items() if name in set(errors["name"]) for x in row]
    names, values = zip(*paired, strict=True)
    assert len(paired) == int(header.split()[5])
    assert list(names) == errors["name"][: len(names)].tolist()
    np.testing.assert_allclose(errors["value"][: len(names)], values, rtol=1e-6)
    assert "ln_k_fixed" in vectors
