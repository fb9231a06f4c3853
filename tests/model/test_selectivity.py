"""Selectivity given as tables, numbers that vary by year, and the priors that go with them."""

from dataclasses import replace
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.interpolate import CubicSpline
from scipy.special import expit, logit

import scal
from scal import InputError
from scal.data.tables import make_table
from scal.fitting import Objective, describe
from scal.fitting.objective import Evaluation
from scal.fitting.stages import out_of_pits
from scal.parameters import Parameter, ParameterBlock, ParameterSet
from scal.population.trajectory import Trajectory
from scal.processes.selectivity_forms import FORMS

LENGTHS, AGES, YEARS = np.arange(15.0, 130, 10), np.arange(1.0, 7), np.arange(2001, 2013)
LOGISTIC = {"form": "logistic", "midpoint": 50, "width": 20}
DOME = {"form": "double_normal", "peak": 55, "plateau": -1, "rise": 6, "fall": 6.5}
MIDPOINT = "fleets.hook.selectivity.midpoint"
COVARIATE = np.r_[0, 0, np.linspace(-1, 1, 10)]


@pytest.fixture(scope="module")
def build(mixed):
    columns = {"year": YEARS[2:], "covariate": ["warmth"] * 10, "value": COVARIATE[2:]}
    tables = replace(mixed.tables, covariates=make_table("covariates", columns))
    return lambda changes: scal.build_model(
        mixed.study.with_changes({"fleets.hook.selectivity": LOGISTIC} | changes), tables
    )


def rates_of(model):
    parameters = model.parameters
    return model.parts.at(parameters.start).population.rates(parameters.unpack(parameters.start))


def at_length(model, gear="hook"):
    """By year, group and length."""
    periods = model.population.selectivity.fleet_period[:, model.axes.gears.index(gear)]
    return rates_of(model).selectivity_at_length[periods]


def penalty(model, name):
    vector = model.parameters.start
    trajectory = Trajectory(model.population, vector, model.parameters.unpack(vector), None)
    return float(model.terms[name].evaluate(trajectory)["nll"])


def logistic(midpoint, width=20, sizes=LENGTHS):
    return 1 / (1 + 19.0 ** ((midpoint - sizes) / width))


def peaked(values):
    return values / values.max()


KNOTS, VALUES = [30, 60, 100], [-2, 0.5, -1]
HELD = np.minimum(LENGTHS, 105)
THOMPSON = np.exp(0.1 * (59 - LENGTHS))


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (LOGISTIC | {"height": 0.5}, logistic(50) / 2),
        ({"within": [30, 60]}, np.isin(LENGTHS, [35, 45, 55])),
        (
            {
                "form": "double_logistic",
                "rise_at": 40,
                "rise": 0.2,
                "fall_at": 50,
                "fall": 0.1,
                "fall_from_rise": True,
            },
            peaked(expit(0.2 * (LENGTHS - 40)) * expit(0.1 * (90 - LENGTHS))),
        ),
        (
            {"form": "exponential_logistic", "rise": 0.1, "peak": 0.4, "fall": 0.3},
            THOMPSON**0.3 / (0.7 + 0.3 * THOMPSON),
        ),
        (
            {"form": "spline", "knots": KNOTS, "values": VALUES},
            peaked(np.exp(CubicSpline(KNOTS, VALUES, bc_type="natural")(HELD))),
        ),
        (
            {"form": "spline", "knots": KNOTS, "values": VALUES, "first_slope": 0.1, "zero_below": True},
            peaked(np.exp(CubicSpline(KNOTS, VALUES, bc_type=((1, 0.1), (2, 0)))(HELD))) * (LENGTHS > 30),
        ),
        (
            {"form": "log_linear", "knots": KNOTS, "values": VALUES, "scaled_over": [15, 25]},
            np.exp(np.interp(LENGTHS, KNOTS, VALUES) + 2),
        ),
        ({"form": "linear", "knots": KNOTS, "values": [0, 1, 0.5]}, np.interp(LENGTHS, KNOTS, [0, 1, 0.5])),
        (
            {"form": "random_walk", "knots": [25, 45, 65], "steps": [1, -0.5, 0]},
            np.exp([-2, -1, 0, -0.5, *[-1] * 8]),
        ),
        ({"form": "logits", "knots": [25, 45], "values": [-8, 1]}, [0, 0.5, 0.5, *[expit(9)] * 9]),
    ],
)
def test_each_form_has_its_equation(build, table, expected):
    np.testing.assert_allclose(
        at_length(build({"fleets.hook.selectivity": table}))[0, 0], expected, atol=1e-12
    )


