"""Iterations in which a few simulations of a batch need many more steps than the rest.

A loop over the whole batch lasts as long as its slowest simulation. Here those that are still at work take
turns in a narrow batch. Each goes through the steps that it would take alone.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

State = TypeVar("State")
# A turn fills a processor's widest vector, or takes a share of an accelerator's large batch.
LEAST_WIDTH, MOST_TURNS = 16, 16
STEPS_IN_A_TURN = 8


def in_turns(
    working: Callable[[State], Bool[Array, "batch"]],
    advance: Callable[[Any, State], State],
    data: Any,
    state: State,
) -> State:
    """Apply `advance(data, state)` to some of the simulations that are `working`, until none is.

    The batch is the last axis. An array of `data` that all share has no axes, or a last one of size one.
    """
    size = jax.tree.leaves(state)[0].shape[-1]
    width = min(size, max(LEAST_WIDTH, size // MOST_TURNS))

    def take(values: Array, places: Array) -> Array:
        shared = jnp.shape(values)[-1:] in ((), (1,))
        return values if shared else jnp.take(values, places, -1, mode="clip")

    # A sort or a scatter would keep XLA from compiling the loop over years as one function.
    def turn(state: State) -> State:
        waiting = working(state)
        rank = jnp.cumsum(waiting, dtype=jnp.int32)
        chosen = jnp.searchsorted(rank, jnp.arange(1, width + 1, dtype=jnp.int32))
        moved = advance(*jax.tree.map(lambda values: take(values, chosen), (data, state)))
        taken = waiting & (rank <= width)
        return jax.tree.map(lambda new, old: jnp.where(taken, take(new, rank - 1), old), moved, state)

    return jax.lax.while_loop(lambda state: working(state).any(), turn, state)


def while_each(
    working: Callable[[State], Bool[Array, ""]], step: Callable[[Any, State], State], data: Any, state: State
) -> State:
    """One simulation's `while_loop` of `step(data, state)`, which under `vmap` runs in turns."""

    @jax.custom_batching.custom_vmap
    def loop(data: Any, state: State) -> State:
        return jax.lax.while_loop(working, lambda state: step(data, state), state)

    @loop.def_vmap
    def batched(size: int, mapped: Any, data: Any, state: State) -> tuple[State, Any]:
        def last(values: Array, own: bool) -> Array:
            return jnp.moveaxis(values, 0, -1) if own else jnp.expand_dims(values, -1)

        def some_steps(data: Any, state: State) -> State:
            def one(data: Any, state: State) -> State:
                return jax.lax.while_loop(
                    lambda counted: (counted[0] < STEPS_IN_A_TURN) & working(counted[1]),
                    lambda counted: (counted[0] + 1, step(data, counted[1])),
                    (jnp.int32(0), state),
                )[1]

            data = jax.tree.map(lambda values, own: values if own else values[..., 0], data, mapped[0])
            return jax.vmap(one, (jax.tree.map(lambda own: -1 if own else None, mapped[0]), -1), -1)(
                data, state
            )

        data, state = jax.tree.map(last, [data, state], mapped)
        state = jax.tree.map(lambda values: jnp.broadcast_to(values, (*values.shape[:-1], size)), state)
        state = in_turns(jax.vmap(working, -1), some_steps, data, state)
        return jax.tree.map(lambda own: jnp.moveaxis(own, -1, 0), state), jax.tree.map(lambda _: True, state)

    return loop(data, state)
