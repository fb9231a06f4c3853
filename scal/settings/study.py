"""A study: everything that a study file says, checked as a whole."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, ValidationError, model_validator

from scal.errors import InputError, suggest
from scal.settings.base import Affects, Section
from scal.settings.forecast import ForecastSettings
from scal.settings.keys import apply_changes, dotted_tables, explain, split_key
from scal.settings.model import (
    EstimateSettings,
    FleetSettings,
    GearSettings,
    HarvestLimit,
    IndexSettings,
    LikelihoodSettings,
    ModelSettings,
    PriorSettings,
    ReferencePointSettings,
)
from scal.settings.monitor import MonitorSettings
from scal.settings.objectives import ManagementObjective
from scal.settings.projection import ProcedureSettings, ProjectionSettings, TuningSettings
from scal.settings.report import ReportSettings
from scal.settings.samples import AgeingError, Dispersion
from scal.settings.scenarios import ConditioningSettings, GridSettings, ScenarioSettings, scenario_changes
from scal.settings.sources import DataSettings
from scal.settings.stocks import StockSettings
from scal.settings.user import Function, Name, TermSettings
from scal.settings.vary import VarySettings


class Study(Section):
    """A study's validated settings, with an attribute for each table of its file. `load_study` makes one."""

    title: Annotated[str, Affects.NOTHING] = ""
    description: Annotated[str, Affects.NOTHING] = ""
    data: DataSettings = Field(default_factory=DataSettings)
    model: ModelSettings
    stocks: dict[str, StockSettings] = Field(min_length=1, max_length=20)
    fleets: dict[str, FleetSettings] = Field(min_length=1, max_length=200)
    surveys: dict[str, GearSettings] = Field(default={}, max_length=200)
    indices: dict[str, IndexSettings] = Field(default={}, max_length=500)
    likelihood: LikelihoodSettings = Field(default_factory=LikelihoodSettings)
    ageing_errors: dict[str, AgeingError] = {}
    dispersions: dict[str, Dispersion] = {}
    priors: PriorSettings = Field(default_factory=PriorSettings)
    reference_points: Annotated[ReferencePointSettings, Affects.REFERENCE_POINTS] = Field(
        default_factory=ReferencePointSettings
    )
    harvest_limits: dict[str, HarvestLimit] = {}
    vary: dict[str, VarySettings] = {}
    scenarios: Annotated[dict[str, ScenarioSettings], Affects.OMS_AND_FUTURES] = {}
    grid: Annotated[GridSettings, Affects.OMS_AND_FUTURES] = Field(default_factory=GridSettings)
    conditioning: Annotated[ConditioningSettings, Affects.OMS_AND_FUTURES] = Field(
        default_factory=ConditioningSettings
    )
    projection: Annotated[ProjectionSettings, Affects.FUTURES] = Field(default_factory=ProjectionSettings)
    procedures: Annotated[dict[str, ProcedureSettings], Affects.FUTURES] = {}
    tuning: Annotated[TuningSettings, Affects.TUNING] = Field(default_factory=TuningSettings)
    forecast: Annotated[ForecastSettings, Affects.FORECAST] = Field(default_factory=ForecastSettings)
    monitor: Annotated[MonitorSettings, Affects.NOTHING] = Field(default_factory=MonitorSettings)
    objectives: Annotated[dict[str, ManagementObjective], Affects.NOTHING] = {}
    report: Annotated[ReportSettings, Affects.NOTHING] = Field(default_factory=ReportSettings)
    estimate: Annotated[dict[str, EstimateSettings], BeforeValidator(dotted_tables)] = {}
    """By dotted key."""
    terms: dict[Name, TermSettings] = {}
    derived: Annotated[dict[Name, Function], Affects.FIT | Affects.POSTERIOR] = {}

    # Where the study came from. These are not keys of the file.
    name: str = Field(default="study", exclude=True)
    file: str = Field(default="the study", exclude=True)
    folder: Path = Field(default_factory=Path.cwd, exclude=True)
    data_overrides: tuple[Path, ...] = Field(default=(), exclude=True)
    scenario_name: str = Field(default="", exclude=True)
    source_file: Path | None = Field(default=None, exclude=True)
    source_text: str = Field(default="", exclude=True, repr=False)

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], **origin: Any) -> Self:
        """Build a study from nested dictionaries, laid out as in a study file."""
        where = origin.get("file", "the study")
        for key in settings:
            if key in cls.model_fields and cls.model_fields[key].exclude:
                raise InputError(f'{where}: unknown key "{key}". Remove it, or use "title".')
        try:
            return cls.model_validate({**settings, **origin})
        except ValidationError as error:
            raise InputError(explain(error, cls, settings, where)) from None

    @property
    def areas(self) -> tuple[str, ...]:
        """The areas; without a list of them, each stock has one of its own name."""
        return self.model.areas or tuple(self.stocks)

    @property
    def groups(self) -> list[tuple[str, StockSettings]]:
        """The stock's name and the settings of each sex of each stock."""
        return [
            (name, stock.of_sex(sex))
            for name, stock in self.stocks.items()
            for sex in range(self.model.sexes)
        ]

    @property
    def gears(self) -> dict[str, GearSettings]:
        """Whatever has a selectivity: the fleets, then the surveys."""
        return {**self.fleets, **self.surveys}

    def gear_path(self, name: str) -> tuple[str, str]:
        return "fleets" if name in self.fleets else "surveys", name

    def estimates(self, *path: str) -> bool:
        """Whether `[estimate]` covers the number at a path."""
        return any(
            all(part in ("*", own) for part, own in zip(split_key(key), path, strict=False))
            for key in self.estimate
        )

    def is_random(self, *path: str) -> bool:
        return ".".join(path) in self.model.random

    def stock_area(self, name: str) -> str:
        return self.stocks[name].area or (name if name in self.areas else self.areas[0])

    def fleet_area(self, name: str) -> str:
        return self.gears[name].area or self.areas[0]

    def with_changes(self, changes: Mapping[str, Any], because: str = "") -> Self:
        """A copy with new values for dotted keys, such as {"stocks.east.steepness": 0.9}."""
        if not changes:
            return self
        origin = {
            name: getattr(self, name) for name, field in type(self).model_fields.items() if field.exclude
        }
        where = f"{self.file}, {because}" if because else self.file
        settings = apply_changes(self.model_dump(exclude_unset=True), changes, where)
        return self.from_settings(settings, **{**origin, "file": where}).model_copy(update=origin)

    def scenario(self, name: str | None) -> Self:
        """The study as a named scenario changes it."""
        if not name:
            return self
        changed = self.with_changes(scenario_changes(self.scenarios, name), f'scenario "{name}"')
        return changed.model_copy(update={"scenario_name": name})

    @model_validator(mode="after")
    def _names_exist(self) -> Self:
        several_areas = len(self.areas) > 1
        for name, stock in self.stocks.items():
            _known(f"stocks.{name}.area", stock.area, self.areas)
            _known(f"stocks.{name}.growth_of", stock.growth_of, self.stocks)
            if several_areas and stock.area is None and name not in self.areas:
                raise ValueError(f"stocks.{name}.area is missing: name one of {', '.join(self.areas)}")
            if self.model.sexes == 1 and any(own is not None for _, own in stock.male):
                raise ValueError(f"stocks.{name}.male needs two sexes: set model.sexes = 2")
            others = [area for area in self.areas if area != self.stock_area(name)]
            for area in stock.distribution:
                _known(f"stocks.{name}.distribution", area, others, "one of the stock's other areas")
        for name, fleet in self.fleets.items():
            if name in self.surveys:
                raise ValueError(f'"{name}" is both a fleet and a survey. Rename one')
            for reallocation in fleet.reallocate:
                _known(f"fleets.{name}.reallocate", reallocation.to, self.fleets)
                if self.fleets[reallocation.to].catch_units != fleet.catch_units:
                    raise ValueError(f"fleets.{name}.reallocate must name a fleet with the same catch_units")
        for name, gear in self.gears.items():
            self._check_gear(".".join(self.gear_path(name)), gear)
        for name, index in self.indices.items():
            _known(f"indices.{name}.fleet", index.fleet, self.gears)
            _known(f"indices.{name}.area", index.area, self.areas)
            _known(f"indices.{name}.stock", index.stock, self.stocks)
            _known(f"indices.{name}.same_q_as", index.same_q_as, self.indices)
            if index.same_q_as and self.indices[index.same_q_as].same_q_as:
                raise ValueError(f"indices.{name}.same_q_as must name an index that has a q of its own")
            if (index.season or 1) > self.model.seasons:
                raise ValueError(
                    f"indices.{name}.season is above model.seasons; raise that to {index.season}"
                )
            if index.units == "effort":
                _known(f"indices.{name}.fleet", index.fleet, self.fleets, "a fleet that fishes")
            if index.rescale_ages and index.fleet not in self.fleets:
                raise ValueError(f"indices.{name}.rescale_ages needs a fleet, whose selectivity it rescales")
            if several_areas and not (index.fleet or index.area or index.stock):
                raise ValueError(f"indices.{name} must say what it follows: give a fleet, area or stock")
        for area in self.priors.mean_ssb:
            _known("priors.mean_ssb", area, self.areas)
        for name in self.priors.initial_depletion:
            _known("priors.initial_depletion", name, self.stocks)
        for name in self.reference_points.fleet_shares:
            _known("reference_points.fleet_shares", name, self.fleets)
        for name, limit in self.harvest_limits.items():
            _known(f"harvest_limits.{name}.fleet", limit.fleet, self.fleets)
        return self

    def _check_gear(self, key: str, gear: GearSettings) -> None:
        _known(f"{key}.area", gear.area, self.areas)
        _known(f"{key}.mirror", gear.mirror, self.gears)
        _known(f"{key}.age_mirror", gear.age_mirror, self.gears)
        for kind in ("lengths", "ages"):
            _known(f"{key}.{kind}.dispersion", getattr(gear, kind).dispersion, self.dispersions)
        if len(self.areas) > 1 and gear.area is None:
            raise ValueError(f"{key}.area is missing: name one of {', '.join(self.areas)}")
        if gear.season > self.model.seasons:
            raise ValueError(f"{key}.season is above model.seasons; raise that to {gear.season}")
        if gear.mirror and self.gears[gear.mirror].mirror:
            raise ValueError(f"{key}.mirror must name a fleet that has a selectivity of its own")
        if gear.age_mirror and not self.gears[gear.age_mirror].age_selectivity:
            raise ValueError(f"{key}.age_mirror must name a fleet that has an age_selectivity of its own")
        if gear.mirror and gear.blocks:
            raise ValueError(f"{key} takes its blocks from the fleet it mirrors; remove blocks")


def _known(key: str, name: str | None, names: Iterable[str], kind: str = "in the study") -> None:
    if name is not None and name not in names:
        raise ValueError(f'{key}: "{name}" is not {kind}. {suggest(name, names)}')
