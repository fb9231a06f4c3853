"""From awkward data through init, check, fit, report and export."""

import json
import shutil
import subprocess
import tomllib

import numpy as np
import pandas as pd
import pytest

import scal
from scal.starter.labels import read_labels

FORMULA, MARKUP = "=1+1", "<img src=x>"
STUDY = f"""
title = "<script>alert(1)</script>"
data = {{ files = ["catch.csv", "indices.csv", "lengths.csv"] }}
model = {{ first_year = 2001, last_year = 2012, plus_group = 8, length_grid = {{ upper = 225, width = 10 }} }}

[stocks."{FORMULA}"]
growth = {{ l_inf = 200, k = 0.2, t0 = -0.5, cv = 0.1 }}
weight = {{ a = 2e-5, b = 3 }}
maturity = [0, 0, 1]
natural_mortality = 0.3
steepness = 0.8

[fleets]
"{MARKUP}" = {{ selectivity = "logistic" }}
unsampled = {{}}
idle = {{}}

[indices]
alternate = {{ units = "biomass", fleet = "{MARKUP}" }}
one = {{ units = "ssb" }}
two = {{ units = "ssb" }}
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Invented data with short indices, alternate years, a zero, idle fleets and lengths past the grid."""
    folder, random = tmp_path_factory.mktemp("study"), np.random.default_rng(1)
    catch = [
        (year, fleet, 100 + year % 2000 * 20) for year in range(2001, 2013) for fleet in (MARKUP, "unsampled")
    ]
    indices = [
        (year, "alternate", value)
        for year, value in zip(range(2001, 2013, 2), [9, 8, 0, 6, 4, 3], strict=True)
    ]
    indices += [(2005, "one", 1), (2003, "two", 2), (2010, "two", 1)]
    lengths = [
        (year, MARKUP, edge, 20, count)
        for year in range(2002, 2013, 2)
        for edge, count in zip(
            *np.unique(random.normal(130 - year % 2000, 30, 200) // 20 * 20, return_counts=True), strict=True
        )
    ]
    lengths += [(2002, MARKUP, 400, 20, 3), (2003, "idle", 100, 20, 77)]
    for name, rows, columns in (
        ("catch", catch, "year fleet catch"),
        ("indices", indices, "year index value"),
        ("lengths", lengths, "year fleet length width count"),
    ):
        pd.DataFrame(rows, columns=columns.split()).to_csv(folder / f"{name}.csv", index=False)
    (folder / "study.toml").write_text(STUDY, encoding="utf-16")
    return folder


@pytest.fixture(scope="module")
def results(study, run):
    run("fit", study, "--out", study / "fit")
    run("export", study / "fit")
    return study / "fit"


def test_check_names_each_awkward_thing(study, run, tmp_path):
    output = run("check", study, "--out", tmp_path)
    for named in (
        '"alternate" is zero in 2005',
        'Index "one" has one value',
        'Fleet "idle" has no catch',
        'Fleet "unsampled" has no length or age samples',
        "outside the length grid",
    ):
        assert output.count(named) == 1, named
    ledger = pd.read_csv(tmp_path / "left_out.csv")
    assert ledger[["table", "name", "amount"]].to_numpy().tolist() == [
        ["indices", "alternate", 1],
        ["lengths", "idle", 77],
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ('scenarios.a.set={"model.last_yer"=2010}', 'Did you mean "last_year"'),
        ('scenarios.a.set={"model.last_year"=2030}', "catches end in 2012"),
        ("procedures.a.family=constnt", 'Did you mean "constant"'),
        ("projection.schedules.a.years=[2010]", "first TAC"),
        ("data.catch=absent.csv", "no such file"),
    ],
)
def test_check_finds_mistakes_beyond_the_base_model(study, run, change, message):
    assert message in run("check", study, "--set", change, status=2)


def test_awkward_data_fit_and_names_stay_text(results, run):
    assert json.loads((results / "summary.json").read_text(encoding="utf-8"))["converged"]
    assert set(pd.read_csv(results / "timeseries.csv")["stock"]) == {f"'{FORMULA}"}
    run("report", results)
    page = (results / "report.html").read_text(encoding="utf-8")
    assert "&lt;img src=x&gt;" in page
    assert MARKUP not in page
    assert "<script>alert" not in page


