"""Figures of operating models and projections. Each takes a result or its dataset, and returns a Figure."""

from projections.plots.assessments import assessment_errors
from projections.plots.operating_models import harvest_rates, spawning_biomass
from projections.plots.performance import by_operating_model, ranges, risk_counts, tradeoff
from projections.plots.time_series import trajectories, worms

__all__ = [
    "assessment_errors",
    "by_operating_model",
    "harvest_rates",
    "ranges",
    "risk_counts",
    "spawning_biomass",
    "tradeoff",
    "trajectories",
    "worms",
]
