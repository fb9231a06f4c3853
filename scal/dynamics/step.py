"""The annual step, which serves the fit, the simulator, the reference points and the projections.

Equation numbers are those of Appendix B of Rademeyer and Butterworth. A group is one sex of one stock, with
each stock's females first. Seasons are of equal length, and a season's rates are totals over the season.
Every array may have the same trailing batch axes, of full size or of size one; projections put their
simulations there. All but `annual_step`, which solves for F, take NumPy arrays as readily as JAX's.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from scal.arrays import AnyArray, namespace, stack
from scal.dynamics.catch_equation import solve_fishing_mortality
from scal.dynamics.catch_equation_batch import solve_batch
from scal.dynamics.sums import add_up, inner, is_batch, largest


class Biology(NamedTuple):
    natural_mortality: Float[AnyArray, "season group age *batch"]
    distribution: Float[AnyArray, "group area age *batch"]
    mature_weight: Float[AnyArray, "stock age *batch"]
    """What one female spawns: as a rule maturity times weight, in tonnes. With one sex, every fish does."""
    spawning_time: Float[ArrayLike, ""]
    sex_ratio: Float[AnyArray, "group *batch"] | None = None
    """Each group's fish at the start of the year for one recruit: each sex's share, if there are two.

    It is higher if recruits are counted later in the year, when some have died.
    """

    @property
    def sexes(self) -> int:
        return len(self.distribution) // len(self.mature_weight)


class Fishery(NamedTuple):
    selectivity: Float[AnyArray, "season fleet group age *batch"]
    selected_weight: Float[AnyArray, "season fleet group age *batch"]
    """Selectivity times the mean weight of the fish it selects, in tonnes (B7)."""


class Recruits(NamedTuple):
    """What gives a year's recruits: the curve's value times `multiplier`, plus those that are `given`.

    Each array is by stock, with any years before that axis and any batch after it.
    """

    alpha: Float[AnyArray, "*stock"]
    beta: Float[AnyArray, "*stock"]
    multiplier: Float[AnyArray, "*stock"] = 1.0
    given: Float[AnyArray, "*stock"] = 0.0
    power: Float[AnyArray, "*stock"] | None = None
    """With it the curve is alpha S exp(-(S / beta)^power), which is Ricker's at 1. Else Beverton-Holt's."""

    def expected(self, ssb: Float[AnyArray, "*stock"]) -> Float[AnyArray, "*stock"]:
        if self.power is None:
            return beverton_holt(ssb, self.alpha, self.beta)
        return self.alpha * ssb * namespace(ssb, *self).exp(-(((ssb + 1e-12) / self.beta) ** self.power))

    def steady(self, ssb_per_recruit: AnyArray) -> AnyArray:
        """The recruitment on the curve that replaces itself; negative where none does."""
        if self.power is None:
            return self.alpha - self.beta / ssb_per_recruit
        xp = namespace(ssb_per_recruit, *self)
        surplus = xp.log(self.alpha * ssb_per_recruit)
        return self.beta * xp.sign(surplus) * xp.abs(surplus) ** (1 / self.power) / ssb_per_recruit

    def stretched(self, factor: AnyArray) -> "Recruits":
        """The curve that gives the same recruits from `factor` times the SSB."""
        return self._replace(
            alpha=self.alpha / (1 if self.power is None else factor), beta=self.beta * factor
        )


class YearResult(NamedTuple):
    fishing_mortality: Float[AnyArray, "season fleet *batch"]
    mortality: Float[AnyArray, "season group area age *batch"]
    """Total mortality, Z."""
    catch: Float[AnyArray, "season fleet *batch"]
    ssb: Float[AnyArray, "stock *batch"]
    survivors: Float[AnyArray, "group age *batch"]
    """Numbers at the end of the year, before they age."""


def annual_step(
    numbers: Float[Array, "group age *batch"],
    catch: Float[Array, "season fleet *batch"],
    biology: Biology,
    fishery: Fishery,
    fleet_areas: tuple[int, ...],
    max_f: ArrayLike,
    tolerance: float,
) -> YearResult:
    """Take each fleet's catch, to the relative `tolerance`, or as much of it as `max_f` yields."""

    def season(local: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
        wanted, natural_mortality, selectivity, selected_weight = inputs
        rates, order = [], []
        # Fleets compete only within an area.
        for area in sorted(set(fleet_areas)):
            fleets = _fleets_in(fleet_areas, area)
            order += fleets
            weight, present = _cells(_take(selected_weight, fleets), 1), _cells(local[:, area], 0)
            problem = (
                _cells(_take(selectivity, fleets), 1),
                _cells(natural_mortality, 0),
                _take(wanted, fleets),
                jnp.asarray(max_f, numbers.dtype),
                tolerance,
            )
            if is_batch(numbers, 2):
                rates.append(solve_batch(weight, present, *problem))
            else:
                rates.append(solve_fishing_mortality(weight * present[None], *problem))
        solved = _take(jnp.concatenate(rates), np.argsort(order).tolist())
        mortality = total_mortality(solved, natural_mortality, selectivity, fleet_areas, local.shape[1])
        return local * jnp.exp(-mortality), solved

    local, inputs = in_areas(numbers, biology.distribution), (catch, biology.natural_mortality, *fishery)
    if len(catch) == 1:
        rates = season(local, tuple(values[0] for values in inputs))[1][None]
    else:
        rates = jax.lax.scan(season, local, inputs)[1]
    return step_at_rates(numbers, rates, biology, fishery, fleet_areas)


def step_at_rates(
    numbers: Float[AnyArray, "group age *batch"],
    fishing_mortality: Float[AnyArray, "season fleet *batch"],
    biology: Biology,
    fishery: Fishery,
    fleet_areas: tuple[int, ...],
) -> YearResult:
    """A year of fishing at given rates."""
    local = alive = in_areas(numbers, biology.distribution)
    batched, mortalities, catches = is_batch(fishing_mortality, 2), [], []
    for season in range(len(fishing_mortality)):
        rates, selectivity = fishing_mortality[season], fishery.selectivity[season]
        mortality = total_mortality(
            rates, biology.natural_mortality[season], selectivity, fleet_areas, local.shape[1]
        )
        # One exponential then serves the season's end, and the spawners and indices at its middle.
        half = surviving(mortality, 0.5)
        survivors = alive * half * half
        met = in_fleet_areas((alive - survivors) / mortality, fleet_areas)
        exposed = add_up(inner(fishery.selected_weight[season], met, 2, batched), 1, batched)
        mortalities.append(mortality)
        catches.append(rates * exposed)  # B6
        alive = survivors
    mortality = stack(mortalities)
    ssb = spawning_biomass(local, mortality, biology, batched)
    return YearResult(
        fishing_mortality, mortality, stack(catches), add_up(ssb, 1, batched), add_up(alive, 1, batched)
    )


def total_mortality(
    fishing_mortality: Float[AnyArray, "fleet *batch"],
    natural_mortality: Float[AnyArray, "group age *batch"],
    selectivity: Float[AnyArray, "fleet group age *batch"],
    fleet_areas: tuple[int, ...],
    areas: int,
) -> Float[AnyArray, "group area age *batch"]:
    """Z in one season: natural mortality plus that of the fleets in each area."""
    fleets, rates = [_fleets_in(fleet_areas, area) for area in range(areas)], fishing_mortality[:, None, None]
    batched = is_batch(fishing_mortality, 1) and all(fleets)
    by_area = [inner(_take(rates, own), _take(selectivity, own), 0, batched) for own in fleets]
    return natural_mortality[:, None] + stack(by_area, 1)


def numbers_at(
    numbers: Float[ArrayLike, "*shape"], mortality: Float[AnyArray, "season *shape"], time: AnyArray
) -> Float[AnyArray, "*shape"]:
    """Those left of the `numbers` at the start of the year, when a fraction `time` of it has passed."""
    seasons = len(mortality)
    if seasons == 1:
        return numbers * surviving(mortality[0], time)
    xp = namespace(time)
    passed = sum(mortality[season] * xp.clip(time * seasons - season, 0, 1) for season in range(seasons))
    return numbers * surviving(passed, 1)


def mean_numbers(
    numbers: Float[AnyArray, "*shape"], mortality: Float[AnyArray, "season *shape"]
) -> Float[AnyArray, "season *shape"]:
    """The mean numbers over each season, to which its catch is proportional (B6)."""
    seasons = len(mortality)
    starts = stack([numbers, *(numbers_at(numbers, mortality, own / seasons) for own in range(1, seasons))])
    return starts * (1 - surviving(mortality, 1)) / mortality


def surviving(mortality: Float[AnyArray, "*shape"], time: ArrayLike) -> Float[AnyArray, "*shape"]:
    return namespace(mortality, time).exp(-mortality * time)


def spawning_biomass(
    local: Float[AnyArray, "group area age *batch"],
    mortality: Float[AnyArray, "season group area age *batch"],
    biology: Biology,
    batched: bool = False,
) -> Float[AnyArray, "stock area *batch"]:
    """Mature biomass at spawning time, in tonnes (B5)."""
    spawners = females(numbers_at(local, mortality, biology.spawning_time), biology.sexes)
    return inner(spawners, biology.mature_weight[:, None], 2, batched)


def highest_f(
    mortality: Float[AnyArray, "season group area age *batch"], biology: Biology
) -> Float[AnyArray, "stock *batch"]:
    """The highest annual F at any age and sex.

    Over several areas it is the F that leaves as many survivors.
    """
    xp, batched = namespace(mortality), is_batch(mortality, 4)
    if mortality.shape[2] == 1:
        by_age = add_up(mortality[:, :, 0] - biology.natural_mortality, 0, batched)
        by_group = largest(by_age, 1, batched)
    else:
        survival = inner(biology.distribution, xp.exp(-add_up(mortality, 0, batched)), 1, batched)
        spared = survival * xp.exp(add_up(biology.natural_mortality, 0, batched))
        by_group = -xp.log(xp.minimum(-largest(-spared, 1, batched), 1))
    return largest(by_sex(by_group, biology.sexes), 1, batched)


def beverton_holt(
    ssb: Float[AnyArray, "*shape"], alpha: Float[AnyArray, "*shape"], beta: Float[AnyArray, "*shape"]
) -> Float[AnyArray, "*shape"]:
    """Expected recruitment (B4). The small term keeps it finite at steepness 1 with no spawners."""
    return alpha * ssb / (beta + ssb + 1e-12)


def next_numbers(
    survivors: Float[AnyArray, "group age *batch"],
    ssb: Float[AnyArray, "stock *batch"],
    recruits: Recruits,
    next_mature_weight: Float[AnyArray, "stock age *batch"],
    first_age: int,
    sex_ratio: Float[AnyArray, "group *batch"] | None = None,
) -> Float[AnyArray, "group age *batch"]:
    """Age the survivors and add the recruits (B1 to B4). Two sexes share them by `sex_ratio`."""
    xp, sexes = namespace(survivors, *recruits), len(survivors) // len(ssb)
    older = xp.concatenate([survivors[:, :-2], survivors[:, -2:-1] + survivors[:, -1:]], 1)
    # Fish of age 0 are spawned in their own year, and fish of age 1 in the year before.
    if first_age == 0:
        ssb = inner(females(older, sexes), next_mature_weight[:, 1:], 1, is_batch(older, 2))
    born = recruits.expected(ssb) * recruits.multiplier + recruits.given
    return xp.concatenate([in_groups(born, sex_ratio)[:, None], older], 1)


def in_groups(
    recruits: Float[AnyArray, "stock *rest"], sex_ratio: Float[AnyArray, "group *rest"] | None
) -> Float[AnyArray, "group *rest"]:
    """Each sex's share of a stock's recruits."""
    if sex_ratio is None:
        return recruits
    return namespace(recruits).repeat(recruits, len(sex_ratio) // len(recruits), 0) * sex_ratio


def recruits_among(
    youngest: Float[AnyArray, "group *rest"], biology: Biology
) -> Float[AnyArray, "stock *rest"]:
    """The reverse of `in_groups`."""
    if biology.sex_ratio is None:
        return youngest
    each = by_sex(biology.sex_ratio, biology.sexes).sum(1)
    return by_sex(youngest, biology.sexes).sum(1) / each.reshape(
        each.shape + (1,) * (youngest.ndim - each.ndim)
    )


def by_sex(values: Float[AnyArray, "group *rest"], sexes: int) -> Float[AnyArray, "stock sex *rest"]:
    return values.reshape(len(values) // sexes, sexes, *values.shape[1:])


def females(values: Float[AnyArray, "group *rest"], sexes: int) -> Float[AnyArray, "stock *rest"]:
    return values if sexes == 1 else by_sex(values, sexes)[:, 0]


def in_areas(
    values: Float[AnyArray, "group age *batch"], distribution: Float[AnyArray, "group area age *batch"]
) -> Float[AnyArray, "group area age *batch"]:
    """Each area's share of a group's fish. A single area has them all, which spares the multiplication."""
    return values[:, None] if distribution.shape[1] == 1 else values[:, None] * distribution


def in_fleet_areas(
    values: Float[AnyArray, "group area age *batch"], fleet_areas: tuple[int, ...]
) -> Float[AnyArray, "#fleet group age *batch"]:
    """What each fleet meets in its own area."""
    by_area = values.swapaxes(0, 1)
    return by_area if len(by_area) == 1 else by_area[np.array(fleet_areas)]


def _fleets_in(fleet_areas: tuple[int, ...], area: int) -> list[int]:
    return [fleet for fleet, own in enumerate(fleet_areas) if own == area]


def _take(values: AnyArray, rows: list[int]) -> AnyArray:
    """The rows, as a slice where they are neighbours, which costs nothing."""
    first = rows[0] if rows else 0
    if rows == list(range(first, first + len(rows))):
        return values[first : first + len(rows)]
    return values[np.array(rows)]


def _cells(values: AnyArray, axis: int) -> AnyArray:
    """Merge the group axis at `axis` with the age axis after it."""
    return values.reshape(*values.shape[:axis], -1, *values.shape[axis + 2 :])
