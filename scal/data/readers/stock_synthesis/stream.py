"""The words of a Stock Synthesis file, in order. Line ends and comments carry no meaning."""

import math
import re
from bisect import bisect_right
from collections.abc import Mapping

import numpy as np
from jaxtyping import Float, Int

from scal import limits
from scal.errors import InputError

END_OF_LIST = -9999
END_OF_FILE = 999
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", flags=re.ASCII)

Lines = Int[np.ndarray, " row"]
Rows = Float[np.ndarray, "row column"]


def is_number(word: str) -> bool:
    return bool(_NUMBER.fullmatch(word))


class Stream:
    """A cursor over a file. Each method is told `what` it reads, to name it in an error."""

    def __init__(self, text: str, place: str) -> None:
        limits.check_size(place, "rows", text.count("\n"), limits.MAX_ROWS)
        self.place = place
        self.position = 0
        """How many words have been read."""
        self.words: list[str] = []
        self._lines: list[int] = []
        for number, line in enumerate(text.split("\n"), start=1):
            words = line.partition("#")[0].split()
            self.words += words
            self._lines += [number] * len(words)

    @property
    def line(self) -> int:
        """The line of the word last read."""
        return self._lines[self.position - 1] if self.position else 1

    @property
    def finished(self) -> bool:
        return self.position >= len(self.words)

    def peek(self) -> str:
        """The next word, which stays unread. It is empty at the end of the file."""
        return "" if self.finished else self.words[self.position]

    def words_on_line(self) -> int:
        """How many words the next word's line holds, from that word on."""
        return 0 if self.finished else bisect_right(self._lines, self._lines[self.position]) - self.position

    def error(self, problem: str, line: int | None = None) -> InputError:
        return InputError(f"{self.place}, line {line or self.line}: {problem}.")

    def refuse(self, bad: np.ndarray | np.bool_, lines: Lines, problem: str) -> None:
        """Stop at the first bad row."""
        if np.any(bad):
            raise self.error(problem, int(np.asarray(lines)[np.argmax(bad)]))

    def word(self, what: str) -> str:
        if self.finished:
            raise self.error(f"the file ends before {what}. It may have been cut short")
        self.position += 1
        return self.words[self.position - 1]

    def number(self, what: str) -> float:
        word = self.word(what)
        value = float(word) if is_number(word) else math.nan
        if not math.isfinite(value):
            raise self.error(f'"{word[:40]}" is not a usable number, in {what}. Start a comment with #')
        return value

    def numbers(self, count: int, what: str) -> Float[np.ndarray, " count"]:
        return np.array([self.number(what) for _ in range(count)], dtype=float)

    def integer(self, what: str, low: int = -(2**31), high: int = 2**31) -> int:
        value = self.number(what)
        if value % 1 or not low <= value <= high:
            raise self.error(f"{what} is {value:g}, but must be a whole number from {low} to {high}")
        return int(value)

    def code(self, what: str, meanings: Mapping[int, str]) -> int:
        """One of the codes that Stock Synthesis defines for a field."""
        value = self.number(what)
        if value not in meanings:
            raise self.error(unknown_code(what, value, meanings))
        return int(value)

    def rows(self, count: int, width: int, what: str) -> tuple[Lines, Rows]:
        """So many rows, and the line on which each starts."""
        start = self.position
        values = self.numbers(count * width, what).reshape(count, width)
        return np.array(self._lines[start : self.position : width or 1], dtype=int), values

    def table(self, width: int, what: str, closing: int | None = None) -> tuple[Lines, Rows]:
        """The rows of a list. A row that starts with -9999 closes it, and holds `closing` values if given."""
        start = self.position
        while self.number(f"the row of {END_OF_LIST} that ends {what}") != END_OF_LIST:
            for _ in range(width - 1):
                previous = self.line
                if self.number(what) == END_OF_LIST and self.line > previous:
                    line = self._first_uneven_row(start, width)
                    raise self.error(f"a row of {what} must have {width} values", line)
        count, self.position = (self.position - 1 - start) // width, start
        found = self.rows(count, width, what)
        self.numbers(closing or width, f"the row of {END_OF_LIST} that ends {what}")
        return found

    def _first_uneven_row(self, start: int, width: int) -> int:
        """Where a list is out of step, the likely cause is the first row that stops in mid-line."""
        lines = self._lines
        rows = range(start, self.position - width, width)
        uneven = (lines[row] for row in rows if lines[row + width - 1] == lines[row + width])
        return next(uneven, lines[max(self.position - 2, start)])


def unknown_code(what: str, value: float, meanings: Mapping[int, str]) -> str:
    known = ", ".join(f"{code} ({meaning})" for code, meaning in meanings.items())
    return f"{what} is {value:g}, which is none of Stock Synthesis's codes: {known}"
