"""The penalised negative log-likelihood (section B.2), and the predictions that it rests on."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from scal.engine import Biology, namespace, spawning_biomass
from scal.model.arrays import (
    AnyArray,
    CatchData,
    CompositionData,
    GearData,
    HarvestData,
    IndexData,
    ModelData,
    OriginData,
    Parameters,
    StockData,
    Structure,
)
from scal.model.population import History, Rates, recruitment_residuals, reported_series, resolve, run_history

SMALLEST_PROPORTION = 1e-10
COMPOSITION_SIGMA_FLOOR = 0.01
HIGH_F_SCALE = 0.1
# Summing by fleet through a mask is quicker than a scatter up to here, but grows with the square.
MOST_MASKED_FLEETS = 24
# Keeps logarithms finite where a trial point has wiped out the stock.
TINY = 1e-30


class IndexFit(NamedTuple):
    nll: Float[AnyArray, "index"]
    log_predicted: Float[AnyArray, "year index"]
    ln_q: Float[AnyArray, "index"]
    variance: Float[AnyArray, "year index"]


class CompositionFit(NamedTuple):
    nll: Float[AnyArray, "fleet"]
    predicted: Float[AnyArray, "group"]
    sigma: Float[AnyArray, "fleet"]
    """B19's, whichever likelihood is used."""


class PointFit(NamedTuple):
    nll: Float[AnyArray, ""]
    predicted: Float[AnyArray, "point"]


class Prediction(NamedTuple):
    history: History
    series: Float[AnyArray, "series stock year"]
    indices: IndexFit | None
    lengths: CompositionFit | None
    ages: CompositionFit | None
    origin: PointFit | None
    harvest: PointFit | None
    recruitment_residual: Float[AnyArray, "stock year-1"]
    recruitment_nll: Float[AnyArray, ""]
    priors_nll: Float[AnyArray, ""]
    catch_nll: Float[AnyArray, ""]

    @property
    def nll(self) -> Float[AnyArray, ""]:
        fits = (self.indices, self.lengths, self.ages, self.origin, self.harvest)
        penalties = self.recruitment_nll + self.priors_nll + self.catch_nll
        return sum((fit.nll.sum() for fit in fits if fit is not None), penalties)


def prediction_outline(data: ModelData) -> Prediction:
    """A prediction for these data with a placeholder for each array."""

    def outline(kind: Any, source: object) -> Any:
        return None if source is None else kind(*kind._fields)

    return outline(Prediction, data)._replace(
        history=outline(History, data),
        indices=outline(IndexFit, data.indices),
        lengths=outline(CompositionFit, data.lengths),
        ages=outline(CompositionFit, data.ages),
        origin=outline(PointFit, data.origin),
        harvest=outline(PointFit, data.harvest),
    )


def predict(vector: Float[Array, "parameter"], data: ModelData, structure: Structure) -> Prediction:
    """Run the model and compare it with the data. The objective is the result's `nll`."""
    parameters = structure.unpack(vector)
    rates = resolve(parameters, data, structure)
    history = run_history(rates, data, structure)
    local = history.numbers[:-1, :, None] * rates.distribution[None]
    mid_year = local * jnp.exp(-history.mortality / 2)

    indices = lengths = ages = origin = harvest = None
    if data.indices is not None:
        abundance = index_abundance(local, history.mortality, rates.index_selectivity, data.indices)
        indices = fit_indices(abundance, parameters.ln_additional_sd, data.indices)
    if data.lengths is not None:
        caught = catch_at_length(mid_year, rates, data.gear, structure, data.lengths)
        lengths = fit_compositions(
            caught, data.lengths, structure.length_likelihood, parameters.ln_length_theta
        )
    if data.ages is not None:
        caught = catch_at_age(mid_year, rates, structure, data.ages)
        ages = fit_compositions(caught, data.ages, structure.age_likelihood, parameters.ln_age_theta)
    if data.origin is not None:
        origin = fit_origin(mid_year, data.origin)
    if data.harvest is not None:
        harvest = harvest_penalty(history.numbers, rates.distribution, data.harvest)

    residuals = recruitment_residuals(history, rates, parameters, data.stocks, structure.first_age)
    return Prediction(
        history,
        reported_series(*jax.lax.stop_gradient((history, rates, parameters)), data.stocks),
        indices,
        lengths,
        ages,
        origin,
        harvest,
        recruitment_residual=residuals,
        recruitment_nll=recruitment_penalty(residuals, data.stocks),
        priors_nll=prior_penalty(vector, parameters, rates, local, history, data),
        catch_nll=catch_penalty(history, data.catch),
    )