def test_a_double_normal_is_two_half_normals_and_a_plateau_with_its_given_ends(build):
    shoulder = 65 + (0.99 * 125 - 65) * expit(-1)
    limbs = np.minimum(LENGTHS - 55, 0) ** 2 / np.exp(6) + np.maximum(LENGTHS - shoulder, 0) ** 2 / np.exp(
        6.5
    )
    free = at_length(build({"fleets.hook.selectivity": DOME}))[0, 0]
    np.testing.assert_allclose(free, np.exp(-limbs), atol=1e-6)
    ends = DOME | {"first": logit(0.2), "last": logit(0.4), "start": 30, "end": 110}
    tied = at_length(build({"fleets.hook.selectivity": ends}))[0, 0]
    expected = [0.2 * (15 / 35) ** 2, 0.2, 1, 0.4, 0.4]
    np.testing.assert_allclose(tied[[0, 2, 4, 9, 11]], expected, atol=1e-6)


def test_a_joined_logistic_is_halfway_at_each_inflection(build):
    table = {"form": "joined_logistic", "start": 15, "peak": 55, "first": 0.2, "rise_at": 0, "rise": -2}
    table |= {"plateau": 30, "fall_at": 0, "fall": -2, "last": 0}
    curve = at_length(build({"fleets.hook.selectivity": table}))[0, 0]
    np.testing.assert_allclose(curve[[0, 2, 5, 9, 11]], [0.2, 0.6, 1, 0.75, 0.5], atol=2e-4)


def test_a_new_form_is_one_function(build, monkeypatch):
    monkeypatch.setitem(FORMS, "power", lambda sizes, exponent, *, longest: (sizes / longest) ** exponent)
    table = {"form": "power", "exponent": 2, "longest": 125}
    model = build({"fleets.hook.selectivity": table, "estimate": {"fleets.hook.selectivity.exponent": {}}})
    np.testing.assert_allclose(at_length(model)[0, 0], (LENGTHS / 125) ** 2)


def test_the_sexes_differ_by_offsets_or_a_dog_leg(build):
    offsets = LOGISTIC | {"male": {"midpoint": 10, "height": 0.5}}
    model = build({"model.sexes": 2, "fleets.hook.selectivity": offsets})
    np.testing.assert_allclose(at_length(model, "pot")[0], [logistic(50), logistic(60) / 2] * 2)
    keys = model.population.life.age_length[0]
    np.testing.assert_allclose(rates_of(model).selectivity[0, 0, 1, 3], keys[3] @ logistic(60) / 2)
    leg = LOGISTIC | {"female": {"bend": 60, "at_first": 0, "at_bend": 0.5, "at_last": -1}}
    both = logistic(50) * np.exp([np.interp(LENGTHS, [15, 60, 125], [0, 0.5, -1]), 0 * LENGTHS])
    model = build({"model.sexes": 2, "fleets.hook.selectivity": leg})
    np.testing.assert_allclose(at_length(model)[0, :2], peaked(both))


def test_selectivity_at_age_multiplies_and_mirrors_take_it_unless_they_have_their_own(build):
    aged = {"fleets.hook.age_selectivity": LOGISTIC | {"midpoint": 2, "width": 1}}
    plain, at_age = rates_of(build({})).selected_weight, logistic(2, 1, AGES)
    np.testing.assert_allclose(rates_of(build(aged)).selected_weight[:, :, 1:], plain[:, :, 1:] * at_age)
    own = {"fleets.pot.age_selectivity": {"within": [3, 6]}, "fleets.net.age_mirror": "hook"}
    factors = np.array([at_age, at_age, AGES >= 3])[:, None]
    np.testing.assert_allclose(rates_of(build(aged | own)).selected_weight, plain * factors)


def test_a_survey_selects_but_catches_nothing(build):
    survey = {"area": "north", "mirror": "net", "mirror_within": [40, 80]}
    model = build({"surveys": {"trawl": survey}, "indices.cpue.fleet": "trawl"})
    inside = (LENGTHS > 40) & (LENGTHS < 80)
    np.testing.assert_allclose(at_length(model, "trawl"), at_length(model, "net") * inside)
    # One more row may change the order in which a matrix product is summed.
    np.testing.assert_allclose(rates_of(model).selectivity, rates_of(build({})).selectivity, rtol=1e-15)


