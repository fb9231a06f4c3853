"""`[estimate]`: numbers of the study as parameters, each with its scale, bounds and prior."""

import numpy as np

from scal.errors import InputError
from scal.parameters import LOG, Density, Parameter, ParameterBlock, Transform
from scal.settings.model import EstimateSettings
from scal.settings.numbers import Number, find_numbers
from scal.settings.study import Study

# Where nothing bounds a number, it may stray this far from its start, on the estimated scale.
FARTHEST = 12.0
# An end that the number may not reach is moved in by this share of the range.
MARGIN = 1e-4
# The biology of a stock is known far better than its size, so its start is jittered less.
STEP = SPREAD = 0.25


def estimated_numbers(study: Study) -> dict[str, list[Number]]:
    """Those of each key of `[estimate]`."""
    found = {key: find_numbers(study, key, f"{study.file}: estimate: ") for key in study.estimate}
    keys = [number.key for numbers in found.values() for number in numbers]
    if twice := [key for key in keys if keys.count(key) > 1]:
        raise InputError(f'{study.file}: estimate: two keys cover "{twice[0]}". Remove one.')
    return found


def estimate_block(study: Study, key: str, numbers: list[Number]) -> ParameterBlock:
    elements = [_parameter(study, study.estimate[key], number) for number in numbers]
    return ParameterBlock.of(
        key, elements if len(elements) > 1 or "*" in key else [elements[0]._replace(name=key)]
    )


def _parameter(study: Study, settings: EstimateSettings, number: Number) -> Parameter:
    def require(condition: bool, problem: str) -> None:
        if not condition:
            raise InputError(f'{study.file}: estimate: "{number.key}" {problem}.')

    allowed, value, prior = number.range, number.value, settings.prior
    lower = allowed.lower if settings.lower is None else settings.lower
    upper = allowed.upper if settings.upper is None else settings.upper
    mean, sd = value if settings.mean is None else settings.mean, settings.sd or np.inf
    problem = f"can only lie from {allowed.lower:g} to {allowed.upper:g}. Narrow its bounds"
    require(allowed.lower <= lower < upper <= allowed.upper, problem)
    problem = (
        f"starts at the study's value, {value:g}, outside its bounds of {lower:g} to {upper:g}. Change either"
    )
    require(lower <= value <= upper, problem)

    density = Density(mean, sd**-2) if prior == "normal" else None
    if prior == "beta":
        require(np.isfinite(upper - lower), "has a beta prior, which needs both bounds. Give lower and upper")
        share = (mean - lower) / (upper - lower)
        size = share * (1 - share) * ((upper - lower) / sd) ** 2 - 1
        problem = (
            f"has a beta prior that cannot lie from {lower:g} to {upper:g}. Lower its sd, or move its mean"
        )
        require(0 < share < 1 and size > 0, problem)
        density = Density(0, 0, lower, upper, share * size - 1, (1 - share) * size - 1)
    positive = value > 0 and (lower > 0 or (lower == 0 and (settings.lower is None or allowed.open_below)))
    if prior == "lognormal":
        require(
            min(value, mean) > 0, "has a lognormal prior, so its value and mean must be above 0. Change them"
        )
        positive = True
    transform = LOG if positive else Transform("linear", min((upper - lower) / 2, max(abs(value), 1)))

    margin = MARGIN * (upper - lower if np.isfinite(upper - lower) else abs(value) or 1)
    if prior == "beta" or (allowed.open_below and lower == allowed.lower):
        lower = lower + margin if lower or prior == "beta" or not positive else lower
    if prior == "beta" or (allowed.open_above and upper == allowed.upper):
        upper -= margin
    with np.errstate(divide="ignore"):
        start, low, high = transform.estimated(
            np.array([np.clip(value, lower, upper), max(lower, 0) if positive else lower, upper])
        )
    return Parameter(
        number.key,
        start,
        True,
        low if np.isfinite(low) else start - FARTHEST,
        high if np.isfinite(high) else start + FARTHEST,
        (np.log(mean), sd) if prior == "lognormal" else (0.0, np.inf),
        transform,
        STEP,
        SPREAD,
        bounds_may_bind=True,
        first_year=number.first_year,
        density=density,
        jacobian=float(positive and prior != "lognormal"),
    )
