"""An OM's stock as the projection finds it, and its future recruitment and mixing."""

import numpy as np
from jaxtyping import Float, Int

from projections.setup.arrays import AnyArray, FutureRecruitment, LoopAxes, ProjectedStock
from projections.setup.stored_oms import StoredOM
from projections.setup.timetable import position, year_position
from scal.dynamics.step import Recruits, females
from scal.errors import InputError

LEAST_RESIDUALS = 5


def read_population(om: StoredOM, axes: LoopAxes) -> ProjectedStock:
    values, error = om.values, om.settings.start_error
    numbers = np.stack([values["numbers"], values["unfished_numbers"]])
    for year, factor in _cohort_factors(om).items():
        numbers = _scale_cohort(om, axes, numbers, year, axes.by_group(factor))
    if not axes.twin_deviates:
        numbers[1] = values["unfished_numbers"]
    uncertain = np.isin(axes.ages, error.ages)[None, :, None]
    now = _regimes(om)[:1]
    msy_depletion = _in_regime(values["ssb_msy"] / values["ssb0"], now)[0]
    return ProjectedStock(
        numbers=numbers,
        natural_mortality=om.by_season("natural_mortality"),
        mature_weight=values["mature_weight"],
        stock_weight=values["stock_weight"],
        distribution=_distribution(om, axes),
        sex_ratio=values["sex_ratio"],
        start_sd=uncertain * _given_or(error.sd, values["sigma_r"])[:, None],
        least_numbers=_least_numbers(om, axes, numbers[0]),
        last_ssb=values["ssb"][:, -1],
        last_ssb_ratio=values["ssb"][:, -1] / (values["dynamic_ssb0"][:, -1] * msy_depletion),
        last_catch=om.data.area_catch[:, len(om.data.fitted_years) - 1, None],
    )


def read_recruitment(om: StoredOM, axes: LoopAxes) -> FutureRecruitment:
    values, settings = om.values, om.settings
    regimes = _regimes(om)
    alpha, beta, power = (
        _in_regime(values[name], regimes) for name in ("alpha", "beta", "recruitment_power")
    )
    curve = Recruits(alpha, beta, power=power if axes.has_power else None)
    if axes.ages[0] == 0:
        parents = [
            (females(values[name], axes.sexes) * values["mature_weight"]).sum(1)
            for name in ("numbers", "unfished_numbers")
        ]
    else:
        parents = [values[name][:, -1] for name in ("ssb", "dynamic_ssb0")]
    on_curves = np.stack([curve.expected(ssb) for ssb in parents])

    low, last_year = settings.low_recruitment, om.labels["year"][-1]
    like = _fitted_years(om, low.like, "projection.low_recruitment.like") if low else slice(-1, None)
    low_years = range(low.years[0], low.years[1] + 1) if low else range(0)
    level, sd, autocorrelation = _recruitment_errors(om)
    residuals = values["recruitment_residual"]
    if settings.recruitment_level == "fitted" or settings.recruitment_sd == "fitted":
        # The errors that would give the fitted recruitments under the future's level and bias correction.
        residuals = residuals + ((sd**2 - values["sigma_r"] ** 2) / 2 - np.log(level))[:, None]
    residuals = np.nan_to_num(residuals)
    return FutureRecruitment(
        alpha=alpha,
        beta=beta,
        power=np.nan_to_num(power),
        unfished_recruits=curve.expected(_in_regime(values["ssb0"], regimes)),
        msy_depletion=_in_regime(values["ssb_msy"] / values["ssb0"], regimes),
        ssb_msy=_in_regime(values["ssb_msy"], regimes),
        f_msy=_in_regime(values["f_msy"], regimes),
        changed_by=_changed_by(om, axes),
        first_change=on_curves[:, 1] / on_curves[:, 0],
        level=level,
        sd=sd,
        first_varies=np.array([axes.ages[0] not in settings.start_error.ages]),
        autocorrelation=autocorrelation,
        last_residual=residuals[:, -1] + np.log(_cohort_factors(om).get(last_year, 1)),
        persistence=autocorrelation * (settings.recruitment_autocorrelation == "fitted"),
        low_years=np.isin(_recruit_years(axes), low_years)[:, None],
        low_recruits=values["recruitment"][:, like].mean(1) * bool(low),
        low_residual=residuals[:, like].mean(1) * bool(low),
    )


