"""The stock-recruitment curve of each regime, and the residuals about it."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from scal.arrays import AnyArray, label, namespace, stack, static, traced
from scal.dynamics.step import Recruits
from scal.errors import InputError
from scal.parameters import LOG, Parameter, ParameterBlock, Parameters
from scal.processes.axes import Axes
from scal.processes.cohorts import Cohorts
from scal.processes.growth import KILOGRAMS_PER_TONNE
from scal.settings.study import Study

# Every stock has room for two regimes, so that scenarios with and without a shift share a compiled program.
FEWEST_REGIMES = 2
# K starts high enough for the stock to yield any likely history of catches.
START_K_OVER_CATCH = 30


class Curves(NamedTuple):
    ssb0: Float[AnyArray, "stock regime"]
    """K."""
    unfished_recruits: Float[AnyArray, "stock regime"]
    alpha: Float[AnyArray, "stock regime"]
    beta: Float[AnyArray, "stock regime"]
    power: Float[AnyArray, "stock regime"] | None = None

    def pick(self, place: Any) -> Recruits:
        """The curves at an index of the stock and regime axes."""
        power = None if self.power is None else self.power[place]
        return Recruits(self.alpha[place], self.beta[place], power=power)


@traced
class Recruitment:
    regime_years: tuple[list[int], ...] = label()
    """For each stock, the first year of each regime that has recruits in the model's years."""
    regime: Float[AnyArray, "year+1 stock regime"]
    """1 for the regime of each year's recruits."""
    has_residual: Float[AnyArray, "stock year-1"]
    direct: Float[AnyArray, "stock year-1"]
    """1 where the recruits do not follow the curve, but are given by the parameter alone."""
    cohorts: Cohorts
    curve: tuple[str, ...] = static()
    """Of each stock."""
    by_r0: tuple[bool, ...] = static()
    """Whether `ln_r0` gives each stock's size, and not the parameter ln_k."""
    ln_r0: Float[AnyArray, "stock regime"] | None = None
    steepness: Float[AnyArray, "stock regime"] | None = None
    beta: Float[AnyArray, "stock"] | None = None
    survival_fraction: Float[AnyArray, "stock"] | None = None
    sigma_r: Float[AnyArray, "stock"] = None
    autocorrelation: Float[AnyArray, "stock"] = None

    @classmethod
    def of(cls, study: Study, axes: Axes) -> Self:
        first, last, stocks = study.model.first_year, study.model.last_year, study.stocks.values()
        starts = tuple(
            [first, *(own.first_year for own in stock.regimes if first < own.first_year <= last)]
            for stock in stocks
        )
        regime = np.stack([np.searchsorted(own, axes.years_and_next, side="right") - 1 for own in starts], 1)
        curve = tuple(stock.recruitment.curve for stock in stocks)
        if len({own == "beverton_holt" for own in curve}) > 1:
            raise InputError(
                f"{study.file}: some stocks have a Beverton-Holt curve and some another. "
                "Give all or none that curve."
            )
        cohorts, has_residual = Cohorts.of(study, axes)
        return cls(
            regime_years=starts,
            regime=np.eye(max(FEWEST_REGIMES, *map(len, starts)))[regime],
            has_residual=has_residual,
            direct=0 * has_residual,
            cohorts=cohorts,
            curve=curve,
            by_r0=tuple(stock.ln_r0 is not None for stock in stocks),
        ).at(study)

    def at(self, study: Study) -> Self:
        stocks = study.stocks.values()

        def by_regime(key: str) -> Float[AnyArray, "stock regime"]:
            values = []
            for stock, starts in zip(stocks, self.regime_years, strict=True):
                # A stock with fewer regimes than the axis has room for repeats its last.
                for year in starts + starts[-1:] * (self.regime.shape[2] - len(starts)):
                    latest = [stock, *(regime for regime in stock.regimes if regime.first_year <= year)][-1]
                    given = (getattr(latest, key), getattr(stock, key), 0.0)
                    values.append(next(own for own in given if own is not None))
            return stack(values).reshape(len(stocks), -1)

        def of_curve(key: str) -> Float[AnyArray, "stock"] | None:
            values = [getattr(stock.recruitment, key) for stock in stocks]
            return (
                None
                if "beverton_holt" in self.curve
                else stack(1.0 if own is None else own for own in values)
            )

        return replace(
            self,
            cohorts=self.cohorts.at(study),
            ln_r0=by_regime("ln_r0") if any(self.by_r0) else None,
            steepness=by_regime("steepness") if "beverton_holt" in self.curve else None,
            beta=of_curve("beta"),
            survival_fraction=of_curve("survival_fraction"),
            sigma_r=stack(stock.sigma_r for stock in stocks),
            autocorrelation=stack(stock.autocorrelation for stock in stocks),
        )

    def varying(self, varied: dict[str, Float[AnyArray, "1+year"]]) -> Self:
        return replace(self, cohorts=self.cohorts.varying(varied))

    def until(self, kept: Bool[np.ndarray, "year-1"]) -> Self:
        """With recruitment on its curve in the years that are not kept."""
        return replace(self, has_residual=self.has_residual * kept, cohorts=self.cohorts.until(kept))

    def without_residuals(self) -> Self:
        """This also drops the bias correction, so that recruitment is the curve's own value."""
        bare = self.until(np.zeros(self.has_residual.shape[1], bool))
        return replace(
            bare, cohorts=replace(bare.cohorts, has_start_residual=0 * self.cohorts.has_start_residual)
        )

    @property
    def stored_regimes(self) -> Int[np.ndarray, "stock regime"]:
        """The slots that results keep: no more than are used, a stock with fewer repeating its last."""
        counts = np.array([len(own) for own in self.regime_years])
        return np.minimum(np.arange(counts.max()), counts[:, None] - 1)

    @property
    def in_cohorts(self) -> Float[AnyArray, "stock cohort"]:
        """1 for each cohort that has a residual."""
        return self.cohorts.joined(self.cohorts.has_start_residual, self.has_residual)

    @property
    def may_be_direct(self) -> Bool[np.ndarray, "stock year-1"]:
        """Whether each year's recruits are free, and follow the curve."""
        late, centred = self.cohorts.late, self.cohorts.centred
        free = (self.has_residual > 0) & (True if late is None else late.on_curve[:-1].T > 0)
        return free & (True if centred is None else self.later(centred) == 0)

    @property
    def log_levels(self) -> Float[AnyArray, "stock cohort"]:
        """ln(recruits / curve) at a residual of zero: any shift, less the bias correction."""
        ramp, bias = self.cohorts.bias_ramp, self.in_cohorts * self.sigma_r[:, None] ** 2 / 2
        if (late := self.cohorts.late) is not None:
            # An earlier mean needs no correction.
            bias = bias * (1 - self.cohorts.joined(0 * self.cohorts.has_start_residual, late.at_mean[:-1].T))
        return self.cohorts.log_shifts - (bias if ramp is None else bias * ramp)

    def later(self, values: Float[AnyArray, "stock cohort"]) -> Float[AnyArray, "stock year-1"]:
        """For the cohorts that recruit after the first year."""
        return values[:, self.cohorts.has_start_residual.shape[1] :]

    def mean_residual(self, parameters: Parameters) -> Float[AnyArray, "stock 1"]:
        """Of the parameters whose residuals sum to zero."""
        raw, centred = self._raw(parameters), self.cohorts.centred * self.in_cohorts
        count = centred.sum(1, keepdims=True)
        return (centred * raw).sum(1, keepdims=True) / (count + (count == 0))

    def residuals(self, parameters: Parameters) -> Float[AnyArray, "stock cohort"]:
        raw, centred = self._raw(parameters), self.cohorts.centred
        return raw if centred is None else raw - centred * self.mean_residual(parameters)

    def log_factors(self, parameters: Parameters) -> Float[AnyArray, "stock cohort"]:
        return self.in_cohorts * self.residuals(parameters) + self.log_levels  # B4

    def _raw(self, parameters: Parameters) -> Float[AnyArray, "stock cohort"]:
        return self.cohorts.joined(parameters["start_residual"], parameters["recruitment_residual"])

    def capacity_block(self, study: Study, catch: Float[np.ndarray, "year fleet"]) -> ParameterBlock:
        rows = []
        for (name, stock), starts in zip(study.stocks.items(), self.regime_years, strict=True):
            at_home = [study.fleet_area(fleet) == study.stock_area(name) for fleet in study.fleets]
            largest = (catch @ np.array(at_home, float)).max() or catch.sum(1).max()
            start, bounds = np.log(stock.start_k or START_K_OVER_CATCH * largest), np.log(largest) + (-5, 12)
            labels = [*starts, *(f"unused {slot}" for slot in range(len(starts), self.regime.shape[2]))]
            element = Parameter("", start, True, bounds[0], bounds[1], transform=LOG, step=0.3)
            free = starts if stock.ln_r0 is None else []
            rows.append([element._replace(name=f"ln_k[{name},{own}]", free=own in free) for own in labels])
        return ParameterBlock.of("ln_k", rows, sets_scale=True)

    def residual_blocks(self, axes: Axes) -> list[ParameterBlock]:
        """Of the cohorts in the first year's numbers, and of the later ones."""
        rows = [
            [
                Parameter(f"recruitment_residual[{name},{year}]", 0, bool(free), -10, 10, step=0.6)
                for year, free in zip(self.cohorts.years.tolist(), estimated, strict=True)
            ]
            for name, estimated in zip(axes.stocks, self.in_cohorts, strict=True)
        ]
        first = self.cohorts.has_start_residual.shape[1]
        return [
            ParameterBlock.of("start_residual", [row[:first] for row in rows]),
            ParameterBlock.of("recruitment_residual", [row[first:] for row in rows]),
        ]

    def curves(self, parameters: Parameters, spawning_per_recruit: Float[AnyArray, "stock"]) -> Curves:
        xp, per_recruit = namespace(parameters["ln_k"], spawning_per_recruit), spawning_per_recruit[:, None]
        k, steepness = xp.exp(parameters["ln_k"]), self.steepness
        if self.ln_r0 is not None:
            k = xp.where(np.array(self.by_r0)[:, None], xp.exp(self.ln_r0) * per_recruit, k)
        unfished_recruits = k / per_recruit
        if steepness is not None:
            alpha = 4 * steepness * unfished_recruits / (5 * steepness - 1)
            return Curves(k, unfished_recruits, alpha, beta=k * (1 - steepness) / (5 * steepness - 1))
        assert self.beta is not None and self.survival_fraction is not None
        # R = R0 x exp(strength (1 - x^power)), where x = SSB / K. Spawning output is in thousands of pups.
        survival, beta = (np.array(self.curve) == "survival")[:, None], self.beta[:, None]
        pup_mortality = xp.log(per_recruit * KILOGRAMS_PER_TONNE)
        strength = xp.where(survival, self.survival_fraction[:, None] * pup_mortality, beta)
        power = xp.where(survival, beta, 1.0) * np.ones(k.shape)
        alpha = xp.exp(strength) / per_recruit * np.ones(k.shape)
        return Curves(k, unfished_recruits, alpha, k * strength ** (-1 / power), power)

    def by_year(self, values: Float[AnyArray, "stock regime"]) -> Float[AnyArray, "year+1 stock"]:
        """The value of each year's regime."""
        return (self.regime * values[None]).sum(2)

    def recruits(self, parameters: Parameters, curves: Curves) -> Recruits:
        """For the year after each. The year after the last takes the curve's own value."""
        log_factor, late = self.later(self.log_factors(parameters)), self.cohorts.late
        xp = namespace(log_factor)
        factor, direct = (xp.pad(values.T, ((0, 1), (0, 0))) for values in (log_factor, self.direct))
        factor = xp.exp(factor)  # B4
        alpha, beta = (self.by_year(values)[1:] for values in (curves.alpha, curves.beta))
        power = None if curves.power is None else self.by_year(curves.power)[1:]
        on_curve, given = 1 - direct, direct
        if late is not None:
            on_curve = on_curve * late.on_curve
            given = given + late.at_mean + late.unfished * self.by_year(curves.unfished_recruits)[1:]
        return Recruits(alpha, beta, on_curve * factor, given * factor, power)
