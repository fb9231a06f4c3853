"""`[estimate]`: numbers of the study as parameters, each with its scale, bounds and prior."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from scal.data.tables import Tables
from scal.errors import InputError
from scal.parameters import LOG, Density, Parameter, ParameterBlock, Transform
from scal.population.population import Population
from scal.processes.selectivity import Sources
from scal.settings.model import EstimateSettings
from scal.settings.numbers import Number, Path, find_numbers
from scal.settings.study import Study

# Where nothing bounds a number, it may stray this far from its start, on the estimated scale.
FARTHEST = 12.0
# An end that the number may not reach is moved in by this share of the range.
MARGIN = 1e-4
# The biology of a stock is known far better than its size, so its start is jittered less.
STEP = SPREAD = 0.25
# Soft bounds are a symmetric beta that falls to zero this far beyond them.
SOFT_SLACK = 1e-4


def first_informed(population: Population, tables: Tables) -> dict[Path, int]:
    """For a number, or for all in a table, the first year whose data bear on it."""
    study, axes, found = population.study, population.axes, dict[Path, int]()

    def note(path: Path | None, year: int) -> None:
        if path and year <= axes.years[-1]:
            found[path] = min(year, found.get(path, year))

    fished = population.catches.annual > 0
    used = [
        (name, int(axes.years[own.argmax()]))
        for name, own in zip(axes.fleets, fished.T, strict=True)
        if own.any()
    ]
    for table in (tables.lengths, tables.ages, tables.sizes_at_age):
        used += table.groupby("fleet")["year"].min().items()
    for name, year in tables.indices.groupby("index")["year"].min().items():
        if name in study.indices:
            note(("indices", name), year)
            used.append((study.indices[name].fleet or "", year))
    for name, year in used:
        if name in axes.gears:
            sources = Sources.of(study, name)
            note((*study.gear_path(sources.length), "selectivity"), year)
            note(sources.age, year)
    if variation := population.variation:
        for own in variation.varied.values():
            found["vary", own.design.name] = max(found.get(own.path[:length], 0) for length in (2, 3))
        found |= variation.first_years()
    return found


def estimated_numbers(study: Study, first_years: Mapping[Path, int] = {}) -> dict[str, list[Number]]:
    """Those of each key of `[estimate]`. Some may first bear on a later year than the model's first."""

    def first_year(path: Path) -> int:
        return max(first_years.get(path[:length], 0) for length in range(len(path) + 1))

    found = {
        key: [
            number._replace(first_year=max(number.first_year, first_year(number.path)))
            for number in find_numbers(study, key, f"{study.file}: estimate: ")
        ]
        for key in study.estimate
    }
    keys = [number.key for numbers in found.values() for number in numbers]
    if twice := [key for key in keys if keys.count(key) > 1]:
        raise InputError(f'{study.file}: estimate: two keys cover "{twice[0]}". Remove one.')
    return found


def estimate_block(study: Study, key: str, numbers: list[Number]) -> ParameterBlock:
    elements = [_parameter(study, study.estimate[key], number) for number in numbers]
    return ParameterBlock.of(
        key,
        elements if len(elements) > 1 or "*" in key else [elements[0]._replace(name=key)],
        sets_scale=all(number.path[-1] == "ln_r0" for number in numbers),
    )


def prior_nll(settings: EstimateSettings, value: float, where: str) -> float:
    """What a prior with its mean and both bounds adds to the objective at one value."""

    def require(condition: bool, problem: str) -> None:
        if not condition:
            raise InputError(f"{where}: this number {problem}.")

    mean, lower, upper = (own or 0.0 for own in (settings.mean, settings.lower, settings.upper))
    require(settings.prior is None or (settings.sd or 0) > 0, "has a prior with no SD. Give it one")
    if settings.prior == "lognormal":
        require(value > 0, "has a lognormal prior, so it must be above 0. Change either")
        return math.log(value / mean) ** 2 / (2 * (settings.sd or np.inf) ** 2)
    density = _density(settings, mean, lower, upper, require)
    with np.errstate(all="ignore"):
        nll = float(density.nll(value)) if density else 0.0
    require(np.isfinite(nll), "lies where its prior is zero. Move it within its bounds")
    return nll


