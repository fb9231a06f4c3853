"""The `[monitor]` table of a study file."""

from pydantic import Field

from scal.settings.base import Section
from scal.settings.projection import Simulations, Tonnes


class MonitorSettings(Section):
    """What `scal monitor` checks, and its thresholds."""

    procedure: str | None = None
    """The rule in force."""
    tac: dict[str, dict[int, Tonnes]] = {}
    """The TACs that were adopted, by area and first year. Each holds until the rule's next decision."""
    indices: tuple[str, ...] | None = Field(default=None, min_length=1)
    """By default, those that the rule reads; or all that continue, if it reads none."""
    interval: float = Field(default=0.95, gt=0, lt=1)
    """The central share of the simulations within which a single value should lie."""
    false_alarm_rate: float = Field(default=0.05, gt=0, lt=1)
    """Of the test of all index values together."""
    overrun: float = Field(default=0, ge=0, le=10)
    """The fraction by which a catch may pass the TAC, or the simulated range, with no alarm."""
    most_missing: int = Field(default=0, ge=0)
    """How many index values a year may lack with no alarm."""
    simulations: Simulations | None = None
    """By default, as in `[projection]`."""
