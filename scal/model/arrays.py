"""What the objective is a function of.

Whatever a grid, a peel or a profile varies is an array in `ModelData`, so one compiled program serves them
all. Only `Structure` and the arrays' shapes call for a new one. Biomass is in tonnes and length in cm.
"""

import math
from typing import Any, NamedTuple

from jaxtyping import Float, Int

# NumPy arrays at rest, and JAX's inside the compiled program.
AnyArray = Any


class Parameters(NamedTuple):
    """The parameters on their estimated scale, in the order of the flat vector."""

    ln_k: Float[AnyArray, "stock regime"]
    ln_n_start: Float[AnyArray, "stock start_age"]
    logit_phi: Float[AnyArray, "stock"]
    selectivity: Float[AnyArray, "block 4"]
    """ln a1, ln b1, ln a2, ln(b2 - b1)."""
    recruitment_residual: Float[AnyArray, "stock year-1"]
    ln_additional_sd: Float[AnyArray, "index"]
    ln_length_theta: Float[AnyArray, "#fleet"]
    ln_age_theta: Float[AnyArray, "#fleet"]
    logit_presence: Float[AnyArray, "presence"]
    ln_mortality: Float[AnyArray, "knot"]


class Structure(NamedTuple):
    """What is fixed when the program is compiled."""

    parameter_shapes: tuple[tuple[int, ...], ...]
    fleet_areas: tuple[int, ...]
    first_age: int
    length_likelihood: str
    age_likelihood: str

    def unpack(self, vector: Float[AnyArray, "parameter"]) -> Parameters:
        parts, position = [], 0
        for shape in self.parameter_shapes:
            parts.append(vector[position : position + math.prod(shape)].reshape(shape))
            position += math.prod(shape)
        return Parameters(*parts)


class StockData(NamedTuple):
    fixed_mortality: Float[AnyArray, "stock age"]
    """M, less what the estimated knots add."""
    mortality_basis: Float[AnyArray, "stock age knot"]
    mature_weight: Float[AnyArray, "year+1 stock age"]
    spawning_time: Float[AnyArray, ""]
    presence_offset: Float[AnyArray, "stock area age"]
    """The logit of being in an area against the stock's own, less what the parameters add."""
    presence_basis: Float[AnyArray, "stock area age presence"]
    steepness: Float[AnyArray, "stock regime"]
    regime: Float[AnyArray, "year+1 stock regime"]
    """1 for the regime of each year's recruits."""
    sigma_r: Float[AnyArray, "stock"]
    autocorrelation: Float[AnyArray, "stock"]
    has_residual: Float[AnyArray, "stock year-1"]
    direct: Float[AnyArray, "stock year-1"]
    """1 where the parameter sets recruitment itself, not its residual: see `scal.fitting.direct`."""


class GearData(NamedTuple):
    """How selectivity at length becomes selectivity at age.

    A curve is a block's selectivity over a range of lengths. Every curve is multiplied into every
    age-length key once, and each fleet and index then takes its row of the product for each year.
    """

    lengths: Float[AnyArray, "length"]
    dome: Float[AnyArray, "block"]
    """1 for a double-logistic block, 0 for a logistic one."""
    curve_block: Float[AnyArray, "curve block+1"]
    """1 for each curve's block; the last column stands for no selectivity."""
    curve_range: Float[AnyArray, "curve length"]
    keys: Float[AnyArray, "2 key stock age length"]
    """The distinct age-length keys (B8), then the same times weight at length."""
    rows: Int[AnyArray, "year 2*fleet+index"]
    """Rows of the product: the fleets' selectivity, their selected weight, then the indices'."""
    fleet_block: Int[AnyArray, "year fleet"]
    fleet_key: Int[AnyArray, "year fleet"]


class CatchData(NamedTuple):
    observed: Float[AnyArray, "year fleet"]
    start_shares: Float[AnyArray, "fleet"]
    max_f: Float[AnyArray, ""]
    sd: Float[AnyArray, ""]
    high_f: Float[AnyArray, ""] | None


