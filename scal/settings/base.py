"""What every section of a study file has in common."""

from enum import Flag, auto

from pydantic import BaseModel, ConfigDict


class Affects(Flag):
    """The kinds of result that depend on a setting, marked as in `Annotated[int, Affects.FUTURES]`.

    A setting with no mark has that of its section, and a section with none affects every result.
    """

    NOTHING = 0
    FIT = auto()
    DIAGNOSTICS = auto()
    POSTERIOR = auto()
    OMS = auto()
    PROJECTIONS = auto()
    TUNING = auto()
    FORECAST = auto()

    FUTURES = PROJECTIONS | TUNING | FORECAST
    OMS_AND_FUTURES = OMS | FUTURES
    REFERENCE_POINTS = FIT | DIAGNOSTICS | OMS | FUTURES
    ALL = REFERENCE_POINTS | POSTERIOR


class Section(BaseModel):
    """A table of the study file: immutable, with no unknown keys and no NaN or infinity."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        str_strip_whitespace=True,
        defer_build=True,
    )
