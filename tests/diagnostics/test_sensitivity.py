"""Sensitivities, against refits to changed tables and settings."""

from dataclasses import replace

import numpy as np
import pytest

import scal
from scal.diagnostics import diagnose

QUANTITIES = ["ssb", "depletion", "ssb_ratio", "f_ratio"]
STEP = 0.002


def changed_model(model, row, factor):
    study, tables, kind = model.study, model.tables, row["input"]
    if kind in ("catch", "index"):
        name, label, column = (
            ("catch", "fleet", "catch") if kind == "catch" else ("indices", "index", "value")
        )
        table = getattr(tables, name).copy()
        table.loc[(table[label] == row["name"]) & (table["year"] == row["year"]), column] *= factor
        return scal.build_model(study, replace(tables, **{name: table}))
    if kind.endswith("_sample"):
        term = model.terms[kind.removesuffix("_sample")]
        if kind == "origin_sample":
            own = term.rows["year"] == row["year"]
        else:
            own = (term.groups.year == row["year"]) & (
                term.groups.fleet == model.axes.fleets.index(row["name"])
            )
        weight = term.weight.copy()
        weight[np.flatnonzero(own)] *= factor
        return model.with_terms([replace(term, weight=weight)])
    key, value = {
        "natural_mortality": (f"stocks.{row['name']}.mortality_scale", 1),
        "steepness": (f"stocks.{row['name']}.steepness", row["value"]),
        "sigma_r": (f"stocks.{row['name']}.sigma_r", row["value"]),
        "index_weight": (f"indices.{row['name']}.weight" if row["name"] else "likelihood.w_index", 1),
        "length_weight": (f"fleets.{row['name'] or '*'}.length_weight", 1),
        "age_weight": (f"fleets.{row['name'] or '*'}.age_weight", 1),
        "origin_weight": ("likelihood.w_origin", 1),
    }[kind]
    return scal.build_model(study.with_changes({key: float(value * factor)}), tables)


def check(fit, table, label):
    rows, ends = table[table["label"] == label], []
    for factor in np.exp([STEP, -STEP]):
        refit = scal.fit_model(changed_model(fit.model, rows.iloc[0], factor), start=fit)
        assert refit.converged
        ends.append(refit.timeseries.groupby("stock", sort=False)[QUANTITIES].last().to_numpy())
    # The floor allows for refits that stop within 1e-8 of their optimum.
    assert rows[QUANTITIES].to_numpy() == pytest.approx(
        np.log(ends[0] / ends[1]) / (2 * STEP), rel=0.01, abs=1e-5
    )


@pytest.fixture(scope="module")
def mixing(mixing_fit):
    return diagnose(mixing_fit, "sensitivity").table("sensitivity")


@pytest.mark.parametrize(
    "label",
    [
        "M of north",  # estimated at one age, with a prior
        "M of south",
        "steepness of south",
        "sigma_r of north",
        "weight of all indices",
        "weight of index: eggs",
        "weight of lengths: net",
        "weight of all ages",
        "weight of all origin data",
        "cpue index, 2016",
        "late index, 2012",
        "net catch, 2001",  # sets the selectivity of the start
        "hook catch, 2010",  # is under a harvest ceiling that binds
        "pot catch, 2016",  # sets the fleets' shares at MSY
        "net length sample, 2015",
        "hook age sample, 2016",
        "south ages 1+ origin sample, 2010",
    ],
)
def test_two_stocks_agree_with_refits(mixing_fit, mixing, label):
    assert mixing_fit.summary["components"]["harvest"] > 0
    check(mixing_fit, mixing, label)


def test_scaling_a_whole_index_changes_nothing(mixing):
    by_index = mixing.query("input == 'index'").groupby(["stock", "name"])[QUANTITIES]
    assert by_index.sum().abs().max().max() < 1e-4 * by_index.max().max().max()


def test_samples_add_up_to_their_fleet(mixing):
    samples = mixing.query("input == 'length_sample'").groupby(["name", "stock"])[QUANTITIES].sum()
    fleets = mixing.query("input == 'length_weight' and name != ''").set_index(["name", "stock"])[QUANTITIES]
    assert samples.to_numpy() == pytest.approx(fleets.sort_index().to_numpy(), abs=1e-5)


@pytest.mark.full_size
def test_the_most_influential_of_each_kind_agree_with_refits_on_real_data(real_fit):
    table = diagnose(real_fit, "sensitivity").table("sensitivity")
    labels = table.loc[table["ssb"].abs().groupby(table["input"]).idxmax(), "label"]
    assert len(labels) == 8
    for label in labels:
        check(real_fit, table, label)
