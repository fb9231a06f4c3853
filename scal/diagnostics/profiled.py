"""What can be profiled, and the fit with it held at a value: a parameter, terminal SSB, M or steepness."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float

from scal.diagnostics.derivatives import Derivatives, Target
from scal.diagnostics.refits import Refit, meets_catches, model_of, of_stock, refit
from scal.errors import InputError, suggest
from scal.fitting import Fit, Objective
from scal.fitting.curvature import downhill_inverse
from scal.fitting.laplace import Marginal, NoMode
from scal.fitting.newton import newton_steps
from scal.fitting.objective import Evaluation
from scal.fitting.optimum import FINAL_GRADIENT, MAX_GRADIENT
from scal.fitting.result import Z_95
from scal.model import Model, build_model
from scal.parameters import LOG, Transform
from scal.population.trajectory import SERIES
from scal.settings.keys import split_key
from scal.wording import YOUNG

ALIASES = ("K", "ssb", "M", "steepness")
STANDARD_ERRORS = 3.0
# SSB is held by a penalty with this SD. A fit then lies exactly on the profile, at the SSB that it reached.
SSB_SD = 0.01


@dataclass(frozen=True)
class Profiled:
    label: str
    kind: Literal["parameter", "ssb", "setting"]
    key: str
    """The name of the parameter or setting."""
    stock: str | None
    estimate: float
    transform: Transform = Transform()
    """From the scale on which the profile's points are evenly spaced."""
    se: float = np.nan
    """On that scale."""
    limits: tuple[float, float] | None = None
    bounds: tuple[float, float] = (-np.inf, np.inf)

    @property
    def estimated(self) -> bool:
        return bool(np.isfinite(self.se))

    @property
    def hessian_interval(self) -> Float[np.ndarray, "2"]:
        return self._around(Z_95)

    def values(self, points: int) -> Float[np.ndarray, "point"]:
        """Evenly spaced values, with the nearest moved to the estimate if that lies among them."""
        low, high = self.limits or np.clip(self._around(STANDARD_ERRORS), *self.bounds)
        first, last = self.transform.estimated(np.array([low, high]))
        values = self.transform.natural(np.linspace(first, last, points))
        values[[0, -1]] = low, high
        if low < self.estimate < high:
            values[1 + np.abs(values[1:-1] - self.estimate).argmin()] = self.estimate
        return values

    def _around(self, errors: float) -> Float[np.ndarray, "2"]:
        return self.transform.natural(
            self.transform.estimated(self.estimate) + errors * self.se * np.array([-1, 1])
        )


class Point(NamedTuple):
    model: Model
    estimates: Float[np.ndarray, "parameter"]
    value: float
    converged: bool
    nll: float = np.nan


def profiled_quantities(fit: Fit, requests: list[str]) -> list[Profiled]:
    """The quantities that requests such as "K", "ssb[west]" or "steepness=0.7:1" stand for."""
    choices = _choices(fit)
    chosen = {}
    for request in requests:
        name, limits = request.strip(), None
        if name not in choices and "=" in name:
            name, _, span = (part.strip() for part in name.rpartition("="))
            limits = _limits(request, span)
        name = name if name in choices else {own.lower(): own for own in choices}.get(name.lower(), name)
        if name not in choices:
            raise InputError(
                f'--profile "{request}": give {", ".join(ALIASES)}, or an estimated parameter as '
                f"parameters.csv names it. {suggest(name, choices)}"
            )
        for own in choices[name]:
            if limits and not (own.bounds[0] <= limits[0] and limits[1] <= own.bounds[1]):
                raise InputError(
                    f'--profile "{request}": {own.label} must stay from {own.bounds[0]:.6g} to '
                    f"{own.bounds[1]:.6g}. Narrow the range."
                )
            chosen[own.label] = replace(own, limits=limits or own.limits)
    return list(chosen.values())


def fit_at(fit: Fit, quantity: Profiled, value: float) -> Point:
    model = model_of(fit)
    if quantity.kind == "ssb":
        return _fit_at_ssb(fit, model.axes.stocks.index(str(quantity.stock)), value)
    if quantity.kind == "setting":
        model = _with_setting(fit, quantity, float(value))
    else:
        held, place = float(quantity.transform.estimated(value)), fit.free_names.index(quantity.key)
        model = model.fixing({quantity.key: held})
        # The others start where the Hessian says that they will go.
        slope = fit.covariance[place] / fit.covariance[place, place]
        start = fit.estimates.copy()
        start[fit.free] += slope * (held - start[fit.free][place])
        fit = replace(fit, optimum=replace(fit.optimum, estimates=start))
    if not model.parameters.free.any():
        return Point(model, model.parameters.start, value, meets_catches(model, model.parameters.start))
    result = refit(model, fit)
    return Point(model, result.estimates, value, result.converged, result.nll)


