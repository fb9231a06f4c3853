"""Selectivity: its forms, its periods, and its conversion from length to age."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from scal.arrays import AnyArray, label, namespace, static, traced
from scal.parameters import LOG, Parameter, ParameterBlock, Parameters
from scal.processes.life_history import LifeHistory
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


@traced
class Selectivity:
    periods: tuple[Period, ...] = label()
    forms: tuple[str, ...] = static()
    """Of each period."""
    lengths: Float[AnyArray, "length"]
    fleet_period: Int[AnyArray, "year fleet"]
    fleet_key: Int[AnyArray, "year season fleet"]
    """The age-length key that each fleet meets."""

    @classmethod
    def of(cls, study: Study, life: LifeHistory) -> Self:
        axes, periods, own = life.axes, list[Period](), {}
        first, last = int(axes.years[0]), int(axes.years[-1])
        for name, fleet in study.fleets.items():
            if not fleet.mirror:
                starts = [first, *(year for year in fleet.blocks if first < year <= last)]
                own[name] = len(periods) + np.searchsorted(starts, axes.years, side="right") - 1
                ends = [*starts[1:], last + 1]
                periods += [Period(name, start, end - 1) for start, end in zip(starts, ends, strict=True)]
        # An annual model sees each fleet's fish at the size that they have in its season.
        seasons = [
            [step if axes.seasons > 1 else fleet.season - 1 for fleet in study.fleets.values()]
            for step in range(axes.seasons)
        ]
        by_fleet = [own[fleet.mirror or name] for name, fleet in study.fleets.items()]
        return cls(
            periods=tuple(periods),
            forms=tuple(study.fleets[period.fleet].selectivity for period in periods),
            lengths=axes.lengths,
            fleet_period=np.stack(by_fleet, 1).astype(np.int32),
            fleet_key=life.key_of[:-1, seasons].astype(np.int32),
        )

    def at_length(self, parameters: Parameters) -> Float[AnyArray, "period length"]:
        xp, forms = namespace(parameters["selectivity"]), np.array(self.forms)
        values, curves = xp.exp(parameters["selectivity"]).T[:, :, None], 0.0
        for form in dict.fromkeys(self.forms):
            curve = FORMS[form](self.lengths[None], *values[: FORMS[form].__code__.co_argcount - 1])
            curves = curve if (forms == form).all() else xp.where((forms == form)[:, None], curve, curves)
        return curves

    def block(self, study: Study, life: LifeHistory, sampled: SampledLengths) -> ParameterBlock:
        rows = []
        for position, (period, form) in enumerate(zip(self.periods, self.forms, strict=True)):
            own = sampled.period == position
            rows.append(_parameters(study, life, period, form, sampled.length[own], sampled.proportion[own]))
        return ParameterBlock.of("selectivity", rows)


def selected_at_age(
    curves: Float[AnyArray, "curve length"], life: LifeHistory
) -> Float[AnyArray, "curve 2 key group age"]:
    """Each curve through each age-length key: its selectivity (B10), then its selected weight (B7)."""
    product = curves @ life.keys.reshape(-1, curves.shape[1]).T
    return product.reshape(len(curves), *life.keys.shape[:-1])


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
    width, longest = study.model.length_grid.width, life.axes.length_edges[-1]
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
        )
        for position, (name, step) in enumerate(STEPS.items())
    ]
