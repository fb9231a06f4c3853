"""The account of every tonne and fish that is read and not used."""

from collections import defaultdict

import numpy as np
import pandas as pd
from jaxtyping import Bool

from scal.data.readers.reading import Reading
from scal.data.tables import LEDGER_COLUMNS, UNITS, Tables, amounts


def name_column(table: str) -> str:
    """The column that says whose a row is."""
    names = {"indices": "index", "origin": "area", "biology": "stock", "covariates": "covariate"}
    return names.get(table, "fleet")


class Ledger:
    def __init__(self) -> None:
        self.entries: list[tuple[str, str, str, str, int, float, str]] = []
        self.totals_read: dict[str, float] = defaultdict(float)
        self.warnings: list[str] = []

    def record(self, table: str, place: str, rows: pd.DataFrame, reason: str) -> None:
        """Enter rows under their names."""
        amount, unit = amounts(table, rows), UNITS[table]
        codes, names = pd.factorize(rows[name_column(table)])
        counts, totals = np.bincount(codes), np.bincount(codes, amount)
        for name, count, total in zip(names, counts, totals, strict=True):
            self.entries.append((table, place, name, reason, int(count), float(total), unit))

    def leave_out(
        self, table: str, place: str, frame: pd.DataFrame, unwanted: Bool[np.ndarray, " row"], reason: str
    ) -> pd.DataFrame:
        """Enter the unwanted rows, and return the others."""
        if not unwanted.any():
            return frame
        self.record(table, place, frame[unwanted], reason)
        return frame[~unwanted]

    def close(
        self, frames: dict[str, pd.DataFrame], readings: list[Reading], simulated: frozenset[str]
    ) -> Tables:
        """The tables with their account."""
        hashes: dict[str, str] = {}
        for reading in readings:
            taken = hashes.get(reading.name, reading.digest) != reading.digest
            hashes[f"{reading.name} ({len(hashes) + 1})" if taken else reading.name] = reading.digest
        warnings = [*(warning for reading in readings for warning in reading.warnings), *self.warnings]
        return Tables(
            **frames,
            simulated=simulated,
            hashes=hashes,
            ledger=pd.DataFrame(self.entries, columns=LEDGER_COLUMNS),
            warnings=tuple(dict.fromkeys(warnings)),
            totals_read={table: float(total) for table, total in self.totals_read.items()},
        )
