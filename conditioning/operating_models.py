"""The stored set of operating models (OMs): all that a projection needs, with no reference to the fits."""

import json
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Int

from conditioning.cells import EXTRA_COLUMNS, TABLE_COLUMNS, plan_cells
from scal.errors import ConvergenceError, InputError, StaleWarning, suggest
from scal.folders import OMS
from scal.settings.base import Affects
from scal.settings.study import Study
from scal.staleness import Record
from scal.storage import read_dataset, write_csv, write_dataset
from scal.wording import in_words

KIND = "operating models"
PACKAGES = ("scal", "conditioning")
"""The code that makes them."""

# Each variable's axes and meaning. `year` covers the fitted years, and "last" means the last of them. `draw`
# starts with the best estimate. `data_year` goes on to the last year with any data.
# A group is one sex of a stock; with one sex, the axis is `stock`.
# An axis marked # is left out where nothing varies along it. Weights and biomass are in tonnes.
VARIABLES: dict[str, tuple[str, str]] = {
    # What each OM is
    "set": ("om", 'the set; stand-alone scenarios form the set "scenarios"'),
    "cell": ("om", "the grid cell or scenario, without the set's name"),
    "description": ("om", "the description of the scenario or set"),
    "level": ("om factor", "the level of each factor; empty for a stand-alone scenario"),
    "changes": ("om", "the changes to the study, as JSON"),
    "projection": ("om", "the resolved projection settings, as JSON"),
    "weight": ("om", "the weight in its set; a set's weights sum to 1"),
    "sampled_cell": ("sampled_set sample", "the scenarios drawn from a set, as positions among its OMs"),
    # How its fit went
    "fit": ("om", "the first OM that uses the same fit"),
    "nll": ("om", "the objective at the estimate"),
    "nll_component": ("om component", "the objective's components"),
    "converged": ("om", "whether the fit converged"),
    "reason": ("om", "why it did not"),
    "max_gradient": ("om", "the largest absolute gradient"),
    "hessian_positive_definite": ("om", "whether the Hessian is positive definite"),
    "n_parameters": ("om", "the number of estimated parameters"),
    "evaluations": ("om", "how many gradients the fit took, over all its starts"),
    "start_nll": ("om start", "the objective reached from each start; NaN for starts not made"),
    "start_converged": ("om start", "whether each start converged"),
    "harvest_rate": ("om harvest", "observed catch over numbers, at each age and year with a harvest limit"),
    "harvest_ceiling": ("om harvest", "the ceiling on each rate, whether or not it is enforced"),
    "max_harvest_rate": ("om", "the largest of those rates"),
    "estimates": ("om draw parameter", "the whole parameter vector, with NaN after its end"),
    # The start of the projection
    "numbers": (
        "om draw group age",
        "numbers at the start of the year after the last; recruits on the curve",
    ),
    "unfished_numbers": ("om draw group age", "the same, had there never been fishing"),
    "next_catch_at_age": ("om fleet age", "observed catch in numbers in the year after the last, or NaN"),
    # Biology and fishing in the last year
    "natural_mortality": ("om draw group age", "M"),
    "mature_weight": ("om draw stock age", "maturity times spawning weight"),
    "stock_weight": ("om draw group age", "the mean weight of a fish in the sea"),
    "spawning_time": ("om stock", "the fraction of the year that has passed at spawning"),
    "distribution": ("om draw group area age", "the share of a stock in each area"),
    "selectivity": ("om draw fleet group age", "selectivity at age"),
    "catch_weight": ("om draw fleet group age", "the mean weight of a caught fish"),
    "fleet_area": ("fleet", "the area that a fleet fishes"),
    # In a seasonal model only
    "seasonal_natural_mortality": ("om draw season group age", "M over each season"),
    "seasonal_selectivity": ("om draw season fleet group age", "selectivity at age in each season"),
    "seasonal_catch_weight": ("om draw season fleet group age", "the mean weight caught in each season"),
    "seasonal_catch": ("om season fleet year", "observed catch in each season"),
    # Recruitment. A stock with fewer regimes than the axis repeats its last.
    "alpha": ("om draw stock regime", "recruits = alpha SSB / (beta + SSB)"),
    "beta": ("om draw stock regime", "recruits = alpha SSB / (beta + SSB)"),
    "recruitment_power": (
        "om draw stock regime",
        "where it is given, recruits = alpha SSB exp(-(SSB / beta)^power) instead",
    ),
    "sex_ratio": ("om draw group", "fish of the first age at the start of the year, for each recruit"),
    "regime_first_year": ("om stock regime", "the first year of each regime"),
    "year_regime": ("om stock year", "the regime of each year's recruits, counted from 0"),
    "sigma_r": ("om #draw stock", "the marginal SD of log recruitment"),
    "recruitment_autocorrelation": ("om #draw stock", "the lag-1 autocorrelation of the residuals"),
    "recruitment_residual": ("om draw stock year", "ln(recruits / curve) + sigma_r^2 / 2, or NaN"),
    # Reference points
    "ssb0": ("om draw stock regime", "unfished SSB in equilibrium, K"),
    "msy": ("om draw stock regime", "maximum sustainable yield"),
    "ssb_msy": ("om draw stock regime", "SSB at MSY"),
    "f_msy": ("om draw stock regime", "the highest total F at age, at MSY"),
    "f01": ("om draw stock regime", "the highest total F at age, at F0.1"),
    # Indices: q (sum of vulnerability x numbers in the area x exp(-Z timing)) ^ exponent
    "index_vulnerability": (
        "om draw index group area age",
        "what one fish adds to an index, in the last year",
    ),
    "index_timing": ("om index", "the fraction of the year that has passed at the observation"),
    "index_exponent": ("om #draw index", "the power of abundance that an index follows"),
    "index_q": ("om draw index", "catchability in the last year"),
    "index_trend": ("om #draw index", "the yearly change in log catchability"),
    "index_sd": ("om draw index", "the marginal SD of future log errors, from the unweighted residuals"),
    "index_autocorrelation": ("om draw index", "their lag-1 autocorrelation"),
    "index_predicted": ("om draw index year", "the fitted indices"),
    "index_residual": ("om draw index year", "ln(observed / predicted); NaN where not observed"),
    # History
    "ssb": ("om draw stock year", "spawning biomass"),
    "dynamic_ssb0": ("om draw stock year", "spawning biomass had there never been fishing"),
    "recruitment": ("om draw stock year", "numbers at the first age"),
    "fishing_mortality": ("om draw stock year", "the highest total F at age"),
    "ssb_se": ("om stock year", "the standard error of SSB at the best estimate"),
    "catch": ("om fleet data_year", "observed catch"),
    "index_observed": ("om index data_year", "observed indices; NaN in the gaps"),
    "age_composition": ("om fleet age year", "proportions at age in the fitted catch; NaN with no catch"),
    "mean_weight": ("om fleet year", "the mean weight of a fish in the fitted catch; NaN with no catch"),
}
USUAL_VALUES = {"recruitment_power": np.nan, "sex_ratio": 1.0}
"""Variables that are left out where every OM has these values."""


