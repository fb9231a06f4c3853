"""What a user's files say about the study that should be fitted to them."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scal.data.readers.classes import first_overlap
from scal.data.readers.convert import convert_readings
from scal.data.readers.filters import among
from scal.data.readers.formats import read_files
from scal.data.readers.mapping import LARGEST_CV
from scal.data.readers.reading import LABELS, Hints, IndexHint, Reading
from scal.data.readers.stock_synthesis.run import read_run
from scal.errors import InputError
from scal.settings.sources import DataSettings
from scal.starter.biology import Setting, stock_settings
from scal.starter.control import ControlSummary
from scal.starter.labels import find_by_labels

_PLUS_GROUPS = (5, 25)
_FEWEST_POINTS = 3


class Facts:
    def __init__(self, files: Sequence[Path], settings: DataSettings) -> None:
        self.readings: list[Reading] = []
        self.hints = Hints()
        self.warnings: list[str] = []
        self.control: ControlSummary | None = None
        for file in files:
            for reading in read_files(file, settings):
                self.readings.append(reading)
                self.hints |= reading.hints
                if reading.hints.control_fleets:
                    self.control = self._control_in(file if file.is_dir() else file.parent)
        if self.hints.obstacle:
            raise InputError(self.hints.obstacle)
        self.stock_labels: tuple[str, ...] = ()
        self.settings = self._for_one_stock(settings) if self.hints.biology_by_stock else settings
        self.tables = convert_readings(self.readings, self.settings)
        if first_overlap(self.tables.lengths):
            hundredths = np.round(100 * self.tables.lengths["width"].unique()).astype(int)
            pooled = {"length_width": int(np.lcm.reduce(hundredths)) / 100}
            self.settings = self.settings.model_copy(update=pooled)
            self.tables = convert_readings(self.readings, self.settings)

        self.samples = pd.concat(
            [
                table.groupby(["fleet", "year"])["count"].sum()
                for table in (self.tables.lengths, self.tables.ages)
            ]
        ).reset_index()
        caught = self.tables.catch.query("catch > 0")
        in_numbers = self.hints.fleets_in_numbers
        self.fleets = [*caught["fleet"].unique(), *in_numbers] or list(self.samples["fleet"].unique())
        if not self.fleets:
            raise InputError("These data have no catch and no samples. Add a catch file with another --from.")
        stated = self.hints.years
        years = list(stated or ()) if in_numbers else caught["year"].tolist()
        years = years or self.samples["year"].tolist()
        self.years = (max(min(years), min(stated or years)), min(max(years), max(stated or years)))
        oldest = max([*self.tables.biology["age"], *self.tables.ages["age"]], default=15)
        self.plus_group = int(np.clip(self.hints.plus_group or oldest, *_PLUS_GROUPS))
        self.logistic, self.mirrors = (
            self.control.selectivity(self.hints.control_fleets) if self.control else ([], {})
        )

    def _control_in(self, folder: Path) -> ControlSummary | None:
        """The run that the data belong to or, failing that, a control file on its own."""
        try:
            if any(file.name.lower() == "starter.ss" for file in folder.iterdir()):
                self.warnings.append(
                    f"{folder} holds a whole Stock Synthesis run. This draft is another model on its data, "
                    'and will not give its answers. For those, use "scal import".'
                )
                run = read_run(folder)
                if list(run.dimensions.fleets) == self.hints.control_fleets:
                    return ControlSummary.of(run)
        except InputError as error:
            self.warnings.append(f"The run cannot be read whole, so check the draft's biology. {error}")
        try:
            return find_by_labels(folder)
        except InputError:
            return None

    def _for_one_stock(self, settings: DataSettings) -> DataSettings:
        """Where a file's biology is by stock, its stocks cannot be added up. The largest is the default."""
        catch = next(
            part.frame for reading in self.readings for part in reading.parts if part.table == "catch"
        )
        for name in ("stocks", "areas"):
            chosen = among(catch, LABELS[name], getattr(settings, name))
            catch = catch[chosen] if chosen.any() else catch
        totals = catch.groupby(["stock", "stock_code"])["catch"].sum()
        self.stock_labels = tuple(totals.idxmax() if len(totals) else ())
        if len(totals) < 2:
            return settings
        self.warnings.append(
            f"The study is of the {self.stock_labels[0]} stock. Choose another with --stock."
        )
        return settings.model_copy(update={"stocks": self.stock_labels[:1]})

    @property
    def stock(self) -> str:
        named = [name for name in self.tables.biology["stock"].unique() if name]
        if len(named) > 1 and not self.stock_labels:
            raise InputError("The biology table has several stocks. Start from a copy: scal init abft DIR.")
        return [*self.stock_labels[::-1], *named, "stock"][0]

    @cached_property
    def biology(self) -> list[Setting]:
        table = self.tables.biology
        table = table[table["stock"].isin(self.stock_labels)] if self.stock_labels else table
        if self.control:
            return stock_settings(
                self.tables, table, self.control.biology(self.plus_group), self.control.name
            )
        steepness = self.hints.steepness.get(self.stock_labels[0]) if self.stock_labels else None
        return stock_settings(self.tables, table, {"steepness": steepness} if steepness else {}, "the data")

    def fleet_of_largest_fish(self) -> str | None:
        """Among the fleets that are sampled at least half as often as usual, so that it is well known."""
        lengths = self.tables.lengths[self.tables.lengths["fleet"].isin(self.fleets)]
        sums = lengths.assign(total=lengths["length"] * lengths["count"]).groupby("fleet")
        years, means = sums["year"].nunique(), (sums["total"].sum() / sums["count"].sum()).dropna()
        means = means[years >= years.median() / 2]
        return means.idxmax() if len(means) else None

    @cached_property
    def indices(self) -> dict[str, tuple[dict[str, Any], str]]:
        """Each index's settings, and the reason for not using it, if there is one."""
        found = {}
        for name, rows in self.tables.indices.groupby("index"):
            hint = self.hints.indices.get(name, IndexHint({"units": "biomass"}))
            if hint.stock and self.stock_labels and hint.stock not in self.stock_labels:
                continue
            index, reason = dict(hint.settings), hint.unused
            fleet = hint.fleet if hint.fleet in self.fleets else self.mirrors.get(hint.fleet)
            if fleet in self.fleets:
                index["fleet"] = fleet
            if "ages" in index:
                index["ages"] = [min(age, self.plus_group) for age in index["ages"]]
            if 0 < rows["cv"].max() <= LARGEST_CV:
                index["sigma"] = "cv"
            if (rows["year"].between(*self.years) & (rows["value"] > 0)).sum() < _FEWEST_POINTS:
                reason = reason or f"it has under {_FEWEST_POINTS} values in the model's years"
            found[name] = (index, reason)
        return found
