"""The AI rule's neural network: two hidden layers of rectified linear units, fitted with RMSprop."""

import math
from collections.abc import Callable, Mapping
from functools import cache, partial
from itertools import count, islice, pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from scal.compilation import QUICK_OPTIONS, known_options

HIDDEN = (24, 24)
# Table 2 of the AI description: training, validation and testing.
SPLIT = {"training": 0.75, "validation": 0.20, "testing": 0.05}
KEPT_QUANTILE = 0.9
LEAST_BIOMASS = 1e-3
BATCH = 128
LEARNING_RATE = 1e-3

Layers = list[tuple[Float[Array, "input output"], Float[Array, "output"]]]


class Network(NamedTuple):
    """A fitted network, with the means and SDs that normalised its data."""

    layers: Any
    input_mean: Any
    input_sd: Any
    output_mean: Any
    output_sd: Any
    errors: Any = (np.nan,) * len(SPLIT)
    """The root mean squared error of log biomass in each part of the data."""

    def to_arrays(self, prefix: str) -> dict[str, np.ndarray]:
        arrays = [*(array for layer in self.layers for array in layer), *self[1:]]
        return {f"{prefix}_{position}": np.asarray(array) for position, array in enumerate(arrays)}

    @classmethod
    def from_arrays(cls, stored: Mapping[str, np.ndarray], prefix: str) -> "Network":
        arrays = (stored[f"{prefix}_{position}"] for position in count())
        layers = [(next(arrays), next(arrays)) for _ in range(len(HIDDEN) + 1)]
        return cls(layers, *islice(arrays, len(cls._fields) - 1))

    def predict(self, inputs: Float[Array, "*case input"]) -> Float[Array, "*case"]:
        """The logarithm of biomass. A missing input takes its training mean."""
        own = jax.tree.map(lambda leaf: jnp.asarray(leaf, inputs.dtype), self)
        return own.output_mean + own.output_sd * forward(own.layers, own.normalise(inputs))

    def normalise(self, inputs: Float[Array, "*case input"]) -> Float[Array, "*case input"]:
        centre = jnp.broadcast_to(self.input_mean, inputs.shape)
        spread = jnp.broadcast_to(self.input_sd, inputs.shape)
        return (jnp.where(jnp.isnan(inputs), centre, inputs) - centre) / spread


def forward(layers: Layers, values: Float[Array, "*case input"]) -> Float[Array, "*case"]:
    for depth, (weights, biases) in enumerate(layers):
        values = (jax.nn.relu(values) if depth else values) @ weights
        values += jnp.broadcast_to(biases, values.shape)
    return values[..., 0]


def initial_layers(inputs: int, random: np.random.Generator) -> Layers:
    """Glorot's uniform weights and zero biases, as Keras starts them."""
    layers = []
    for before, after in pairwise((inputs, *HIDDEN, 1)):
        weights = random.uniform(-1, 1, (before, after)) * np.sqrt(6 / (before + after))
        layers.append(jax.device_put((weights.astype(np.float32), np.zeros(after, np.float32))))
    return layers


