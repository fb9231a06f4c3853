"""A run's parameters as numbers of a study: their values, their bounds and priors, and how they vary."""

import math
from typing import Any

from scal.data.readers.stock_synthesis.parameters import Deviations, ParameterLine
from scal.importing.draft import Translation
from scal.model.estimates import SOFT_SLACK, prior_nll
from scal.settings.keys import join_key
from scal.settings.model import EstimateSettings
from scal.settings.numbers import Path, find_numbers
from scal.settings.study import Study

TREND_SCALES = {1: "logit", 2: "natural", 3: "share"}
COVARIATE_EFFECTS = {1: "multiply", 2: "add", 3: "logit", 4: "logistic"}
DEVIATIONS = {1: "independent", 2: "independent", 3: "random_walk"}
DEVIATION_EFFECTS = {1: "multiply", 5: "logit"}
SPREAD_PENALTY = 100


def put_number(
    draft: Translation, path: Path, parameter: ParameterLine, shift: float = 0, soft: bool = False
) -> None:
    """`shift` is added to the parameter, as when its units change. `soft` is for those of selectivity."""
    run, value = draft.run, parameter.value
    draft.sources[path] = parameter
    if run.estimates(parameter) and parameter.lower < parameter.upper:
        value = min(max(value, parameter.lower), parameter.upper)
        softened = soft and parameter.phase > 0 and run.starter.soft_bounds.value
        draft.put(
            ("estimate", join_key(path)), _entry(parameter, shift) | ({"soft": True} if softened else {})
        )
        draft.estimated.add(parameter)
        if shift and parameter.prior in ("lognormal", "lognormal_by_mean", "gamma"):
            draft.refuse(parameter.where, f"a prior of this kind on {parameter.name}")
    draft.put(path, value + shift)
    if parameter.varies:
        _vary(draft, path, parameter, shift, soft)


def finish_numbers(draft: Translation) -> None:
    """Called last, when the rest of the study is whole."""
    run, entries = draft.run, draft.settings.get("estimate", {})
    weight = run.weight("priors")
    if weight != 1:
        draft.put(("priors", "estimate_weight"), weight)
    if constant := weight * sum(map(_prior, _left_out(draft))):
        draft.put(("priors", "constant"), constant)
    # Stock Synthesis allows bounds that take in impossible values. Those that shape a prior must stay.
    study = Study.from_settings(draft.settings)
    for key, entry in entries.items():
        if not (entry.get("soft") or "beta" in entry.get("prior", "")):
            allowed = find_numbers(study, key, f"{run.folder}: ")[0].range
            entry |= {
                "lower": max(entry["lower"], allowed.lower),
                "upper": min(entry["upper"], allowed.upper),
            }


def _left_out(draft: Translation) -> list[ParameterLine]:
    """The parameters whose priors the run counts, although the study does not estimate them."""
    run, selectivity = draft.run, draft.run.control.selectivity
    ranges = [own for own in selectivity.at_length + selectivity.at_age if own.pattern in (5, 11)]
    skipped = draft.estimated | {parameter for curve in ranges for parameter in curve.parameters}
    floating = {own.parameters["log_q"] for own in run.control.catchability.values() if own.closed_form}
    return [
        own
        for own in run.control.estimates
        if isinstance(own, ParameterLine) and own.prior and own not in skipped
        if run.starter.priors_on_fixed.value or (run.estimates(own) and own not in floating)
    ]


def _prior(parameter: ParameterLine) -> float:
    settings = EstimateSettings.model_construct(**_entry(parameter, 0))
    return prior_nll(settings, parameter.value, parameter.where)