def index_abundance(
    local: Float[Array, "year stock area age"],
    mortality: Float[Array, "year stock area age"],
    selectivity: Float[Array, "year index stock age"],
    indices: IndexData,
) -> Float[Array, "year index"]:
    alive = local[:, None] * jnp.exp(-mortality[:, None] * indices.view_timing[None, :, None, None, None])
    seen = (alive * indices.view_areas[None, :, None, :, None]).sum(3)
    if seen.shape[1] > 1:
        seen = jnp.einsum("iv,yvsa->yisa", indices.view, seen)
    return (selectivity * indices.counted * seen).sum((2, 3))


def fit_indices(
    abundance: Float[Array, "year index"], ln_additional_sd: Float[Array, "index"], indices: IndexData
) -> IndexFit:
    """Lognormal errors (B14, B15), with q (B16) and by default sigma at their closed-form estimates."""
    log_expected = indices.exponent[None] * jnp.log(abundance + TINY) + indices.log_trend
    difference = indices.log_observed - log_expected
    given = indices.given_variance + (indices.estimates_addition * jnp.exp(2 * ln_additional_sd))[None]
    precision = indices.weight / given
    ln_q = _ratio((precision * difference).sum(0), precision.sum(0))
    squares = (difference - ln_q[None]) ** 2
    closed_form = jnp.maximum(
        _ratio((indices.weight * squares).sum(0), indices.weight.sum(0)), indices.sigma_floor**2
    )
    variance = jnp.where(indices.closed_form[None] > 0, closed_form[None], given)
    nll = (indices.weight * (jnp.log(variance) + squares / variance)).sum(0) / 2
    return IndexFit(indices.series_weight * nll, log_expected + ln_q[None], ln_q, variance)


def catch_at_length(
    mid_year: Float[AnyArray, "year stock area age"],
    rates: Rates,
    gear: GearData,
    structure: Structure,
    samples: CompositionData | None = None,
) -> Float[AnyArray, "*sample length"]:
    """Numbers at length up to a factor (B18), for each sample, or else for each fleet and year."""
    fleet, year, area = _places(samples, structure, len(mid_year))
    keys, by_area = gear.keys[0], mid_year.swapaxes(1, 2)
    if len(keys) == 1:
        met = namespace(mid_year).tensordot(by_area, keys[0], 2)[year, area]
    else:
        met = (by_area[year, area][..., None] * keys[gear.fleet_key[year, fleet]]).sum((-3, -2))
    return met * rates.selectivity_at_length[gear.fleet_block[year, fleet]]


def catch_at_age(
    mid_year: Float[AnyArray, "year stock area age"],
    rates: Rates,
    structure: Structure,
    samples: CompositionData | None = None,
) -> Float[AnyArray, "*sample age"]:
    """Numbers at age up to a factor, as in B18, for each sample, or else for each fleet and year."""
    fleet, year, area = _places(samples, structure, len(mid_year))
    return (mid_year.swapaxes(1, 2)[year, area] * rates.selectivity[year, fleet]).sum(-2)


def _places(
    samples: CompositionData | None, structure: Structure, years: int
) -> tuple[AnyArray, AnyArray, AnyArray]:
    if samples is not None:
        return samples.sample_fleet, samples.sample_year, samples.sample_area
    fleet, year = np.indices((len(structure.fleet_areas), years))
    return fleet, year, np.array(structure.fleet_areas)[fleet]


def fit_compositions(
    caught: Float[Array, "sample bin"],
    data: CompositionData,
    likelihood: str,
    ln_theta: Float[Array, "fleet"],
) -> CompositionFit:
    by_class = caught @ data.classes
    shares = by_class * (1 / (by_class.sum(1, keepdims=True) + TINY))
    predicted = SMALLEST_PROPORTION + jax.ops.segment_sum(
        shares.ravel(), data.group.ravel(), len(data.observed), mode="promise_in_bounds"
    )
    observed, size = data.observed, data.sample_size
    of_fleet = data.fleet[None] == np.arange(len(data.fleet_weight))[:, None]

    def by_fleet(values: Float[Array, "group"] | float) -> Float[Array, "fleet"]:
        if len(data.fleet_weight) > MOST_MASKED_FLEETS:
            return jax.ops.segment_sum(data.weight * values, data.fleet, len(data.fleet_weight))
        return (of_fleet * (data.weight * values)[None]).sum(1)

    log_observed = jnp.log(observed)
    log_ratio = log_observed - jnp.log(predicted)
    count, squares = by_fleet(1.0), by_fleet(observed * log_ratio**2)
    variance = jnp.maximum(_ratio(squares, count), COMPOSITION_SIGMA_FLOOR**2)  # B19
    if likelihood == "lognormal":
        nll = (count * jnp.log(variance) + squares / variance - by_fleet(log_observed)) / 2  # B17
    elif likelihood == "multinomial":
        nll = by_fleet(size * observed * log_ratio)
    else:
        concentration = size * jnp.exp(ln_theta)[data.fleet]
        expected, counts = concentration * predicted, size * observed
        of_sample = gammaln(size + concentration) - gammaln(concentration) - gammaln(size + 1)
        nll = by_fleet(
            data.opens_sample * of_sample
            + gammaln(expected)
            - gammaln(counts + expected)
            + gammaln(counts + 1)
        )
    return CompositionFit(data.fleet_weight * nll, predicted, jnp.sqrt(variance))


