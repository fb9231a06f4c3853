"""All that a Stock Synthesis 3.30 data file holds, in its own units and codes.

Fleets, areas, seasons and definitions are numbered from 1, as in the file. Every table has a column `line`.
A table of observations has these columns too, decoded as Stock Synthesis decodes them:

    year          as written, so negative where the row is switched off
    month         from 1 to under 13, without the sign or the 1000 that it may carry
    fleet         without its sign
    counted       whether the year is in the model. Stock Synthesis passes over earlier rows unchecked
    fitted        counted, not after the last year, and not given a negative fleet
    season, subseason
    fraction      how far through its season the observation is; 0.5 where `whole_season`
    whole_season  whether it is of the season's catch, and not of one moment
    super_period  0, or the number of the super-period that pools it
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float

FLEET_TYPES = {1: "fishery", 2: "bycatch", 3: "survey", 4: "predator"}
CATCH_UNITS = {1: "tonnes", 2: "thousands of fish"}
INDEX_UNITS = {
    0: "numbers",
    1: "biomass",
    2: "effort or fishing mortality",
    30: "spawning output",
    31: "exponential of the recruitment deviation",
    32: "recruits before density dependence",
    33: "recruits at age 0",
    34: "depletion",
    35: "a parameter's deviations",
    36: "recruitment deviation",
}
DISCARD_UNITS = {1: "the catch's units", 2: "fraction of the catch", 3: "thousands of fish"}
SEXES = {0: "combined", 1: "female", 2: "male", 3: "female, then male"}
PARTITIONS = {0: "whole catch", 1: "discarded", 2: "retained"}
COMPOSITION_ERRORS = {
    0: "multinomial",
    1: "Dirichlet-multinomial, linear",
    2: "Dirichlet-multinomial, saturating",
    3: "multivariate Tweedie",
}
SIZE_UNITS = {1: "biomass", 2: "numbers"}
SIZE_SCALES = {1: "kg", 2: "lb", 3: "cm", 4: "inches"}
EQUILIBRIUM_YEAR = -999
NORMAL_ERROR = -1


@dataclass(frozen=True, eq=False)
class Calendar:
    first_year: int
    last_year: int
    season_months: Float[np.ndarray, " season"]
    subseasons: int
    spawning_month: float

    @property
    def seasons_as_years(self) -> bool:
        """Whether each of the model's "years" is a shorter step, such as a quarter."""
        return bool(self.season_months.sum() < 11.9)

    @property
    def durations(self) -> Float[np.ndarray, " season"]:
        """In years."""
        return self.season_months / (12 if self.seasons_as_years else self.season_months.sum())

    @property
    def starts(self) -> Float[np.ndarray, " season"]:
        """In years from 1 January."""
        return np.cumsum(self.durations) - self.durations


@dataclass(frozen=True, eq=False)
class CompositionRows:
    """Samples by length, age or other size."""

    edges: Float[np.ndarray, " class"]
    """The lower edges. The first class holds all smaller fish too, and the last all larger."""
    samples: pd.DataFrame
    """Observations, with `sex`, `partition` and `size`.

    Ages also have `ageing_error`, and `shortest` and `longest`: the lower edges of the first and the last
    population length bin that the sample is drawn from.
    """
    counts: Float[np.ndarray, "sample sex class"]
    """As written, in any scale. The half that a sample's `sex` leaves unused is set to zero."""
    options: pd.DataFrame
    """By `fleet` and `partition`: `tail`, `constant`, `combine_sexes`, `compress_bins`, `error`,
    `error_parameter` and `least_size`."""


@dataclass(frozen=True, eq=False)
class SizeAtAgeRows:
    samples: pd.DataFrame
    """Observations, with `sex`, `partition`, `size`, and `ageing_error`, which is negative for weights."""
    means: Float[np.ndarray, "sample sex class"]
    counts: Float[np.ndarray, "sample sex class"]


@dataclass(frozen=True, eq=False)
class SizeFrequencies:
    """One method of generalised size composition."""

    units: int
    scale: int
    pools_smaller: bool
    """Whether the first class holds all smaller fish, which are otherwise unseen."""
    compositions: CompositionRows


@dataclass(frozen=True, eq=False)
class Tags:
    mixing_periods: int
    most_periods: int
    fewest_recaptures: int
    releases: pd.DataFrame
    """`group`, `area`, `year`, `season`, `time`, `sex`, `age`, `count`."""
    recaptures: pd.DataFrame
    """`group`, `year`, `season`, `fleet`, `count`."""


@dataclass(frozen=True, eq=False)
class Morphs:
    constant: float
    samples: pd.DataFrame
    """Observations, with `partition` and `size`."""
    counts: Float[np.ndarray, "sample morph"]


@dataclass(frozen=True, eq=False)
class DataFile:
    """A section that the file lacks is an empty table, or None."""

    place: str
    lines: dict[str, int]
    """Where each of the fields below starts, by its name."""
    calendar: Calendar
    sexes: int
    """1 or 2."""
    females_only_spawn: bool
    """Whether the number of sexes is -1: one sex, with spawning output times the fraction female."""
    oldest_age: int
    areas: int
    fleets: pd.DataFrame
    """Indexed by number: `name`, `type`, `whole_season`, `area`, `catch_units`, `multiplier`, `index_units`,
    `index_error` (-1 normal, 0 lognormal, 1 the same less its bias, or Student's degrees of freedom) and
    `index_report`."""
    bycatch: pd.DataFrame
    """`fleet`, `in_yield`, `basis`, `rate_or_first_year`, `last_year`, `unused`."""
    catch: pd.DataFrame
    """`year` (-999 for the initial equilibrium), `season` (0 for an equal share in each), `fleet`, `catch`,
    `error`, and `counted`. Rows of one year, season and fleet add up."""
    indices: pd.DataFrame
    """Observations, with `value` and `error`."""
    discard_fleets: pd.DataFrame
    """`fleet`, `units`, `error`."""
    discards: pd.DataFrame
    """Observations, with `value` and `error`."""
    mean_size_degrees: float | None
    mean_sizes: pd.DataFrame
    """Observations, with `partition`, `type` (1 length, 2 weight), `value` and `error`."""
    population_edges: Float[np.ndarray, " bin"]
    """The lower edges of the population's length bins. Stock Synthesis takes a first edge of 0 as 0.001."""
    lengths: CompositionRows | None
    ageing_errors: Float[np.ndarray, "definition 2 age"]
    """The mean read age (negative for age + 0.5) and its SD, from age 0. A negative SD at age 0 means that
    the control file's parameters give both."""
    ages: CompositionRows | None
    sizes_at_age: SizeAtAgeRows | None
    environment_variables: int
    environment: pd.DataFrame
    """`year`, `variable`, `value`. A year of -1 asks for z-scores, and -2 for the mean to be taken off."""
    size_frequencies: tuple[SizeFrequencies, ...]
    tags: Tags | None
    morphs: Morphs | None
