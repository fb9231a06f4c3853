"""Projections as the arrays of Slick (Blue-Matter/Slick), with an R script that builds its object."""

import json
import warnings
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from projections.performance.ranking import less_is_better
from projections.performance.results import Projections
from projections.performance.scores import Scores, score_name
from projections.plots import runs
from scal.errors import InputError, suggest
from scal.folders import locked
from scal.settings.objectives import Score
from scal.storage import write_bytes, write_csv
from scal_report.results import Result, Results, gather
from scal_report.summary import simulated_sentence

KOBE = ("ssb_ratio", "f_ratio")
TIME_SERIES = ("ssb", "catch", *KOBE)
SCRIPT = "make_slick.R"


def export_slick(
    *results: str | PathLike[str] | Result | Results,
    out: str | PathLike[str] | None = None,
    om_set: str | None = None,
) -> dict[str, xr.DataArray]:
    """Write Slick's arrays and `make_slick.R`, and return the arrays by the name of their chart.

    `results` are a folder, or projections and, for their history, OMs. `out` is by default the folder `slick`
    in the results folder, and `om_set` the reference set.
    """
    gathered = gather(results)
    if gathered.projections is None:
        raise InputError(f'{gathered.folder}: there are no projections here. Make some with "scal project".')
    layout = _Layout(Projections(gathered.projections).scores, om_set)
    arrays = _statistics(layout) | _yearly(layout, gathered.oms)
    folder = gathered.folder / "slick" if out is None else Path(out)
    with locked(folder):
        for name, array in arrays.items():
            # R's arrays run through their first axis first.
            write_bytes(array.values.astype("<f4").tobytes(order="F"), folder / f"{name}.bin")
        for name, table in _tables(layout, arrays, gathered).items():
            write_csv(table, folder / f"{name}.csv")
        write_bytes(files("scal_report").joinpath("templates", SCRIPT).read_bytes(), folder / SCRIPT)
    for note in layout.notes:
        warnings.warn(note, stacklevel=2)
    return arrays


class _Layout:
    """Slick's OMs are groups of equal size, and its procedures are each procedure under each schedule."""

    def __init__(self, scores: Scores, om_set: str | None) -> None:
        self.scores, self.data = scores, scores.data
        name, sets = om_set or scores.reference, list(dict.fromkeys(scores.om_sets))
        if name not in sets:
            raise InputError(f'The projections have no set "{name}". {suggest(name, sets)}')
        inside = scores.om_sets == name
        # A sampled set's simulations already come in proportion to the weights, so it goes in as one OM.
        self.drawn = scores.drawn[inside].any()
        self.oms = [name] if self.drawn else scores.om_names[inside].tolist()
        self.simulations = np.array([np.flatnonzero(scores.members(om)[scores.om]) for om in self.oms]).T
        self.weights = self.data["simulation_weight"].values[self.simulations].sum(0)
        self.procedures = [
            procedure + f" {schedule}" * (self.data.sizes["schedule"] > 1)
            for procedure in self.data["procedure"].values.tolist()
            for schedule in self.data["schedule"].values.tolist()
        ]
        self.notes = []
        if not np.allclose(self.weights, self.weights[0]):
            self.notes.append(
                "Slick weighs all operating models equally, and these have unequal weights, so its summaries "
                "differ from scal's."
            )

    def array(self, values: np.ndarray, indicators: dict[str, str], **years: Any) -> xr.DataArray:
        """From values by (simulation,) OM, procedure, schedule, indicator (and year)."""
        axes = ["simulation", "om", "procedure", "indicator", *years][values.ndim == 4 :]
        procedure = axes.index("procedure")
        merged = values.reshape(*values.shape[:procedure], -1, *values.shape[procedure + 2 :])
        labels = {"om": self.oms, "procedure": self.procedures, "indicator": list(indicators)}
        return xr.DataArray(
            merged, labels | years | {"description": ("indicator", list(indicators.values()))}, axes
        )


