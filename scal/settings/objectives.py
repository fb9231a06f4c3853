"""The `[objectives]` table: what managers require of a procedure."""

from typing import Self

from pydantic import Field, model_validator

from scal.settings.base import Section


class Score(Section):
    """One number from all the simulations of a statistic. By default, its median."""

    statistic: str
    quantile: float = Field(default=0.5, gt=0, lt=1)
    mean: bool = False
    above: float | None = None
    """The score is the probability that the statistic is above this."""
    below: float | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.quantile != 0.5) + self.mean + (self.above is not None) + (self.below is not None) > 1:
            raise ValueError("give only one of quantile, mean, above and below")
        return self


class ManagementObjective(Score):
    """A limit on a score: one number for every stock or area, or a number for each that is named."""

    at_least: float | dict[str, float] | None = None
    at_most: float | dict[str, float] | None = None
    description: str = ""

    @model_validator(mode="after")
    def _one_limit(self) -> Self:
        if (self.at_least is None) == (self.at_most is None) or self.limit == {}:
            raise ValueError("give either at_least or at_most")
        limits = self.limit.values() if isinstance(self.limit, dict) else [self.limit]
        share = self.statistic.startswith(("PGK", "POF")) or (self.above, self.below) != (None, None)
        if share and not all(0 <= limit <= 1 for limit in limits):
            raise ValueError("a probability is from 0 to 1: write 60% as 0.6")
        return self

    @property
    def limit(self) -> float | dict[str, float]:
        return self.at_most if self.at_least is None else self.at_least  # type: ignore[return-value]

    @property
    def side(self) -> int:
        """1 if the score must be over its limit, and -1 if under."""
        return -1 if self.at_least is None else 1