BLOCKS = [{"years": [2003, 2005], "value": 0.2}, {"years": [2008, 2012], "value": -0.1}]
IN_BLOCKS = np.array([0, 0, 0.2, 0.2, 0.2, 0, 0, *[-0.1] * 5])
STEPS = {"deviation[v,2004]": 1.0, "deviation[v,2005]": -2.0, "deviation[v,2006]": 0.5}
WALK = {"years": [2004, 2006], "sd": 2}
PASSED = stats.norm(2006.5, 2).cdf(YEARS)
TREND = 50 + 20 * (PASSED - PASSED[0]) / (PASSED[-1] - PASSED[0])


def in_walk(*values, later=0):
    return np.array([0, 0, 0, *values, *[later] * 6])


def varying(build, vary, changes=()):
    starts = STEPS if "deviations" in vary else {}
    return build({"vary": {"v": {"key": MIDPOINT} | vary}, "model.start_values": starts} | dict(changes))


@pytest.mark.parametrize(
    ("vary", "expected"),
    [
        ({"blocks": BLOCKS}, np.where(IN_BLOCKS, IN_BLOCKS, 50)),
        ({"blocks": BLOCKS, "block_effect": "add"}, 50 + IN_BLOCKS),
        ({"blocks": BLOCKS, "block_effect": "multiply"}, 50 * np.exp(IN_BLOCKS)),
        ({"blocks": BLOCKS, "block_effect": "accumulate"}, 50 + IN_BLOCKS + 0.2 * (YEARS >= 2008)),
        ({"trend": {"end": 70, "middle": 2006.5, "width": 2}}, TREND),
        ({"trend": {"end": 0.7, "middle": 0.5, "width": 2, "scale": "share"}, "limits": [0, 100]}, TREND),
        ({"covariate": "warmth", "slope": 3}, 50 + 3 * COVARIATE),
        ({"covariate": "warmth", "slope": 0.1, "covariate_effect": "multiply"}, 50 * np.exp(COVARIATE / 10)),
        (
            {"covariate": "warmth", "slope": 2, "covariate_effect": "logistic", "covariate_midpoint": 0.5},
            100 * expit(2 * COVARIATE - 1),
        ),
        ({"deviations": "independent"} | WALK, 50 + in_walk(2, -4, 1)),
        ({"deviations": "random_walk"} | WALK, 50 + in_walk(2, -2, -1)),
        ({"deviations": "random_walk", "persist": True} | WALK, 50 + in_walk(2, -2, -1, later=-1)),
        ({"deviations": "mean_reverting", "autocorrelation": 0.5} | WALK, 50 + in_walk(2, -3, -0.5)),
        (
            {"deviations": "independent", "deviation_effect": "logit", "limits": [20, 80]} | WALK,
            20 + 60 * expit(in_walk(2, -4, 1)),
        ),
    ],
)
def test_a_number_varies_by_year_in_the_fleet_and_its_mirror(build, vary, expected):
    curves = at_length(varying(build, vary), "pot")[:, 0]
    np.testing.assert_allclose(curves, logistic(expected[:, None]), atol=1e-8)


def test_the_penalty_on_deviations_is_a_normals(build):
    steps, vary = (
        np.array(list(STEPS.values())),
        {"deviations": "mean_reverting", "autocorrelation": 0.5} | WALK,
    )
    assert penalty(varying(build, vary | {"weight": 3}), "deviations") == pytest.approx(3 * 5.25 / 2)
    others = {"correlated_steps": True, "penalise_sd": True, "spread_penalty": 100}
    expected = (1 + 2.5**2 + 1.5**2) / (2 * 0.75) + 3 * np.log(2) + 100 * (1 - np.mean(steps**2)) ** 2
    assert penalty(varying(build, vary | others), "deviations") == pytest.approx(expected)


@given(st.floats(21, 99), st.floats(0.01, 5))
def test_a_symmetric_beta_and_soft_bounds_are_scipys_less_their_value_in_the_middle(build, value, power):
    estimate = {"lower": 20, "upper": 100, "prior": "symmetric_beta", "sd": power, "soft": True}
    model = build({MIDPOINT: value, "estimate": {MIDPOINT: estimate}, "priors.soft_bounds": power})
    beta, vector = stats.beta(1 + power, 1 + power, 20, 80), model.parameters.start
    expected = beta.logpdf(60) - beta.logpdf(value)
    assert model.terms["priors"].natural.nll(vector) == pytest.approx(expected, abs=1e-9)
    assert penalty(model, "soft_bounds") == pytest.approx(expected, abs=2e-4 * power)


