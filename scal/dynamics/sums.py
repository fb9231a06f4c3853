"""Sums over the short axes of a batch of simulations.

On a processor, XLA works through a sum over a leading axis one simulation at a time. Written out term by
term, the same sum is vectorised along the batch, and is several times as fast. Without `batched`, each of
these is the plain sum.
"""

import operator
from collections.abc import Callable
from functools import partial, reduce
from math import isqrt
from typing import Any

import jax
import numpy as np

MOST_TERMS = 16


def fold(combine: Callable[[Any, Any], Any], values: Any, axis: int = 0) -> Any:
    """Combine the entries along an axis, which must not be empty."""
    return reduce(combine, _entries(values, axis))


def is_batch(values: Any, own_axes: int) -> bool:
    """Whether an array is JAX's and has axes beyond its own."""
    return values.ndim > own_axes and isinstance(values, jax.Array)


def add_up(values: Any, axis: int = 0, batched: bool = True) -> Any:
    return fold(operator.add, values, axis) if batched else values.sum(axis)


def largest(values: Any, axis: int = 0, batched: bool = True) -> Any:
    return fold(jax.numpy.maximum, values, axis) if batched else values.max(axis)


def inner(left: Any, right: Any, axis: int, batched: bool = True) -> Any:
    """The sum of `left * right` along an axis that both have in full."""
    if not batched or (isinstance(left, np.ndarray) and isinstance(right, np.ndarray)):
        return (left * right).sum(axis)
    length = left.shape[axis]
    if length <= MOST_TERMS:
        return reduce(operator.add, map(operator.mul, _entries(left, axis), _entries(right, axis)))
    # Adding blocks first leaves fewer operations to compile.
    block = isqrt(length)
    whole = length - length % block

    def parts(start: int, stop: int) -> tuple[Any, Any]:
        part = partial(jax.lax.slice_in_dim, start_index=start, limit_index=stop, axis=axis)
        return part(left), part(right)

    blocks = (operator.mul(*parts(start, start + block)) for start in range(0, whole, block))
    total = add_up(reduce(operator.add, blocks), axis)
    return total if whole == length else total + inner(*parts(whole, length), axis)


def _entries(values: Any, axis: int) -> list[Any]:
    return [jax.lax.index_in_dim(values, entry, axis, keepdims=False) for entry in range(values.shape[axis])]