def _recruitment_errors(om: StoredOM) -> list[Float[np.ndarray, "stock draw"]]:
    """The level, SD and autocorrelation of future recruitment.

    A penalised fit shrinks its residuals to an SD under sigma_r, yet takes sigma_r^2 / 2 off each. So its
    recruitments average less than the curve, and a future that is on the curve steps up from them.
    """
    values, settings = om.values, om.settings
    given = (settings.recruitment_level, settings.recruitment_sd, settings.recruitment_autocorrelation)
    assumed = (np.ones_like(values["sigma_r"]), values["sigma_r"], values["recruitment_autocorrelation"])
    fitted = _fitted_errors(om) if "fitted" in given else assumed
    return [
        fitted[part] if one == "fitted" else _given_or(None if one == "curve" else one, assumed[part])
        for part, one in enumerate(given)
    ]


def _fitted_errors(om: StoredOM) -> tuple[Float[np.ndarray, "stock draw"], ...]:
    """Mean recruitment over the curve's, and the residuals' SD and lag-1 autocorrelation, as R gives them."""
    values, years, key = om.values, om.settings.recruitment_years, "projection.recruitment_years"
    residuals = values["recruitment_residual"]
    if years:
        residuals = residuals[:, _fitted_years(om, years, key)]
    else:
        residuals = np.where(values["year_regime"] == values["year_regime"][:, -1:], residuals, np.nan)
    for stock, count in zip(om.labels["stock"], np.isfinite(residuals[..., 0]).sum(1), strict=True):
        if count < LEAST_RESIDUALS:
            raise InputError(
                f'{key}: the stock "{stock}" has {count} recruitment residuals in '
                f'{"these years" if years else "its last regime"}, and a "fitted" value needs '
                f"{LEAST_RESIDUALS}. Give more years."
            )
    centred = residuals - np.nanmean(residuals, 1, keepdims=True)
    return (
        np.nanmean(np.exp(residuals), 1) * np.exp(-(values["sigma_r"] ** 2) / 2),
        np.nanstd(residuals, 1, ddof=1),
        np.nansum(centred[:, 1:] * centred[:, :-1], 1) / np.maximum(np.nansum(centred**2, 1), 1e-12),
    )


def _recruit_years(axes: LoopAxes) -> Int[np.ndarray, "year"]:
    return np.arange(axes.years[0], axes.years[-1] + 2)


def _given_or(given: float | str | None, fitted: np.ndarray) -> np.ndarray:
    return fitted if given is None else np.full_like(fitted, given)


def _fitted_years(om: StoredOM, years: tuple[int, int], key: str) -> slice:
    first, last = om.labels["year"][0], om.labels["year"][-1]
    if years[0] < first or years[1] > last:
        raise InputError(f"{key}: recruitment is estimated from {first} to {last}. Choose years within them.")
    return slice(years[0] - first, years[1] - first + 1)


def _cohort_factors(om: StoredOM) -> dict[int, Float[np.ndarray, "stock draw"]]:
    """The factor on each past recruitment that the study changes."""
    settings, recruitment, years = om.settings, om.values["recruitment"], om.labels["year"]
    factors = {}
    if low := settings.low_recruitment:
        level = recruitment[:, _fitted_years(om, low.like, "projection.low_recruitment.like")].mean(1)
        for year in range(max(low.years[0], years[0]), min(low.years[1], years[-1]) + 1):
            factors[year] = np.minimum(level / recruitment[:, year - years[0]], 1)
    for year, factor in settings.cohort_multipliers.items():
        _fitted_years(om, (year, year), "projection.cohort_multipliers")
        factors[year] = factors.get(year, 1) * np.full_like(recruitment[:, 0], factor)
    return factors


def _scale_cohort(
    om: StoredOM,
    axes: LoopAxes,
    numbers: Float[np.ndarray, "twin group age draw"],
    year: int,
    factor: np.ndarray,
) -> Float[np.ndarray, "twin group age draw"]:
    """Past catches are known, so extra recruits have met natural mortality alone. Fewer keep their past F."""
    values, column = om.values, om.data.years[0] - year
    if column >= numbers.shape[2] - 1:
        raise InputError(
            f"projection: the recruits of {year} are in the plus group by {om.data.years[0]}, so "
            "cannot be scaled. Choose a later year in cohort_multipliers or low_recruitment."
        )
    born = axes.by_group(values["recruitment"][:, -column]) * values["sex_ratio"]
    unfished = born * np.exp(-values["natural_mortality"][:, :column].sum(1))
    scaled = numbers.copy()
    scaled[0, :, column] += (factor - 1) * np.where(factor > 1, unfished, numbers[0, :, column])
    scaled[1, :, column] *= factor
    return scaled


