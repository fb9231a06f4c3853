"""The forms of a selectivity curve. To add one, write a function and mark it `@form`.

Its first argument is the lengths or ages, as a NumPy row. The others are its keys in the study. Those before
the `*` can be estimated and can vary by year: each is a column, with a row for each curve of the form. Those
after it are plain settings. The equations follow Stock Synthesis (Methot and Wetzel 2013).
"""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from jaxtyping import Float

from scal.arrays import AnyArray, namespace

Sizes = Float[np.ndarray, "1 size"]
Number = Float[AnyArray, "curve 1"]
Numbers = Annotated[Any, "curve knot"]
"""A list in the study, with a value for each of `knots`."""
Knots = tuple[float, ...]
Selected = Float[AnyArray, "#curve size"]

FORMS: dict[str, Callable[..., Selected]] = {}
UNSET = np.nan
"""A default with which curves that give the key and curves that do not are still one array."""


def form(function: Callable[..., Selected]) -> Callable[..., Selected]:
    FORMS[function.__name__] = function
    return function


def expit(value: AnyArray) -> AnyArray:
    xp = namespace(value)
    return 1 / (1 + xp.exp(xp.minimum(-value, 100)))


@form
def flat(sizes: Sizes) -> Selected:
    return np.ones_like(sizes)


@form
def logistic(sizes: Sizes, midpoint: Number, width: Number, height: Number = 1) -> Selected:
    """`width` is the distance from 50% to 95%."""
    return height * expit(np.log(19) * (sizes - midpoint) / width)


@form
def double_logistic(
    sizes: Sizes,
    rise_at: Number,
    rise: Number,
    fall_at: Number,
    fall: Number,
    *,
    start: float = 0,
    fall_from_rise: bool = False,
) -> Selected:
    falling = expit(-fall * (sizes - fall_at - fall_from_rise * rise_at))
    product = expit(rise * (sizes - rise_at)) * falling * (sizes >= start)
    return product / product.max(1, keepdims=True)


@form
def double_normal(
    sizes: Sizes,
    peak: Number,
    plateau: Number,
    rise: Number,
    fall: Number,
    first: Number = UNSET,
    last: Number = UNSET,
    height: Number = 1,
    *,
    start: float = 0,
    end: float = np.inf,
    least_plateau: float = 0,
    last_follows_height: bool = True,
) -> Selected:
    """Two half-normal limbs and a plateau. `first` and `last` are the logits of the values at the ends."""
    xp, inside = namespace(peak), sizes[(sizes >= start) & (sizes <= end)]
    held, begins = np.clip(sizes, inside[0], inside[-1]), int(np.argmax(sizes >= start))
    narrowest = peak + (least_plateau or sizes[0, 1] - sizes[0, 0])
    shoulder = narrowest + (0.99 * inside[-1] - narrowest) * expit(plateau)
    rising = xp.exp(-((held - peak) ** 2) * xp.exp(-rise))
    falling = xp.exp(-((held - shoulder) ** 2) * xp.exp(-fall))

    def limb(normal: Selected, at_end: Number, logit: Number, factor: Number) -> Selected:
        """From `height` at the top to its given value at the end, or else towards zero."""
        free = xp.isnan(logit)
        lowest = xp.where(free, 0, factor * expit(xp.where(free, 0, logit)))
        return height + (lowest - height) * (1 - normal) / xp.where(free, 1, xp.maximum(1 - at_end, 1e-12))

    up = limb(rising, rising[:, begins : begins + 1], first, 1)
    down = limb(falling, falling[:, -1:], last, height if last_follows_height else 1)
    past_peak, past_shoulder = (expit(20 * own / (1 + abs(own))) for own in (held - peak, held - shoulder))
    joined = up * (1 - past_peak) + past_peak * (height * (1 - past_shoulder) + down * past_shoulder)
    return joined * np.minimum(sizes / inside[0], 1) ** 2 if begins else joined


@form
def joined_logistic(
    sizes: Sizes,
    peak: Number,
    first: Number,
    rise_at: Number,
    rise: Number,
    last: Number,
    fall_at: Number,
    fall: Number,
    plateau: Number,
    *,
    start: float = 0,
    log_slopes: bool = True,
    sharpness: float = 10,
    margin: float = 1e-4,
) -> Selected:
    """Two logistic limbs and a plateau. `rise_at` and `fall_at` are logits of the way along each limb."""
    xp, end, shoulder = namespace(peak), sizes[0, -1], peak + plateau

    def limb(low: Number, high: Number, logit: Number, slope: Number) -> Selected:
        """From 0 to 1, and a half at its inflection."""
        middle, slope = low + expit(logit) * (high - low), xp.exp(slope) if log_slopes else slope
        least, most = 0.9999 * expit(slope * (low - middle)), (1 + margin) * expit(slope * (high - middle))
        power = np.log(0.5) / xp.log((0.5 - least) / (most - least))
        return (abs(expit(slope * (sizes - middle)) - least) / (most - least) + 1e-300) ** power

    up = first + (1 - first) * limb(start, peak, rise_at, rise)
    down = 1 + (expit(last) - 1) * limb(shoulder, end, fall_at, fall)
    past_peak, past_shoulder = (expit(sharpness * (sizes - own)) for own in (peak, shoulder))
    return (up * (1 - past_peak) + past_peak) * (1 - past_shoulder) + down * past_shoulder


