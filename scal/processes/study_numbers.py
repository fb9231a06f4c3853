"""Many numbers of a study as one array, which is quicker to trace and to differentiate than each apart."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Self

import numpy as np
from jaxtyping import Float

from scal.arrays import AnyArray, label, namespace, traced
from scal.settings.numbers import Path, number_at
from scal.settings.study import Study


@traced
class StudyNumbers:
    """Those that are not estimated stay an argument of the compiled program, so a grid can vary them."""

    positions: dict[Path, int] = label()
    fixed: Float[AnyArray, "fixed"]
    estimated: Float[AnyArray, "estimated"] = None

    @classmethod
    def of(cls, study: Study, paths: Iterable[Path]) -> Self:
        estimated = {path: study.estimates(*map(str, path)) for path in dict.fromkeys(paths)}
        order = sorted(estimated, key=estimated.__getitem__)
        fixed = np.zeros(len(order) - sum(estimated.values()))
        return cls(positions={path: position for position, path in enumerate(order)}, fixed=fixed).at(study)

    def at(self, study: Study) -> Self:
        values, count = [number_at(study, path) for path in self.positions], len(self.fixed)
        estimated = namespace(*values).array(values[count:], float)
        return replace(self, fixed=np.array(values[:count], float), estimated=estimated)

    @property
    def values(self) -> Float[AnyArray, "number"]:
        return namespace(self.estimated).concatenate([self.fixed, self.estimated])
