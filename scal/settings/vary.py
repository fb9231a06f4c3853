"""The section of a study file for numbers that vary by year."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from scal.settings.base import Section
from scal.settings.model import YearRange


class Block(Section):
    years: YearRange
    value: float


class Trend(Section):
    """From the number's own value in the first year to `end` in the last, along a normal distribution."""

    end: float
    middle: float
    width: PositiveFloat
    scale: Literal["natural", "share", "logit"] = "natural"


class VarySettings(Section):
    """How one number changes by year: by blocks or a trend, then by a covariate, then by deviations."""

    key: str
    limits: tuple[float, float] | None = None
    """The ends of the logit scale."""
    blocks: tuple[Block, ...] = ()
    block_effect: Literal["replace", "add", "multiply", "accumulate"] = "replace"
    trend: Trend | None = None
    covariate: str | None = None
    covariate_effect: Literal["add", "multiply", "logit", "logistic"] = "add"
    slope: float = 0
    covariate_midpoint: float = 0
    deviations: Literal["independent", "random_walk", "mean_reverting"] | None = None
    deviation_effect: Literal["add", "multiply", "logit"] = "add"
    years: YearRange | None = None
    sd: PositiveFloat = 1
    autocorrelation: Annotated[float, Field(gt=-1, lt=1)] = 0
    persist: bool = False
    """Whether the value of the deviations' last year holds afterwards."""
    weight: NonNegativeFloat = 1
    correlated_steps: bool = False
    penalise_sd: bool = False
    spread_penalty: NonNegativeFloat = 0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not (self.blocks or self.trend or self.covariate or self.deviations):
            raise ValueError("say how the number varies: give blocks, trend, covariate or deviations")
        if self.blocks and self.trend:
            raise ValueError("give either blocks or trend")
        needs = {
            "blocks": "block_effect",
            "covariate": "covariate_effect slope covariate_midpoint",
            "deviations": "deviation_effect years sd autocorrelation persist weight correlated_steps "
            "penalise_sd spread_penalty",
        }
        for needed, keys in needs.items():
            for key in keys.split():
                if not getattr(self, needed) and getattr(self, key) != type(self).model_fields[key].default:
                    raise ValueError(f"{key} needs {needed}")
        if self.deviations and "sd" not in self.model_fields_set:
            raise ValueError("deviations need an sd")
        if self.autocorrelation and self.deviations != "mean_reverting" and not self.correlated_steps:
            raise ValueError('autocorrelation needs deviations = "mean_reverting"')
        if self.limits and self.limits[0] >= self.limits[1]:
            raise ValueError("the first of limits must be under the second")
        bounded = "logit" in (self.covariate_effect, self.deviation_effect)
        if (bounded or (self.trend and self.trend.scale != "natural")) and not self.limits:
            raise ValueError("that scale needs its two ends: add limits = [lowest, highest]")
        return self
