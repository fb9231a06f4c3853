"""Likelihood profiles: the best objective, and each of its components, with one quantity held at a value."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from scal.diagnostics.profiled import Profiled, fit_at
from scal.diagnostics.refits import Runner, model_of
from scal.diagnostics.results import Finding, Verdict
from scal.fitting import Fit, describe
from scal.fitting.description import components, with_laplace
from scal.model import Model
from scal.wording import in_words

# Half the 95% point of chi-squared on one degree of freedom.
THRESHOLD = 1.920729


def profile_interval(
    values: Float[np.ndarray, "point"], nll: Float[np.ndarray, "point"]
) -> tuple[float, float]:
    """The outermost values within `THRESHOLD` of the best; NaN on a side where the profile stays under it.

    The root of the rise is interpolated, since that is linear where the profile is a parabola.
    """
    root, level = np.sqrt(nll - nll.min()), np.sqrt(THRESHOLD)
    first, last = np.flatnonzero(root <= level)[[0, -1]]
    low, high = (
        float(np.interp(level, root[[inner, outer]], values[[inner, outer]]))
        if 0 <= outer < len(root)
        else np.nan
        for inner, outer in ((first, first - 1), (last, last + 1))
    )
    return low, high


def profile(fit: Fit, quantities: list[Profiled], points: int, runner: Runner) -> Finding:
    if not quantities:
        return Finding([Verdict("plain", "K is fixed in this study. Name another quantity with --profile.")])
    jobs = [(quantity, value) for quantity in quantities for value in quantity.values(points)]
    rows = runner.map("Profile points", partial(_point, fit), jobs)
    table = pd.DataFrame([row for own in rows for row in own])
    summaries, verdicts = [], []
    for quantity in quantities:
        own = table[table["quantity"] == quantity.label]
        total = own[own["component"] == "total"]
        sound = total[total["converged"]].sort_values("value")
        if len(sound) < len(total):
            text = f"{len(total) - len(sound)} of {len(total)} points of the profile of {quantity.label}"
            verdicts.append(Verdict("caution", f"{text} did not converge, and are left out."))
        if len(sound) < 2:
            continue
        scaled = profile_interval(
            quantity.transform.estimated(sound["value"].to_numpy()), sound["nll"].to_numpy()
        )
        low, high = quantity.transform.natural(np.array(scaled))
        best = sound.loc[sound["nll"].idxmin()]
        summaries.append(
            {"quantity": quantity.label, "estimate": quantity.estimate, "best": best["value"]}
            | {"profile_lo": low, "profile_hi": high}
            | dict(zip(("hessian_lo", "hessian_hi"), quantity.hessian_interval, strict=True))
        )
        verdicts.append(_interval_verdict(quantity, low, high))
        # With random effects, a profile of SSB is a density, whose peak need not be the fit.
        comparable = quantity.estimated and not (quantity.kind == "ssb" and fit.random.any())
        if best["nll"] < fit.nll - 0.01 and comparable:
            text = f"At {quantity.label} = {_number(best['value'])} the objective is {best['nll']:.4f}"
            verdicts.append(Verdict("caution", f"{text}, below the fit's: there is a better optimum."))
        verdicts += _conflicts(model_of(fit), quantity, own[own["converged"]], best["value"])
    tables = {"profile": table} | ({"profile_intervals": pd.DataFrame(summaries)} if summaries else {})
    return Finding(verdicts, tables, {"quantities": [own.label for own in quantities], "points": points})


def _point(fit: Fit, job: tuple[Profiled, float]) -> list[dict[str, Any]]:
    """A row for the total, for each kind of component, and for each index and fleet."""
    point = fit_at(fit, *job)
    dataset = with_laplace(describe(point.model, point.estimates), point.model, point.nll)
    parts = [("total", "", float(dataset["nll"]))]
    for kind, part in components(dataset).items():
        if (term := point.model.terms.get(kind)) is None:
            parts.append((kind, "", part))
            continue
        parts.append((term.table or kind, "", sum(part.values()) if term.axis else part))
        parts += [(term.table or kind, name, part[name]) for name in term.series]
    labels = {"quantity": job[0].label, "value": point.value, "converged": point.converged}
    ssb = dataset["ssb"].sel(stock=job[0].stock or model_of(fit).axes.stocks[0]).values[-1]
    return [
        labels | {"terminal_ssb": ssb, "component": component, "name": name, "nll": nll}
        for component, name, nll in parts
    ]


def _interval_verdict(quantity: Profiled, low: float, high: float) -> Verdict:
    ends = [
        _number(end) if np.isfinite(end) else f"{side} the range tried"
        for end, side in ((low, "below"), (high, "above"))
    ]
    text = f"The profile's 95% interval for {quantity.label} is from {ends[0]} to {ends[1]}"
    if not quantity.estimated:
        inside = not (quantity.estimate < low or quantity.estimate > high)
        text += f". The study's {_number(quantity.estimate)} is {'inside' if inside else 'outside'} it."
        return Verdict("good" if inside else "caution", text)
    text += ", and the Hessian's from {} to {}.".format(*map(_number, quantity.hessian_interval))
    return Verdict("good" if np.isfinite(low + high) else "caution", text)


def _conflicts(model: Model, quantity: Profiled, table: pd.DataFrame, best: float) -> list[Verdict]:
    """The data that would gain more than `THRESHOLD` from another value."""
    wishes: dict[str, list[str]] = {"lower": [], "higher": []}
    whole = [term.table for term in model.terms.values() if not term.axis]
    single = (table["name"] != "") | table["component"].isin(whole)
    for (component, name), own in table[single].groupby(["component", "name"], sort=False):
        favourite = own.loc[own["nll"].idxmin()]
        if own.loc[own["value"] == best, "nll"].iloc[0] - favourite["nll"] > THRESHOLD:
            label = name if component == "indices" else f"{name} {component}".strip()
            wishes["lower" if favourite["value"] < best else "higher"].append(label)
    if not any(wishes.values()):
        text = (
            f"No index or fleet would gain more than {THRESHOLD:.2f} from another value of {quantity.label}"
        )
        return [Verdict("good", f"{text} in the range tried.")]
    pulls = "; ".join(f"{side} by {in_words(names)}" for side, names in wishes.items() if names)
    return [Verdict("caution", f"The data disagree about {quantity.label}. It is pulled {pulls}.")]


def _number(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
