"""The stored results that a report is made from, and whether they belong together."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from pydantic import ValidationError

from conditioning.operating_models import load_operating_models
from projections.performance.results import Projections, load_projections
from scal.diagnostics.results import Diagnostics, load_diagnostics
from scal.errors import InputError
from scal.fitting import load_fit
from scal.folders import DIAGNOSTICS, FIT, OMS, POSTERIOR, PROJECTIONS
from scal.posterior import Posterior, load_posterior
from scal.settings.base import Affects, Section
from scal.settings.dependence import apart_from
from scal.settings.keys import apply_changes, explain
from scal.settings.report import ReportSettings
from scal.staleness import Record, noting_stale
from scal_cli.report.page import listed

KINDS = {
    "fit": Affects.FIT,
    "oms": Affects.OMS,
    "projections": Affects.PROJECTIONS,
    "deterministic": Affects.PROJECTIONS,
}
TITLES = {
    "fit": "fit",
    "oms": "operating models",
    "projections": "projections",
    "deterministic": "deterministic projections",
}


class _ReportOnly(Section):
    report: ReportSettings


@dataclass
class Results:
    """Whatever parts a folder holds. One that is absent is None."""

    folder: Path
    fit: xr.Dataset | None = None
    oms: xr.Dataset | None = None
    projections: xr.Dataset | None = None
    deterministic: xr.Dataset | None = None
    diagnostics: Diagnostics | None = None
    posterior: Posterior | None = None
    stale: list[str] = field(default_factory=list)
    """What has changed since the parts were made."""
    report: ReportSettings = field(default_factory=ReportSettings)
    warnings: list[str] = field(default_factory=list)

    @property
    def parts(self) -> dict[str, xr.Dataset]:
        """The parts that are present, in the order in which they are made."""
        return {name: getattr(self, name) for name in KINDS if getattr(self, name) is not None}

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The resolved study of the latest stage."""
        stages = [part for name, part in self.parts.items() if name != "deterministic"]
        return json.loads(stages[-1].attrs["settings"]) if stages else {}

    @cached_property
    def risk(self) -> pd.DataFrame | None:
        risk = None if self.projections is None else Projections(self.projections).risk
        return risk if risk is not None and len(risk) else None

    @property
    def simulated(self) -> list[str]:
        """The tables that were simulated in any part."""
        return sorted({name for part in self.parts.values() for name in json.loads(part.attrs["simulated"])})

    @property
    def declared_names(self) -> set[str]:
        """The procedures, schedules, scenarios and sets of the study, whether or not they were run."""
        tables = [self.settings.get(name, {}) for name in ("procedures", "scenarios")]
        for section, key in (
            ("projection", "schedules"),
            ("grid", "sets"),
            ("grid", "factors"),
            ("tuning", "runs"),
        ):
            tables.append(self.settings.get(section, {}).get(key, {}))
        return {name for table in tables for name in table}

    def change_settings(self, changes: Mapping[str, Any]) -> None:
        """Give new values to dotted keys that start with "report."."""
        settings = apply_changes({"report": self.report.model_dump()}, changes, "--set")
        try:
            self.report = _ReportOnly.model_validate(settings).report
        except ValidationError as error:
            raise InputError(explain(error, _ReportOnly, settings, "--set")) from None

    def warn(self, text: str) -> None:
        """Note something for the console, once."""
        if text not in self.warnings:
            self.warnings.append(text)

    def mismatches(self) -> list[str]:
        """A sentence for each pair of successive parts that came from different data or settings."""
        sentences = []
        for (first, earlier), (second, later) in pairwise(self.parts.items()):
            theirs = later.attrs
            if first == "oms":
                # Projections take stored OMs as they are, whatever their own study says.
                theirs = theirs | {"settings": theirs.get("oms_settings", theirs["settings"])}
            concerns = apart_from("projection.deterministic", "projection.use_procedures")
            record = Record(earlier.attrs, KINDS[first], concerns)
            if causes := record.differences_from(Record(theirs, KINDS[second])):
                sentences.append(
                    f"The {TITLES[first]} and the {TITLES[second]} differ in {listed(causes, most=5)}."
                )
        return sentences


def load_results(folder: Path, parts: tuple[str, ...] = tuple(KINDS)) -> Results:
    """Read those of the parts that a folder holds, with its diagnostics and posterior."""
    if not folder.is_dir():
        raise InputError(
            f'{folder}: there is no such folder. Give the --out of "scal run" or of another command.'
        )
    results = Results(folder)
    with noting_stale() as results.stale:
        if "fit" in parts and (file := FIT.find(folder)):
            results.fit = load_fit(file).dataset
        if "oms" in parts and (file := OMS.find(folder)):
            results.oms = load_operating_models(file).dataset
        if "projections" in parts and (file := PROJECTIONS.find(folder)):
            results.projections = load_projections(file).dataset
            if "deterministic" in parts and (file := PROJECTIONS.find(file.parent / "deterministic")):
                results.deterministic = load_projections(file).dataset
        if file := DIAGNOSTICS.find(folder):
            results.diagnostics = load_diagnostics(file)
        if file := POSTERIOR.find(folder):
            results.posterior = load_posterior(file)
    results.report = ReportSettings.model_validate(results.settings.get("report", {}))
    return results
