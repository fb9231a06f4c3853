"""The control file: its sections in order, with fishing mortality, catchability and the data's weights."""

from dataclasses import dataclass

from scal.data.readers.stock_synthesis.biology import BiologySection, Structure, read_biology, read_structure
from scal.data.readers.stock_synthesis.options import (
    MOST,
    Dimensions,
    Option,
    checked,
    choice,
    expect_end,
    rows,
    whole,
)
from scal.data.readers.stock_synthesis.parameters import ParameterLine, ParameterReader, Series
from scal.data.readers.stock_synthesis.recruitment import RecruitmentSection, read_recruitment
from scal.data.readers.stock_synthesis.selectivity import SelectivitySection, read_selectivity
from scal.data.readers.stock_synthesis.stream import END_OF_LIST, Stream

ADJUSTMENTS = ("index", "discards", "mean_weight", "lengths", "ages", "size_at_age", "size_frequencies")
COMPONENTS = (
    *("index", "discards", "mean_weight", "lengths", "ages", "size_frequencies", "size_at_age", "catch"),
    *("equilibrium_catch", "recruitment", "priors", "deviations", "crash", "morphs", "tag_shares"),
    *("tag_numbers", "ballpark", "regime"),
)
_BY_FLEET = COMPONENTS[:9]
_CATCHABILITY_EXTRAS = {1: [], 2: [], 3: ["power"], 4: ["ratio"], 5: ["offset"], 6: ["offset", "power"]}


@dataclass(frozen=True)
class Fishing:
    ballpark: float
    ballpark_year: Option[int]
    """Negative for none."""
    method: Option[int]
    """1, Pope's harvest rate; 2, each F a parameter; 3, F solved from the catch; 4, 2 or 3 by fleet."""
    highest: float
    iterations: int
    initial: dict[tuple[int, int], ParameterLine]
    """By season and fleet."""
    rates: Series
    """With methods 2 and 4, the F of each catch: by fleet, then year, then season."""


@dataclass(frozen=True)
class CatchabilityLines:
    where: str
    link: int
    """1, proportional; 2, another fleet's; 3, a power; 4, a ratio to it; 5, an offset; 6, 5 and 3."""
    linked_to: int
    bias_adjusted: bool
    closed_form: bool
    parameters: dict[str, ParameterLine]


@dataclass(frozen=True)
class Weight:
    where: str
    component: str
    fleet: int | None
    phase: int
    value: float


@dataclass(frozen=True)
class Control:
    structure: Structure
    biology: BiologySection
    recruitment: RecruitmentSection
    fishing: Fishing
    catchability: dict[int, CatchabilityLines]
    selectivity: SelectivitySection
    adjustments: dict[tuple[str, int], Option[float]]
    """Variance adjustments, by kind of data and fleet."""
    includes_log_sd: Option[int]
    weights: list[Weight]
    """Changes to the lambdas, in order. Each holds from its phase on."""
    estimates: list[ParameterLine | Series]
    """In the order of the .par file."""


def _read_block_designs(reader: ParameterReader) -> None:
    stream, dimensions = reader.stream, reader.dimensions
    designs = stream.integer("the number of block patterns", 0, 1000)
    for count in [stream.integer("the number of blocks in a pattern", 0, 1000) for _ in range(designs)]:
        blocks = []
        for _ in range(count):
            first, last = (stream.integer(f"a block's {end} year", -MOST, MOST) for end in ("first", "last"))
            last = min({-1: dimensions.last_year, -2: reader.final_year}.get(last, last), reader.final_year)
            # The year before the first is the initial equilibrium's.
            first = first if first >= dimensions.first_year - 1 else dimensions.first_year
            if first > last:
                raise stream.error(f"a block starts in {first}, after it ends in {last}")
            blocks.append((first, last))
        reader.block_designs.append(blocks)


def _fishing(reader: ParameterReader) -> Fishing:
    stream, dimensions = reader.stream, reader.dimensions
    ballpark = stream.number("the ballpark F")
    ballpark_year = whole(stream, "the year of the ballpark F")
    method = choice(stream, "the F method", range(1, 5))
    highest = stream.number("the highest F")
    iterations = 4
    if method.value == 2:
        stream.numbers(2, "the start and phase of F")
        stream.numbers(6 * max(stream.integer("the number of detailed Fs"), 0), "the detailed Fs")
    elif method.value > 2:
        ending = END_OF_LIST
        while method.value == 4 and (ending := int(stream.numbers(3, "the fleets' F settings")[0])) >= 0:
            pass
        iterations = stream.integer("the number of iterations for F", 0, 1000)
        if ending == END_OF_LIST + 1:
            rows(stream, 6, "the detailed Fs", any_negative=True)
    initial = {
        (season, fleet): reader.short(f"the initial F of {dimensions.fleets[fleet]}")
        for season, fleet in dimensions.equilibrium_catches
    }
    starts = [0.05] * (dimensions.catches if method.value in (2, 4) else 0)
    rates = Series("the fishing mortalities", method.where, dimensions.first_year, starts, 0, highest, -1)
    return Fishing(ballpark, ballpark_year, method, highest, iterations, initial, rates)


