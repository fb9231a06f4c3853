"""`[vary]`: numbers of the study that change by year. Each series starts in the year before the first."""

import re
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from scal.arrays import AnyArray, label, namespace, static, traced
from scal.errors import InputError, suggest
from scal.parameters import Parameter, ParameterBlock, Parameters
from scal.processes.axes import Axes, within
from scal.processes.selectivity_forms import expit
from scal.processes.study_numbers import StudyNumbers
from scal.settings.numbers import Number, Path, find_numbers
from scal.settings.study import Study
from scal.settings.vary import VarySettings

VARIABLE = {
    r"(fleets|surveys)\..+\.(age_)?selectivity\..+": "the numbers of a selectivity table",
    r"indices\..+\.ln_q": "an index's ln_q",
    r"stocks\..+\.recruitment\.shift": "a stock's recruitment.shift",
    r"stocks\..+\.natural_mortality(\.lorenzen)?": "a natural_mortality that is one number or Lorenzen's",
}
"""The keys whose series some process or term takes from `Rates.varied`."""
# Keeps the logit finite for a number that is at one of its limits.
SLACK = 1e-7
LARGEST_DEVIATION = 10


class Design(NamedTuple):
    """What shapes the calculation of one series."""

    name: str
    key: str
    positions: tuple[tuple[str, tuple[int, ...]], ...]
    """Of its numbers among the variation's, by their keys in `[vary]`."""
    limits: tuple[float, float] | None
    block_effect: str
    trend_scale: str
    covariate_effect: str
    deviations: str | None
    deviation_effect: str
    span: tuple[int, int]
    """The positions of the deviations' first year, and of the year after their last."""
    persist: bool

    @property
    def block(self) -> str:
        """The name of the deviations' parameter block."""
        return f"vary.{self.name}"


@traced
class Varied:
    design: Design = static()
    path: Path = label()
    in_block: Float[AnyArray, "1+year block"] | None
    """What each block's value counts for in each year."""
    covariate: Float[AnyArray, "1+year"] | None
    counted: Float[AnyArray, "deviation"] | None
    """0 for the deviations that a peel is without."""

    def series(
        self, numbers: dict[str, AnyArray], years: np.ndarray, parameters: Parameters
    ) -> Float[AnyArray, "1+year"]:
        design, base = self.design, numbers["base"]
        xp, values = namespace(base, parameters.get(design.block)), base * np.ones(len(years))
        if self.in_block is not None:
            if design.block_effect == "replace":
                values = values * (1 - self.in_block.sum(1))
            values = self._moved(values, self.in_block @ numbers["blocks"], design.block_effect)
        if design.trend_scale:
            values = self._trend(base, numbers["trend"], years)
        if self.covariate is not None:
            effect = numbers["slope"] * (self.covariate - numbers["covariate_midpoint"])
            values = self._moved(values, effect, design.covariate_effect)
        if self.counted is not None:
            (first, end), walk = design.span, numbers["sd"] * self.counted * parameters[design.block]
            if design.deviations == "random_walk":
                walk = np.tri(end - first) @ walk
            elif design.deviations == "mean_reverting":
                decay = xp.concatenate([np.ones(1), numbers["autocorrelation"] ** np.arange(1.0, len(walk))])
                walk = xp.convolve(walk, decay)[: len(walk)]
            moved = self._moved(values[first:end], walk, design.deviation_effect)
            later = moved[-1] * np.ones(len(years) - end) if design.persist else values[end:]
            values = xp.concatenate([values[:first], moved, later])
        return values

    def _moved(self, values: AnyArray, change: AnyArray, effect: str) -> AnyArray:
        xp = namespace(values, change)
        if effect == "multiply":
            return values * xp.exp(change)
        if effect == "logistic":
            return values * 2 * expit(change)
        if effect == "logit":
            low, high = self.design.limits or (0, 1)
            return low + (high - low) * expit(
                xp.log((values - low + SLACK) / (high - values + SLACK)) + change
            )
        return values + change

    def _trend(self, base: AnyArray, numbers: AnyArray, years: np.ndarray) -> Float[AnyArray, "1+year"]:
        if namespace(numbers) is np:
            from scipy.special import ndtr
        else:
            from jax.scipy.special import ndtr  # type: ignore[assignment]

        (end, middle, width), (low, high) = numbers, self.design.limits or (0, 1)
        first, span = years[1], years[-1] - years[1]
        if self.design.trend_scale == "share":
            end, middle = low + (high - low) * end, first + span * middle
        elif self.design.trend_scale == "logit":
            end, middle = self._moved(base, 2 * end, "logit"), first + span * expit(2 * middle + np.log(2))
        passed = ndtr((np.maximum(years, first) - middle) / width)
        return base + (end - base) * (passed - passed[0]) / (passed[-1] - passed[0])

    def changes(self, count: int) -> Bool[np.ndarray, "year"]:
        """Whether each of the model's years may differ from the one before."""
        changed, (first, end) = np.full(count, bool(self.design.trend_scale)), self.design.span
        for inputs in (self.in_block, self.covariate):
            if inputs is not None:
                changed |= np.diff(inputs, axis=0).reshape(count, -1).any(1)
        if self.counted is not None:
            changed[first - 1 : end] = True
            changed[end - 1 :] &= not self.design.persist
        return changed


