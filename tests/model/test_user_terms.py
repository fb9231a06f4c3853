"""A user's own terms: their tables, their identity, their peels and their mistakes. No model is compiled."""

import json
import shutil
from pathlib import Path

import cloudpickle
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import scal
from conditioning.inputs import Inputs
from scal.extending import Binomial, LogNormal, Normal, Poisson, lookup

EXAMPLE = Path(__file__).parents[2] / "docs" / "examples" / "close_kin"
pytestmark = pytest.mark.skipif(not EXAMPLE.is_dir(), reason="the docs are absent")
EGGS = pd.DataFrame({"year": [1990, 2005, 2010, 2019], "eggs": [1.0, 9000, np.nan, 7000]})


@pytest.fixture(scope="module")
def build():
    study = scal.load_study(EXAMPLE, changes={"terms": {}, "estimate": {}})
    tables = scal.load_tables(study)

    def with_term(function, data=EGGS, name="eggs", estimate=(), **others):
        changes = {
            f"terms.{name}": {"function": function, "data": data, **others},
            "estimate": dict(estimate),
        }
        return scal.build_model(study.with_changes(changes), tables)

    return with_term


def survey(trajectory, table, q=1.0):
    return LogNormal("eggs", q * lookup(trajectory.ssb, year=table["year"]), 0.2)


def test_the_example_is_short_and_labelled_simulated():
    assert len((EXAMPLE / "close_kin.py").read_text().splitlines()) < 80
    tables = scal.load_tables(scal.load_study(EXAMPLE))
    assert tables.simulated == {*tables.present, "close_kin"}
    assert "pairs.csv" in tables.hashes


@pytest.mark.parametrize(
    ("family", "centre", "spread", "reference"),
    [
        (Normal, 3.0, 2.0, stats.norm(3, 2)),
        (LogNormal, 3.0, 0.4, stats.lognorm(0.4, scale=3)),
        (Poisson, 0.7, 1.0, stats.poisson(0.7)),
        (Binomial, 0.3, 6.0, stats.binom(6, 0.3)),
    ],
)
def test_a_distributions_density_draws_and_residuals_agree(family, centre, spread, reference):
    centre, spread = np.full(4000, centre), np.full(4000, spread)
    drawn = family.draw(np.random.default_rng(1), centre, spread).astype(float)
    density = reference.logpmf if hasattr(reference, "pmf") else reference.logpdf
    assert np.asarray(family.nll(drawn, centre, spread)) == pytest.approx(-density(drawn))
    assert drawn.mean() == pytest.approx(reference.mean(), rel=0.05)
    assert stats.kstest(family.residual(drawn, centre, spread), "norm").pvalue > 0.01


@given(st.lists(st.tuples(st.integers(2001, 2005), st.integers(1, 3)), min_size=1))
def test_lookup_picks_by_label(places):
    years, ages = np.arange(2001, 2006), np.arange(1, 4)
    variable = xr.DataArray((10 * years + ages[:, None])[None], {"stock": ["a"], "age": ages, "year": years})
    year, age = np.array(places).T
    assert lookup(variable, year=year, age=age).tolist() == (10 * year + age).tolist()


def test_rows_outside_the_model_are_accounted_for_and_gaps_have_no_weight(build):
    model = build(survey, weight=2)
    assert model.exclusions.query("table == 'eggs'")["year"].tolist() == [1990]
    assert model.terms["eggs"].weight.tolist() == [2, 0, 2]
    assert model.until(2012).terms["eggs"].weight.tolist() == [2, 0, 0]


def test_a_changed_helper_global_or_variable_is_another_program_and_another_study(build):
    cell = {}
    exec("def helper(x): return 2 * x\ndef term(t): return helper(t[NAME].sum()) * SCALE", cell)
    cell |= {"SCALE": 1.0, "NAME": "ssb"}

    def identity():
        model = build(cell["term"], None)
        return model.terms["eggs"].program, json.loads(model.study.model_dump_json())["terms"]["eggs"][
            "function"
        ]

    found = [identity()]
    assert identity() == found[0]
    for change in ("SCALE = 2.0", "NAME = 'recruitment'", "def helper(x): return 3 * x"):
        exec(change, cell)
        found.append(identity())
    assert [len(set(own)) for own in zip(*found, strict=True)] == [4, 4]
    with pytest.raises(scal.InputError, match="Build the model again"):
        found[0][0]({}, {})


def test_a_notebooks_function_and_table_travel_and_key_the_stored_fits(build):
    model = build(lambda trajectory, table: survey(trajectory, table))
    arrived = cloudpickle.loads(cloudpickle.dumps(model))
    assert (
        scal.build_model(arrived.study, arrived.tables).terms["eggs"].program == model.terms["eggs"].program
    )
    other = model.study.with_changes({"terms.eggs.data": EGGS.assign(eggs=5.0)})
    inputs = Inputs(model.study)
    assert (
        inputs.key(model.study) == inputs.key(model.study.with_changes({"title": "x"})) != inputs.key(other)
    )
    assert inputs.tables(other).user["eggs"]["eggs"].eq(5).all()


