"""A setting of a Stock Synthesis run that knows where it was read, and the sizes that the data file sets."""

from collections.abc import Container
from dataclasses import dataclass
from typing import Generic, TypeVar

from scal.data.readers.stock_synthesis.stream import END_OF_FILE, END_OF_LIST, Stream

Value = TypeVar("Value")

MOST = 100_000
"""No count in a run comes near this, so a larger one is a misread."""


@dataclass(frozen=True)
class Option(Generic[Value]):
    value: Value
    where: str
    """The file and the line."""


@dataclass(frozen=True)
class Dimensions:
    """What the data file says about the length of the other files. Fleets and seasons count from 0."""

    first_year: int
    last_year: int
    seasons: int
    sexes: int
    oldest_age: int
    areas: int
    length_bins: int
    fleets: tuple[str, ...]
    """Fisheries and surveys alike."""
    fisheries: tuple[int, ...]
    indexed: tuple[int, ...] = ()
    predators: tuple[int, ...] = ()
    catch_multipliers: tuple[int, ...] = ()
    equilibrium_catches: tuple[tuple[int, int], ...] = ()
    """The season and the fleet of each."""
    catches: int = 0
    """How many fleet-seasons have a catch."""
    covariates: int = 0
    estimated_ageing_error: bool = False
    dispersions: int = 0
    """How many Dirichlet-multinomial parameters the compositions name."""
    tag_groups: int = 0


def located(stream: Stream, value: Value) -> Option[Value]:
    """The value of the word last read."""
    return Option(value, f"{stream.place}, line {stream.line}")


def number(stream: Stream, what: str) -> Option[float]:
    return located(stream, stream.number(what))


def numbers(stream: Stream, count: int, what: str) -> Option[tuple[float, ...]]:
    first = number(stream, what)
    return Option((first.value, *stream.numbers(count - 1, what).tolist()), first.where)


def whole(stream: Stream, what: str, low: int = -MOST, high: int = MOST) -> Option[int]:
    return located(stream, stream.integer(what, low, high))


def checked(stream: Stream, value: float, what: str, choices: Container[int]) -> int:
    """A number that has been read, which must be one of Stock Synthesis's codes."""
    if value % 1 or int(value) not in choices:
        raise stream.error(
            f"{what} cannot be {value:g}. Look for a number missing or left over above, "
            "and check that the files come from one run"
        )
    return int(value)


def choice(stream: Stream, what: str, choices: Container[int]) -> Option[int]:
    read = number(stream, what)
    return Option(checked(stream, read.value, what, choices), read.where)


def rows(
    stream: Stream, width: int, what: str, any_negative: bool = False
) -> list[Option[tuple[float, ...]]]:
    """A list that ends with a whole row starting with -9999, or else with any negative number."""
    found: list[Option[tuple[float, ...]]] = []
    while True:
        row = numbers(stream, width, f"{what} (a list that ends with {END_OF_LIST})")
        if row.value[0] == END_OF_LIST or (any_negative and row.value[0] < 0):
            return found
        found.append(row)


def expect_end(stream: Stream, marker: float = END_OF_FILE) -> None:
    found = stream.number(f"the {marker:g} that closes it")
    if found != marker:
        raise stream.error(
            f"expected the {marker:g} that closes the file, and found {found:g}. Look for a number missing "
            "or left over above, and check that the files come from one run"
        )
