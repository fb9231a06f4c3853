"""Ranking management procedures on several performance statistics at once."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Bool

# Families of statistics, without their number of years, of which less is better.
LESS_IS_BETTER = frozenset({"AAV", "AAVC", "MaxDec", "POF", "Shortfall"})


def less_is_better(statistic: str) -> bool:
    """Whether a procedure does well to keep this statistic low."""
    return statistic.rstrip("0123456789") in LESS_IS_BETTER


def rank_procedures(
    values: pd.DataFrame,
    statistics: Sequence[str],
    weights: Sequence[float] | None = None,
    alike: Bool[np.ndarray, "procedure procedure criterion"] | None = None,
) -> pd.DataFrame:
    """Order procedures by their weighted mean rank, best first.

    `values` has a row for each procedure and a column for each criterion, and `statistics` names each
    column's statistic. Ties share their ranks, and a missing value comes last. `beaten_by` lists the
    procedures that are better on some criterion and no worse on any, which holds whatever the weights.
    `alike` marks the pairs that cannot be told apart on a criterion, which count as ties. `tied_with` lists
    the procedures that tie on every criterion.
    """
    signs = np.array([1.0 if less_is_better(statistic) else -1.0 for statistic in statistics])
    losses = np.nan_to_num(values.to_numpy(dtype=float) * signs, nan=np.inf)
    better = (losses[:, None] < losses) & (True if alike is None else ~alike)
    worse = better.swapaxes(0, 1)
    ranks = (len(losses) + 1 + better.sum(0) - worse.sum(0)) / 2
    beats = better.any(axis=2) & ~worse.any(axis=2)
    tied = ~(better | worse).any(axis=2) & ~np.eye(len(losses), dtype=bool)
    ranking = pd.DataFrame(
        {
            "mean_rank": np.average(ranks, axis=1, weights=weights),
            "beaten_by": [list(values.index[column]) for column in beats.T],
            "tied_with": [list(values.index[column]) for column in tied],
        },
        index=values.index,
    )
    ranking.insert(0, "rank", ranking["mean_rank"].round(9).rank(method="min").astype(int))
    return ranking.sort_values("rank", kind="stable")
