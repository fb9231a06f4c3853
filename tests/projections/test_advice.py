"""`scal tac` sets the TAC that the loop sets first, from the same data."""

import builtins
from dataclasses import fields
from functools import cache
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import scal
from conditioning import OperatingModels
from projections import advise, project
from projections.procedures.ai import NeuralHarvestRate
from projections.procedures.base import Procedure
from projections.procedures.network import Network
from projections.procedures.registry import FAMILIES, family_class
from projections.runner import ai_training
from projections.setup.plan import make_plan
from scal.data.tables import Tables, make_table
from scal.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LAST = 2026
YEARS = np.arange(2000, LAST + 3)
SPY = """
import builtins

def rule(view, parameters):
    if view.decision == 0 and view.index_schedule is None:
        builtins.seen_views.append(view)
    return 100
"""


@st.composite
def situations(draw, names, lag, real=(1, 2), until=None):
    """Simulated data with ended, late, gappy and zero values, and a first TAC that sees nothing simulated."""
    random = np.random.default_rng(draw(st.integers(0, 2**16)))
    indices = np.exp(random.normal(0, 0.08, (len(names), len(YEARS))).cumsum(1))
    for row in indices:
        row[random.choice(YEARS[YEARS >= 2020], 3) - 2000] = [np.nan, np.nan, 0]
        row[draw(st.sampled_from([LAST + 2, LAST + 1, LAST - 1, LAST - 5])) < YEARS] = np.nan
    real_until = LAST + draw(st.sampled_from(real))
    year = draw(st.integers(real_until + 1, (until or real_until) + lag))
    projection = {
        "years": 6,
        "simulations": 1,
        "keep_trajectories": True,
        "statistics": ["AvC"],
        "data_lag": lag,
        "observed_catch_until": real_until,
        "schedules": {"own": {"years": [year], "every": 9}},
    }
    if draw(st.booleans()):
        projection["current_tac"] = {"east": 2500}
    if draw(st.booleans()):
        projection["schedules"]["own"]["cuts"] = {draw(st.integers(real_until + 1, year)): {"east": 200}}
    return projection, random.uniform(500, 1200, (3, len(YEARS))), indices, year


def both_tacs(toy, names, procedure, situation, two_areas=False, folder=Path()):
    """The loop's first TAC and the advice, on OMs and tables that hold the same values."""
    projection, catch, indices, year = situation
    changes = {"model.last_year": LAST, "projection": projection, "procedures": {"own": procedure}}
    oms = toy.oms(toy.study(changes, two_areas), scales=[1.0], weights=[1.0]).dataset
    oms = oms.drop_dims("data_year").isel(index=[0] * len(names)).assign_coords(index=names, data_year=YEARS)
    oms["catch"] = ("om", "fleet", "data_year"), catch[None]
    oms["index_observed"] = ("om", "index", "data_year"), np.where(indices > 0, indices, np.nan)[None]
    changes["indices"] = {name: {"units": "numbers", "fleet": "line"} for name in names}
    study, oms = toy.study(changes, two_areas).model_copy(update={"folder": folder}), OperatingModels(oms)

    def table(name, label, labels, column, values):
        rows = pd.DataFrame(values, pd.Index(labels, name=label), pd.Index(YEARS, name="year"))
        return make_table(name, rows.stack().dropna().rename(column).reset_index())

    tables = Tables(
        catch=table("catch", "fleet", list(study.fleets), "catch", catch),
        indices=table("indices", "index", names, "value", indices),
    )
    loop = project(study, oms).dataset["tac_all"].sel(year=year).values.ravel()
    return loop, advise(study, "own", year, tables=tables, oms=oms).tac.values


@pytest.mark.parametrize("lag", [1, 2, 3])
@settings(max_examples=10, phases=[Phase.generate])
@given(data=st.data())
def test_a_users_rule_gets_the_same_view_from_both(toy, tmp_path_factory, lag, data):
    """The first index continues by default, and the second has ended."""
    names, folder = ["recent", "ended"], tmp_path_factory.mktemp("rule")
    (folder / "spy.py").write_text(SPY)
    situation = data.draw(situations(names, lag, real=(0,) if lag == 3 else (1, 2)))
    situation[2][0, LAST - 2002], situation[2][1, LAST - 2002 : LAST - 1999] = 1, [np.nan, 0, np.nan]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(builtins, "seen_views", views := [], raising=False)
        assert_allclose(*both_tacs(toy, names, {"family": "spy.py:rule"}, situation, folder=folder))
    in_loop, in_advice = views
    assert in_loop.index_names == ("recent",)
    for field in fields(in_loop):
        own, other = getattr(in_loop, field.name), getattr(in_advice, field.name)
        assert_allclose(own, other, rtol=1e-12) if isinstance(own, np.ndarray) else np.testing.assert_equal(
            own, other
        )