def _catchability(reader: ParameterReader, variation_source: int) -> dict[int, CatchabilityLines]:
    stream, names = reader.stream, reader.dimensions.fleets
    settings = {}
    for row in rows(stream, 6, "the catchability settings", any_negative=True):
        settings[
            checked(stream, row.value[0], "a fleet with a catchability", range(1, len(names) + 1)) - 1
        ] = row
    for fleet in sorted(settings.keys() ^ set(reader.dimensions.indexed)):
        has, lacks = (
            ("a catchability here", "index") if fleet in settings else ("an index", "catchability here")
        )
        raise stream.error(
            f"{names[fleet]} has {has}, and no {lacks}. Check that the files come from one run"
        )
    found = {}
    for fleet, row in sorted(settings.items()):
        _, code, linked_to, extra_sd, bias_adjusted, closed_form = row.value
        link = checked(stream, code, f"the catchability link of {names[fleet]}", _CATCHABILITY_EXTRAS)
        parameters = reader.named(
            ["log_q", *_CATCHABILITY_EXTRAS[link], *["extra_sd"] * (extra_sd > 0)], names[fleet]
        )
        found[fleet] = CatchabilityLines(
            row.where, link, int(linked_to), bias_adjusted != 0, closed_form > 0, parameters
        )
    reader.read_variation(variation_source)
    return found


def _tag_parameters(reader: ParameterReader) -> list[ParameterLine | Series]:
    dimensions = reader.dimensions
    given = choice(reader.stream, "the switch for tag parameters", (0, 1))
    count = 3 * dimensions.tag_groups + 2 * len(dimensions.fisheries) if dimensions.tag_groups else 0
    if given.value:
        reader.stream.numbers(14 * count, "the tag parameters")
    return [Series("the tag parameters", given.where, 0, [0.0] * count, -MOST, MOST, -1)]


def _adjustments(stream: Stream, fleets: int) -> dict[tuple[str, int], Option[float]]:
    found = {}
    for row in rows(stream, 3, "the variance adjustments"):
        kind = checked(stream, row.value[0], "a variance adjustment's kind", range(1, len(ADJUSTMENTS) + 1))
        fleet = checked(stream, row.value[1], "a variance adjustment's fleet", range(1, fleets + 1))
        found[ADJUSTMENTS[kind - 1], fleet - 1] = Option(row.value[2], row.where)
    return found


def _weights(stream: Stream, fleets: int, last_phase: int) -> list[Weight]:
    found = []
    for row in rows(stream, 5, "the lambdas"):
        code, fleet, phase, value, _ = row.value
        component = COMPONENTS[int(code) - 1] if 1 <= code <= len(COMPONENTS) else None
        # Stock Synthesis passes over a line for a component, a fleet or a phase that the run lacks.
        if component and phase <= last_phase and (component not in _BY_FLEET or 1 <= fleet <= fleets):
            owner = int(fleet) - 1 if component in _BY_FLEET else None
            found.append(Weight(row.where, component, owner, int(phase), value))
    return found


def _skip_extra_reporting(stream: Stream) -> None:
    what = "the extra standard errors"
    if option := choice(stream, f"the switch for {what}", range(3)).value:
        asked = [*stream.numbers(9 if option == 1 else 13, what), 0, 0]
        lists = (
            (asked[0] > 0, asked[3]),
            (asked[4] > 0, asked[5]),
            (asked[6] != 0, asked[8]),
            (asked[9] > 0, asked[10]),
        )
        stream.numbers(int(sum(count for wanted, count in lists if wanted)), f"the bins and ages of {what}")


def read_control(stream: Stream, dimensions: Dimensions, forecast_years: int, peel: int = 0) -> Control:
    reader = ParameterReader(stream, dimensions, dimensions.last_year + forecast_years)
    structure = read_structure(reader)
    _read_block_designs(reader)
    choice(stream, "the bound check on time-varying parameters", (1, 2, 3))
    sources = [choice(stream, "a switch for generating parameter lines", range(3)).value for _ in range(5)]
    biology = read_biology(reader, structure, sources[0])
    recruitment = read_recruitment(reader, sources[1], dimensions.last_year + peel)
    estimates: list[ParameterLine | Series] = [*reader.section()]
    estimates += [recruitment.eras.early, recruitment.eras.main, recruitment.eras.late]
    fishing = _fishing(reader)
    estimates += [*reader.section(), fishing.rates]
    catchability = _catchability(reader, sources[2])
    estimates += reader.section()
    selectivity = read_selectivity(reader, sources[4])
    estimates += [*reader.section(), *_tag_parameters(reader), *reader.deviations]
    adjustments = _adjustments(stream, len(dimensions.fleets))
    last_phase = max(stream.integer("the last phase in which lambdas change"), 1)
    includes_log_sd = choice(stream, "the switch for ln(SD) in the likelihood", (0, 1))
    weights = _weights(stream, len(dimensions.fleets), last_phase)
    _skip_extra_reporting(stream)
    expect_end(stream)
    return Control(
        structure,
        biology,
        recruitment,
        fishing,
        catchability,
        selectivity,
        adjustments,
        includes_log_sd,
        weights,
        estimates,
    )
