"""Biology and compositions on their way into the model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scal import InputError
from scal.data.tables import make_table
from scal.fitting import Objective
from scal.processes.growth import by_age, length_at_age
from scal.settings.stocks import Growth
from scal.terms.groups import group_classes


def classes(*counts):
    return [
        (25.0 * position, 25.0 * position + 25, count) for position, count in enumerate(counts, 1) if count
    ]


def test_small_classes_merge_upwards_and_the_rest_joins_the_last_group():
    cuts, proportions = group_classes(classes(1, 1, 0, 47, 50, 1), (25, 425), 0.02)
    assert cuts == [75, 125]
    assert proportions == pytest.approx([0.02, 0.47, 0.51])


def test_no_boundary_falls_inside_a_wider_class():
    assert group_classes([(50, 55, 30), (50, 60, 30), (55, 60, 10), (60, 65, 30)], (25, 425), 0.02)[0] == [60]


def test_fish_beyond_the_grid_join_the_end_groups():
    cuts, proportions = group_classes(classes(10, 20, 30, 15, 25), (50, 125), 0.02)
    assert (cuts, proportions) == ([75, 100], pytest.approx([0.3, 0.3, 0.4]))


@given(st.lists(st.integers(0, 500), min_size=1, max_size=16).filter(any), st.sampled_from([0, 0.02, 0.2]))
def test_groups_lose_no_fish_and_hold_enough(counts, least):
    cuts, proportions = group_classes(classes(*counts), (25, 425), least)
    lower = 25 * np.arange(1, len(counts) + 1)
    assert proportions == pytest.approx(
        np.bincount(np.searchsorted(cuts, lower, "right"), counts)[: len(cuts) + 1] / sum(counts)
    )
    assert min(proportions) >= least - 1e-12
    assert min(proportions) > 0


def test_values_by_age():
    ages = np.arange(1, 6)
    assert by_age(0.2, ages).tolist() == [0.2] * 5
    assert by_age((0, 0.5, 1), ages).tolist() == [0, 0.5, 1, 1, 1]
    assert by_age({2: 1, 4: 3}, ages).tolist() == [1, 1, 2, 3, 3]


def test_richards_growth():
    ages = np.array([1, 5, 20])
    bertalanffy = 300 * (1 - np.exp(-0.1 * (ages + 1)))
    curve = {"curve": "richards", "ages": (1, 20), "lengths": tuple(bertalanffy[[0, 2]]), "k": 0.1, "cv": 0.1}
    assert length_at_age(Growth(**curve, shape=1), ages, 0) == pytest.approx(bertalanffy)
    # With shape -1, the reciprocal of length follows a von Bertalanffy curve.
    grown = (1 - np.exp(-0.4)) / (1 - np.exp(-1.9))
    expected = 1 / ((1 - grown) / bertalanffy[0] + grown / bertalanffy[2])
    assert length_at_age(Growth(**curve, shape=-1), ages, 0)[1] == pytest.approx(expected)


def test_a_biology_table_by_year_is_used_only_where_preferred(eastern, changed):
    rows = [
        ("east", year, age, 40 + growth * age, 8)
        for year, growth in ((1960, 10), (2000, 15))
        for age in (1, 15)
    ]
    biology = make_table(
        "biology", pd.DataFrame(rows, columns=["stock", "year", "age", "length", "length_sd"])
    )
    tables = replace(eastern.tables, biology=biology)
    assert changed({}, tables).population.life.from_table == ()
    life = changed({"stocks.east.prefer_table": ["growth", "maturity"]}, tables).population.life
    assert life.from_table == ("east.growth",)
    assert life.mean_length[life.key_of[[0, -1], 0], 0, 4].tolist() == [90, 115]


def test_samples_that_are_left_out_are_accounted_for(eastern, changed):
    rows = [
        (1990, "trap", 100, 20),
        (1990, "trap", 200, 29),
        (1950, "longline", 100, 50),
        (1950, "longline", 200, 50),
    ]
    rows += [(1991, "trap", 100, 500), (1992, "trap", 100, 30), (1992, "trap", 200, 30)]
    lengths = make_table(
        "lengths", pd.DataFrame(rows, columns=["year", "fleet", "length", "count"]).assign(width=25)
    )
    model = changed({}, replace(eastern.tables, lengths=lengths))
    assert model.exclusions.set_index("year")["amount"].to_dict() == {1950: 100, 1990: 49, 1991: 500}
    assert model.terms["length"].groups.year.tolist() == [1992, 1992]


def test_reallocated_catch_changes_fleet_and_keeps_its_total(eastern, changed):
    move = {"to": "longline", "years": [1950, 1950], "fraction": 0.5}
    catch = changed({"fleets.baitboat.reallocate": [move]}).population.catches.annual
    assert catch[0, :2].tolist() == [1432.5, 1432.5]
    np.testing.assert_array_equal(catch[1:], eastern.population.catches.annual[1:])


def test_a_rescaled_index_has_mean_selectivity_one_in_every_block(changed):
    model = changed({"indices.Mor&Sp_Trap.rescale_ages": [8, 12]})
    vector = model.parameters.starting_at({"ln_b1[trap:1974]": 5.5}).start
    vulnerability = model.terms["index"].coverage.vulnerability(Objective(model).predict(vector).trajectory)
    np.testing.assert_allclose(vulnerability[:, 0, 0, 7:12].mean(1), 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stocks.east.natural_mortality": [0.2, 0]}, "stocks.east.natural_mortality must lie between"),
        ({"stocks.east.maturity": [0, 50, 100]}, "stocks.east.maturity must lie from 0 to 1"),
        ({"stocks.east.growth.t0": 2}, "stocks.east.growth must give a positive length"),
        ({"stocks.east.growth": None}, "stocks.east.growth is missing"),
        ({"model.last_year": 2020}, "the catches end in 2013"),
        ({"indices.Larval.sigma": "cv"}, "give this index no CV"),
        ({"indices.Larval.ages": [1, 2]}, "counts no fish"),
        ({"model.fixed_values": {"ln_k": 14}}, "there is no parameter"),
    ],
)
def test_impossible_models_are_refused_by_key(changed, changes, message):
    with pytest.raises(InputError, match=message):
        changed(changes)