class IndexData(NamedTuple):
    observed: Float[AnyArray, "year index"]
    """1 where there is a value."""
    log_observed: Float[AnyArray, "year index"]
    weight: Float[AnyArray, "year index"]
    """Each observation's weight, in q and sigma too; 0 in the gaps."""
    series_weight: Float[AnyArray, "index"]
    """The multiplier on each index's likelihood; at 0, q and sigma are still calculated."""
    given_variance: Float[AnyArray, "year index"]
    closed_form: Float[AnyArray, "index"]
    estimates_addition: Float[AnyArray, "index"]
    sigma_floor: Float[AnyArray, ""]
    log_trend: Float[AnyArray, "year index"]
    """The logarithm of catchability relative to that of the last year."""
    exponent: Float[AnyArray, "index"]
    counted: Float[AnyArray, "#year index stock age"]
    """The share of the fish that an index counts, by its stock, ages and maturity."""
    rescaling: Float[AnyArray, "index fleet age"] | None
    """The weights of the mean selectivity that an index is divided by, so that q holds across blocks."""
    view: Float[AnyArray, "index view"]
    """1 for each index's view of the population, which is a time of year and a set of areas."""
    view_timing: Float[AnyArray, "view"]
    view_areas: Float[AnyArray, "view area"]


class CompositionData(NamedTuple):
    """Length or age samples, as groups of classes. Unused groups, at the end, have no weight."""

    sample_year: Int[AnyArray, "sample"]
    sample_fleet: Int[AnyArray, "sample"]
    sample_area: Int[AnyArray, "sample"]
    classes: Float[AnyArray, "bin class"]
    """The share of each length bin or age that falls in each class."""
    group: Int[AnyArray, "sample class"]
    observed: Float[AnyArray, "group"]
    weight: Float[AnyArray, "group"]
    sample_size: Float[AnyArray, "group"]
    opens_sample: Float[AnyArray, "group"]
    """1 for the first group of each fleet and year."""
    fleet: Int[AnyArray, "group"]
    fleet_weight: Float[AnyArray, "fleet"]


class OriginData(NamedTuple):
    year: Int[AnyArray, "origin"]
    sampled: Float[AnyArray, "origin area age"]
    stock: Float[AnyArray, "origin stock"]
    logit_share: Float[AnyArray, "origin"]
    sd: Float[AnyArray, "origin"]
    weight: Float[AnyArray, "origin"]


class HarvestData(NamedTuple):
    """Observed catches at age: those under a ceiling, and those that set a relative ceiling."""

    year: Int[AnyArray, "harvest"]
    age: Int[AnyArray, "harvest"]
    area: Int[AnyArray, "harvest"]
    catch: Float[AnyArray, "harvest"]
    ceiling: Float[AnyArray, "harvest"]
    reference: Float[AnyArray, "harvest harvest"]
    """The weights of the mean rate that multiplies each ceiling; a row of zeros for a fixed one."""
    enforced: Float[AnyArray, "harvest"]
    least_excess: Float[AnyArray, "harvest"]
    """Zero, which leaves a rate under its ceiling unpenalised; minus infinity makes the penalty two-sided."""
    sd: Float[AnyArray, "harvest"]

    def ceilings(self, rate: Float[AnyArray, "harvest"]) -> Float[AnyArray, "harvest"]:
        """The ceiling on each rate, which for a relative limit depends on the others."""
        return self.ceiling * (self.reference @ rate + ~self.reference.any(1))


class PriorData(NamedTuple):
    mean: Float[AnyArray, "parameter"]
    precision: Float[AnyArray, "parameter"]
    start_precision: Float[AnyArray, ""]
    log_mean_ssb: Float[AnyArray, "area"]
    mean_ssb_precision: Float[AnyArray, "area"]
    mean_ssb_years: Float[AnyArray, "year"]
    """Each year's weight in the mean."""
    mean_ssb_geometric: Float[AnyArray, ""]
    log_initial_depletion: Float[AnyArray, "stock"]
    initial_depletion_precision: Float[AnyArray, "stock"]


class ModelData(NamedTuple):
    stocks: StockData
    gear: GearData
    catch: CatchData
    priors: PriorData
    indices: IndexData | None
    lengths: CompositionData | None
    ages: CompositionData | None
    origin: OriginData | None
    harvest: HarvestData | None
