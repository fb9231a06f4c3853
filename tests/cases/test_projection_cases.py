"""Advice that differed from the rule that was tested, stale rules, and defaults that said nothing.

The data in projections/study are invented.
"""

import shutil
import sys
from dataclasses import replace
from pathlib import Path

import jax.numpy as jnp
import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

import conditioning
import scal
from projections import advise, project
from projections.procedures.base import Decision, Procedure, traced
from scal_cli.main import app

CASES = Path(__file__).parent / "projections"
# One list of statistics lets the tests share their compiled programs.
SMALL = {"projection.years": 11, "projection.simulations": 8, "projection.statistics": ["AAV", "AAVC", "C1"]}


def command(*arguments, status=0):
    result = CliRunner().invoke(app, [str(argument) for argument in arguments])
    assert result.exit_code == status, result.output
    return " ".join(result.output.split())


def edit(path, change):
    change(pd.read_csv(path, comment="#")).to_csv(path, index=False)


def scores(study, oms, procedures, statistic):
    data = project(study, oms, procedures).dataset
    return data["statistic"].isel(measure=(data["measure_statistic"] == statistic).values).values.ravel()


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(CASES / "study", tmp_path / "study")


@pytest.fixture(scope="module")
def study():
    return scal.load_study(CASES / "study").with_changes(SMALL)


@pytest.fixture(scope="module")
def oms(study):
    return conditioning.condition(study)


def test_aav_counts_the_change_from_the_last_real_catch(study, oms):
    """A closure is one change of 100%: in 11 years, or in 10 after a year of fixed catch."""
    assert scores(study, oms, "C0", "AAV") == approx(1 / 11)
    later = study.with_changes({"projection.fixed_catch.main": {2021: 6930}})
    assert scores(later, oms, "C0", "AAV") == approx(1 / 10)


def test_a_study_whose_defaults_are_harmless_has_no_warning():
    assert "Warning" not in command("check", CASES / "study")


def test_a_biennial_survey_projected_as_annual_is_named_with_its_remedy(folder, study, oms, tmp_path):
    edit(folder / "indices.csv", lambda rows: rows[(rows["index"] != "survey") | (rows["year"] % 2 == 0)])
    assert "projection.indices.survey.every = 2" in command("check", folder)
    remedy = ["--set", "projection.indices.survey.every=2", "--set", "projection.indices.cpue={}"]
    assert "Warning" not in command("check", folder, *remedy)

    data = oms.dataset
    kept = (data["index"] != "survey") | (data["data_year"] % 2 == 0)
    biennial = replace(oms, dataset=data.assign(index_observed=data["index_observed"].where(kept)))
    with pytest.warns(UserWarning, match='"survey" has had a value about every 2 years'):
        project(study, biennial, "C0").save(tmp_path / "out")
    command("report", tmp_path / "out")
    assert "projection.indices.survey.every" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_a_fleet_with_no_row_in_the_last_year_is_named(folder):
    edit(folder / "catch.csv", lambda rows: rows[(rows["fleet"] != "trawl") | (rows["year"] < 2020)])
    said = command("check", folder)
    assert 'Fleet "trawl" has no catch for 2020' in said and "out of MSY" in said
    assert 'The fleet "trawl" gets none of the future catch' in said
    assert "is taken to be the catch of 2020" in said
    settled = ["--set", "projection.share_years=[2017,2019]", "--set", "projection.current_tac.main=7000"]
    assert command("check", folder, *settled).count("Warning") == 1


def test_a_zero_tac_that_a_rule_cannot_leave_is_named(folder):
    edit(folder / "catch.csv", lambda rows: rows.assign(catch=rows["catch"] * (rows["year"] < 2019)))
    assert "never leaves zero" in command("check", folder)
    assert "cannot leave" in command("tac", folder, "--procedure", "cmp", "--year", 2021)
    assert "zero" not in command("check", folder, "--set", "projection.current_tac.main=5000")


def test_check_refuses_a_rule_whose_index_has_ended(folder):
    edit(folder / "indices.csv", lambda rows: rows[(rows["index"] != "cpue") | (rows["year"] <= 2016)])
    said = command("check", folder, status=2)
    assert "it ended in 2016, over three years before" in said and "projection.indices" in said
    assert "valid" in command("check", folder, "--set", 'projection.indices=["cpue","survey"]')


