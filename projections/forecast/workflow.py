"""Making a forecast: from its source, through the loop, to the matrix."""

import json
import warnings
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float

from conditioning.operating_models import OperatingModels
from projections.forecast.probabilities import (
    EVENTS,
    default_catches,
    events,
    largest_catch,
    probability_and_error,
)
from projections.forecast.results import QUANTITIES, Forecast
from projections.forecast.runs import ConstantCatches, check_area, forecast_years
from projections.forecast.sources import Source, start_from
from projections.performance.dataset import future_provenance
from projections.performance.quantiles import weighted_quantiles
from projections.runner.devices import find_devices
from scal.execution import Executor, Progress
from scal.fitting import Fit
from scal.folders import OMS
from scal.mcmc.posterior import Posterior
from scal.settings.files import PathLike, load_study
from scal.settings.study import Study

NOTABLE_SHIFT = 0.1


def forecast(
    study: Study | PathLike,
    source: Source | None = None,
    *,
    fits_in: PathLike | None = None,
    executor: Executor | None = None,
    device: str = "auto",
    progress: Progress | None = None,
    **settings: Any,
) -> Forecast:
    """The Kobe II strategy matrix, from a fit, a posterior or operating models; by default, from the study.

    `settings` are keys of `[forecast]`, as in `catches=[0, 20_000], probability=0.6, by_year=2030` or
    `uncertainty=False`. `fits_in` is a results folder whose operating models' fits need not be made again.
    """
    study = study if isinstance(study, Study) else load_study(study)
    if isinstance(source, Fit | Posterior) and not study.scenario_name:
        study = study.scenario((source.dataset if isinstance(source, Fit) else source.tree).attrs["scenario"])
    study = study.with_changes({f"forecast.{key}": _plain(value) for key, value in settings.items()})
    # What can be refused is refused before the first fit.
    years = forecast_years(study)
    check_area(study)
    find_devices(device)
    conditioned = None if fits_in is None else OMS.find(Path(fits_in))
    oms, title = start_from(study, source, executor, progress, conditioned and conditioned.parent / "pieces")
    origin = future_provenance(study, oms, [])
    if progress:
        progress("Forecasting", 0, 1)

    futures, options = ConstantCatches(study, oms, device), study.forecast
    present = float(f"{futures.present[futures.applies].sum():.5g}")
    scale = present or float(oms.dataset["catch"].sum("fleet").max())
    by_year = options.by_year or years[-1]
    largest = _largest_catches(futures, by_year, scale)
    catches = sorted(set(options.catches)) or default_catches(present, scale, largest[0])
    dataset = _tabulate(futures, catches, study.projection.interval)
    for name, values in zip(("largest_catch", "largest_catch_se", "largest_p_green"), largest, strict=True):
        dataset[name] = ("stock", values)
    if progress:
        progress("Forecasting", 1, 1)

    cautions = [*futures.plan.warnings, *_missing_points(futures), *_shifted_draws(futures.plan.oms)]
    for text in cautions:
        warnings.warn(text, stacklevel=2)
    dataset.attrs = origin | {
        "source": title,
        "seed": study.projection.seed,
        "uncertainty": int(options.uncertainty),
        "simulations": len(futures.weights),
        "draws": futures.draws,
        "models": len(oms.names),
        "first_year": years[0],
        "by_year": by_year,
        "probability": options.probability,
        "area": options.area or "",
        "ssb_msy": options.ssb_msy,
        "forecast_warnings": json.dumps([*oms.warnings, *cautions]),
    }
    return Forecast(dataset)


def _plain(value: Any) -> Any:
    """NumPy's arrays, and ranges, as a study file would give them."""
    return value.tolist() if hasattr(value, "tolist") else list(value) if isinstance(value, range) else value


