"""What a management procedure sees, and what it returns."""

from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from scal.arrays import static as static
from scal.arrays import traced as traced
from scal.errors import InputError, suggest
from scal.terms.base import RECENT_YEARS as RECENT_YEARS


@traced
class View:
    """The data of one simulation, as observed when a TAC is set. It holds nothing of the true state.

    The year axis runs from the first data year to the last projected year. Whatever was not observed, or
    is not yet available, is NaN.
    """

    year: Int[Array, ""]
    """The year in which the new TAC takes effect."""
    last_year: Int[Array, ""]
    """The last year with data."""
    decision: Int[Array, ""]
    """How many TACs the procedure has set before this one."""
    first_decision_year: Int[Array, ""]
    """The year in which the procedure's first TAC takes effect."""
    tac: Float[Array, "area"]
    """The TAC in force, in tonnes."""
    tac_history: Float[Array, "area year"]
    """The TAC of every year before `year`; the catch, in years before the projection."""
    catch: Float[Array, "area year"]
    """Reported catch, in tonnes."""
    indices: Float[Array, "index year"]
    age_composition: Float[Array, "sampled_fleet age year"]
    """Proportions at age in the catch, in numbers."""
    mean_weight: Float[Array, "sampled_fleet year"]
    """Mean weight of a fish in the catch, in tonnes."""
    memory: Float[Array, "memory"]
    """What the procedure's last decision asked to keep; NaN at the first."""
    index_schedule: Bool[Array, "index year"] | None = None
    """Which years have, or will have, a value of each index. It is given to `Procedure.prepare` alone."""
    known_logs: Float[Array, "index year"] | None = None
    """The loop's own logarithms of the indices. Use `log_index`."""
    first_year: int = static()
    first_projection_year: int = static()
    first_age: int = static()
    areas: tuple[str, ...] = static()
    index_names: tuple[str, ...] = static()
    sampled_fleets: tuple[str, ...] = static()
    ended_indices: tuple[tuple[str, int], ...] = static(default=())
    """Those that do not continue, each with its last year. They are given to `Procedure.prepare` alone."""

    @property
    def years(self) -> Int[np.ndarray, "year"]:
        """The year axis of every series."""
        return self.first_year + np.arange(self.catch.shape[-1])

    def index(self, name: str) -> Float[Array, "year"]:
        """One index by year, with NaN in its gaps."""
        return self.indices[self.index_position(name)]

    def log_index(self, name: str) -> Float[Array, "year"]:
        """The logarithm of an index. The loop keeps it, which is quicker than taking it at each decision."""
        row = self.index_position(name)
        return jnp.log(self.indices[row]) if self.known_logs is None else self.known_logs[row]

    def index_position(self, name: str) -> int:
        if name in (ended := dict(self.ended_indices)):
            stopped = self.first_projection_year - ended[name] > RECENT_YEARS
            why = (
                f"it ended in {ended[name]}, over three years before the projection"
                if stopped
                else "it does not continue"
            )
            raise InputError(
                f'The index "{name}" is not available to procedures: {why}. Use another, or name it in '
                "projection.indices with all the others that continue."
            )
        return _position(name, self.index_names, "index")

    def area_position(self, name: str) -> int:
        return _position(name, self.areas, "area")

    def fleet_position(self, name: str) -> int:
        return _position(name, self.sampled_fleets, "sampled fleet")


class Decision(NamedTuple):
    """A TAC for each area, with the steps that led to it, in the order in which `scal tac` prints them."""

    tac: Float[Array, "area"]
    steps: dict[str, Float[Array, ""]]
    memory: Float[Array, "memory"] | None = None


class Procedure:
    """A family of rules. Subclasses are `traced` dataclasses whose fields are the control parameters."""

    family: ClassVar[str] = "custom"
    """The name that study files use."""
    tuning_parameters: ClassVar[tuple[str, ...]] = ()
    """Dotted paths of the parameters that `scal tune` varies by default."""
    memory_size: ClassVar[int] = 0
    assesses: ClassVar[bool] = False
    """Whether it fits the assessment model at each decision."""
    tac_interval: ClassVar[int | None] = None
    """For how many years a TAC holds, if the family fixes that whatever the study's schedule."""

    @property
    def on_host(self) -> bool:
        """Whether it is called for one simulation at a time, with NumPy arrays."""
        return False

    def train(self, study: Any, oms: Any, progress: Any = None) -> Self:
        """Learn whatever the rule takes from projections of its own. It runs once, before `prepare`."""
        return self

    def training_note(self) -> str:
        """How the training went, for the console and the report."""
        return ""

    def source_note(self) -> str:
        """For an adopted rule, which of its constants are checked. `scal tac` prints it."""
        return ""

    def last_year_read(self, view: View) -> Any:
        """The last year whose data the TAC may depend on."""
        return view.last_year

    def reads(self, index: str) -> bool:
        """Whether the TAC may depend on this index."""
        return True

    def prepare(self, history: View) -> Self:
        """Check names and precompute what the history fixes. It runs once, outside the compiled loop."""
        return self

    def decide(self, view: View) -> Decision:
        raise NotImplementedError


def _position(name: str, names: tuple[str, ...], kind: str) -> int:
    if name not in names:
        raise InputError(f'The {kind} "{name}" is not available to procedures. {suggest(name, names)}')
    return names.index(name)
