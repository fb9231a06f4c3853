"""The .par file: a run's estimates, which replace the control file's initial values."""

import re

from scal.data.readers.stock_synthesis.control import Control
from scal.data.readers.stock_synthesis.options import Option, number
from scal.data.readers.stock_synthesis.parameters import Parameter, Series
from scal.data.readers.stock_synthesis.stream import Stream
from scal.errors import InputError

_CHECKSUM = 999
_MISMATCH = "It is cut short, or from another run. Remove it to start from the control file's values."


def _labelled_forecast_count(text: str) -> int | None:
    """How many values stand under the labels of the late deviations and the implementation errors."""
    found = re.findall(r"^#\s*Fcast_\w+:?[^\n]*\n([^#]*)", text, flags=re.MULTILINE | re.IGNORECASE)
    return sum(len(section.split()) for section in found) if found else None


def _size(item: Parameter | Series) -> int:
    return 1 if isinstance(item, Parameter) else len(item.values)


def _check_bounds(item: Parameter | Series, found: list[Option[float]]) -> None:
    slack = 1e-4 * (item.upper - item.lower)
    for read in found:
        # Values below -900 are codes, such as the -999 that leaves a double normal's end alone.
        if (
            item.phase >= 0
            and read.value > -900
            and not item.lower - slack <= read.value <= item.upper + slack
        ):
            raise InputError(
                f"{read.where}: {read.value:g} is outside the bounds of {item.name}, "
                f"{item.lower:g} to {item.upper:g} ({item.where}). The file is from another run, or the "
                "bounds have changed. Remove it to start from the control file's values."
            )


def read_estimates(text: str, place: str, control: Control, last_year: int) -> None:
    """Sets the value of each of the control file's parameters."""
    stream = Stream(text, place)
    values = [number(stream, "the estimates") for _ in stream.words][1:]  # The first is a dummy.
    closed = bool(values) and values[-1].value == _CHECKSUM
    late = control.recruitment.eras.late
    others = sum(_size(item) for item in control.estimates if item is not late)
    # The forecast may have been lengthened since the fit, and some versions write an implementation error for
    # each of its years. Only the labels can tell; without them, there are those two layouts.
    labelled = _labelled_forecast_count(text)
    forecast_years = sum(year > last_year for year in late.years)
    stretch = len(values) - closed - others
    allowed = (len(late.values), len(late.values) + forecast_years) if labelled is None else (labelled,)
    within = len(late.values) - forecast_years
    if not closed or stretch not in allowed or stretch < min(within, allowed[0]):
        raise InputError(
            f"{place}: it holds {len(values) - closed} estimates"
            f"{'' if closed else f' and no closing {_CHECKSUM}'}, and the control file defines "
            f"{others + allowed[0]}. {_MISMATCH}"
        )
    position = 0
    for item in control.estimates:
        size = stretch if item is late else _size(item)
        found, position = values[position : position + size], position + size
        if item is late:
            found = found[:within]
        _check_bounds(item, found)
        if isinstance(item, Parameter):
            item.value = found[0].value
        else:
            item.values[: len(found)] = [read.value for read in found]
