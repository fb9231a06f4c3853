"""The errors that users are meant to read."""

from collections.abc import Iterable
from difflib import get_close_matches


class ScalError(Exception):
    """A failure whose message says where, what, and what to do."""


class InputError(ScalError, ValueError):
    """Bad input. The commands print the message and exit with status 2."""


class ConvergenceError(ScalError):
    """A result was needed from a fit that did not converge. The commands exit with status 3."""


class StaleWarning(UserWarning):
    """A result does not belong to the inputs as they are now, or another version of it lies beside it."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of the choices, or lists them."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(word.lower(), by_lower_case, n=1)
    if nearest:
        return f'Did you mean "{by_lower_case[nearest[0]]}"?'
    if not by_lower_case:
        return "There are none to choose from."
    names = list(by_lower_case.values())
    return f"Choose from: {', '.join(names[:40])}{', ...' if len(names) > 40 else ''}."