def test_a_peel_knows_nothing_of_later_blocks_and_deviations(build):
    blocks = [{"years": [2001, 2004], "value": 40}, {"years": [2008, 2012], "value": 70}]
    keys = [MIDPOINT, "vary.v.blocks.0.value", "vary.v.blocks.1.value", "vary.v.sd"]
    estimate = {key: {"prior": "normal", "mean": 0, "sd": 10} for key in keys}
    model = varying(build, {"blocks": blocks, "deviations": "random_walk"} | WALK, {"estimate": estimate})

    def free(year):
        return [name for name in model.until(year).parameters.free_names if name in keys or name in STEPS]

    assert free(2003) == [keys[1]]
    assert free(2005) == [*list(STEPS)[:2], *keys[:2], keys[3]]
    # The first block goes on, and the walk stays where it was.
    peeled, expected = model.until(2004), 40 + in_walk(2, 2, 2)
    np.testing.assert_allclose(at_length(peeled)[:, 0], logistic(expected[:, None]))
    assert penalty(peeled, "deviations") == pytest.approx(0.5)
    assert peeled.terms["priors"].natural.nll(model.parameters.start) == pytest.approx((40**2 + 2**2) / 200)


def test_a_peel_estimates_a_slope_from_the_covariates_first_value(build):
    model = varying(build, {"covariate": "warmth"}, {"estimate": {"vary.v.slope": {}}})
    assert "vary.v.slope" in model.until(2003).parameters.free_names


def test_a_peel_holds_the_selectivity_of_a_survey_that_starts_later(mixed):
    changes = {
        "surveys": {"trawl": {"area": "south", "selectivity": LOGISTIC}},
        "indices.survey.fleet": "trawl",
    }
    study = mixed.study.with_changes(changes | {"estimate": {(key := "surveys.trawl.selectivity.width"): {}}})
    model = scal.build_model(study, replace(mixed.tables, indices=mixed.tables.indices.query("year >= 2007")))
    assert [key in model.until(year).parameters.free_names for year in (2006, 2007)] == [False, True]


def test_a_block_outside_the_years_and_an_sd_that_nothing_holds_are_warned_of(build):
    vary = {"blocks": [{"years": [2020, 2025], "value": 40}], "deviations": "independent"} | WALK
    model = varying(build, vary, {"estimate": {"vary.v.sd": {}, "vary.v.blocks.0.value": {}}})
    warned = {warning.split()[0] for warning in model.warnings}
    assert {"vary.v.blocks", "vary.v.sd"} <= warned
    assert "vary.v.blocks.0.value" not in model.parameters.free_names


def test_other_starts_and_other_fixed_numbers_share_a_program(build):
    estimate = {"estimate": {MIDPOINT: {"lower": -100, "upper": 200}}}
    one, other = build(estimate), build(estimate | {MIDPOINT: 60, "fleets.hook.selectivity.width": 10})
    assert jax.tree.structure(one.parts) == jax.tree.structure(other.parts)


