"""Natural mortality."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from scal.arrays import AnyArray, label, namespace, stack, static, traced
from scal.parameters import LOG, Parameter, ParameterBlock, Parameters
from scal.processes.biology_table import require
from scal.processes.growth import by_age
from scal.processes.life_history import LifeHistory
from scal.settings.model import StockSettings
from scal.settings.study import Study


class Knot(NamedTuple):
    """An age at which M is estimated."""

    stock: str
    age: int


@traced
class Mortality:
    knots: tuple[Knot, ...] = label()
    seasons: int = static()
    basis: Float[AnyArray, "group age knot"]
    """What a unit of M at each knot adds at each age."""
    fixed: Float[AnyArray, "group age"] = None
    """Annual M, less what the estimated knots add."""

    @classmethod
    def of(cls, study: Study, life: LifeHistory) -> Self:
        for name, group in study.groups:
            tabulated = life.tables[name].natural_mortality
            known = group.natural_mortality is not None or tabulated is not None
            require(
                study, name, "natural_mortality", known, "is missing. Add it, or a biology table that has it"
            )
            given = _given(group, life, name)
            require(
                study,
                name,
                "natural_mortality",
                ((given > 0) & (given < 10)).all(),
                "must lie between 0 and 10",
            )
            problem = "differs by year or season in the table. Give one M an age"
            require(
                study, name, "natural_mortality", tabulated is None or (tabulated == given).all(), problem
            )
        knots = tuple(
            Knot(name, age)
            for name, stock in study.stocks.items()
            if life.tables[name].natural_mortality is None
            for age in stock.estimate_mortality_at
        )
        basis = np.zeros((len(study.groups), len(life.axes.ages), len(knots)))
        for position, knot in enumerate(knots):
            values = study.stocks[knot.stock].natural_mortality
            assert isinstance(values, dict)
            # Males that have an M of their own do not follow the knots.
            rows = [name == knot.stock and group.natural_mortality is values for name, group in study.groups]
            basis[rows, :, position] = by_age({age: float(age == knot.age) for age in values}, life.axes.ages)
        return cls(knots=knots, seasons=life.axes.seasons, basis=basis).at(study, life)

    def at(self, study: Study, life: LifeHistory) -> Self:
        whole = stack(_given(group, life, name) * group.mortality_scale for name, group in study.groups)
        return replace(self, fixed=whole - self.basis @ stack(self._at_knots(study)) if self.knots else whole)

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
        return annual[None] if self.seasons == 1 else stack([annual / self.seasons] * self.seasons)

    def _at_knots(self, study: Study) -> list[AnyArray]:
        stocks = [(study.stocks[knot.stock], knot.age) for knot in self.knots]
        return [stock.natural_mortality[age] * stock.mortality_scale for stock, age in stocks]  # type: ignore[index]


def _given(group: StockSettings, life: LifeHistory, stock: str) -> Float[AnyArray, "age"]:
    if (tabulated := life.tables[stock].natural_mortality) is not None:
        return tabulated[0, 0]
    assert group.natural_mortality is not None
    return by_age(group.natural_mortality, life.axes.ages)