@dataclass(frozen=True)
class OperatingModels:
    """Conditioned operating models. `VARIABLES` lists what `dataset` holds."""

    dataset: xr.Dataset

    @property
    def names(self) -> list[str]:
        """Of the OMs, in the order of `table`."""
        return self.dataset["om"].values.tolist()

    @property
    def sets(self) -> list[str]:
        """The names of the sets that the OMs belong to."""
        return list(dict.fromkeys(self.dataset["set"].values.tolist()))

    @property
    def reference(self) -> str:
        """The set that results call "all"."""
        chosen = self.dataset.attrs.get("reference_set")
        return chosen if chosen in self.sets else self.sets[0]

    @property
    def simulated(self) -> list[str]:
        """The tables that hold simulated data."""
        return json.loads(self.dataset.attrs["simulated"])

    @property
    def warnings(self) -> list[str]:
        return json.loads(self.dataset.attrs["warnings"])

    @property
    def failed(self) -> list[str]:
        """The OMs whose fit did not converge."""
        return self.dataset["om"].values[~self.dataset["converged"].values.astype(bool)].tolist()

    @property
    def table(self) -> pd.DataFrame:
        """A row an OM, as in oms.csv."""
        data = self.dataset
        columns = {"om": self.names} | {name: data[name].values for name in TABLE_COLUMNS[1:]}
        if "level" in data:
            columns |= {
                name: data["level"].sel(factor=name).values for name in data["factor"].values.tolist()
            }
        return pd.DataFrame(columns | {name: data[name].values for name in EXTRA_COLUMNS if name in data})

    @property
    def starts(self) -> pd.DataFrame:
        """The optimum reached from each start of each fit."""
        own = self.dataset[["start_nll", "start_converged"]].sel(om=pd.unique(self.dataset["fit"].values))
        frame = own.to_dataframe(dim_order=["om", "start"]).dropna().reset_index()
        return frame.rename(columns={"start_nll": "nll", "start_converged": "converged"})

    @property
    def record(self) -> Record:
        return Record(self.dataset.attrs, Affects.OMS)

    def choices(self, study: Study) -> dict[str, Any]:
        """The overrides that chose these OMs, such as `--sets`, unless the study now chooses otherwise."""
        with suppress(InputError):
            if chosen := self.record.overrides(study, ("conditioning", "grid")):
                plan_cells(study.with_changes(chosen))
            return chosen
        return {}

    def changes_in(self, study: Study) -> list[str]:
        """The files and settings in which a study differs from the one that gave these OMs."""
        return self.record.changes_in(study.with_changes(self.choices(study)))

    def check_against(self, study: Study) -> list[str]:
        """Warn of all that makes these OMs doubtful for a study, and return what has changed."""
        for text in json.loads(self.dataset.attrs.get("unmixed", "[]")):
            warnings.warn(text, stacklevel=3)
        if changes := self.changes_in(study):
            warnings.warn(
                f"The operating models were made with different inputs ({in_words(changes)}), "
                "and are used as they are. Condition them again, or leave out --oms.",
                StaleWarning,
                stacklevel=3,
            )
        return changes

    def projection_settings(self, om: str) -> dict[str, Any]:
        return json.loads(self.dataset["projection"].sel(om=om).item())

    def sample(self, set_name: str) -> Int[np.ndarray, " sample"] | None:
        """The scenarios drawn from a set, as positions on the `om` axis; None if it is not sampled."""
        if "sampled_cell" not in self.dataset or set_name not in self.dataset["sampled_set"].values:
            return None
        members = np.flatnonzero(self.dataset["set"].values == set_name)
        return members[self.dataset["sampled_cell"].sel(sampled_set=set_name).values]

    def select(self, names: Sequence[str]) -> "OperatingModels":
        """The named sets or OMs. A set that loses members is reweighted, and is no longer sampled."""
        data = self.dataset
        known = [*self.sets, *self.names]
        for name in names:
            if name not in known:
                raise InputError(f'There is no set or operating model "{name}". {suggest(name, known)}')
        keep = np.isin(data["set"].values, names) | np.isin(data["om"].values, names)
        if "sampled_cell" in data:
            whole = ~np.isin(data["sampled_set"].values, data["set"].values[~keep])
            data = data.isel(sampled_set=whole) if whole.any() else data.drop_dims(["sampled_set", "sample"])
        data = data.isel(om=keep)
        weight = pd.Series(data["weight"].values).groupby(data["set"].values)
        weight = weight.transform(lambda one: one / one.sum() if one.sum() else 1 / len(one))
        return OperatingModels(data.assign(weight=data["weight"].copy(data=weight.to_numpy())))

    def require_converged(self) -> None:
        """Refuse to go on with a failed fit."""
        if failed := self.failed:
            listed = ", ".join(failed[:10]) + (", ..." if len(failed) > 10 else "")
            raise ConvergenceError(
                f"{len(failed)} of {len(self.names)} operating models did not converge: {listed}. "
                "oms.csv gives the reasons. Raise conditioning.restarts, or leave them out with "
                "conditioning.sets or grid.only."
            )

    def save(self, folder: str | Path) -> None:
        """Write oms.nc, oms.csv and starts.csv."""
        with OMS.saving(folder) as home:
            write_dataset(self.dataset, home / OMS.file, KIND)
            write_csv(self.table, home / "oms.csv")
            write_csv(self.starts, home / "starts.csv")


def read_operating_models(path: str | Path) -> OperatingModels:
    """Read oms.nc for a caller that has a study to check them against."""
    if (file := OMS.find(path)) is None:
        raise InputError(
            f'{path}: there is no oms.nc here. Make one with "scal condition STUDY --out {path}".'
        )
    return OperatingModels(read_dataset(file, KIND))


def load_operating_models(path: str | Path) -> OperatingModels:
    """Read oms.nc, given the file or a results folder. It warns if the study or its data have changed."""
    oms = read_operating_models(file := OMS.find(path) or Path(path))
    oms.record.warn_if_stale(file, OMS.remedy)
    return oms
