"""The rules that ICCAT has adopted, for Atlantic bluefin and for North Atlantic swordfish."""

from dataclasses import fields, replace
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from pydantic import Field

from projections.procedures import br
from projections.procedures.aggregate import AggregateRule, Members
from projections.procedures.base import Decision, Procedure, View, static, traced
from projections.procedures.pieces import fill, limit_change
from projections.procedures.two_areas import (
    SIDES,
    NonNegative,
    Positive,
    Proposal,
    divide,
    fixed_mean,
    mean,
    pair,
    recent,
    require_data,
)
from scal.arrays import namespace
from scal.errors import InputError
from scal.settings.model import Fraction, YearRange
from scal.wording import in_words

Years = Annotated[int, Field(ge=1, le=20)]


class AdoptedRule(Procedure):
    """A rule that fixes its own lag and cycle, and whose defaults are a commission's."""

    tac_interval = 3
    source: ClassVar[str]
    """What the defaults have been checked against, and what is unchecked."""
    names: ClassVar[tuple[str, ...]]
    """The parameters that only say what a study calls things."""
    first_year: int
    data_lag: int

    def last_year_read(self, view: View) -> Any:
        return namespace(view.year).minimum(view.last_year, view.year - self.data_lag)

    def source_note(self) -> str:
        own: Any = self
        changed = [
            one.name
            for one in fields(own)
            if one.name not in self.names and getattr(self, one.name) != one.default
        ]
        return self.source + (f" Changed from the adopted rule: {in_words(changed)}." if changed else "")


def _weighted(members: Members, weights: tuple[float, ...]) -> Members:
    return tuple(replace(one, sigma=None, weight=w) for one, w in zip(members, weights, strict=True))


@traced
class AdoptedBluefin(AdoptedRule, AggregateRule):
    """BR as adopted in Recommendation 22-09. The steps are numbered as in docs/advice.md."""

    family: ClassVar[str] = "br_adopted"
    tuning_parameters: ClassVar[tuple[str, ...]] = ("alpha", "beta")
    names: ClassVar[tuple[str, ...]] = ("east_area", "west_area")
    source: ClassVar[str] = (
        "The constants have not been checked against the text of Recommendation 22-09. The cycle and the "
        "limits on change are in ICCAT's Panel 2 papers of October 2022. The weights, reference years, "
        "reference catches, alpha, beta and their slopes only reproduce the published TACs for 2023 and "
        "2026. Unchecked: the further cut when J_av is under 1, the least changes (1,000 t and 50 t), and "
        "the years in which alpha and beta stop changing (2027 and 2030)."
    )

    alpha: NonNegative = 1.235
    beta: NonNegative = 0.810
    alpha_slope: float = 0.204
    beta_slope: float = -0.032
    alpha_years: NonNegative = 4.0
    """For how many years after `first_year` the slope applies."""
    beta_years: NonNegative = 7.0
    east_reference_catch: Positive = 35_032.314
    west_reference_catch: Positive = 2_269.362
    east_threshold: Positive = 1.0
    west_threshold: Positive = 1.0
    damping: Positive = 0.5
    """The TAC changes by raw / previous to this power."""
    max_increase: NonNegative = 0.2
    max_decrease: Fraction = 0.35
    phase_in_max_decrease: Fraction = 0.1
    east_least_change: NonNegative = 1_000.0
    west_least_change: NonNegative = 50.0
    first_year: int = static(default=2023)
    phase_in_until: int = static(default=2025)
    """The last year of the first cycle. A projection that starts later has no phase-in."""
    reference_year: int = static(default=2017)
    mean_years: Years = static(default=3)
    data_lag: Years = static(default=2)
    east_indices: Members = static(default=_weighted(br.EAST, (1.33, 1.66, 1.06, 1.43, 1.33)))
    west_indices: Members = static(default=_weighted(br.WEST, (1.33, 2.55, 1.39, 3.96, 2.88)))

    def prepare(self, history: View) -> Self:
        prepared = super().prepare(history)
        self.check_reference_year(history, self.reference_year)
        return prepared

    def rule(self, view: View, current: Float[Array, "side"]) -> Proposal:
        view = replace(view, last_year=self.last_year_read(view))
        aggregate, reference = self.aggregate(view, self.mean_years, self.reference_year)
        average = mean(aggregate)
        relative = divide(average, reference)

        elapsed = jnp.asarray(view.year - self.first_year, current.dtype)
        ramped = jnp.clip(elapsed, 0, pair(self.alpha_years, self.beta_years, current))
        slope = pair(self.alpha_slope, self.beta_slope, current)
        control = jnp.maximum(pair(self.alpha, self.beta, current) + slope * ramped, 0)
        parabola = jnp.minimum(fill(average) / pair(self.east_threshold, self.west_threshold, current), 1)
        reference_catch = pair(self.east_reference_catch, self.west_reference_catch, current)
        raw = reference_catch * control * fill(relative) * parabola

        # A root's slope is infinite at zero, where the limit on a decrease binds in any case.
        ratio = jnp.maximum(fill(divide(raw, current)), jnp.finfo(current.dtype).eps)
        damped = current * ratio**self.damping
        down = jnp.where(view.year <= self.phase_in_until, self.phase_in_max_decrease, self.max_decrease)
        limited = limit_change(damped, current, down.astype(current.dtype), self.max_increase)
        least = pair(self.east_least_change, self.west_least_change, current)

        steps = {
            f"{side}: 1. mean of {one.index}, {one.years[0]}-{one.years[1]}": fixed_mean(
                view.index(one.index), view, one.years
            )
            for side, members in zip(SIDES, (self.east_indices, self.west_indices), strict=True)
            for one in members
        }
        steps[f"2. J in {self.reference_year}"] = reference
        steps |= {f"2. J in year {n + 1} of {self.mean_years}": own for n, own in enumerate(aggregate.T)}
        steps |= {
            "3. J_av, their mean": average,
            "East: 4. alpha": control[0],
            "West: 4. beta": control[1],
            "4. factor for a low J_av": parabola,
            "4. raw TAC": raw,
            "5. after damping": damped,
            "6. largest decrease": pair(down, down, current),
            "6. after the limits on change": limited,
            "7. least change": least,
        }
        tac = jnp.where(jnp.abs(limited - current) < least, current, limited)
        return Proposal(tac, ~jnp.isnan(relative), steps)


