"""A run's observations: the tables, and the settings of their likelihoods."""

import numpy as np
import pandas as pd

from scal.data.tables import make_table
from scal.importing.draft import Translation
from scal.importing.indices import translate_indices
from scal.importing.samples import translate_samples

Z_SCORES = -1


def translate_observations(draft: Translation) -> None:
    if not draft.run.control.includes_log_sd.value:
        draft.put(("likelihood", "include_log_sd"), False)
    translate_indices(draft)
    translate_samples(draft)
    _covariates(draft)
    _name_other_data(draft)


def _covariates(draft: Translation) -> None:
    """A row with a negative year asks for the mean to be taken off, and one of -1 for z-scores."""
    run, parts = draft.run, []
    first, last = run.dimensions.first_year - 1, run.dimensions.last_year + run.forecast.years
    for variable, own in run.data.environment.groupby("variable"):
        values = own[own["year"].between(first, last)].drop_duplicates("year", keep="last")
        values = values.set_index("year")["value"]
        if (own["year"] == Z_SCORES).any() and len(values) > 1:
            # Stock Synthesis's SD is neither the sample's nor the population's.
            values /= np.sqrt((values**2).sum() / (len(values) - 1) - values.mean() ** 2)
        if (own["year"] < 0).any():
            values -= values.mean()
        parts.append(
            pd.DataFrame({"year": values.index, "covariate": str(variable), "value": values.to_numpy()})
        )
    if parts:
        draft.tables["covariates"] = make_table("covariates", pd.concat(parts))


def _name_other_data(draft: Translation) -> None:
    data = draft.run.data
    others = [
        ("discards", data.discards),
        ("mean body sizes", data.mean_sizes),
        *(("generalised size frequencies", own.compositions.samples) for own in data.size_frequencies),
        *([("morph compositions", data.morphs.samples)] if data.morphs else []),
    ]
    for feature, rows in others:
        draft.omit_rows(rows[rows["fitted"]], feature)
    if data.tags:
        draft.omit_rows(data.tags.releases, "tags")
