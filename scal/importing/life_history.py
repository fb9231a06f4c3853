"""A run's growth, weight, natural mortality and spawning, as keys of its stock."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from scal.data.readers.stock_synthesis.biology import Group
from scal.data.readers.stock_synthesis.parameters import ParameterLine
from scal.data.tables import SEXES, make_table
from scal.importing.draft import STOCK, Translation
from scal.importing.numbers import put_number
from scal.settings.numbers import Path

FEMALE: Path = ("stocks", STOCK)
MALE: Path = (*FEMALE, "male")
# Of the plus group: the codes for its usual mean length, and the least rate of decay that is not a code.
USUAL_DECAY, LEAST_DECAY = -999, 1e-4
SHORTEST = 0.001
FECUNDITIES = {
    1: ("per_kg", "weight"),
    2: ("power", "length"),
    3: ("power", "weight"),
    4: ("linear", "length"),
    5: ("linear", "weight"),
}


def translate_life_history(draft: Translation) -> None:
    biology = draft.run.control.biology
    groups = biology.groups[:: draft.run.control.structure.growth_patterns.value]
    steady = [*biology.fraction_female]
    for sex, group in enumerate(groups):
        steady += [*group.growth.values(), *group.weight.values(), *group.reproduction.values()]
        steady += group.mortality if len(group.mortality) > 1 or (sex and biology.offsets.value > 1) else []
    for parameter in steady:
        if parameter.varies:
            draft.refuse(parameter.where, f"{parameter.name} that varies by year")
    _growth(draft, FEMALE, groups[0])
    if len(groups) > 1:
        _male_growth(draft, groups[1])
    for owner, group in zip((FEMALE, MALE), groups, strict=False):
        for key in "ab":
            put_number(draft, (*owner, "weight", key), group.weight[f"weight_{key}"])
    _mortality(draft, groups)
    if draft.run.weights:
        draft.tables["biology"] = _weights_at_age(draft)
    else:
        _spawning(draft, groups[0].reproduction)
    if draft.run.data.females_only_spawn:
        draft.put((*FEMALE, "females_only"), True)
    if len(groups) > 1 or draft.run.data.females_only_spawn:
        put_number(draft, (*FEMALE, "female_share"), biology.fraction_female[0])


def _follows(male: ParameterLine) -> bool:
    """A male's number that is fixed at zero is the female's, whether it stands alone or is an offset."""
    return male.value == 0 and not (male.phase >= 0 or male.varies)


def _growth(draft: Translation, owner: Path, group: Group) -> None:
    biology, table = draft.run.control.biology, (*owner, "growth")
    growth, numbers = biology.growth, group.growth
    if growth.form.value > 2:
        draft.refuse(growth.form.where, "growth that ceases" if growth.form.value == 8 else "K by age")
    if growth.spread.value == 4:
        draft.refuse(growth.spread.where, "lognormal length at age")
    if growth.form.value == 2:
        draft.put((*table, "curve"), "richards")
        put_number(draft, (*table, "shape"), numbers["shape"])
    draft.put((*table, "ages"), [growth.young_age, growth.old_age])
    for position, name in enumerate(("young_length", "old_length")):
        put_number(draft, (*table, "lengths", position), numbers[name])
    put_number(draft, (*table, "k"), numbers["k"])
    if growth.young_age > 0:
        draft.put((*table, "linear_from"), max(float(draft.run.data.population_edges[0]), SHORTEST))
    if (decay := growth.plus_group_decay.value) == USUAL_DECAY or decay > LEAST_DECAY:
        draft.put((*table, "plus_group"), "mean" if decay == USUAL_DECAY else decay)
    spread = (*table, "cv" if growth.spread.value < 2 else "sd")
    put_number(draft, (*spread, "young"), numbers["young_spread"])
    put_number(draft, (*spread, "old_offset" if biology.offsets.value == 3 else "old"), numbers["old_spread"])
    draft.put((*spread, "along"), "age" if growth.spread.value % 2 else "length")
    if growth.added_sd.value:
        draft.put((*table, "added_sd"), growth.added_sd.value)


def _male_growth(draft: Translation, male: Group) -> None:
    method = draft.run.control.biology.offsets.value
    own = {name: number for name, number in male.growth.items() if not _follows(number)}
    if method == 3:
        own["old_spread"] = male.growth["old_spread"]
    if method == 1 and len(own) == len(male.growth):
        _growth(draft, MALE, male)
        return
    for name, number in own.items():
        put_number(draft, (*MALE, "growth_changes" if method == 1 else "growth_offsets", name), number)


def _mortality(draft: Translation, groups: list[Group]) -> None:
    biology = draft.run.control.biology
    mortality, form, method = biology.mortality, biology.mortality.form, biology.offsets.value
    if form.value > 4:
        linked = "M that is linked to maturity" if form.value == 5 else "Lorenzen's M over a range of ages"
        draft.refuse(form.where, linked)
        return
    later = any(row.value[1] > 1 for row in draft.run.control.structure.settlements)
    if form.value in (1, 4) and (len(draft.run.data.calendar.durations) > 1 or later):
        draft.put((*FEMALE, "mortality_by_season"), True)
    for sex, (owner, group) in enumerate(zip((FEMALE, MALE), groups, strict=False)):
        key = (*owner, "natural_mortality")
        if form.value in (3, 4):
            draft.put(key, list(mortality.at_age[sex * len(mortality.at_age) // 2].value))
        elif mortality.count > 1:
            _breakpoints(draft, key, groups[: sex + 1])
        elif sex and _follows(group.mortality[0]):
            continue
        elif sex and method > 1:
            put_number(draft, (*MALE, "mortality_offset"), group.mortality[0])
        elif form.value == 2:
            put_number(draft, (*key, "lorenzen"), group.mortality[0])
            draft.put((*key, "at_age"), int(mortality.ages[0]))
        else:
            put_number(draft, key, group.mortality[0])


def _breakpoints(draft: Translation, key: Path, groups: list[Group]) -> None:
    """M at some ages, for the last of the groups."""
    biology, own, male = draft.run.control.biology, groups[-1].mortality, len(groups) > 1
    ages, method, follows = (
        biology.mortality.ages,
        biology.offsets.value,
        [male and _follows(number) for number in own],
    )
    if all(follows) and method < 3:
        return
    alone = method == 1 or (method == 2 and not male)
    if alone and not any(follows) and all(age == int(age) for age in ages) and len(set(ages)) == len(ages):
        for age, number in zip(ages, own, strict=True):
            put_number(draft, (*key, str(int(age))), number)
        return
    for number in (number for group in groups for number in group.mortality):
        if draft.run.estimates(number):
            draft.refuse(number.where, "estimated M at breakpoints that are offsets or not whole ages")
    female, values = (
        np.array([number.value for number in group.mortality]) for group in (groups[0], groups[-1])
    )
    if method == 3:
        values = female[0] * np.exp(np.cumsum(np.r_[values[0] * male, values[1:]]))
    elif male:
        values = np.where(follows, female, values) if method == 1 else female * np.exp(values)
    draft.put(key, np.interp(np.arange(draft.run.data.oldest_age + 1), ages, values).tolist())


def _spawning(draft: Translation, numbers: dict[str, ParameterLine]) -> None:
    reproduction, key = draft.run.control.biology.reproduction, (*FEMALE, "maturity")
    form, first_age = reproduction.maturity.value, max(reproduction.first_mature_age, 1)
    table = list(reproduction.table[0].value) if reproduction.table else []
    if form == 5:
        draft.refuse(reproduction.maturity.where, "fecundity from wtatage.ss without its weights")
    if form == 4:
        draft.put((*FEMALE, "fecundity", "by_age"), [0.0, *table[1:]])
        return
    if form == 3:
        draft.put(key, [0.0] * first_age + table[first_age:])
    elif form == 6:
        draft.put(key, {"by_length": table, "first_age": first_age})
    else:
        put_number(draft, (*key, "length_50" if form == 1 else "age_50"), numbers["maturity_midpoint"])
        # Stock Synthesis writes the slope with the other sign.
        slope = numbers["maturity_slope"]
        turned = replace(
            slope, value=-slope.value, prior_mean=-slope.prior_mean, lower=-slope.upper, upper=-slope.lower
        )
        put_number(draft, (*key, "slope"), turned)
        if draft.run.estimates(slope):
            draft.estimated.add(slope)
        draft.put((*key, "first_age"), first_age)
    a, b, key = numbers["fecundity_a"], numbers["fecundity_b"], (*FEMALE, "fecundity")
    is_weight = (reproduction.fecundity.value, a.value, b.value) in ((1, 1, 0), (3, 1, 1), (5, 0, 1))
    weight = draft.run.control.biology.groups[0].weight.values()
    if reproduction.fecundity.value == 2 and not any(map(draft.run.estimates, weight)):
        is_weight = [a.value, b.value] == [own.value for own in weight]
    if not is_weight or draft.run.estimates(a) or draft.run.estimates(b):
        draft.put(key, dict(zip(("form", "of"), FECUNDITIES[reproduction.fecundity.value], strict=True)))
        put_number(draft, (*key, "a"), a)
        put_number(draft, (*key, "b"), b)


def _weights_at_age(draft: Translation) -> pd.DataFrame:
    """wtatage.ss: the females' fecundity, and each fleet's weights."""
    data, weights, parts = draft.run.data, draft.run.weights, []
    assert weights is not None
    series = [("", "fecundity", weights.fecundity[:, :, :1])]
    series += [
        (name, "weight", own) for name, own in zip(draft.run.dimensions.fleets, weights.fleets, strict=True)
    ]
    for fleet, column, values in series:
        years, seasons, sexes, ages = np.array(list(product(*map(range, values.shape)))).T
        rows = {
            "stock": STOCK,
            "year": years + data.calendar.first_year,
            "season": seasons + 1,
            "age": ages,
            "sex": np.array(SEXES)[sexes] if values.shape[2] > 1 else "",
            "fleet": fleet,
            column: values.ravel(),
        }
        parts.append(pd.DataFrame(rows).dropna())
    return make_table("biology", pd.concat(parts))
