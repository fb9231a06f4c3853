"""What must hold for every family, whatever the data."""

from dataclasses import replace
from math import nan

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from projections.procedures.network import Network, initial_layers
from scal.errors import InputError

FAMILIES = ["fxp", "br", "br_adopted", "ea", "tn", "lw", "pw", "f01", "indicator", "tc", "ai"]


def noisy(view, seed=0, dtype=float):
    plain = view(tac=(30_000, 1_500), dtype=dtype)
    random = np.random.default_rng(seed)
    indices, catch = (
        x * random.lognormal(0, 0.1, x.shape).astype(dtype) for x in (plain.indices, plain.catch)
    )
    return replace(plain, indices=indices, catch=catch)


@pytest.fixture(scope="module", params=FAMILIES)
def rule(request, procedure, view):
    prepared = procedure(request.param).prepare(noisy(view))
    if request.param != "ai":
        return prepared
    layers = initial_layers(57, np.random.default_rng(0))
    return replace(
        prepared, networks=[Network(layers, np.zeros(57), np.full(57, 1e5), x, 0.1) for x in (13.0, 10.6)]
    )


@jax.jit
def with_gradients(rule, view):
    def total(rule, indices, catch, tac):
        result = rule.decide(replace(view, indices=indices, catch=catch, tac=tac)).tac
        return result.sum(), result

    return jax.grad(total, (0, 1, 2, 3), has_aux=True)(rule, view.indices, view.catch, view.tac)


@pytest.mark.filterwarnings("ignore:Generating overly large repr")
@settings(max_examples=20)
@given(
    seed=st.integers(0, 99),
    gaps=st.sampled_from([0, 0.3, 0.9, 1]),
    scale=st.sampled_from([1, 0, 1e-200, 1e-12, 1e6]),
    since=st.sampled_from([2020, 2026]),
    current=st.sampled_from([1, 0]),
)
def test_gaps_and_collapses_reach_neither_tac_nor_gradient(rule, view, seed, gaps, scale, since, current):
    data = noisy(view, seed)
    factor = np.where(np.random.default_rng(seed).random(data.indices.shape) < gaps, nan, scale)
    future = data.years >= since
    data = replace(
        data,
        indices=data.indices * np.where(future, factor, 1),
        catch=data.catch * np.where(future, scale, 1),
        tac=data.tac * current,
    )
    gradients, tac = with_gradients(rule, data)
    assert np.isfinite(tac).all() and (np.asarray(tac) >= 0).all()
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradients))
    if gaps == 1 and rule.family != "ai":
        assert (tac == data.tac).all()


def test_single_precision(rule, view):
    single = jax.jit(lambda rule, data: rule.decide(data).tac)(rule, noisy(view, dtype=np.float32))
    assert single.dtype == np.float32
    assert np.asarray(single) == approx(np.asarray(with_gradients(rule, noisy(view))[1]), rel=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_unknown_names_are_refused(procedure, view, family):
    with pytest.raises(InputError, match='area "East".*"east"'):
        procedure(family, east_area="East").prepare(noisy(view))
    with pytest.raises(InputError, match="Name two areas"):
        procedure(family, east_area="west").prepare(noisy(view))
    renamed = replace(view(), index_names=tuple(name.lower() for name in view().index_names))
    with pytest.raises(InputError, match="is not available to procedures"):
        procedure(family).prepare(renamed)


@pytest.mark.parametrize(
    ("family", "key", "value"),
    [("br", "alpha", -1), ("br", "edition", "july"), ("ea", "east_indices", []), ("tc", "smoothing", 0.9)],
)
def test_bad_parameters_are_named(procedure, family, key, value):
    with pytest.raises(InputError, match=key):
        procedure(family, **{key: value})
