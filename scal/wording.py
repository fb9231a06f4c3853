"""Lists as they read in a message."""

from collections.abc import Iterable


def in_words(names: Iterable[object], most: int = 8) -> str:
    """Names as in a sentence."""
    words = [str(name) for name in names]
    if len(words) > most:
        return f"{', '.join(words[: most - 1])} and {len(words) - most + 1} more"
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else "".join(words)
