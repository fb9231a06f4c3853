"""The closed loop (Appendix C of Rademeyer and Butterworth), over a batch of simulations at once."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from projections.procedures.base import Procedure, View, static, traced
from projections.setup.arrays import AnyArray, Conditions, LoopAxes, Observations
from projections.setup.timetable import Timetable
from projections.setup.views import known_record, make_view
from projections.simulation.draws import Future, biology_of, recruit
from projections.simulation.observation import observe_log_indices, sample_catch
from scal.dynamics.equilibrium import after_spawning
from scal.dynamics.step import Fishery, annual_step, highest_f, in_areas, recruits_among
from scal.dynamics.sums import add_up, inner
from scal.errors import InputError
from scal.population.trajectory import History

CATCH_TOLERANCE = 1e-6


@traced
class TrueHarvestRate(Procedure):
    """A TAC that is a fraction of each area's true biomass, for making training data.

    The loop applies it itself. It is no family, so neither a study nor a procedure reaches the true state.
    """

    rates: Float[Array, "area"]
    youngest_age: int = static(default=3)


class Roster(NamedTuple):
    """Procedures that share one program, since the population takes longer to compile than a rule does."""

    members: tuple[Procedure, ...]
    chosen: Int[AnyArray, ""]
    """The one that runs."""


class MemberError(InputError):
    """From tracing a member of a roster, which need not be the one that was to run."""

    member: int


class State(NamedTuple):
    numbers: Float[Array, "group age batch"]
    tac: Float[Array, "area batch"]
    memory: Float[Array, "memory batch"]
    record: Observations
    """What the next decision may see. Later years are NaN."""
    pending: tuple[Observations, ...]
    """Years that have been observed but are not yet available, oldest first."""


class Outcome(NamedTuple):
    """What happened in a year; or, with a leading axis, in every year."""

    ssb: Float[Array, "*year stock batch"]
    recruitment: Float[Array, "*year stock batch"]
    fishing_mortality: Float[Array, "*year stock batch"]
    standing_tac: Float[Array, "*year area batch"]
    """The TAC in force before the year's decision and cut."""
    advice: Float[Array, "*year area batch"]
    """What the procedure returned, valid or not."""
    tac: Float[Array, "*year area batch"]
    catch: Float[Array, "*year area batch"]
    shortfall: Float[Array, "*year area batch"]
    indices: Float[Array, "*year index batch"]
    biomass: Float[Array, "*year area batch"] | None
    """Only under a `TrueHarvestRate`."""


class Member(NamedTuple):
    """A simulation of a batch."""

    om: str
    seed: int
    stream: int
    number: int


class Batch(NamedTuple):
    """Simulations that are stepped together on the host."""

    conditions: Conditions
    future: Future
    members: list[Member]
    noisy: bool


def simulate(
    axes: LoopAxes,
    procedure: Procedure | Roster,
    timetable: Timetable,
    conditions: Conditions,
    future: Future,
) -> Outcome:
    """Every year of a batch, as one program."""
    members, chosen = procedure if isinstance(procedure, Roster) else ((procedure,), 0)

    def decide_all(place: int, step: Array, state: State) -> tuple[Array, Array]:
        member = members[place]

        def decide(record: Observations, tac: Array, memory: Array) -> tuple[Array, Array]:
            decision = member.decide(make_view(axes, timetable, step, record, tac, memory))
            kept = memory if decision.memory is None else decision.memory
            return jnp.asarray(decision.tac, tac.dtype), jnp.asarray(kept, tac.dtype)

        used = member.memory_size
        try:
            tac, memory = jax.vmap(decide, -1, -1)(state.record, state.tac, state.memory[:used])
        except InputError as cause:
            error = MemberError(cause)
            error.member = place
            raise error from cause
        return tac, jnp.concatenate([memory, state.memory[used:]])

    branches: list[Callable[..., tuple[Array, Array]]] = [lambda _, state: (state.tac, state.memory)]
    branches += [partial(decide_all, place) for place in range(len(members))]

    def year(state: State, step: Array) -> tuple[State, Outcome]:
        state, biomass = _open_year(axes, conditions, state, step), None
        if isinstance(procedure, TrueHarvestRate):
            biomass = _biomass(axes, conditions, state, step, procedure.youngest_age)
            advice = jnp.where(timetable.decides[step], procedure.rates[:, None] * biomass, state.tac)
        else:
            branch = jnp.where(timetable.decides[step], chosen + 1, 0)
            advice, memory = jax.lax.switch(branch, branches, step, state)
            state = state._replace(memory=memory)
        state, outcome, _ = advance(axes, timetable, conditions, future, state, step, advice)
        return state, outcome._replace(biomass=biomass)

    start = _start(axes, conditions, future, max(own.memory_size for own in members))
    return jax.lax.scan(year, start, jnp.arange(len(axes.years), dtype=jnp.int32))[1]


