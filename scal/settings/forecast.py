"""The `[forecast]` table of a study file."""

from typing import Annotated, Literal

from pydantic import Field

from scal.settings.base import Section
from scal.settings.projection import Tonnes
from scal.settings.scenarios import Names


class ForecastSettings(Section):
    """The Kobe II strategy matrix. The rest of the future is that of `[projection]`."""

    catches: tuple[Annotated[Tonnes, Field(le=1e9)], ...] = Field(default=(), max_length=200)
    """The constant catches. By default, a range around the present one."""
    area: str | None = None
    """The area that they apply to, while the others keep their present catch. By default they are totals."""
    first_year: int | None = None
    """The first year of the constant catch. By default, the year after the last fixed catch."""
    years: int = Field(default=10, ge=1, le=200)
    """How long it is held."""
    probability: float = Field(default=0.6, gt=0, lt=1)
    """Of the green quadrant, which the largest catch must give."""
    by_year: int | None = None
    """The year in which it must. By default, the last."""
    uncertainty: bool = True
    """Without it, each model has one run: at its estimates, with no recruitment errors."""
    simulations: int = Field(default=2000, ge=2, le=50_000)
    """In all, shared equally among the models."""
    draws: int = Field(default=400, ge=1, le=50_000)
    """Parameter vectors in all. With 1, every model stays at its estimates."""
    sets: Names = ()
    """Sets and scenarios by name. By default the reference set, an import's runs, or else the fit."""
    ssb_msy: Literal["equilibrium", "dynamic"] = "equilibrium"
    """That of an assessment's Kobe plot, or that of the closed loop's statistics."""
