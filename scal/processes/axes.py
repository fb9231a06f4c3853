"""The labels of the model's axes."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from scal.settings.study import Study


@dataclass(frozen=True)
class Axes:
    years: Int[np.ndarray, "year"]
    ages: Int[np.ndarray, "age"]
    length_edges: Float[np.ndarray, "length+1"]
    stocks: tuple[str, ...]
    areas: tuple[str, ...]
    fleets: tuple[str, ...]
    indices: tuple[str, ...]
    sexes: int = 1
    seasons: int = 1
    """The steps in a year. An annual model has one, even if its fish grow by season."""
    surveys: tuple[str, ...] = ()

    @classmethod
    def of(cls, study: Study) -> Self:
        model, grid = study.model, study.model.length_grid
        return cls(
            years=np.arange(model.first_year, model.last_year + 1),
            ages=np.arange(model.first_age, model.plus_group + 1),
            length_edges=np.array(grid.all_edges, float),
            stocks=tuple(study.stocks),
            areas=study.areas,
            fleets=tuple(study.fleets),
            indices=tuple(study.indices),
            surveys=tuple(study.surveys),
            sexes=model.sexes,
            seasons=model.seasons if model.seasonal else 1,
        )

    @property
    def lengths(self) -> Float[np.ndarray, "length"]:
        """The midpoints of the length bins."""
        return (self.length_edges[1:] + self.length_edges[:-1]) / 2

    @property
    def gears(self) -> tuple[str, ...]:
        """Whatever has a selectivity: the fleets, then the surveys."""
        return self.fleets + self.surveys

    @property
    def groups(self) -> tuple[str, ...]:
        """Each sex of each stock; with one sex, the stocks."""
        if self.sexes == 1:
            return self.stocks
        return tuple(f"{stock}:{sex}" for stock in self.stocks for sex in ("female", "male"))

    @property
    def group_stocks(self) -> Int[np.ndarray, "group"]:
        return np.repeat(np.arange(len(self.stocks)), self.sexes)

    def stored(self, axes: str) -> list[str]:
        """The names of a variable's axes in a file, where a stock of one sex is its own group."""
        plain = {
            "group": "stock" if self.sexes == 1 else "group",
            "gear": "gear" if self.surveys else "fleet",
        }
        return [plain.get(axis, axis) for axis in axes.split()]

    def step_of(self, season: int | np.ndarray) -> Any:
        """The step, counted from 0, that holds a season, counted from 1."""
        return np.minimum(season, self.seasons) - 1

    @property
    def years_and_next(self) -> Int[np.ndarray, "year+1"]:
        return np.append(self.years, self.years[-1] + 1)

    def by_year(
        self, table: pd.DataFrame, name_column: str, names: tuple[str, ...], value_column: str
    ) -> Float[np.ndarray, "year name"]:
        """A column of a long table over the model's years, with NaN in the gaps."""
        values = np.full((len(self.years), len(names)), np.nan)
        row = table["year"].to_numpy(int) - self.years[0]
        column = positions(table[name_column], names)
        kept = (row >= 0) & (row < len(self.years)) & (column >= 0)
        values[row[kept], column[kept]] = table[value_column].to_numpy(float)[kept]
        return values


def positions(labels: pd.Series, names: tuple[str, ...]) -> Int[np.ndarray, "row"]:
    """Where each label stands among the names; -1 if it does not."""
    lookup = {name: position for position, name in enumerate(names)}
    return np.array([lookup.get(label, -1) for label in labels.tolist()], int)


def within(values: Int[np.ndarray, "value"], limits: tuple[int, int] | None) -> Bool[np.ndarray, "value"]:
    """Whether each value lies in the range, both ends included. No range holds everything."""
    return np.ones(len(values), bool) if limits is None else (values >= limits[0]) & (values <= limits[1])


def share_below(
    limit: Float[np.ndarray, "limit"], edges: Float[np.ndarray, "bin+1"]
) -> Float[np.ndarray, "bin limit"]:
    """The share of each bin that lies below each limit."""
    return np.clip((limit - edges[:-1, None]) / np.diff(edges)[:, None], 0, 1)
