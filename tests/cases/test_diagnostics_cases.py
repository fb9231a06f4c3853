"""Diagnostics see the data as the likelihood does, and a model says which settings it doubts or passes over.

The study is an invented stock with simulated data. These tests use only what a user can.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

import scal
from scal.data.tables import make_table
from scal.diagnostics import diagnose
from scal.fitting import describe
from scal_cli.main import app

FOLDER = Path(__file__).parent / "diagnostics"
GENERAL = Path(__file__).parents[1] / "release" / "studies" / "general"
KEYS = ["year", "fleet", "length", "width"]


@pytest.fixture(scope="module")
def study():
    return scal.load_study(FOLDER)


@pytest.fixture(scope="module")
def tables(study):
    return scal.load_tables(study)


@pytest.fixture(scope="module")
def build(study, tables):
    return lambda changes=None, **data: scal.build_model(study.with_changes(changes), replace(tables, **data))


@pytest.fixture(scope="module")
def base(build):
    return scal.fit_model(build())


@pytest.fixture(scope="module")
def fitted(build, base):
    return lambda changes=None, **data: scal.fit_model(build(changes, **data), start=base)


@pytest.fixture(scope="module")
def wide(fitted, tables):
    """Until 2005, fish of 85 cm and over are one class."""
    lengths = tables.lengths.copy()
    lengths.loc[(lengths["year"] <= 2005) & (lengths["length"] >= 85), ["length", "width"]] = 85, 45
    return fitted(lengths=lengths.groupby(KEYS, as_index=False).sum())


def said(found):
    return " ".join(found.verdicts["verdict"])


# A wide length class.


def test_a_wide_class_is_not_taken_for_a_misfit(wide):
    found = diagnose(wide, "francis,osa")
    # Worked in NumPy on each sample's own classes. The likelihood also pools the rare ones at the ends.
    assert found.table("francis")["multiplier"].tolist() == pytest.approx([1.66, 1.56], rel=0.1)
    assert found.table("osa")["sd"].tolist() == pytest.approx([1, 1], abs=0.15)
    assert set(found.verdicts["tone"]) == {"good"}


def test_mean_lengths_are_those_of_the_groups_in_the_fit_file(wide):
    names = ["fleet", "year", "lower", "upper", "observed", "predicted"]
    groups = pd.DataFrame({name: wide.dataset[f"length_group_{name}"].values for name in names})
    middle = (groups["lower"] + groups["upper"]) / 2
    middle = middle.mask(groups["lower"] == 10, groups["upper"] - 2.5)
    middle = middle.mask(groups["upper"] == 130, groups["lower"] + 2.5)
    means = groups[["observed", "predicted"]].mul(middle, axis=0).groupby([groups["fleet"], groups["year"]])
    found = diagnose(wide, "francis").table("francis_means").sort_values(["name", "year"])
    np.testing.assert_allclose(found[["observed", "expected"]], means.sum())


def test_simulated_samples_keep_their_own_classes(wide):
    drawn = scal.simulate_tables(wide.model, wide.estimates, seed=1).lengths.query("length >= 85")
    assert set(drawn.query("year <= 2005")["width"]) == {45}
    assert set(drawn.query("year > 2005")["width"]) == {5}


# One likelihood, written in two ways. Each of these gives the changes and the tables of both.


def grouped_by_hand(tables, base):
    groups = {
        name: base.dataset[f"length_group_{name}"].values for name in ("year", "fleet", "lower", "upper")
    }
    count = (base.dataset["length_group_observed"] * base.dataset["length_group_fish"]).values
    rows = groups | {"length": groups["lower"], "width": groups["upper"] - groups["lower"], "count": count}
    return ({}, {}), ({}, {"lengths": make_table("lengths", rows)})


def with_empty_classes(tables, base):
    empty = tables.lengths.drop_duplicates(["year", "fleet"])
    rows = [empty.assign(length=length, width=1.0, count=0.0) for length in np.arange(10.0, 15)]
    lengths = pd.concat([tables.lengths, *rows]).drop_duplicates(["year", "fleet", "length"])
    return ({}, {}), ({}, {"lengths": lengths})


def counts_for_weight(tables, base):
    fewer = tables.lengths.assign(count=tables.lengths["count"] / 2)
    return ({}, {}), ({"likelihood.w_len": 4, "fleets.*.length_weight": 0.5}, {"lengths": fewer})


def lognormal_counts(tables, base):
    lognormal = {"likelihood.lengths": "lognormal"}
    return (lognormal, {}), (lognormal, {"lengths": tables.lengths.assign(count=tables.lengths["count"] / 2)})


def sigma_for_weight(tables, base):
    heavy = {"indices.cpue.sigma": 0.96, "indices.cpue.weight": 4, "indices.survey.sigma": 0.48}
    return ({"indices.*.sigma": 0.16}, {}), (heavy | {"likelihood.w_index": 9}, {})


def cv_for_year_weight(tables, base):
    late = tables.indices["year"] >= 2010
    by_cv = {"indices.*.sigma": "cv", "indices.*.additional_sd": 0}
    cv = np.sqrt(np.expm1(np.where(late, 0.1, 0.3) ** 2))
    by_weight = {"indices.*.sigma": 0.3, "indices.*.year_weights": [{"first_year": 2010, "weight": 9}]}
    return (by_cv, {"indices": tables.indices.assign(cv=cv)}), (by_weight, {})


def deleted_index_years(tables, base):
    gone = tables.indices["year"].between(2012, 2019) & (tables.indices["index"] == "cpue")
    wild = tables.indices.assign(value=tables.indices["value"] * np.where(gone, 30, 1))
    unweighted = {"indices.cpue.year_weights": [{"first_year": 2012, "last_year": 2019, "weight": 0}]}
    return ({}, {"indices": tables.indices[~gone]}), (unweighted, {"indices": wild})


def deleted_fleet_samples(tables, base):
    kept = tables.lengths.query("fleet == 'trawl'")
    return ({}, {"lengths": kept}), ({"fleets.line.length_weight": 0}, {})


@pytest.mark.parametrize(
    "writings",
    [
        grouped_by_hand,
        with_empty_classes,
        counts_for_weight,
        lognormal_counts,
        sigma_for_weight,
        cv_for_year_weight,
        deleted_index_years,
        deleted_fleet_samples,
    ],
)
def test_the_diagnostics_agree_however_the_likelihood_is_written(fitted, tables, base, writings):
    fits = [fitted(changes, **data) for changes, data in writings(tables, base)]
    np.testing.assert_allclose(*(fit.timeseries[["ssb", "ssb_se"]] for fit in fits), rtol=1e-4)
    names = "retrospective,hindcast,runs,osa,francis,aspm,self_test"
    one, other = (diagnose(fit, names, peels=2, replicates=2) for fit in fits)
    assert list(one.tables) == list(other.tables)
    # These tell how the likelihood was written, or hold its constant.
    written = ["nll", "weight", "suggested_weight"]
    for name in one.tables:
        pair = (found.table(name).drop(columns=written, errors="ignore") for found in (one, other))
        pd.testing.assert_frame_equal(*pair, rtol=2e-3, atol=1e-5, obj=name)
    assert one.verdicts["tone"].tolist() == other.verdicts["tone"].tolist()


def test_an_index_with_no_weight_sways_no_verdict(fitted, tables):
    trend = np.where(tables.indices["index"] == "cpue", 1.5 ** (tables.indices["year"] - 2000), 1)
    wild = tables.indices.assign(value=tables.indices["value"] * trend)
    fits = fitted({"indices.cpue.weight": 0}, indices=wild), fitted(indices=wild.query("index != 'cpue'"))
    unweighted, deleted = (diagnose(fit, "hindcast,runs", peels=2) for fit in fits)
    note = " The fit stays above or below cpue, which it gives no weight."
    assert note in said(unweighted) and said(unweighted).replace(note, "") == said(deleted)
    assert unweighted.verdicts["tone"].tolist() == deleted.verdicts["tone"].tolist()


# The self-test and an index's weight.


def test_an_index_is_simulated_at_its_sigma_over_the_root_of_its_weight(fitted):
    fit = fitted({"indices.*.sigma": 0.48, "likelihood.w_index": 9})
    predicted = fit.dataset["index_predicted"].to_series()
    drawn = [scal.simulate_tables(fit.model, fit.estimates, seed).indices for seed in range(10)]
    errors = [np.log(table.set_index(["index", "year"])["value"] / predicted) for table in drawn]
    assert np.std(errors) == pytest.approx(0.16, rel=0.1)


def test_the_self_test_names_a_weight_on_an_estimated_sigma(fitted, base):
    found = diagnose(fitted({"indices.cpue.weight": 9}), "self_test", replicates=2)
    assert "cpue (weight 9)" in " ".join(found.verdicts.query("tone == 'caution'")["verdict"])
    assert "weight" not in said(diagnose(base, "self_test", replicates=2))


# A profile holds what it names.


@pytest.mark.parametrize("fixed", [{}, {"ln_mortality[main,12]": np.log(0.27)}])
def test_a_profile_of_m_holds_estimated_m(fitted, fixed):
    knots = {
        "stocks.main.natural_mortality": {1: 0.25, 12: 0.25},
        "stocks.main.estimate_mortality_at": [1, 12],
    }
    fit = fitted(knots | {"model.fixed_values": fixed})
    found = diagnose(fit, "profile", profiles="M=0.9:1.1", points=3)
    total = found.table("profile").query("component == 'total'")
    mortality = fit.dataset["natural_mortality"].values.ravel()
    held = [fitted({"stocks.main.natural_mortality": list(k * mortality)}).nll for k in (0.9, 1, 1.1)]
    assert (total["nll"] - fit.nll).tolist() == pytest.approx(np.subtract(held, held[1]), abs=1e-5)
    interval = found.table("profile_intervals").iloc[0]
    assert [interval["profile_lo"], interval["profile_hi"]] == pytest.approx([0.94, 1.06], abs=0.01)


def test_a_profile_of_steepness_holds_that_of_a_regime(fitted):
    def at(steepness):
        return fitted({"stocks.main.regimes": [{"first_year": 1991, "steepness": steepness}]})

    found = diagnose(at(0.7), "profile", profiles="steepness=0.4:0.9", points=3)
    total = found.table("profile").query("component == 'total'")
    assert total["nll"].tolist() == pytest.approx([at(value).nll for value in (0.4, 0.7, 0.9)], abs=1e-5)


# Peels, and settings for the years that they drop.

BLOCKS = {"fleets.trawl.blocks": [1991, 2018]}


def assert_peel_is_a_fresh_fit(found, peel, fresh):
    own = found.table("retrospective").query(f"peel == {peel}")
    assert own["nll"].iloc[0] == pytest.approx(fresh.nll, abs=1e-6)
    assert own["ssb"].tolist() == pytest.approx(fresh.timeseries["ssb"].tolist(), rel=1e-4)


@pytest.fixture(scope="module")
def to_2016(fitted):
    return fitted({"model.last_year": 2016})


@pytest.mark.parametrize(
    "late",
    [
        {"model.start_values": {"ln_b1[trawl:2018]": 3.8, "recruitment_residual[main,2020]": 0.1}},
        {"model.fixed_values": {"ln_a1[trawl:2018]": -1.48}},
    ],
)
def test_peels_pass_over_values_of_parameters_that_they_lack(fitted, to_2016, late):
    found = diagnose(fitted(BLOCKS | late), "retrospective,hindcast", peels=5)
    rho = found.table("mohns_rho").query("quantity == 'ssb'").iloc[0]
    assert rho["peels"] == 5 and rho["rho"] == pytest.approx(-0.03, abs=0.01)
    assert_peel_is_a_fresh_fit(found, 4, to_2016)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_peels_that_lose_a_prior_are_named(fitted, to_2016):
    fit = fitted({"priors.mean_ssb": {"main": 33000}, "priors.mean_ssb_years": [2018, 2020]})
    found = diagnose(fit, "retrospective", peels=4)
    assert "priors.mean_ssb rests on later years than the peels to 2017 and 2016" in said(found)
    assert_peel_is_a_fresh_fit(found, 4, to_2016)


def test_a_peel_takes_no_cv_from_later_years(fitted, tables):
    years, names = tables.indices["year"], tables.indices["index"]
    cv = np.select([years > 2016, (years < 2000) & (names == "cpue")], [0.5, 0.1], np.nan)
    by_cv = {"indices.*.sigma": "cv", "indices.*.additional_sd": 0}
    found = diagnose(fitted(by_cv, indices=tables.indices.assign(cv=cv)), "retrospective", peels=4)
    # The survey's only CVs come later, so it has no others to take.
    early = tables.indices.assign(cv=np.where(names == "cpue", 0.1, 0.5))
    assert_peel_is_a_fresh_fit(found, 4, fitted(by_cv | {"model.last_year": 2016}, indices=early))


def test_a_peel_takes_a_harvest_limit_from_its_own_years():
    limit = {"fleet": "hook", "ages": [4, 4], "years": [2009, 2010], "ceiling": 0.1, "sd": 0.5}
    study = scal.load_study(
        GENERAL, changes={"harvest_limits.young": limit | {"reference_years": [2010, 2011]}}
    )
    tables = scal.load_tables(study)
    limited, free = (
        scal.build_model(study.with_changes({"harvest_limits.young.enforce": enforce}), tables)
        for enforce in (True, False)
    )
    one, other = (describe(model.until(2008), model.parameters.start) for model in (limited, free))
    assert one["nll"].item() == other["nll"].item()
    # The numbers at the start of 2010 are the last that the peel to 2009 knows.
    one, other = (describe(model.until(2009), model.parameters.start) for model in (limited, free))
    rate = dict(zip(one["harvest_year"].values, one["harvest_rate"].values, strict=True))
    penalty = sum((np.log(own / (0.1 * rate[2010])) / 0.5) ** 2 / 2 for own in rate.values())
    assert one["nll"].item() - other["nll"].item() == pytest.approx(penalty)


# Warnings.


def check(*changes):
    options = [word for change in changes for word in ("--set", change)]
    result = CliRunner().invoke(app, ["check", str(FOLDER), *options], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return " ".join(result.output.split())


def test_check_and_the_fit_warn_of_a_block_after_the_last_year(fitted):
    warning = "fleets.trawl.blocks: the block from 2081 starts after model.last_year, 2020, and is not used"
    assert warning in check("fleets.trawl.blocks=[1991,2081]")
    assert "fleets.trawl.blocks" not in check("fleets.trawl.blocks=[1991,2018]")
    assert warning in " ".join(fitted({"fleets.trawl.blocks": [1991, 2081]}).warnings)


def test_check_and_the_fit_warn_of_weights_in_grams(build):
    assert "a fish of 96 cm weigh 8.8 t, where about 8.8 kg is usual" in check("stocks.main.weight.a=0.01")
    assert "stocks.main.weight" in " ".join(scal.fit_model(build({"stocks.main.weight.a": 0.01})).warnings)


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("fleets.net.blocks", [1901, 2001], "from 1901 ends before"),
        ("stocks.south.regimes", [{"first_year": 2070}], "from 2070 starts after"),
        ("stocks.south.regimes", [{"first_year": 1907}], "no shift"),
        ("stocks.north.residual_years", [1902, 1912], "it is not used"),
        ("stocks.north.residual_years", [2002, 2101], "only 2002 to 2012"),
        ("priors.mean_ssb_years", [1905, 2010], "only 2001 to 2010"),
        ("fleets.net.reallocate", [{"to": "pot", "years": [2050, 2051]}], "it is not used"),
        ("indices.eggs.year_weights", [{"first_year": 2100, "weight": 2}], "it is not used"),
        ("indices.eggs.year_weights", [{"last_year": 1999, "weight": 2}], "it is not used"),
        ("harvest_limits.young.years", [2020, 2021], "it is not used"),
        ("harvest_limits.young.ages", [4, 9], "only 4 to 6"),
        ("indices.cpue.rescale_ages", [5, 10], "only 5 to 6"),
        ("indices.survey.ages", [8, 10], "all fish from age 6"),
        ("indices.survey.ages", [0, 2], "only 1 to 2"),
        ("stocks.north.distribution.south.age_classes", [1, 40], "it is not used"),
        ("stocks.north.maturity", [0, 0, 0.5, 1, 1, 1, 1], "starts at age 1"),
        ("likelihood.origin_weights", {"otolith": 2}, "not used"),
    ],
)
def test_a_setting_that_is_passed_over_is_named(general, key, value, words):
    (warning,) = general({key: value})
    assert key in warning and words in warning


def test_m_that_is_estimated_beyond_the_ages_is_named(general):
    knots = {"stocks.north.natural_mortality": {1: 0.4, 10: 0.2, 30: 0.1}}
    assert general(knots | {"stocks.north.estimate_mortality_at": [10]}) == []
    (warning,) = general(knots | {"stocks.north.estimate_mortality_at": [10, 30]})
    assert "M at age 30 bears on none" in warning


def test_open_ranges_and_the_first_year_draw_no_warning(general):
    changes = {"indices.survey.ages": [2, 200], "fleets.hook.age_range": [2, 30]}
    changes |= {"indices.eggs.year_weights": [{"first_year": 2005, "weight": 2}]}
    assert general(changes | {"stocks.north.residual_years": [2001, 2012]}) == []


@pytest.fixture(scope="module")
def general():
    """The warnings of a study of two stocks, with some settings changed."""
    study = scal.load_study(GENERAL)
    tables = scal.load_tables(study)
    return lambda changes: scal.build_model(study.with_changes(changes), tables).warnings


@pytest.mark.parametrize(
    "changes",
    [
        {"weight.a": 1e-8},  # tonnes, or lengths in mm
        {"weight.a": 10},  # lengths in metres
        {"weight.a": 3.6e-4},  # pounds and inches
        {"weight": [{"a": 0.01, "b": 3, "up_to": 60}, {"a": 1e-5, "b": 3}]},
        {"growth.l_inf": 1000},
        {"growth.l_inf": 1},
        {"growth.l_inf": 39.4},
        {"growth.cv": 10},
    ],
)
def test_a_curve_in_a_wrong_unit_draws_a_warning(build, changes):
    warnings = build({f"stocks.main.{key}": value for key, value in changes.items()}).warnings
    assert any("Check that" in warning and "cm" in warning for warning in warnings)


@given(girth=st.floats(0.1, 6), power=st.floats(2.7, 3.3))
def test_fish_of_any_shape_in_kg_pass_and_in_grams_do_not(build, girth, power):
    """From an eel, which weighs 1 kg at a metre, to a sunfish, which weighs 60."""
    a = 10 * girth / 100**power
    assert build({"stocks.main.weight": {"a": a, "b": power}}).warnings == []
    assert build({"stocks.main.weight": {"a": 1000 * a, "b": power}}).warnings != []


@pytest.mark.parametrize(
    ("column", "factor"),
    [("weight", 1), ("weight", 1000), ("weight", 0.001), ("weight", 2.2), ("length", 10), ("length", 0.01)],
)
def test_one_year_of_the_biology_table_in_a_wrong_unit_draws_a_warning(build, column, factor):
    ages = np.tile(np.arange(1, 13), 2)
    length = 100 * (1 - np.exp(-0.25 * (ages + 0.5)))
    rows = {"stock": ["main"] * 24, "year": np.repeat([1991, 2010], 12), "age": ages}
    table = make_table("biology", rows | {"length": length, "weight": 1e-5 * length**3})
    table.loc[table["year"] == 2010, column] *= factor
    preferred = {"stocks.main.prefer_table": ["weight" if column == "weight" else "growth"]}
    warnings = build(preferred, biology=table).warnings
    assert any("in cm" in warning for warning in warnings) == (factor != 1)


@pytest.mark.parametrize("factor", [10, 1 / 2.54])
def test_measured_lengths_in_a_wrong_unit_draw_a_warning(build, tables, factor):
    lengths = tables.lengths.assign(length=tables.lengths["length"] * factor, width=5 * factor)
    assert any("lengths and the growth are in cm" in one for one in build(lengths=lengths).warnings)