def fit_network(
    inputs: Float[np.ndarray, "case input"], biomass: Float[np.ndarray, "case"], epochs: int, seed: int
) -> Network:
    """Minimise the squared error of log biomass.

    The highest tenth of the biomasses is left out, and the epoch with the least validation error is kept.
    """
    random = np.random.default_rng(seed)
    cases = random.permutation(np.flatnonzero(biomass <= np.quantile(biomass, KEPT_QUANTILE)))
    edges = np.round(np.cumsum(list(SPLIT.values()))[:-1] * len(cases)).astype(int)
    training, validation, _ = parts = np.split(cases, edges)
    # A stock that has been fished out would otherwise dominate the error.
    target = np.log(np.maximum(biomass, LEAST_BIOMASS * np.median(biomass)))

    known = np.ma.masked_invalid(inputs[training])
    spread = known.std(0).filled(0)
    # An input that never varied, as in a series that has ended, carries nothing.
    spread = np.where(spread > 1e-9 * np.abs(known).mean(0).filled(0), spread, np.inf)
    network = Network(
        [], known.mean(0).filled(0), spread, target[training].mean(), target[training].std() or 1.0
    )
    x = jax.device_put(np.asarray(jax.jit(Network.normalise)(network, inputs), np.float32))
    y = jax.device_put(((target - network.output_mean) / network.output_sd).astype(np.float32))
    start = initial_layers(inputs.shape[1], random)
    layers = _descend(start, x, y, training, validation, jax.random.PRNGKey(seed), epochs)
    network = jax.tree.map(np.asarray, network._replace(layers=layers))

    error = np.asarray(jax.jit(Network.predict)(network, inputs)) - target
    return network._replace(errors=np.array([np.sqrt(np.mean(error[part] ** 2)) for part in parts]))


def _descend(
    layers: Layers,
    x: Float[Array, "case input"],
    y: Float[Array, "case"],
    training: Int[np.ndarray, "training"],
    validation: Int[np.ndarray, "validation"],
    key: Array,
    epochs: int,
) -> Layers:
    optimiser, epoch = _epoch()
    size = min(BATCH, len(training))
    state = layers, jax.jit(optimiser.init)(layers)
    best = jax.jit(_loss)(layers, np.asarray(x)[validation], np.asarray(y)[validation]), layers
    for own in np.asarray(jax.random.split(key, epochs)):
        batches = _shuffled(own, training)[: len(training) // size * size].reshape(-1, size)
        state, best = epoch(state, best, x, y, batches, validation)
    return best[1]


def _loss(layers: Layers, x: Float[Array, "case input"], y: Float[Array, "case"]) -> Float[Array, ""]:
    return jnp.mean((forward(layers, x) - y) ** 2)


@cache
def _epoch() -> tuple[Any, Callable[..., Any]]:
    """The optimiser, and a program that takes it through the batches and keeps the best layers so far."""
    import optax  # Only training needs it.

    optimiser = optax.rmsprop(LEARNING_RATE, decay=0.9, eps=1e-7, eps_in_sqrt=False)

    def epoch(
        state: Any, best: Any, x: Array, y: Array, batches: Array, validation: Array
    ) -> tuple[Any, Any]:
        def step(state: Any, cases: Int[Array, "batch"]) -> tuple[Any, None]:
            layers, moments = state
            updates, moments = optimiser.update(jax.grad(_loss)(layers, x[cases], y[cases]), moments)
            return (optax.apply_updates(layers, updates), moments), None

        state, _ = jax.lax.scan(step, state, batches)
        latest = _loss(state[0], x[validation], y[validation]), state[0]
        return state, jax.tree.map(partial(jnp.where, latest[0] < best[0]), latest, best)

    return optimiser, jax.jit(epoch, compiler_options=known_options(QUICK_OPTIONS))


def _shuffled(key: UInt32[np.ndarray, "2"], cases: Int[np.ndarray, "case"]) -> Int[np.ndarray, "case"]:
    """As `jax.random.permutation`, whose sort takes longer on a processor than the epoch that it serves."""
    for ranks in np.asarray(_ranks(key, len(cases)), np.uint64):
        cases = cases[np.sort(ranks << 32 | np.arange(len(cases), dtype=np.uint64)) & 0xFFFFFFFF]
    return cases


@partial(jax.jit, static_argnums=1)
def _ranks(key: UInt32[Array, "2"], count: int) -> list[UInt32[Array, "case"]]:
    """Enough rounds of random numbers that two cases are unlikely to tie in all."""
    ranks = []
    for _ in range(math.ceil(3 * math.log2(count) / 32)):
        key, own = jax.random.split(key)
        ranks.append(jax.random.bits(own, (count,), jnp.uint32))
    return ranks
