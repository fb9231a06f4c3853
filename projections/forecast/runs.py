"""Constant catches in the closed loop. Every catch meets the same parameters and recruitments."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from conditioning.operating_models import OperatingModels
from projections.procedures.constant import Constant
from projections.runner.devices import find_devices
from projections.runner.programs import programs
from projections.runner.work import call_conditions, divide_work, in_precision, used_batches
from projections.setup.plan import make_plan
from projections.setup.timetable import last_fixed_year, position
from scal.errors import InputError
from scal.settings.study import Study

SCHEDULE = "forecast"


class CatchOutcome(NamedTuple):
    """One catch's simulations, in every projected year."""

    ssb: Float[np.ndarray, "stock year simulation"]
    fishing_mortality: Float[np.ndarray, "stock year simulation"]
    recruitment: Float[np.ndarray, "stock year simulation"]
    ssb_ratio: Float[np.ndarray, "stock year simulation"]
    f_ratio: Float[np.ndarray, "stock year simulation"]
    tac: Float[np.ndarray, "area year simulation"]
    taken: Float[np.ndarray, "area year simulation"]
    short: Bool[np.ndarray, "area year simulation"]


def forecast_years(study: Study) -> range:
    """The years of the constant catch."""
    settings, start = study.forecast, study.model.last_year + 1
    fixed = last_fixed_year(study.projection, range(start, start + 1))
    first = fixed + 1 if settings.first_year is None else settings.first_year
    if not fixed < first <= fixed + 100:
        raise InputError(
            f"forecast.first_year: catches are known or fixed up to {fixed}, so the constant catch cannot "
            f"start in {first}. Choose {fixed + 1} or soon after, or shorten projection.fixed_catch."
        )
    years = range(first, first + settings.years)
    if settings.by_year is None or settings.by_year in years:
        return years
    if "years" not in settings.model_fields_set and first <= settings.by_year < first + 200:
        return range(first, settings.by_year + 1)
    raise InputError(
        f"forecast.by_year: {settings.by_year} is outside the forecast, {years[0]} to {years[-1]}. Choose a "
        "year within it, or change forecast.years."
    )


def check_area(study: Study) -> None:
    if study.forecast.area is not None:
        position(
            study.forecast.area, list(dict.fromkeys(map(study.fleet_area, study.fleets))), "forecast.area"
        )


