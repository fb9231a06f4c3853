"""Fortran's list-directed input, as VPA-2BOX reads it.

Each read starts on a new line, takes values between spaces or commas from as many lines as it needs, and
passes over the rest of the last.
"""

import math
import re
from collections import deque

import numpy as np
from jaxtyping import Float, Int

from scal import limits
from scal.errors import InputError

_COMMENT = re.compile(r"\s*[#!_@]")
_WORD = re.compile(r"""'(?:[^']|'')*'|"[^"]*"|#.*|,\s*(?=,)|[^\s,#]+""")
_REPEATED = re.compile(r"([1-9][0-9]{0,2})\*(.+)")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([de][+-]?\d+)?", flags=re.ASCII | re.IGNORECASE)


def split_line(line: str) -> list[str]:
    """The values on a line, with "3*0.5" written out. A value that is left empty stays as its comma."""
    words = []
    for word in [] if _COMMENT.match(line) else _WORD.findall(line.rstrip(", \t")):
        repeated = _REPEATED.fullmatch(word)
        words += [repeated[2]] * int(repeated[1]) if repeated else [] if word[0] == "#" else [word]
    return words


def parse_real(word: str) -> float:
    """NaN for what is not a number. Fortran writes 1.0D+03."""
    return float(word.lower().replace("d", "e")) if _NUMBER.fullmatch(word) else math.nan


class ListInput:
    """A cursor over a file. Each method is told `what` it reads, to name it in an error."""

    def __init__(self, text: str, place: str) -> None:
        limits.check_size(place, "rows", text.count("\n"), limits.MAX_ROWS)
        self.place, self.line = place, 0
        lines = enumerate(map(split_line, text.split("\n")), start=1)
        self.unread = deque((number, words) for number, words in lines if words)

    def error(self, problem: str, line: int | None = None) -> InputError:
        return InputError(f"{self.place}, line {line or self.line}: {problem}.")

    def refuse(self, bad: np.ndarray | np.bool_, lines: Int[np.ndarray, " row"], problem: str) -> None:
        if bad.any():
            raise self.error(problem, int(lines[np.argmax(bad)]))

    def words(self, what: str) -> list[str]:
        if not self.unread:
            raise self.error(f"the file ends before {what}. It may have been cut short")
        self.line, words = self.unread.popleft()
        return words

    def read(self, count: int, what: str) -> tuple[list[float], list[str]]:
        """So many numbers, and the words after them."""
        words, first = self.words(what), self.line
        while len(words) < count:
            words = words + self.words(what)
        # Fortran would fill a short row from the next, and lose the rest of that one.
        if self.line > first and words[count:] and not math.isnan(parse_real(words[count])):
            raise self.error(f"{what} needs {count} values, and this line has too few", first)
        values = [parse_real(word) for word in words[:count]]
        for word, value in zip(words, values, strict=False):
            if not abs(value) <= limits.MAX_AMOUNT:
                shown = "an empty value" if word[0] == "," else f'"{word[:40]}"'
                raise self.error(f"{shown} is not a usable number, in {what}. Start a comment with #")
        return values, words[count:]

    def ends(self, what: str) -> bool:
        """Whether the next line closes a list, by a first value of zero or less. If so, it is passed."""
        if self.unread and not parse_real(self.unread[0][1][0]) <= 0:
            return False
        return bool(self.words(f"the line of -1 that ends {what}"))

    def table(self, width: int, what: str) -> tuple[Int[np.ndarray, " row"], Float[np.ndarray, "row column"]]:
        """The line numbers and values of a list."""
        lines, rows = [], []
        while not self.ends(what):
            lines.append(self.unread[0][0])
            rows.append(self.read(width, f"a row of {what}")[0])
        return np.array(lines, dtype=int), np.array(rows, dtype=float).reshape(-1, width)
