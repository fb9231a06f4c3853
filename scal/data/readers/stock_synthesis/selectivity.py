"""The control file's selectivity: each fleet's pattern at length and at age, and their parameters."""

from dataclasses import dataclass

from scal.data.readers.stock_synthesis.options import MOST, Dimensions, Option, checked, choice, numbers
from scal.data.readers.stock_synthesis.parameters import ParameterLine, ParameterReader, Series

MIRRORS = (5, 15)
# Patterns 30 to 36 once gave an index its units. The data file does that now, and they have no parameters.
_COUNTS = {
    **dict.fromkeys((0, 4, 10, 15, *range(29, 37)), 0),
    **dict.fromkeys((1, 5, 11, 12, 16), 2),
    **dict.fromkeys((25, 26), 3),
    22: 4,
    **dict.fromkeys((2, 3, 9, 19, 20, 23, 24), 6),
    **dict.fromkeys((7, 8, 13, 18), 8),
}
_SIZED = (6, 14, 17, 21, 27, 41, 42, 43, 44, 45)
"""The patterns whose number of parameters depends on their special option, or on the ages."""
_RETENTION_COUNTS = {1: 4, 2: 8, 4: 11}


@dataclass(frozen=True)
class SelectivityLines:
    where: str
    pattern: int
    discards: int
    sex_option: int
    """1 or 2, males or females follow a dog-leg from the other sex; 3 or 4, their parameters are offsets."""
    special: int
    """The fleet mirrored, from 1; or the number of knots or ages."""
    youngest_age: int
    parameters: list[ParameterLine]
    retention: list[ParameterLine]
    sex_offsets: list[ParameterLine]


@dataclass(frozen=True)
class SelectivitySection:
    at_length: list[SelectivityLines]
    at_age: list[SelectivityLines]
    dispersions: list[ParameterLine]
    """The logs of the Dirichlet-multinomial parameters, which the control file keeps here."""
    semi_parametric: Option[int]


def _count(pattern: int, special: int, dimensions: Dimensions) -> int:
    if pattern in _COUNTS:
        return _COUNTS[pattern]
    steps = (abs(special) or dimensions.oldest_age) + 1
    by_sex = 2 + dimensions.sexes * (1 + special)
    spline = 3 + 2 * special
    plain = {6: 2 + special, 14: dimensions.oldest_age + 1, 17: steps, 21: 2 * special, 27: spline}
    rescaled = {41: steps + 2, 42: spline + 2, 43: 4 + special}
    return (plain | rescaled).get(pattern, by_sex)


def _patterns(reader: ParameterReader, axis: str) -> list[SelectivityLines]:
    stream, curves = reader.stream, []
    for fleet, name in enumerate(reader.dimensions.fleets):
        what = f"selectivity at {axis} of {name}"
        row = numbers(stream, 4, f"the pattern of {what}")
        youngest, code = divmod(row.value[0], 100) if row.value[0] > 0 else (0, row.value[0])
        pattern = checked(stream, code, f"the pattern of {what}", (*_COUNTS, *_SIZED))
        discards = checked(stream, row.value[1], f"the discard option of {what}", range(-fleet, 5))
        sex_options = range(5 if reader.dimensions.sexes == 2 else 1)
        sex_option = checked(stream, row.value[2], f"the male option of {what}", sex_options)
        allowed = range(1, fleet + 1) if pattern in MIRRORS else range(-1000, 1000)
        special = checked(stream, row.value[3], f"the mirrored fleet or special option of {what}", allowed)
        curves.append(
            SelectivityLines(row.where, pattern, discards, sex_option, special, int(youngest), [], [], [])
        )
    return curves


def _skip_semi_parametric(reader: ParameterReader) -> None:
    stream, what = reader.stream, "semi-parametric selectivity"
    while (row := numbers(stream, 11, f"{what} (a list that ends with -9999)")).value[0] >= 0:
        _, first, last, low, high, last_sd, correlated, _, phase, _, _ = map(int, row.value)
        count = checked(
            stream, (last - first + 1) * (high - low + 1), f"the number of cells of {what}", range(MOST)
        )
        for _ in range(min(max(last_sd, low), high) - low + 1 + 2 * (correlated == 1)):
            reader.short(f"a parameter of {what}")
        reader.deviations.append(
            Series(f"the deviations of {what}", row.where, first, [0.0] * count, -10, 10, phase)
        )


def read_selectivity(reader: ParameterReader, variation_source: int) -> SelectivitySection:
    dimensions = reader.dimensions
    curves = {axis: _patterns(reader, axis) for axis in ("length", "age")}
    for axis, of_fleets in curves.items():
        for name, curve in zip(dimensions.fleets, of_fleets, strict=True):
            owner = f"{name}'s selectivity at {axis},"
            offsets = (0, 4, 4, *[3 if curve.pattern == 1 else 5] * 2)[curve.sex_option]
            curve.parameters.extend(
                reader.counted(_count(curve.pattern, curve.special, dimensions), f"{owner} parameter")
            )
            curve.retention.extend(
                reader.counted(_RETENTION_COUNTS.get(curve.discards, 0), f"{owner} retention")
            )
            curve.sex_offsets.extend(reader.counted(offsets, f"{owner} sex offset"))
    dispersions = reader.counted(dimensions.dispersions, "Dirichlet-multinomial parameter")
    reader.read_variation(variation_source)
    semi_parametric = choice(reader.stream, "the switch for semi-parametric selectivity", (0, 1))
    if semi_parametric.value:
        _skip_semi_parametric(reader)
    return SelectivitySection(curves["length"], curves["age"], dispersions, semi_parametric)