def simulate_on_host(
    axes: LoopAxes,
    procedure: Procedure,
    timetable: Timetable,
    conditions: Conditions,
    future: Future,
    count: int,
    decide: Callable[[int, View, list[History]], Float[np.ndarray, "area"]] | None = None,
) -> Outcome:
    """The same loop for a procedure that JAX cannot trace, which gets NumPy arrays of one simulation.

    `decide` stands in for the procedure. It gets the simulation's place too, and the batch's true years.
    """
    timetable, (conditions, future) = jax.device_get(timetable), jax.device_put((conditions, future))
    state, outcomes, years = _start(axes, conditions, future, 0), [], list[History]()
    for step, decides in enumerate(timetable.decides):
        state = _open_year(axes, conditions, state, np.int32(step))
        advice, record = np.array(state.tac), jax.device_get(state.record)
        for one in range(count if decides else 0):
            seen = Observations(*(values[..., one].copy() for values in record))
            view = make_view(axes, timetable, step, seen, advice[:, one].copy(), np.empty(0))
            try:
                advice[:, one] = decide(one, view, years) if decide else procedure.decide(view).tac
            except InputError as error:
                raise InputError(f"in {axes.years[step]}: {error}") from error
        state, outcome, year = advance(axes, timetable, conditions, future, state, np.int32(step), advice)
        years.append(jax.device_get(year))
        outcomes.append(outcome)
    return jax.tree.map(lambda *years: np.stack(years), *outcomes)


