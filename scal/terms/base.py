"""What every term of the objective offers.

Fits, diagnostics, the simulator and the report ask nothing else.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from scal.arrays import AnyArray, label, static, traced
from scal.data.tables import Tables
from scal.parameters import ParameterBlock
from scal.population.population import Population
from scal.population.trajectory import Trajectory
from scal.processes.selectivity import SampledLengths
from scal.terms.samples import FleetSamples

# Keeps logarithms finite where a trial point has wiped out the stock.
TINY = 1e-30
# By default, a series continues if it has a value in so many of the last fitted years.
RECENT_YEARS = 3

Fitted = dict[str, AnyArray]
"""A term's negative log-likelihood as "nll", and whatever else it keeps of its prediction."""
Variables = dict[str, tuple[str, Any]]
"""For each name, its axes (separated by spaces) and its values."""
Draw = Callable[[np.random.Generator], pd.DataFrame]
OBSERVATION_COLUMNS = ["data", "name", "year", "observed", "expected", "precision"]


class Prediction(NamedTuple):
    """The model at one parameter vector, compared with the data."""

    trajectory: Trajectory
    terms: "dict[str, Term]"
    """By name, with any estimated numbers in their places."""
    fitted: dict[str, Fitted]
    series: Float[AnyArray, "series stock year"] = None

    @property
    def nll(self) -> Float[AnyArray, ""]:
        return sum(own["nll"].sum() for own in self.fitted.values())


class Exclusion(NamedTuple):
    """Data that a term leaves out."""

    table: str
    name: str
    year: int
    reason: str
    amount: float


class Noise(NamedTuple):
    """How noisy simulated data are. By default, as their likelihood implies."""

    index_sd: float | None = None
    sample_size: float | None = None
    grouped: bool = False
    """Whether lengths are drawn on the likelihood's groups, and not on the classes of the table."""


class YearlyData(NamedTuple):
    """What a term's monitoring gives in each future year."""

    rows: pd.DataFrame
    """Of its table."""
    columns: tuple[str, ...]
    """Those that hold the observation: in each row, the one that is not empty."""
    draw: Callable[[Trajectory, np.random.Generator | None], Float[np.ndarray, "row"]]
    """For the trajectory's last year. With no generator, the expected values."""


class Lever(NamedTuple):
    """One input of a term, which a sensitivity multiplies by a factor."""

    kind: str
    name: str
    """Its index or fleet; empty for all of a kind together."""
    year: int | None
    value: float
    words: str
    field: str
    place: Any
    """Where it stands in the term's array `field`."""
    logarithm: bool = False


