"""What a user's own term imports. docs/extending.md shows how."""

from scal.population.labelled import lookup
from scal.terms.distributions import Binomial, LogNormal, Normal, Poisson

__all__ = ["Binomial", "LogNormal", "Normal", "Poisson", "lookup"]