def test_the_compiled_model_has_these_curves_and_their_gradient(build):
    hook = "fleets.hook.selectivity"
    walk = {"key": f"{hook}.peak", "deviations": "mean_reverting", "correlated_steps": True} | WALK
    vary = {
        "v": walk | {"blocks": [{"years": [2008, 2012], "value": 70}], "covariate": "warmth", "slope": 1},
        "w": {"key": "fleets.net.age_selectivity.values.0", "trend": {"end": 0, "middle": 2006, "width": 2}},
    }
    keys = [f"{hook}.{key}" for key in ("peak", "plateau", "rise", "last")]
    keys += [
        f"vary.{key}" for key in ("v.sd", "v.autocorrelation", "v.slope", "v.blocks.0.value", "w.trend.end")
    ]
    estimate = {key: {} for key in [*keys, "fleets.net.age_selectivity.values"]}
    changes = {
        hook: DOME | {"last": 0},
        "fleets.net.age_selectivity": {"form": "spline", "knots": [1, 3, 5], "values": [-1, 0.3, -0.2]},
        "estimate": estimate | {f"{hook}.fall": {"lower": 0, "upper": 9, "soft": True}},
    }
    model = build(changes | {"vary": vary, "model.start_values": STEPS})
    objective, values = Objective(model), model.parameters.start[model.parameters.free]
    steps = 1e-6 * np.eye(len(values))[-16:]
    slopes = [(objective(values + step).nll - objective(values - step).nll) / 2e-6 for step in steps]
    assert np.abs(slopes).min() > 1e-3
    np.testing.assert_allclose(objective(values).gradient[-16:], slopes, rtol=1e-4, atol=1e-4)
    described = describe(model, model.parameters.start)
    peak = np.where(YEARS >= 2008, 70, 55) + COVARIATE + in_walk(2, -4, 1)
    np.testing.assert_allclose(described["varied"].sel(varied_key=f"{hook}.peak"), peak)
    selected = (described["selectivity"] * described["fleet_fishing_mortality"]).sel(fleet="hook")
    fishing = (described["total_mortality"] - described["natural_mortality"]).sel(area="south")
    np.testing.assert_allclose(selected.transpose(*fishing.dims), fishing, atol=1e-12)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fleets.hook.selectivity.form": "dubble_normal"}, 'Did you mean "double_normal"'),
        ({"fleets.hook.selectivity.widht": 3}, 'widht is not a key of the form "logistic". Did you mean'),
        ({"fleets.hook.selectivity": {"form": "logistic", "width": 3}}, "midpoint is missing"),
        ({MIDPOINT: [1, 2]}, "midpoint must be one number"),
        ({MIDPOINT: "long"}, "selectivity.midpoint is 'long'"),
        ({"fleets.hook.selectivity.male": {"midpoint": 2}}, "needs two sexes"),
        ({"fleets.hook.selectivity.within": [200, 300]}, "hook.selectivity selects nothing"),
        ({"fleets.hook.selectivity": DOME | {"start": 500}}, "its start do"),
        ({"fleets.hook.selectivity": {"form": "spline", "knots": [3, 1], "values": [0, 0]}}, "increases"),
        ({"fleets.hook.selectivity": {"form": "spline", "knots": [1, 3], "values": [0]}}, "for each knot"),
        ({"fleets.hook.blocks": [2005]}, r"takes its blocks from \[vary\]"),
        ({"surveys": {"net": {"area": "north"}}}, "both a fleet and a survey"),
        ({"fleets.net.age_mirror": "hook"}, "an age_selectivity of its own"),
        ({"vary": {"v": {"key": MIDPOINT}}}, "say how the number varies"),
        ({"vary": {"v": {"key": MIDPOINT, "deviations": "independent"}}}, "need an sd"),
        ({"vary": {"v": {"key": MIDPOINT, "covariate": "warm"}}}, 'Did you mean "warmth"'),
        ({"vary": {"v": {"key": "stocks.north.growth.k", "blocks": BLOCKS}}}, "cannot vary by year"),
        ({"vary": {name: {"key": MIDPOINT, "blocks": BLOCKS} for name in "vw"}}, "both vary"),
        (
            {"fleets.hook.selectivity": DOME | {"end": 90}, "estimate": {"fleets.hook.selectivity.end": {}}},
            "cannot be estimated",
        ),
    ],
)
def test_a_slip_is_named(build, changes, message):
    with pytest.raises(InputError, match=message):
        build(changes)


@pytest.mark.parametrize(("depth", "leaves"), [(0.5, True), (2, False)])
def test_a_search_hops_out_of_a_narrow_pit_only_to_a_lower_point(depth, leaves):
    def objective(values):
        """A bowl that is lowest at 0.1, and 1 higher at zero, where it has a pit."""
        (x,), width = values, 1e-3
        pit = depth * np.exp(-((x / width) ** 2) / 2)
        return Evaluation(100 * (x - 0.1) ** 2 - pit, np.array([200 * (x - 0.1) + pit * x / width**2]), None)

    block = ParameterBlock.of("x", [Parameter("x", 0, True, -1, 1)])
    objective.model = SimpleNamespace(parameters=ParameterSet.of([block]))
    objective.rounding = 0
    found = out_of_pits(objective, np.zeros(1), np.array([[depth * 1e6]]), np.array([True]))
    assert found == pytest.approx([0.1]) if leaves else found is None
