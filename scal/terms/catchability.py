"""The catchability of each index: in closed form or given, its own or shared, constant or by year."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from jaxtyping import Array, Bool, Float

from scal.arrays import AnyArray, label, stack, static, traced
from scal.population.trajectory import Trajectory
from scal.settings.keys import join_key
from scal.settings.study import Study
from scal.terms.base import ratio


def given_or_zero(values: Sequence[float | None]) -> Float[AnyArray, "index"] | None:
    """None if no index has the setting, so that it costs nothing."""
    if all(own is None for own in values):
        return None
    return stack(0 if own is None else own for own in values)


@traced
class Catchability:
    """An index that is named by `same_q_as` leads those that name it. Every other leads itself."""

    is_own: Bool[np.ndarray, "index"] = label()
    """Whether its q is found from its own values alone."""
    keys: tuple[str, ...] = static()
    """Of each index's ln_q in the study, if any index has one."""
    inherits: Float[AnyArray, "index index"]
    """1 where the row's ln_q is a part of the column's."""
    pooled: Float[AnyArray, "index index"]
    """1 where the row's values count towards the column's closed form."""
    correction: Float[AnyArray, "index"]
    """1/2 where the closed form is corrected for bias."""
    ln_q: Float[AnyArray, "index"] | None = None

    @classmethod
    def of(cls, study: Study) -> Self:
        names, settings = list(study.indices), list(study.indices.values())
        leader = np.array([names.index(own.same_q_as or name) for name, own in study.indices.items()])
        given, each = np.array([own.ln_q is not None for own in settings]), np.arange(len(names))[:, None]
        pooled = (leader[:, None] == leader) & ~given[leader]
        return cls(
            is_own=pooled.sum(0) == 1,
            keys=tuple(join_key(("indices", name, "ln_q")) for name in names) if given.any() else (),
            inherits=((each == each.T) | (each == leader)) * 1.0,
            pooled=pooled * 1.0,
            correction=np.array([("q" in settings[own].bias_corrected) / 2 for own in leader]),
        )

    def at(self, study: Study) -> Self:
        return replace(self, ln_q=given_or_zero([own.ln_q for own in study.indices.values()]))

    def given(
        self, trajectory: Trajectory
    ) -> tuple[Float[AnyArray, "#year #index"], Float[AnyArray, "index"]]:
        """The part of ln q that the study gives: in each year less that of the last, and in the last."""
        if self.ln_q is None:
            return 0.0, np.zeros(len(self.correction))
        ln_q = self.ln_q[None]
        for position, key in enumerate(self.keys):
            if (series := trajectory.rates.varied.get(key)) is not None:
                own = (np.arange(len(self.keys)) == position)[None]
                ln_q = ln_q * ~own + series[1:, None] * own
        ln_q = ln_q @ self.inherits
        return ln_q - ln_q[-1:], ln_q[-1]

    def solved(
        self,
        difference: Float[Array, "year index"],
        weight: Float[Array, "year index"],
        variance: Float[Array, "year index"],
    ) -> Float[Array, "index"]:
        """The rest of ln q (B16), from the logarithms of the values over their predictions."""
        precision = weight / variance
        total = (precision * difference).sum(0) + self.correction * weight.sum(0)
        return ratio(total @ self.pooled, precision.sum(0) @ self.pooled)
