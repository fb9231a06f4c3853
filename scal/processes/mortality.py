"""Natural mortality."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from scal.arrays import AnyArray, label, namespace, stack, static, traced
from scal.errors import InputError
from scal.parameters import LOG, Parameter, ParameterBlock, Parameters
from scal.processes.biology_table import require
from scal.processes.growth import asymptote, by_age, interpolate
from scal.processes.life_history import LifeHistory, growth_curve
from scal.settings.keys import join_key, split_key
from scal.settings.stocks import Lorenzen
from scal.settings.study import Study


class Knot(NamedTuple):
    """An age at which M is estimated."""

    stock: str
    age: int


@traced
class Mortality:
    knots: tuple[Knot, ...] = label()
    seasons: int = static()
    varied_keys: tuple[str | None, ...] = static()
    """For each group, the key in `[vary]` of the number to which its M is proportional."""
    basis: Float[AnyArray, "season group age knot"]
    """What a unit of M at each knot adds at each age."""
    fixed: Float[AnyArray, "season group age"] = None
    """M as a rate for the whole of one of the model's years, less what the estimated knots add."""

    levels: Float[AnyArray, "group"] | None = None
    """The study's value of each such number."""

    @classmethod
    def of(cls, study: Study, life: LifeHistory) -> Self:
        for row, (name, group) in enumerate(study.groups):
            tabulated = life.tables[name][row % life.axes.sexes].natural_mortality
            known = group.natural_mortality is not None or tabulated is not None
            require(
                study, name, "natural_mortality", known, "is missing. Add it, or a biology table that has it"
            )
            if isinstance(group.natural_mortality, Lorenzen) and tabulated is None:
                growth = growth_curve(study, row)
                problem = "follows Lorenzen's curve, which needs a growth curve. Give one, or M by age"
                require(study, name, "natural_mortality", bool(growth and growth.k), problem)
                known = group.natural_mortality.at_age in life.axes.ages
                require(study, name, "natural_mortality.at_age", known, "must be one of the model's ages")
            given = _given(study, life, row)
            require(
                study,
                name,
                "natural_mortality",
                ((given > 0) & (given < 10 * life.axes.seasons / study.model.years_per_step)).all(),
                "must lie between 0 and 10",
            )
            problem = "differs by year or season in the table. Give one M an age"
            require(
                study,
                name,
                "natural_mortality",
                tabulated is None or (tabulated == tabulated[0, 0]).all(),
                problem,
            )
        knots = tuple(
            Knot(name, age)
            for name, stock in study.stocks.items()
            if life.tables[name][0].natural_mortality is None
            for age in stock.estimate_mortality_at
        )
        basis = np.zeros((life.axes.seasons, len(study.groups), len(life.axes.ages), len(knots)))
        for position, knot in enumerate(knots):
            values = study.stocks[knot.stock].natural_mortality
            assert isinstance(values, dict)
            # Males that have an M of their own do not follow the knots.
            unit = by_age({age: float(age == knot.age) for age in values}, life.axes.ages)
            for row, (name, group) in enumerate(study.groups):
                if name == knot.stock and group.natural_mortality is values:
                    ratio = group.mortality_scale / study.stocks[name].mortality_scale
                    basis[:, row, :, position] = _by_season(study, life, row, unit) * ratio
        basis *= study.model.years_per_step
        varied = {tuple(split_key(own.key)) for own in study.vary.values()}
        keys = tuple(join_key(path) if path in varied else None for path, _ in _levels(study))
        if any(keys) and life.settlement:
            raise InputError(
                f"{study.file}: M cannot vary by year with a model.settlement_time. Remove either."
            )
        return cls(knots=knots, seasons=life.axes.seasons, varied_keys=keys, basis=basis).at(study, life)

    def at(self, study: Study, life: LifeHistory) -> Self:
        whole = stack(
            (_given(study, life, row) * own.mortality_scale for row, (_, own) in enumerate(study.groups)), 1
        )
        whole = whole if study.model.years_per_step == 1 else whole * study.model.years_per_step
        return replace(
            self,
            fixed=whole - self.basis @ stack(self._at_knots(study)) if self.knots else whole,
            levels=stack(level for _, level in _levels(study)) if any(self.varied_keys) else None,
        )

    def block(self, study: Study) -> ParameterBlock:
        sd = study.priors.mortality_sd
        elements = [
            Parameter(f"ln_mortality[{knot.stock},{knot.age}]", start, True, -6, 1.5, (start, sd), LOG)
            for knot, start in zip(self.knots, np.log(self._at_knots(study)), strict=True)
        ]
        return ParameterBlock.of("ln_mortality", elements)

    def rates(self, parameters: Parameters) -> Float[AnyArray, "season group age"]:
        """The M of each season, which add up to the year's."""
        logs, annual = parameters["ln_mortality"], self.fixed
        if logs.size:
            annual = annual + self.basis @ namespace(logs).exp(logs)
        return annual if self.seasons == 1 else annual / self.seasons

    def by_year(
        self, parameters: Parameters, varied: dict[str, Float[AnyArray, "1+year"]]
    ) -> Float[AnyArray, "year+1 season group age"] | None:
        """None if M does not vary. The year after the last repeats it."""
        if self.levels is None:
            return None
        count = len(next(iter(varied.values())))
        factors = stack(
            (
                np.ones(count) if key is None else varied[key] / self.levels[row]
                for row, key in enumerate(self.varied_keys)
            ),
            1,
        )
        return self.rates(parameters)[None] * factors[np.r_[1:count, count - 1], None, :, None]

    def _at_knots(self, study: Study) -> list[AnyArray]:
        stocks = [(study.stocks[knot.stock], knot.age) for knot in self.knots]
        return [stock.natural_mortality[age] * stock.mortality_scale for stock, age in stocks]  # type: ignore[index]


