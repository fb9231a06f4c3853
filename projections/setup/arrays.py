"""What the closed loop needs of an OM, as arrays.

The last axis of every array is the batch: parameter draws as an OM is read, and simulations in the loop.
It has size one where they all share a value. Whatever differs between OMs is in these arrays, so that one
compiled program serves them all.
"""

from dataclasses import dataclass
from typing import NamedTuple

from jaxtyping import Bool, Float

from scal.arrays import AnyArray


@dataclass(frozen=True)
class ViewAxes:
    """The axes of what a procedure sees."""

    first_year: int
    years: range
    """The projected years."""
    ages: range
    areas: tuple[str, ...]
    indices: tuple[str, ...]
    """Those that continue."""
    sampled_fleets: tuple[str, ...]
    data_lag: int


@dataclass(frozen=True)
class LoopAxes(ViewAxes):
    """The axes, and the few numbers that shape the compiled program."""

    stocks: tuple[str, ...]
    sexes: int
    has_sex_ratio: bool
    """Whether the fish of the first age differ from the recruits: by sex, or by deaths before they settle."""
    has_power: bool
    """Whether the recruitment curve is Ricker's or another of its family, and not Beverton and Holt's."""
    fleets: tuple[str, ...]
    """Those with a future catch, in order of area."""
    fleet_areas: tuple[int, ...]
    sampled_areas: tuple[int, ...]
    index_timing: tuple[float, ...]
    spawning_time: float
    max_f: float
    has_real_years: bool
    start_error_ages: tuple[int, ...]
    """Positions on the age axis."""
    redraws: bool
    shifting: bool
    """Whether the stocks' distribution changes from year to year."""
    twin_deviates: bool
    """Whether the unfished twin meets the stock's recruitment errors, rather than each regime's R0."""

    def by_group(self, values: Float[AnyArray, "*shape"], axis: int = 0) -> Float[AnyArray, "*shape"]:
        """Each stock's values, for each of its sexes. A group is one sex of one stock."""
        return values if self.sexes == 1 else values.repeat(self.sexes, axis)


class ProjectedStock(NamedTuple):
    numbers: Float[AnyArray, "twin group age batch"]
    """At the start: the stock, and its twin that was never fished."""
    natural_mortality: Float[AnyArray, "season group age batch"]
    mature_weight: Float[AnyArray, "stock age batch"]
    stock_weight: Float[AnyArray, "group age batch"]
    distribution: Float[AnyArray, "#year group area age batch"]
    sex_ratio: Float[AnyArray, "group batch"]
    start_sd: Float[AnyArray, "stock age batch"]
    least_numbers: Float[AnyArray, "age batch"]
    """The numbers under which an error at the start is drawn again, as a fraction of the estimate."""
    last_ssb: Float[AnyArray, "stock batch"]
    last_ssb_ratio: Float[AnyArray, "stock batch"]
    last_catch: Float[AnyArray, "area batch"]


class FutureRecruitment(NamedTuple):
    """The regimes are the present one and one that may follow. The years run one past the projection."""

    alpha: Float[AnyArray, "regime stock batch"]
    beta: Float[AnyArray, "regime stock batch"]
    power: Float[AnyArray, "regime stock batch"]
    unfished_recruits: Float[AnyArray, "regime stock batch"]
    msy_depletion: Float[AnyArray, "regime stock batch"]
    """SSB_MSY over SSB0, in equilibrium."""
    ssb_msy: Float[AnyArray, "regime stock batch"]
    f_msy: Float[AnyArray, "regime stock batch"]
    changed_by: Float[AnyArray, "year stock batch"]
    """The probability that the regime has changed."""
    first_change: Float[AnyArray, "twin stock batch"]
    """The factor on the first recruits, should the regime change at once."""
    level: Float[AnyArray, "stock batch"]
    """Mean recruitment over the curve's value."""
    sd: Float[AnyArray, "stock batch"]
    first_varies: Bool[AnyArray, "batch"]
    """Whether the first year's recruits vary as later ones do, rather than by the error at the start."""
    autocorrelation: Float[AnyArray, "stock batch"]
    last_residual: Float[AnyArray, "stock batch"]
    persistence: Float[AnyArray, "stock batch"]
    """The autocorrelation with which the last residual fades in a deterministic run."""
    low_years: Bool[AnyArray, "year batch"]
    low_recruits: Float[AnyArray, "stock batch"]
    low_residual: Float[AnyArray, "stock batch"]


class FutureFishing(NamedTuple):
    selectivity: Float[AnyArray, "season fleet group age batch"]
    selected_weight: Float[AnyArray, "season fleet group age batch"]
    shares: Float[AnyArray, "year season fleet batch"]
    given_tac: Float[AnyArray, "year area batch"]
    """A fixed catch or the current TAC; NaN where the TAC carries over from the year before."""
    overage: Float[AnyArray, "year batch"]
    is_real: Bool[AnyArray, "year batch"]
    """Whether procedures see the year's real catch, even if the stock cannot yield it."""


class Monitoring(NamedTuple):
    vulnerability: Float[AnyArray, "index group area age batch"]
    log_q: Float[AnyArray, "index batch"]
    trend: Float[AnyArray, "index batch"]
    exponent: Float[AnyArray, "index batch"]
    observed: Bool[AnyArray, "year index batch"]
    real_indices: Float[AnyArray, "year index batch"]
    """NaN where a value is simulated, or there is none."""
    sd: Float[AnyArray, "index batch"]
    autocorrelation: Float[AnyArray, "index batch"]
    carried_error: Float[AnyArray, "index batch"]
    """The last residual, decayed to the first projected year."""
    first_sd: Float[AnyArray, "index batch"]
    """The SD of that year's error, given the last residual."""
    sampled_selectivity: Float[AnyArray, "season sampled_fleet group age batch"]
    sampled_weight: Float[AnyArray, "season sampled_fleet group age batch"]
    sampled_seasons: Float[AnyArray, "season sampled_fleet batch"]
    """Each season's share of the fleet's catch."""
    sample_variance: Float[AnyArray, "sampled_fleet batch"]
    """One over the sample size; zero without sampling error."""


class Observations(NamedTuple):
    """What has been observed, year by year, from the first data year."""

    tac: Float[AnyArray, "area year batch"]
    catch: Float[AnyArray, "area year batch"]
    indices: Float[AnyArray, "index year batch"]
    log_indices: Float[AnyArray, "index year batch"]
    age_composition: Float[AnyArray, "sampled_fleet age year batch"]
    mean_weight: Float[AnyArray, "sampled_fleet year batch"]


class Conditions(NamedTuple):
    population: ProjectedStock
    recruitment: FutureRecruitment
    fishing: FutureFishing
    monitoring: Monitoring
    history: Observations