@traced
class MostlyConstantCatch(AdoptedRule):
    """MCC11 (Recommendation 24-10): a base TAC, times a level that follows one index in steps."""

    family: ClassVar[str] = "mcc11"
    tuning_parameters: ClassVar[tuple[str, ...]] = ("multiplier",)
    names: ClassVar[tuple[str, ...]] = ("index", "area")
    source: ClassVar[str] = (
        "The constants have not been checked against the text of Recommendation 24-10. They are those of "
        "MCC11_b in ICCAT's swordfish MSE code, and reproduce the adopted TAC for 2025. Unchecked: anything "
        "that the Recommendation adds to that code, such as what is done when the index has a gap."
    )

    multiplier: NonNegative = 0.7562222838
    base_tac: Positive = 12_600.0
    thresholds: tuple[Positive, ...] = (0.5, 0.75, 1.15, 1.25, 1.35, 1.45, 1.55, 1.65, 1.75, 1.85)
    levels: tuple[NonNegative, ...] = (0.5, 0.75, 1.0, 1.15, 1.25, 1.35, 1.45, 1.55, 1.65, 1.75, 1.85)
    """One below the first threshold, then one from each."""
    index: str | None = static(default=None)
    """By default, the only one."""
    area: str | None = static(default=None)
    """By default, the only one. Other areas keep their TACs."""
    reference_years: YearRange = static(default=(2017, 2019))
    first_year: int = static(default=2025)
    mean_years: Years = static(default=3)
    data_lag: Years = static(default=3)

    def reads(self, index: str) -> bool:
        return self.index in (None, index)

    def prepare(self, history: View) -> Self:
        if len(self.levels) != len(self.thresholds) + 1 or any(a >= b for a, b in pairwise(self.thresholds)):
            raise InputError("Give thresholds in rising order, and one more of levels than of thresholds.")
        index, area = _one("index", self.index, history.index_names), _one("area", self.area, history.areas)
        history.area_position(area)
        require_data(history, index, self.reference_years, "reference_years")
        return replace(self, index=index, area=area)

    def decide(self, view: View) -> Decision:
        view = replace(view, last_year=self.last_year_read(view))
        series, row, dtype = view.index(str(self.index)), view.area_position(str(self.area)), view.tac.dtype
        average = mean(recent(series, view, self.mean_years))
        reference = fixed_mean(series, view, self.reference_years)
        ratio = divide(average, reference)
        step = (ratio >= jnp.asarray(self.thresholds, dtype)).sum()
        level, base = jnp.asarray(self.levels, dtype)[step], self.base_tac * self.multiplier
        tac = jnp.where(jnp.isnan(ratio), view.tac[row], base * level).astype(dtype)
        steps: dict[str, Any] = {
            "mean of the index, {}-{}".format(*self.reference_years): reference,
            f"mean of its last {self.mean_years} years": average,
            "their ratio, r": ratio,
            "level, m": jnp.where(jnp.isnan(ratio), np.nan, level),
            "base TAC times the multiplier": base,
            "TAC": tac,
        }
        return Decision(jnp.asarray(view.tac).at[row].set(tac), steps)


def _one(key: str, given: str | None, names: tuple[str, ...]) -> str:
    if given is None and len(names) != 1:
        raise InputError(f"It takes one {key}. Set {key} to one of: {', '.join(names) or 'there is none'}.")
    return names[0] if given is None else given
