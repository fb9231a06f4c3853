"""Where a study's data come from, and how the files' names map to the study's."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from scal.settings.base import Affects, Section

MODEL_SUFFIXES = {".dat", ".ss", ".d1", ".d01"}
DATA_SUFFIXES = {".csv", ".tsv", ".txt", ".tab", ".gz", ".xlsx", ".xlsm", ".xls", *MODEL_SUFFIXES}
"""The files of a folder that may hold data."""


def _as_labels(value: Any) -> Any:
    """Let a user write one label without brackets, and numbers without quotes."""
    values = value if isinstance(value, list | tuple) else [value]
    return tuple(str(item) if type(item) is int else item for item in values)


def _in_order(years: tuple[int, int]) -> tuple[int, int]:
    if years[0] > years[1]:
        raise ValueError("give the first year, then the last")
    return years


Labels = Annotated[tuple[str, ...], BeforeValidator(_as_labels)]
YearRange = Annotated[tuple[int, int], AfterValidator(_in_order)]


class FleetSource(Section):
    """The rows of a file that make up a model fleet: those that match every list given."""

    fleets: Labels = ()
    gears: Labels = ()
    areas: Labels = ()
    stocks: Labels = ()
    flags: Labels = ()
    seasons: Labels = ()
    years: YearRange | None = None
    rest: bool = False
    """Take only rows that no other fleet takes."""
    mean_weight: float | None = Field(default=None, gt=0)
    """Kilograms a fish, for a file that gives this fleet's catch in numbers."""


class IndexSource(Section):
    """The series of a file that a model index is read from."""

    name: str | None = None
    years: YearRange | None = None


class DataSettings(Section):
    """The `[data]` table. Paths are relative to the study file."""

    catch: str | None = None
    indices: str | None = None
    lengths: str | None = None
    ages: str | None = None
    origin: str | None = None
    biology: str | None = None
    sizes_at_age: str | None = None
    covariates: str | None = None
    files: Labels = ()
    """Files or folders recognised by content. They give every table that is not named above."""

    # Filters, in the files' own names. Each applies to the files that have such a column.
    species: Labels = ()
    stocks: Labels = ()
    areas: Labels = ()
    years: YearRange | None = None
    ignore: Labels = ()
    """Fleets and indices of the files that the study leaves out on purpose."""

    stock_names: dict[str, Labels] = {}
    """For each stock of the study, its names in the files."""
    area_names: dict[str, Labels] = {}
    """For each area of the study, its names in the stock-of-origin tables."""
    origin_areas: Labels | None = None
    """The study's areas whose stock-of-origin data are used; all of them by default."""

    length_types: Labels = ("SFL", "FL")
    """Task 2 measurement types that are read as the model's length."""
    unknown_limit: Literal["lower", "middle", "upper"] | None = None
    """How to read Task 2 classes whose limit is unknown; by default they are left out."""
    length_width: float | None = Field(default=None, ge=0.01)
    """Pool lengths into classes of this many centimetres, counted from zero."""
    vpa_weights: Literal["kg", "g"] | None = None
    """The unit of a VPA-2BOX file's fecundity table, if it holds weights: the catch is then weighed by it."""
    placeholders: Labels = ()
    """Settings that `scal init --from` guessed. Every run warns of those still on this list."""
    remarks: Annotated[Labels, Affects.NOTHING] = ()
    """Where an imported study is not its run. Every command repeats them as warnings."""
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