@traced
class Variation:
    years: tuple[int, ...] = static()
    """From the year before the first."""
    numbers: StudyNumbers
    varied: dict[str, Varied]
    """By the key that varies."""

    @classmethod
    def of(cls, study: Study, covariates: pd.DataFrame, axes: Axes) -> Self | None:
        if not study.vary:
            return None
        years, varied = np.arange(axes.years[0] - 1, axes.years[-1] + 1), dict[str, Varied]()
        bases = {name: _base(study, name) for name in study.vary}
        paths = {name: _paths(name, own, bases[name].path) for name, own in study.vary.items()}
        numbers = StudyNumbers.of(study, (path for own in paths.values() for key in own for path in own[key]))
        for name, own in study.vary.items():
            key = bases[name].key
            if key in varied:
                raise InputError(
                    f'{study.file}: vary.{name} and vary.{varied[key].design.name} both vary "{key}". '
                    "Merge them into one table."
                )
            deviating = 1 + np.flatnonzero(within(axes.years, own.years) & bool(own.deviations))
            design = Design(
                name,
                key,
                tuple(
                    (part, tuple(map(numbers.positions.__getitem__, at))) for part, at in paths[name].items()
                ),
                own.limits,
                own.block_effect,
                own.trend.scale if own.trend else "",
                own.covariate_effect,
                own.deviations,
                own.deviation_effect,
                (int(deviating[0]), int(deviating[-1]) + 1) if len(deviating) else (0, 0),
                own.persist,
            )
            varied[key] = Varied(
                design=design,
                path=bases[name].path,
                in_block=_in_block(own, years) if own.blocks else None,
                covariate=_covariate(study, name, covariates, years) if own.covariate else None,
                counted=np.ones(len(deviating)) if len(deviating) else None,
            )
        return cls(years=tuple(years.tolist()), numbers=numbers, varied=varied)

    def at(self, study: Study) -> Self:
        return replace(self, numbers=self.numbers.at(study))

    def until(self, last_year: int) -> Self:
        """The block of `last_year` goes on, and later deviations are at their expected value."""
        years, varied = np.array(self.years), {}
        for key, own in self.varied.items():
            if own.in_block is not None:
                own = replace(own, in_block=own.in_block[np.minimum(years, last_year) - years[0]])
            if own.counted is not None:
                own = replace(own, counted=own.counted * (years[slice(*own.design.span)] <= last_year))
            varied[key] = own
        return replace(self, varied=varied)

    def own_numbers(self, own: Varied) -> dict[str, AnyArray]:
        values = self.numbers.values
        return {
            key: namespace(values).stack([values[at] for at in positions])
            if key in ("blocks", "trend")
            else values[positions[0]]
            for key, positions in own.design.positions
        }

    def series(self, parameters: Parameters) -> dict[str, Float[AnyArray, "1+year"]]:
        years = np.array(self.years)
        return {key: own.series(self.own_numbers(own), years, parameters) for key, own in self.varied.items()}

    def expected(self) -> dict[str, Float[np.ndarray, "1+year"]]:
        """The series with no deviations."""
        return self.series({block.name: np.zeros(block.shape) for block in self.parameter_blocks()})

    def parameter_blocks(self) -> list[ParameterBlock]:
        """The deviations, in units of their SD."""
        limit = LARGEST_DEVIATION
        return [
            ParameterBlock.of(
                own.design.block,
                [
                    Parameter(f"deviation[{own.design.name},{year}]", 0, True, -limit, limit, first_year=year)
                    for year in self.years[slice(*own.design.span)]
                ],
            )
            for own in self.varied.values()
            if own.counted is not None
        ]

    def first_years(self) -> dict[Path, int]:
        """For each number, the first year on which it bears; or the year after the last."""
        years, found = np.array(self.years), dict[Path, int]()

        def first(bears: Any) -> int:
            return int(years[np.flatnonzero(bears)[0]] if np.any(bears) else years[-1] + 1)

        for own in self.varied.values():
            table, (start, end) = ("vary", own.design.name), own.design.span
            if own.in_block is not None:
                for block, counts in enumerate(own.in_block.T):
                    found[*table, "blocks", block, "value"] = first(counts)
                if own.design.block_effect == "replace":
                    found[own.path] = first(np.r_[False, own.in_block[1:].sum(1) == 0])
            if own.covariate is not None:
                found[*table, "slope"] = found[*table, "covariate_midpoint"] = first(own.covariate)
            found[*table, "sd"] = found[*table, "autocorrelation"] = first(
                years >= years[start] if end else 0
            )
        return found