def _entry(parameter: ParameterLine, shift: float) -> dict[str, Any]:
    entry: dict[str, Any] = {"lower": parameter.lower + shift, "upper": parameter.upper + shift}
    prior, mean, sd = parameter.prior, parameter.prior_mean + shift, parameter.prior_sd
    if prior in ("lognormal", "lognormal_by_mean"):
        prior, mean = "lognormal", math.exp(mean - (prior != "lognormal") * sd**2 / 2)
    if prior and (sd or prior != "symmetric_beta"):
        entry |= {"prior": prior} | ({} if prior == "symmetric_beta" else {"mean": mean}) | {"sd": sd}
        entry |= {"slack": SOFT_SLACK} if "beta" in prior else {}
    return entry


def _vary(draft: Translation, path: Path, base: ParameterLine, shift: float, soft: bool) -> None:
    name = "_".join(str(part) for part in path[1:] if part != "selectivity").replace(".", "_")
    table = ("vary", name)

    def put(**values: Any) -> None:
        for key, value in values.items():
            draft.put((*table, key), value)

    put(key=join_key(path))
    if blocks := base.blocks:
        put(block_effect=blocks.effect)
        for position, (years, value) in enumerate(zip(blocks.years, blocks.values, strict=True)):
            draft.put((*table, "blocks", position, "years"), list(years))
            put_number(
                draft,
                (*table, "blocks", position, "value"),
                value,
                shift * (blocks.effect == "replace"),
                soft,
            )
    if trend := base.trend:
        put(trend={"scale": TREND_SCALES[trend.form]})
        put_number(draft, (*table, "trend", "end"), trend.end, shift * (trend.form == 2), soft)
        put_number(draft, (*table, "trend", "middle"), trend.inflection, soft=soft)
        put_number(draft, (*table, "trend", "width"), trend.width, soft=soft)
    if covariate := base.covariate:
        if covariate.variable < 0:
            draft.refuse(base.where, f"{base.name} that follows the state of the stock")
        put(covariate=str(covariate.variable), covariate_effect=COVARIATE_EFFECTS[covariate.link])
        for key, value in zip(("slope", "covariate_midpoint"), covariate.coefficients[::-1], strict=False):
            put_number(draft, (*table, key), value, soft=soft)
    if base.deviations and base.deviations.series.first_year <= draft.run.dimensions.last_year:
        put(**_deviations(draft, name, base.deviations, soft))

    written = draft.settings["vary"][name]
    effects = {written.get(f"{kind}_effect") for kind in ("block", "covariate", "deviation")}
    if "logit" in effects or (trend and trend.form != 2):
        put(limits=[base.lower + shift, base.upper + shift])
    if shift and effects & {"multiply", "logistic"}:
        draft.refuse(base.where, f"a factor by year on {base.name}")


def _deviations(draft: Translation, name: str, deviations: Deviations, soft: bool) -> dict[str, Any]:
    run, series, link = draft.run, deviations.series, deviations.link
    values = {
        year: own
        for year, own in zip(series.years, series.values, strict=True)
        if year <= run.dimensions.last_year
    }
    free, correlated = run.estimates(series), deviations.autocorrelation
    for year, value in values.items():
        if value or not free:
            draft.put(
                ("model", "start_values" if free else "fixed_values", f"deviation[{name},{year}]"), value
            )
    put_number(draft, ("vary", name, "sd"), deviations.sd, soft=soft)
    is_correlated = link >= 4 or (
        deviations.old_penalty and bool(correlated.value or run.estimates(correlated))
    )
    if is_correlated:
        put_number(draft, ("vary", name, "autocorrelation"), correlated, soft=soft)
    with_sd = run.control.includes_log_sd.value
    options = {
        "deviation_effect": DEVIATION_EFFECTS.get(link),
        "persist": deviations.persists,
        "correlated_steps": is_correlated,
        "penalise_sd": bool(deviations.old_penalty and with_sd),
        "spread_penalty": SPREAD_PENALTY * (link == 6 and with_sd),
    }
    weight = run.weight("deviations")
    return (
        {"deviations": DEVIATIONS.get(link, "mean_reverting"), "years": [min(values), max(values)]}
        | {key: value for key, value in options.items() if value}
        | ({} if weight == 1 else {"weight": weight})
    )
