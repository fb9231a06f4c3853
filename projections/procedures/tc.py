"""The TC rule (Carruthers, SCRS/2021/165, in ICCAT's Mathematical descriptions for CMPs)."""

from dataclasses import replace
from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from projections.procedures.base import View, static, traced
from projections.procedures.loess import Smoothing, expected_pattern, smooth, smoother_table
from projections.procedures.pieces import dead_band, fill, limit_change
from projections.procedures.two_areas import (
    Names,
    NonNegative,
    Positive,
    Proposal,
    TwoAreas,
    derived,
    divide,
    mean,
    pair,
    require_data,
    select,
)
from scal.errors import InputError
from scal.settings.model import Fraction

HIGHEST_HARVEST_RATE = 0.9
# A quadratic can take a collapsing series below zero, where the logarithms of equations 10 and 11 fail.
SMALLEST_RATIO = 1e-6


@traced
class MixedStockHarvestRate(TwoAreas):
    """Steer F towards F_MSY, with biomass from smoothed stock and area indices. Defaults are Table 1's."""

    family: ClassVar[str] = "tc"
    tuning_parameters: ClassVar[tuple[str, ...]] = ("east_fmsy", "west_fmsy")

    east_fmsy: Positive = 0.06
    west_fmsy: Positive = 0.02
    """The paper tunes it, between 0.004 and 0.04."""
    east_bmsy: Positive = 800_000.0
    west_bmsy: Positive = 20_000.0
    east_stock_biomass: Positive = 800_000.0
    west_stock_biomass: Positive = 20_000.0
    east_area_biomass: Positive = 730_000.0
    west_area_biomass: Positive = 120_000.0
    western_stock_in_east: Fraction = 0.1
    eastern_stock_in_west: Fraction = 0.05
    alpha_b: NonNegative = 0.0
    beta_b: Positive = 1.0
    alpha_f: Positive = 1.0
    beta_f: NonNegative = 0.33
    max_increase: NonNegative = 0.25
    max_decrease: Fraction = 0.25
    min_change: Fraction = 0.025
    east_floor: NonNegative = 10_000.0
    west_floor: NonNegative = 500.0
    east_cap: Positive | None = 80_000.0
    west_cap: Positive | None = 4_500.0
    west_near_cap: Positive = 2_000.0
    near_years: NonNegative = 25.0
    """How long `west_near_cap` holds, from the procedure's first TAC."""
    smoothing: Smoothing = static(default=0.15)
    calibration_years: tuple[int, int] = static(default=(2016, 2016))
    east_stock_indices: Names = static(default=("MED_LAR_SUV", "GBYP_AER_SUV_BAR"))
    west_stock_indices: Names = static(default=("GOM_LAR_SUV",))
    east_area_indices: Names = static(default=("MOR_POR_TRAP", "JPN_LL_NEAtl2"))
    west_area_indices: Names = static(default=("US_RR_177", "JPN_LL_West2"))
    current_weights: Float[np.ndarray, "end series year"] = derived()
    calibration_weights: Float[np.ndarray, "end index year"] = derived()

    def _groups(self) -> tuple[tuple[str, ...], ...]:
        return (
            self.east_stock_indices,
            self.west_stock_indices,
            self.east_area_indices,
            self.west_area_indices,
        )

    def index_names(self) -> tuple[str, ...]:
        return sum(self._groups(), ())

    def prepare(self, history: View) -> Self:
        super().prepare(history)
        first, last = self.calibration_years
        if not history.first_year <= first <= last <= int(history.last_year):
            raise InputError(
                f"calibration_years must be in order and within the data, {history.first_year} to "
                f"{int(history.last_year)}; they are {first} and {last}."
            )
        for name in self.index_names():
            require_data(history, name, (history.first_year, last), "calibration_years or the indices")
        indices = expected_pattern(history, self.index_names())
        catch = ~np.isnan(self.catch(history)) | (history.years[None] > int(history.last_year))
        end = int(history.last_year) - history.first_year
        period = range(first - history.first_year, last - history.first_year + 1)
        return replace(
            self,
            current_weights=smoother_table(np.concatenate([indices, catch]), end, self.smoothing),
            calibration_weights=smoother_table(indices, end, self.smoothing, period),
        )

    def biomass_and_catch(self, view: View) -> tuple[Float[Array, "source side"], Float[Array, "side"]]:
        """Biomass in each area from the stock indices and from the area indices (1 to 7), and catch (3)."""
        indices = select(view, self.index_names())
        smoothed = smooth(self.current_weights, jnp.concatenate([indices, self.catch(view)]), view)
        relative = divide(smoothed[:-2], smooth(self.calibration_weights, indices, view))
        relative = jnp.where(relative < SMALLEST_RATIO, SMALLEST_RATIO, relative)
        edges = np.cumsum([len(group) for group in self._groups()])[:-1]
        levels = jnp.stack([mean(group) for group in jnp.split(relative, edges)])

        stocks = fill(levels[:2]) * pair(self.east_stock_biomass, self.west_stock_biomass, levels)
        away = stocks * pair(self.eastern_stock_in_west, self.western_stock_in_east, levels)
        from_stocks = jnp.where(jnp.isnan(levels[:2]).any(), jnp.nan, stocks - away + away[::-1])
        areas = fill(levels[2:]) * pair(self.east_area_biomass, self.west_area_biomass, levels)
        return jnp.stack([from_stocks, jnp.where(jnp.isnan(levels[2:]), jnp.nan, areas)]), smoothed[-2:]

    def rule(self, view: View, current: Float[Array, "side"]) -> Proposal:
        biomass, catch = self.biomass_and_catch(view)
        harvest = jnp.clip(fill(divide(catch, biomass)), SMALLEST_RATIO, HIGHEST_HARVEST_RATE)
        fishing = -jnp.log1p(-harvest)  # equations 8 and 9
        status = jnp.sqrt(fill(biomass)).prod(0) / pair(self.east_bmsy, self.west_bmsy, current)  # 10
        pressure = jnp.sqrt(fishing).prod(0) / pair(self.east_fmsy, self.west_fmsy, current)  # 11

        fishing_factor = self.alpha_f * pressure**-self.beta_f  # 14
        distance = self.alpha_b * jnp.abs(status - 1)
        power = jnp.where(distance > 0, jnp.where(distance > 0, distance, 1) ** self.beta_b, 0)
        # The limits on change act long before the bound, which only keeps the exponential finite.
        biomass_factor = jnp.exp(jnp.sign(status - 1) * jnp.minimum(power, 30))  # 15
        factor = fishing_factor * biomass_factor  # 13
        limited = limit_change(current * factor, current, self.max_decrease, self.max_increase)
        limited = dead_band(limited, current, self.min_change)  # 16

        near = view.year - view.first_decision_year < self.near_years
        cap = jnp.minimum(
            pair(self.east_cap, self.west_cap, current),
            pair(None, jnp.where(near, self.west_near_cap, jnp.inf), current),
        )
        steps = {
            "smoothed catch (3)": catch,
            "biomass from the stock indices (4)": biomass[0],
            "biomass from the area indices (5)": biomass[1],
            "B / B_MSY (10)": status,
            "F / F_MSY (11)": pressure,
            "adjustment for F (14)": fishing_factor,
            "adjustment for biomass (15)": biomass_factor,
            "after the limits on change (16)": limited,
        }
        tac = jnp.clip(limited, pair(self.east_floor, self.west_floor, current), cap)
        return Proposal(tac, ~jnp.isnan(biomass).any(0) & ~jnp.isnan(catch), steps)