def _parameter(study: Study, settings: EstimateSettings, number: Number) -> Parameter:
    def require(condition: bool, problem: str) -> None:
        if not condition:
            raise InputError(f'{study.file}: estimate: "{number.key}" {problem}.')

    allowed, value, prior = number.range, number.value, settings.prior
    lower = allowed.lower if settings.lower is None else settings.lower
    upper = allowed.upper if settings.upper is None else settings.upper
    mean, sd = value if settings.mean is None else settings.mean, settings.sd or np.inf
    problem = f"can only lie from {allowed.lower:g} to {allowed.upper:g}. Narrow its bounds"
    # The bounds of a beta, or soft ones, shape the prior, and so may reach beyond what the number can be.
    shaped, ends = prior in ("beta", "symmetric_beta") or settings.soft, (lower, upper)
    if settings.slack or settings.soft:
        lower, upper = max(lower, allowed.lower), min(upper, allowed.upper)
    require(allowed.lower <= lower < upper <= allowed.upper, problem)
    problem = (
        f"starts at the study's value, {value:g}, outside its bounds of {lower:g} to {upper:g}. Change either"
    )
    require(lower <= value <= upper, problem)

    if shaped:
        kind = f"a {prior} prior, which needs" if prior and "beta" in prior else "soft bounds, which need"
        require(np.isfinite(upper - lower), f"has {kind} both bounds. Give lower and upper")
    density = _density(settings, mean, *ends, require)
    vanishes = prior in ("beta", "symmetric_beta") and not settings.slack
    positive = value > 0 and (lower > 0 or (lower == 0 and (settings.lower is None or allowed.open_below)))
    is_logarithm = str(number.path[-1]).startswith("ln_")
    positive &= not is_logarithm
    if prior == "lognormal":
        require(
            min(value, mean) > 0, "has a lognormal prior, so its value and mean must be above 0. Change them"
        )
        positive = True
    # Bounds set the unit, so that studies with other starts share a scale, and soft bounds give curvature.
    half_range, size = (upper - lower) / 2, max(abs(value), 1)
    unit = 1.0 if is_logarithm or positive else half_range if np.isfinite(half_range) else size
    transform, reach = LOG if positive else Transform("linear", unit), min(size / unit, 1)

    margin = MARGIN * (upper - lower if np.isfinite(upper - lower) else abs(value) or 1)
    if vanishes or (prior == "gamma" and lower == 0) or (allowed.open_below and lower == allowed.lower):
        lower = lower + margin if lower or vanishes or not positive else lower
    if vanishes or (allowed.open_above and upper == allowed.upper):
        upper -= margin
    with np.errstate(divide="ignore"):
        start, low, high = transform.estimated(
            np.array([np.clip(value, lower, upper), max(lower, 0) if positive else lower, upper])
        )
    return Parameter(
        number.key,
        start,
        number.first_year <= study.model.last_year or bool(prior) or settings.soft,
        low if np.isfinite(low) else start - FARTHEST,
        high if np.isfinite(high) else start + FARTHEST,
        (np.log(mean), sd / np.sqrt(study.priors.estimate_weight or 1e-300))
        if prior == "lognormal"
        else (0.0, np.inf),
        transform,
        STEP * reach,
        SPREAD * reach,
        bounds_may_bind=True,
        waits=not any(str(name).startswith(("ln_", "start_")) for name in number.path[2:]),
        first_year=number.first_year,
        density=density,
        jacobian=float(positive and prior != "lognormal"),
        soft_bounds=_symmetric_beta(*ends, study.priors.soft_bounds, SOFT_SLACK) if settings.soft else None,
    )


def _density(
    settings: EstimateSettings, mean: float, lower: float, upper: float, require: Callable[[bool, str], None]
) -> Density | None:
    """A normal or beta prior counts for nothing at its mean, and a gamma has its whole constant."""
    sd, slack = settings.sd or np.inf, settings.slack
    if settings.prior == "normal":
        return Density(mean, sd**-2)
    if settings.prior == "gamma":
        require(
            lower >= 0 and mean > 0, "has a gamma prior, which lies above 0. Raise its lower bound or mean"
        )
        shape, rate = (mean / sd) ** 2, mean / sd**2
        return Density(lower_power=shape - 1, rate=rate, constant=math.lgamma(shape) - shape * math.log(rate))
    if settings.prior == "symmetric_beta":
        return _symmetric_beta(lower, upper, sd, slack)
    if settings.prior != "beta":
        return None
    share = (mean - lower) / (upper - lower)
    size = share * (1 - share) * ((upper - lower) / sd) ** 2 - 1
    problem = f"has a beta prior that cannot lie from {lower:g} to {upper:g}. Lower its sd, or move its mean"
    require(0 < share < 1 and size > 0, problem)
    ends, powers = (lower - slack, upper + slack), (share * size - 1, (1 - share) * size - 1)
    constant = powers[0] * math.log(mean - ends[0]) + powers[1] * math.log(ends[1] - mean)
    return Density(0, 0, *ends, *powers, constant=constant)


def _symmetric_beta(lower: float, upper: float, power: float, slack: float) -> Density:
    constant = 2 * power * math.log((upper - lower) / 2)
    return Density(0, 0, lower - slack, upper + slack, power, power, constant=constant)