def _levels(study: Study) -> Iterator[tuple[tuple[str, ...], AnyArray]]:
    """For each group, the path and value of any one number that gives its M."""
    for row, (name, group) in enumerate(study.groups):
        own = row % study.model.sexes and group.male.natural_mortality is not None
        path, given = ("stocks", name, *["male"] * own, "natural_mortality"), group.natural_mortality
        if isinstance(given, Lorenzen):
            yield (*path, "lorenzen"), given.lorenzen
        else:
            yield path, 1.0 if isinstance(given, dict | tuple | None) else given


def _given(study: Study, life: LifeHistory, row: int) -> Float[AnyArray, "season age"]:
    """A group's annual rates."""
    (name, group), axes = study.groups[row], life.axes
    given = group.natural_mortality
    if (tabulated := life.tables[name][row % axes.sexes].natural_mortality) is not None:
        return _by_season(study, life, row, tabulated[0, 0])
    assert given is not None
    if not isinstance(given, Lorenzen):
        return _by_season(study, life, row, by_age(given, axes.ages))
    growth = growth_curve(study, row)
    assert growth is not None
    lengths = life.mean_length[life.key_at((np.arange(axes.seasons) + 0.5) / axes.seasons)[0], row]
    xp = namespace(lengths, growth.k)
    # The mean over a year of an M that is inversely proportional to length.
    shape = xp.log1p(asymptote(growth) * xp.expm1(growth.k) / lengths)
    return given.lorenzen * shape / shape[0, given.at_age - axes.ages[0]]


def _by_season(
    study: Study, life: LifeHistory, row: int, values: Float[AnyArray, "age"]
) -> Float[AnyArray, "season age"]:
    ages, seasons = life.axes.ages, life.axes.seasons
    if not study.groups[row][1].mortality_by_season:
        return values[None] if seasons == 1 else stack([values] * seasons)
    starts = np.arange(seasons) / seasons - study.model.settlement_time % 1
    return interpolate(ages + starts[:, None], ages, values)
