"""`[terms]`: a user's own likelihood or penalty."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from scal.arrays import AnyArray, stack, static, traced
from scal.data.readers.user_tables import year_column
from scal.data.tables import OUTSIDE_MODEL_YEARS, Tables
from scal.errors import InputError
from scal.population.labelled import trajectory_arrays
from scal.population.population import Population
from scal.population.trajectory import Trajectory
from scal.processes.axes import within
from scal.terms.base import Draw, Exclusion, Fitted, Lever, Prediction, Term, Variables
from scal.terms.user_program import UserProgram
from scal.user_code import UserFunction


def build(population: Population, tables: Tables) -> Iterator[Term | Exclusion]:
    study, axes = population.study, population.axes
    for name, settings in study.terms.items():
        where, rows = f"{study.file}: terms.{name}", tables.user[name] if settings.data else None
        if rows is not None and (column := year_column(rows)):
            if not pd.api.types.is_numeric_dtype(rows[column]) or rows[column].isna().any():
                raise InputError(f"{where}.data: {column} must be a number on every row. Fill it in.")
            inside = within(rows[column].to_numpy(int), (axes.years[0], axes.years[-1]))
            for year in rows[column][~inside]:
                yield Exclusion(name, name, int(year), OUTSIDE_MODEL_YEARS, 1)
            rows = rows[inside]
        if rows is not None and not len(rows):
            continue
        parameters = {
            key: _array(value)
            for key, value in settings.parameters.items()
            if np.asarray(value).dtype == float or study.estimates("terms", name, "parameters", key)
        }
        constants = {key: value for key, value in settings.parameters.items() if key not in parameters}
        function = UserFunction.of(settings.function, study.folder, f"{where}.function: ", tables.code)
        function.check_call(("trajectory",) if rows is None else ("trajectory", "table"), settings.parameters)
        yield UserTerm(
            name=name,
            title=settings.title or name.replace("_", " ").capitalize(),
            table=None if rows is None else name,
            program=UserProgram(function, axes, rows, constants),
            parameters=parameters,
            key_of=population.life.key_at(0)[:-1].astype(np.int32),
        ).over(rows, settings.weight)


def _array(value: Any) -> Float[AnyArray, "..."]:
    return stack(value) if isinstance(value, tuple) else stack([value]).reshape(())


@traced
class UserTerm(Term):
    program: UserProgram = static()
    parameters: dict[str, Float[AnyArray, "..."]]
    key_of: Int[AnyArray, "year"]
    observed: Float[AnyArray, "row"] = None
    weight: Float[AnyArray, "#row"] = None

    def over(self, rows: pd.DataFrame | None, weight: float) -> Self:
        """The term for these rows, which are constants of its program."""
        program = replace(self.program, rows=rows).traced(self.parameters)
        if program.family is None or rows is None:
            return replace(self, program=program, weight=np.full(1, weight))
        observed = rows[program.column].to_numpy(float, na_value=np.nan)
        return replace(
            self, program=program, observed=np.nan_to_num(observed), weight=weight * np.isfinite(observed)
        )

    def at(self, population: Population) -> Self:
        given = population.study.terms[self.name].parameters
        return replace(self, parameters={key: _array(given[key]) for key in self.parameters})

    def evaluate(self, trajectory: Trajectory) -> Fitted:
        answer = self.program(trajectory_arrays(trajectory, trajectory.series, self.key_of), self.parameters)
        used = self.weight > 0
        if self.program.family is None:
            return {"nll": jnp.where(used, self.weight * answer[0], 0).sum()}
        # A row without weight may be impossible, and zero times infinity is NaN.
        safe = (jnp.where(used, *pair) for pair in zip((self.observed, *answer), (1, 0.5, 2), strict=True))
        nll = (self.weight * self.program.family.nll(*safe)).sum()
        return {"nll": nll, "centre": answer[0], "spread": answer[1]}

    def until(self, population: Population, last_year: int) -> Self:
        rows, years = self.program.rows, self._years
        if rows is None:
            return self
        if years is None or not (years <= last_year).any():
            return self.weighted(0)
        if self.program.rows_stand_alone(self.parameters):
            return replace(self, weight=self.weight * (years <= last_year))
        # The function may pool its rows, so it must not see the later ones. This costs a compilation.
        return self.over(rows[years <= last_year], self.weight.max())

    def weighted(self, factor: float) -> Self:
        return replace(self, weight=factor * self.weight)

    def idle_settings(self) -> list[tuple[str, ...]]:
        return [] if self.weight.any() else [("terms", self.name)]

    def peel_cautions(self) -> list[str]:
        if self.program.rows is None:
            return [f"terms.{self.name} has no data to peel, so the peels keep it, whatever years it uses."]
        return [f"terms.{self.name} has no year column, so the peels go without it."] * (self._years is None)

    def simulation_cautions(self) -> list[str]:
        if self.program.rows is None or not self.weight.any():
            return []
        if self.program.family is None:
            return [f"terms.{self.name} returns no distribution, so every refit keeps its real data."]
        text = f"terms.{self.name} is simulated from its distribution, whatever its weight."
        return [text] * bool(self.weight.max() != 1)

    def describe(self, prediction: Prediction) -> Variables:
        family, fitted = self.program.family, prediction.fitted[self.name]
        if family is None:
            return {}
        observed = np.where(self.weight > 0, self.observed, np.nan)
        columns = {
            "observed": observed,
            "predicted": family.expected(fitted["centre"], fitted["spread"]),
            "residual": family.residual(observed, fitted["centre"], fitted["spread"]),
        } | ({} if self._years is None else {"year": self._years})
        return {f"{self.name}_{column}": (f"{self.name}_row", values) for column, values in columns.items()}

    def levers(self, population: Population) -> Iterator[Lever]:
        words = f"weight of {self.title.lower()}"
        yield Lever(f"{self.name}_weight", "", None, float(self.weight.max()), words, "weight", slice(None))

    def simulator(self, prediction: Prediction, noise: Any) -> Draw | None:
        return partial(self._draw, prediction.fitted[self.name]) if self.program.family else None

    def _draw(self, fitted: Fitted, random: np.random.Generator) -> pd.DataFrame:
        rows, column, family = self.program.rows, self.program.column, self.program.family
        assert rows is not None and family is not None
        seen, values = rows[column].notna().to_numpy(), np.full(len(rows), np.nan)
        values[seen] = family.draw(random, fitted["centre"][seen], fitted["spread"][seen])
        return rows.assign(**{column: values}).reset_index(drop=True)

    @property
    def _years(self) -> Int[np.ndarray, "row"] | None:
        rows = self.program.rows
        return rows[column].to_numpy(int) if rows is not None and (column := year_column(rows)) else None
