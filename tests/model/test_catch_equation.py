import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import scal.compilation  # noqa: F401
from scal.dynamics.catch_equation import solve_fishing_mortality

CAP = 5.0
# With fewer cells than fleets, the solver takes another route.
CELLS = st.sampled_from([9, 3])
solve = jax.jit(lambda *problem: solve_fishing_mortality(*problem, np.array(CAP), 1e-14))


def problem(seed, cells=9):
    random = np.random.default_rng(seed)
    selectivity = random.uniform(0, 1, (4, cells)) ** random.uniform(0.2, 6, (4, 1))
    return selectivity * random.lognormal(8, 1, cells), selectivity, random.uniform(0.05, 0.6, cells), random


def baranov(rates, exposed, selectivity, natural_mortality):
    mortality = natural_mortality + rates @ selectivity
    return rates * (exposed @ (-np.expm1(-mortality) / mortality))


@settings(max_examples=200)
@given(st.integers(0, 10**6), st.floats(1e-6, 4.9), CELLS)
def test_known_rates_are_recovered_from_their_catches(seed, highest, cells):
    *stock, random = problem(seed, cells)
    rates = highest * random.uniform(0, 1, 4) * (random.uniform(size=4) > 0.2)
    catch = baranov(rates, *stock)
    solved = np.asarray(solve(*stock, catch))
    np.testing.assert_allclose(baranov(solved, *stock), catch, rtol=1e-10)
    np.testing.assert_allclose(solved, rates, rtol=1e-6)


@settings(max_examples=200)
@given(st.integers(0, 10**6), st.floats(0.1, 20), CELLS)
def test_each_fleet_takes_its_catch_or_stops_at_the_cap(seed, demand, cells):
    *stock, random = problem(seed, cells)
    catch = demand * stock[0].sum(1) * random.uniform(0, 1, 4) ** 3
    rates = np.asarray(solve(*stock, catch))
    taken, capped = baranov(rates, *stock), rates == CAP
    assert ((rates >= 0) & (rates <= CAP)).all()
    np.testing.assert_allclose(taken[~capped], catch[~capped], rtol=1e-9)
    assert (taken[capped] <= catch[capped] * (1 + 1e-9)).all()


def test_an_empty_sea_gives_the_cap_or_no_fishing():
    exposed, selectivity, natural_mortality, _ = problem(1)
    assert solve(0 * exposed, selectivity, natural_mortality, np.array([0, 1.0, 0, 9])).tolist() == [
        0,
        CAP,
        0,
        CAP,
    ]


@pytest.mark.parametrize("cells", [9, 3])
def test_the_derivative_inverts_that_of_the_catch(cells):
    *stock, _ = problem(2, cells)
    rates = np.array([0.1, 2.5, 0.7, 0.02])
    forward = [
        (baranov(rates + step, *stock) - baranov(rates - step, *stock)) / 2e-6 for step in 1e-6 * np.eye(4)
    ]
    backward = jax.jit(jax.jacrev(solve, 3))(*stock, baranov(rates, *stock))
    assert np.asarray(backward) @ np.transpose(forward) == pytest.approx(np.eye(4), abs=1e-6)
