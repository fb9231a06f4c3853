"""Loops that run in turns end where plain Python's do."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scal.dynamics.turns import while_each

SIZE = 40


def repayment(debt, rate, payment=7.0):
    """The years that it takes to clear a debt, and what is then overpaid."""

    def year(data, state):
        return state[0] + 1, state[1] * (1 + data[0]) - data[1]

    return while_each(lambda state: state[1] > 0, year, (rate, payment), (0, debt))


repayments = jax.jit(jax.vmap(repayment))


def by_hand(debt, rate):
    years = 0
    while debt > 0:
        years, debt = years + 1, debt * (1 + rate) - 7
    return years, debt


@given(st.lists(st.tuples(st.integers(-5, 600), st.floats(0.001, 0.01)), min_size=SIZE, max_size=SIZE))
def test_each_member_of_a_batch_takes_its_own_steps(loans):
    ends = repayments(*np.array(loans).T)
    np.testing.assert_allclose(np.transpose(ends), [by_hand(*loan) for loan in loans], atol=1e-9)


def test_a_derivative_passes_through_the_turns():
    debts, rates = np.linspace(1, 600, SIZE), np.full(SIZE, 0.01)
    (years, _), (_, slopes) = jax.jvp(lambda own: repayments(own, rates), (debts,), (jnp.ones(SIZE),))
    np.testing.assert_allclose(slopes, 1.01 ** np.asarray(years))


@pytest.mark.parametrize("size", [1, 3])
def test_a_batch_may_be_narrower_than_a_turn(size):
    years, _ = repayments(np.full(size, 100.0), np.full(size, 0.01))
    assert years.tolist() == [by_hand(100.0, 0.01)[0]] * size
