"""Users' own procedures: a function `rule(view, parameters)` that a study names as "file.py:rule"."""

import inspect
import json
import tokenize
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.errors import JAXIndexError, JAXTypeError

from projections.procedures.base import Decision, Procedure, View, static, traced
from projections.procedures.rule_file import RuleFile, blamed_on
from scal.errors import InputError, suggest


@traced
class Custom(Procedure):
    """A user's function. A file's source goes with it, so that a worker on another machine needs no file."""

    path: str = static()
    name: str = static()
    source: RuleFile | Callable[..., Any] = static(repr=False)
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
        if isinstance(self.source, RuleFile):
            answer = self.source.call(self.name, view, self.parameters)
        else:
            with blamed_on(self.path):
                answer = self.source(view, self.parameters)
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
    file, _, name = reference.rpartition(":")
    path = folder / Path(file).expanduser()
    if not path.is_file():
        raise InputError(f"There is no file {path}. A procedure's file is found from the study's folder.")
    with blamed_on(str(path)), tokenize.open(path) as stream:
        source = RuleFile(str(path), stream.read())
    functions = {
        key: value
        for key, value in vars(source.module).items()
        if callable(value) and not inspect.isclass(value)
    }
    if name not in functions:
        raise InputError(f'{path} has no function "{name}". {suggest(name, functions)}')
    return replace(from_function(functions[name], parameters), path=str(path), name=name, source=source)


def from_function(function: Callable[..., Any], parameters: Mapping[str, Any]) -> Custom:
    """A procedure from a function that is already in Python, as in a notebook."""
    name = getattr(function, "__name__", "rule")
    path = function.__code__.co_filename if inspect.isfunction(function) else name
    try:
        inspect.signature(function).bind(None, None)
    except TypeError as error:
        raise InputError(f"{path}: write the function as {name}(view, parameters).") from error
    return Custom(path=path, name=name, source=function, numbers={}).with_parameters(parameters)
