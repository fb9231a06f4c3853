"""A user's likelihood function as a part of the compiled program."""

import hashlib
import warnings
from dataclasses import dataclass, field, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from scal.arrays import AnyArray
from scal.errors import InputError, suggest
from scal.population.labelled import labelled, variable_sizes
from scal.processes.axes import Axes
from scal.terms.distributions import Binomial, Family
from scal.user_code import UserFunction

TRACING = (
    " The trajectory holds JAX's arrays. Use jax.numpy in place of numpy and math, jnp.where in place of if, "
    "a variable's .data, a column's .to_numpy(), and lookup to pick a value for each row."
)


def _apart() -> Any:
    return field(compare=False, repr=False)


@dataclass(frozen=True)
class UserProgram:
    """It is known by what it computes, so no change to the function, a helper or a global goes unseen."""

    function: UserFunction = _apart()
    axes: Axes = _apart()
    rows: pd.DataFrame | None = _apart()
    constants: dict[str, Any] = _apart()
    """The keywords that are not arguments of the compiled program."""
    column: str = field(default="", compare=False, repr=False)
    """The observed one, if the function returns a distribution."""
    family: type[Family] | None = None
    digest: str = ""

    def traced(self, parameters: dict[str, AnyArray]) -> Self:
        """With what a run on arrays of the model's shapes shows."""
        answers = []

        def run(arrays: dict[str, Array], parameters: dict[str, Array]) -> tuple[Array, ...]:
            answers.append(self._answer(arrays, parameters))
            return self._arrays(answers[0])

        abstract = {
            name: jax.ShapeDtypeStruct(tuple(sizes.values()), float)
            for name, sizes in variable_sizes(self.axes).items()
        }
        keywords = {name: jax.ShapeDtypeStruct(np.shape(own), float) for name, own in parameters.items()}
        # Without the unused arguments, the text would not say which of two variables is used.
        text = jax.jit(run, keep_unused=True).lower(abstract, keywords).as_text()
        found = replace(self, digest=hashlib.sha256(text.encode()).hexdigest())
        if isinstance(answers[0], Family):
            return replace(found, family=type(answers[0]), column=answers[0].column)
        return found

    def __call__(self, arrays: dict[str, AnyArray], parameters: dict[str, AnyArray]) -> tuple[Array, ...]:
        """The distribution's centre and spread, or else the negative log-likelihood."""
        if self.traced(parameters) != self:
            raise InputError(
                f"{self.function} does not calculate what it did when the model was built. Build the model "
                "again, and draw no random numbers in the function."
            )
        return self._arrays(self._answer(arrays, parameters))

    def rows_stand_alone(self, parameters: dict[str, AnyArray]) -> bool:
        """Whether no observation enters but by its own row's density, as it would in a closed-form q."""
        if self.family is None or self.rows is None:
            return False
        blind = replace(self, rows=self.rows.assign(**{self.column: np.nan}))
        try:
            with warnings.catch_warnings(action="ignore"):
                return blind.traced(parameters) == self
        except InputError:
            return False

    def _answer(self, arrays: dict[str, AnyArray], parameters: dict[str, AnyArray]) -> Any:
        table = () if self.rows is None else (self.rows.reset_index(drop=True),)
        try:
            return self.function(labelled(arrays, self.axes), *table, **self.constants, **parameters)
        except InputError as error:
            untraceable = isinstance(error.__cause__, jax.errors.JAXTypeError | jax.errors.JAXIndexError)
            if untraceable or "Tracer" in str(error):
                raise InputError(f"{str(error).rstrip('.')}.{TRACING}") from error
            raise

    def _arrays(self, answer: Any) -> tuple[Array, ...]:
        if not isinstance(answer, Family):
            return (self._by_row(answer, "a negative log-likelihood").sum(),)
        if self.rows is None:
            raise InputError(f"{self.function} returns a distribution, which needs data. Give the term some.")
        observed = self._column(answer.column)
        centre, spread = (
            jnp.broadcast_to(self._by_row(own, "a distribution with an argument"), observed.shape)
            for own in (answer.centre, answer.spread)
        )
        impossible, allowed = ~answer.possible(observed) & ~np.isnan(observed), answer.allowed
        trials = self._column(answer.spread) if isinstance(answer.spread, str) else _unlabelled(answer.spread)
        if isinstance(answer, Binomial) and not isinstance(trials, jax.Array):
            impossible |= observed > np.asarray(trials)
            allowed += ", and no more than the trials"
        if impossible.any():
            row = int(impossible.argmax())
            raise InputError(
                f"{self.function}: {answer.column} is {observed[row]:g} in row {self.rows.index[row] + 1} of "
                f"its data, but for a {type(answer).__name__} it must be {allowed}. Correct it, or leave it "
                "empty."
            )
        return centre, spread

    def _column(self, name: Any) -> np.ndarray:
        assert self.rows is not None
        if not isinstance(name, str) or name not in self.rows:
            hint = suggest(name if isinstance(name, str) else "", map(str, self.rows))
            raise InputError(f"{self.function}: its distribution must name a column of its data. {hint}")
        if not pd.api.types.is_numeric_dtype(self.rows[name]):
            raise InputError(f'{self.function}: the column "{name}" holds text. Give it numbers.')
        return self.rows[name].to_numpy(float, na_value=np.nan)

    def _by_row(self, value: Any, what: str) -> Array:
        """One number, or one for each row. A text stands for that column."""
        if isinstance(value, str) and self.rows is not None:
            value = self._column(value)
        try:
            values = jnp.asarray(_unlabelled(value), float).squeeze()
        except (TypeError, ValueError):
            raise InputError(
                f"{self.function} returned {str(value)[:60]}. Return a distribution, such as "
                'Normal("value", mean, sd), or a negative log-likelihood.'
            ) from None
        if self.rows is not None and values.shape not in ((), (len(self.rows),)):
            raise InputError(
                f"{self.function} returned {what} of shape {values.shape}. Give one number, or one for each "
                f"of the {len(self.rows)} rows. Sum over the other axes, or select from them."
            )
        return values


def _unlabelled(value: Any) -> Any:
    return (
        value.data if hasattr(value, "dims") else value.to_numpy() if isinstance(value, pd.Series) else value
    )