def _with_setting(fit: Fit, quantity: Profiled, value: float) -> Model:
    """The model with a setting changed. Under a multiplier on M, estimated M is held at that multiple too."""
    model, estimates = model_of(fit), dict(zip(fit.names, fit.estimates, strict=True))
    held = {name: estimates[name] for name in set(fit.names) - set(fit.free_names)}
    if quantity.key.endswith("mortality_scale"):
        knots = zip(model.population.mortality.knots, model.parameters.positions("ln_mortality"), strict=True)
        shift = np.log(value / quantity.estimate)
        held |= {
            fit.names[own]: fit.estimates[own] + shift for knot, own in knots if knot.stock == quantity.stock
        }
        # So is any M of [estimate], which the multiplier then scales.
        held |= {
            name: estimates[name]
            for name in _estimated(model, f'stocks."{quantity.stock}".natural_mortality')
        }
    return build_model(model.study.with_changes({quantity.key: value}), model.tables).fixing(held)


def _choices(fit: Fit) -> dict[str, list[Profiled]]:
    """Each name that may be asked for: an alias, an alias for one stock, or a parameter."""
    model, errors = model_of(fit), dict(zip(fit.free_names, np.sqrt(np.diag(fit.covariance)), strict=True))
    values = np.array([fit.estimates, model.parameters.lower, model.parameters.upper]).T
    of_settings, parameters = model.parameters.in_blocks(model.study.estimate), {}
    for element, own, is_setting in zip(model.parameters.elements, values, of_settings, strict=True):
        if (name := element.name) in errors:
            # A parameter is profiled in the units that its name implies.
            transform = element.transform if is_setting else Transform()
            estimate, low, high = transform.natural(own)
            parameters[name] = Profiled(
                name, "parameter", name, None, estimate, transform, errors[name], bounds=(low, high)
            )
    choices: dict[str, list[Profiled]] = {alias: [] for alias in ALIASES}
    for stock in model.axes.stocks:
        for alias, quantities in _of_stock(fit, stock, parameters).items():
            choices[alias] += quantities
            choices[f"{alias}[{stock}]"] = quantities
    return choices | {name: [quantity] for name, quantity in parameters.items()}


def _of_stock(fit: Fit, stock: str, parameters: dict[str, Profiled]) -> dict[str, list[Profiled]]:
    model, base = model_of(fit), Refit.of(fit)
    whose, position = of_stock(model, stock), model.axes.stocks.index(stock)
    starts = model.population.recruitment.regime_years[position]
    unit = YOUNG if any(own.fecundity for own in model.study.stocks.values()) else "t"
    capacities = []
    for year, place in zip(starts, model.parameters.positions("ln_k")[position], strict=False):
        if own := parameters.get(fit.names[place]):
            label = f"K{whose} from {year} ({unit})" if len(starts) > 1 else f"K{whose} ({unit})"
            estimate, *bounds = np.exp([own.estimate, *own.bounds])
            capacities.append(
                replace(own, label=label, stock=stock, estimate=estimate, transform=LOG, bounds=tuple(bounds))
            )
    for key in ("ln_r0", *(f"regimes.{own}.ln_r0" for own in range(len(model.study.stocks[stock].regimes)))):
        # R0 stands in for K.
        for name in set(_estimated(model, f'stocks."{stock}".{key}')) & set(parameters):
            label = f"ln R0{whose}" + (" of a later regime" if "." in key else "")
            capacities.append(replace(parameters[name], label=label, stock=stock))
    ssb, label = base.series["ssb"][position, -1], f"SSB{whose} in {model.axes.years[-1]} ({unit})"
    terminal = Profiled(
        label, "ssb", "", stock, ssb, LOG, base.ssb_se[position, -1] / ssb, bounds=(1e-6, 1e15)
    )

    scale, label = model.study.stocks[stock].mortality_scale, f"the multiplier on M{whose}"
    multiplier = Profiled(label, "setting", f'stocks."{stock}".mortality_scale', stock, scale, LOG)
    settings = {
        "M": [replace(multiplier, limits=(scale / 1.5, scale * 1.5), bounds=(0.01, 100))],
        "steepness": _steepnesses(model, stock),
    }
    # A setting that is estimated is profiled as the parameter that it is.
    for quantities in settings.values():
        for position, setting in enumerate(quantities):
            for name in set(_estimated(model, setting.key)) & set(parameters):
                quantities[position] = replace(parameters[name], label=setting.label, stock=stock)
    return settings | {
        "K": capacities,
        "ssb": [terminal],
    }


