"""Users' own procedures, and what any procedure may see."""

from dataclasses import fields

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from projections import project
from projections.setup.plan import make_plan
from projections.simulation.observation import sample_catch
from scal.errors import InputError

RULES = """
import jax.numpy as jnp
import numpy as np

def compiled(view, parameters):
    recent = (view.years > view.last_year - parameters["window"])
    return parameters["rate"] * jnp.nanmean(jnp.where(recent, view.index("CPUE"), jnp.nan))

def plain(view, parameters):
    series = view.index("CPUE")
    return {"east": parameters["rate"] * np.mean(series[~np.isnan(series)][-parameters["window"] :])}

def broken(view, parameters):
    return parameters["missing"]

def silent(view, parameters):
    pass

def short(view):
    return 1
"""


def with_rule(toy, tmp_path, name, text=RULES, **parameters):
    (tmp_path / "rules.py").write_text(text, encoding="utf-8")
    study = toy.study({"procedures.own": {"family": f"rules.py:{name}", **parameters}})
    return study.model_copy(update={"folder": tmp_path})


def test_a_rule_that_jax_cannot_trace_gives_the_same_results_and_says_so(toy, tmp_path, recwarn):
    compiled = toy.run("own", study=with_rule(toy, tmp_path, "compiled", rate=3000.0, window=3))
    assert not [warning for warning in recwarn if "trace" in str(warning.message)]
    with pytest.warns(UserWarning, match='cannot trace the procedure "own"'):
        plain = toy.run("own", study=with_rule(toy, tmp_path, "plain", rate=3000.0, window=3))
    assert_allclose(plain["ssb_all"], compiled["ssb_all"], rtol=1e-10)
    cpue = plain["indices_all"].sel(index="CPUE", year=[2015, 2016, 2017]).mean("year")
    assert_allclose(plain["tac_all"].sel(year=2019)[0], 3000 * cpue)


@pytest.mark.filterwarnings("ignore:JAX cannot trace")
def test_a_procedure_sees_reported_data_up_to_its_lag_and_nothing_else(toy):
    study, views = toy.study({"projection.overage": 0.2, "projection.simulations": 1}), {}

    def spy(view, parameters):
        views[int(view.year)] = view
        return 2000

    data = project(study, toy.oms(study, scales=[1.0], weights=[1]), {"spy": spy}).dataset
    assert list(views) == list(range(2011, 2022))
    assert_allclose(data["catch_all"].squeeze(), [3000, *[2400] * 11], rtol=1e-6)
    for year, view in views.items():
        assert (view.last_year, view.decision, view.first_decision_year) == (year - 2, year - 2011, 2011)
        for series in (view.catch[0], view.index("CPUE"), view.log_index("CPUE")):
            assert view.years[~np.isnan(series)].tolist() == list(range(2000, year - 1))
        assert view.years[~np.isnan(view.tac_history[0])].tolist() == list(range(2000, year))
    last = views[2021]
    assert_allclose(last.catch[0, 9:20], [3000, 3000, *[2000] * 9], rtol=1e-6)
    assert_allclose(last.indices[:, 10:20], data["indices_all"].squeeze()[:, :10])
    assert np.isnan(last.index("Larval")[[2, 3, 8]]).all()
    assert not {"numbers", "ssb", "biomass"} & {field.name for field in fields(last)}


@pytest.mark.filterwarnings("ignore:JAX cannot trace")
@pytest.mark.parametrize(
    "rule, message",
    [
        (lambda view, _: jnp.where(view.year >= 2015, jnp.nan, 100), 'NaN for "east" in 2015'),
        (
            lambda view, _: 2013.0 - int(view.year),
            '-1 t for "east" in 2014 .operating model "om0", simulation 0',
        ),
    ],
)
def test_an_invalid_tac_names_the_procedure_and_year(toy, rule, message):
    with pytest.raises(InputError, match=f'Procedure "mine": it returned a TAC of {message}'):
        project(toy.study(), toy.oms(toy.study(), scales=[1.0], weights=[1]), {"mine": rule})


@pytest.mark.filterwarnings("ignore:JAX cannot trace")
@pytest.mark.parametrize(
    "name, text, message",
    [
        ("broken", RULES, r"rules.py, line 14: KeyError: 'missing'"),
        ("silent", RULES, "silent returned None. Return one TAC for each area"),
        ("short", RULES, r"write the function as short\(view, parameters\)"),
        ("plian", RULES, 'Did you mean "plain"'),
        ("rule", "def rule(:\n", "rules.py, line 1: SyntaxError"),
        ("rule", "\nimport not_a_package\n", "rules.py, line 2: ModuleNotFoundError"),
    ],
    ids=["exception", "no result", "signature", "name", "syntax", "import"],
)
def test_faults_in_a_users_file_are_reported_by_line(toy, tmp_path, name, text, message):
    with pytest.raises(InputError, match=message):
        toy.run("own", study=with_rule(toy, tmp_path, name, text))


def test_age_samples_have_the_mean_and_variance_of_their_size(toy):
    study = toy.study({"projection.sampled_fleets.trap.sample_size": 200})
    ensemble = make_plan(study, toy.oms(study), ["annual"]).ensembles[0]
    monitoring = ensemble.tables.monitoring._make(table[..., 0, :] for table in ensemble.tables.monitoring)
    numbers, mortality = toy.per_recruit(toy.mortality), toy.mortality + 0.1
    state = numbers[None, None, :, None], mortality[None, None, :, None]
    noise = np.random.default_rng(1).standard_normal((1, 6, 50_000))
    sample = jax.jit(sample_catch, static_argnums=0)
    ages, weight = jax.device_get(
        sample(ensemble.axes, monitoring, *state, noise, monitoring.sample_variance)
    )
    caught = toy.selectivity[2] * numbers * (1 - np.exp(-mortality)) / mortality
    shares = caught / caught.sum()
    assert weight[0, 0] == approx(shares @ (1.1 * toy.weight))
    assert_allclose(np.mean(ages[0], 1), shares, rtol=0.01)
    assert_allclose(np.var(ages[0], 1), shares * (1 - shares) / 200, rtol=0.05)
