"""Public files from ICCAT, CCSBT and Stock Synthesis users, against totals worked out apart from scal."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import scal
from scal.data.readers import convert_file, load_tables
from scal.data.readers.account import left_out
from scal.data.readers.stock_synthesis.run import read_run
from scal.model import build_model
from scal.processes.growth import by_age, length_at_age
from scal.settings.stocks import Growth
from scal.starter.control import ControlSummary
from scal.starter.labels import find_by_labels

WORKBOOK = "iccat-bft/ICCAT_MSA_Data_2026Apr_v1.xlsx"
WESTERN = "ss3/wbft-2021/_WBFT1_2021_AK_compress_GOM_LL.dat"
EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


@pytest.fixture
def converted(shared, run, tmp_path):
    def converted(file, table, options=""):
        run("convert", shared / "data" / file, "--out", tmp_path, *options.split())
        return pd.read_csv(tmp_path / f"{table}.csv")

    return converted


@pytest.mark.parametrize(
    ("file", "options", "year", "tonnes"),
    [
        ("iccat-db/ICCAT_T1NC_20241015_raw_full.csv.gz", "--species BFT --stock ATE,MED", 2007, 61_001.4),
        ("iccat-db/ICCAT_CATDIS_20241015_Y.csv.gz", "--species BFT --stock MED", 2007, 52_558.9),
        ("iccat-db/t1nc_SKJ.csv", "--species SKJ --stock ATE", 2010, 170_124.8),
        (WESTERN, "", 2007, 1_637.8),
        (WORKBOOK, "", 2007, 62_639.1),
    ],
)
def test_catch_totals(converted, tmp_path, file, options, year, tonnes):
    catch = converted(file, "catch", options)
    assert catch["catch"][catch["year"] == year].sum() == pytest.approx(tonnes, abs=0.05)
    if file == WORKBOOK:
        assert pd.read_csv(tmp_path / "lengths.csv")["count"].sum() == 5_070_323


def test_vpa_catch_at_age(converted):
    assert (
        converted("vpa2box/bfte2012.d1", "ages").query("year == 2011 and age == 5")["count"].item() == 39_531
    )


def test_task_2_keeps_the_fork_lengths_whose_limit_is_known(converted, shared):
    file = "iccat-db/t2sz_smttunas_1950-20_sub.csv"
    rows = pd.read_csv(shared / "data" / file).query("SpeciesCode == 'FRI' and FreqTypeCode == 'SFL'")
    known = rows[rows["FreqsGroup"] != "cm (un)"]
    assert converted(file, "lengths", "--species FRI")["count"].sum() == pytest.approx(known["Nr"].sum())


def test_ccsbt_samples_add_up_to_their_effective_sizes(shared):
    folder = shared / "data" / "ccsbt"
    tables = convert_file(folder)
    assert tables.ages["count"].sum() == pytest.approx(pd.read_csv(folder / "age_freq.csv")["N"].sum())
    assert tables.lengths["count"].sum() == pytest.approx(pd.read_csv(folder / "length_freq.csv")["N"].sum())
    assert tables.catch["catch"].sum() == pytest.approx(
        pd.read_csv(folder / "catch.csv", index_col=0).sum().sum()
    )
    assert tables.biology["length"].count() == 95 * 2 * 31


def test_the_five_gears_give_the_reference_lengths_and_every_fish_is_accounted_for(shared):
    study = scal.load_study(EXAMPLES / "east.toml", data=shared / "data" / WORKBOOK)
    tables = load_tables(study)
    keys = ["year", "fleet", "length"]
    expected = pd.read_csv(shared / "reference" / "ebft" / "lengths.csv").query("count > 0")
    found = tables.lengths.query("year <= 2013 and count > 0")
    assert found.set_index(keys)["count"].to_dict() == expected.set_index(keys)["count"].to_dict()

    model = build_model(study, tables)
    ledger, groups = left_out(tables, model.exclusions), model.terms["length"].groups
    fitted = sum(dict(zip(zip(groups.fleet, groups.year, strict=True), groups.fish, strict=True)).values())
    assert fitted + ledger.query("table == 'lengths'")["amount"].sum() == 5_070_323


def test_biology_from_the_control_file_gives_stock_synthesis_its_unfished_ssb(shared):
    folder = (shared / "data" / WESTERN).parent
    summary = [line.split() for line in (folder / "ss_summary.sso").read_text().splitlines()]
    virgin = {row[0]: float(row[1]) for row in summary if row and row[0] in ("SSB_Virgin", "Recr_Virgin")}
    biology, ages = find_by_labels(folder).biology(34), np.arange(1, 200)
    maturity, mortality = (by_age(biology[name], ages) for name in ("maturity", "natural_mortality"))
    length = length_at_age(Growth(**biology["growth"]), ages.clip(max=34), 0)
    weight = biology["weight"]["a"] * length ** biology["weight"]["b"]
    weight *= 1 + 3 * by_age(biology["growth"]["cv"], ages) ** 2  # The mean of a normal length's cube.
    at_age_0 = 0.1 * np.log1p(95 / 42.98) / np.log1p(95 / 270.3)  # Lorenzen's M, where scal has no age class.
    survival = np.exp(-np.cumsum([at_age_0, *mortality[:-1]]))
    expected = virgin["SSB_Virgin"] / virgin["Recr_Virgin"]
    assert (survival * maturity * weight).sum() == pytest.approx(expected, rel=0.01)


def test_a_run_read_in_order_gives_the_biology_that_its_labels_give(shared):
    folder = shared / "data" / "ss3" / "salb-2026" / "S05"
    in_order, by_labels = ControlSummary.of(read_run(folder)).biology(15), find_by_labels(folder).biology(15)
    assert set(in_order) == {"growth", "weight", "maturity", "natural_mortality", "steepness", "sigma_r"}
    assert by_labels.items() <= in_order.items()


@pytest.mark.parametrize(("example", "file"), [("east.toml", WORKBOOK), ("west.toml", WESTERN)])
@pytest.mark.full_size
def test_the_examples_converge(shared, example, file):
    fit = scal.fit(scal.load_study(EXAMPLES / example, data=shared / "data" / file))
    assert fit.converged, fit.reason
    assert fit.hessian_positive_definite


@pytest.mark.parametrize(
    ("file", "options", "to_supply"),
    [
        (WORKBOOK, "--stock west", False),
        (WESTERN, "", False),
        ("ss3/simple", "", True),
        ("ss3/simple-small", "", False),
        ("ccsbt", "", True),
        ("vpa2box", "--set data.vpa_weights=kg", True),
        ("iccat-db/t1nc_SKJ.csv", "--stock ATE", True),
    ],
)
def test_a_drafted_study_is_valid(shared, run, tmp_path, file, options, to_supply):
    assert (
        "You must supply" in run("init", "--from", shared / "data" / file, tmp_path, *options.split())
    ) == to_supply
    checked = run("check", tmp_path)
    assert ("still guesses" in checked) == to_supply
    assert "has no values" not in checked
