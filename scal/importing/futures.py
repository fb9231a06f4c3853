"""A projection, a procedure and a tuning for an imported study to start from. None is the run's own."""

from typing import Any

import pandas as pd

from scal.importing.draft import Translation

YEARS, SIMULATIONS, INTERVAL, WINDOW, LAG = 30, 200, 3, 3, 2
GREEN_PROBABILITY = 0.6
OF_ABUNDANCE = ("thousands", "biomass", "ssb")


def future_settings(draft: Translation) -> dict[str, Any]:
    indices = _recent_indices(draft)
    procedures: dict[str, Any] = {
        "no_catch": {"family": "constant", "catch": 0, "description": "No catch"},
        "last_catch": {"family": "constant", "description": "The last year's catch, held"},
    }
    # The first TAC is the first that can use all the data. The last catch holds until then.
    schedule = {"years": [draft.run.data.calendar.last_year + LAG], "every": INTERVAL}
    projection: dict[str, Any] = {"years": YEARS + LAG - 1, "simulations": SIMULATIONS, "data_lag": LAG}
    projection |= {"schedules": {"triennial": schedule}, "indices": sorted(set(indices["index"]))}
    projection["statistics"] = ["AvC", "AAVC", "Br", "LD", "PGK", f"PGK{YEARS}", "Depletion"]
    settings = {"projection": projection, "procedures": procedures}
    if len(indices):
        last = int(indices["year"].max())
        procedures["index_ratio"] = {
            "family": "index_ratio",
            "description": "The TAC follows the indices, by at most 20% a decision",
            "reference_years": [last - WINDOW + 1, last],
            "multiplier": 1.0,
        }
        tuned = {"procedure": "index_ratio", "target": GREEN_PROBABILITY}
        settings["tuning"] = {"statistic": f"PGK{YEARS}", "runs": {"index_ratio_tuned": tuned}}
    return settings


def _recent_indices(draft: Translation) -> pd.DataFrame:
    """The last few years' values of the indices of abundance. Those that the run fits come first."""
    rows = draft.tables.get("indices", pd.DataFrame({"year": [], "index": []}))
    usable = {
        name: own.get("weight", 1) > 0
        for name, own in draft.settings.get("indices", {}).items()
        if own["units"] in OF_ABUNDANCE
    }
    rows = rows[rows["index"].isin([name for name, fitted in usable.items() if fitted] or list(usable))]
    return rows[rows["year"] > rows["year"].max() - WINDOW]