@traced
class Term:
    """One kind of data, or one penalty. Its arrays are arguments of the compiled program.

    A penalty needs only `evaluate`. Data need `until` and `weighted` too; the rest adds diagnostics.
    """

    follows_abundance: ClassVar[bool] = False
    """Whether a production model is fitted to it."""

    name: str = static()
    """Of its component of the objective."""
    title: str = label()
    table: str | None = label(default=None)
    """The table of its data; None for a penalty."""
    axis: str = label(default="")
    """The axis along which its negative log-likelihood is split, if any."""
    series: tuple[str, ...] = label(default=())
    """The labels on that axis that have data."""

    def evaluate(self, trajectory: Trajectory) -> Fitted:
        """The prediction and the negative log-likelihood. This alone is compiled."""
        raise NotImplementedError

    def at(self, population: Population) -> Self:
        """With the arrays that follow from the numbers of `population.study`, which can thus be estimated."""
        return self

    def parameter_blocks(self, population: Population) -> list[ParameterBlock]:
        return []

    def sampled_lengths(self, population: Population) -> SampledLengths | None:
        """What its data say of where each selectivity should start."""
        return None

    def until(self, population: Population, last_year: int) -> Self:
        """With no data after `last_year`, and the same shapes."""
        return self

    def first_years(self, population: Population) -> dict[str, int]:
        """For each setting that a peel goes without if it ends too early, the first year that it needs."""
        return {}

    def idle_settings(self) -> list[tuple[str, ...]]:
        """The tables of the study that only it uses, if it has no weight. A peel estimates none of them."""
        return []

    def peel_cautions(self) -> list[str]:
        return []

    def weighted(self, factor: float) -> Self:
        raise NotImplementedError

    def describe(self, prediction: Prediction) -> Variables:
        """Its variables in a stored fit."""
        return {}

    def warnings(self, population: Population) -> list[str]:
        """What its data leave poorly determined."""
        return []

    def fit_warnings(self, prediction: Prediction) -> list[str]:
        return []

    # For the search
    def easier(self) -> list[Self]:
        """Gentler versions, for a search to pass through in turn."""
        return []

    def smoothed(self, prediction: Callable[[], Prediction]) -> Self:
        """Without the kinks that a small step from the prediction would cross."""
        return self

    # For the diagnostics
    def observations(self, prediction: Prediction) -> pd.DataFrame:
        """Its data as time series, with the `OBSERVATION_COLUMNS`, in order of series and year.

        `precision` is what the squared log residual counts for in the objective, or NaN if that is not how it
        counts. It is 0 for a series that is followed but not fitted. The prediction may be that of a peel.
        """
        return pd.DataFrame(columns=OBSERVATION_COLUMNS)

    def samples(self, prediction: Prediction) -> Iterator[FleetSamples]:
        """Its data as samples of classes."""
        return iter(())

    def sigmas(self, prediction: Prediction) -> dict[str, float]:
        """Those that it estimates in closed form, by series."""
        return {}

    def levers(self, population: Population) -> Iterator[Lever]:
        return iter(())

    def moved(self, lever: Lever, factor: float) -> Self:
        values: AnyArray = np.array(getattr(self, lever.field), float)
        values[lever.place] = (
            values[lever.place] + np.log(factor) if lever.logarithm else values[lever.place] * factor
        )
        return replace(self, **{lever.field: values})

    def with_catch(self, fleet: str, year: int, factor: float) -> Self:
        """As it would be, had one catch been multiplied by `factor`."""
        return self

    # For the simulator
    def noise(self, prediction: Prediction, options: Noise) -> Any:
        """What its simulated data keep of one prediction, such as q and sigma, whatever stock they are of."""
        return options

    def simulator(self, prediction: Prediction, noise: Any) -> Draw | None:
        """A function that draws its table anew, with the design of the real one. It must pickle."""
        return None

    def unsimulated_weights(self) -> dict[str, Float[np.ndarray, "weight"]]:
        """By series, the weights that simulation cannot follow, since a refit estimates the spread afresh."""
        return {}

    def simulation_cautions(self) -> list[str]:
        return []

    def completed(self, simulated: Tables, real: Tables) -> Tables:
        """Simulated tables, with any real rows that it cannot be built without."""
        return simulated

    def padded(self, others: Sequence[Self]) -> Self:
        """With room for the data of any of the others, since each new shape would cost a compilation."""
        return self

    # For an assessment in the closed loop
    def yearly_data(self, prediction: Prediction, options: Noise) -> YearlyData | None:
        """Its latest data, to be drawn anew in every future year. None if they do not go on."""
        return None

    def updater(
        self, population: Population, rows: pd.DataFrame
    ) -> Callable[[Float[np.ndarray, "row"]], Self]:
        """Gives the term with new observations on these rows of its table, NaN where none is made yet.

        The result is that of building the term again, but is quicker and always has the same shapes.
        """
        raise NotImplementedError


def latest_rows(rows: pd.DataFrame, series: str, population: Population) -> pd.DataFrame:
    """Those of each series' last year, unless it has ended, moved to the model's last year."""
    last, years = int(population.axes.years[-1]), rows["year"]
    latest = years == years.groupby(rows[series]).transform("max")
    return rows[latest & (years > last - RECENT_YEARS)].assign(year=last)


def with_observations(
    held: Float[np.ndarray, "own_row"], source: Int[np.ndarray, "own_row"], values: Float[np.ndarray, "row"]
) -> Float[np.ndarray, "own_row"]:
    """`source` is each row's position among the values, or -1."""
    return np.where((source >= 0) & ~np.isnan(values[source]), values[source], held)


def sd_at_weight(
    sd: Float[np.ndarray, "*point"], weight: Float[np.ndarray, "*point"]
) -> Float[np.ndarray, "*point"]:
    """The SD that gives the same normal likelihood at a weight of 1. A point with no weight keeps its own."""
    return sd / np.sqrt(np.where(weight > 0, weight, 1))


def ratio(total: Array, count: Array) -> Array:
    """A mean, which is zero where nothing was counted."""
    return total / (count + (count <= 0))
