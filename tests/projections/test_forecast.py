"""The Kobe II strategy matrix, against a projection written out in NumPy."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scal
from conditioning.cells import plan_cells
from projections.forecast.probabilities import default_catches, largest_catch, probability_and_error
from projections.forecast.results import whole_percent
from projections.forecast.sources import start_from
from scal.errors import InputError
from scal_cli.commands.forecast import parse_catches

DRAWS, CATCHES = 8, [0, 4000, 5500, 7000, 9000]
COLUMNS = ["p_not_overfishing", "p_not_overfished", "p_green"]
pytestmark = pytest.mark.filterwarnings("ignore:.*the draws' median")


@pytest.fixture(scope="module")
def case(toy):
    """Two weighted OMs, whose draws differ in size and in both reference points."""
    study = toy.study({"projection.start_error.redraw": False, "forecast.years": 6})
    spread = np.random.default_rng(1).uniform(size=(2, 2, DRAWS, 1, 2))
    oms = toy.oms(study, draws=DRAWS, f_msy=0.08 + 0.12 * spread[0])
    oms.dataset["ssb_msy"][:] = oms.dataset["ssb0"] * (0.42 + 0.25 * spread[1])
    return study, oms


def by_hand(toy, oms, catch, sd, repeats=1, regimes=(1,) * 8):
    """SSB, F and recruits as [year, om, draw, repeat], and the three probabilities in each year."""
    data, generator = oms.dataset.isel(stock=0), np.random.default_rng(7)
    alpha, beta, ssb_msy, f_msy = (
        data[name].values[:, :, None] for name in ("alpha", "beta", "ssb_msy", "f_msy")
    )
    numbers = np.repeat(data["numbers"].values[:, :, None], repeats, 2)
    years, chances = [], []
    for step, tonnes in enumerate([3000, *[catch] * 6]):
        numbers[..., 0] *= np.exp(sd * generator.standard_normal(numbers.shape[:3]) - sd**2 / 2)
        rates = np.zeros((*numbers.shape[:3], 3))
        for _ in range(40):
            total = toy.mortality + rates @ toy.selectivity
            exposed = (1.1 * toy.weight * numbers * (1 - np.exp(-total)) / total) @ toy.selectivity.T
            rates = tonnes * np.array([0.5, 0.2, 0.3]) / exposed
        ssb = (numbers * np.exp(-total / 2)) @ (toy.maturity * toy.weight)
        fishing, now, following = (rates @ toy.selectivity).max(-1), regimes[step], regimes[step + 1]
        years.append((ssb, fishing, numbers[..., 0]))
        low, high = fishing <= f_msy[..., now], ssb >= ssb_msy[..., now]
        chances.append([event.mean((1, 2)) @ [0.25, 0.75] for event in (low, high, low & high)])
        alive = numbers * np.exp(-total)
        recruits = alpha[..., following] * ssb / (beta[..., following] + ssb)
        numbers = np.concatenate([recruits[..., None], alive[..., :-1]], -1)
        numbers[..., -1] += alive[..., -1]
    return np.swapaxes(years, 0, 1), np.array(chances[1:])


@pytest.mark.parametrize("change", [None, {"year": 2013}])
def test_probabilities_are_exactly_the_weights_of_the_draws_that_meet_their_own_points(toy, case, change):
    study, oms = case
    calm = study.with_changes({"projection.recruitment_sd": 0, "projection.regime_change": change})
    result = scal.forecast(calm, oms, catches=CATCHES, simulations=16)
    matrix, regimes = result.kobe_matrix, (1,) * 3 + (0 if change else 1,) * 5
    assert list(matrix.columns[:6]) == ["stock", "catch", "year", *COLUMNS]
    assert matrix["year"].unique().tolist() == list(range(2011, 2017))
    assert all(matrix[name].nunique() > 3 for name in COLUMNS)
    for catch, rows in matrix.groupby("catch"):
        np.testing.assert_allclose(rows[COLUMNS], by_hand(toy, oms, catch, 0, regimes=regimes)[1], atol=1e-12)

    def green(catch):
        return by_hand(toy, oms, catch, 0, regimes=regimes)[1][-1, 2]

    largest = result.largest_catch["catch"].item()
    assert green(largest) >= 0.6 > green(largest + 10)


def test_probabilities_with_recruitment_errors_match_other_random_numbers(toy, case):
    study, oms = case
    matrix = scal.forecast(study, oms, catches=[5500], simulations=4000).kobe_matrix
    expected = by_hand(toy, oms, 5500, 0.5, repeats=500)[1]
    assert np.abs(expected - by_hand(toy, oms, 5500, 0)[1]).max() > 0.06
    # Each has a binomial error of under 0.009, since both use the same draws of the parameters.
    np.testing.assert_allclose(matrix[COLUMNS], expected, atol=0.03)


def test_without_uncertainty_there_is_one_run_at_the_estimates(toy, case, tmp_path):
    study, oms = case
    study = study.with_changes({"projection.start_error.ages": []})
    result = scal.forecast(study, oms, uncertainty=False, sets="om1")
    catches = result.dataset["catch"].values
    assert {0, 3000} < set(catches)
    assert catches[1] < result.largest_catch["catch"].item() < catches[-1]
    series = result.timeseries.query("catch == 3000")
    expected = by_hand(toy, oms, 3000, 0)[0][:, :, 1, 0, 0].T
    np.testing.assert_allclose(series[["ssb", "fishing_mortality", "recruitment"]], expected, rtol=1e-5)
    assert set(result.kobe_matrix["p_green"]) == {0, 1}
    assert not result.kobe_matrix["p_green_se"].any()

    result.save(tmp_path)
    pd.testing.assert_frame_equal(scal.load_forecast(tmp_path).kobe_matrix, result.kobe_matrix)
    changes = {"projection.overage": 0.1, "forecast.years": 5, "procedures": {}, "projection.data_lag": 3}
    edited = study.with_changes({"forecast.uncertainty": False, "forecast.sets": "om1"} | changes)
    assert sorted(result.record.changes_in(edited)) == ["forecast.years", "projection.overage"]


def test_a_catch_is_shared_among_areas_or_applies_to_one(toy):
    study = toy.study({"projection.fixed_catch": {}, "projection.start_error.ages": []}, two_areas=True)
    oms, options = toy.oms(study), {"catches": [6000, 1e6], "uncertainty": False, "years": 2}
    total, west = scal.forecast(study, oms, **options), scal.forecast(study, oms, area="west", **options)
    areas = ["catch_in_east", "catch_in_west"]
    np.testing.assert_allclose(total.kobe_matrix[areas].iloc[0], [4800, 1200])
    np.testing.assert_allclose(west.kobe_matrix[areas].iloc[0], [2400, 6000])
    for result in (total, west):
        np.testing.assert_allclose(result.timeseries.query("catch == 6000")["catch_taken"], 6000, rtol=1e-5)
        assert result.kobe_matrix.groupby("catch")["p_shortfall"].mean().tolist() == [0, 1]
    assert "2,400 t in east" in west.catch_rule


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"first_year": 2010}, "known or fixed up to 2010"),
        ({"by_year": 2030}, "outside the forecast, 2011 to 2016"),
        ({"probability": 60}, "forecast.probability"),
        ({"catches": [-1]}, "forecast.catches"),
        ({"area": "eats"}, 'Did you mean "east"'),
        ({"yaers": 3}, "years"),
        ({"sets": "om9"}, 'no set or operating model "om9"'),
    ],
)
def test_bad_settings_are_refused(case, settings, message):
    with pytest.raises(InputError, match=message):
        scal.forecast(*case, **settings)


@pytest.mark.parametrize(
    ("name", "changes", "expected"),
    [
        ("ebft", {}, (1, 400)),
        ("ebft", {"forecast.sets": ["RC", "S1"]}, (2, 200)),
        ("ebft", {"conditioning.refit": False}, (4, 100)),
        ("abft", {"conditioning.sets": "all"}, (48, 20)),
        ("abft", {"forecast.sets": "Qinc"}, (4, 100)),
    ],
)
def test_a_study_alone_gives_its_fit_its_reference_set_or_its_runs(name, changes, expected, monkeypatch):
    def planned(study, **_):
        raise LookupError(len(plan_cells(study)), study.conditioning.draws)

    monkeypatch.setattr("projections.forecast.sources.condition", planned)
    with pytest.raises(LookupError) as raised:
        start_from(scal.load_study(name, changes=changes), None, None, None)
    assert raised.value.args == expected


def test_catches_are_read_singly_or_as_a_range():
    assert parse_catches("2e4") == [20000]
    assert parse_catches("0.1:0.3:0.1") == [0.1, 0.2, 0.3]
    for text in ("20,000", "1:2", "3:1:1", "0:1:0", "0:1e9:1", "0:inf:1", "nan:1:1"):
        with pytest.raises(InputError, match="--catch"):
            parse_catches(text)


def test_the_monte_carlo_error_is_the_spread_of_repeats_when_simulations_share_draws():
    generator, clusters = np.random.default_rng(3), np.arange(400) % 40
    happens = generator.normal(size=(2000, 40))[:, clusters] + generator.normal(size=(2000, 400)) / 2 > -0.3
    probability, error = probability_and_error(1.0 * happens, np.repeat([1.0, 3.0], 200), clusters)
    assert np.sqrt((error**2).mean()) == pytest.approx(probability.std(), rel=0.05)
    assert probability.std() > 2 * np.sqrt(0.25 / 400)


def test_simulations_without_reference_points_are_left_out():
    probability, _ = probability_and_error(np.array([1, np.nan, 0, 1]), np.ones(4), np.arange(4))
    assert probability == pytest.approx(2 / 3)


@given(st.floats(1, 1e6), st.floats(0.01, 100))
def test_the_largest_catch_is_just_under_the_limit_and_among_the_default_catches(present, factor):
    found = largest_catch(lambda catch: float(catch <= present * factor), 0.6, present)
    assert present * (factor - 0.0101) < found <= present * factor
    catches = default_catches(round(present), present, np.array([found]))
    assert {0, round(present)} < set(catches)
    assert 6 <= len(catches) <= 16
    assert catches[-1] >= min(found, 3.99 * present)


def test_a_probability_that_no_catch_or_every_catch_meets():
    assert math.isnan(largest_catch(lambda _: 0.59, 0.6, 100))
    assert largest_catch(lambda _: 0.6, 0.6, 100) == math.inf
    assert [whole_percent(one) for one in (0.5999, 0.58, 0.1 + 0.2 + 0.3, 1)] == [59, 58, 60, 100]