def test_the_admb_files_hold_the_fit(results):
    fit = scal.load_fit(results)
    count = len(fit.free_names)
    header, *blocks = (results / "scal.par").read_text().splitlines()
    assert [float(header.split()[n]) for n in (5, 10)] == pytest.approx([count, fit.nll])
    values = [float(word) for line in blocks[1::2] for word in line.split()]
    assert sorted(values) == pytest.approx(sorted(fit.estimates))

    table = pd.read_csv(results / "scal.std", sep=r"\s+")
    assert table.query("name == 'ssb'")[["value", "std.dev"]].to_numpy() == pytest.approx(
        fit.timeseries[["ssb", "ssb_se"]].to_numpy()
    )
    labels = pd.read_csv(results / "scal_key.csv")["label"][:count]
    order = [fit.free_names.index(label) for label in labels]
    assert table["value"][:count].to_numpy() == pytest.approx(fit.parameters["estimate"].to_numpy()[order])
    covariance = np.linalg.inv(fit.hessian)[np.ix_(order, order)]
    correlation = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    first, _, *rows = (results / "scal.cor").read_text().splitlines()
    assert float(first.split("=")[1]) == pytest.approx(np.log(np.linalg.eigvalsh(fit.hessian)).sum())
    for position, row in enumerate(rows[:count]):
        assert np.array(row.split()[4:], float) == pytest.approx(
            correlation[position, : position + 1], abs=6e-5
        )


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_r_reads_the_admb_files_in_the_usual_way(results):
    script = (
        'n <- as.numeric(scan("scal.par", what = "", n = 16, quiet = TRUE)[6]);'
        'std <- read.table("scal.std", skip = 1);'
        'cor <- read.table("scal.cor", skip = 2, fill = TRUE, col.names = seq_len(4 + nrow(std)));'
        'cat(nrow(std) - n, sum(std[[2]] == "ssb"), all(diag(as.matrix(cor[-(1:4)])) == 1))'
    )
    (results / "read.R").write_text(script)
    output = subprocess.run(["Rscript", "read.R"], cwd=results, capture_output=True, text=True, check=True)
    assert output.stdout == "24 12 TRUE"


def test_a_draft_marks_its_guesses_and_is_never_overwritten(study, run, tmp_path):
    files = [word for name in ("catch", "indices", "lengths") for word in ("--from", study / f"{name}.csv")]
    assert "stocks.stock.growth" in run("init", *files, tmp_path)
    text = (tmp_path / "study.toml").read_text(encoding="utf-8")
    drafted = tomllib.loads(text)
    assert "# SUPPLY the curve of length at age" in text
    assert (drafted["model"]["first_year"], drafted["model"]["last_year"]) == (2001, 2012)
    assert drafted["fleets"] == {MARKUP: {"selectivity": "logistic"}, "unsampled": {}}
    assert list(drafted["indices"]) == ["alternate"]
    assert "still guesses" in run("check", tmp_path)
    assert "would be overwritten" in run("init", *files, tmp_path, status=2)


def test_a_bundled_study_is_copied_with_its_label(run, tmp_path):
    run("init", "ebft", tmp_path / "mine")
    assert "SIMULATED DATA (lengths)" in run("check", tmp_path / "mine")
    assert 'Did you mean "ebft"' in run("init", "ebtf", tmp_path / "other", status=2)


def test_convert_never_overwrites_its_input(study, run):
    assert "would overwrite catch.csv" in run("convert", study / "catch.csv", "--out", study, status=2)


def test_biology_from_a_control_file():
    switches = {"natM_type": 2, "reference age": 2, "GrowthModel": 1, "Growth_Age_for_L1": 0}
    switches |= {"Growth_Age_for_L2": 999, "CV_Growth_Pattern": 0, "maturity_option": 2}
    # With k = ln 2, the gap to 100 cm halves each year: 60, 80 and 90 cm at ages 1 to 3.
    parameters = {"NatM_p_1": 0.2, "L_at_Amin": 20, "L_at_Amax": 100, "VonBert_K": np.log(2), "CV_young": 0.2}
    parameters |= {"CV_old": 0.04, "Mat50%": 2, "Mat_slope": -np.log(3)}
    lines = [f"{value} #_{label}" for label, value in switches.items()]
    lines += [f"0 999 {value} 0 0 0 -1 # {label}_Fem_GP_1" for label, value in parameters.items()]
    biology = read_labels("\n".join(lines), "control.ss").biology(3)
    assert biology["growth"]["cv"] == [0.12, 0.08, 0.06]
    assert biology["maturity"] == [0.25, 0.5, 0.75]
    assert biology["natural_mortality"][:2] == [0.226, 0.2]  # 0.2 ln(1 + 100/71.72) / ln(1 + 100/85.86)
    assert "weight" not in biology
