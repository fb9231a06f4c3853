"""A run's recruitment: its curve, its deviations and their bias correction."""

import math
from dataclasses import replace

from scal.data.readers.stock_synthesis.parameters import ParameterLine, Series
from scal.importing.draft import STOCK, Translation
from scal.importing.numbers import put_number
from scal.settings.numbers import Path

OWNER: Path = ("stocks", STOCK)
TABLE: Path = (*OWNER, "recruitment")
# Stock Synthesis counts thousands of fish.
LN_THOUSAND = math.log(1000)


def translate_recruitment(draft: Translation) -> None:
    recruitment = draft.run.control.recruitment
    numbers, curve = recruitment.parameters, recruitment.curve
    for name, number in numbers.items():
        if number.varies and name not in ("regime", "log_r0"):
            draft.refuse(number.where, f"{number.name} that varies by year")
    _unfished_recruits(draft, numbers["log_r0"])
    if curve.value == "beverton_holt":
        put_number(draft, (*OWNER, "steepness"), numbers["steepness"])
    elif curve.value == "constant":
        draft.put((*OWNER, "steepness"), 1.0)
    elif curve.value in ("ricker", "survival"):
        draft.put((*TABLE, "curve"), curve.value)
        for name in sorted(numbers.keys() & {"beta", "survival_fraction"}):
            put_number(draft, (*TABLE, name), numbers[name])
    else:
        draft.refuse(curve.where, f"the recruitment curve {curve.value.replace('_', ' ')}")
    if recruitment.equilibrium_on_curve.value:
        draft.put((*TABLE, "start_on_curve"), True)
    _shift(draft, numbers["regime"])
    _deviations(draft)
    _late_recruits(draft)


def _unfished_recruits(draft: Translation, base: ParameterLine) -> None:
    """Blocks that replace R0 are regimes."""
    steady, calendar = replace(base, blocks=None), draft.run.data.calendar
    regimes: dict[int, ParameterLine | None] = {}
    put_number(draft, (*OWNER, "ln_r0"), steady, LN_THOUSAND)
    if draft.run.estimates(base):
        draft.estimated.add(base)
    blocks = list(zip(base.blocks.years, base.blocks.values, strict=True)) if base.blocks else []
    for (first, last), value in blocks:
        if first <= calendar.first_year or first < max(regimes, default=0):
            draft.refuse(base.where, "blocks of R0 that overlap, or begin by the first year")
        regimes |= {first: value, last + 1: None}
    if steady.varies or (base.blocks and base.blocks.effect != "replace"):
        draft.refuse(base.where, "R0 that varies other than by blocks that replace it")
    for position, year in enumerate(year for year in sorted(regimes) if year <= calendar.last_year):
        draft.put((*OWNER, "regimes", position, "first_year"), year)
        if own := regimes[year]:
            put_number(draft, (*OWNER, "regimes", position, "ln_r0"), own, LN_THOUSAND)


def _shift(draft: Translation, regime: ParameterLine) -> None:
    run, blocks = draft.run, regime.blocks
    if not (regime.varies or regime.value or run.estimates(regime)):
        return
    if run.control.recruitment.curve.value == "survival":
        draft.refuse(regime.where, "a regime shift with the survival curve")
    before = run.data.calendar.first_year - 1
    only_start = blocks and blocks.years == [(before, before)] and blocks.effect != "multiply"
    plain = not (
        regime.value or run.estimates(regime) or regime.trend or regime.covariate or regime.deviations
    )
    if blocks and only_start and plain:
        put_number(draft, (*TABLE, "start_shift"), blocks.values[0])
    else:
        put_number(draft, (*TABLE, "shift"), regime)
    weight = run.weight("regime") * (run.control.recruitment.eras.method.value > 0)
    if regime.varies and weight != 1:
        draft.put((*TABLE, "start_shift_weight"), weight)


def _deviations(draft: Translation) -> None:
    run, numbers, eras = (
        draft.run,
        draft.run.control.recruitment.parameters,
        draft.run.control.recruitment.eras,
    )
    if eras.method.value > 2:
        draft.refuse(eras.method.where, "recruitment deviations from R0")
    if eras.cycle:
        draft.refuse(eras.cycle[0].where, "a cycle in recruitment")
    if not eras.method.value:
        draft.put((*TABLE, "residuals"), False)
        return
    put_number(draft, (*OWNER, "sigma_r"), numbers["sigma_r"])
    if (rho := numbers["autocorrelation"]).value or run.estimates(rho):
        put_number(draft, (*OWNER, "autocorrelation"), rho)
    uncorrected = []
    for key, era in (
        ((*OWNER, "residual_years"), eras.main),
        ((*TABLE, "early_years"), eras.early),
        ((*TABLE, "late_years"), eras.late),
    ):
        years = [year for year in era.years if year <= run.data.calendar.last_year]
        active = era.phase >= 0 and (era is not eras.late or run.forecast.years > 0)
        if not years or not (active or era is eras.main or any(era.values) or eras.given_years & set(years)):
            continue
        draft.put(key, [years[0], years[-1]])
        uncorrected += [year for year in years if not (active or year in eras.given_years)]
        _values(draft, era, years, active and run.estimates(era))
        if era is eras.late and eras.late_weight != 1:
            draft.put((*TABLE, "late_weight"), eras.late_weight)
    if eras.method.value == 1 and run.estimates(eras.main):
        draft.put((*TABLE, "sum_to_zero"), True)
    _ramp(draft, uncorrected)
    if not run.control.includes_log_sd.value:
        draft.put((*TABLE, "normalised"), False)
    if (weight := run.weight("recruitment")) != 1:
        draft.put((*TABLE, "weight"), weight)


def _values(draft: Translation, era: Series, years: list[int], estimated: bool) -> None:
    for year, value in zip(years, era.values, strict=False):
        if value or not estimated:
            table = "start_values" if estimated else "fixed_values"
            draft.put(("model", table, f"recruitment_residual[{STOCK},{year}]"), float(value))


def _ramp(draft: Translation, uncorrected: list[int]) -> None:
    """A top of -1 or -2 is the full correction in every year, and -3 is none."""
    run, key = draft.run, (*TABLE, "bias_ramp")
    *years, top = run.control.recruitment.eras.ramp.value
    if run.control.recruitment.curve.value == "constant" or top == -3:
        draft.put(key, {"top": 0.0})
        return
    draft.put(key, {"top": 1.0} if top < 0 else {"years": years, "top": top})
    if uncorrected:
        draft.put((*key, "except_years"), sorted(set(uncorrected)))


def _late_recruits(draft: Translation) -> None:
    """forecast.ss rules the recruits after the main deviations, within the model's years too."""
    forecast, recruitment = draft.run.forecast, draft.run.control.recruitment
    option, late = forecast.late_recruitment, recruitment.eras.late
    any_late = recruitment.eras.method.value and late.first_year <= draft.run.data.calendar.last_year
    if not (any_late and forecast.years and option.value) or recruitment.curve.value == "survival":
        return
    if forecast.recruitment_multiplier != 1:
        draft.put((*TABLE, "late_multiplier"), forecast.recruitment_multiplier)
    if option.value == 2:
        draft.put((*TABLE, "late_unfished"), True)
    elif option.value > 2:
        if forecast.recruitment_years.value[1] >= late.first_year:
            draft.refuse(
                forecast.recruitment_years.where,
                "late recruits at a mean over years that are themselves late",
            )
        draft.put((*TABLE, "late_mean_of"), list(forecast.recruitment_years.value))
