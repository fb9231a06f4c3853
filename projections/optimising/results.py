"""A stored optimisation: `optimisation.nc`, its two tables, and the figure of its frontier.

Axes
    procedure   `role(procedure)` is optimised, sweep, baseline or other
    criterion   a `score` in a `region`, with the `side` on which it is better. The goal comes first.
                `objective(criterion)` is empty for the goal, and for its parts by region
    parameter   with `start`, `lower`, `upper`, and `stepped`: 1 if its slopes were taken over a wide step

Variables by procedure and criterion
    value, error, limit, met, clear   on the fresh simulations, as in objectives.csv
    difference, difference_error      from the baseline, on the same simulations
    search_value, search_limit, search_missed   on the search's own

Others
    parameter_value(procedure, parameter)
    best_tried(criterion)   the best at any point that was tried
    summit(climb)           the goal that the search reached from each start; NaN if it missed a limit
"""

import io
import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import tomlkit
import xarray as xr

from projections.performance.monte_carlo import CLEAR
from projections.performance.objectives import verdicts
from projections.setup.stored_tuning import PROVENANCE, RECORDED, save_tuning
from scal.folders import OPTIMISATION, locked
from scal.settings.base import Affects
from scal.staleness import Record
from scal.storage import read_dataset, write_bytes, write_csv, write_dataset
from scal.wording import in_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from scal.diagnostics.results import Tone

KIND = "optimisation"
# A parameter within this share of a bound, or of its range if that is zero, is held by it.
AT_BOUND = 1e-3


