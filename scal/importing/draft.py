"""The study that the translators of a Stock Synthesis run write together."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from scal.data.readers.stock_synthesis.parameters import ParameterLine
from scal.data.readers.stock_synthesis.run import Run
from scal.settings.numbers import Path

STOCK = "stock"


@dataclass
class Translation:
    run: Run
    settings: dict[str, Any] = field(default_factory=dict)
    """Laid out as a study file."""
    refusals: list[tuple[str, str]] = field(default_factory=list)
    """The file and line of each feature that scal lacks and that changes the dynamics, and what it is."""
    cautions: list[tuple[str, str]] = field(default_factory=list)
    """The file and line of each thing that scal does in another way, and a sentence that says so."""
    omissions: list[tuple[str, str]] = field(default_factory=list)
    """The same for data that scal cannot fit. The run can still be an OM at its own estimates."""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    sources: dict[Path, ParameterLine] = field(default_factory=dict)
    """The run's parameter behind each number that has one."""
    estimated: set[ParameterLine] = field(default_factory=set)
    """The run's parameters that have a key in `[estimate]`."""

    def gear(self, fleet: int) -> tuple[str, str]:
        """The path of a fleet or survey, counted from 0."""
        dimensions = self.run.dimensions
        return "fleets" if fleet in dimensions.fisheries else "surveys", dimensions.fleets[fleet]

    def put(self, path: Path, value: Any) -> None:
        """A whole number in the path is a position in a list, which may be the next."""
        node: Any = self.settings
        for name, following in zip(path, [*path[1:], None], strict=True):
            if isinstance(node, list) and name == len(node):
                node.append(None)
            if following is None:
                node[name] = value
            elif (node[name] if isinstance(node, list) else node.get(name)) is None:
                node[name] = [] if isinstance(following, int) else {}
            node = node[name]

    def caution(self, where: str, text: str) -> None:
        self.cautions.append((where, text))

    def omit(self, where: str, feature: str) -> None:
        self.omissions.append((where, feature))

    def omit_rows(self, rows: pd.DataFrame, feature: str) -> None:
        """Of the data file, if there are any."""
        if len(rows):
            self.omit(f"{self.run.data.place}, line {rows['line'].iloc[0]}", feature)

    def refuse(self, where: str, feature: str) -> None:
        self.refusals.append((where, feature))
