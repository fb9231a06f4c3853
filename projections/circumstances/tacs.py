"""The TACs against which real catches are set."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from projections.setup.catches import fixed_catches, past_tacs
from projections.setup.real_data import RealData
from projections.setup.timetable import Timetable, position, year_position
from scal.settings.study import Study

ADOPTED = "the adopted TAC"
ASSUMED = "the catch that the projection assumes"
COMPUTED = "the TAC that the rule gives on these data"


def adopted_tacs(study: Study, data: RealData) -> Float[np.ndarray, "year area"]:
    """Those of `monitor.tac`, each in its first year, and NaN elsewhere. Fitted years' TACs are history."""
    adopted = np.full((len(data.years), len(data.areas)), np.nan)
    for area, tacs in study.monitor.tac.items():
        column = position(area, data.areas, "monitor.tac")
        for year, tonnes in sorted(tacs.items()):
            adopted[year_position(max(year, data.years[0]), data.years, "monitor.tac"), column] = tonnes
    return adopted


def tacs_in_force(
    data: RealData,
    timetable: Timetable,
    adopted: Float[np.ndarray, "projected_year area"],
    years: range,
    advice: Callable[[int, dict[str, float]], Float[np.ndarray, "area"]],
) -> tuple[Float[np.ndarray, "area year"], list[list[str]]]:
    """Each year's TAC and its source. `advice` applies the rule, given the year and the TACs in force."""
    first, fixed = int(timetable.decides.argmax()), fixed_catches(data)
    assumed, standing = past_tacs(data, timetable, data.years[first], data.real_years.stop - 1)
    current, source = standing, np.full(len(data.areas), ASSUMED)
    tacs, sources = [], []
    for step, year in enumerate(range(data.years[0], years.stop)):
        unstated = np.isnan(adopted[step])
        if step < first:
            carried = (source == ADOPTED) & np.isnan(fixed[step])
            current = np.where(carried, current, assumed[:, len(data.fitted_years) + step])
            source = np.where(carried, ADOPTED, ASSUMED)
        elif timetable.decides[step] and unstated.any():
            previous = np.where((source == ASSUMED), standing, current)
            current = advice(year, dict(zip(data.areas, previous.tolist(), strict=True)))
            source = np.full(len(data.areas), COMPUTED)
        else:
            current = np.maximum(current - timetable.cuts[step], 0)
        current, source = np.where(unstated, current, adopted[step]), np.where(unstated, source, ADOPTED)
        tacs.append(current)
        sources.append(source)
    return np.array(tacs[-len(years) :]).T, np.array(sources[-len(years) :]).T.tolist()
