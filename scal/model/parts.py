"""The model as a compiled program takes it: parameters, to rates, to the trajectory, to the terms."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import reduce
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import Array, Float

from scal.arrays import AnyArray, static, traced
from scal.errors import InputError
from scal.parameters import ParameterBlock, Parameters, Scales, Shapes, unpack
from scal.population.population import Population
from scal.population.trajectory import Trajectory, run_history
from scal.settings.numbers import Number, with_numbers
from scal.settings.study import Study
from scal.terms.base import Prediction, Term

Place = tuple[str, ...]
"""The names that lead from the parts to one of their arrays."""


@traced
class Parts:
    """Its arrays are the program's arguments. Only their shapes and the static fields call for a new one."""

    population: Population
    terms: dict[str, Term]
    shapes: Shapes = static()
    link: "Link | None" = static(default=None)
    scales: Scales | None = None
    """Kept out of the link, since they follow the starting values, which a grid may vary."""

    def natural(self, vector: Float[AnyArray, "parameter"]) -> Parameters:
        """The blocks of `[estimate]`, on their natural scales."""
        assert self.scales is not None
        return unpack(self.scales.natural(vector), self.shapes)

    def at(self, vector: Float[AnyArray, "parameter"]) -> Self:
        """With the arrays that follow from the estimated numbers of the study."""
        if self.link is None:
            return self
        parts = self
        for place, values in self.link.arrays(self.natural(vector)).items():
            parts = with_array(parts, place, values)
        return parts


def predict(vector: Float[Array, "parameter"], parts: Parts) -> Prediction:
    """Run the model and compare it with the data. The objective is the result's `nll`."""
    parameters, parts = unpack(vector, parts.shapes), parts.at(vector)
    rates = parts.population.rates(parameters)
    trajectory = Trajectory(parts.population, vector, parameters, run_history(parts.population, rates), rates)
    fitted = {name: term.evaluate(trajectory) for name, term in parts.terms.items()}
    return Prediction(trajectory, parts.terms, fitted)


@dataclass(frozen=True)
class Link:
    """From the parameters of `[estimate]` to the arrays that depend on them.

    The processes and terms calculate their arrays again, from a study in which those numbers are JAX's. What
    still comes out as NumPy's depends on no parameter, and stays an argument that was calculated once.
    """

    parts: Parts = field(compare=False, repr=False)
    numbers: dict[str, list[Number]] = field(compare=False, repr=False)
    blocks: tuple[ParameterBlock, ...] = field(compare=False, repr=False)
    places: tuple[Place, ...] = ()
    digest: str = ""
    """Of the calculation, with its constants, so that equal links share a compiled program."""

    @classmethod
    def of(cls, parts: Parts, numbers: dict[str, list[Number]], blocks: list[ParameterBlock]) -> Self:
        link, places = cls(parts, numbers, tuple(blocks)), list[Place]()

        def dependent(parameters: Parameters) -> list[Array]:
            found = {place: own for place, own in link._calculated(parameters) if isinstance(own, jax.Array)}
            places[:] = found
            return list(found.values())

        abstract = {block.name: jax.ShapeDtypeStruct(block.shape, float) for block in blocks}
        try:
            traced_link = jax.jit(dependent).trace(abstract)
        except (jax.errors.JAXTypeError, TypeError):
            if len(blocks) > 1:
                for block in blocks:
                    cls.of(parts, {block.name: numbers[block.name]}, [block])
                raise
            raise _not_a_rate(parts, blocks[0].name) from None
        lowered = traced_link.lower()
        used = _used_inputs(traced_link.jaxpr.jaxpr)
        for name, is_used in zip(sorted(abstract), used, strict=True):
            if not is_used:
                raise _not_a_rate(parts, name)
        return replace(
            link, places=tuple(places), digest=hashlib.sha256(lowered.as_text().encode()).hexdigest()
        )

    def study(self, parameters: Parameters) -> Study:
        """With the estimated numbers, given on their natural scales, in their places."""
        values: dict[tuple, AnyArray] = {}
        for block in self.blocks:
            own = parameters[block.name]
            each = zip(self.numbers[block.name], [own.reshape(())] if own.size == 1 else own, strict=True)
            values |= {
                number.path: value if isinstance(value, jax.Array) else value[()] for number, value in each
            }
        return with_numbers(self.parts.population.study, values)

    def arrays(self, parameters: Parameters) -> dict[Place, AnyArray]:
        return {place: values for place, values in self._calculated(parameters) if place in self.places}

    def _calculated(self, parameters: Parameters) -> Iterator[tuple[Place, AnyArray]]:
        population = self.parts.population.at(self.study(parameters))
        terms = {name: term.at(population) for name, term in self.parts.terms.items()}
        return arrays_of(replace(self.parts, population=population, terms=terms))


def arrays_of(node: Any, place: Place = ()) -> Iterator[tuple[Place, AnyArray]]:
    """Every argument of the compiled program, with its place."""
    if isinstance(node, np.ndarray | np.generic | jax.Array):
        yield place, node
        return
    members = node if isinstance(node, dict) else node._asdict() if hasattr(node, "_asdict") else {}
    if is_dataclass(node):
        members = {own.name: getattr(node, own.name) for own in fields(node) if not own.metadata}
    for name, member in members.items():
        yield from arrays_of(member, (*place, name))


def array_at(node: Any, place: Place) -> AnyArray:
    return reduce(lambda own, name: own[name] if isinstance(own, dict) else getattr(own, name), place, node)


def with_array(node: Any, place: Place, values: AnyArray) -> Any:
    if not place:
        return values
    name, rest = place[0], place[1:]
    if isinstance(node, dict):
        return node | {name: with_array(node[name], rest, values)}
    changed = {name: with_array(getattr(node, name), rest, values)}
    return node._replace(**changed) if isinstance(node, tuple) else replace(node, **changed)  # type: ignore[attr-defined]


def _used_inputs(program: Any) -> list[bool]:
    """Whether the outputs of a traced function depend on each of its inputs."""
    needed = {id(variable) for variable in program.outvars}
    for equation in reversed(program.eqns):
        if any(id(variable) in needed for variable in equation.outvars):
            needed |= {id(variable) for variable in equation.invars}
    return [id(variable) in needed for variable in program.invars]


def _not_a_rate(parts: Parts, key: str) -> InputError:
    return InputError(
        f'{parts.population.study.file}: estimate: "{key}" cannot be estimated. Either the model does not '
        "use it, or it is a weight, a bound or a part of the model's structure. Remove it from [estimate]."
    )