# Under jit, these are traced once for all the procedures, and serve the loop on the host too.
@partial(jax.jit, static_argnums=0)
def advance(
    axes: LoopAxes,
    timetable: Timetable,
    conditions: Conditions,
    future: Future,
    state: State,
    step: Int[Array, ""],
    advice: Float[Array, "area batch"],
) -> tuple[State, Outcome, History]:
    """Steps 2 to 4: take the TAC, observe the stock, and move on a year."""
    population, _, fishing, monitoring, _ = conditions
    # Invalid advice is reported when the loop ends; until then it must not reach the solver.
    tac = jnp.where(jnp.isfinite(advice), advice, 0) - timetable.cuts[step][:, None]
    tac = jnp.where(tac > 0, tac, 0)
    overage = 1 + fishing.overage[step][None]
    wanted = tac * overage
    biology = biology_of(axes, population, step if axes.shifting else 0)
    fished = partial(
        annual_step,
        catch=wanted[np.array(axes.fleet_areas)][None] * fishing.shares[step],
        biology=biology,
        fishery=Fishery(fishing.selectivity, fishing.selected_weight),
        fleet_areas=axes.fleet_areas,
        max_f=axes.max_f,
        tolerance=CATCH_TOLERANCE,
    )
    if axes.ages[0] == 0 and axes.spawning_time > 0:
        entered = jax.tree.map(lambda years: years[jnp.maximum(step - 1, 0)], future.curve).recruits
        state = state._replace(
            numbers=after_spawning(state.numbers, fished(state.numbers).ssb, entered, biology)
        )
    year = fished(state.numbers)
    catch = _by_area(axes, add_up(year.catch))
    shortfall = jnp.where(catch < wanted * (1 - 10 * CATCH_TOLERANCE), wanted - catch, 0)

    local = in_areas(state.numbers, biology.distribution)
    logs = observe_log_indices(axes, monitoring, local, year.mortality, future.log_catchability[step])
    reported, indices = catch / overage, jnp.exp(logs)
    if axes.has_real_years:
        reported, values = (
            jnp.where(fishing.is_real[step][None], tac, reported),
            monitoring.real_indices[step],
        )
        real = ~jnp.isnan(values)
        indices, logs = jnp.where(real, values, indices), jnp.where(real, jnp.log(values), logs)
    seen = Observations(
        tac,
        reported,
        jnp.where(monitoring.observed[step], indices, jnp.nan),
        jnp.where(monitoring.observed[step], logs, jnp.nan),
        *sample_catch(
            axes, monitoring, local, year.mortality, future.sample_noise[step], future.sample_variance
        ),
    )
    record = state.record._replace(tac=_write(state.record.tac, tac, step + axes.years[0] - axes.first_year))

    numbers = recruit(axes, biology, year, jax.tree.map(lambda years: years[step], future.curve))
    recruits, apical = recruits_among(state.numbers[:, 0], biology), highest_f(year.mortality, biology)
    outcome = Outcome(
        year.ssb, recruits, apical, state.tac, advice, tac, catch, shortfall, seen.indices, None
    )
    truth = History(state.numbers, year.fishing_mortality, year.mortality, year.catch, year.ssb)
    return State(numbers, tac, state.memory, record, (*state.pending, seen)), outcome, truth


def _by_area(axes: LoopAxes, values: Float[Array, "fleet batch"]) -> Float[Array, "area batch"]:
    fishes = np.equal.outer(range(len(axes.areas)), axes.fleet_areas)
    return inner(fishes[..., None], values[None], 1)


@partial(jax.jit, static_argnums=(0, 3))
def _start(axes: LoopAxes, conditions: Conditions, future: Future, memory_size: int) -> State:
    size, dtype = future.numbers.shape[-1], future.numbers.dtype
    history, waiting = conditions.history, axes.data_lag

    def each(values: Array) -> Array:
        return jnp.broadcast_to(values, (*values.shape[:-1], size))

    record = jax.tree.map(each, known_record(axes, history, waiting))
    pending = tuple(
        Observations(*(each(values[..., row, :]) for values in history)) for row in range(-waiting, 0)
    )
    return State(
        future.numbers,
        each(history.tac[:, -1]),
        jnp.full((memory_size, size), jnp.nan, dtype),
        record,
        pending,
    )


@partial(jax.jit, static_argnums=0)
def _open_year(axes: LoopAxes, conditions: Conditions, state: State, step: Array | int) -> State:
    """Release the data that have waited out the lag, and put any given TAC in force."""
    row = step + axes.years[0] - axes.first_year - axes.data_lag
    record = jax.tree.map(partial(_write, row=row), state.record, state.pending[0])
    given = conditions.fishing.given_tac[step]
    return state._replace(
        tac=jnp.where(jnp.isnan(given), state.tac, given),
        record=record._replace(tac=state.record.tac),  # TACs are known at once.
        pending=state.pending[1:],
    )


def _write(years: Array, values: Array, row: Array | int) -> Array:
    return jax.lax.dynamic_update_index_in_dim(
        years, values, row, years.ndim - 2, allow_negative_indices=False
    )


def _biomass(
    axes: LoopAxes, conditions: Conditions, state: State, step: Array, youngest_age: int
) -> Float[Array, "area batch"]:
    """Biomass at the start of the year, from an age up."""
    population = conditions.population
    distribution = population.distribution[step if axes.shifting else 0]
    local = in_areas(state.numbers * population.stock_weight, distribution)
    return local[:, :, max(youngest_age - axes.ages[0], 0) :].sum((0, 2))
