"""Numbers as people write them: gaps, decimal commas and grouped thousands."""

import math
import re
from collections.abc import Callable, Iterable

GAPS = frozenset({"", "-", "--", "–", "—", ".", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "nd"})

_SPACES = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
_AS_ASCII = str.maketrans("０１２３４５６７８９．，＋－−", "0123456789.,+--")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


def _tidy(cell: str) -> str:
    return _SPACES.sub("", cell).translate(_AS_ASCII)


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(_tidy(cell)) for pattern in _PATTERNS.values())


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that the cells prove. "1,5" proves a comma; "1,500" proves nothing."""
    marks = set()
    for cell in cells:
        fitting = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(_tidy(cell))]
        if len(fitting) == 1:
            marks.add(fitting[0])
    return marks


def parse_number(cell: str, decimal_mark: Callable[[str], str | None]) -> float:
    """The value of a cell, NaN for a gap, or a ValueError that says what is wrong with it.

    `decimal_mark` is asked only about a cell such as "1,500", which could be read two ways.
    """
    if cell.lower() in GAPS:
        return math.nan
    cell = _tidy(cell)
    if _AMBIGUOUS.fullmatch(cell):
        mark = decimal_mark(cell)
        if mark is None:
            raise ValueError(
                f"could be {cell.replace(',', '.')} or {re.sub('[.,]', '', cell)}. "
                'Set data.decimal to the decimal mark, "." or ","'
            )
    else:
        mark = next((mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)), None)
        if mark is None:
            raise ValueError("is not a number. Correct it, or leave the cell empty for a gap")
    value = float(cell.replace("," if mark == "." else ".", "").replace(",", "."))
    if math.isinf(value):
        raise ValueError("is too large")
    return value