@dataclass(frozen=True)
class Optimisation:
    """The result of `optimise`. This module's docstring lists what `dataset` holds."""

    dataset: xr.Dataset

    @property
    def name(self) -> str:
        return str(self.dataset["procedure"].values[0])

    @property
    def baseline(self) -> str:
        return str(self.dataset["procedure"].values[self.dataset["role"].values == "baseline"][0])

    @property
    def reached(self) -> "pd.Series[bool]":
        """For the optimum and each point of the sweep, whether the search met its limits."""
        return self._optimised["search_missed"].to_pandas().sum(axis=1) == 0

    @property
    def values(self) -> dict[str, float]:
        """The optimised parameters."""
        return self.dataset["parameter_value"][0].to_series().to_dict()

    @property
    def scores(self) -> pd.DataFrame:
        """As in optimisation.csv."""
        columns = "role objective score region value error limit met clear difference difference_error"
        names = [*columns.split(), "search_value", "search_limit"]
        table = self.dataset.reset_coords()[names].to_dataframe(["procedure", "criterion"])
        table = table.astype({"met": bool, "clear": bool}).astype({"met": "boolean", "clear": "boolean"})
        table.loc[table["objective"] == "", ["met", "clear"]] = pd.NA
        return table.reset_index("procedure").reset_index(drop=True).assign(simulated=self._simulated)

    @property
    def parameters(self) -> pd.DataFrame:
        """As in optimised_parameters.csv."""
        data = self._optimised.rename(parameter_value="chosen")
        table = data[["start", "lower", "upper", "chosen"]].reset_coords(drop=True)
        table = (
            table.to_dataframe(["procedure", "parameter"]).rename(columns={"chosen": "value"}).reset_index()
        )
        sizes = {
            end: table[end].abs().where(table[end] != 0, table["upper"] - table["lower"])
            for end in ("lower", "upper")
        }
        ends = [(table["value"] - table[end]).abs() <= AT_BOUND * size for end, size in sizes.items()]
        return table.assign(bound=np.select(ends, ["lower", "upper"], ""), simulated=self._simulated)

    @property
    def verdicts(self) -> pd.DataFrame:
        """By procedure, on the fresh simulations."""
        judged = self.scores.query("objective != ''").astype({"met": bool, "clear": bool})
        return verdicts(judged.assign(note=np.where(judged["value"].isna(), "no value", "")))

    @property
    def tuning(self) -> pd.DataFrame:
        """Rows for tuning.csv, which `project` takes as `tuning`."""
        attributes, reached = self.dataset.attrs, self.reached
        inherited = json.loads(attributes["inherited"])
        table = pd.DataFrame(
            {"name": name, "procedure": attributes["procedure"], "parameter": path, "value": value}
            | {"reached": reached[name], "oms": attributes["oms"], "schedule": attributes["schedule"]}
            for name, row in self._optimised["parameter_value"].to_pandas().iterrows()
            for path, value in (inherited | row.to_dict()).items()
        )
        origin = {key: attributes[key] for key in RECORDED if key in attributes}
        table.attrs[PROVENANCE] = dict.fromkeys(reached.index, origin | {"command": OPTIMISATION.command})
        return table

    @property
    def toml(self) -> str:
        """The optimised procedure, as a table to paste into the study."""
        made = self.dataset.attrs
        table = json.loads(made["settings"])["procedures"].get(
            made["procedure"], {"family": made["procedure"]}
        )
        table |= {"description": f"{made['procedure']}, optimised for {self.goal}"} | json.loads(made["keys"])
        return tomlkit.dumps({"procedures": {self.name: _given(table)}})

    @property
    def goal(self) -> str:
        first = self.dataset.isel(criterion=0)
        return f"{first['score'].item()} ({first['region'].item()})"

    @property
    def basis(self) -> str:
        """What the search and the verdict rest on."""
        made = self.dataset.attrs
        search = (
            f"The search made {made['runs']:,} runs and {made['gradients']:,} gradients on "
            f'{made["simulations"]:,} simulations (seed {made["seed"]}, operating models "{made["oms"]}", '
            f'schedule "{made["schedule"]}").'
        )
        if len(summits := self.dataset["summit"].values) > 1 and self.reached[self.name]:
            ends = in_words(_text(one) if np.isfinite(one) else "no allowed value" for one in summits)
            search += f" From its {len(summits)} starts it reached {ends}."
        if made["deterministic"]:
            return f"{search} They have no noise, so there is no fresh test, and risk is understated."
        return (
            f"{search} The scores are those of the exact rule on {made['fresh_simulations']:,} fresh "
            f"simulations (seed {made['fresh_seed']}), each with its Monte Carlo error."
        )

    @property
    def findings(self) -> list[tuple[str, "Tone"]]:
        """The result in sentences."""
        first, verdict = self.dataset.isel(procedure=0, criterion=0), self.verdicts.loc[self.name]
        if not self.reached[self.name]:
            return [(f"The objectives cannot be met: {self._missed(self.name)}", "bad"), *self._cautions()]
        gain, error = float(first["difference"]), float(first["difference_error"])
        base = float(first["value"]) - gain
        change = f"{_text(gain, '+')} ± {_text(error)}"
        change += f" ({gain / base:+.1%} ± {error / abs(base):.1%})" if base else ""
        goal = f"{self.name} has a {self.goal} of {_text(float(first['value']))}. Against {self.baseline}"
        goal += f", that is {change}{', which is within Monte Carlo error' * (abs(gain) < CLEAR * error)}."
        held = (
            f"{self.baseline}'s scores as the limits" if self.dataset.attrs["same_risk"] else "the objectives"
        )
        judged = f"On the fresh simulations, with {held}, it {verdict['verdict']}."
        if not verdict["met"]:
            judged += " An optimum lies on its limits. To keep inside them, give --margin."
        elif not self.verdicts["met"][self.baseline]:
            judged += f" {self.baseline} {self.verdicts['verdict'][self.baseline]}."
        tone: Tone = "good" if verdict["met"] else "bad" if verdict["clear"] else "caution"
        return [(goal, "plain"), (judged, tone), *self._cautions()]

    def figure(self) -> "Figure":
        """The frontier of a sweep, with the other procedures."""
        from projections.plots.frontier import frontier

        return frontier(self)

    def save(self, folder: str | Path) -> None:
        """Write optimisation.nc, its tables and any frontier.png, and add the procedures to tuning.csv."""
        with locked(folder), OPTIMISATION.saving(folder) as home:
            write_dataset(self.dataset, home / OPTIMISATION.file, KIND)
            write_csv(self.scores, home / "optimisation.csv")
            write_csv(self.parameters, home / "optimised_parameters.csv")
            (home / "frontier.png").unlink(missing_ok=True)
            if self.dataset.attrs["swept"]:
                image = io.BytesIO()
                self.figure().savefig(image, format="png", dpi=150)
                write_bytes(image.getvalue(), home / "frontier.png")
            save_tuning(self.tuning, folder)

    @property
    def _optimised(self) -> xr.Dataset:
        return self.dataset.isel(procedure=self.dataset["role"].isin(["optimised", "sweep"]).values)

    @property
    def _simulated(self) -> bool:
        return bool(json.loads(self.dataset.attrs["simulated"]))

    def _missed(self, name: str) -> str:
        own = self.dataset.sel(procedure=name)
        rows = own.drop_dims(["parameter", "climb"]).to_dataframe().query("search_missed == 1")
        misses = [
            f"{row.objective} {row.region} ({row.score} is {_text(row.search_value, digits=4)}, and must be "
            f"at {'least' if row.side > 0 else 'most'} {_text(row.search_limit, digits=4)}; the best tried "
            f"is {_text(row.best_tried, digits=4)})"
            for row in rows.itertuples()
        ]
        margin = f" with a margin of {own.attrs['margin']:g} errors" * bool(own.attrs["margin"])
        return (
            f"the search found no values within the bounds that meet them all{margin}. {name} is the "
            f"nearest, and is no optimum. On the search's simulations it misses {in_words(misses)}."
        )

    def _cautions(self) -> list[tuple[str, "Tone"]]:
        texts, reached = [], self.reached
        if unmet := [name for name in reached.index[1:] if not reached[name]]:
            texts.append(f"In the sweep, the limits of {in_words(unmet)} cannot be met.")
        own = self.parameters.query("procedure == @self.name and bound != ''")
        if len(own):
            held = in_words(f"{row.parameter} ({row.bound})" for row in own.itertuples())
            texts.append(f"At a bound: {held}. Wider bounds may do better.")
        return [(text, "caution") for text in texts]


def load_optimisation(path: str | Path) -> Optimisation:
    """Read optimisation.nc, given the file or its folder. It warns if the study or data have changed."""
    file = OPTIMISATION.require(path)
    dataset = read_dataset(file, KIND)
    _record(dataset).warn_if_stale(file, OPTIMISATION.remedy)
    return Optimisation(dataset)


def _record(dataset: xr.Dataset) -> Record:
    """A change to a procedure that was not run, such as pasting in the result, leaves it current."""
    used = {
        dataset.attrs["procedure"],
        *dataset["procedure"].values[dataset["role"].isin(["baseline", "other"])],
    }
    return Record(
        dataset.attrs,
        Affects.TUNING,
        lambda key: key[:2] != ("tuning", "runs") and (key[0] != "procedures" or bool(used & set(key[1:2]))),
    )


def _given(table: dict[str, Any]) -> dict[str, Any]:
    """TOML has no null."""
    return {
        key: _given(one) if isinstance(one, dict) else one for key, one in table.items() if one is not None
    }


def _text(value: float, sign: str = "", digits: int = 3) -> str:
    return f"{value:{sign},.0f}" if abs(value) >= 100 else f"{value:{sign}.{digits}g}"
