"""The stock-recruitment curve of each regime, and the residuals about it."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from scal.arrays import AnyArray, label, namespace, stack, traced
from scal.dynamics.step import Recruits
from scal.parameters import LOG, Parameter, ParameterBlock, Parameters
from scal.processes.axes import Axes, within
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


@traced
class Recruitment:
    regime_years: tuple[list[int], ...] = label()
    """For each stock, the first year of each regime that has recruits in the model's years."""
    regime: Float[AnyArray, "year+1 stock regime"]
    """1 for the regime of each year's recruits."""
    has_residual: Float[AnyArray, "stock year-1"]
    direct: Float[AnyArray, "stock year-1"]
    """1 where the recruits do not follow the curve, but are given by the parameter alone."""
    steepness: Float[AnyArray, "stock regime"] = None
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
        has_residual = np.array([within(axes.years[1:], stock.residual_years) for stock in stocks], float)
        return cls(
            regime_years=starts,
            regime=np.eye(max(FEWEST_REGIMES, *map(len, starts)))[regime],
            has_residual=has_residual,
            direct=0 * has_residual,
        ).at(study)

    def at(self, study: Study) -> Self:
        stocks, steepness = study.stocks.values(), []
        for stock, starts in zip(stocks, self.regime_years, strict=True):
            # A stock with fewer regimes than the axis has room for repeats its last.
            for year in starts + starts[-1:] * (self.regime.shape[2] - len(starts)):
                own = [None, *(regime.steepness for regime in stock.regimes if regime.first_year <= year)][-1]
                steepness.append(stock.steepness if own is None else own)
        return replace(
            self,
            steepness=stack(steepness).reshape(len(stocks), -1),
            sigma_r=stack(stock.sigma_r for stock in stocks),
            autocorrelation=stack(stock.autocorrelation for stock in stocks),
        )

    @property
    def stored_regimes(self) -> Int[np.ndarray, "stock regime"]:
        """The slots that results keep: no more than are used, a stock with fewer repeating its last."""
        counts = np.array([len(own) for own in self.regime_years])
        return np.minimum(np.arange(counts.max()), counts[:, None] - 1)

    @property
    def bias_correction(self) -> Float[AnyArray, "stock #year-1"]:
        return self.sigma_r[:, None] ** 2 / 2

    def capacity_block(self, study: Study, catch: Float[np.ndarray, "year fleet"]) -> ParameterBlock:
        rows = []
        for (name, stock), starts in zip(study.stocks.items(), self.regime_years, strict=True):
            at_home = [study.fleet_area(fleet) == study.stock_area(name) for fleet in study.fleets]
            largest = (catch @ np.array(at_home, float)).max() or catch.sum(1).max()
            start, bounds = np.log(stock.start_k or START_K_OVER_CATCH * largest), np.log(largest) + (-5, 12)
            labels = [*starts, *(f"unused {slot}" for slot in range(len(starts), self.regime.shape[2]))]
            element = Parameter("", start, True, bounds[0], bounds[1], transform=LOG, step=0.3)
            rows.append([element._replace(name=f"ln_k[{name},{own}]", free=own in starts) for own in labels])
        return ParameterBlock.of("ln_k", rows, sets_scale=True)

    def residual_block(self, axes: Axes) -> ParameterBlock:
        rows = [
            [
                Parameter(f"recruitment_residual[{name},{year}]", 0, bool(free), -10, 10, step=0.6)
                for year, free in zip(axes.years[1:].tolist(), estimated, strict=True)
            ]
            for name, estimated in zip(axes.stocks, self.has_residual, strict=True)
        ]
        return ParameterBlock.of("recruitment_residual", rows)

    def curves(self, parameters: Parameters, spawning_per_recruit: Float[AnyArray, "stock"]) -> Curves:
        k, steepness = namespace(parameters["ln_k"]).exp(parameters["ln_k"]), self.steepness
        unfished_recruits = k / spawning_per_recruit[:, None]
        return Curves(
            ssb0=k,
            unfished_recruits=unfished_recruits,
            alpha=4 * steepness * unfished_recruits / (5 * steepness - 1),
            beta=k * (1 - steepness) / (5 * steepness - 1),
        )

    def by_year(self, values: Float[AnyArray, "stock regime"]) -> Float[AnyArray, "year+1 stock"]:
        """The value of each year's regime."""
        return (self.regime * values[None]).sum(2)

    def recruits(self, parameters: Parameters, curves: Curves) -> Recruits:
        """For the year after each. The year after the last takes the curve's own value."""
        log_factor = self.has_residual * (parameters["recruitment_residual"] - self.bias_correction)
        xp = namespace(log_factor)
        factor, direct = (xp.pad(values.T, ((0, 1), (0, 0))) for values in (log_factor, self.direct))
        factor = xp.exp(factor)  # B4
        alpha, beta = (self.by_year(values)[1:] for values in (curves.alpha, curves.beta))
        return Recruits(alpha, beta, multiplier=(1 - direct) * factor, given=direct * factor)
