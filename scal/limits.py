"""Limits on the size of input, far above real use, so that a wrong file fails at once."""

from scal.errors import InputError

MAX_BYTES = 512 * 2**20
MAX_ROWS = 5_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 100_000_000
MAX_FILES = 500
MAX_NAME = 200
MAX_AGE = 200
MAX_LENGTH = 2_000
MAX_AMOUNT = 1e15
YEARS = (1, 9_999)


def check_size(place: str, what: str, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"{place}: more than {limit:,} {what}, which is the most that scal reads. "
            "Check that this is the right file, or save the part that the study needs."
        )
