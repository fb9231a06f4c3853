"""Scores of stored projections, with their Monte Carlo errors, for any group of OMs."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations, permutations

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Bool

from projections.performance import labels
from projections.performance.monte_carlo import CLEAR, ROUNDING, Estimate, Sample, estimate, residuals_of
from projections.performance.statistics import is_probability
from scal.errors import InputError
from scal.settings.objectives import Score


class Scores:
    def __init__(self, data: xr.Dataset) -> None:
        self.data = data
        self.om, self.om_names = pd.factorize(data["simulation_om"].values)
        self.om_sets = data["simulation_set"].values[np.unique(self.om, return_index=True)[1]]
        # The cells of a sampled set are the only OMs with no group of their own.
        self.drawn = ~pd.Index(self.om_names).isin(labels.groups_of_kind(data, "om"))
        self.kinds = dict(zip(data["group"].values.tolist(), data["group_kind"].values, strict=True))
        self.reference = labels.reference_set(data)

    @cached_property
    def levels(self) -> pd.DataFrame:
        """Each OM's level of each factor; empty text where it has none, or that was not stored."""
        data = self.data
        if "level" in data:
            return data["level"].to_pandas().loc[self.om_names]
        levels = pd.DataFrame(index=self.om_names)
        for group in labels.groups_of_kind(data, "level"):
            factor, _, level = group.partition("=")
            inside = levels.index.isin(data["group"].values[data["member"].sel(group=group).values > 0])
            levels[factor] = np.where(inside, level, levels.get(factor, ""))
        return levels

    def members(self, group: str) -> Bool[np.ndarray, "om"]:
        (group,) = labels.choose(self.data, "group", group)
        if self.kinds[group] == "om":
            return self.om_names == group
        inside = self.om_sets == (group if self.kinds[group] == "set" else self.reference)
        factor, _, level = group.partition("=")
        return inside & (self.levels[factor].to_numpy() == level) if self.kinds[group] == "level" else inside

    def sample(self, group: str) -> Sample | None:
        """None for a level of a sampled set, if its cells were not stored."""
        members = self.members(group)
        if not members.any():
            return None
        strata = self.om * (not self.drawn[members].any())
        weights, deterministic = self.data["simulation_weight"].values, self.data.attrs["deterministic"]
        return Sample.among(members[self.om], weights, strata, bool(deterministic))

    def estimate(
        self, score: Score, schedule: str, procedures: Sequence[str] | None = None, group: str = "all"
    ) -> Estimate:
        """By procedure, then region."""
        if (sample := self.sample(group)) is None:
            raise InputError(f'These results do not say which simulations are in "{group}". Project again.')
        measures = list(labels.measures(self.data, score.statistic).values())
        values = self.data["statistic"].sel(schedule=schedule).isel(measure=measures)
        values = values if procedures is None else values.sel(procedure=list(procedures))
        return estimate(values.values, sample, score)

    @cached_property
    def median_errors(self) -> xr.DataArray:
        """A probability stands for its own median."""
        return self.errors()

    def errors(self, mean: bool = False) -> xr.DataArray:
        """Of each median or mean, by group, procedure, schedule and measure."""
        data = self.data
        errors = np.full(data["statistic_mean"].shape, np.nan)
        averaged = np.array([mean or is_probability(name) for name in data["measure_statistic"].values])
        for row, group in enumerate(self.kinds):
            if (sample := self.sample(group)) is None:
                continue
            few = sample.thinned()
            values = data["statistic"].values[..., few.positions]
            alone = few._replace(positions=np.arange(len(few.positions)))
            for kind in set(averaged.tolist()):
                own = residuals_of(values[:, :, averaged == kind], alone, Score(statistic="", mean=kind))
                errors[row][..., averaged == kind] = np.linalg.norm(own, axis=-1)
            errors[row] *= np.sqrt(len(few.positions) / len(sample.positions))
        return data["statistic_mean"].copy(data=errors)

    def differences(self, score: Score, group: str = "all") -> pd.DataFrame:
        """A row for each procedure less each other, in each schedule and region."""
        procedures, rows = self.data["procedure"].values, []
        for schedule in self.data["schedule"].values.tolist():
            found = self.estimate(score, schedule, group=group)
            errors, same = found.paired_errors, alike(found)
            rows += [
                (procedures[one], procedures[other], schedule, region)
                + (found.value[one, column] - found.value[other, column], errors[one, other, column])
                + (not same[one, other, column],)
                for column, region in enumerate(labels.measures(self.data, score.statistic))
                for one, other in permutations(range(len(procedures)), 2)
            ]
        columns = ["procedure", "other", "schedule", "region", "difference", "error", "told_apart"]
        return pd.DataFrame(rows, columns=columns)

    def never_told_apart(self, schedule: str) -> list[tuple[str, str]]:
        """The pairs of procedures whose medians are alike in every statistic."""
        procedures = self.data["procedure"].values.tolist()
        pairs = set(combinations(range(len(procedures)), 2))
        for name in labels.statistic_names(self.data):
            if pairs:
                same = alike(self.estimate(Score(statistic=name), schedule))
                pairs = {pair for pair in pairs if same[pair].all()}
        return [(procedures[one], procedures[other]) for one, other in sorted(pairs)]


def alike(found: Estimate) -> Bool[np.ndarray, "procedure procedure region"]:
    """Whether the simulations fail to tell two procedures apart. With no error known, any difference does."""
    rounding = ROUNDING * np.maximum(np.abs(found.value[:, None]), np.abs(found.value))
    return ~(
        np.abs(found.value[:, None] - found.value) > CLEAR * np.nan_to_num(found.paired_errors) + rounding
    )


def score_name(score: Score) -> str:
    """As in "median Br30", "15th percentile of LD" or "P(LD < 0.4)"."""
    if score.above is not None:
        return f"P({score.statistic} > {score.above:g})"
    if score.below is not None:
        return f"P({score.statistic} < {score.below:g})"
    if is_probability(score.statistic):
        return score.statistic
    if score.mean:
        return f"mean {score.statistic}"
    return f"{labels.quantile_name(score.quantile)} {'of ' * (score.quantile != 0.5)}{score.statistic}"