def _least_numbers(
    om: StoredOM, axes: LoopAxes, numbers: Float[np.ndarray, "group age draw"]
) -> Float[np.ndarray, "age draw"]:
    """The observed catch over N exp(-M/2), at the ages whose error is redrawn; otherwise zero."""
    error = om.settings.start_error
    catch = np.zeros((len(axes.ages), 1))
    for age in error.ages if error.redraw else ():
        observed = om.values["next_catch_at_age"][:, age - axes.ages[0]]
        if age not in error.catch_at_age and np.isnan(observed).all():
            raise InputError(
                f"projection.start_error.redraw: the data have no catch at age {age} in {axes.years[0]}. "
                "Give it in start_error.catch_at_age, or set redraw = false."
            )
        catch[age - axes.ages[0]] = error.catch_at_age.get(age, np.nansum(observed))
    return catch / np.maximum((numbers * np.exp(-om.values["natural_mortality"] / 2)).sum(0), 1e-300)


def _regimes(om: StoredOM) -> Int[np.ndarray, "regime stock"]:
    """Each stock's present regime, and the one after the change."""
    present = om.values["year_regime"][:, -1, 0].astype(int)
    following, change = present.copy(), om.settings.regime_change
    if change:
        key = "projection.regime_change"
        rows = om.rows("stock", change.stocks or om.labels["stock"], f"{key}.stocks")
        if change.regime > present[rows].max() + 1:
            raise InputError(
                f"{key}.regime: regime {change.regime} was not fitted. Add it to the stock's regimes, or "
                f"choose one up to {present[rows].max() + 1}."
            )
        following[rows] = np.minimum(change.regime - 1, present[rows])
    return np.stack([present, following])


def _in_regime(
    values: Float[np.ndarray, "stock fitted_regime draw"], regimes: Int[np.ndarray, "regime stock"]
) -> Float[AnyArray, "regime stock draw"]:
    return values[np.arange(len(values)), regimes]


def _changed_by(om: StoredOM, axes: LoopAxes) -> Float[np.ndarray, "year stock 1"]:
    change = om.settings.regime_change
    chance = np.zeros(len(axes.years) + 1)
    if change:
        if change.year < axes.years[0]:
            year_position(change.year, axes.years, "projection.regime_change.year")
        last = change.last_year or (axes.years[-1] if change.probability else change.year)
        window = max(last - change.year + 1, 1)
        tries = np.clip(_recruit_years(axes) - change.year + 1, 0, window)
        chance = 1 - (1 - change.probability) ** tries if change.probability else tries / window
    return np.tile(chance[:, None, None], (1, len(axes.stocks), 1))


def _distribution(om: StoredOM, axes: LoopAxes) -> Float[np.ndarray, "#year group area age draw"]:
    fitted = om.values["distribution"]
    by_year = np.repeat(fitted[None], len(axes.years) if axes.shifting else 1, 0)
    for name, change in om.settings.mixing.items():
        key = f"projection.mixing.{name}"
        stock, area = (
            position(name, axes.stocks, "projection.mixing"),
            position(change.area, axes.areas, key),
        )
        levels = np.array(change.shares or change.multipliers)
        stage = np.arange(len(axes.years)) // change.period
        level = levels[
            stage % len(levels) if change.repeat else np.minimum(stage, len(levels) - 1), None, None, None
        ]
        groups = slice(stock * axes.sexes, (stock + 1) * axes.sexes)
        before = fitted[groups, area]
        if (before >= 1).any():
            raise InputError(
                f'{key}.area: all of the stock is in "{change.area}". Name the area that it moves to.'
            )
        share = np.minimum(level * (np.ones_like(before) if change.shares else before), 1)
        # The other areas keep their proportions of what is left.
        by_year[:, groups] *= ((1 - share) / (1 - before))[:, :, None]
        by_year[:, groups, area] = share
    return by_year
