"""forecast.ss: what MSY depends on, and how many years the forecast adds to the deviations."""

from dataclasses import dataclass

from scal.data.readers.stock_synthesis.options import (
    MOST,
    Dimensions,
    Option,
    checked,
    choice,
    expect_end,
    number,
    numbers,
    rows,
    whole,
)
from scal.data.readers.stock_synthesis.stream import Stream

Years = Option[tuple[int, int]]

_FIRST_YEAR = -999
_LIST_OF_AVERAGES = -12345
_RELATIVE_F, _RECRUITMENT = 11, 12


@dataclass(frozen=True)
class ForecastFile:
    benchmarks: Option[int]
    """0 for none."""
    msy_basis: Option[int]
    """F_MSY is: 1, F at the target SPR; 2, the F of highest yield; 3, F at the target biomass; 4, the last
    year's F; 5, the F of highest profit."""
    biology_years: Years
    selectivity_years: Years
    allocation: Years | Option[dict[tuple[int, int], float]]
    """The benchmarks' relative F: the years to average, or its value for each season and fleet."""
    years: int
    late_recruitment: Option[int]
    """Recruitment after the main deviations: 0, on the curve; 1, a multiple of the curve; 2, a multiple of
    R0; 3 and 4, a multiple of its mean over `recruitment_years`."""
    recruitment_multiplier: float
    recruitment_years: Years
    implementation_error: bool
    target_spr: float
    target_depletion: float


def _years(first: float, last: float, place: str, dimensions: Dimensions) -> Years:
    """A year may be given as -999 for the first, or counted back from the last."""

    def calendar(year: float) -> int:
        if year == _FIRST_YEAR:
            return dimensions.first_year
        year += dimensions.last_year if year <= 0 else 0
        return min(max(int(year), dimensions.first_year), dimensions.last_year)

    return Option((calendar(first), calendar(last)), place)


def _year_ranges(stream: Stream, count: int, what: str, dimensions: Dimensions) -> list[Years]:
    pairs = [numbers(stream, 2, what) for _ in range(count)]
    return [_years(pair.value[0], pair.value[1], pair.where, dimensions) for pair in pairs]


def _forecast_averages(stream: Stream, dimensions: Dimensions) -> dict[int, Years]:
    """The years of relative F and recruitment, from six numbers or from the list that replaced them."""
    what = "the forecast's years"
    opening = number(stream, what)
    if opening.value != _LIST_OF_AVERAGES:
        stream.number(what)
        relative_f, recruitment = _year_ranges(stream, 2, what, dimensions)
        stream.number("the forecast's selectivity option")
        return {_RELATIVE_F: relative_f, _RECRUITMENT: recruitment}
    averages = dict.fromkeys((_RELATIVE_F, _RECRUITMENT), _years(0, 0, opening.where, dimensions))
    for row in rows(stream, 4, what):
        factor, _, first, last = row.value
        averages[int(factor)] = _years(first, 0 if last == _FIRST_YEAR else last, row.where, dimensions)
    return averages


def _skip_control_rule(stream: Stream) -> None:
    _, _, cutoff = stream.numbers(3, "the control rule")
    stream.numbers(int(cutoff < 0), "the control rule's protection level")
    if stream.number("the control rule's buffer") < 0:
        rows(stream, 2, "the buffers by year", any_negative=True)


def _relative_f(stream: Stream, place: str, dimensions: Dimensions) -> Option[dict[tuple[int, int], float]]:
    shares = {}
    for row in rows(stream, 3, "the relative F by season and fleet"):
        season = checked(stream, row.value[0], "a season of relative F", range(1, dimensions.seasons + 1))
        fleet = checked(
            stream, row.value[1], "a fishery of relative F", [f + 1 for f in dimensions.fisheries]
        )
        shares[season - 1, fleet - 1] = row.value[2]
    return Option(shares, place)


def _skip_catches(stream: Stream) -> None:
    rows(stream, 2, "the caps by fleet")
    rows(stream, 2, "the caps by area")
    groups = max((row.value[1] for row in rows(stream, 2, "the allocation groups")), default=0)
    if checked(stream, groups, "the number of allocation groups", range(-1, MOST)) > 0:
        rows(stream, int(groups) + 1, "the allocations by year")
    by_row = stream.integer("the basis of the forecast's catches") == -1
    rows(stream, 4 + by_row, "the forecast's catches")


def read_forecast(stream: Stream, dimensions: Dimensions) -> ForecastFile:
    benchmarks = choice(stream, "the benchmark option", range(4))
    msy_basis = choice(stream, "the MSY option", range(6))
    if msy_basis.value == 5:
        stream.number("the units of MSY")
        rows(stream, 4, "the costs and prices")
    targets = stream.numbers(3 if benchmarks.value == 3 else 2, "the targets")[:2].tolist()
    biology, selectivity, allocation, _, _ = _year_ranges(stream, 5, "the benchmark years", dimensions)
    as_forecast = choice(stream, "the basis of the benchmarks' relative F", range(3)).value != 1
    method = choice(stream, "the forecast option", range(-1, 6))
    if method.value <= 0:
        # The rest is not read. Option 0 still makes one year of forecast.
        every_year = _years(_FIRST_YEAR, 0, method.where, dimensions)
        years, on_curve = method.value + 1, Option(0, method.where)
        return ForecastFile(
            benchmarks,
            msy_basis,
            biology,
            selectivity,
            allocation,
            years,
            on_curve,
            1,
            every_year,
            False,
            *targets,
        )
    years = stream.integer("the number of forecast years", 1, 1000)
    stream.number("the forecast's F")
    averages = _forecast_averages(stream, dimensions)
    _skip_control_rule(stream)
    stream.numbers(2, "the forecast's loops")
    late = whole(stream, "the forecast's recruitment option")
    multiplier, _, _, error, *_ = numbers(stream, 7, "the forecast's recruitment, caps and rebuilding").value
    basis = choice(stream, "the basis of the forecast's relative F", (1, 2))
    stream.number("the basis of the caps")
    forecast_allocation = (
        averages[_RELATIVE_F] if basis.value == 1 else _relative_f(stream, basis.where, dimensions)
    )
    _skip_catches(stream)
    expect_end(stream)
    return ForecastFile(
        benchmarks,
        msy_basis,
        biology,
        selectivity,
        forecast_allocation if as_forecast else allocation,
        years,
        Option(max(late.value, 0), late.where),
        multiplier if late.value in (1, 2, 4) else 1,
        averages[_RECRUITMENT],
        error > 0,
        *targets,
    )