@form
def exponential_logistic(sizes: Sizes, rise: Number, peak: Number, fall: Number) -> Selected:
    """Thompson (1994). `peak` is a share of the way from the first size to the last."""
    xp, below = namespace(rise), rise * (sizes[0, 0] + peak * np.ptp(sizes) - sizes)
    top = xp.maximum(below, 0)
    return xp.exp(fall * below - top) / ((1 - fall) * xp.exp(-top) + fall * xp.exp(below - top))


@form
def spline(
    sizes: Sizes,
    values: Numbers,
    first_slope: Number | None = None,
    last_slope: Number | None = None,
    *,
    knots: Knots,
    zero_below: bool = False,
    scaled_over: tuple[float, float] | None = None,
) -> Selected:
    """A cubic spline of the logarithm. An end with no slope has no curvature."""
    from scipy.interpolate import CubicSpline

    # The spline is linear in its values and slopes, so each has a fixed curve of its own.
    slopes, units = (first_slope, last_slope), np.eye(len(knots) + 2)
    ends = tuple((2 if own is None else 1, unit) for own, unit in zip(slopes, units[-2:], strict=True))
    after = min(int(np.searchsorted(sizes[0], knots[-1], "right")), sizes.size - 1)
    basis = CubicSpline(knots, units[:-2], bc_type=ends)(np.minimum(sizes[0], sizes[0, after])).T
    logs = values @ basis[:-2]
    logs += sum(own * unit[None] for own, unit in zip(slopes, basis[-2:], strict=True) if own is not None)
    before = max(int(np.searchsorted(sizes[0], knots[0])) - 1, 0) * zero_below
    return _scaled(sizes, logs, scaled_over, before) * (sizes >= zero_below * knots[0])


@form
def log_linear(
    sizes: Sizes, values: Numbers, *, knots: Knots, scaled_over: tuple[float, float] | None = None
) -> Selected:
    return _scaled(sizes, linear(sizes, values, knots=knots), scaled_over)


@form
def linear(sizes: Sizes, values: Numbers, *, knots: Knots) -> Selected:
    return values @ np.array([np.interp(sizes[0], knots, unit) for unit in np.eye(len(knots))])


@form
def random_walk(
    sizes: Sizes, steps: Numbers, *, knots: Knots, scaled_over: tuple[float, float] | None = None
) -> Selected:
    """Each step is the change in the logarithm from the size before, from its knot up to the next."""
    return _scaled(sizes, steps @ _from_each(knots, sizes).cumsum(1), scaled_over)


@form
def logits(sizes: Sizes, values: Numbers, *, knots: Knots) -> Selected:
    """Each value holds from its knot up to the next. They are shifted so that the largest is 9."""
    return expit((values + 9 - values.max(1, keepdims=True)) @ _from_each(knots, sizes)) * (sizes >= knots[0])


def dog_leg(sizes: Sizes, bend: Number, at_first: Number, at_bend: Number, at_last: Number) -> Selected:
    """One sex's selectivity over the other's: two straight lines in the logarithm."""
    xp, first, last = namespace(bend), sizes[0, 0], sizes[0, -1]
    below = at_first + (at_bend - at_first) * (sizes - first) / xp.maximum(bend - first, 1e-9)
    above = at_bend + (at_last - at_bend) * (sizes - bend) / xp.maximum(last - bend, 1e-9)
    return xp.exp(xp.where(sizes < bend, below, above))


def _from_each(knots: Knots, sizes: Sizes) -> Float[np.ndarray, "knot size"]:
    return 1.0 * (np.arange(len(knots))[:, None] == np.searchsorted(knots, sizes, "right") - 1)


def _scaled(sizes: Sizes, logs: Selected, over: tuple[float, float] | None, first: int = 0) -> Selected:
    """With a highest value of 1, or a geometric mean of 1 over a range of sizes."""
    if over is None:
        return namespace(logs).exp(logs - logs[:, first:].max(1, keepdims=True))
    chosen = (sizes >= over[0]) & (sizes <= over[1])
    if not chosen.any():
        raise ValueError("scaled_over holds none of the model's lengths or ages")
    return namespace(logs).exp(logs - logs @ (chosen / chosen.sum()).T)