def _largest_catches(futures: ConstantCatches, year: int, scale: float) -> Float[np.ndarray, "3 stock"]:
    """Each stock's largest catch, its Monte Carlo error, and its probability (or that of no catch)."""
    step, target = futures.position(year), futures.settings.probability

    @cache
    def green(catch: float) -> tuple[np.ndarray, np.ndarray]:
        run = futures.run(catch)
        happens = events(run.ssb_ratio[:, step], run.f_ratio[:, step])[-1]
        return probability_and_error(happens, futures.weights, futures.clusters)

    def of(stock: int) -> tuple[float, float, float]:
        def search(probability: float) -> float:
            return largest_catch(lambda catch: green(catch)[0][stock], probability, scale)

        catch = search(target)
        reached, error = (values[stock] for values in green(catch if np.isfinite(catch) else 0.0))
        if not np.isfinite(catch):
            return catch, np.nan, reached
        # Half the span of the catches that an error more or less of probability would give.
        return catch, (search(target - error) - np.nan_to_num(search(target + error))) / 2, reached

    return np.array([of(stock) for stock in range(len(futures.plan.axes.stocks))]).T


def _tabulate(futures: ConstantCatches, catches: Sequence[float], interval: float) -> xr.Dataset:
    axes, weights = futures.plan.axes, futures.weights
    levels = [round((1 - interval) / 2, 10), 0.5, round((1 + interval) / 2, 10)]

    def quantiles(values: Float[np.ndarray, "year simulation"]) -> Float[np.ndarray, "year quantile"]:
        known = ~np.isnan(values).any(0)
        return weighted_quantiles(values, weights * known if (weights * known).any() else weights, levels)

    def row(catch: float) -> xr.Dataset:
        run = futures.run(catch)
        shares, errors = probability_and_error(events(run.ssb_ratio, run.f_ratio), weights, futures.clusters)
        variables: dict[str, Any] = {}
        for name, share, error in zip(EVENTS, shares, errors, strict=True):
            variables |= {name: (("stock", "year"), share), f"{name}_se": (("stock", "year"), error)}
        for name in QUANTITIES:
            variables[name] = (("stock", "year", "quantile"), [quantiles(own) for own in getattr(run, name)])
        variables["catch_taken"] = (("year", "quantile"), quantiles(run.taken[futures.applies].sum(0)))
        variables["p_shortfall"] = ("year", np.average(run.short.any(0), -1, weights))
        return xr.Dataset(variables | {"area_catch": ("area", futures.by_area(catch))})

    labels = {"stock": np.array(axes.stocks, str), "area": np.array(axes.areas, str)}
    labels |= {"catch": np.array(catches, float), "year": np.array(axes.years), "quantile": np.array(levels)}
    dataset = xr.concat([row(catch) for catch in catches], "catch").assign_coords(labels)
    return dataset.assign(present_catch=("area", futures.present)).transpose("stock", "catch", ...)


def _missing_points(futures: ConstantCatches) -> list[str]:
    run = futures.run(0)
    missing = np.isnan(run.ssb_ratio + run.f_ratio).any(1) @ futures.weights
    return [
        f'Stock "{stock}": {share:.1%} of the simulations have no MSY reference points, and are left out of '
        "the probabilities and ratios. A proxy, such as reference_points.target_spr, would cover them all."
        for stock, share in zip(futures.plan.axes.stocks, missing, strict=True)
        if share > 0
    ]


def _shifted_draws(oms: OperatingModels) -> list[str]:
    """A reader who knows the fit's status must be told if the matrix starts from another."""
    last = oms.dataset["ssb"].isel(year=-1)
    shift = (last.median("draw") / last.isel(draw=0) - 1).weighted(oms.dataset["weight"]).mean("om")
    # Twice the standard error of a median.
    chance = 2.5 * (last.std("draw") / last.mean("draw")).mean("om") / last.sizes["draw"] ** 0.5
    return [
        f'Stock "{stock}": the draws\' median SSB in {last["year"].item()} is {abs(own):.0%} '
        f"{'above' if own > 0 else 'below'} the best estimate. "
        "To see what that does to the matrix, set forecast.draws = 1."
        for stock, own, least in zip(shift["stock"].values, shift.values, chance.values, strict=True)
        if abs(own) > max(NOTABLE_SHIFT, least)
    ]
