"""CMP1, CMP2 and the reference rules, with values worked from equations 1 and 2 of the paper."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import scal.compilation  # noqa: F401
from projections.procedures.base import View
from projections.procedures.registry import build_procedure, parameter_values, with_parameters
from scal.errors import InputError
from scal.settings.projection import ProcedureSettings

YEARS = np.arange(2000, 2019)
TARGETS = np.array([[0.95], [1.70]])


def view(indices, tac=20_000.0, memory=np.nan, last_year=2016):
    return View(
        year=2018,
        last_year=last_year,
        decision=0,
        first_decision_year=2018,
        tac=np.array([tac]),
        tac_history=np.zeros((1, 19)),
        catch=np.zeros((1, 19)),
        indices=np.where(last_year >= YEARS, np.broadcast_to(indices, (2, 19)), np.nan),
        age_composition=np.zeros((0, 1, 19)),
        mean_weight=np.zeros((0, 19)),
        memory=np.array([memory]),
        first_year=2000,
        first_projection_year=2014,
        first_age=1,
        areas=("east",),
        index_names=("JPLL_NEA", "Larval"),
        sampled_fleets=(),
    )


def build(family, **parameters):
    return build_procedure("test", ProcedureSettings(family=family, **parameters))


def decide(family, seen, **parameters):
    return build(family, **parameters).prepare(seen).decide(seen)


def trending(ratio, slope):
    """Series with this log slope, whose means over 2012 to 2016 are `ratio` times their targets."""
    series = np.exp(np.multiply.outer(np.broadcast_to(slope, 2), YEARS - 2014))
    return np.reshape(ratio, (-1, 1)) * TARGETS * series / series[:, 12:17].mean(1, keepdims=True)


@pytest.mark.parametrize(
    "ratio, slope, parameters, tac",
    [
        (1.0, 0.0, {}, 20_000),
        (1.5, 0.1, {}, 20_360),  # 1 + 0.03 x 0.1 + 0.03 x 0.5
        (0.8, -0.1, {}, 19_100),  # 1 - 0.15 x 0.1 - 0.15 x 0.2
        (1.5, -0.1, {}, 20_000),  # 1 - 0.15 x 0.1 + 0.03 x 0.5
        (0.8, 0.1, {}, 19_460),  # 1 + 0.03 x 0.1 - 0.15 x 0.2
        ([2.0, 0.5], [0.3, -0.1], {}, 20_210),  # The means of the indices' own values: 1.25 and 0.1.
        (9.0, 0.0, {}, 23_000),  # 1.24 is held to 1.15.
        (0.1, -0.3, {}, 17_000),  # 0.82 is held to 0.85.
        (9.0, 0.0, {"cap": 21_000}, 21_000),
        (1.0, 0.0, {"cap": 10_000}, 10_000),  # The cap overrides the limit on a decrease.
        (1.0, 0.0, {"target_scale": 2}, 18_500),
        (1.5, 0.1, {"lambda_up": 0.5, "rho_up": 0.1}, 22_000),
        (0.8, -0.1, {"lambda_down": 0.5, "rho_down": 0.1}, 18_600),
    ],
)
def test_cmp1(ratio, slope, parameters, tac):
    assert decide("cmp1", view(trending(ratio, slope)), **parameters).tac[0] == approx(tac)


@pytest.mark.parametrize(
    "ratio, parameters, tac",
    [
        (0.76, {}, 19_280),  # 0.964, with no further cut
        (0.75, {}, 19_250),
        (0.725, {}, 16_298.75),  # 0.95875 x 0.85
        (0.70, {}, 13_370),  # 0.955 x 0.7
        (0.4000001, {}, 12_740),  # 0.91 x 0.7
        (0.39, {}, 0),
        (0.5, {"cap": 10_000}, 7_000),  # The cut comes after the cap,
        (0.5, {"rho_down": 1}, 11_900),  # and after the limit: 0.85 x 0.7.
    ],
)
def test_cmp2(ratio, parameters, tac):
    assert decide("cmp2", view(trending(ratio, 0)), **parameters).tac[0] == approx(tac)


def test_a_closure_is_permanent_unless_the_rule_may_reopen():
    closed = decide("cmp2", view(trending(0.2, 0)), reopen=True)
    assert (closed.tac[0], closed.memory[0]) == approx((0, 17_600))
    recovered = view(trending(1, 0), tac=0.0, memory=17_600)
    assert decide("cmp2", recovered).tac[0] == 0
    assert decide("cmp2", recovered, reopen=True).tac[0] == approx(17_600)


@pytest.mark.parametrize(
    "year, slope, ratio",
    [
        (2006, 0, 1),
        (2007, -4.5 / 82.5, 1),
        (2011, -0.5 / 82.5, 1),
        (2012, 0.5 / 82.5, (4 + np.e) / 5),
        (2016, 4.5 / 82.5, (4 + np.e) / 5),
    ],
)
def test_the_windows_are_ten_and_five_years_to_the_last_with_data(year, slope, ratio):
    steps = decide("cmp1", view(TARGETS * np.where(year == YEARS, np.e, 1))).steps
    assert (steps["mean slope, s"], steps["J/J_targ"]) == approx((slope, ratio))


def test_gaps_and_short_series_use_the_years_that_have_data():
    indices = trending(1, 0)
    indices[0] = np.nan
    indices[0, [8, 14]] = 0.95, 1.9
    indices[1, :16] = np.nan
    steps = decide("cmp1", view(indices)).steps
    assert (steps["mean slope, s"], steps["J/J_targ"]) == approx((np.log(2) / 6, 1.5))
    assert decide("cmp2", view(np.nan)).tac[0] == 20_000
    early = decide("cmp1", view(trending(1, 0.1), last_year=2002)).steps
    assert early["mean slope, s"] == approx(0.1)


@pytest.mark.parametrize(
    "family, parameters, tac",
    [
        ("constant", {"catch": 15_000}, 15_000),
        ("constant", {"catch": {"east": 0}}, 0),
        ("constant", {}, 20_000),
        ("maxdec", {"max_change": 5000}, 15_000),
        ("maxdec", {"max_change": 25_000}, 0),
        ("maxdec", {"max_fraction": 0.2}, 16_000),
        ("maxdec", {"max_fraction": 0.2, "max_change": 1000}, 19_000),
    ],
)
def test_reference_rules(family, parameters, tac):
    assert decide(family, view(1.0), **parameters).tac[0] == tac


@pytest.mark.parametrize(
    "family, parameters, message",
    [
        ("cmp3", {}, 'no family "cmp3"'),
        ("cmp1", {"lamda_up": 1}, 'Did you mean "lambda_up"'),
        ("cmp1", {"cap": -1}, "cap: Input should be greater than or equal to 0"),
        ("cmp1", {"rho_up": float("nan")}, "rho_up: Input should be a finite number"),
        ("cmp1", {"targets": {"Larvae": 1}}, 'Did you mean "Larval"'),
        ("cmp2", {"closure": 0.9}, "must rise"),
        ("constant", {"catch": {"west": 1}}, 'area "west" is not available'),
        ("maxdec", {}, "Give max_change"),
        ("rule.py", {}, '"rule.py:rule"'),
    ],
)
def test_bad_parameters_are_refused(family, parameters, message):
    with pytest.raises(InputError, match=message):
        decide(family, view(1.0), **parameters)


def test_parameters_change_by_dotted_path_within_their_limits():
    changed = with_parameters(build("cmp1"), {"targets.Larval": 2, "rho_up": 0.5})
    assert (changed.targets, changed.rho_up) == ({"JPLL_NEA": 0.95, "Larval": 2}, 0.5)
    assert "slope_years" not in parameter_values(changed)
    with pytest.raises(InputError, match="max_down"):
        with_parameters(changed, {"max_down": 2})


def test_the_index_ratio_rule():
    # One index has doubled since 2011-13, and the other has risen by half. The catch was then 10,000 t.
    indices = np.where(YEARS > 2013, [[2.0], [6.0]], [[1.0], [4.0]])
    seen = replace(view(indices), catch=np.where(YEARS > 2010, 10_000.0, 1.0)[None])

    def tac(seen=seen, **parameters):
        return decide("index_ratio", seen, reference_years=[2011, 2013], **parameters).tac.item()

    assert tac() == approx(17_500)
    assert tac(indices=["Larval"], multiplier=1.2) == approx(18_000)
    assert tac(mean_years=6, multiplier=1.2) == approx(1.2 * 10_000 * (1.5 + 1.25) / 2)
    assert [tac(multiplier=0.1), tac(multiplier=9), tac(cap=17_000)] == approx([16_000, 24_000, 17_000])
    gaps = np.where(YEARS > 2013, [[2.0], [np.nan]], indices)
    assert tac(replace(seen, indices=gaps), multiplier=0.9) == approx(18_000)
    assert tac(replace(seen, indices=gaps), indices=["Larval"], multiplier=0.9) == 20_000
    with pytest.raises(InputError, match="from 2000 to 2013"):
        decide("index_ratio", seen, reference_years=[2012, 2014])
