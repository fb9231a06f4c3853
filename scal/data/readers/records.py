"""Free-format model input: numbers between spaces, with comments after #."""

import math
import re
from collections import deque
from collections.abc import Iterator
from itertools import islice

import numpy as np
from jaxtyping import Float, Int

from scal import limits
from scal.errors import InputError


def data_lines(text: str) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of each line that holds more than a comment."""
    for number, line in enumerate(re.finditer(r"[^\n]*\n?", text), start=1):
        if words := line[0].partition("#")[0].split():
            yield number, words


def opening_integers(text: str, lines: int) -> list[list[int]]:
    """The whole numbers that start each of the first data lines, for recognising a format."""
    opening = []
    for _, words in islice(data_lines(text[:100_000]), lines):
        count = next((n for n, word in enumerate(words) if not re.fullmatch(r"-?\d{1,9}", word)), len(words))
        opening.append([int(word) for word in words[:count]])
    return opening + [[]] * (lines - len(opening))


class Records:
    """A cursor over a file. Each method takes what is being read, to name it in an error."""

    def __init__(self, text: str, place: str) -> None:
        limits.check_size(place, "rows", text.count("\n"), limits.MAX_ROWS)
        self.place, self.line = place, 0
        self._lines = data_lines(text)
        self._words: deque[str] = deque()

    def error(self, problem: str, line: int | None = None) -> InputError:
        return InputError(f"{self.place}, line {line or self.line}: {problem}.")

    @property
    def finished(self) -> bool:
        if not self._words:
            self.line, words = next(self._lines, (self.line, []))
            self._words.extend(words)
        return not self._words

    def _expect(self, what: str) -> None:
        if self.finished:
            raise self.error(f"the file ends before {what}. It may have been cut short")

    def words(self, what: str) -> list[str]:
        """The rest of this line, or else the next line."""
        self._expect(what)
        words = list(self._words)
        self._words.clear()
        return words

    def parse(self, word: str, what: str) -> float:
        try:
            value = float(word.lower().replace("d", "e"))  # Fortran writes 1.0D+03.
        except ValueError:
            value = math.nan
        if not abs(value) <= limits.MAX_AMOUNT:
            raise self.error(f'"{word[:40]}" is not a usable number, in {what}. Start a comment with #')
        return value

    def numbers(self, count: int, what: str) -> list[float]:
        """So many numbers, over as many lines as they take."""
        values = []
        for _ in range(count):
            self._expect(what)
            values.append(self.parse(self._words.popleft(), what))
        return values

    def integer(self, what: str, low: int, high: int) -> int:
        (value,) = self.numbers(1, what)
        if value % 1 or not low <= value <= high:
            raise self.error(f"{what} is {value:g}, but must be a whole number from {low} to {high}")
        return int(value)

    def leading(self, count: int, what: str) -> tuple[list[float], list[str]]:
        """The numbers that start a line, and the words after them."""
        words = self.words(what)
        if len(words) < count:
            raise self.error(f"{what} needs {count} values, and this line has {len(words)}")
        return [self.parse(word, what) for word in words[:count]], words[count:]

    def ends(self, terminator: int, what: str) -> bool:
        """Whether the next line closes a list. If so, it is passed."""
        self._expect(f"the line of {terminator} that ends {what}")
        ended = self.parse(self._words[0], what) == terminator
        if ended:
            self._words.clear()
        return ended

    def table(
        self, width: int, terminator: int, what: str, labelled: bool = False
    ) -> tuple[Int[np.ndarray, " row"], Float[np.ndarray, "row column"]]:
        """The line numbers and values of a list. With `labelled`, what follows a row's values is ignored."""
        lines, rows = [], []
        while not self.ends(terminator, what):
            lines.append(self.line)
            rows.append(self.leading(width, what)[0] if labelled else self.numbers(width, what))
            if self._words:
                raise self.error(f"a row of {what} must have {width} values", lines[-1])
        return np.array(lines, dtype=int), np.array(rows, dtype=float).reshape(-1, width)

    def refuse(self, bad: np.ndarray | np.bool_, lines: Int[np.ndarray, " row"], problem: str) -> None:
        if bad.any():
            raise self.error(problem, int(lines[np.argmax(bad)]))

    def years(
        self, values: Float[np.ndarray, " row"], lines: Int[np.ndarray, " row"]
    ) -> Int[np.ndarray, " row"]:
        """The years without their signs."""
        self.refuse((values % 1 != 0) | (abs(values) > limits.YEARS[1]), lines, "this is not a year")
        return abs(values).astype(int)
