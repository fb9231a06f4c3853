"""Users' own procedures: a function `rule(view, parameters)` that a study names as "file.py:rule"."""

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.errors import JAXIndexError, JAXTypeError

from projections.procedures.base import Decision, Procedure, View, static, traced
from scal.errors import InputError
from scal.user_code import UserFile, UserFunction


@traced
class Custom(Procedure):
    """A user's function. A file's source goes with it, so that a worker on another machine needs no file."""

    path: str = static()
    name: str = static()
    source: UserFile | Callable[..., Any] = static(repr=False)
    constants: str = static(default="{}")
    """The parameters that are not floats, as JSON. They may shape the program, as a window's length does."""
    numbers: dict[str, float]
    obstacle: str = static(default="")
    """Why JAX cannot trace the function, if it cannot."""

    @property
    def on_host(self) -> bool:
        return bool(self.obstacle)

    @property
    def parameters(self) -> dict[str, Any]:
        return json.loads(self.constants) | self.numbers

    def with_parameters(self, parameters: Mapping[str, Any]) -> Self:
        numbers = {key: value for key, value in parameters.items() if isinstance(value, float)}
        others = {key: value for key, value in parameters.items() if key not in numbers}
        return replace(self, numbers=numbers, constants=json.dumps(others, default=str))

    def prepare(self, history: View) -> Self:
        try:
            # A new function each time, or JAX would answer from an earlier trace.
            jax.eval_shape(lambda rule, view: rule.decide(view), self, history)
        except InputError as traced_fault:
            slow = replace(self, obstacle=str(traced_fault))
            if not isinstance(traced_fault.__cause__, JAXTypeError | JAXIndexError):
                try:
                    slow.decide(history)
                except InputError as fault:
                    if str(fault) == slow.obstacle:  # It fails on plain arrays too.
                        raise
            return slow
        return self

    def decide(self, view: View) -> Decision:
        answer = UserFunction(self.path, self.name, self.source)(view, self.parameters)
        tac, steps = (answer.tac, answer.steps) if isinstance(answer, Decision) else (answer, {})
        if isinstance(tac, Mapping) and set(tac) == set(view.areas):
            tac = [tac[area] for area in view.areas]
        try:
            if tac is None:
                raise TypeError
            arrays = np if self.on_host else jnp
            return Decision(arrays.asarray(tac, dtype=view.tac.dtype).reshape(len(view.areas)), dict(steps))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{self.path}: {self.name} returned {str(answer)[:80]}. Return one TAC for each area "
                f"({', '.join(view.areas)}): a number, a list, or a dictionary by area."
            ) from error


def load_custom(reference: str, folder: Path, parameters: Mapping[str, Any]) -> Custom:
    """The function that "file.py:name" refers to, with the file relative to `folder`."""
    return _custom(UserFunction.of(reference, folder), parameters)


def from_function(function: Callable[..., Any], parameters: Mapping[str, Any]) -> Custom:
    """A procedure from a function that is already in Python, as in a notebook."""
    return _custom(UserFunction.of(function), parameters)


def _custom(function: UserFunction, parameters: Mapping[str, Any]) -> Custom:
    function.check_call(("view", "parameters"))
    custom = Custom(path=function.path, name=function.name, source=function.source, numbers={})
    return custom.with_parameters(parameters)
