"""scal project, tune and tac."""

import pandas as pd
import pytest
import tomlkit
from pytest import approx
from typer.testing import CliRunner

import scal
from projections import advise
from scal_cli.main import app


@pytest.fixture
def folder(toy, tmp_path):
    settings = toy.study({"procedures.=1+1": {"family": "constant", "catch": 100}}).model_dump(
        mode="json", exclude_unset=True
    )
    (tmp_path / "study.toml").write_text(tomlkit.dumps(settings), encoding="utf-8")
    toy.store(toy.oms(toy.study()), tmp_path)
    return tmp_path


def command(*arguments, status=0):
    result = CliRunner().invoke(app, [str(argument) for argument in arguments])
    assert result.exit_code == status, result.output
    return result.output


def test_tune_then_project(folder):
    common = (folder, "--oms", folder, "--out", folder / "out")
    said = command("tune", *common, "--procedure", "=1+1", "--target", "east=1.5")
    assert "SIMULATED DATA" in said and "True" in said
    command("project", *common, "--tuning", folder / "out" / "tuning.csv")
    table = pd.read_csv(folder / "out" / "performance.csv").query("om == 'all' and statistic == 'Br'")
    assert table["procedure"].tolist() == ["zero", "steady", "rule", "'=1+1", "'=1+1_tuned"]
    assert table["median"].iloc[-1] == approx(1.5, abs=0.01)
    assert "the target of 9 is out of reach" in command(
        "tune", *common, "--procedure", "steady", "--target", 9
    )


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["project", "--procedure", "stedy"], 'Did you mean "steady"'),
        (["project", "--procedure", "absent.py:rule"], "There is no file"),
        (["project", "--tuning", "absent.csv"], 'Make it with "scal tune"'),
        (["tune"], "nothing to tune"),
        (["tune", "--target", "1"], "--target needs --procedure"),
        (["tune", "--procedure", "steady", "--target", "high"], "write a number"),
        (["tune", "--procedure", "steady", "--target", "nan"], "finite"),
        (["tune", "--procedure", "steady"], "Give --target"),
    ],
)
def test_bad_input_ends_with_status_2_and_writes_nothing(folder, arguments, message):
    assert message in command(*arguments, folder, "--oms", folder, "--out", folder / "out", status=2)
    assert not (folder / "out").exists()


def test_tac_prints_each_step_in_order():
    """Table A3 to 2013: JPLL_NEA's last five values average 2.932, and the larval index's two 2.335."""
    lines = command("tac", "ebft", "--procedure", "CMP2_30000", "--year", 2015).splitlines()
    steps = {
        line[:-12].strip(): float(line[-12:].replace(",", "")) for line in lines if line.startswith("  ")
    }
    assert list(steps)[:3] == ["TAC in force, east", "slope of JPLL_NEA", "mean of JPLL_NEA"]
    assert list(steps)[-1] == "further cut, D"
    assert (steps["TAC in force, east"], steps["mean of JPLL_NEA"], steps["mean of Larval"]) == (
        13_500,
        2.932,
        2.335,
    )
    factor = 1 + 0.03 * steps["mean slope, s"] + 0.03 * ((2.932 / 0.95 + 2.335 / 1.7) / 2 - 1)
    assert float(lines[-1].removeprefix("TAC for 2015, east: ")[:-2].replace(",", "")) == approx(
        13_500 * factor, abs=0.1
    )


def test_advice_says_what_it_had_to_assume():
    study = scal.load_study("ebft")
    late = advise(study, "C15000", 2020)
    assert late.previous["east"] == 23_155 and late.tac["east"] == 15_000
    assert ["end in 2013" in late.warnings[0], "--previous" in late.warnings[1]] == [True, True]
    assert len(advise(study, "C15000", 2020, previous={"east": 20_000}).warnings) == 1
    assert "Give the year of the TAC" in command("tac", "ebft", "--procedure", "C0", "--year", 20, status=2)