def _base(study: Study, name: str) -> Number:
    key, where = study.vary[name].key, f"{study.file}: vary.{name}.key: "
    number, *others = find_numbers(study, key, where)
    if others:
        raise InputError(f'{where}"{key}" holds several numbers. Name one, such as "{number.key}".')
    if not any(re.fullmatch(pattern, number.key) for pattern in VARIABLE):
        raise InputError(f'{where}"{key}" cannot vary by year. These can: {"; ".join(VARIABLE.values())}.')
    if (limits := study.vary[name].limits) and not limits[0] <= number.value <= limits[1]:
        raise InputError(f'{where}"{key}" is {number.value:g}, which is outside its limits. Widen them.')
    return number


def _paths(name: str, settings: VarySettings, base: Path) -> dict[str, list[Path]]:
    """Of the numbers that a series depends on."""
    table, keys = ("vary", name), ["slope", "covariate_midpoint"] * bool(settings.covariate)
    keys += ["sd"] * bool(settings.deviations)
    keys += ["autocorrelation"] * (settings.deviations == "mean_reverting" or settings.correlated_steps)
    paths: dict[str, list[Path]] = {"base": [base]} | {key: [(*table, key)] for key in keys}
    if settings.blocks:
        paths["blocks"] = [(*table, "blocks", block, "value") for block in range(len(settings.blocks))]
    if settings.trend:
        paths["trend"] = [(*table, "trend", key) for key in ("end", "middle", "width")]
    return paths


def _in_block(settings: VarySettings, years: np.ndarray) -> Float[np.ndarray, "1+year block"]:
    """Where blocks overlap, the later one in the list holds."""
    count = len(settings.blocks)
    counts = np.zeros((len(years), count))
    rows = np.tri(count) if settings.block_effect == "accumulate" else np.eye(count)
    for block, row in zip(settings.blocks, rows, strict=True):
        counts[within(years, block.years)] = row
    return counts


def _covariate(
    study: Study, name: str, table: pd.DataFrame, years: np.ndarray
) -> Float[np.ndarray, "1+year"]:
    """Zero in the years that have no value."""
    wanted, names = str(study.vary[name].covariate), table["covariate"].unique()
    if wanted not in names:
        remedy = suggest(wanted, names) if len(names) else "Give that table as data.covariates."
        raise InputError(
            f'{study.file}: vary.{name}.covariate: "{wanted}" is not in the covariates. {remedy}'
        )
    values = table[table["covariate"] == wanted].groupby("year")["value"].last()
    return values.reindex(years).fillna(0).to_numpy(float)