class ConstantCatches:
    """The futures of a set of OMs, drawn once, and what any catch does to them."""

    def __init__(self, study: Study, oms: OperatingModels, device: str = "auto") -> None:
        self.settings, self.years = study.forecast, forecast_years(study)
        if not self.settings.uncertainty:
            oms = OperatingModels(
                oms.dataset.isel(draw=[0]).drop_dims(["sampled_set", "sample"], errors="ignore")
            )
        self.plan = plan = make_plan(_for_the_loop(study, oms, self.years), oms, [SCHEDULE])
        self.draws = oms.dataset.sizes["draw"]
        devices, noisy, self._calls = find_devices(device), np.bool_(self.settings.uncertainty), []
        works = divide_work(plan, device)
        for work in works:
            compiled = programs(work.axes, (), devices)
            for call in work.calls:
                conditions, used = call_conditions(work.tables, call), used_batches(call, len(devices))
                future = compiled.draw(noisy, used, (conditions, call.identity))
                self._calls.append(
                    (work.ensemble, compiled.loop, used, conditions, future, len(call.followed))
                )
        self._order = np.argsort(np.concatenate([work.positions for work in works]))
        self.present = self._simulate(Constant()).tac[:, self.position(self.years[0])] @ self.weights
        """Each area's catch, if nothing were decided."""

    @property
    def weights(self) -> Float[np.ndarray, "simulation"]:
        return self.plan.simulations.weight

    @property
    def clusters(self) -> Int[np.ndarray, "simulation"]:
        """Simulations are independent only between clusters, since those in one share a draw."""
        number = self.plan.simulations.number
        return number % self.draws if self.draws > 1 else number

    @property
    def applies(self) -> Bool[np.ndarray, "area"]:
        """The areas whose catches add up to a row's."""
        return np.array([self.settings.area in (None, area) for area in self.plan.axes.areas])

    def position(self, year: int) -> int:
        return year - self.plan.axes.years[0]

    def by_area(self, catch: float) -> Float[np.ndarray, "area"]:
        """Shared as the present catch is or, if there is none, equally among the areas with a fleet."""
        fished = np.isin(range(len(self.present)), self.plan.axes.fleet_areas)
        shares = self.applies * (self.present if self.present[self.applies].any() else fished)
        return np.where(self.applies, catch * shares / shares.sum(), self.present)

    def run(self, catch: float) -> CatchOutcome:
        tonnes = dict(zip(self.plan.axes.areas, self.by_area(catch), strict=True))
        return self._simulate(Constant(catch=tonnes))

    def _simulate(self, rule: Constant) -> CatchOutcome:
        timetable, parts = self.plan.timetables[SCHEDULE], []
        for ensemble, loop, used, conditions, future, count in self._calls:
            shared = in_precision(
                (self.plan.ensembles[ensemble].prepared(rule), timetable), future.f_msy.dtype
            )
            outcome = jax.device_get(loop(shared, used, (conditions, future)))
            at_msy = future.ssb_msy if self.settings.ssb_msy == "dynamic" else future.equilibrium_ssb_msy
            arrays = [outcome.ssb, outcome.fishing_mortality, outcome.recruitment, at_msy, future.f_msy]
            arrays += [outcome.tac, outcome.catch, outcome.shortfall]
            parts.append([_by_simulation(values, count, outcome.ssb.shape[-1]) for values in arrays])
        ssb, fishing, recruits, ssb_msy, f_msy, tac, taken, shortfall = (
            np.concatenate(own, -1)[..., self._order] for own in zip(*parts, strict=True)
        )
        return CatchOutcome(ssb, fishing, recruits, ssb / ssb_msy, fishing / f_msy, tac, taken, shortfall > 0)


def _by_simulation(batches: Any, count: int, size: int) -> Float[np.ndarray, "region year simulation"]:
    """From a call's [batch, year, region, simulation], without the simulations that fill its shape."""
    used = np.asarray(batches)[: math.ceil(count / size)]
    used = np.broadcast_to(used, (*used.shape[:-1], size)).transpose(2, 1, 0, 3)
    return used.reshape(*used.shape[:2], -1)[..., :count].astype(float)


def _for_the_loop(study: Study, oms: OperatingModels, years: range) -> Study:
    """The study's own future, with one decision and nothing observed."""
    settings, draws = study.forecast, oms.dataset.sizes["draw"]
    each = settings.simulations / (len(oms.names) if oms.sample(oms.sets[0]) is None else 1)
    changes = {
        "years": years[-1] - study.model.last_year,
        # Every draw is used equally often.
        "simulations": draws * math.ceil(max(each, 2) / draws),
        "deterministic": not settings.uncertainty,
        "schedules": {},
        f"schedules.{SCHEDULE}.years": [years[0]],
        "statistics_first_year": None,
        "indices": {},
        "sampled_fleets": {},
        "start_error.ages": _ages_without_draws(study, oms),
    }
    return study.with_changes({f"projection.{key}": value for key, value in changes.items()})


def _ages_without_draws(study: Study, oms: OperatingModels) -> list[int]:
    """The error at the start stands for that of the last cohorts, which draws of their residuals carry."""
    residuals = oms.dataset["recruitment_residual"].transpose("year", ...).values[::-1]
    drawn = np.isfinite(residuals).reshape(len(residuals), -1).all(1) & (oms.dataset.sizes["draw"] > 1)
    carried = study.model.first_age + 1 + np.flatnonzero(drawn)
    return [age for age in study.projection.start_error.ages if age not in carried]
