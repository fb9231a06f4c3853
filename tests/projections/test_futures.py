"""The random draws, and the settings that change an OM's future."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

from projections import project
from projections.setup.plan import make_plan
from projections.simulation.draws import Identity, normal_draws
from scal.errors import InputError

ONE = {"scales": [1.0], "weights": [1.0]}
EXACT = {"deterministic": True}


def splitmix(state):
    state = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    state = (state ^ state >> 27) * 0x94D049BB133111EB % 2**64
    return state ^ state >> 31


def residuals(toy, data, regime=1):
    """ln(recruits / curve) from 2011 on, by year and simulation."""
    one = toy.oms(toy.study()).dataset.isel(om=0, draw=0, stock=0, regime=regime)
    ssb = data["ssb_all"].values[0, :-1]
    return np.log(
        data["recruitment_all"].values[0, 1:] * (one["beta"].item() + ssb) / (one["alpha"].item() * ssb)
    )


def test_draws_are_independent_standard_normals():
    identity = Identity(np.uint32([1]), np.uint32([7]), np.arange(20_000, dtype=np.uint32))
    draws = np.asarray(normal_draws(identity, ["a", "b"], 5), float)
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.01
    series = np.concatenate([draws[..., 1:].reshape(10, -1), draws[..., :-1].reshape(10, -1)])
    for values in (series, series**2):
        assert np.abs(np.corrcoef(values) - np.eye(20)).max() < 4 / np.sqrt(20_000)
    assert splitmix(0x9E3779B97F4A7C15) == 0xE220A8397B1DCDAF  # SplitMix64's first value from seed 0
    start = splitmix(splitmix(1 << 32 | 7) ^ (0xE8B7BE43 << 32 | 11))  # The CRC-32 of "a"
    uniform = ((splitmix((start + 3 * 0x9E3779B97F4A7C15) % 2**64) >> 40) + 0.5) / 2**24
    assert draws[2, 0, 11] == approx(stats.norm.ppf(uniform), rel=1e-5)


def test_recruitment_has_its_sd_and_autocorrelation_and_a_mean_on_the_curve(toy):
    data = toy.run("zero", {"simulations": 4000}, recruitment_autocorrelation=0.6, **ONE)
    zeta = residuals(toy, data) + 0.125
    assert zeta[0].mean() == approx(0.2 * 0.6**2, abs=0.03)
    assert zeta[5:].std() == approx(0.5, abs=0.015)
    assert np.corrcoef(zeta[5:-1].ravel(), zeta[6:].ravel())[0, 1] == approx(0.6, abs=0.02)
    assert np.exp(zeta[7:] - 0.125).mean() == approx(1, abs=0.02)
    plain = toy.run(
        "zero",
        {"simulations": 4000, "recruitment_autocorrelation": 0, "recruitment_sd": 0.2},
        recruitment_autocorrelation=0.6,
        **ONE,
    )
    zeta = residuals(toy, plain)
    assert (zeta.std(), np.corrcoef(zeta[:-1].ravel(), zeta[1:].ravel())[0, 1]) == approx((0.2, 0), abs=0.015)


def test_an_index_has_the_given_errors_and_gaps(toy):
    larval = {"sd": 0.2, "autocorrelation": 0.7, "every": 2, "missing_years": [2015]}
    data = toy.run(
        "zero", {"simulations": 4000, "indices": {"CPUE": {"first_year": 2012}, "Larval": larval}}, **ONE
    )
    seen = data["indices_all"].isel(simulation=0).notnull()
    assert data["year"][seen.sel(index="Larval")].values.tolist() == [2011, 2013, 2017, 2019, 2021]
    assert data["year"][~seen.sel(index="CPUE")].values.tolist() == [2010, 2011]
    errors = (
        np.log(data["indices_all"].sel(index="Larval") / data["ssb_all"][0]).sel(year=[2019, 2021]).values
    )
    assert (errors[1].std(), np.corrcoef(errors)[0, 1]) == approx((0.2, 0.49), rel=0.06)


def test_catchability_trend_and_exponent(toy):
    usual = toy.run("steady", EXACT, **ONE)["indices_all"].values[..., 0]
    changed = {"CPUE": {"catchability_trend": 0.02}, "Larval": {"exponent": 0.5}}
    indices = toy.run("steady", EXACT | {"indices": changed}, **ONE)["indices_all"].values[..., 0]
    assert_allclose(indices[0], usual[0] * 1.02 ** np.arange(1, 13))
    fitted = 0.9 * np.exp(-0.1)  # The last observation, less its residual
    assert_allclose(indices[1], fitted * np.sqrt(usual[1] / fitted))


def test_errors_at_the_start_are_redrawn_under_the_observed_catch(toy):
    """Only age 3 is uncertain, and it alone spawns, so the first SSB shows its error."""
    numbers = toy.oms(toy.study()).dataset["numbers"].values[0, 0, 0, 2]
    middle = numbers * np.exp(-0.25 / 2)
    settings = {"simulations": 3000, "fixed_catch.east": {2010: 0}, "start_error.catch_at_age": {2: 0}}
    observed = np.full((3, 6), np.nan)
    observed[:2, 2] = 0.45 * middle
    data = toy.run("zero", settings, mature_weight=np.eye(6)[2], next_catch_at_age=observed, **ONE)
    errors = np.log(data["ssb_all"].values[0, 0] / middle)
    assert stats.kstest(errors, stats.truncnorm(np.log(0.9) / 0.3, np.inf, scale=0.3).cdf).pvalue > 0.01
    assert errors.min() >= np.log(0.9)


def test_a_regime_changes_in_its_year_and_only_in_its_om(toy):
    data = toy.run(
        "steady", EXACT, scales=[1.0, 1.0], changes=[{}, {"projection.regime_change": {"year": 2015}}]
    )
    assert_allclose(residuals(toy, data)[:, 0], 0, atol=1e-12)
    assert_allclose(residuals(toy, data)[:4, 1], 0, atol=1e-12)
    assert_allclose(residuals(toy, data, regime=0)[4:, 1], 0, atol=1e-12)
    assert_allclose((data["depletion_all"] / data["ssb_ratio_all"])[0, :, 1], [0.3] * 5 + [0.25] * 7)


@pytest.mark.parametrize(
    "change, expected",
    [
        ({"year": 2012, "last_year": 2015}, [0, 0, 0.25, 0.5, 0.75, 1, 1, 1]),
        ({"year": 2011, "last_year": 2013, "probability": 0.2}, [0, 0.2, 0.36, *[0.488] * 5]),
    ],
)
def test_a_regime_can_change_at_a_random_time(toy, change, expected):
    data = toy.run("zero", {"simulations": 2000, "regime_change": change}, **ONE)
    changed = (data["depletion_all"] / data["ssb_ratio_all"]).values[0] < 0.27
    assert changed.mean(1)[:8] == approx(expected, abs=0.03)
    assert (np.diff(changed.astype(int), axis=0) >= 0).all()


def test_cohorts_are_scaled_and_recruitment_held_low(toy):
    """The 2008 recruits are of age 3 in 2010, which here is the only age to spawn."""
    one = toy.oms(toy.study()).dataset.isel(om=0, draw=0, stock=0)
    numbers, recruits = one["numbers"].values[2], one["recruitment"].values
    options = {"mature_weight": np.eye(6)[2], **ONE}
    settings = EXACT | {"fixed_catch.east": {2010: 0}}
    tripled = toy.run("zero", settings | {"cohort_multipliers": {2008: 3}}, **options)
    assert tripled["ssb_all"][0, 0, 0] == approx((numbers + 2 * recruits[8] * np.exp(-0.8)) * np.exp(-0.125))
    low = toy.run(
        "zero", settings | {"low_recruitment": {"years": [2008, 2011], "like": [2000, 2001]}}, **options
    )
    assert low["ssb_all"][0, 0, 0] == approx(numbers * recruits[:2].mean() / recruits[8] * np.exp(-0.125))
    assert_allclose(low["recruitment_all"][0, :2, 0], recruits[:2].mean())
    assert_allclose(residuals(toy, low)[1:], 0, atol=1e-12)


@pytest.mark.parametrize("autocorrelation", [0.0, 0.7])
def test_low_recruitment_never_raises_a_cohort(toy, autocorrelation):
    """The cohort of 2008 is already under the level, as are some that are drawn later."""
    recruits = toy.oms(toy.study()).dataset["numbers"].values[0, 0, 0, 0] / 0.6 * np.linspace(0.9, 1, 10)
    recruits[8] /= 3
    options = {"recruitment": recruits, "recruitment_autocorrelation": autocorrelation, **ONE}
    closed = {"fixed_catch.east": {2010: 0}}
    usual = toy.run("zero", closed, **options)
    low = toy.run(
        "zero", closed | {"low_recruitment": {"years": [2008, 2012], "like": [2000, 2001]}}, **options
    )
    for name in ("recruitment_all", "ssb_all"):
        assert (low[name] <= usual[name] * (1 + 1e-12)).all()
    level, drawn = recruits[:2].mean(), usual["recruitment_all"].values[0, :2]
    assert drawn.min() < level < drawn.max()
    if not autocorrelation:
        assert_allclose(low["recruitment_all"][0, :2], np.minimum(drawn, level))


def test_future_recruitment_can_continue_the_fitted_residuals(toy):
    """The last regime's residuals have mean 0, SD sqrt(0.025) and autocorrelation 0.4. The first's differ."""
    past = np.array([np.nan, 1, -1, 1, -1, -0.2, -0.1, 0, 0.1, 0.2])
    level = np.exp(past[5:] - 0.125).mean()
    fitted = dict.fromkeys(["recruitment_level", "recruitment_sd", "recruitment_autocorrelation"], "fitted")
    logs = residuals(toy, toy.run("zero", fitted | {"simulations": 4000}, recruitment_residual=past, **ONE))
    assert np.exp(logs[5:]).mean() == approx(level, abs=0.005)
    assert logs[5:].std() == approx(0.025**0.5, rel=0.03)
    assert np.corrcoef(logs[5:-1].ravel(), logs[6:].ravel())[0, 1] == approx(0.4, abs=0.02)
    centre = np.log(level) - 0.025 / 2
    assert logs[0].mean() == approx(centre + 0.4**2 * (0.2 - 0.125 - centre), abs=0.007)

    fading = residuals(toy, toy.run("zero", EXACT | fitted, recruitment_residual=past, **ONE))[:3, 0]
    assert_allclose(fading - np.log(level), 0.4 ** np.arange(2, 5) * (0.2 - 0.125 - np.log(level)), rtol=1e-6)

    settings = EXACT | fitted | {"recruitment_years": [2001, 2005], "recruitment_autocorrelation": 0.5}
    exact, level = (
        toy.run("zero", settings, recruitment_residual=past, **ONE),
        np.exp(past[1:6] - 0.125).mean(),
    )
    assert_allclose(residuals(toy, exact), np.log(level))
    on_curve = toy.oms(toy.study()).dataset["numbers"].values[0, 0, 0, 0]
    assert exact["recruitment_all"][0, 0, 0] == approx(on_curve * level)


def test_dynamic_ssb0_can_carry_each_regime_forward_with_no_deviations(toy):
    """K falls from 100,000 t to 60,000 t, one cohort at a time from that of 2012."""
    study = toy.study({"reference_points.dynamic_ssb0": "without_deviations"})
    settings = {"regime_change": {"year": 2012}, "cohort_multipliers": {2008: 3}}
    settings["low_recruitment"] = {"years": [2009, 2011], "like": [2000, 2001]}
    data = toy.run("steady", settings, study, **ONE)
    spawning = toy.per_recruit(toy.mortality) * toy.maturity * toy.weight * np.exp(-toy.mortality / 2)
    replaced = np.append([0, 0], np.cumsum(spawning)[:5] / spawning.sum())
    expected = np.broadcast_to((100_000 - 40_000 * replaced)[:, None], (7, 24))
    assert_allclose((data["ssb_all"] / data["depletion_all"])[0, :7], expected)


def test_iccat_statistics_of_one_year_and_of_a_span(toy):
    """Year 1 is 2011."""
    data = toy.run("steady", {"statistics": ["PGK8", "POF8", "LD3-6"], "simulations": 200}, f_msy=0.08)
    status, pressure = data["ssb_ratio_all"][0], data["f_ratio_all"][0].sel(year=2018)
    green = (status.sel(year=2018) > 1) & (pressure < 1)
    assert_allclose(data["statistic"], [green, pressure > 1, status.sel(year=slice(2013, 2016)).min("year")])
    probability = 0.25 * green[:200].mean() + 0.75 * green[200:].mean()
    assert 0.05 < probability < 0.95
    assert_allclose(data["statistic_quantiles"].sel(group="all")[0], probability)


def test_a_year_of_real_catches_may_have_simulated_indices(toy):
    observed = np.ones((2, 11))
    observed[0, -1] = 7
    settings = {"fixed_catch": {}, "observed_catch_until": 2010}
    real, simulated, fixed = (
        toy.run("zero", own, index_observed=observed)["indices_all"].sel(index="CPUE", year=2010)
        for own in (settings, settings | {"observed_indices": False}, {"fixed_catch.east": {2010: 1500}})
    )
    assert_allclose(real, 7)
    assert_allclose(simulated, fixed)


def test_recruits_follow_rickers_curve_and_are_counted_when_they_settle(toy):
    """For each recruit there are 1.2 fish at the start of the year. Only age 1 counts here as SSB."""
    options = {"alpha": 40.0, "beta": 70_000.0, "recruitment_power": 1.0, "sex_ratio": 1.2, **ONE}
    settings = EXACT | {"fixed_catch.east": {2010: 0}}
    data = toy.run("zero", settings, mature_weight=np.eye(6)[0] / 20, **options)
    ssb, recruits = (data[name].values.ravel() for name in ("ssb_all", "recruitment_all"))
    assert_allclose(recruits[1:], 40 * ssb[:-1] * np.exp(-ssb[:-1] / 70_000))
    assert_allclose(ssb, 1.2 * recruits * np.exp(-0.25) / 20)
    assert_allclose(data["depletion_all"][0, -1], 1, rtol=0.01)


def test_a_change_in_mixing_can_persist(toy):
    study = toy.study(
        {"projection.mixing.east": {"area": "west", "shares": [0.025, 0.075], "period": 4}}, True
    )
    shares = (
        make_plan(study, toy.oms(study), ["annual"]).ensembles[0].tables.population.distribution[..., 0, 0, 0]
    )
    assert_allclose(shares[:, 0], [[0.975, 0.025]] * 4 + [[0.925, 0.075]] * 8)
    assert_allclose(shares[:, 1], [[0.2, 0.8]] * 12)


@pytest.mark.filterwarnings("ignore:The index .* ends in 2009")
def test_schedules_cuts_and_the_current_tac(toy):
    changes = {
        "projection.fixed_catch": {},
        "projection.observed_catch_until": 2010,
        "projection.current_tac_years": [2008, 2009],
        "projection.schedules": {
            "b": {"years": [2014], "every": 3, "cuts": {2012: 500}},
            "d": {"years": [2012, 2013], "every": 5},
        },
        "procedures": {
            "down": {"family": "maxdec", "max_change": 1000},
            "const": {"family": "constant", "take_cuts": False},
        },
    }
    study = toy.study(changes)
    tac = project(study, toy.oms(study)).dataset["tac_all"].isel(area=0, simulation=0)
    assert_allclose(
        tac.sel(procedure="down", schedule="b"), [1500, 2850, 2350, 2350, *[1350] * 3, *[350] * 3, 0, 0]
    )
    assert_allclose(tac.sel(procedure="down", schedule="d"), [1500, 2850, 1850, *[850] * 5, 0, 0, 0, 0])
    assert_allclose(tac.sel(procedure="const", schedule="b"), [1500, *[2850] * 11])


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"fixed_catch.est": {2010: 1}}, 'Did you mean "east"'),
        ({"fixed_catch.east": {2009: 1}}, "2009 is outside the projected years"),
        ({"fleet_shares": {"sein": 1}}, 'Did you mean "seine"'),
        ({"indices": ["Larvae"]}, 'Did you mean "Larval"'),
        ({"indices": ["CPUE"]}, 'Procedure "rule": The index "Larval" is not available'),
        ({"schedules.a": {"years": [2010]}}, "cannot change in 2010"),
        ({"schedules.a": {"years": [2030]}}, "2030 is outside"),
        ({"use_schedules": ["b"]}, 'use_schedules: there is no "b"'),
        ({"use_sets": ["grids"]}, 'Did you mean "grid"'),
        ({"statistics": ["Br30"]}, "years 1 to 11"),
        ({"statistics": ["LD3-12"]}, "years 1 to 11"),
        ({"statistics": ["LD6-3"]}, "the first year, then the last"),
        ({"recruitment_sd": "fitted", "recruitment_years": [2007, 2009]}, "has 3 recruitment residuals"),
        ({"statistics": ["AAVV"]}, 'Did you mean "AAV'),
        ({"statistics": ["B2050/B2010"]}, "2050 is outside"),
        ({"start_error.ages": [9]}, "ages are 1 to 6"),
        ({"start_error.catch_at_age": {}}, "no catch at age 2 in 2010"),
        ({"regime_change": {"year": 2012, "regime": 3}}, "regime 3 was not fitted"),
        ({"cohort_multipliers": {2001: 2}}, "plus group"),
        ({"share_years": [1990, 2005]}, "the data run from 2000 to 2010"),
        ({"simulations": 50_000_000}, "Lower it"),
    ],
)
def test_bad_settings_name_the_key_and_the_remedy(toy, settings, message):
    with pytest.raises(InputError, match=message):
        toy.run("rule", settings)


def test_an_om_cannot_change_what_all_share(toy):
    with pytest.raises(InputError, match='"om1" changes projection.years'):
        toy.run(changes=[{}, {"projection.years": 5}])
    with pytest.raises(InputError, match="model.last_year = 2008"):
        project(toy.study({"model.last_year": 2008}), toy.oms(toy.study()))
