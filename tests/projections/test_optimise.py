"""scal optimise, on the simulated toy stock and on functions whose optimum is known."""

import tomllib
from itertools import product

import numpy as np
import pandas as pd
import pytest
import tomlkit
from numpy.testing import assert_allclose
from pytest import approx
from scipy.stats import norm
from typer.testing import CliRunner

import scal
from projections.optimising.question import ask
from projections.optimising.response import Response, Simulator
from projections.optimising.search import Search, Trial
from projections.optimising.smoothing import smooth_score
from projections.performance.quantiles import weighted_quantiles
from projections.performance.statistics import parse_statistics
from projections.procedures.index_ratio import IndexRatio
from projections.runner.jobs import make_jobs, run_jobs
from projections.runner.work import divide_work
from projections.setup.candidates import Candidate
from projections.setup.plan import make_plan
from scal.errors import InputError
from scal.execution import SerialExecutor
from scal.settings.objectives import Score
from scal_cli.main import app

SETTINGS = {
    "objectives.status": {"statistic": "PGK", "mean": True, "at_least": 0.6},
    "objectives.safety": {"statistic": "LD", "quantile": 0.15, "at_least": 1.0},
    "procedures": {
        "ratio": {"family": "index_ratio", "cap": 5000},
        "<b>bold": {"family": "index_ratio", "multiplier": 1.3},
        "uncapped": {"family": "index_ratio"},
    },
    "projection.statistics": ["AvC", "PGK", "LD"],
    "projection.simulations": 200,
    "projection.keep_trajectories": False,
}
BOUNDS = {"multiplier": (0.5, 4), "cap": (3000, 12000)}
OPTIONS = [
    "--procedure=ratio",
    "--parameter=multiplier=0.5:4",
    "--parameter=cap=3000:12000",
    "--maximise=AvC",
]


@pytest.fixture(scope="module")
def study(toy):
    return toy.study(SETTINGS)


@pytest.fixture(scope="module")
def oms(toy, study):
    made = toy.oms(study)
    made.dataset.attrs |= {"study": "toy", "hashes": "{}"}
    return made


@pytest.fixture(scope="module")
def optimum(study, oms):
    return scal.optimise(study, oms, "ratio", BOUNDS, maximise="AvC")


@pytest.fixture
def command(toy, study, oms, tmp_path):
    settings = study.model_dump(mode="json", exclude_unset=True)
    (tmp_path / "study.toml").write_text(tomlkit.dumps(settings), encoding="utf-8")
    toy.store(oms, tmp_path)

    def run(verb, *options, status=0):
        places = [tmp_path, "--oms", tmp_path, "--out", tmp_path / "out"]
        result = CliRunner().invoke(app, [str(one) for one in (verb, *places, *options)])
        assert result.exit_code == status, result.output
        return result.output

    return run


def test_two_parameters_match_a_dense_grid_search(study, oms, optimum):
    plan = make_plan(study, oms, ["annual"])
    statistics = parse_statistics(study.projection.statistics, plan.axes, list(plan.timetables.values()))
    works, weights = divide_work(plan, series=False), plan.simulations.weight

    def allowed_catch(point):
        rule = Candidate("grid", IndexRatio(multiplier=point[0], cap=point[1]))
        jobs = make_jobs(plan, works, rule, statistics)
        catch, green, lowest = run_jobs(plan, works, jobs, SerialExecutor())["statistic"][0]
        met = green @ weights >= 0.6 and weighted_quantiles(lowest, weights, 0.15)[0] >= 1
        return met * weighted_quantiles(catch, weights, 0.5)[0]

    coarse = max(product(*(np.geomspace(*bounds, 25) for bounds in BOUNDS.values())), key=allowed_catch)
    # A second grid, seven times as fine, spans the cells around the first one's best.
    around = np.linspace(-1, 1, 15) / 24
    best = max(map(allowed_catch, product(coarse[0] * 8**around, coarse[1] * 4**around)))
    assert allowed_catch(list(optimum.values.values())) == approx(best, rel=0.002)


def test_the_verdict_is_that_of_projecting_the_pasted_table_on_another_seed(study, oms, optimum):
    table = tomllib.loads(optimum.toml)["procedures"]["ratio_optimised"]
    fresh = {"procedures.pasted": table, "projection.seed": 2, "projection.simulations": 800}
    fresh["projection.keep_trajectories"] = True  # Statistics are then stored in full precision.
    projected = scal.project(study.with_changes(fresh), oms, ["pasted", "ratio"])
    goal, *limited = optimum.scores.query("role == 'optimised'").itertuples()
    gain = scal.compare_procedures(projected, "AvC").iloc[0]
    assert (goal.difference, goal.difference_error) == approx((gain["difference"], gain["error"]), rel=1e-4)
    for ours, theirs in zip(limited, scal.judge_objectives(projected)[::2].itertuples(), strict=True):
        assert (ours.value, ours.error) == approx((theirs.value, theirs.error), rel=1e-4)
        assert ours.met == theirs.met and ours.value != ours.search_value


