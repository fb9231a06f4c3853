"""Figures of a fit. Each takes a `Fit` or its dataset, and returns a Matplotlib Figure."""

from scal.plots.data_fits import compositions, index_fits, origin_fits
from scal.plots.recruitment import recruitment_periods, stock_recruitment
from scal.plots.status import biomass_and_recruitment, catch_and_mortality, compare_fits, kobe
from scal.plots.user import term_fit

__all__ = [
    "biomass_and_recruitment",
    "catch_and_mortality",
    "compare_fits",
    "compositions",
    "index_fits",
    "kobe",
    "origin_fits",
    "recruitment_periods",
    "stock_recruitment",
    "term_fit",
]
