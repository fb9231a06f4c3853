"""The stored results that a report is made from, and whether they belong together."""

import json
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from pydantic import ValidationError

from conditioning.operating_models import OperatingModels, load_operating_models
from projections.forecast.results import Forecast, load_forecast
from projections.optimising.results import Optimisation, load_optimisation
from projections.performance.objectives import stored_objectives
from projections.performance.results import Projections, load_projections
from scal.diagnostics.results import Diagnostics, load_diagnostics
from scal.errors import InputError
from scal.fitting import Fit, load_fit
from scal.folders import DIAGNOSTICS, FIT, FORECAST, OMS, OPTIMISATION, POSTERIOR, PROJECTIONS
from scal.mcmc.posterior import Posterior, load_posterior
from scal.settings.base import Affects, Section
from scal.settings.dependence import apart_from
from scal.settings.keys import apply_changes, explain
from scal.settings.objectives import ManagementObjective
from scal.settings.report import ReportSettings
from scal.staleness import Record, noting_stale
from scal.wording import in_words

Result = Fit | OperatingModels | Projections | Forecast | Optimisation | Diagnostics | Posterior

KINDS = {
    "fit": Affects.FIT,
    "oms": Affects.OMS,
    "projections": Affects.PROJECTIONS,
    "deterministic": Affects.PROJECTIONS,
    "forecast": Affects.FORECAST,
    "optimisation": Affects.TUNING,
}
TITLES = {
    "fit": "fit",
    "oms": "operating models",
    "projections": "projections",
    "deterministic": "deterministic projections",
    "forecast": "forecast",
    "optimisation": "optimisation",
}
# These follow from the stages, and nothing follows from them.
BRANCHES = ("forecast", "optimisation")


class _ReportOnly(Section):
    report: ReportSettings
    objectives: dict[str, ManagementObjective] = {}


