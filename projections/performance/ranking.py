"""Ranking management procedures on several performance statistics at once."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

# Families of statistics, without their number of years, of which less is better.
LESS_IS_BETTER = frozenset({"AAV", "AAVC", "MaxDec", "POF", "Shortfall"})


def less_is_better(statistic: str) -> bool:
    """Whether a procedure does well to keep this statistic low."""
    return statistic.rstrip("0123456789") in LESS_IS_BETTER


def rank_procedures(
    values: pd.DataFrame, statistics: Sequence[str], weights: Sequence[float] | None = None
) -> pd.DataFrame:
    """Order procedures by their weighted mean rank, best first.

    `values` has a row for each procedure and a column for each criterion, and `statistics` names each
    column's statistic. Ties share their ranks, and a missing value comes last. `beaten_by` lists the
    procedures that are better on some criterion and no worse on any, which holds whatever the weights.
    """
    signs = np.array([1.0 if less_is_better(statistic) else -1.0 for statistic in statistics])
    losses = np.nan_to_num(values.to_numpy(dtype=float) * signs, nan=np.inf)
    mean_rank = np.average(pd.DataFrame(losses).rank().to_numpy(), axis=1, weights=weights)
    beats = (losses[:, None] <= losses).all(axis=2) & (losses[:, None] < losses).any(axis=2)
    ranking = pd.DataFrame(
        {"mean_rank": mean_rank, "beaten_by": [list(values.index[column]) for column in beats.T]},
        index=values.index,
    )
    ranking.insert(0, "rank", ranking["mean_rank"].round(9).rank(method="min").astype(int))
    return ranking.sort_values("rank", kind="stable")
