"""Which of a run's observations are fitted, and when in the year each was taken."""

import numpy as np
import pandas as pd

from scal.importing.draft import Translation

# Stock Synthesis puts the first of January this far into the year, or a little less.
NEW_YEAR = 2e-5


def usable_rows(draft: Translation, rows: pd.DataFrame, what: str) -> pd.DataFrame:
    """Those in the likelihood that scal can fit, with `timing`: empty for those of a season's catch."""
    run = draft.run
    rows = rows[rows["fitted"] & (rows["year"] <= run.data.calendar.last_year + run.starter.peel.value)]
    lacking = {f"{what} pooled over a super-period": rows["super_period"] > 0}
    if "partition" in rows:
        lacking[f"{what} of the discards"] = rows["partition"] == 1
    for feature, found in lacking.items():
        draft.omit_rows(rows[found], feature)
    rows = rows[~np.any(list(lacking.values()), 0)]
    timing = (rows["season"] - 1 + rows["fraction"]) / len(run.data.calendar.durations)
    # Rounded upwards, so that the start of a season stays in it.
    timing = np.ceil(timing.round(9) * 1e6 - 1e-3) / 1e6 * (timing > NEW_YEAR)
    return rows.assign(timing=timing.where(~rows["whole_season"]))


def adjustment(draft: Translation, kind: str, fleet: int) -> float:
    """The control file's variance adjustment: a sum for indices, and a factor for samples."""
    found = draft.run.control.adjustments.get((kind, fleet))
    return float(found.value if found else kind != "index")
