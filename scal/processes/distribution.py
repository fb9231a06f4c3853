"""How each stock is shared among the areas."""

from typing import Self

import numpy as np
from jaxtyping import Float

from scal.arrays import AnyArray, label, namespace, traced
from scal.parameters import LOGIT, Parameter, ParameterBlock, Parameters
from scal.processes.axes import Axes
from scal.settings.study import Study

ABSENT_LOGIT = -40.0


@traced
class Distribution:
    block: ParameterBlock = label()
    """A logit for each class of a stock's ages in each area other than its own."""
    offset: Float[AnyArray, "group area age"]
    """The logit of being in an area against the stock's own, less what the parameters add."""
    basis: Float[AnyArray, "group area age presence"]

    @classmethod
    def of(cls, study: Study, axes: Axes) -> Self:
        offset = np.full((len(axes.stocks), len(axes.areas), len(axes.ages)), ABSENT_LOGIT)
        elements, members = [], []
        for row, (name, stock) in enumerate(study.stocks.items()):
            offset[row, axes.areas.index(study.stock_area(name))] = 0
            at_home = 1 - sum(presence.fraction for presence in stock.distribution.values())
            for area, presence in stock.distribution.items():
                offset[row, axes.areas.index(area)] = 0
                later = (age for age in presence.age_classes if axes.ages[0] < age <= axes.ages[-1])
                starts = [int(axes.ages[0]), *later]
                own_class = np.searchsorted(starts, axes.ages, side="right") - 1
                logit = np.log(presence.fraction / at_home) if presence.fraction else ABSENT_LOGIT
                free, prior = presence.estimate and presence.fraction > 0, (logit, presence.prior_sd)
                for position, age in enumerate(starts):
                    title = f"logit_presence[{name},{area},{age}]"
                    elements.append(Parameter(title, logit, free, -20, 10, prior, LOGIT))
                    members.append((row, axes.areas.index(area), own_class == position))
        basis = np.zeros((*offset.shape, len(members)))
        for position, place in enumerate(members):
            basis[*place, position] = 1
        block = ParameterBlock.of("logit_presence", elements)
        return cls(block=block, offset=offset[axes.group_stocks], basis=basis[axes.group_stocks])

    def shares(self, parameters: Parameters) -> Float[AnyArray, "group area age"]:
        if self.offset.shape[1] == 1:
            return np.ones(self.offset.shape)
        logits = self.offset + self.basis @ parameters["logit_presence"]
        odds = namespace(logits).exp(logits)
        return odds / odds.sum(1, keepdims=True)
