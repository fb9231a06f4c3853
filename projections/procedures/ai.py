"""The AI rule (Carruthers, in ICCAT's Mathematical descriptions for CMPs)."""

from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from pydantic import Field

from projections.procedures.base import View, static, traced
from projections.procedures.loess import Smoothing, expected_pattern, smooth, smoother_table
from projections.procedures.pieces import dead_band, limit_change, log_slope
from projections.procedures.two_areas import (
    Names,
    NonNegative,
    Positive,
    Proposal,
    TwoAreas,
    derived,
    mean,
    pair,
    recent,
    select,
)
from scal.errors import InputError
from scal.settings.model import Fraction

# The paper counts thirteen indices without naming them.
INDICES = (
    *("FR_AER_SUV2", "MED_LAR_SUV", "GBYP_AER_SUV_BAR", "MOR_POR_TRAP", "JPN_LL_NEAtl2"),
    *("GOM_LAR_SUV", "US_RR_66_114", "US_RR_115_144", "US_RR_66_144", "US_RR_177"),
    *("MEXUS_GOM_PLL", "JPN_LL_West2", "CAN_SWNS"),
)
SLOPE_YEARS = (4, 6)
HarvestRates = Annotated[tuple[Annotated[float, Field(ge=0, lt=1)], ...], Field(min_length=1)]


@traced
class NeuralHarvestRate(TwoAreas):
    """A fixed share of each area's biomass, which a neural network estimates from indices and catches."""

    family: ClassVar[str] = "ai"
    tuning_parameters: ClassVar[tuple[str, ...]] = ("east_harvest_rate", "west_harvest_rate")

    east_harvest_rate: NonNegative = 0.06
    """The paper prints no harvest rates; tune them."""
    west_harvest_rate: NonNegative = 0.04
    max_increase: NonNegative = 0.25
    max_decrease: Fraction = 0.35
    min_change: Fraction = 0.05
    east_floor: NonNegative = 10_000.0
    west_floor: NonNegative = 500.0
    east_cap: Positive | None = 50_000.0
    west_cap: Positive | None = 4_000.0
    indices: Names = static(default=INDICES)
    smoothing: Smoothing = static(default=0.15)
    biomass_age: Annotated[int, Field(ge=0)] = static(default=3)
    """The youngest age in the biomass that is estimated."""
    east_training_rates: HarvestRates = static(default=(0.02, 0.06, 0.12))
    west_training_rates: HarvestRates = static(default=(0.02, 0.05, 0.10))
    training_simulations: Annotated[int, Field(ge=1, le=100_000)] = static(default=48)
    """For each OM and pair of rates."""
    training_seed: Annotated[int, Field(ge=0, lt=2**32)] = static(default=1)
    epochs: Annotated[int, Field(ge=1, le=100_000)] = static(default=500)
    smoother: Float[np.ndarray, "end index year"] = derived()
    networks: Any = derived()
    """The East's `Network` and the West's."""

    def index_names(self) -> tuple[str, ...]:
        return self.indices

    def training_note(self) -> str:
        east, west = (f"{net.errors[-1]:.2f} (its SD is {net.output_sd:.2f})" for net in self.networks)
        return f"The held-out RMS error of ln biomass is {east} in the East and {west} in the West."

    def prepare(self, history: View) -> Self:
        super().prepare(history)
        end = int(history.last_year) - history.first_year
        return replace(
            self, smoother=smoother_table(expected_pattern(history, self.indices), end, self.smoothing)
        )

    def features(self, view: View) -> Float[Array, "input"]:
        """The network's inputs, in the paper's order (1) to (7): four for each index, and five more."""
        series, catch = select(view, self.indices), self.catch(view)
        start = view.first_projection_year - view.first_year
        slopes = [
            log_slope(early, np.arange(early.shape[-1]), 0, years)
            for years in SLOPE_YEARS
            for early in [series[:, start : start + years]]
        ]
        year = jnp.asarray(view.year - view.first_projection_year + 1, series.dtype)
        levels = smooth(self.smoother, series, view), mean(series[:, start:])
        return jnp.concatenate(
            [*levels, *slopes, mean(recent(catch, view, 3)), mean(catch[:, start:]), year[None]]
        )

    def rule(self, view: View, current: Float[Array, "side"]) -> Proposal:
        if self.networks is None:
            raise InputError("The AI procedure has no network yet. Call its train method with the OMs.")
        inputs = self.features(view)
        # Far outside its training data a network can say anything; the bound keeps the exponential finite.
        biomass = jnp.exp(jnp.minimum(jnp.stack([network.predict(inputs) for network in self.networks]), 30))
        proposed = biomass * pair(self.east_harvest_rate, self.west_harvest_rate, current)
        limited = limit_change(proposed, current, self.max_decrease, self.max_increase)
        limited = dead_band(limited, current, self.min_change)
        floor, cap = (
            pair(self.east_floor, self.west_floor, current),
            pair(self.east_cap, self.west_cap, current),
        )
        steps = {
            "biomass from the network": biomass,
            "held-out error of ln biomass": jnp.array([network.errors[-1] for network in self.networks]),
            "harvest rate times biomass": proposed,
            "after the limits on change": limited,
        }
        return Proposal(jnp.clip(limited, floor, cap), jnp.ones(2, bool), steps)
