"""A run's calendar and structure, as `[model]`, and its stock."""

import numpy as np

from scal.importing.draft import Translation
from scal.importing.fishing import translate_fishing, translate_reference_points
from scal.importing.life_history import translate_life_history
from scal.importing.recruitment import translate_recruitment


def translate_population(draft: Translation) -> None:
    _refuse_structure(draft)
    _model(draft)
    translate_life_history(draft)
    translate_recruitment(draft)
    translate_fishing(draft)
    translate_reference_points(draft)


def _refuse_structure(draft: Translation) -> None:
    data, structure, biology = draft.run.data, draft.run.control.structure, draft.run.control.biology
    calendar, months = f"{data.place}, line {data.lines['calendar']}", data.calendar.season_months
    sex_change, cohort = biology.reproduction.hermaphroditism, biology.cohort_growth
    lacking = [
        (data.areas > 1, f"{data.place}, line {data.lines['areas']}", "several areas"),
        (np.ptp(months) > 1e-6, calendar, "seasons of unequal length"),
        (len(months) > 12, calendar, "more than 12 seasons"),
        (structure.growth_patterns.value > 1, structure.growth_patterns.where, "several growth patterns"),
        (structure.platoons.value > 1, structure.platoons.where, "platoons"),
        (sex_change.value != 0, sex_change.where, "sex change"),
        (cohort.varies, cohort.where, "growth that differs by cohort"),
        (any(biology.seasonal_effects.value), biology.seasonal_effects.where, "seasonal effects on biology"),
    ]
    for found, where, feature in lacking:
        if found:
            draft.refuse(where, feature)
    if len({row.value[1::2] for row in structure.settlements}) > 1:
        draft.refuse(structure.settlements[1].where, "recruits that settle at several times")


def _model(draft: Translation) -> None:
    data = draft.run.data
    calendar, edges, seasons = data.calendar, data.population_edges, len(data.calendar.season_months)
    step = float(calendar.durations.sum())
    settings = {
        "first_year": calendar.first_year,
        "last_year": calendar.last_year,
        "first_age": 0,
        "plus_group": data.oldest_age,
        "sexes": data.sexes,
        "growth_steps": calendar.subseasons,
        "start": "equilibrium",
        "max_f": draft.run.control.fishing.highest * step / seasons,
    }
    if seasons > 1:
        settings |= {"seasons": seasons, "seasonal": True}
    if calendar.seasons_as_years:
        settings["years_per_step"] = step
    # The last bin is as wide as the one before it.
    edges, widths = np.append(edges, 2 * edges[-1] - edges[-2]).tolist(), np.diff(edges)
    even = {"lower": edges[0], "upper": edges[-1], "width": float(widths.mean())}
    settings["length_grid"] = {"edges": edges} if np.ptp(widths) > 1e-9 else even
    for key, value in (settings | _timing(draft)).items():
        draft.put(("model", key), value)


def _timing(draft: Translation) -> dict[str, float]:
    data, control = draft.run.data, draft.run.control
    calendar, settlements = data.calendar, control.structure.settlements
    months, seasons = 12 * calendar.durations.sum(), len(calendar.durations)
    where = settlements[0].where if settlements else f"{data.place}, line {data.lines['calendar']}"
    _, month, _, age = settlements[0].value if settlements else (1, 1, 1, 0)
    spawning, settling = (float(max(own - 1, 0) / months) for own in (calendar.spawning_month, month))
    season, spawning_season = (int(own * seasons + 1e-9) for own in (age + settling, spawning))
    mortality = control.biology.mortality
    # Stock Synthesis then takes the recruits back to their season's start with the spawning season's M.
    other_m = (
        season % seasons != spawning_season
        and mortality.form.value in (1, 2, 4)
        and settling * seasons % 1 > 1e-9
    )
    varies = any(own.varies for group in control.biology.groups for own in group.mortality)
    lacking = {
        "recruits that settle after their second year": age > 1 or settling >= 1,
        "recruits of age 0 whose season begins before the spawning": spawning * seasons > season + 1e-9,
        "settlement within a season whose M differs from the spawning season's": other_m,
        "M that varies by year, with settlement after 1 January": varies and age + settling > 0,
    }
    for feature in (feature for feature, found in lacking.items() if found):
        draft.refuse(where, feature)
    return {"spawning_time": spawning} | ({"settlement_time": age + settling} if age + settling else {})
