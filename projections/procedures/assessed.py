"""A hockey-stick rule on the status that scal's own model estimates at each decision."""

from dataclasses import field, replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from jaxtyping import Float
from pydantic import Field, NonNegativeFloat

from projections.procedures.base import Decision, Procedure, View, static, traced
from projections.procedures.constant import ByArea, by_area
from projections.procedures.status import Status
from scal.errors import InputError
from scal.settings.model import Fraction

_ATTACHED = {"static": True, "derived": True}


@traced
class Assessed(Procedure):
    """F falls in a line from `f_target` at `trigger` to `f_min` at `limit`, all relative to MSY."""

    family = "scal"
    tuning_parameters = ("f_target",)
    assesses = True

    assessment: str = static(default="")
    """A scenario of the study, or another study. By default, the study as it stands."""
    f_target: NonNegativeFloat = 0.8
    f_min: NonNegativeFloat = 0.1
    trigger: NonNegativeFloat = 1.0
    limit: NonNegativeFloat = 0.4
    max_up: NonNegativeFloat = 0.2
    max_down: Fraction = 0.2
    cap: ByArea | None = None
    fallback: Literal["keep", "cut"] = static(default="keep")
    """After a failed refit, the TAC stays, or falls by `max_down`."""
    sample_size: Annotated[float, Field(ge=1)] | None = static(default=None)
    """Future lengths and ages are multinomial samples of so many fish. By default, as noisy as fitted."""
    perfect_information: bool = static(default=False)
    """Whether the true status stands in for the estimate."""
    compare_with_perfect: bool = static(default=True)
    default: bool = static(default=True)
    """Whether it runs when no procedure is named."""
    models: Any = field(default=None, metadata=_ATTACHED)
    """What the closed loop fits, and what it draws the data from."""
    status: Any = field(default=None, metadata=_ATTACHED)
    """The `Status` that `decide` acts on; None after a failed refit."""

    @property
    def on_host(self) -> bool:
        return True

    def prepare(self, history: View) -> Self:
        if self.limit >= self.trigger:
            raise InputError(f"limit must be under trigger, which is {self.trigger:g}. Lower it.")
        return replace(self, cap=by_area(self.cap, history, np.inf))  # type: ignore[arg-type]

    def target(self, status: Status) -> Float[np.ndarray, "stock"]:
        """The F that the rule sets."""
        corners = (self.limit, self.trigger), (min(self.f_min, self.f_target), self.f_target)
        return status.f_msy * np.interp(status.ssb / status.ssb_msy, *corners)

    def decide(self, view: View) -> Decision:
        status, standing = self.status, np.asarray(view.tac)
        if status is None:
            return Decision(standing * (1 - self.max_down * (self.fallback == "cut")), {})  # type: ignore[arg-type]
        between = (view.years > view.last_year) & (view.years < view.year)
        target = self.target(status)
        catch = status.catch_at(status.numbers_after(np.asarray(view.tac_history)[:, between].T), target)
        # A closed fishery has no TAC to limit the change from.
        most = np.where(standing > 0, standing * (1 + self.max_up), np.inf)
        steps = {
            "SSB": status.ssb,
            "SSB / SSB_MSY": status.ssb / status.ssb_msy,
            "F / F_MSY": status.fishing_mortality / status.f_msy,
            "F of the rule": target,
            "catch at that F": catch,
        }
        tac: Any = np.minimum(np.clip(catch, standing * (1 - self.max_down), most), np.asarray(self.cap))
        return Decision(tac, steps)
