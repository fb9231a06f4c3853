import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import scal.compilation  # noqa: F401
from scal.dynamics.catch_equation_batch import solve_batch
from scal.dynamics.sums import inner

CAP = 5.0
solve = jax.jit(lambda *problem: solve_batch(*problem, np.array(CAP), 1e-6))


def problem(seed):
    random = np.random.default_rng(seed)
    selectivity = random.uniform(0, 1, (3, 5, 500)) ** random.uniform(0.2, 6, (3, 1, 500))
    weight = selectivity * random.uniform(0.01, 0.3, (1, 5, 500))
    return (
        weight,
        random.lognormal(8, 1, (5, 500)),
        selectivity,
        random.uniform(0.05, 0.6, (5, 500)),
    ), random


def baranov(rates, weight, numbers, selectivity, natural_mortality):
    mortality = natural_mortality + (rates[:, None] * selectivity).sum(0)
    return rates * (weight * numbers * -np.expm1(-mortality) / mortality).sum(1)


@given(st.integers(0, 10**6), st.sampled_from([1e-4, 0.03, 0.2, 0.6, 1.5, 4.9]))
def test_catches_that_can_be_taken_are_met(seed, highest):
    stock, random = problem(seed)
    catch = baranov(highest * random.uniform(0, 1, (3, 500)) * (random.uniform(size=(3, 500)) > 0.2), *stock)
    assert_allclose(baranov(np.asarray(solve(*stock, catch)), *stock), catch, rtol=1e-6)


@given(st.integers(0, 10**6), st.floats(0.1, 20))
def test_each_fleet_takes_its_catch_or_stops_at_the_cap(seed, demand):
    stock, random = problem(seed)
    catch = demand * (stock[0] * stock[1]).sum(1) * random.uniform(0, 1, (3, 500)) ** 3
    rates = np.asarray(solve(*stock, catch))
    taken, capped = baranov(rates, *stock), rates == CAP
    assert ((rates >= 0) & (rates <= CAP)).all()
    assert_allclose(taken[~capped], catch[~capped], rtol=1e-6)
    assert (taken[capped] <= catch[capped] * (1 + 1e-6)).all()


def test_a_hard_neighbour_changes_nothing():
    stock, _ = problem(1)
    catch = baranov(np.full((3, 500), 0.1), *stock)
    harder = catch * np.where(np.arange(500) % 2, 30, 1)
    assert (np.asarray(solve(*stock, harder))[:, ::2] == np.asarray(solve(*stock, catch))[:, ::2]).all()


@pytest.mark.parametrize("length", [1, 16, 31, 70])
def test_a_sum_that_is_written_out_is_the_sum(length):
    left, right = np.random.default_rng(length).normal(size=(2, 3, length, 4))
    assert_allclose(jax.jit(inner, static_argnums=2)(left, right[:1], 1), (left * right[:1]).sum(1))