def _statistics(layout: _Layout) -> dict[str, xr.DataArray]:
    data = layout.data
    names, statistics = data["measure"].values.tolist(), data["measure_statistic"].values.tolist()
    meanings = data["measure_description"].values.tolist()
    each = data["statistic"].values[..., layout.simulations].transpose(3, 4, 0, 1, 2)
    medians = runs.at_quantile(data["statistic_quantiles"].sel(group=layout.oms), 0.5).values
    described = {
        name: f"{meaning}: {score_name(Score(statistic=statistic))} in each operating model"
        for name, statistic, meaning in zip(names, statistics, meanings, strict=True)
    }
    # A spider's arms run from 0 for the worst to 1 for the best.
    merits = medians * np.where([less_is_better(name) for name in statistics], -1, 1)
    worst, best = (pick.reduce(merits, (0, 1, 2)) for pick in (np.fmin, np.fmax))
    arms = 1 - (best - merits) / np.where(best > worst, best - worst, 1)
    return {
        "quilt": layout.array(medians, described),
        "tradeoff": layout.array(medians, described),
        "spider": layout.array(
            arms, {name: f"{text}, from 0 (worst) to 1" for name, text in described.items()}
        ),
        "boxplot": layout.array(each, dict(zip(names, meanings, strict=True))),
    }


def _yearly(layout: _Layout, oms: xr.Dataset | None) -> dict[str, xr.DataArray]:
    """Every simulation's trajectories if they were kept, and otherwise the worms."""
    data, count, futures = layout.data, len(layout.simulations), {}
    if "ssb_all" not in data:
        layout.notes.append(
            f"Slick's Kobe and time series charts get {min(data.sizes['worm'], count)} of each operating "
            f"model's {count:,} simulations. For all, project with --set projection.keep_trajectories=true."
        )
        if not data.sizes["worm"]:
            return {}
    for name in TIME_SERIES:
        if "ssb_all" in data:
            values = data[f"{name}_all"].values[..., layout.simulations].transpose(4, 5, 0, 1, 2, 3)
        else:
            values = np.moveaxis(data[f"{name}_worms"].sel(group=layout.oms).values, -1, 0)
            if len(values) > count:  # The worms then repeat, in order.
                values = values[((np.arange(count) + 0.5) * len(values) / count).astype(int)]
        for position, region in enumerate(data[data[name].dims[3]].values.tolist()):
            futures[name, region] = values[..., position, :].astype(np.float32)
    years = data["year"].values.tolist()
    past_years = [years[0] - 1] if oms is None else oms["year"].values.tolist()

    def with_past(name: str, region: str) -> np.ndarray:
        past = np.full((*futures[name, region].shape[:-1], len(past_years)), np.nan, np.float32)
        for position, om in enumerate(layout.oms if oms is not None else ()):
            known = runs.history(oms, name, region, runs.members(oms, om, layout.scores.reference))  # type: ignore[arg-type]
            past[:, position] = np.nan if known is None else known.values
        return np.concatenate([past, futures[name, region]], -1)

    def described(keys: list[tuple[str, str]]) -> dict[str, str]:
        return {f"{name} {region}": f"{runs.QUANTITIES[name][0]}, {region}" for name, region in keys}

    kobe = [(name, stock) for stock in data["stock"].values.tolist() for name in KOBE]
    whole = np.stack([with_past(*key) for key in futures], -2)
    return {
        "kobe": layout.array(np.stack([futures[key] for key in kobe], -2), described(kobe), year=years),
        "timeseries": layout.array(whole, described(list(futures)), year=past_years + years),
    }


def _tables(layout: _Layout, arrays: dict[str, xr.DataArray], results: Results) -> dict[str, pd.DataFrame]:
    data, levels = layout.data, layout.scores.levels
    design = levels.iloc[:0, :0] if layout.drawn else levels.loc[layout.oms]
    design = design.loc[:, design.nunique() > 1]
    if design.empty or design.duplicated().any():
        design = pd.DataFrame({"OM": layout.oms})
    notes = [simulated_sentence(results.simulated), *results.stale, *layout.notes]
    years = data["year"].values
    return {
        "study": pd.DataFrame(
            {
                "title": [json.loads(data.attrs.get("settings", "{}")).get("title") or "Projections"],
                "introduction": " ".join(filter(None, notes)),
                "last_past_year": years[0] - 1,
                "last_year": years[-1],
            }
        ),
        "procedures": pd.DataFrame(
            {
                "code": layout.procedures,
                "description": data["procedure_description"].values.repeat(data.sizes["schedule"]),
            }
        ),
        "oms": pd.DataFrame({"om": layout.oms, "weight": layout.weights}),
        "design": design,
        "arrays": pd.DataFrame(
            [(name, " ".join(one.dims), " ".join(map(str, one.shape))) for name, one in arrays.items()],  # type: ignore[arg-type]
            columns=["chart", "axes", "sizes"],
        ),
        "indicators": pd.concat(
            pd.DataFrame(
                {"chart": name, "code": one["indicator"].values, "description": one["description"].values}
            )
            for name, one in arrays.items()
        ),
    }
