"""Everything that a model implies at one parameter vector, with labelled axes."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from scal.fitting.objective import Objective
from scal.model import Model
from scal.population.reference_points import reference_points
from scal.population.trajectory import SERIES, Trajectory
from scal.population.unfished import unfished_history
from scal.terms.base import Prediction, Variables

if TYPE_CHECKING:
    import xarray as xr


def describe(model: Model, vector: Float[np.ndarray, "parameter"]) -> "xr.Dataset":
    """Biomass is in tonnes and length in cm. docs/outputs.md lists the variables."""
    import xarray as xr

    axes, described = model.axes, describe_arrays(Objective(model).predict(vector))
    labels: dict[str, Any] = {"year": axes.years, "age": axes.ages, "length": axes.lengths}
    names = {"stock": axes.stocks, "area": axes.areas, "fleet": axes.fleets, "index": axes.indices}
    names["block"] = tuple(period.label for period in model.population.selectivity.periods)
    if axes.surveys:
        names |= {"survey": axes.surveys, "gear": axes.gears}
    if variation := model.population.variation:
        names["varied_key"] = tuple(sorted(variation.varied))
    if axes.sexes > 1:
        names["group"] = axes.groups
    if axes.seasons > 1:
        labels["season"] = np.arange(1, axes.seasons + 1)
    terms = {name: {"title": term.title, "table": term.table} for name, term in model.terms.items()}
    return xr.Dataset(
        {name: (axes.stored(dims), values) for name, (dims, values) in described.items()},
        labels | {axis: np.array(own, str) for axis, own in names.items()},
        {"terms": json.dumps(terms)},
    )


def with_laplace(dataset: "xr.Dataset", model: Model, nll: float) -> "xr.Dataset":
    """With random effects, the fit's `nll` exceeds the sum of its terms by the Laplace correction."""
    if not model.integrated.any():
        return dataset
    return dataset.assign(nll=nll, laplace_nll=nll - float(dataset["nll"]))


def describe_arrays(prediction: Prediction) -> Variables:
    """The same as `describe`, as plain arrays."""
    with np.errstate(all="ignore"):  # a failed fit is described too
        variables = _stocks(prediction) | _fleets(prediction.trajectory) | _seasons(prediction.trajectory)
        for name, term in prediction.terms.items():
            variables |= term.describe(prediction) | {
                f"{name}_nll": (term.axis, prediction.fitted[name]["nll"])
            }
    return variables | {"nll": ("", prediction.nll)}


def components(dataset: "xr.Dataset") -> dict[str, Any]:
    """The parts of the objective, by index and by fleet where they have them."""
    parts = {
        str(name): own
        for name, own in dataset.items()
        if str(name).endswith("_nll") and "start" not in own.dims
    }
    return {
        name.removesuffix("_nll"): own.to_series().to_dict() if own.dims else float(own)
        for name, own in parts.items()
    }


