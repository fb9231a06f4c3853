"""The control file's first half: the population's structure, mortality, growth and reproduction."""

from dataclasses import dataclass

from scal.data.readers.stock_synthesis.options import MOST, Option, choice, number, numbers, whole
from scal.data.readers.stock_synthesis.parameters import ParameterLine, ParameterReader

Numbers = Option[tuple[float, ...]]


@dataclass(frozen=True)
class Structure:
    empirical_weights: Option[int]
    growth_patterns: Option[int]
    platoons: Option[int]
    estimates_platoon_ratio: bool
    recruit_sharing: Option[int]
    settlements: list[Numbers]
    """The growth pattern, month, area and age of each."""
    movements: Option[int]


@dataclass(frozen=True)
class MortalitySection:
    form: Option[int]
    """0, constant; 1, between breakpoints; 2, Lorenzen at an age; 3, by age; 4, by age, interpolated over the
    seasons; 5, linked to maturity; 6, Lorenzen over a range of ages."""
    ages: tuple[float, ...]
    """The breakpoints, or the reference ages."""
    at_age: list[Numbers]
    """For each sex and growth pattern."""
    count: int


@dataclass(frozen=True)
class GrowthSection:
    form: Option[int]
    """1, von Bertalanffy; 2, Richards; 3 to 5, K by age; 8, growth cessation."""
    young_age: float
    old_age: float
    """999 if the second length is the asymptote."""
    plus_group_decay: Option[float]
    k_ages: tuple[float, ...]
    added_sd: Option[float]
    spread: Option[int]
    """0, CV by length; 1, CV by age; 2, SD by length; 3, SD by age; 4, lognormal, with its SD by age."""


@dataclass(frozen=True)
class Reproduction:
    maturity: Option[int]
    """1, logistic in length; 2, logistic in age; 3, by age; 4, fecundity by age; 5, from wtatage.ss; 6, by
    length."""
    table: list[Numbers]
    first_mature_age: int
    fecundity: Option[int]
    """1, W (a + b W); 2, a L^b; 3, a W^b; 4, a + b L; 5, a + b W."""
    hermaphroditism: Option[int]


@dataclass(frozen=True)
class Group:
    """The parameters of one sex of one growth pattern."""

    mortality: list[ParameterLine]
    growth: dict[str, ParameterLine]
    weight: dict[str, ParameterLine]
    reproduction: dict[str, ParameterLine]


@dataclass(frozen=True)
class BiologySection:
    mortality: MortalitySection
    growth: GrowthSection
    reproduction: Reproduction
    offsets: Option[int]
    """1, each parameter stands alone; 2, a male's is a log offset from the female's; 3, and an old fish's
    from a young one's."""
    groups: list[Group]
    """Females first."""
    recruit_shares: list[ParameterLine]
    cohort_growth: ParameterLine
    ageing_error: list[ParameterLine]
    catch_multipliers: dict[int, ParameterLine]
    fraction_female: list[ParameterLine]
    seasonal_effects: Numbers


def read_structure(reader: ParameterReader) -> Structure:
    stream = reader.stream
    empirical_weights = choice(stream, "the switch for wtatage.ss", (0, 1))
    patterns = whole(stream, "the number of growth patterns", 1, 100)
    platoons = choice(stream, "the number of platoons", (1, 3, 5))
    ratio = (
        stream.numbers(1 + platoons.value, "the platoons' spread and shares")[0] if platoons.value > 1 else 1
    )
    sharing = choice(stream, "the method that shares out recruits", (2, 3, 4))
    stream.number("the scope of the recruitment curve")
    count = stream.integer("the number of settlements", 0, 1000)
    stream.number("the unused option after the number of settlements")
    settlements = [numbers(stream, 4, "a settlement") for _ in range(count)]
    movements = Option(0, sharing.where)
    if reader.dimensions.areas > 1:
        movements = whole(stream, "the number of movements", 0)
        stream.numbers(1 + 6 * movements.value if movements.value else 0, "the movements")
    return Structure(empirical_weights, patterns, platoons, bool(ratio < 0), sharing, settlements, movements)


def _mortality(reader: ParameterReader, groups: int) -> MortalitySection:
    stream = reader.stream
    form = choice(stream, "the natural mortality option", range(7))
    if form.value in (3, 4):
        ages = reader.dimensions.oldest_age + 1
        return MortalitySection(form, (), [numbers(stream, ages, "M at age") for _ in range(groups)], 0)
    if form.value == 5:
        return MortalitySection(form, (), [], 6 if stream.integer("the link of M to maturity") == 3 else 4)
    count = stream.integer("the number of breakpoints in M", 1, 1000) if form.value == 1 else 1
    reference = stream.numbers({0: 0, 1: count, 2: 1, 6: 2}[form.value], "the reference ages of M")
    return MortalitySection(form, tuple(reference.tolist()), [], count)