@cache
def called_from_the_host(family):
    """Attributes that let the families share one compiled year, which is much quicker to test."""
    return {"decide": jax.jit(family_class(family).decide), "on_host": True, "obstacle": ""}


@pytest.mark.parametrize("family", [name for name in FAMILIES if name != "scal"])
@settings(max_examples=3, phases=[Phase.generate])
@given(data=st.data())
def test_each_family_advises_the_loops_first_tac(toy, family, data):
    """Ages after the fit are simulated, so no southern rule's data go beyond it."""
    southern = family.startswith("sbt")
    general = FAMILIES[family] in ("constant", "eastern", "index_ratio") or family == "mcc11"
    atlantic = not southern and not general
    names = list(scal.load_study("abft").projection.indices) if atlantic else ["CPUE", "JPLL_NEA", "Larval"]
    lag = 3 if southern else 2 if atlantic else 1
    situation = data.draw(situations(names, lag, until=LAST if southern else None))
    situation[0].update(indices=names, sampled_fleets=["line"] if southern else [])
    procedure = {"family": family} | {"maxdec": {"max_fraction": 0.1}}.get(family, {})
    if family in ("sbt_cmp1", "sbt_cmp2", "sbt_cmp3"):
        procedure["fleet"] = "line"
    if family == "mcc11":
        procedure["index"] = "CPUE"
    if family == "sbt_cmp2":
        procedure["reference_years"] = [2010, 2014]
    random = np.random.default_rng(1)
    layers = [(random.normal(0, 0.1, shape), np.zeros(shape[1])) for shape in ((57, 24), (24, 24), (24, 1))]
    networks = (Network(layers, np.zeros(57), np.full(57, 30.0), 40_000.0, 10_000.0),) * 2
    with pytest.MonkeyPatch.context() as patch:
        for name, value in called_from_the_host(family).items():
            patch.setattr(family_class(family), name, value, raising=False)
        patch.setattr(ai_training, "train_networks", lambda *_: networks)
        patch.setattr(NeuralHarvestRate, "training_note", lambda _: "")
        loop, advice = both_tacs(toy, names, procedure, situation, atlantic)
    assert loop.all()
    assert_allclose(advice, loop, rtol=1e-6)


def test_an_index_that_one_scenario_adds_does_not_reach_another_om(toy):
    study = toy.study({"projection.indices": ["CPUE"]})
    oms = toy.oms(study, changes=[{}, {"projection.indices": ["Larval", "CPUE"]}])
    usual, added = (ensemble.history for ensemble in make_plan(study, oms, ["annual"]).ensembles)
    assert np.isnan(usual.index("Larval")).all() and not usual.index_schedule[1].any()
    assert_allclose([usual.index("CPUE")[0], added.index("Larval")[0]], [0.8, 1.1])


def test_a_procedure_is_prepared_on_no_later_data_than_its_first_decision_sees(toy):
    """The fit ends in 2009, but the earlier schedule's first TAC, for 2011, has data to 2008 only."""

    class Spy(Procedure):
        def prepare(self, history):
            return history

    schedules = {"late": {"years": [2015]}, "early": {"years": [2011]}}
    study = toy.study({"projection.data_lag": 3, "projection.schedules": schedules})
    history = make_plan(study, toy.oms(study), list(schedules)).ensembles[0].prepared(Spy())
    assert history.last_year == history.years[~np.isnan(history.index("CPUE"))][-1] == 2008
    assert history.index_schedule[0].all()


def test_a_catch_in_thousands_of_fish_takes_the_fitted_mean_weight(toy):
    """The OM's fish weigh 20 kg. The fit ends in 2009, and the TAC in force is the catch of 2010."""
    study = toy.study({"fleets.line.catch_units": "thousands", "procedures.same": {"family": "constant"}})
    study = study.with_changes({"projection.fixed_catch": {}, "projection.observed_catch_until": 2010})
    rows = {"year": [2009, 2010, 2010], "fleet": ["line", "line", "trap"], "catch": [1, 30, 500]}
    tables = Tables(catch=make_table("catch", rows))
    assert advise(study, "same", 2011, tables=tables, oms=toy.oms(study)).tac["east"] == 30 * 20 + 500


def test_an_index_of_effort_does_not_continue(toy):
    study = toy.study({"indices.CPUE.units": "effort"})
    assert make_plan(study, toy.oms(study), ["annual"]).axes.indices == ("Larval",)
    with pytest.raises(InputError, match='"CPUE" is of effort'):
        make_plan(study.with_changes({"projection.indices": ["CPUE"]}), toy.oms(study), ["annual"])
