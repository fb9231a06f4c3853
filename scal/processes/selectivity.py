"""Selectivity: its periods, the paper's two forms, and its conversion from length to age."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from scal.arrays import AnyArray, label, namespace, static, traced
from scal.errors import InputError
from scal.parameters import LOG, Parameter, ParameterBlock, Parameters
from scal.processes.life_history import LifeHistory
from scal.processes.selectivity_curves import CurveSet, Wanted
from scal.processes.variation import Variation
from scal.settings.model import Curve
from scal.settings.numbers import Path
from scal.settings.study import Study


def logistic(lengths: AnyArray, a1: AnyArray, b1: AnyArray) -> AnyArray:
    xp = namespace(lengths, a1, b1)
    return 1 / (1 + xp.exp(xp.minimum(-a1 * (lengths - b1), 100)))


def double_logistic(
    lengths: AnyArray, a1: AnyArray, b1: AnyArray, a2: AnyArray, b2_minus_b1: AnyArray
) -> AnyArray:
    """B21, not rescaled."""
    return logistic(lengths, a1, b1) * logistic(lengths, -a2, b1 + b2_minus_b1)


FORMS: dict[str, Callable[..., AnyArray]] = {"logistic": logistic, "double_logistic": double_logistic}
# The parameters of the logistic forms, and the size of step that suits each.
STEPS = {"a1": 0.5, "b1": 0.2, "a2": 1.0, "b2_minus_b1": 0.7}


class Period(NamedTuple):
    """The years in which a fleet, and those that mirror it, keep one selectivity: a block, to users."""

    fleet: str
    first_year: int
    last_year: int

    @property
    def label(self) -> str:
        return f"{self.fleet}:{self.first_year}"


class SampledLengths(NamedTuple):
    """A typical length of each group of classes in some samples, and the group's proportion."""

    period: Int[np.ndarray, "group"]
    length: Float[np.ndarray, "group"]
    proportion: Float[np.ndarray, "group"]


class Sources(NamedTuple):
    """Where a fleet or survey takes its selectivity from. Those with the same sources share their periods."""

    length: str
    within: tuple[float, float] | None
    age: Path | None

    @classmethod
    def of(cls, study: Study, name: str) -> Self:
        gear = study.gears[name]
        aged = name if gear.age_selectivity else gear.age_mirror or gear.mirror or name
        aged = study.gears[aged].age_mirror or aged
        age = (*study.gear_path(aged), "age_selectivity") if study.gears[aged].age_selectivity else None
        return cls(gear.mirror or name, gear.mirror_within, age)


@traced
class Selectivity:
    """A selectivity named by a word has a row of the block "selectivity" for each of its `blocks`.

    One given as a table takes its numbers from the study.
    """

    periods: tuple[Period, ...] = label()
    blocks: tuple[Period, ...] = label()
    period_block: Int[np.ndarray, "period"] = label()
    """-1 for a table."""
    forms: tuple[str, ...] = static()
    """Of each block."""
    areas: tuple[int, ...] = static()
    """Of each fleet and survey."""
    lengths: Float[AnyArray, "length"]
    fleet_period: Int[AnyArray, "year gear"]
    fleet_key: Int[AnyArray, "year season gear"]
    """The age-length key that each fleet or survey meets."""
    length_curves: CurveSet | None
    age_curves: CurveSet | None

    @classmethod
    def of(cls, study: Study, life: LifeHistory, variation: Variation | None) -> Self:
        axes, gears, varied = life.axes, study.gears, variation.varied if variation else {}
        blocks, block_of = list[Period](), {}
        for name, gear in gears.items():
            if not gear.mirror and not isinstance(gear.selectivity, Curve):
                block_of[name] = _add_periods(blocks, name, axes.years, np.isin(axes.years, gear.blocks))

        periods, period_of, at_length, at_age = list[Period](), {}, list[Wanted](), list[Wanted]()
        sources = {name: Sources.of(study, name) for name in gears}
        for name in sorted(gears, key=lambda name: bool(gears[name].mirror)):
            if (own := sources[name]) in period_of:
                continue
            table, first = (*study.gear_path(own.length), "selectivity"), len(periods)
            changes = np.isin(axes.years, gears[own.length].blocks)
            for series in varied.values():
                if series.path[:3] in (table, own.age):
                    changes |= series.changes(len(axes.years))
            period_of[own] = _add_periods(periods, name, axes.years, changes)
            for year in (period.first_year - int(axes.years[0]) for period in periods[first:]):
                source = int(block_of[own.length][year]) if own.length in block_of else table
                at_length.append(Wanted(source, year, own.within))
                at_age.append(Wanted(own.age, year))
        period_block = np.array([own.source if isinstance(own.source, int) else -1 for own in at_length])
        plain = period_block.tolist() == list(range(len(blocks))) and not any(own.within for own in at_length)
        aged = any(own.source for own in at_age)
        # An annual model sees each fleet's fish at the size that they have in its season.
        seasons = [
            [step if axes.seasons > 1 else gear.season - 1 for gear in gears.values()]
            for step in range(axes.seasons)
        ]
        selectivity = cls(
            periods=tuple(periods),
            blocks=tuple(blocks),
            period_block=period_block,
            forms=tuple(str(gears[block.fleet].selectivity) for block in blocks),
            areas=tuple(axes.areas.index(study.fleet_area(name)) for name in gears),
            lengths=axes.lengths,
            fleet_period=np.stack([period_of[own] for own in sources.values()], 1).astype(np.int32),
            fleet_key=life.key_of[:-1, seasons].astype(np.int32),
            length_curves=None if plain else CurveSet.of(study, axes.lengths, at_length, len(blocks), varied),
            age_curves=CurveSet.of(study, axes.ages, at_age, 0, varied) if aged else None,
        )
        selectivity._check(study, variation)
        return selectivity

    def _check(self, study: Study, variation: Variation | None) -> None:
        series = variation.expected() if variation else {}
        ready = np.ones((len(self.blocks), len(self.lengths)))
        for key, curves, given in (
            ("selectivity", self.length_curves, ready),
            ("age_selectivity", self.age_curves, None),
        ):
            with np.errstate(all="ignore"):
                selected = () if curves is None else curves.curves(series, given)
            for period, own in zip(self.periods, selected, strict=False):
                if not (np.isfinite(own).all() and own.any() and own.min() > -1e-6):
                    raise InputError(
                        f"{study.file}: {'.'.join(study.gear_path(period.fleet))}.{key} selects nothing, or "
                        f"is negative or undefined, in {period.first_year}. Check its numbers against the "
                        "model's lengths and ages."
                    )

    def at(self, study: Study) -> Self:
        at_length, at_age = (own and own.at(study) for own in (self.length_curves, self.age_curves))
        return replace(self, length_curves=at_length, age_curves=at_age)

    def at_length(
        self, parameters: Parameters, varied: Mapping[str, AnyArray]
    ) -> Float[AnyArray, "period #group length"]:
        xp, forms = namespace(parameters["selectivity"]), np.array(self.forms)
        curves: AnyArray = None
        values = xp.exp(parameters["selectivity"]).T[:, :, None] if self.forms else ()
        for form in dict.fromkeys(self.forms):
            curve = FORMS[form](self.lengths[None], *values[: FORMS[form].__code__.co_argcount - 1])
            curves = curve if curves is None else xp.where((forms == form)[:, None], curve, curves)
        return curves[:, None] if self.length_curves is None else self.length_curves.curves(varied, curves)

    def at_age(self, varied: Mapping[str, AnyArray]) -> Float[AnyArray, "period #group age"] | None:
        return None if self.age_curves is None else self.age_curves.curves(varied)

    def block(self, study: Study, life: LifeHistory, sampled: SampledLengths) -> ParameterBlock:
        rows, block = [], self.period_block[sampled.period.astype(int)]
        for position, (period, form) in enumerate(zip(self.blocks, self.forms, strict=True)):
            own = block == position
            rows.append(_parameters(study, life, period, form, sampled.length[own], sampled.proportion[own]))
        return ParameterBlock.of("selectivity", rows)


