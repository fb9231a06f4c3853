"""Which cohorts have a recruitment residual, and what else sets each one apart from the curve.

A cohort is named by the year in which it recruits. An equilibrium start has one for each age of its first
year. Other starts have none until the second year.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from scal.arrays import AnyArray, label, namespace, stack, static, traced
from scal.processes.axes import Axes, within
from scal.processes.biology_table import require
from scal.settings.keys import join_key
from scal.settings.stocks import BiasRamp, StockSettings
from scal.settings.study import Study


class LateRecruits(NamedTuple):
    """1 where the recruits of the year after each are at the curve, at R0, or at an earlier mean."""

    unfished: Float[AnyArray, "year stock"]
    at_mean: Float[AnyArray, "year stock"]
    mean_weights: Float[AnyArray, "year stock"]
    """Of each year's own recruits in that mean."""

    @property
    def on_curve(self) -> Float[AnyArray, "year stock"]:
        return 1 - self.unfished - self.at_mean


@traced
class Cohorts:
    """Each array is None where no stock needs it."""

    years: Int[np.ndarray, "cohort"] = label()
    has_start_residual: Float[AnyArray, "stock start_cohort"]
    """For the first year's ages, the oldest first."""
    centred: Float[AnyArray, "stock cohort"] | None
    """1 where the residuals sum to zero."""
    bias_ramp: Float[AnyArray, "stock cohort"] | None
    late: LateRecruits | None
    start_on_curve: Float[AnyArray, "stock"] | None
    shifted: Float[AnyArray, "stock cohort"] | None
    """1 where the shift counts. It moves the curve, and so only the recruits that follow that."""
    shift_keys: tuple[str, ...] = static()
    shift: Float[AnyArray, "stock #cohort"] | None = None
    late_level: Float[AnyArray, "stock cohort"] | None = None
    start_shift: Float[AnyArray, "stock"] | None = None

    @classmethod
    def of(cls, study: Study, axes: Axes) -> tuple[Self, Float[np.ndarray, "stock year-1"]]:
        """With 1 for each later cohort that has a residual."""
        stocks, first = list(study.stocks.values()), len(axes.ages) * (study.model.start == "equilibrium")
        for name, stock in study.stocks.items():
            unused = not first and (
                stock.recruitment.start_shift is not None or stock.recruitment.start_on_curve
            )
            problem = 'has settings for an equilibrium start. Remove them, or set model.start = "equilibrium"'
            require(study, name, "recruitment", not unused, problem)
            mean_of, problem = stock.recruitment.late_mean_of, "must not begin before model.first_year"
            require(
                study, name, "recruitment.late_mean_of", not mean_of or mean_of[0] >= axes.years[0], problem
            )
        years = np.arange(axes.years[1] - first, axes.years[-1] + 1)
        main = np.array([within(years, own.residual_years or (axes.years[0], years[-1])) for own in stocks])
        settings = [stock.recruitment for stock in stocks]
        outer = [in_era(years, own.early_years) | in_era(years, own.late_years) for own in settings]
        has_residual = (main | outer) * np.array([[own.residuals] for own in settings], float)
        centred = main * np.array([[own.sum_to_zero] for own in settings], float)
        ramps = [_ramp(own.bias_ramp or BiasRamp(), years) for own in settings]
        on_curve = np.array([own.start_on_curve for own in settings], float)
        off_curve = [
            _is_late(own, years) & bool(own.recruitment.late_mean_of or own.recruitment.late_unfished)
            for own in stocks
        ]
        shifted = np.array([(years >= axes.years[0]) & ~own for own in off_curve], float)
        cohorts = cls(
            shifted=shifted if any(own.shift is not None for own in settings) else None,
            shift_keys=tuple(join_key(("stocks", name, "recruitment", "shift")) for name in study.stocks),
            years=years,
            has_start_residual=has_residual[:, :first],
            centred=centred if centred.any() else None,
            bias_ramp=np.array(ramps) if any(own.bias_ramp for own in settings) else None,
            late=_late_recruits(stocks, axes),
            start_on_curve=on_curve if on_curve.any() else None,
        )
        return cohorts, has_residual[:, first:]

    def at(self, study: Study) -> Self:
        stocks = study.stocks.values()
        shift, levels = _stacked([stock.recruitment.shift for stock in stocks], 0.0), []
        for stock in stocks:
            factor = stock.recruitment.late_multiplier
            levels.append(
                None if factor is None else namespace(factor).log(factor) * _is_late(stock, self.years)
            )
        return replace(
            self,
            shift=None if shift is None else shift[:, None],
            late_level=_stacked(levels, np.zeros(len(self.years))),
            start_shift=_stacked([stock.recruitment.start_shift for stock in stocks], 0.0),
        )

    def varying(self, varied: dict[str, Float[AnyArray, "1+year"]]) -> Self:
        """With each shift of `[vary]` by cohort. Its value in the year before the first shifts the start."""
        series = [varied.get(key) for key in self.shift_keys]
        if self.shift is None or self.shifted is None or all(own is None for own in series):
            return self
        count = self.shifted.shape[1]
        shifts = [
            base * np.ones(count) if own is None else own[np.arange(len(own) - count, len(own)).clip(0)]
            for own, base in zip(series, self.shift, strict=True)
        ]
        start = stack(0.0 if own is None else own[0] for own in series)
        return replace(
            self,
            shift=stack(shifts),
            start_shift=start if self.start_shift is None else start + self.start_shift,
        )

    @property
    def log_shifts(self) -> Float[AnyArray, "stock cohort"] | float:
        shifts = 0.0 if self.shift is None else self.shift * self.shifted
        return shifts if self.late_level is None else shifts + self.late_level

    def until(self, kept: Bool[np.ndarray, "year-1"]) -> Self:
        if (late := self.late) is None:
            return self
        next_kept = np.append(kept, False)[:, None]
        return replace(
            self, late=late._replace(unfished=late.unfished * next_kept, at_mean=late.at_mean * next_kept)
        )

    @staticmethod
    def joined(start: AnyArray, later: Float[AnyArray, "stock year-1"]) -> Float[AnyArray, "stock cohort"]:
        return namespace(start, later).concatenate([start, later], 1) if start.size else later