@pytest.mark.filterwarnings("ignore:The operating models were made")
def test_real_indices_are_used_in_the_years_of_real_catches(folder, oms):
    """The first TAC rests on real values alone, so the usual OM, cut short, stands in for a new fit."""
    edit(
        folder / "indices.csv", lambda rows: rows.assign(value=rows["value"] * 0.2 ** (rows["year"] >= 2019))
    )
    assert "observed_catch_until" in command("check", folder, "--set", "model.last_year=2018")
    changes = {"model.last_year": 2018, "projection.observed_catch_until": 2020, "projection.data_lag": 1}
    study = scal.load_study(folder).with_changes(SMALL | changes)
    data = oms.dataset.sel(year=slice(2018))
    data["index_observed"] = data["index_observed"] * 0.2 ** (data["data_year"] >= 2019)
    assert scores(study, replace(oms, dataset=data), "cmp", "C1") == approx(6437, abs=0.5)
    assert advise(study, "cmp", 2021).tac["main"] == approx(6437, abs=0.5)


def test_tac_names_the_rules_index_that_is_late():
    study = scal.load_study("ebft").with_changes({"projection.fixed_catch": {}})
    tables = scal.load_tables(study)
    late = replace(tables, indices=tables.indices.query("index != 'JPLL_NEA' or year < 2012"))
    warning = 'The TAC for 2015 should use "JPLL_NEA" up to 2013, but it ends in 2011.'
    options = {"year": 2015, "previous": {"east": 13_500}}
    assert advise(study, "CMP2_30000", tables=late, **options).warnings == (warning,)
    assert advise(study, "C15000", tables=late, **options).warnings == ()
    assert advise(study, "CMP2_30000", tables=tables, **options).warnings == ()


def test_tac_says_where_an_index_departs_from_the_years_that_were_tested(study):
    changes = {"model.last_year": 2016, "projection.indices": {"cpue": {}, "survey": {"every": 2}}}
    tables = scal.load_tables(study)
    gappy = replace(tables, indices=tables.indices.query("index != 'cpue' or year != 2018"))
    said = advise(study.with_changes(changes), "cmp", 2022, previous={"main": 1}, tables=gappy).warnings
    assert said == (
        'The index "cpue" has no value for 2018, where the rule was tested with one.',
        'The index "survey" has a value for 2017, 2019, where the rule was tested with none.',
    )


def test_tac_shows_a_rule_only_the_indices_that_continue():
    """With pandas, the two that continue give 34,152 t, and all eight 26,111 t."""
    study = scal.load_study("ebft").with_changes({"projection.data_lag": 1, "projection.fixed_catch": {}})
    advice = advise(study, f"{CASES / 'mean_of_indices.py'}:rule", 2014)
    assert (advice.steps["indices seen"], advice.tac["east"]) == approx((2, 34_152), abs=0.5)


class TestOneSession:
    def test_a_variable_that_a_function_or_a_class_reads(self, study, oms, tmp_path):
        level = [1000.0]

        def rule(view, parameters):
            return level[0]

        @traced
        class Rule(Procedure):
            family = "mine"

            def decide(self, view):
                return Decision(jnp.full_like(view.tac, level[0]), {})

        for level[0] in (1000.0, 2000.0):
            table = project(study, oms, {"function": rule, "class": Rule()}, out=tmp_path).performance
            assert table.query("om == 'all' and statistic == 'C1'")["median"].tolist() == approx(level * 2)

    @pytest.mark.parametrize(
        "rules",
        [
            "import helper\ndef rule(view, parameters):\n    return helper.LEVEL\n",
            "def rule(view, parameters):\n    import helper\n    return helper.LEVEL\n",
            "LEVEL = open(__file__.replace('rules', 'helper')).read()[8:]\nrule = lambda *_: float(LEVEL)\n",
        ],
        ids=["imported at the top", "imported in the rule", "read as data"],
    )
    def test_a_helper_that_is_edited_or_lies_in_another_folder(self, study, tmp_path, monkeypatch, rules):
        monkeypatch.setattr(sys, "dont_write_bytecode", False)
        tables = scal.load_tables(study)
        for name, level in (("a", 1000), ("a", 3000), ("b", 4000)):
            (tmp_path / name).mkdir(exist_ok=True)
            (tmp_path / name / "helper.py").write_text(f"LEVEL = {level}.0\n")
            (tmp_path / name / "rules.py").write_text(rules)
            assert (
                advise(study, f"{tmp_path / name / 'rules.py'}:rule", 2021, tables=tables).tac["main"]
                == level
            )

    def test_two_helpers_of_one_name_in_one_projection(self, study, oms, tmp_path):
        for name, level in (("a", 1000), ("b", 4000)):
            (tmp_path / name).mkdir()
            (tmp_path / name / "helper.py").write_text(f"LEVEL = {level}.0\n")
            (tmp_path / name / "rules.py").write_text(
                "def rule(*_):\n    import helper\n    return helper.LEVEL\n"
            )
        names = [f"{tmp_path / name / 'rules.py'}:rule" for name in "ab"]
        assert scores(study, oms, names, "C1") == approx([1000] * 8 + [4000] * 8)