def test_the_gradient_of_the_smoothed_loop_is_that_of_finite_differences(study, oms):
    question, plan = ask(study, "ratio", BOUNDS, maximise="AvC"), make_plan(study, oms, ["annual"])
    statistics = parse_statistics(question.statistics, plan.axes, list(plan.timetables.values()))
    simulator = Simulator(plan, statistics, None, "auto")
    response = Response(simulator, question.candidate, question.scales, question.criteria(statistics))
    point, moves = np.array([0.6, 0.25]), 1e-4 * np.eye(2)
    changes = [response.trial(point + move).smooth - response.trial(point - move).smooth for move in moves]
    assert np.all(changes)
    assert_allclose(response.slopes(point), np.transpose(changes) / 2e-4, rtol=0.02)
    assert_allclose(response.trial(point).smooth, response.trial(point).exact, rtol=0.02)


def test_a_sweep_is_stored_reported_and_projected(command, tmp_path):
    out = tmp_path / "out"
    command("tune", "--procedure", "ratio", "--objective", "status")
    said = command(
        "optimise", *OPTIONS, "--sweep", "safety=1.65,1.7,9", "--against", "<b>bold", "--starts", 1
    )
    assert "SIMULATED DATA" in said and "limits of ratio_optimised_9 cannot be met" in said
    stored = scal.load_optimisation(out)
    assert stored.reached.tolist() == [True, True, True, False] and (out / "frontier.png").is_file()
    table = pd.read_csv(out / "optimisation.csv")
    assert table["simulated"].all() and (np.diff(table["search_value"][:9:3]) < 0).all()
    assert table["search_value"][[5, 8]].tolist() == approx([1.65, 1.7], abs=0.005)

    page = scal.report(out).read_text(encoding="utf-8")
    assert "Optimised procedure" in page and "&lt;b&gt;bold" in page and "<b>bold" not in page
    assert "imulated" in page.partition("Optimised procedure")[0]
    command("project", "--tuning", out / "tuning.csv", "--procedure", "ratio_optimised_1.7")
    assert pd.read_csv(out / "objectives.csv")["value"][1] == approx(table["search_value"][8])
    assert "ratio_tuned" in set(scal.load_tuning(out)["name"])


def test_it_says_when_the_objectives_cannot_be_met(command):
    said = command("optimise", *OPTIONS, "--set", "objectives.safety.at_least=5", "--starts", 1)
    assert "The objectives cannot be met" in said and "misses safety east (" in said
    assert "status east" not in said and "paste" not in said


def test_the_risk_of_a_tuned_procedure_is_held_and_its_values_are_inherited(study, oms):
    tuning = pd.DataFrame([{"name": "tuned", "procedure": "ratio", "parameter": "max_up", "value": 0.1}])
    options = {"same_risk_as": "tuned", "tuning": tuning, "starts": 1}
    result = scal.optimise(study, oms, "tuned", BOUNDS, maximise="AvC", **options)
    own, held = (result.scores.query("role == @role").reset_index() for role in ("optimised", "baseline"))
    projected = scal.judge_objectives(scal.project(study, oms, "tuned", tuning=tuning))
    assert own["search_limit"][1:].tolist() == approx(projected["value"].tolist())
    assert own["limit"][1:].tolist() == held["value"][1:].tolist()
    assert (own["search_value"] >= held["search_value"] * (1 - 1e-6)).all()
    assert set(result.tuning["procedure"]) == {"ratio"} and "max_up = 0.1" in result.toml


def test_the_least_catch_within_bounds_is_at_the_lower_bound(study, oms):
    result = scal.optimise(study, oms, "ratio", BOUNDS, minimise={"statistic": "AvC", "mean": True}, starts=1)
    assert result.values["multiplier"] == approx(0.5, rel=1e-3)
    assert "At a bound: multiplier (lower)" in result.findings[-1][0]


def solve(scores, slopes, start, limits, error=0.0, margin=0.0):
    def trial(point):
        return Trial(scores(point), np.full(len(limits) + 1, error), scores(point))

    search, limits = Search(trial, slopes, np.array(start, float), margin), np.array(limits, float)
    search.scan()
    for point in search.starts(limits, 2):
        search.climb(point, limits)
    return search, search.best(limits)


