"""The biology and selectivity that a draft takes from the Stock Synthesis run beside a data file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from scal.data.readers.stock_synthesis.run import Run
from scal.data.readers.stock_synthesis.selectivity import MIRRORS

_CONSTANT, _LORENZEN = 0, 2
_VON_BERTALANFFY, _RICHARDS = 1, 2
_BY_LENGTH, _BY_AGE = 1, 2
_LOGISTIC = 1
_CURVE = ("young_age", "old_age", "young_length", "old_length", "k")

Ages = Float[np.ndarray, " age"]
LengthAt = Callable[[Any], Ages]


@dataclass(frozen=True)
class ControlSummary:
    """Of the females, where there are two sexes. Whatever is absent is left for the user to supply."""

    name: str
    values: dict[str, float]
    maturity_at_age: Sequence[float]
    mortality_at_age: Sequence[float]
    """Both from age 0, and empty unless the file lists them."""
    patterns: Sequence[tuple[float, float]]
    """Each fleet's pattern of selectivity at length, and its special option."""

    @classmethod
    def of(cls, run: Run) -> "ControlSummary":
        control = run.control
        biology, recruitment, females = control.biology, control.recruitment, control.biology.groups[0]
        growth, mortality, reproduction = biology.growth, biology.mortality, biology.reproduction
        parameters = {**recruitment.parameters, **females.reproduction}
        if recruitment.curve.value != "beverton_holt":
            parameters.pop("steepness", None)
        if not run.weights:  # With weights at age, the growth parameters are only placeholders.
            parameters |= females.growth | females.weight
        values = {name: parameter.value for name, parameter in parameters.items()} | {
            "growth_form": growth.form.value,
            "young_age": growth.young_age,
            "old_age": growth.old_age,
            "spread_form": growth.spread.value,
            "maturity_form": reproduction.maturity.value,
            "first_mature_age": reproduction.first_mature_age,
            "mortality_form": mortality.form.value,
        }
        rates = [parameter.value for parameter in females.mortality]
        values |= dict(zip(["mortality"], rates, strict=False))
        values |= dict(zip(["reference_age"], mortality.ages, strict=False))
        at_age: Sequence[float] = mortality.at_age[0].value if mortality.at_age else ()
        if mortality.form.value == 1 and biology.offsets.value != 3:
            at_age = np.interp(np.arange(run.data.oldest_age + 1), mortality.ages, rates).tolist()
        return cls(
            " and ".join(filter(None, [run.starter.control_file.value, run.estimates_file])),
            values,
            reproduction.table[0].value if reproduction.maturity.value == 3 else (),
            at_age,
            [(curve.pattern, curve.special) for curve in control.selectivity.at_length],
        )

    def _all(self, *names: str) -> list[float]:
        return [self.values[name] for name in names] if self.values.keys() >= set(names) else []

    def biology(self, oldest: int) -> dict[str, Any]:
        """Settings of a stock, for ages from 1."""
        ages, steepness = np.arange(1.0, oldest + 1), self.values.get("steepness", 0)
        with np.errstate(all="ignore"):
            growth, curve = self._growth(ages)
            found = {
                "growth": growth,
                "weight": dict(zip("ab", self._all("weight_a", "weight_b"), strict=False)),
                "maturity": self._maturity(ages, curve),
                "natural_mortality": self._mortality(ages, curve),
                "steepness": steepness if 0.2 < steepness <= 1 else None,
                "sigma_r": self.values.get("sigma_r"),
            }
        return {key: value for key, value in found.items() if value}

    def _growth(self, ages: Ages) -> tuple[dict[str, Any], LengthAt | None]:
        values = self._all("growth_form", *_CURVE, "young_spread", "old_spread", "spread_form")
        if not values or values[0] not in (_VON_BERTALANFFY, _RICHARDS) or values[-1] > 3:
            return {}, None
        form, young, old, short, long, k, young_spread, old_spread, spread_form = values
        shape = (self.values.get("shape") if form == _RICHARDS else 1) or 1
        if min(short, long, k, young_spread, old_spread) <= 0 or old <= young:
            return {}, None

        def curve(age: Any) -> Ages:
            grown = np.expm1(-k * (age - young)) / np.expm1(-k * (old - young))
            return (short**shape + (long**shape - short**shape) * grown) ** (1 / shape)

        if not (curve(ages) > 0).all():
            return {}, None
        # Forms 0 and 2 are linear in length, 1 and 3 in age; 0 and 1 give a CV, 2 and 3 an SD.
        along = curve(ages) if spread_form % 2 == 0 else ages
        ends = [short, long] if spread_form % 2 == 0 else [young, min(old, ages[-1])]
        spread = _listed(np.interp(along, ends, [young_spread, old_spread]))
        settings = {"curve": "richards", "ages": [young, old], "lengths": [short, long], "k": k}
        return settings | {"shape": shape, "cv" if spread_form < 2 else "sd": spread}, curve

    def _maturity(self, ages: Ages, curve: LengthAt | None) -> list[float]:
        form, logistic = self.values.get("maturity_form"), self._all("maturity_midpoint", "maturity_slope")
        along = ages if form == _BY_AGE else curve(ages) if form == _BY_LENGTH and curve else None
        if self.maturity_at_age:
            mature = _at(ages, self.maturity_at_age)
        elif logistic and along is not None:
            mature = 1 / (1 + np.exp(logistic[1] * (along - logistic[0])))
        else:
            return []
        return _listed(mature * (ages >= self.values.get("first_mature_age", 0)))

    def _mortality(self, ages: Ages, curve: LengthAt | None) -> float | list[float] | None:
        form, lorenzen = self.values.get("mortality_form"), self._all("mortality", "reference_age", "k")
        if self.mortality_at_age:
            return _listed(_at(ages, self.mortality_at_age))
        if form == _LORENZEN and lorenzen and curve:
            # Lorenzen's M, inversely proportional to length, integrated over a year of growth from mid-year.
            rate, reference, k = lorenzen
            gain = curve(np.inf) * np.expm1(k)
            return _listed(
                rate * np.log1p(gain / curve(ages + 0.5)) / np.log1p(gain / curve(reference + 0.5))
            )
        return self.values.get("mortality") if form == _CONSTANT else None

    def selectivity(self, names: list[str]) -> tuple[list[str], dict[str, str]]:
        """The fleets with logistic selectivity at length, and the fleet that each mirror follows."""
        patterns = dict(zip(names, self.patterns, strict=False)) if len(self.patterns) >= len(names) else {}
        mirrors = {
            name: names[int(special) - 1]
            for name, (pattern, special) in patterns.items()
            if pattern in MIRRORS and 1 <= special <= len(names)
        }
        return [name for name, (pattern, _) in patterns.items() if pattern == _LOGISTIC], mirrors


def _at(ages: Ages, from_age_0: Sequence[float]) -> Ages:
    return np.interp(ages, np.arange(len(from_age_0)), from_age_0)


def _listed(values: Ages) -> list[float]:
    """A list by age, without the repeats of its last value."""
    listed = np.round(values, 3).tolist()
    while len(listed) > 1 and listed[-1] == listed[-2]:
        listed.pop()
    return listed