@dataclass
class Results:
    """Whatever parts a folder holds. One that is absent is None."""

    folder: Path = Path()
    fit: xr.Dataset | None = None
    oms: xr.Dataset | None = None
    projections: xr.Dataset | None = None
    deterministic: xr.Dataset | None = None
    forecast: xr.Dataset | None = None
    optimisation: xr.Dataset | None = None
    diagnostics: Diagnostics | None = None
    posterior: Posterior | None = None
    stale: list[str] = field(default_factory=list)
    """What has changed since the parts were made."""
    _warned: set[str] = field(default_factory=set)

    @property
    def parts(self) -> dict[str, xr.Dataset]:
        """The parts that are present, in the order in which they are made."""
        return {name: getattr(self, name) for name in KINDS if getattr(self, name) is not None}

    @property
    def settings(self) -> dict[str, Any]:
        """The resolved study of the latest stage."""
        stages = [part for name, part in self.parts.items() if name not in ("deterministic", *BRANCHES)]
        stages = stages or list(self.parts.values())
        return json.loads(stages[-1].attrs["settings"]) if stages else {}

    @cached_property
    def report(self) -> ReportSettings:
        """Those of the latest stage, until others are assigned."""
        return ReportSettings.model_validate(self.settings.get("report", {}))

    @cached_property
    def objectives(self) -> dict[str, ManagementObjective]:
        return {} if self.projections is None else stored_objectives(self.projections)

    @cached_property
    def risk(self) -> pd.DataFrame | None:
        risk = None if self.projections is None else Projections(self.projections).risk
        return risk if risk is not None and len(risk) else None

    @property
    def simulated(self) -> list[str]:
        """The tables that were simulated in any part."""
        origins: list[Mapping[Any, Any]] = [part.attrs for part in self.parts.values()]
        origins += [self.diagnostics.attributes] if self.diagnostics else []
        origins += [self.posterior.tree.attrs] if self.posterior else []
        return sorted({name for origin in origins for name in json.loads(origin["simulated"])})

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
        """Give new values to dotted keys that start with "report." or "objectives."."""
        for key in changes:
            if key.partition(".")[0] not in ("report", "objectives"):
                raise InputError(
                    f"--set {key}: only report settings and objectives can change here. "
                    "For others, make the results again."
                )
        present = _ReportOnly(report=self.report, objectives=self.objectives)
        settings = apply_changes(present.model_dump(), changes, "--set")
        try:
            changed = _ReportOnly.model_validate(settings)
        except ValidationError as error:
            raise InputError(explain(error, _ReportOnly, settings, "--set")) from None
        self.report, self.objectives = changed.report, changed.objectives

    def warn(self, text: str) -> None:
        """Tell the user, once, of something that the report says or leaves out."""
        if text not in self._warned:
            self._warned.add(text)
            warnings.warn(text, stacklevel=2)

    def mismatches(self) -> list[str]:
        """A sentence for each pair of successive parts that came from different data or settings."""
        sentences = []
        stages = [stage for stage in self.parts.items() if stage[0] not in BRANCHES]
        for (first, earlier), (second, later) in pairwise(stages):
            theirs = later.attrs
            if first == "oms":
                # Projections take stored OMs as they are, whatever their own study says.
                theirs = theirs | {"settings": theirs.get("oms_settings", theirs["settings"])}
            # The fit's seed is that of its starts, and the rest make a deterministic run of some procedures.
            harmless = ["seed"] if first == "fit" else ["deterministic", "use_procedures"]
            concerns = apart_from(*(f"projection.{key}" for key in harmless))
            record = Record(earlier.attrs, KINDS[first], concerns)
            if causes := record.differences_from(Record(theirs, KINDS[second])):
                sentences.append(
                    f"The {TITLES[first]} and the {TITLES[second]} differ in {in_words(causes, most=5)}."
                )
        if self.forecast is not None and stages:
            name, first_stage = stages[0]
            # A forecast chooses its own models, and has its own seed.
            concerns = apart_from("conditioning", "grid", "projection.seed")
            record = Record(first_stage.attrs, KINDS[name], concerns)
            if causes := record.differences_from(Forecast(self.forecast).record):
                sentences.append(f"The {TITLES[name]} and the forecast differ in {in_words(causes, most=5)}.")
        if self.optimisation is not None and self.oms is not None:
            made = self.optimisation.attrs
            record = Record(made | {"settings": made["oms_settings"]}, Affects.TUNING)
            if causes := Record(self.oms.attrs, Affects.OMS).differences_from(record):
                sentences.append(
                    f"The operating models and the optimisation differ in {in_words(causes, most=5)}."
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
        if "forecast" in parts and (file := FORECAST.find(folder)):
            results.forecast = load_forecast(file).dataset
        if "optimisation" in parts and (file := OPTIMISATION.find(folder)):
            results.optimisation = load_optimisation(file).dataset
        if file := DIAGNOSTICS.find(folder):
            results.diagnostics = load_diagnostics(file)
        if file := POSTERIOR.find(folder):
            results.posterior = load_posterior(file)
    return results


def gather(given: Iterable[str | PathLike[str] | Result | Results]) -> Results:
    """The parts of a folder, if that comes first, with any that are given in their place."""
    objects, results = list(given), Results()
    if objects and isinstance(first := objects[0], str | PathLike | Results):
        results = first if isinstance(first, Results) else load_results(Path(first))
        del objects[0]
    for one in objects:
        if isinstance(one, Fit):
            results.fit = one.dataset
        elif isinstance(one, OperatingModels):
            results.oms = one.dataset
        elif isinstance(one, Projections):
            runs = [own for own in objects if isinstance(own, Projections)]
            beside_noisy = any(not own.dataset.attrs["deterministic"] for own in runs)
            if one.dataset.attrs["deterministic"] and beside_noisy:
                results.deterministic = one.dataset
            else:
                results.projections = one.dataset
        elif isinstance(one, Forecast):
            results.forecast = one.dataset
        elif isinstance(one, Optimisation):
            results.optimisation = one.dataset
        elif isinstance(one, Diagnostics):
            results.diagnostics = one
        elif isinstance(one, Posterior):
            results.posterior = one
        else:
            raise InputError(
                f"A {type(one).__name__} cannot be reported on here. Give one results folder first, or the "
                "results of fit, condition, project, optimise, forecast, diagnose and sample."
            )
    return results