def _estimated(model: Model, key: str) -> list[str]:
    """The parameters that `[estimate]` makes of the numbers at or under a key."""
    parts, numbers = tuple(split_key(key)), model.parts.link.numbers if model.parts.link else {}
    return [
        element.name
        for block in model.parameters.blocks
        for element, number in zip(block.elements, numbers.get(block.name, ()), strict=False)
        if tuple(map(str, number.path[: len(parts)])) == parts
    ]


def _steepnesses(model: Model, stock: str) -> list[Profiled]:
    """Each steepness that some year of the model uses: the stock's, and any that a regime has of its own."""
    settings, quantities = model.study.stocks[stock], {}
    if settings.steepness is None:
        return []
    for year in model.population.recruitment.regime_years[model.axes.stocks.index(stock)]:
        key, value, label = "steepness", settings.steepness, f"steepness{of_stock(model, stock)}"
        latest = sum(regime.first_year <= year for regime in settings.regimes) - 1
        if latest >= 0 and (own := settings.regimes[latest].steepness):
            key, value, label = f"regimes.{latest}.steepness", own, f"{label} from {year}"
        quantity = Profiled(label, "setting", f'stocks."{stock}".{key}', stock, value)
        quantities[key] = replace(quantity, limits=(max(0.25, value - 0.4), 1.0), bounds=(0.201, 1))
    return list(quantities.values())


def _limits(request: str, span: str) -> tuple[float, float]:
    try:
        low, high = map(float, span.split(":"))
    except ValueError:
        low = high = np.nan
    if not low < high:
        raise InputError(f'--profile "{request}": write the range as LOW:HIGH, as in steepness=0.7:1.')
    return low, high


class _HeldSsb(Objective):
    """The objective, with a penalty that holds a stock's terminal SSB near a value."""

    def __init__(self, model: Model, stock: int, ssb: float) -> None:
        super().__init__(model)
        self._derivatives, self._target, self._stock = Derivatives(model), Target.objective(model), stock
        self._target.held_ssb[stock], self._target.precision[stock] = ssb, SSB_SD**-2

    def centred(self, values: Float[np.ndarray, "free"]) -> "_HeldSsb":
        """With SSB held where these values put it."""
        ssb = super().__call__(values).series[SERIES.index("ssb"), self._stock, -1]
        return _HeldSsb(self.model, self._stock, ssb)

    def __call__(self, free_values: Float[np.ndarray, "free"]) -> Evaluation:
        parameters = self.model.parameters
        nll, gradient, _ = self._derivatives(parameters.complete(free_values), self._target)
        gradient = gradient[parameters.free]
        return Evaluation(nll if np.isfinite(nll + gradient.sum()) else np.inf, gradient, np.zeros(0))


def _fit_at_ssb(fit: Fit, stock: int, target: float) -> Point:
    model, values = model_of(fit), fit.estimates[fit.free]
    estimate = Refit.of(fit).series["ssb"][stock, -1]
    slope = fit.optimum.jacobian[SERIES.index("ssb"), stock, -1] / estimate
    inverse = downhill_inverse(fit.hessian + np.outer(slope, slope) / SSB_SD**2)
    held, joint = _HeldSsb(model, stock, target), Objective(model)
    if fit.random.any():
        values, end, nll = _marginal_at_ssb(fit, held, inverse)
    else:
        values, end = newton_steps(held, values, inverse, FINAL_GRADIENT, 2000)
        nll = joint(values).nll
    vector = model.parameters.complete(values)
    converged = bool(np.abs(end.gradient).max() < MAX_GRADIENT) and meets_catches(model, vector)
    return Point(
        model, vector, float(joint.predict(vector).trajectory.history.ssb[-1, stock]), converged, nll
    )


def _marginal_at_ssb(
    fit: Fit, held: _HeldSsb, inverse: Float[np.ndarray, "free free"]
) -> tuple[Float[np.ndarray, "free"], Evaluation, float]:
    """SSB depends on the random effects, so its penalty joins the integral, as a datum would.

    The integral is then proportional to the density of ln SSB, and is put on the fit's scale by its
    height at the estimate.
    """
    values, fixed = fit.estimates[fit.free], ~fit.random
    hessian = np.linalg.inv(inverse)
    centred, marginal = (Marginal(own, values, hessian) for own in (held.centred(values), held))
    found, end = newton_steps(marginal, values[fixed], inverse[np.ix_(fixed, fixed)], MAX_GRADIENT / 2, 150)
    try:
        offset = fit.nll - centred.mode(values[fixed]).marginal.nll
        values = marginal.mode(found).values
    except NoMode:
        return values, end, np.nan
    return values, end, end.nll - held(values).nll + Objective(held.model)(values).nll + offset
