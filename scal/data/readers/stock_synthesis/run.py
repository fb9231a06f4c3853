"""A run's folder: finds its files, whatever their letter case, and reads them together."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PureWindowsPath

import numpy as np
import pandas as pd

from scal.data.readers.stock_synthesis.control import Control, read_control
from scal.data.readers.stock_synthesis.data_file import read_data_file
from scal.data.readers.stock_synthesis.estimates import read_par_file, read_reported_estimates
from scal.data.readers.stock_synthesis.forecast import ForecastFile, read_forecast
from scal.data.readers.stock_synthesis.options import Dimensions, Option
from scal.data.readers.stock_synthesis.parameters import ParameterLine, Series
from scal.data.readers.stock_synthesis.record import EQUILIBRIUM_YEAR, DataFile
from scal.data.readers.stock_synthesis.report import Report, read_report
from scal.data.readers.stock_synthesis.starter import Starter, read_starter
from scal.data.readers.stock_synthesis.stream import Stream
from scal.data.readers.stock_synthesis.weights import Weights, read_weights
from scal.errors import InputError, suggest
from scal.text import read_text


@dataclass(frozen=True, eq=False)
class Run:
    folder: Path
    starter: Starter
    data: DataFile
    dimensions: Dimensions
    forecast: ForecastFile
    control: Control
    weights: Weights | None
    estimates_file: str | None
    """The .par file or the report that gave the parameters their values."""
    report: Report | None

    def estimates(self, item: ParameterLine | Series) -> bool:
        """A starter file that turns all estimation off says how the run was last used, and is passed over."""
        last = self.starter.last_phase.value
        return item.phase >= 0 and (last <= 0 or item.phase <= last)

    @cached_property
    def _final_phase(self) -> int:
        phases = [item.phase for item in self.control.estimates if self.estimates(item)]
        # Late deviations of phase 0 get a phase of their own, after the rest.
        late = self.control.recruitment.eras.late
        return max([1, *phases]) + (late.phase == 0 and self.forecast.years > 0)

    def weight(self, component: str, fleet: int | None = None) -> float:
        """A component's lambda at the end of the fit."""
        changes = [
            change.value
            for change in self.control.weights
            if (change.component, change.fleet) == (component, fleet) and change.phase <= self._final_phase
        ]
        return changes[-1] if changes else 1.0


def dimensions_of(data: DataFile) -> Dimensions:
    fleets, seasons = data.fleets, len(data.calendar.durations)

    def numbered(chosen: pd.Series | np.ndarray) -> tuple[int, ...]:
        return tuple(int(fleet) - 1 for fleet in fleets.index[chosen])

    fisheries = numbered(fleets["type"] <= 2)
    caught = data.catch[data.catch["counted"] & (data.catch["catch"] > 0)]
    cells = {
        (int(year), season, int(fleet) - 1)
        for year, written, fleet in caught[["year", "season", "fleet"]].to_numpy()
        for season in (range(seasons) if written == 0 else [int(written) - 1])
        if fleet - 1 in fisheries
    }
    equilibrium = sorted(cell[1:] for cell in cells if cell[0] == EQUILIBRIUM_YEAR)
    compositions = [data.lengths, data.ages, *(method.compositions for method in data.size_frequencies)]
    return Dimensions(
        first_year=data.calendar.first_year,
        last_year=data.calendar.last_year,
        seasons=seasons,
        sexes=data.sexes,
        oldest_age=data.oldest_age,
        areas=data.areas,
        length_bins=len(data.population_edges),
        fleets=tuple(fleets["name"]),
        fisheries=fisheries,
        indexed=numbered(fleets.index.isin(data.indices["fleet"][data.indices["counted"]])),
        predators=numbered(fleets["type"] == 4),
        catch_multipliers=numbered((fleets["type"] <= 2) & (fleets["multiplier"] == 1)),
        equilibrium_catches=tuple(equilibrium),
        catches=len(cells) - len(equilibrium),
        covariates=data.environment_variables,
        estimated_ageing_error=bool((data.ageing_errors[:, 1, 0] < 0).any()),
        dispersions=max(
            (int(kind.options["error_parameter"].max()) for kind in compositions if kind), default=0
        ),
        tag_groups=len(data.tags.releases) if data.tags else 0,
    )


def _find(folder: Path, *names: str) -> Path | None:
    """The first of these names that the folder holds, packed or not. An exact match of case comes first."""
    files = sorted(path for path in folder.iterdir() if path.is_file()) if folder.is_dir() else []
    for name in (name + ending for name in names for ending in ("", ".gz")):
        if found := [path for path in files if path.name.lower() == name.lower()]:
            return next((path for path in found if path.name == name), found[0])
    return None


def _required(folder: Path, name: str, named_in: str) -> Path:
    *within, file = PureWindowsPath(name).parts or [name]
    if found := _find(folder.joinpath(*within), file):
        return found
    raise InputError(
        f'{named_in}: the run needs "{name}", which is not in {folder}. '
        + suggest(name, sorted(path.name for path in folder.iterdir()))
    )


def _stream(path: Path) -> Stream:
    return Stream(read_text(path), path.name)


def _named(folder: Path, name: Option[str]) -> Path:
    return _required(folder, name.value, name.where)


def read_run(folder: Path | str, estimates: bool = True) -> Run:
    """Reads the run in a folder. With `estimates`, also its .par file and report, where it has them."""
    folder = Path(folder)
    folder = folder.parent if folder.is_file() else folder
    starter_file = _find(folder, "starter.ss")
    if not starter_file:
        problem = "it has no starter.ss" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder}: {problem}. Give the folder of a Stock Synthesis run.")
    starter = read_starter(_stream(starter_file))
    data = read_data_file(_named(folder, starter.data_file))
    dimensions = dimensions_of(data)
    forecast = read_forecast(_stream(_required(folder, "forecast.ss", starter_file.name)), dimensions)
    control = read_control(
        _stream(_named(folder, starter.control_file)), dimensions, forecast.years, starter.peel.value
    )
    empirical, weights, report = control.structure.empirical_weights, None, None
    if empirical.value:
        weights = read_weights(_stream(_required(folder, "wtatage.ss", empirical.where)), dimensions)
    source = _find(folder, "ss3.par", "ss.par") if estimates else None
    if source:
        read_par_file(read_text(source), source.name, control, dimensions.last_year)
    if estimates and (path := _find(folder, "Report.sso", "ss_summary.sso")):
        text = read_text(path)
        report = read_report(text, path.name, range(dimensions.first_year, dimensions.last_year + 1))
        if not source:
            source = path
            read_reported_estimates(text, path.name, control, dimensions.last_year)
    return Run(
        folder, starter, data, dimensions, forecast, control, weights, source.name if source else None, report
    )
