"""Figures of a fit. Each takes a `Fit` or its dataset, and returns a Matplotlib Figure."""

from scal.plots.data_fits import index_fits, origin_fits
from scal.plots.recruitment import recruitment_periods, stock_recruitment
from scal.plots.samples import ages_at_length, compositions, sizes_at_age
from scal.plots.series import agreement, varied_numbers
from scal.plots.status import biomass_and_recruitment, catch_and_mortality, compare_fits, kobe
from scal.plots.user import term_fit

__all__ = [
    "ages_at_length",
    "agreement",
    "biomass_and_recruitment",
    "catch_and_mortality",
    "compare_fits",
    "compositions",
    "index_fits",
    "kobe",
    "origin_fits",
    "recruitment_periods",
    "sizes_at_age",
    "stock_recruitment",
    "term_fit",
    "varied_numbers",
]
