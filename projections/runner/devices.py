"""Where the loop runs: the devices, how a batch is split over them, and how large it may be."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array

from projections.setup.arrays import LoopAxes
from scal.errors import InputError

# A processor is quickest while the solver's arrays stay in its cache.
CPU_WORKING_BYTES = 700_000
CPU_BATCHES = (64, 200)
SHARE_OF_DEVICE_MEMORY = 0.25


def find_devices(choice: str) -> tuple[Any, ...]:
    """The devices for `--device`; "auto" takes the accelerators if there are any."""
    if choice not in ("cpu", "gpu", "auto"):
        raise InputError(f'There is no device "{choice}". Choose cpu, gpu or auto.')
    try:
        return tuple(jax.local_devices(backend=None if choice == "auto" else str(choice)))
    except RuntimeError as error:
        raise InputError(
            f"--device {choice}: JAX finds no {choice.upper()} here. For an NVIDIA GPU, install scal with "
            'its "cuda" extra and check the driver with nvidia-smi. Otherwise use --device auto.'
        ) from error


def batch_size(axes: LoopAxes, itemsize: int, device: Any) -> int:
    """How many simulations go through the loop together on one device."""
    cells, fleets = len(axes.stocks) * axes.sexes * len(axes.ages), len(axes.fleets)
    working = itemsize * cells * (4 * fleets + 8 * len(axes.areas))
    if device.platform == "cpu":
        return int(np.clip(CPU_WORKING_BYTES // working // 8 * 8, *CPU_BATCHES))
    sampled = len(axes.sampled_fleets) * len(axes.ages)
    series = len(axes.stocks) + len(axes.areas) + len(axes.indices) + sampled
    kept = itemsize * 16 * series * (axes.years[-1] - axes.first_year + 1)
    free = (device.memory_stats() or {}).get("bytes_limit", 2**31) * SHARE_OF_DEVICE_MEMORY
    return max(int(free // (working * (fleets + 2) + kept)), 1)


def over_batches(function: Callable[[Any, Any], Any], devices: tuple[Any, ...]) -> Callable[..., Any]:
    """From `function(shared, batch)`, a program `(shared, used, batches)` that is sharded over the devices.

    The arrays of `batches` and of the result have a leading axis of batches, of size one where all share a
    value. Each device works through the first `used[device]` of its own, and none waits for another.
    """

    def in_turn(shared: Any, used: Array, batches: Any) -> Any:
        count = max(len(values) for values in jax.tree.leaves(batches))

        @jax.jit
        def one(batch: Array | int) -> Any:
            return function(shared, jax.tree.map(lambda own: own[batch if len(own) > 1 else 0], batches))

        def store(batch: Array, results: Any) -> Any:
            write = partial(jax.lax.dynamic_update_index_in_dim, index=batch, axis=0)
            return jax.tree.map(write, results, one(batch))

        if count == 1:
            return jax.tree.map(lambda result: result[None], one(0))
        shapes = jax.eval_shape(one, np.int32(0))
        empty = jax.tree.map(lambda result: jnp.zeros((count, *result.shape), result.dtype), shapes)
        return jax.lax.fori_loop(np.int32(0), used[0], store, empty)

    if len(devices) == 1:
        return in_turn
    mesh, whole, split = Mesh(np.array(devices), ("batch",)), PartitionSpec(), PartitionSpec("batch")

    def sharded(shared: Any, used: Array, batches: Any) -> Any:
        specs = (whole, split, jax.tree.map(lambda values: split if len(values) > 1 else whole, batches))
        program = jax.shard_map(in_turn, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
        return program(shared, used, batches)

    return sharded
