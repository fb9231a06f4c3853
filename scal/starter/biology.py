"""A new study's biology: from its files where they have it, and otherwise a marked guess."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scal.data.tables import Tables


class Setting(NamedTuple):
    key: str
    value: Any
    """None for what the biology table gives."""
    comment: str
    guessed: bool = False


def stock_settings(
    tables: Tables, table: pd.DataFrame, given: dict[str, Any], given_in: str
) -> list[Setting]:
    """`table` holds the stock's rows of the biology table, and `given` what a control file says."""
    longest = round(1.1 * length_quantile(tables, 0.99)) if len(tables.lengths) else 200
    guesses = {
        "growth": (
            {"l_inf": longest, "k": 0.15, "t0": -0.5, "cv": 0.1},
            "the curve of length at age in cm, and its spread.",
        ),
        "weight": ({"a": 2e-5, "b": 3}, "weight in kg = a L^b."),
        "maturity": ([0, 0, 0, 0.5, 1], "the fraction mature, from the first age; the last value repeats."),
        "natural_mortality": (0.2, "one rate, or a list by age."),
        "steepness": (0.9, "Beverton-Holt steepness, above 0.2 and up to 1."),
    }
    has = table.notna().any()
    tabulated = {"growth": has["length"] and has["length_sd"], **has[["maturity", "natural_mortality"]]}
    weighed = table[(table["length"] > 0) & (table["weight"] > 0)]
    settings = []
    for key, (guess, meaning) in guesses.items():
        if key in given:
            settings.append(Setting(key, given[key], f"From {given_in}: {meaning}"))
        elif tabulated.get(key):
            settings.append(
                Setting(key, None, f"{key} comes from the table in the data. Give it here to override.")
            )
        elif key == "weight" and weighed["length"].nunique() > 1:
            b, ln_a = np.polyfit(np.log(weighed["length"]), np.log(weighed["weight"]), 1)
            relation = {"a": float(np.exp(ln_a)), "b": float(b)}
            settings.append(
                Setting(key, relation, f"Fitted to the data's length and weight at age: {meaning}")
            )
        else:
            settings.append(Setting(key, guess, f"{meaning} This is a guess.", guessed=True))
    return [
        *settings,
        Setting("sigma_r", given.get("sigma_r", 0.5), "The SD of log recruitment about the curve."),
    ]


def length_quantile(tables: Tables, share: float) -> float:
    """The upper edge of the class below which this share of the measured fish lie."""
    lengths = tables.lengths
    upper = lengths["length"] + lengths["width"]
    return float(np.quantile(upper, share, weights=lengths["count"] + 1e-12, method="inverted_cdf"))