def _growth(reader: ParameterReader) -> GrowthSection:
    stream = reader.stream
    form = choice(stream, "the growth model", (1, 2, 3, 4, 5, 8))
    young_age, old_age = numbers(stream, 2, "the ages of the two lengths").value
    decay = number(stream, "the decay within the plus group")
    stream.number("the unused growth option")
    count = stream.integer("the number of ages with their own K", 0, MOST) if form.value in (3, 4, 5) else 0
    k_ages = tuple(stream.numbers(count, "the ages with their own K").tolist())
    added_sd = number(stream, "the constant added to the SD of length")
    spread = choice(stream, "the pattern of the CV of length", range(5))
    return GrowthSection(form, young_age, old_age, decay, k_ages, added_sd, spread)


def _reproduction(reader: ParameterReader, patterns: int) -> Reproduction:
    stream, ages = reader.stream, reader.dimensions.oldest_age + 1
    maturity = choice(stream, "the maturity option", range(1, 7))
    width = {3: ages, 4: ages, 6: reader.dimensions.length_bins}.get(maturity.value)
    table = [numbers(stream, width, "the maturity table") for _ in range(patterns)] if width else []
    first_age = stream.integer("the first mature age", 0, ages - 1)
    fecundity = choice(stream, "the fecundity option", range(1, 6))
    hermaphroditism = choice(stream, "the hermaphroditism option", (-1, 0, 1))
    stream.numbers(2 * abs(hermaphroditism.value), "the season of sex change, and the males' share of SSB")
    return Reproduction(maturity, table, first_age, fecundity, hermaphroditism)


def _group(reader: ParameterReader, sex: str, mortality: MortalitySection, growth: GrowthSection) -> Group:
    shape = ["shape"] * (growth.form.value in (2, 8)) + [f"k_at_{age:g}" for age in growth.k_ages]
    reproduction = ["maturity_midpoint", "maturity_slope", "fecundity_a", "fecundity_b"]
    return Group(
        reader.counted(mortality.count, f"{sex} M"),
        reader.named(["young_length", "old_length", "k", *shape, "young_spread", "old_spread"], sex),
        reader.named(["weight_a", "weight_b"], sex),
        reader.named(reproduction if sex == "female" else [], sex),
    )


def read_biology(reader: ParameterReader, structure: Structure, variation_source: int) -> BiologySection:
    stream, dimensions, patterns = reader.stream, reader.dimensions, structure.growth_patterns.value
    mortality = _mortality(reader, dimensions.sexes * patterns)
    growth = _growth(reader)
    reproduction = _reproduction(reader, patterns)
    offsets = choice(stream, "the parameter offset approach", (1, 2, 3))
    sexes = ("female", "male")[: dimensions.sexes]
    groups = [_group(reader, sex, mortality, growth) for sex in sexes for _ in range(patterns)]
    reader.counted(3 * abs(reproduction.hermaphroditism.value), "sex change parameter")
    timings = len({(row.value[1], row.value[3]) for row in structure.settlements}) or 1
    shares = {2: patterns + dimensions.areas + timings, 3: len(structure.settlements), 4: 0}
    recruit_shares = reader.counted(shares[structure.recruit_sharing.value], "recruit share")
    cohort_growth = reader.long("cohort growth")
    reader.counted(2 * structure.movements.value, "movement parameter")
    reader.counted(structure.estimates_platoon_ratio, "platoon spread")
    ageing_error = reader.counted(7 * dimensions.estimated_ageing_error, "ageing error parameter")
    multipliers = {
        fleet: reader.long(f"the catch multiplier of {dimensions.fleets[fleet]}")
        for fleet in dimensions.catch_multipliers
    }
    fraction_female = reader.counted(patterns, "fraction female")
    per_predator = 1 + dimensions.seasons * (dimensions.seasons > 1)
    reader.counted(len(dimensions.predators) * per_predator, "predation parameter")
    reader.read_variation(variation_source)
    seasonal = numbers(stream, 10, "the switches for seasonal effects")
    for _ in range(dimensions.seasons * sum(switch > 0 for switch in seasonal.value)):
        reader.short("a seasonal effect")
    return BiologySection(
        mortality,
        growth,
        reproduction,
        offsets,
        groups,
        recruit_shares,
        cohort_growth,
        ageing_error,
        multipliers,
        fraction_female,
        seasonal,
    )