@pytest.mark.parametrize("seed", range(8))
def test_a_plane_over_a_ball_is_highest_where_geometry_says(seed):
    random = np.random.default_rng(seed)
    size = random.integers(1, 9)
    tilt, centre, radius = 1000 * random.normal(size=size), random.uniform(0.3, 0.7, size), 0.25
    search, best = solve(
        lambda x: np.array([tilt @ x, -((x - centre) ** 2).sum()]),
        lambda x: np.array([tilt, -2 * (x - centre)]),
        random.uniform(size=size),
        [-(radius**2)],
    )
    assert np.linalg.norm(best - centre) <= radius and max(search.summits) == approx(tilt @ best)
    assert tilt @ (best - centre) == approx(radius * np.linalg.norm(tilt), rel=0.005)


def test_a_parameter_that_acts_only_through_steps_is_still_optimised():
    def scores(x):
        stairs = np.floor(x[1] * 500) / 500
        return np.array([x[0] - (stairs - 0.7) ** 2 * 4, -x[0]])

    search, best = solve(scores, lambda x: np.array([[1.0, 0], [-1, 0]]), [0.1, 0.1], [-0.5])
    assert search.stepped.tolist() == [False, True] and best == approx([0.5, 0.7], abs=0.01)


def test_a_margin_is_kept_and_refused_values_are_passed_over():
    def scores(x):
        if x[0] > 0.6:
            raise InputError("No.")
        return np.array([x[0], -x[0]])

    _, best = solve(scores, lambda x: np.array([[1.0], [-1]]), [0.1], [-0.5], error=0.03, margin=2)
    assert best == approx([0.44], abs=1e-3)


@pytest.mark.parametrize(
    "kind, expected, slope",
    [
        ({"quantile": 0.15}, norm.ppf(0.15), 1),
        ({"above": 1}, norm.sf(1), norm.pdf(1)),
        ({"below": 0}, 0.5, -norm.pdf(0)),
    ],
)
def test_smooth_scores_and_their_slopes_are_those_of_a_weighted_normal(kind, expected, slope):
    values = np.random.default_rng(0).permutation(np.linspace(-5, 5, 2001))[None]
    weights = norm.pdf(values[0]) / norm.pdf(values[0]).sum()
    here, moved = (
        smooth_score(values + shift, weights, Score(statistic="LD", **kind)) for shift in (0, 1e-6)
    )
    assert here[0] == approx(expected, abs=0.005) and (moved - here)[0] / 1e-6 == approx(slope, rel=0.01)


@pytest.mark.parametrize(
    "options, message",
    [
        (["--parameter", "max_upp=0:1"], 'Did you mean "max_up"'),
        (["--parameter", "indices=0:1"], "not a number that can vary"),
        (["--procedure", "uncapped"], "cap: it has no value to start from"),
        (["--parameter", "max_up=1:0"], "lower bound, then a higher"),
        (["--parameter", "max_up=0:inf"], "finite lower bound"),
        (["--parameter", "max_up=1"], "lower bound, then a higher"),
        (["--parameter", "max_up"], "as in --parameter alpha=0.5:4"),
        (["--parameter", "max_down=0:2"], "the bound 2 is not allowed"),
        (["--parameter", "cap=1:2"], "named twice"),
        (["--set", "objectives={}"], "no objectives"),
        (["--minimise", "AAVC"], "either --maximise or --minimise"),
        (["--maximise", "AvCC"], 'Did you mean "AvC"'),
        (["--mean", "--above", "1"], "only one of"),
        (["--region", "eats"], 'Did you mean "east"'),
        (["--objective", "staus"], 'Did you mean "status"'),
        (["--sweep", "status=50,60"], "write 60% as 0.6"),
        (["--name", "uncapped"], "another --name"),
        (["--starts", "0"], "--starts"),
    ],
)
def test_a_bad_request_is_refused(command, options, message):
    assert message in command("optimise", *OPTIONS, *options, status=2)


def test_a_procedure_on_the_host_is_refused(command, tmp_path):
    rule = "def rule(view, parameters):\n    return parameters['catch'] if view.tac[0] > 0 else 0.0\n"
    (tmp_path / "own.py").write_text(rule, encoding="utf-8")
    options = ["--procedure", "own", "--parameter", "catch=1:9", "--maximise", "AvC"]
    table = 'procedures.own={family="own.py:rule", catch=3.0}'
    assert "outside the compiled loop" in command("optimise", *options, "--set", table, status=2)