def pooled(trajectory, table):
    ssb = lookup(trajectory.ssb, year=table["year"])
    return LogNormal("eggs", ssb * table["eggs"].mean() / ssb.mean(), 0.2)


def plain(trajectory, table):
    return jnp.log(lookup(trajectory.ssb, year=table["year"]) / table["eggs"].fillna(1).to_numpy()) ** 2


@pytest.mark.parametrize("function", [pooled, plain])
def test_a_function_that_reads_the_observations_is_not_shown_later_ones(build, function):
    models = build(function), build(function, EGGS.assign(eggs=[1, 9000, np.nan, 5]))
    assert models[0].terms["eggs"].program != models[1].terms["eggs"].program
    one, other = (own.until(2012).terms["eggs"] for own in models)
    assert one.program == other.program
    assert one.program.rows["year"].tolist() == [2005, 2010]
    assert bool(one.simulation_cautions()) == (function is plain)


def test_a_peel_goes_without_a_term_that_has_no_years_and_says_so(build):
    key = "terms.eggs.parameters.q"
    model = build(
        lambda trajectory, table, q: Normal("eggs", q * trajectory.ssb.sel(year=2020), 500),
        EGGS[["eggs"]],
        parameters={"q": 1},
        estimate={key: {}},
    )
    peel = model.until(2012)
    assert not peel.terms["eggs"].weight.any()
    assert key in set(model.parameters.free_names) - set(peel.parameters.free_names)
    assert "no year column" in model.terms["eggs"].peel_cautions()[0]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return trajectory.sbb", r"own.py, line 4: AttributeError.*sbb"),
        ("return np.log(trajectory.ssb.data)", r"own.py, line 4: .*jax.numpy"),
        ("return lookup(trajectory.ssb, year=table.year + 5)", r"line 4: the model has no year 2024"),
        ("return lookup(trajectory.ssb, yaer=table.year)", r'line 4: .*Did you mean "year"'),
        ("return trajectory.numbers", r"term returned .* shape \(20, 12\).* 3 rows"),
        ("pass", "term returned None"),
        ("return Poisson('egg', 1)", 'Did you mean "eggs"'),
        ("return Binomial('eggs', 8000, 0.5)", "eggs is 9000 in row 2 .* no more than the trials"),
        ("return (", r"own.py, line 4: SyntaxError"),
    ],
)
def test_a_mistake_is_named_with_its_file(build, tmp_path, body, message):
    file = tmp_path / "own.py"
    file.write_text(
        f"import numpy as np\nfrom scal.extending import *\ndef term(trajectory, table):\n    {body}\n"
    )
    with pytest.raises(scal.InputError, match=message):
        build(f"{file}:term")


def test_a_wrong_name_or_keyword_is_refused(build):
    with pytest.raises(scal.InputError, match='uses the name "priors"'):
        build(survey, name="priors")
    with pytest.raises(scal.InputError, match=r"survey\(trajectory, table, k\)"):
        build(survey, parameters={"k": 1.0})


def test_a_table_is_read_as_spreadsheets_write_it(build, tmp_path):
    file = tmp_path / "eggs.csv"
    text = "Egg survey\nYear;eggs;área\n2005;9000,5;Golfo\n2010;NA;Golfo\n2019;7000;Mar\n"
    file.write_bytes(text.encode("cp1252"))
    table = build(lambda trajectory, table: 0, file).tables.user["eggs"]
    assert table.fillna(-1).to_dict("list") == {
        "Year": [2005, 2010, 2019], "eggs": [9000.5, -1, 7000], "área": ["Golfo", "Golfo", "Mar"],
    }  # fmt: skip
    file.write_text("year,eggs\n2005,9000\n2010,8OOO\n2019,7000\n")
    with pytest.raises(scal.InputError, match=r'eggs.csv, line 3: eggs "8OOO" is not a number'):
        build(survey, file)


def test_a_data_folder_replaces_a_terms_table(tmp_path):
    shutil.copy(EXAMPLE / "catch.csv", tmp_path)
    pd.read_csv(EXAMPLE / "pairs.csv", comment="#").head(5).to_csv(tmp_path / "pairs.csv", index=False)
    tables = scal.load_tables(scal.load_study(EXAMPLE, data=tmp_path))
    assert len(tables.user["close_kin"]) == 5
    assert "close_kin" not in tables.simulated
    assert not any("passed over" in warning for warning in tables.warnings)
