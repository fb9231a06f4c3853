"""The control file's recruitment: the curve, the eras of its deviations, and the bias ramp."""

from dataclasses import dataclass

from scal.data.readers.stock_synthesis.options import MOST, Option, choice, numbers, whole
from scal.data.readers.stock_synthesis.parameters import ParameterLine, ParameterReader, Series

CURVES = {
    2: ("ricker", ["log_r0", "beta"]),
    3: ("beverton_holt", ["log_r0", "steepness"]),
    4: ("constant", ["log_r0", "unused"]),
    5: ("hockey_stick", ["log_r0", "inflection", "floor"]),
    6: ("flat_topped_beverton_holt", ["log_r0", "steepness"]),
    7: ("survival", ["log_r0", "survival_fraction", "beta"]),
    8: ("shepherd", ["log_r0", "steepness", "shape"]),
    9: ("ricker_power", ["log_r0", "steepness", "shape"]),
    10: ("beverton_holt_by_alpha_and_beta", ["log_r0", "steepness", "log_alpha", "log_beta"]),
}


@dataclass(frozen=True)
class Eras:
    method: Option[int]
    """0, no deviations; 1, the main ones sum to zero; 2, they need not; 3 and 4, they are from R0."""
    early: Series
    main: Series
    late: Series
    """From the end of the main era to the end of the forecast."""
    late_weight: float
    ramp: Option[tuple[float, ...]]
    """The years in which the bias adjustment leaves zero, reaches its top, leaves it and is zero again; then
    that top."""
    given_years: frozenset[int]
    """Those whose deviation the control file gives."""
    cycle: list[ParameterLine]


@dataclass(frozen=True)
class RecruitmentSection:
    curve: Option[str]
    equilibrium_on_curve: Option[int]
    parameters: dict[str, ParameterLine]
    eras: Eras


def read_recruitment(
    reader: ParameterReader, variation_source: int, last_data_year: int
) -> RecruitmentSection:
    stream = reader.stream
    code = choice(stream, "the spawner-recruitment option", CURVES)
    curve, names = CURVES[code.value]
    on_curve = choice(stream, "the switch for steepness in the initial equilibrium", (0, 1))
    stream.number("the unused recruitment option")
    parameters = reader.named([*names, "sigma_r", "regime", "autocorrelation"], "recruitment")
    reader.read_variation(variation_source)
    return RecruitmentSection(Option(curve, code.where), on_curve, parameters, _eras(reader, last_data_year))


def _eras(reader: ParameterReader, last_data_year: int) -> Eras:
    stream, dimensions = reader.stream, reader.dimensions
    oldest_cohort = dimensions.first_year - dimensions.oldest_age
    method = choice(stream, "the recruitment deviations' option", range(5))
    first = whole(stream, "the first year of the main deviations")
    last = stream.integer("the last year of the main deviations", -MOST, MOST)
    phase = stream.integer("the phase of the main deviations")
    advanced = choice(stream, "the switch for advanced recruitment options", (0, 1))
    early_first, early_phase, late_phase = Option(0, advanced.where), -4, Option(0, advanced.where)
    ramp = Option[tuple[float, ...]](
        (oldest_cohort - 1000, oldest_cohort, last, dimensions.last_year + 1, 1), advanced.where
    )
    late_weight, period, lower, upper, given = 1.0, 0, -5.0, 5.0, 0
    if advanced.value:
        early_first = whole(stream, "the first year of the early deviations")
        early_phase = stream.integer("the phase of the early deviations")
        late_phase = whole(stream, "the phase of the late deviations")
        late_weight = stream.number("the weight of the late deviations")
        ramp = numbers(stream, 5, "the bias ramp")
        period = stream.integer("the period of the recruitment cycle", 0, 1000)
        lower, upper = numbers(stream, 2, "the bounds of the deviations").value
        given = stream.integer("the number of deviations to read", 0, MOST)
    start, last = max(first.value, oldest_cohort), min(last, last_data_year)
    if method.value and start > last:
        raise stream.error(f"the main recruitment deviations start in {start}, after they end in {last}")
    # The early era may be counted back from the main one, and 0 leaves it out.
    early_start = max(early_first.value + (start if early_first.value <= 0 else 0), oldest_cohort)
    cycle = reader.counted(period, "recruitment cycle parameter")
    values = dict(stream.numbers(2, "a year and its recruitment deviation").tolist() for _ in range(given))

    def era(name: str, place: str, years: range, phase: int) -> Series:
        starts = [values.get(year, 0.0) for year in years]
        label = f"the {name} recruitment deviations"
        return Series(label, place, years.start, starts, lower, upper, phase if method.value else -1)

    return Eras(
        method,
        era("early", early_first.where, range(early_start, start), early_phase),
        era("main", first.where, range(start, last + 1 if method.value else start), phase),
        era(
            "late",
            late_phase.where,
            range(last + 1, reader.final_year + 1 if method.value else 0),
            late_phase.value,
        ),
        late_weight,
        ramp,
        frozenset(map(int, values)),
        cycle,
    )
