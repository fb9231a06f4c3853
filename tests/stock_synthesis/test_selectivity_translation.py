"""A run's selectivity, priors and varying parameters, as the settings that the manual's equations imply."""

import numpy as np
import pytest

from scal.data.readers.stock_synthesis.run import read_run
from scal.importing.draft import Translation
from scal.importing.numbers import finish_numbers
from scal.importing.selectivity import translate_selectivity

REST = {
    "model": {"first_year": 2001, "last_year": 2012, "plus_group": 10, "sexes": 2},
    "stocks": {"stock": {"weight": {"a": 1e-5, "b": 3}, "steepness": 0.8}},
}
SURVEY_AT_AGE, BLOCK, WIDTH = "0 0 0 0\n10 0 0 0", "40 100 65 0 0 0 3", "2 50 15 0 0 0 2"


@pytest.fixture
def translated(edited):
    def translated(*changes):
        draft = Translation(read_run(edited(*(("control.ss", *change) for change in changes))))
        draft.settings |= {key: dict(own) for key, own in REST.items()}
        translate_selectivity(draft)
        finish_numbers(draft)
        return draft

    return translated


def fixed_lines(*values):
    return "".join(f"-2000 100 {value} 0 0 0 -1 0 0 0 0 0 0 0\n" for value in values)


def test_the_small_run_has_a_block_a_walk_and_a_mirror(translated):
    settings = translated().settings
    assert settings["fleets"]["longline"]["selectivity"] == {"form": "logistic", "midpoint": 70, "width": 15}
    assert "first" not in settings["fleets"]["seine"]["selectivity"]
    survey = {"mirror": "seine", "age_selectivity": {"form": "flat", "within": [1, 10]}}
    assert settings["surveys"] == {"survey": survey}
    assert settings["vary"]["longline_midpoint"]["blocks"] == [{"years": [2007, 2012], "value": 65}]
    walk = {
        "key": "fleets.seine.selectivity.peak",
        "deviations": "random_walk",
        "years": [2008, 2010],
        "sd": 2,
    }
    assert settings["vary"]["seine_peak"] == walk
    assert settings["estimate"]["vary.longline_midpoint.blocks.0.value"]["upper"] == 100
    assert "fleets.seine.selectivity.plateau" not in settings["estimate"]


@pytest.mark.parametrize(
    ("pattern", "values", "expected"),
    [
        ("11 0 0 0", [0.01, 6.9], {"form": "flat", "within": [0, 6]}),
        ("212 0 0 0", [3, 1], {"form": "logistic", "midpoint": 3, "width": 1, "within": [2, 10]}),
        (
            "17 0 0 4",
            [-1000, 0, 1, -999, -0.5],
            {"form": "random_walk", "knots": [1, 2, 4, 5], "steps": [0, 1, -0.5, 0], "within": [1, 10]},
        ),
        (
            "42 0 0 3",
            [2, 4, 10, 0.1, 1e30, 1, 4, 8, -1, 0, -2],
            {"form": "spline", "knots": [1, 4, 8], "values": [-1, 0, -2], "first_slope": 0.1}
            | {"zero_below": True, "scaled_over": [2, 4]},
        ),
        (
            "20 0 3 0",
            [4, -2, 1, 2, -1002, -1008, 1, 0.1, 0.2, 0.3, 0.5],
            {"form": "double_normal", "peak": 4, "plateau": -2, "rise": 1, "fall": 2, "within": [2, 10]}
            | {"end": 8, "male": {"peak": 1, "rise": 0.1, "fall": 0.2, "height": 0.5}},
        ),
    ],
)
def test_the_codes_of_a_pattern_become_plain_keys(translated, pattern, values, expected):
    lines = fixed_lines(*values).replace("-2000 100", "-2000 1e31")
    draft = translated((SURVEY_AT_AGE, f"0 0 0 0\n{pattern}"), (BLOCK, lines + BLOCK))
    assert draft.settings["surveys"]["survey"]["age_selectivity"] == expected


def test_a_lognormal_prior_by_its_mean_takes_the_median(translated):
    entry = translated((WIDTH, "2 50 15 3 0.4 4 2")).settings["estimate"]["fleets.longline.selectivity.width"]
    assert (entry["prior"], entry["mean"], entry["sd"]) == ("lognormal", pytest.approx(np.exp(2.92)), 0.4)


@pytest.mark.parametrize(
    ("changes", "feature"),
    [
        ([("1 0 0 0        # at length", "1 3 0 0 #")], "discards and retention, for longline"),
        (
            [(SURVEY_AT_AGE, "0 0 0 0\n13 0 0 0"), (BLOCK, fixed_lines(*[1] * 8) + BLOCK)],
            "pattern 13, in survey's",
        ),
    ],
)
def test_what_is_lacking_is_named_with_its_line(translated, changes, feature):
    ((where, what),) = translated(*changes).refusals
    assert where.startswith("control.ss, line ")
    assert what.startswith(feature)