def _stocks(prediction: Prediction) -> Variables:
    trajectory = prediction.trajectory
    history, rates, biology = trajectory.history, trajectory.rates, trajectory.biology(-2)
    life, recruitment = trajectory.population.life, trajectory.population.recruitment
    used, regime = recruitment.stored_regimes, recruitment.regime[:-1].argmax(2).T

    def by_regime(values: Float[np.ndarray, "stock slot"]) -> tuple[str, Float[np.ndarray, "stock regime"]]:
        return "stock regime", np.take_along_axis(values, used, 1)

    points, series = reference_points(trajectory), dict(zip(SERIES, prediction.series, strict=True))
    dynamic_ssb0, unfished_numbers = unfished_history(trajectory)
    # With the whole bias correction, which is what a projection applies.
    level = trajectory.log_levels + recruitment.sigma_r[:, None] ** 2 / 2
    residual = np.where(recruitment.has_residual > 0, trajectory.recruitment_residuals + level, np.nan)
    curves, steepness = rates.curves, recruitment.steepness
    if steepness is None:
        steepness = curves.pick(...).expected(0.2 * curves.ssb0) / curves.unfished_recruits
    starts = [np.array(own)[slots] for own, slots in zip(recruitment.regime_years, used, strict=True)]
    return {
        **{name: ("stock year", values) for name, values in series.items()},
        **{name: by_regime(values) for name, values in points._asdict().items() if name != "msy_level"},
        "ssb_ratio": ("stock year", series["ssb"] / np.take_along_axis(points.ssb_msy, regime, 1)),
        "f_ratio": ("stock year", series["fishing_mortality"] / np.take_along_axis(points.f_msy, regime, 1)),
        "dynamic_ssb0": ("stock year", dynamic_ssb0.T),
        "numbers_at_age": ("group year age", history.numbers[:-1].swapaxes(0, 1)),
        "total_mortality": ("group area year age", history.mortality.sum(1).transpose(1, 2, 0, 3)),
        "numbers": ("group age", history.numbers[-1]),
        "unfished_numbers": ("group age", unfished_numbers),
        "natural_mortality": ("group age", biology.natural_mortality.sum(0)),
        "distribution": ("group area age", biology.distribution),
        "mature_weight": ("stock year age", life.mature_weight[:-1].swapaxes(0, 1)),
        "stock_weight": ("group year age", life.mean_weight[life.key_at(0)[:-1]].swapaxes(0, 1)),
        "mean_length": ("group year age", life.mean_length[life.key_at(0)[:-1]].swapaxes(0, 1)),
        "spawning_time": ("", life.spawning_time),
        **({} if biology.sex_ratio is None else {"sex_ratio": ("group", biology.sex_ratio)}),
        "alpha": by_regime(rates.curves.alpha),
        "beta": by_regime(rates.curves.beta),
        "steepness": by_regime(steepness),
        **({} if curves.power is None else {"recruitment_power": by_regime(curves.power)}),
        "regime_first_year": ("stock regime", np.array(starts)),
        "year_regime": ("stock year", regime),
        "sigma_r": ("stock", recruitment.sigma_r),
        "recruitment_autocorrelation": ("stock", recruitment.autocorrelation),
        "recruitment_residual": ("stock year", np.pad(residual, ((0, 0), (1, 0)), constant_values=np.nan)),
    }


def _fleets(trajectory: Trajectory) -> Variables:
    history, rates, population = trajectory.history, trajectory.rates, trajectory.population
    periods, blocks = population.selectivity.periods, population.selectivity.fleet_period.T
    fleets, varied = len(population.axes.fleets), [rates.varied[key] for key in sorted(rates.varied)]
    return {
        "catch": ("fleet year", trajectory.catch_in_tonnes.sum(1).T),
        "catch_predicted": ("fleet year", (history.catch * trajectory.tonnes_per_unit).sum(1).T),
        "fleet_fishing_mortality": ("fleet year", history.fishing_mortality.sum(1).T),
        "catch_at_age": ("fleet age year", trajectory.catch_at_age.sum((1, 3)).transpose(1, 2, 0)),
        "fleet_area": ("fleet", np.array(population.axes.areas)[list(population.catches.fleet_areas)]),
        "selectivity": ("fleet group year age", rates.selectivity.mean(1).transpose(1, 2, 0, 3)),
        "selected_weight": ("fleet group year age", rates.selected_weight.mean(1).transpose(1, 2, 0, 3)),
        **_curves("selectivity_at_length", "length", rates.selectivity_at_length),
        **_curves("age_selectivity", "age", rates.selectivity_at_age),
        "fleet_block": ("fleet year", blocks[:fleets]),
        **({"survey_block": ("survey year", blocks[fleets:])} if population.axes.surveys else {}),
        **({"varied": ("varied_key year", np.array(varied)[:, 1:])} if varied else {}),
        "block_fleet": ("block", np.array([period.fleet for period in periods])),
        "block_first_year": ("block", np.array([period.first_year for period in periods])),
        "block_last_year": ("block", np.array([period.last_year for period in periods])),
    }


def _curves(name: str, axis: str, curves: Float[np.ndarray, "block #group size"] | None) -> Variables:
    """The females' under the plain name; and every group's too, where the sexes differ."""
    if curves is None:
        return {}
    by_group = {f"group_{name}": (f"block group {axis}", curves)} if curves.shape[1] > 1 else {}
    return {name: (f"block {axis}", curves[:, 0]), **by_group}


def _seasons(trajectory: Trajectory) -> Variables:
    """What the annual variables add up or average, if the model is seasonal."""
    rates = trajectory.rates
    if len(rates.biology.natural_mortality) == 1:
        return {}
    return {
        "seasonal_catch": ("season fleet year", np.moveaxis(trajectory.catch_in_tonnes, 0, -1)),
        "seasonal_natural_mortality": ("season group age", trajectory.biology(-2).natural_mortality),
        "seasonal_selectivity": ("season fleet group year age", np.moveaxis(rates.selectivity, 0, 3)),
        "seasonal_selected_weight": ("season fleet group year age", np.moveaxis(rates.selected_weight, 0, 3)),
    }
