import html
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from conditioning.weights import cell_weights, collapse_warnings, draw_cells
from scal.settings.scenarios import FactorSettings
from scal_cli.main import app

FACTORS = {
    "h": FactorSettings(key="h", values=[0.5, 0.7], weights=[1, 3]),
    "M": FactorSettings(key="M", values=[0.1, 0.2], weighting="likelihood"),
}
LEVELS = [{"h": h, "M": M} for h in ("0.5", "0.7") for M in ("0.1", "0.2")]


def test_prior_weights_multiply_and_ignore_the_objective():
    factors = FACTORS | {"M": FactorSettings(key="M", values=[0.1, 0.2], weights=[0.4, 0.6])}
    weights = cell_weights(factors, LEVELS, np.array([1.0, 50, 7, 3]))
    assert weights == pytest.approx([0.25 * 0.4, 0.25 * 0.6, 0.75 * 0.4, 0.75 * 0.6])


def test_likelihood_shares_out_the_weight_of_each_prior_level():
    nll = np.array([5000, 5000 + math.log(4), 100 + math.log(2), 100])
    assert cell_weights(FACTORS, LEVELS, nll) == pytest.approx(
        [0.25 * 4 / 5, 0.25 / 5, 0.75 / 3, 0.75 * 2 / 3]
    )


def test_a_failed_fit_keeps_its_weight_so_that_it_cannot_vanish():
    weights = cell_weights(FACTORS, LEVELS, np.array([np.nan, 1, 100 + math.log(2), 100]))
    assert weights == pytest.approx([0.125, 0.125, 0.25, 0.5])


def test_a_level_with_no_weight_cannot_take_the_likelihood():
    factors = FACTORS | {
        "M": FactorSettings(key="M", values=[0.1, 0.2], weights=[0, 1], weighting="likelihood")
    }
    assert cell_weights(factors, LEVELS, np.array([0, 5000.0, 0, 5000])) == pytest.approx([0, 0.25, 0, 0.75])


@given(
    st.lists(st.integers(0, 100), min_size=1, max_size=60).filter(any),
    st.integers(1, 3000),
    st.integers(0, 99),
)
def test_each_cell_is_drawn_within_one_of_its_expected_count(shares, size, seed):
    weights = np.array(shares) / sum(shares)
    counts = np.bincount(draw_cells(weights, size, seed), minlength=len(shares))
    assert len(counts) == len(shares)
    assert np.all(np.abs(counts - size * weights) < 1 + 1e-9)
    assert not counts[weights == 0].any()


def test_the_first_draws_are_a_fair_sample_and_similar_sets_share_most_draws():
    draws = draw_cells(np.array([0.2, 0.6, 0.2]), 2000, 1)
    assert np.bincount(draws[:500]) / 500 == pytest.approx([0.2, 0.6, 0.2], abs=0.06)
    assert (draws != draw_cells(np.array([0.21, 0.59, 0.2]), 2000, 1)).sum() == 20
    assert (draws != draw_cells(np.array([0.2, 0.6, 0.2]), 2000, 2)).any()


def warnings_for(factor, **weights_by_set):
    rows = [
        (name, {"M": level}, weight)
        for name, weights in weights_by_set.items()
        for level, weight in zip(factor.named_levels, weights, strict=True)
        if weight is not None
    ]
    return collapse_warnings({"M": factor}, *zip(*rows, strict=True))


def by_likelihood(**settings):
    return FactorSettings(weighting="likelihood", **settings)


THREE = by_likelihood(key="M", values=[0.1, 0.2, 0.3])
CENTRE_FIRST = {name: {"set": {"a.M": M}} for name, M in {"base": 0.2, "low": 0.1, "high": 0.3}.items()}


@pytest.mark.parametrize(
    ("factor", "weights", "edge"),
    [
        (THREE, [0, 0.01, 0.99], "0.3"),
        (THREE, [0.91, 0.09, 0], "0.1"),
        (THREE, [0.89, 0.11, 0], None),
        (THREE, [0, 1, 0], None),
        # The edges are those of the levels that a set keeps, and one level alone is no collapse.
        (THREE, [0.01, 0.99, None], "0.2"),
        (THREE, [None, None, 1], None),
        (by_likelihood(key="M", values=[0.1, 0.2, 0.3], weights=[1, 1, 0]), [0.01, 0.99, 0], "0.2"),
        # Numbers give the order, wherever there are any.
        (by_likelihood(key="M", values=[0.2, 0.3, 0.1]), [0, 1, 0], "0.3"),
        (by_likelihood(levels=CENTRE_FIRST), [1, 0, 0], None),
        (by_likelihood(levels=CENTRE_FIRST), [0, 1, 0], "low"),
        (by_likelihood(levels={"none": {}, "some": {}, "much": {}}), [0, 0, 1], "much"),
        # What the prior does is the user's choice.
        (by_likelihood(key="M", values=[0.1, 0.2], weights=[1, 19]), [0.04, 0.96], None),
        (FactorSettings(key="M", values=[0.1, 0.2], weights=[1, 99]), [0.01, 0.99], None),
    ],
)
def test_a_warning_names_the_edge_level_that_takes_the_weight(factor, weights, edge):
    warnings = warnings_for(factor, grid=weights)
    assert len(warnings) == (edge is not None)
    for text in warnings:
        assert text.startswith("grid.factors.M: ")
        assert f'{max(filter(None, weights)):.0%} of the weight on "{edge}"' in text


def test_one_warning_names_every_set_that_collapses():
    (text,) = warnings_for(THREE, first=[0, 0.05, 0.95], even=[0.3, 0.3, 0.4], last=[0, 0.02, 0.98])
    assert '95% of the weight on "0.3"' in text
    assert '"first" (and 90% or more in last)' in text
    assert "even" not in text


def test_a_level_is_judged_by_its_weight_over_all_the_other_factors():
    def warned(nll):
        return collapse_warnings(FACTORS, ["grid"] * 4, LEVELS, cell_weights(FACTORS, LEVELS, np.array(nll)))

    assert not warned([0, 50.0, 50, 0])
    assert "100% of the weight" in warned([50.0, 0, 50, 0])[0]


def test_the_console_and_the_report_give_the_warning(tmp_path):
    """No stock could fit the eastern trap index if its catchability rose by a fifth every year."""
    factor = '{ key = "indices.Mor&Sp_Trap.trend", values = [0, 0.2], weighting = "likelihood" }'
    changes = ["--set", f"grid.factors.creep={factor}", "--sets", "grid", "--workers", "1"]
    printed = CliRunner().invoke(app, ["condition", "ebft", "--out", str(tmp_path), *changes])
    reported = CliRunner().invoke(app, ["report", str(tmp_path)])
    assert printed.exit_code == reported.exit_code == 0
    for text in (printed.output, html.unescape((tmp_path / "report.html").read_text(encoding="utf-8"))):
        assert 'creep: the likelihood puts 100% of the weight on "0"' in " ".join(text.split())