def selected_at_age(
    curves: Float[AnyArray, "curve #group length"], life: LifeHistory
) -> Float[AnyArray, "curve 2 key group age"]:
    """Each curve through each age-length key: its selectivity (B10), then its selected weight (B7)."""
    if curves.shape[1] > 1:
        return namespace(curves, life.keys).einsum("cgl,wkgal->cwkga", curves, life.keys)
    product = curves[:, 0] @ life.keys.reshape(-1, curves.shape[2]).T
    return product.reshape(len(curves), *life.keys.shape[:-1])


def _add_periods(
    periods: list[Period], name: str, years: Int[np.ndarray, "year"], changes: Bool[np.ndarray, "year"]
) -> Int[np.ndarray, "year"]:
    """Append a period for each spell without a change, and give each year's position among them."""
    starts, first = [int(years[0]), *years[1:][changes[1:]].tolist()], len(periods)
    ends = [*starts[1:], int(years[-1]) + 1]
    periods += [Period(name, start, end - 1) for start, end in zip(starts, ends, strict=True)]
    return first + np.searchsorted(starts, years, side="right") - 1


def _parameters(
    study: Study,
    life: LifeHistory,
    period: Period,
    form: str,
    lengths: Float[np.ndarray, "group"],
    proportions: Float[np.ndarray, "group"],
) -> list[Parameter]:
    """Given prior means are the start too. Otherwise growth gives the means, and the samples the start."""
    priors = study.priors
    if priors.selectivity_means is not None:
        means = start = np.array(priors.selectivity_means)
    else:
        typical = 0.4 * life.mean_length.max()
        means = start = np.array([10 / typical, typical, 5 / typical, typical])
        if len(lengths):
            short, long = np.quantile(lengths, [0.25, 0.95], weights=proportions, method="inverted_cdf")
            start = np.array([means[0], short, means[2], max(long - short, typical / 5)])
    informed = priors.selectivity or len(lengths) > 0
    width, longest = np.diff(life.axes.length_edges).min(), life.axes.length_edges[-1]
    slopes, places = np.log([0.1 / longest, 50 / width]), np.log([longest / 5000, longest * 20])
    return [
        Parameter(
            f"ln_{name}[{period.label}]",
            np.log(start[position]),
            informed and (form == "double_logistic" or position < 2),
            (places if position % 2 else slopes)[0],
            (places if position % 2 else slopes)[1],
            (np.log(means[position]), priors.selectivity_sds[position] if priors.selectivity else np.inf),
            LOG,
            step,
            added_to=f"ln_b1[{period.label}]" if name == "b2_minus_b1" else "",
        )
        for position, (name, step) in enumerate(STEPS.items())
    ]
