"""A procedure's own schedule, and the check for exceptional circumstances on simulated data."""

import numpy as np
import pandas as pd
import pytest
import tomlkit
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import scal
from conditioning import OperatingModels
from projections.checks import check_projection
from projections.circumstances.comparison import joint_p_value, place
from scal.data.tables import Tables, make_table
from scal.errors import InputError
from scal_cli.main import app

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

NAMES, NEW = ["CPUE", "Larval"], range(2010, 2016)
SWORDFISH = {"family": "mcc11", "index": "CPUE", "reference_years": [2005, 2007], "base_tac": 4000}


def changes_of_tac(result, procedure):
    tac = result.dataset["tac_all"].sel(procedure=procedure).squeeze(drop=True).to_pandas()
    return tac.index[tac.diff().abs().max(axis=1) > 0].tolist()


def test_a_procedures_own_schedule_leaves_the_others_alone(toy, results):
    study = toy.study()
    own = study.procedures["rule"].model_dump() | {"tac_schedule": {"years": [2012, 2014], "every": 4}}
    study = study.with_changes({"procedures.own": own})
    result = scal.project(study, toy.oms(study), ["own", "rule"])
    assert changes_of_tac(result, "own") == [2012, 2014, 2018]
    assert "TACs in 2012, 2014, then every 4 years" in result.dataset["procedure_description"].values[0]
    assert_allclose(*(one.dataset["statistic"].sel(procedure="rule") for one in (result, results)))
    # Year 1 is 2011 for both, when this one still has the TAC of 2010.
    assert_allclose(result.dataset["statistic"].sel(procedure="own", measure="C1 east"), 3000, rtol=1e-5)


@pytest.mark.parametrize(
    ("year", "message"), [(2010, "cannot change in 2010"), (2050, "outside the projected")]
)
def test_an_own_schedule_that_cannot_run_is_refused(toy, year, message):
    with pytest.raises(InputError, match=f"procedures.rule.tac_schedule.*{message}"):
        check_projection(toy.study({"procedures.rule.tac_schedule": {"years": [year]}}))


def test_the_swordfish_rule_is_triennial_and_can_be_tuned(toy):
    study = toy.study({"procedures.own": SWORDFISH})
    oms = toy.oms(study)
    tuning = scal.tune(study, oms, {"tuned": {"procedure": "own", "statistic": "AvC", "target": 2500}})
    result = scal.project(study, oms, "tuned", tuning=tuning)
    assert changes_of_tac(result, "tuned") == [2011, 2014, 2017, 2020]
    median = result.dataset["statistic_quantiles"].sel(group="all", measure="AvC east", quantile=0.5)
    assert median.item() == pytest.approx(2500, rel=0.01)


def simulated(toy, seed, count, share=1.0):
    """Indices [index, year, simulation] and weights, from OMs that have `share` of their fish."""
    study = toy.study({"projection.seed": seed, "projection.simulations": count})
    data = toy.oms(study).dataset
    result = scal.project(
        study, OperatingModels(data.assign(numbers=share * data["numbers"])), "steady"
    ).dataset
    return result["indices_all"].sel(year=list(NEW)).values[0, 0], result["simulation_weight"].values


@pytest.fixture(scope="module")
def tested(toy):
    return simulated(toy, 1, 2000)


def alarm_rates(tested, truths, weights):
    placing = place(truths[..., 0], *tested, 0.95)
    outside = (truths < placing.low[..., None]) | (truths > placing.high[..., None])
    joint = [joint_p_value(truths[..., one], *tested) <= 0.05 for one in range(len(weights))]
    return outside.mean((0, 1)) @ weights, joint @ weights


def test_data_from_the_oms_raise_alarms_at_the_nominal_rate(toy, tested):
    """Both sets of simulations add to the error: three SEs are 0.013 for single values and 0.027 together."""
    single, joint = alarm_rates(tested, *simulated(toy, 2, 500))
    assert single == pytest.approx(0.05, abs=0.013) and joint == pytest.approx(0.05, abs=0.027)


def test_a_halved_stock_is_caught(toy, tested):
    single, joint = alarm_rates(tested, *simulated(toy, 2, 100, share=0.5))
    assert single > 0.3 and joint > 0.9


def test_a_fall_in_the_last_year_alone_is_not_diluted():
    """Four SDs in each of two indices is under two once spread over six years."""
    simulations = np.exp(np.random.default_rng(1).normal(0, 0.1, (2, 6, 2000)))
    observed = np.exp(np.tile([0, 0, 0, 0, 0, -0.4], (2, 1)))
    assert joint_p_value(observed, simulations, np.ones(2000)) < 0.002


def test_weights_and_skipped_years_place_a_value():
    simulations = np.array([[[1, 2, 3, np.nan], [np.nan] * 4]])
    percentile = place(np.array([[2.5, 1]]), simulations, np.array([1, 2, 1, 6.0]), 0.5).percentile
    assert_allclose(percentile, [[75, np.nan]])


