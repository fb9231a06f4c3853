"""A run's estimates, from its .par file or else its report, which replace the initial values."""

import re

from scal.data.readers.stock_synthesis.control import Control
from scal.data.readers.stock_synthesis.options import Option, number
from scal.data.readers.stock_synthesis.parameters import ParameterLine, Series
from scal.data.readers.stock_synthesis.stream import END_OF_FILE, Stream, is_number
from scal.errors import InputError

_REMEDY = "Remove it to start from the control file's values."
_AFTER_MAIN_ERA = re.compile(r"Late_RecrDev|ForeRecr|Impl_err")


def read_par_file(text: str, place: str, control: Control, last_year: int) -> None:
    stream = Stream(text, place)
    values = [number(stream, "the estimates") for _ in stream.words][1:]  # The first is a dummy.
    if not values or values[-1].value != END_OF_FILE:
        raise stream.error(f"the file has no closing {END_OF_FILE}, so it is cut short. {_REMEDY[:-1]}")
    sections = re.findall(r"^#\s*Fcast_\w+:?[^\n]*\n([^#]*)", text, flags=re.MULTILINE | re.IGNORECASE)
    after_main_era = sum(len(section.split()) for section in sections) if sections else None
    _assign(values[:-1], after_main_era, place, control, last_year)


def read_reported_estimates(text: str, place: str, control: Control, last_year: int) -> None:
    """From the table of parameters in Report.sso or ss_summary.sso, which gives six digits."""
    table = re.search(
        r"^(?:Num Label Value|#label value)[^\n]*\n(.*?)^(?:Number_of_|#_Derived_Q)",
        text,
        flags=re.MULTILINE | re.DOTALL,
    )
    if not table:
        raise InputError(f"{place}: its table of parameters is missing, so it may be cut short. {_REMEDY}")
    values, after_main_era = [], 0
    for line, row in enumerate(table[1].split("\n"), start=text.count("\n", 0, table.start(1)) + 1):
        words = row.split()[table[0].startswith("Num") :]
        if len(words) > 1 and is_number(words[1]):
            values.append(Option(float(words[1]), f"{place}, line {line}"))
            after_main_era += bool(_AFTER_MAIN_ERA.match(words[0]))
    _assign(values, after_main_era, place, control, last_year)


def _size(item: ParameterLine | Series) -> int:
    return 1 if isinstance(item, ParameterLine) else len(item.values)


def _check_bounds(item: ParameterLine | Series, found: list[Option[float]]) -> None:
    slack = 1e-4 * (item.upper - item.lower)
    for read in found:
        # Values below -900 are codes, such as the -999 that leaves a double normal's end alone.
        if (
            item.phase >= 0
            and read.value > -900
            and not item.lower - slack <= read.value <= item.upper + slack
        ):
            raise InputError(
                f"{read.where}: {read.value:g} is outside the bounds of {item.name}, {item.lower:g} to "
                f"{item.upper:g} ({item.where}). The file is from another run, or the bounds have changed. "
                + _REMEDY
            )


def _assign(
    values: list[Option[float]], after_main_era: int | None, place: str, control: Control, last_year: int
) -> None:
    """`after_main_era` counts the late and forecast deviations, with any implementation errors.

    Only labels can give it: the forecast may have been lengthened since the fit, and some versions write an
    implementation error for each of its years. Without labels, the forecast must be as it was.
    """
    late = control.recruitment.eras.late
    others = sum(_size(item) for item in control.estimates if item is not late)
    forecast_years = sum(year > last_year for year in late.years)
    allowed = [_size(late), _size(late) + forecast_years] if after_main_era is None else [after_main_era]
    stretch = len(values) - others
    if stretch not in allowed:
        raise InputError(
            f"{place}: it holds {len(values)} estimates, and the control file defines {others + allowed[0]}. "
            f"It is from another run. {_REMEDY}"
        )
    position = 0
    for item in control.estimates:
        size = stretch if item is late else _size(item)
        found, position = values[position : position + size], position + size
        found = found[: _size(late) - forecast_years] if item is late else found
        _check_bounds(item, found)
        if isinstance(item, ParameterLine):
            item.value = found[0].value
        else:
            item.values[: len(found)] = [read.value for read in found]
