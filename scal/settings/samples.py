"""The sections of a study file that say how samples of fish were read, and how far they are trusted."""

from typing import Annotated

from pydantic import Field, NonNegativeFloat, PositiveFloat

from scal.settings.base import Section


class SampleSettings(Section):
    """For one fleet's length samples, or its age samples."""

    size_multiplier: NonNegativeFloat = 1
    least_size: NonNegativeFloat = 0
    dispersion: str | None = None
    """Makes the likelihood Dirichlet-multinomial, with the theta of this entry of `[dispersions]`."""

    # These act on likelihood.length_classes and likelihood.age_classes.
    constant: Annotated[float, Field(ge=0, le=1)] = 1e-7
    """Added to every observed and predicted proportion."""
    pool_tails: Annotated[float, Field(ge=0, lt=0.5)] | None = None
    """End classes that together hold no more than this share of a sample join the next."""
    pool_last: Annotated[int, Field(ge=0)] = 0
    """So many of the last classes join the one before them."""
    combine_sexes_below: NonNegativeFloat = 0
    """Males under this length or age are counted with the females."""


class Dispersion(Section):
    ln_theta: float
    saturating: bool = False
    """Whether the concentration is theta itself, and not theta times the sample size."""


class AgeingError(Section):
    """The normal distribution of the age that is read, by true age. A list's last value repeats."""

    sd: PositiveFloat | Annotated[tuple[PositiveFloat, ...], Field(min_length=1)]
    bias: float | Annotated[tuple[float, ...], Field(min_length=1)] = 0
    """The mean is the true age + 0.5 + bias, and a reading is rounded down."""
