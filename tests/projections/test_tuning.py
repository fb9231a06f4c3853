import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from projections import project, tune
from projections.setup.plan import make_plan
from projections.tuning.search import Search
from projections.tuning.targets import Tuning
from scal.errors import InputError
from scal.settings.projection import TuningRun


def solve(function, start):
    """The solution and its misses, at a tolerance of 0.01, with each parameter between -7 and 7."""
    search = Search(
        lambda x: np.atleast_1d(function(*x)) / 0.01, np.full(len(start), -7.0), np.full(len(start), 7.0)
    )
    x = search.solve(np.array(start, float))
    assert len(search.tried) < 300
    return x, function(*x)


@pytest.mark.parametrize(
    "function, root",
    [
        (lambda x: np.exp(-x) - 0.2, np.log(5)),
        (lambda x: np.clip(x, -5, -3) + 4, -4),  # The start is on a plateau.
        (lambda x: np.floor(x * 200) / 200 - 1.3, 1.3),
        (lambda x: np.nan if x > 0.6 else x - 0.55, 0.55),  # Just inside the values that are allowed.
        (lambda x: 0.3 - np.exp(-(((x - 1.1) / 0.2) ** 2)), 0.8805),  # A narrow dip between the first steps.
    ],
)
def test_one_parameter_is_bracketed(function, root):
    x, miss = solve(function, [0])
    assert abs(miss) <= 0.01 and x[0] == approx(root, abs=0.02)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: np.array([np.tanh(x - 1) + 0.5 * (y + 2), 0.8 * (x - 1) + np.sinh(y + 2)]),
        lambda x, y: np.array([y + 2, x - 1]),  # Each parameter moves the other's target.
        lambda x, y: np.array([np.clip(x, 0.5, 3) - 1, np.clip(y, -4, -1) + 2 + 0.3 * (x - 1)]),
    ],
)
def test_two_targets_are_met_together(function):
    assert solve(function, [0, 0])[0] == approx([1, -2], abs=0.02)


def test_a_target_out_of_reach_does_not_cost_the_other():
    x, misses = solve(lambda x, y: np.array([min(x, 1) - 2, y + 0.5 * min(x, 1)]), [0, 0])
    assert misses == approx([-1, 0], abs=0.01) and 1 <= x[0] < 2


def test_a_tuned_procedure_meets_its_target_when_projected(toy):
    study = toy.study({"tuning.statistic": "Br"})
    oms = toy.oms(study)
    runs = {
        "median": {"procedure": "steady", "target": 1.2},
        "low": {"procedure": "rule", "target": {"east": 2.0}, "quantile": 0.025},
        "from_zero": {"procedure": "zero", "target": 2500, "statistic": "AvC"},
        "never": {"procedure": "steady", "target": 4},
    }
    table = tune(study, oms, runs)
    assert table["reached"].tolist() == [True, True, True, False]
    assert table["value"][2] == approx(2500, rel=0.01)
    assert table["note"][3].startswith("out of reach: with catch from 4 to 4e+06, Br runs from")
    with pytest.warns(UserWarning, match='"never" did not reach'):
        result = project(study, oms, ["median", "low", "never", "zero"], tuning=table)
    rows = result.performance.query("om == 'all' and statistic == 'Br'").set_index("procedure")
    assert (rows["median"]["median"], rows["lo"]["low"]) == approx((1.2, 2.0), abs=0.01)
    assert rows["median"]["never"] == approx(table["achieved"][3])
    assert rows["median"]["never"] == approx(rows["median"]["zero"], abs=0.01)


def test_the_loops_gradient_is_that_of_finite_differences_and_tunes(toy):
    study = toy.study({"tuning.gradients": True})
    plan = make_plan(study, toy.oms(study), ["annual"])
    tuning = Tuning(study, plan, "test", TuningRun(procedure="steady", target=1.2), "cpu")
    x = np.log([4000.0])
    differences = (tuning.achieved(x + 0.01, None) - tuning.achieved(x - 0.01, None)) / 0.02
    assert_allclose(tuning.slopes(x, None)[0], differences, rtol=2e-3)
    (row,) = tuning.solve(None)
    assert row["reached"] and row["runs"] <= 5


@pytest.mark.parametrize(
    "run, changes, message",
    [
        ({"procedure": "stedy"}, {}, 'Did you mean "steady"'),
        ({"target": {"eats": 1}}, {}, 'Did you mean "east"'),
        ({"parameters": ["cach"]}, {}, 'Did you mean "catch"'),
        ({"procedure": "rule", "parameters": ["cap", "cut"]}, {}, "one parameter for each target"),
        ({"bounds": {"catch": [5, 1]}}, {}, "lower bound"),
        ({}, {"tuning.oms": "size=larg"}, 'Did you mean "large"'),
        ({}, {"tuning.schedule": "b"}, 'no "b"'),
    ],
)
def test_a_bad_tuning_is_refused(toy, run, changes, message):
    study = toy.study(changes)
    with pytest.raises(InputError, match=message):
        tune(study, toy.oms(study), {"one": {"procedure": "steady", "target": 1} | run})
