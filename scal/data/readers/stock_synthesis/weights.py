"""wtatage.ss: weights and fecundity at age, given in place of growth."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from scal import limits
from scal.data.readers.stock_synthesis.options import Dimensions
from scal.data.readers.stock_synthesis.stream import Stream

_FECUNDITY = -2
"""The first of the fleet codes. Then come the weights at mid-season and at the start, and the fleets."""


@dataclass(frozen=True, eq=False)
class Weights:
    """NaN where the file gives nothing."""

    place: str
    fecundity: Float[np.ndarray, "year season sex age"]
    mid_season: Float[np.ndarray, "year season sex age"]
    start_of_season: Float[np.ndarray, "year season sex age"]
    fleets: Float[np.ndarray, "fleet year season sex age"]


def read_weights(stream: Stream, dimensions: Dimensions) -> Weights:
    oldest = stream.integer("the oldest age", 0, limits.MAX_AGE)
    lines, rows = stream.table(7 + oldest, "the weights at age", closing=1)
    labels = rows[:, :6].astype(int)
    stream.refuse((labels[:, 1] == 0) | (labels[:, 2] < 1), lines, "the season and the sex count from 1")
    stream.refuse(labels[:, 5] < _FECUNDITY, lines, "the fleet must be -2 or more")
    years, fleets = dimensions.last_year - dimensions.first_year + 1, len(dimensions.fleets)
    shape = (fleets - _FECUNDITY + 1, years, dimensions.seasons, dimensions.sexes, dimensions.oldest_age + 1)
    table = np.full(shape, np.nan)
    at_age = rows[:, 6:][:, np.minimum(np.arange(dimensions.oldest_age + 1), oldest)]
    for (year, season, sex, pattern, birth, fleet), values in zip(labels, at_age, strict=True):
        if abs(season) > dimensions.seasons or sex > dimensions.sexes or pattern > 1 or birth > 1:
            continue
        # A negative year fills the later years, as does a fleet's last unless it has a negative one.
        # A negative season fills the later fleets.
        written = labels[labels[:, 5] == fleet, 0]
        onward = year < 0 or (year == written.max() and written.min() > 0)
        first, slot = max(abs(year) - dimensions.first_year, 0), fleet - _FECUNDITY
        slots = slice(slot, None if season < 0 else slot + 1)
        table[slots, first : None if onward else first + 1, abs(season) - 1, sex - 1] = values
    return Weights(stream.place, table[0], table[1], table[2], table[3:])
