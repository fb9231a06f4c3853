from dataclasses import replace
from math import exp, log, nan

import jax
import numpy as np
import pytest
from pytest import approx

from projections.procedures.network import Network, _shuffled, fit_network, initial_layers
from scal.errors import InputError


def test_the_network_has_the_papers_2017_parameters(procedure, view):
    inputs = procedure("ai").prepare(view()).features(view())
    assert inputs.shape == (57,)
    assert sum(leaf.size for leaf in jax.tree.leaves(initial_layers(57, np.random.default_rng(0)))) == 2_017


def test_features(procedure, view):
    # A quadratic passes through the smoother unchanged.
    years = np.arange(2000, 2029)
    values = 1 + 0.01 * (years - 2010) ** 2
    data = view(
        indices={"MED_LAR_SUV": {(2000, 2028): values, 2021: nan}},
        catch={"east": {2019: 1, 2020: 21_000, 2028: 39_000}, "west": {2028: 2_900}},
    )
    inputs = np.asarray(procedure("ai").prepare(data).features(data))
    used = (years >= 2020) & (years != 2021)
    slopes = [np.polyfit(years[used][:n], np.log(values[used][:n]), 1)[0] for n in (3, 5)]
    assert inputs[1:52:13] == approx([4.24, values[used].mean(), *slopes])
    assert inputs[0:52:13] == approx([1, 1, 0, 0])
    assert inputs[52:] == approx([33_000, 2_300, 30_000, 2_100, 11])


def test_prediction_by_hand():
    layers = [([[1, -1], [2, 1]], [0, 0.5]), ([[1, -2], [3, 1]], [0.25, 0]), ([[2], [5]], [-1])]
    layers = [(np.array(weights), np.array(biases)) for weights, biases in layers]
    network = Network(layers, np.array([1, 10]), np.array([2, 5]), 7.0, 0.1)
    # (1, 1) -> (3, 0.5) -> (4.75, 0) -> 8.5, and with a gap (1, 0) -> (1, 0) -> (1.25, 0) -> 1.5.
    assert np.asarray(network.predict(np.array([[3, 15.0], [3, nan]]))) == approx([7.85, 7.15])


def estimating(east, west):
    layers = initial_layers(57, np.random.default_rng(0))
    return tuple(Network(layers, np.zeros(57), np.ones(57), log(biomass), 0.0) for biomass in (east, west))


@pytest.mark.parametrize(
    ("factor", "current", "expected"),
    [
        (1.1, (30_000, 2_000), (33_000, 2_200)),
        (1.04, (30_000, 2_000), (30_000, 2_000)),
        (0.96, (30_000, 2_000), (30_000, 2_000)),
        (0.94, (30_000, 2_000), (28_200, 1_880)),
        (2.0, (30_000, 2_000), (37_500, 2_500)),
        (0.1, (30_000, 2_000), (19_500, 1_300)),
        (1.2, (45_000, 3_900), (50_000, 4_000)),
        (0.7, (11_000, 600), (10_000, 500)),
    ],
)
def test_harvest_rate_and_limits(decide, procedure, view, factor, current, expected):
    rule = procedure("ai", east_harvest_rate=0.1, west_harvest_rate=0.05)
    networks = estimating(current[0] * factor / 0.1, current[1] * factor / 0.05)
    assert decide(replace(rule, networks=networks), view(tac=current))[0] == approx(expected)


def test_an_untrained_rule_refuses(tac, view):
    with pytest.raises(InputError, match="no network yet"):
        tac("ai", view())


def test_fitting_learns_a_curve_down_to_its_noise():
    random = np.random.default_rng(3)
    x = random.normal(size=(3_000, 2))
    biomass = exp(10) * np.exp(x[:, 0] - abs(x[:, 1]) + random.normal(0, 0.1, len(x)))
    inputs = np.column_stack([500 + 100 * x[:, 0], x[:, 1], np.full(len(x), 0.3), np.full(len(x), nan)])
    network = Network.from_arrays(fit_network(inputs, biomass, epochs=60, seed=1).to_arrays("a"), "a")
    assert network.errors == approx([0.1] * 3, abs=0.03)
    assert network.output_mean == approx(np.sort(np.log(biomass))[:2_700].mean(), abs=0.03)
    # Inputs that were constant or missing in training have no say.
    assert float(network.predict(np.array([450, -1, 7, 7.0]))) == approx(8.5, abs=0.1)


@pytest.mark.parametrize("count", [50, 3000])
def test_the_shuffle_is_jaxs(count):
    key, cases = jax.random.PRNGKey(3), 2 * np.arange(count)
    np.testing.assert_array_equal(_shuffled(key, cases), jax.random.permutation(key, cases))