def tables_of(toy, indices, catch, scale=1.0):
    """The OMs' own past, and then these years."""
    past = toy.oms(toy.study()).dataset.isel(om=0, data_year=slice(10))
    values = scale * np.hstack([past["index_observed"].values, indices])
    frame = pd.DataFrame(values, pd.Index(NAMES, name="index"), pd.Index(range(2000, 2016), name="year"))
    catches = pd.Series([*past["catch"].values.sum(0), *catch], range(2000, 2016)).dropna()
    return Tables(
        catch=make_table("catch", {"year": catches.index, "fleet": "seine", "catch": catches.values}),
        indices=make_table("indices", frame.stack().dropna().rename("value").reset_index()),
    )


def check(toy, tables, settings=None, **options):
    study = toy.study({"monitor": {"procedure": "steady", "simulations": 500} | (settings or {})})
    return scal.monitor(study, toy.oms(study), tables=tables, **options)


def alarms(found, kind):
    rows = found.table[(found.table["check"] == kind) & found.table["alarm"]]
    return list(zip(rows["name"], rows["year"], strict=True))


def test_ordinary_data_raise_nothing_on_whatever_scale(toy, tested):
    tables = tables_of(toy, np.median(tested[0], -1), [3000, *[4000] * 5], scale=100)
    with pytest.warns(UserWarning, match='"CPUE" differ .* multiplied by 0.01,'):
        found = check(toy, tables)
    assert not found.alarm and not found.table["alarm"].any() and found.years == NEW
    assert found.table.query("check == 'index'")["percentile"].between(35, 65).all()


def test_each_kind_of_circumstance_is_found_and_its_threshold_is_a_setting(toy, tested):
    indices = np.median(tested[0], -1) * [1, 1, 1, 1, 0.1, 0.1]
    indices[1, 1] = np.nan
    tables = tables_of(toy, indices, [3000, 4400, 3000, np.nan, 4000, 4000])
    found = check(toy, tables, {"tac": {"east": {2014: 3900}}})
    assert alarms(found, "index") == [(name, year) for name in NAMES for year in (2014, 2015)]
    assert alarms(found, "indices together") == [("p-value", 2014), ("p-value", 2015)]
    assert alarms(found, "missing") == [("Larval", 2011), ("catch, east", 2013)]
    assert alarms(found, "catch") == [("east", 2011)]
    assert alarms(found, "overrun") == [("east", 2011), ("east", 2014)]
    overruns = found.table.query("check == 'overrun'")
    assert overruns["high"].tolist() == [3000, 4000, 4000, 4000, 3900, 4000]
    assert overruns["verdict"].iloc[4] == "100 t (2.6%) over the adopted TAC"
    assert found.verdicts["alarm"].all()
    assert not check(toy, tables, {"overrun": 0.11, "most_missing": 1}, year=2012).alarm


def test_mistakes(toy):
    empty = tables_of(toy, np.full((2, 6), np.nan), [np.nan] * 6)
    for settings, options, message in (
        ({}, {}, "nothing to check"),
        ({}, {"year": 2009}, "simulate 2010 to 2021"),
        ({"procedure": None}, {}, "name the rule in force"),
        ({"indices": ["CPEU"]}, {"year": 2010}, 'monitor.indices: there is no "CPEU"'),
        ({"tac": {"west": {2011: 1}}}, {"year": 2010}, 'monitor.tac: there is no "west"'),
    ):
        with pytest.raises(InputError, match=message):
            check(toy, empty, settings, **options)


def test_the_command_uses_the_stored_oms_whatever_the_new_data(toy, tested, tmp_path):
    tables = tables_of(toy, 0.2 * np.median(tested[0], -1), [3000, *[4000] * 5])
    for name, table in tables.present.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    study = toy.study({"data": {"catch": "catch.csv", "indices": "indices.csv"}})
    (tmp_path / "study.toml").write_text(tomlkit.dumps(study.model_dump(mode="json", exclude_unset=True)))
    toy.store(toy.oms(study), tmp_path / "out")
    arguments = ["monitor", tmp_path, "--procedure", "steady", "--year", 2011, "--out", tmp_path / "out"]
    result = CliRunner().invoke(app, [*map(str, arguments), "--workers", "1"])
    assert result.exit_code == 0, result.output
    for words in ("ALARM  indices", "ok     overruns", "SIMULATED DATA", "Raise monitor.simulations"):
        assert words in result.output
    stored = pd.read_csv(tmp_path / "out/monitor.csv")
    assert stored.query("check == 'index'")["alarm"].all() and stored["simulated"].all()
    assert (tmp_path / "out/monitor.png").read_bytes().startswith(b"\x89PNG")
