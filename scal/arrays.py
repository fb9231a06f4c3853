"""Code that serves NumPy and JAX alike, and dataclasses whose arrays are a compiled program's arguments."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, TypeAlias, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

import scal.compilation  # noqa: F401  (float64 must be on before any array reaches JAX)

T = TypeVar("T")

AnyArray: TypeAlias = Any
"""NumPy's at rest, and JAX's inside a compiled program."""


def namespace(*values: Any) -> Any:
    """jax.numpy if any of the values is JAX's. Otherwise NumPy, which spares small sums a compilation."""
    return jnp if any(isinstance(value, jax.Array) for value in values) else np


def stack(values: Any, axis: int = 0) -> AnyArray:
    """Join numbers or arrays along a new axis, whichever kind each is."""
    values = list(values)
    xp = namespace(*values)
    return xp.stack([xp.asarray(value, float) if np.ndim(value) == 0 else value for value in values], axis)


def static(**options: Any) -> Any:
    """A field that shapes the compiled program (a name, a window length); it must be hashable."""
    return field(metadata={"static": True}, **options)


def label(**options: Any) -> Any:
    """A field that the compiled program never sees, such as a table. Inside the program it is None."""
    return field(metadata={"label": True}, **options)


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(field, static, label))
def traced(cls: type[T]) -> type[T]:
    """Make a frozen dataclass whose other fields are arguments, which change without a new compilation."""
    made: Any = dataclass(frozen=True, kw_only=True)(cls)

    def named(wanted: Callable[[Any], Any]) -> tuple[str, ...]:
        return tuple(own.name for own in fields(made) if wanted(own.metadata))

    arrays = named(lambda marks: not (marks.get("static") or marks.get("label")))
    statics = named(lambda marks: marks.get("static"))
    labels = dict.fromkeys(named(lambda marks: marks.get("label")))
    jax.tree_util.register_pytree_node(
        made,
        lambda own: ([getattr(own, name) for name in arrays], tuple(getattr(own, name) for name in statics)),
        lambda fixed, values: made(**dict(zip(arrays + statics, (*values, *fixed), strict=True)), **labels),
    )
    return made
