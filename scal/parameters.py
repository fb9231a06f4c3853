"""Parameter blocks, and the one flat vector that the optimiser and the sampler move."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from scal.arrays import AnyArray, namespace
from scal.errors import InputError, suggest

Parameters = dict[str, AnyArray]
"""Each block's array on the estimated scale, by the block's name."""
Shapes = tuple[tuple[str, tuple[int, ...]], ...]


class Transform(NamedTuple):
    """From the scale on which a parameter is estimated to its natural one."""

    kind: Literal["linear", "log", "logit"] = "linear"
    unit: float = 1.0
    """The natural value of one unit of a linear scale."""

    def natural(self, value: AnyArray) -> AnyArray:
        if self.kind == "linear":
            return value * self.unit
        exp = namespace(value).exp
        return exp(value) if self.kind == "log" else 1 / (1 + exp(-value))

    def estimated(self, value: AnyArray) -> AnyArray:
        if self.kind == "linear":
            return value / self.unit
        return np.log(value if self.kind == "log" else value / (1 - value))

    def slope(self, value: AnyArray) -> AnyArray:
        """The change in the natural value for a unit of the estimated one."""
        natural = self.natural(value)
        return {"linear": self.unit, "log": natural, "logit": natural * (1 - natural)}[self.kind]


LOG, LOGIT = Transform("log"), Transform("logit")


class Scales(NamedTuple):
    """The linear and logarithmic transforms of many parameters, as arguments of a compiled program."""

    logged: Float[AnyArray, "parameter"]
    unit: Float[AnyArray, "parameter"]

    @classmethod
    def of(cls, transforms: Sequence[Transform]) -> Self:
        logged = np.array([own.kind == "log" for own in transforms], float)
        return cls(logged, np.array([own.unit for own in transforms], float))

    def natural(self, values: Float[AnyArray, "parameter"]) -> Float[AnyArray, "parameter"]:
        xp = namespace(values, self.unit)
        return xp.where(self.logged > 0, xp.exp(self.logged * values), values * self.unit)


class Density(NamedTuple):
    """A prior on the natural scale.

    It is a normal's kernel, times powers of the distances from two ends, times exp(-rate x - constant).
    """

    mean: float = 0.0
    precision: float = 0.0
    lower: float = 0.0
    upper: float = 0.0
    lower_power: float = 0.0
    upper_power: float = 0.0
    rate: float = 0.0
    constant: float = 0.0

    def nll(self, value: AnyArray) -> AnyArray:
        """The fields may be arrays, of many priors."""
        xp = namespace(value)
        above = xp.where(self.lower_power != 0, value - self.lower, 1)
        below = xp.where(self.upper_power != 0, self.upper - value, 1)
        powers = self.lower_power * xp.log(above) + self.upper_power * xp.log(below)
        return self.precision * (value - self.mean) ** 2 / 2 - powers + self.rate * value + self.constant


class Parameter(NamedTuple):
    """One number, on the scale on which it is estimated."""

    name: str
    start: float
    free: bool
    lower: float
    upper: float
    prior: tuple[float, float] = (0.0, np.inf)
    """The mean and SD of a normal prior."""
    transform: Transform = Transform()
    step: float = 1.0
    """The size of step that changes the objective about as much as a unit step in a typical parameter."""
    spread: float = 1.0
    """The factor on the SD with which a start is jittered."""
    bounds_may_bind: bool = False
    """Whether an optimum at a bound stands. Other bounds only keep a search from straying."""
    first_year: int = 0
    """A peel that ends earlier says nothing of it."""
    density: Density | None = None
    jacobian: float = 0.0
    """The slope that the log posterior gains, where the prior is a density on the natural scale."""
    soft_bounds: Density | None = None
    waits: bool = False
    """Whether a cold search holds it until the size of the stock is found."""
    added_to: str = ""
    """For the logarithm of a gap, the parameter that is the logarithm of the length where the gap begins."""


@dataclass(frozen=True)
class ParameterBlock:
    """A named array of parameters."""

    name: str
    shape: tuple[int, ...]
    elements: tuple[Parameter, ...]
    sets_scale: bool = False
    """Whether adding ln 2 to all such blocks doubles the stock."""

    @classmethod
    def of(
        cls, name: str, rows: Sequence[Parameter] | Sequence[list[Parameter]], sets_scale: bool = False
    ) -> Self:
        """From a list of parameters, or a list of equally long lists."""
        if rows and isinstance(rows[0], list):
            elements = tuple(element for row in rows for element in row)
            return cls(name, (len(rows), len(rows[0])), elements, sets_scale)  # type: ignore[arg-type]
        return cls(name, (len(rows),), tuple(rows), sets_scale)  # type: ignore[arg-type]


def unpack(vector: Float[AnyArray, "parameter"], shapes: Shapes) -> Parameters:
    """The blocks of a vector. Those of a NumPy vector are views of it."""
    ends = np.cumsum([math.prod(shape) for _, shape in shapes])[:-1].tolist()
    parts = namespace(vector).split(vector, ends)
    return {name: part.reshape(shape) for (name, shape), part in zip(shapes, parts, strict=True)}


@dataclass(frozen=True)
class ParameterSet:
    """Every element of the parameter vector. Those that are not `free` stay at their start."""

    blocks: tuple[ParameterBlock, ...]
    names: tuple[str, ...]
    start: Float[np.ndarray, "parameter"]
    free: Bool[np.ndarray, "parameter"]
    lower: Float[np.ndarray, "parameter"]
    upper: Float[np.ndarray, "parameter"]

    @classmethod
    def of(cls, blocks: Iterable[ParameterBlock]) -> Self:
        blocks = tuple(blocks)
        names, *columns = zip(*(element[:5] for block in blocks for element in block.elements), strict=True)
        start, free, lower, upper = (np.array(column, float) for column in columns)
        return cls(blocks, names, start, free > 0, np.minimum(lower, start), np.maximum(upper, start))

    @property
    def elements(self) -> list[Parameter]:
        """As their blocks declared them, before any was fixed or given another start."""
        return [element for block in self.blocks for element in block.elements]

    @property
    def shapes(self) -> Shapes:
        return tuple((block.name, block.shape) for block in self.blocks)

    @property
    def free_names(self) -> list[str]:
        return [name for name, free in zip(self.names, self.free, strict=True) if free]

    @property
    def free_bounds(self) -> tuple[Float[np.ndarray, "free"], Float[np.ndarray, "free"]]:
        return self.lower[self.free], self.upper[self.free]

    @property
    def limits(self) -> Float[np.ndarray, "2 free"]:
        """The bounds that may bind; the others are given as infinite."""
        return np.where(self.column("bounds_may_bind"), self.free_bounds, [[-np.inf], [np.inf]])

    def column(self, field: str) -> np.ndarray:
        """One field of `Parameter`, for each free parameter."""
        return np.array([getattr(element, field) for element in self.elements])[self.free]

    def unpack(self, vector: Float[AnyArray, "parameter"]) -> Parameters:
        return unpack(vector, self.shapes)

    def positions(self, block: str) -> Int[np.ndarray, "..."]:
        """Where a block's elements stand in the vector."""
        return self.unpack(np.arange(len(self.names)))[block]

    def in_blocks(self, names: Iterable[str]) -> Bool[np.ndarray, "parameter"]:
        wanted = set(names)
        return np.array([block.name in wanted for block in self.blocks for _ in block.elements])

    def position(self, name: str, where: str = "") -> int:
        if name not in self.names:
            raise InputError(f'{where}there is no parameter "{name}". {suggest(name, self.free_names)}')
        return self.names.index(name)

    def starting_at(self, values: Mapping[str, float], fixed: bool = False, where: str = "") -> Self:
        """A copy with the named parameters at these values; `fixed` keeps them there."""
        start, free = self.start.copy(), self.free.copy()
        for name, value in values.items():
            start[self.position(name, where)] = value
            free[self.position(name)] &= not fixed
        lower, upper = np.minimum(self.lower, start), np.maximum(self.upper, start)
        return replace(self, start=start, free=free, lower=lower, upper=upper)

    def complete(self, free_values: Float[np.ndarray, "free"]) -> Float[np.ndarray, "parameter"]:
        """The whole vector, given the estimated part."""
        vector = self.start.copy()
        vector[self.free] = free_values
        return vector
