"""How verdicts and figures name a series."""

import pandas as pd


def series_names(table: pd.DataFrame) -> list[str]:
    """Each row's index, or its fleet and kind of sample."""
    pairs = zip(table["data"], table["name"], strict=True)
    return [name if data == "indices" else f"{name} {data}" for data, name in pairs]