def fit_origin(mid_year: Float[Array, "year stock area age"], origin: OriginData) -> PointFit:
    """Logit-normal errors on a stock's share of the fish of some ages in an area. It predicts the logit."""
    by_stock = (mid_year[origin.year] * origin.sampled[:, None]).sum((2, 3))
    own, others = (by_stock * origin.stock).sum(1), (by_stock * (1 - origin.stock)).sum(1)
    logit = jnp.log((own + TINY) / (others + TINY))
    return PointFit((origin.weight * ((origin.logit_share - logit) / origin.sd) ** 2).sum() / 2, logit)


def catch_penalty(history: History, catch: CatchData) -> Float[Array, ""]:
    """A penalty on catches that are not met, and on any F above `high_f`, which keeps a fit off the cap."""
    shortfall = jnp.log((history.catch + TINY) / (catch.observed + TINY))
    penalty = (jnp.where(catch.observed > 0, shortfall, 0) ** 2).sum() / (2 * catch.sd**2)
    if catch.high_f is None:
        return penalty
    # A cube leaves the Hessian continuous where the penalty sets in.
    excess = jnp.log(jnp.maximum(history.fishing_mortality / catch.high_f, 1))
    return penalty + ((excess / HIGH_F_SCALE) ** 3).sum() / 6


def harvest_penalty(
    numbers: Float[Array, "year+1 stock age"],
    distribution: Float[Array, "stock area age"],
    harvest: HarvestData,
) -> PointFit:
    """A penalty on observed catch over numbers, above its ceiling (Branch and Parma, Appendix I)."""
    present = (numbers[harvest.year, :, harvest.age] * distribution[:, harvest.area, harvest.age].T).sum(1)
    rate = harvest.catch / (present + TINY)
    excess = jnp.maximum(jnp.log((rate + TINY) / (harvest.ceilings(rate) + TINY)), harvest.least_excess)
    return PointFit((harvest.enforced * (excess / harvest.sd) ** 2).sum() / 2, rate)


def recruitment_penalty(residual: Float[Array, "stock year-1"], stocks: StockData) -> Float[Array, ""]:
    """B20, for residuals that are AR(1) with marginal SD sigma_r."""
    before = ((0, 0), (1, 0))
    carried = stocks.autocorrelation[:, None] * jnp.pad(stocks.has_residual[:, :-1], before)
    innovation = residual - carried * jnp.pad(residual[:, :-1], before)
    variance = stocks.sigma_r[:, None] ** 2 * (1 - carried**2)
    return (stocks.has_residual * innovation**2 / variance).sum() / 2


def prior_penalty(
    vector: Float[Array, "parameter"],
    parameters: Parameters,
    rates: Rates,
    local: Float[Array, "year stock area age"],
    history: History,
    data: ModelData,
) -> Float[Array, ""]:
    priors, stocks = data.priors, data.stocks
    squares = (priors.precision * (vector - priors.mean) ** 2).sum()
    unfished = rates.unfished_numbers[:, : parameters.ln_n_start.shape[1]]
    squares += priors.start_precision * ((parameters.ln_n_start - jnp.log(unfished)) ** 2).sum()
    if priors.log_initial_depletion.size:
        log_depletion = jnp.log(history.ssb[0] + TINY) - parameters.ln_k[:, 0]
        misses = log_depletion - priors.log_initial_depletion
        squares += (priors.initial_depletion_precision * misses**2).sum()
    if priors.log_mean_ssb.size:
        local, mortality, weight = (
            jnp.moveaxis(part, 0, -1) for part in (local, history.mortality, stocks.mature_weight[:-1])
        )
        biology = Biology(rates.natural_mortality, rates.distribution, weight, stocks.spawning_time)
        ssb, years = spawning_biomass(local, mortality, biology).sum(0) + TINY, priors.mean_ssb_years
        log_mean = jnp.where(priors.mean_ssb_geometric > 0, jnp.log(ssb) @ years, jnp.log(ssb @ years))
        squares += (priors.mean_ssb_precision * (log_mean - priors.log_mean_ssb) ** 2).sum()
    return squares / 2


def _ratio(total: Array, count: Array) -> Array:
    return total / jnp.where(count > 0, count, 1)
