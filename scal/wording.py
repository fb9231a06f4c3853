"""Lists and units as they read in a message."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

YOUNG = "thousand young"


def in_words(names: Iterable[object], most: int = 8) -> str:
    """Names as in a sentence."""
    words = [str(name) for name in names]
    if len(words) > most:
        return f"{', '.join(words[: most - 1])} and {len(words) - most + 1} more"
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else "".join(words)


def unit_of_ssb(attributes: Mapping[Any, Any]) -> str:
    """Of a stored result. A fecundity stands in for weight in kg, so a tonne becomes a thousand young."""
    stocks = json.loads(attributes.get("settings", "{}")).get("stocks", {})
    return YOUNG if any(stock.get("fecundity") for stock in stocks.values()) else "t"