def in_era(years: Int[np.ndarray, "year"], era: tuple[int, int] | None) -> Bool[np.ndarray, "year"]:
    return within(years, era) & (era is not None)


def _is_late(stock: StockSettings, years: Int[np.ndarray, "year"]) -> Bool[np.ndarray, "year"]:
    return years > (stock.residual_years[1] if stock.residual_years else np.inf)


def _stacked(values: list[AnyArray | None], missing: AnyArray) -> AnyArray | None:
    if all(own is None for own in values):
        return None
    return stack(missing if own is None else own for own in values)


def _ramp(ramp: BiasRamp, years: Int[np.ndarray, "cohort"]) -> Float[np.ndarray, "cohort"]:
    share = np.ones(len(years))
    if ramp.years:
        start, top, fall, end = ramp.years
        rising, falling = (years - start) / max(top - start, 1e-9), (end - years) / max(end - fall, 1e-9)
        share = np.select([years <= start, years <= top, years <= fall], [0, rising, 1], falling.clip(0))
    return ramp.top * share * ~np.isin(years, ramp.except_years)


def _late_recruits(stocks: list[StockSettings], axes: Axes) -> LateRecruits | None:
    if not any(stock.recruitment.late_mean_of or stock.recruitment.late_unfished for stock in stocks):
        return None
    columns = []
    for stock in stocks:
        # The year after the last takes the curve's own value.
        settings, late = stock.recruitment, np.append(_is_late(stock, axes.years[1:]), False)
        averaged = in_era(axes.years, settings.late_mean_of)
        weights = averaged / max(averaged.sum(), 1)
        columns.append([late & settings.late_unfished, late & bool(settings.late_mean_of), weights])
    return LateRecruits(*np.stack(columns, -1))
