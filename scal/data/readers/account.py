"""Summaries of a study's data for a person to check: what was read, what is used, and the difference."""

import pandas as pd

from scal.data.readers.ledger import name_column
from scal.data.readers.user_tables import year_column
from scal.data.tables import LEDGER_COLUMNS, UNITS, Tables, amounts


def summarise(tables: Tables) -> pd.DataFrame:
    """The years and the total of each fleet, index, area or stock in each table."""
    rows = []
    for table, frame in tables.present.items():
        for name, own in frame.groupby(name_column(table), sort=False):
            years = own["year"].dropna()
            span = f"{years.min():.0f}-{years.max():.0f}" if len(years) else "all"
            rows.append(
                (table, name or "all", span, years.nunique(), amounts(table, own).sum(), UNITS[table])
            )
    for table, frame in tables.user.items():
        years = frame[column] if (column := year_column(frame)) else pd.Series()
        span = f"{years.min():.0f}-{years.max():.0f}" if len(years) else "all"
        rows.append((table, "all", span, years.nunique(), len(frame), "rows"))
    return pd.DataFrame(rows, columns=["table", "name", "years", "with data", "total", "unit"])


def left_out(tables: Tables, exclusions: pd.DataFrame | None = None) -> pd.DataFrame:
    """The ledger, followed by the samples that a model dropped (`Model.exclusions`)."""
    if exclusions is None or exclusions.empty:
        return tables.ledger
    dropped = exclusions.groupby(["table", "name", "reason"], as_index=False)["amount"].agg(
        rows="size", amount="sum"
    )
    dropped = dropped.assign(file="", unit=dropped["table"].map(UNITS).fillna("rows"))[LEDGER_COLUMNS]
    return pd.concat([tables.ledger, dropped], ignore_index=True) if len(tables.ledger) else dropped


def balance(tables: Tables, ledger: pd.DataFrame) -> pd.DataFrame:
    """For each table, the amount read, used and left out."""
    lost = ledger.groupby("table")["amount"].sum()
    rows = [
        (table, read, max(read - lost.get(table, 0.0), 0.0), float(lost.get(table, 0.0)), UNITS[table])
        for table, read in tables.totals_read.items()
    ]
    return pd.DataFrame(rows, columns=["table", "read", "used", "left out", "unit"])


def by_reason(ledger: pd.DataFrame, most_names: int = 4) -> pd.DataFrame:
    """A ledger cut down to a line for each table and reason, which names the largest entries."""
    rows = []
    for (table, reason), entries in ledger.groupby(["table", "reason"]):
        names = entries.groupby("name")["amount"].sum().sort_values(ascending=False, kind="stable").index
        more = f" and {len(names) - most_names} more" if len(names) > most_names else ""
        rows.append(
            (
                table,
                entries["amount"].sum(),
                UNITS.get(table, "rows"),
                reason,
                ", ".join(names[:most_names]) + more,
            )
        )
    return pd.DataFrame(rows, columns=["table", "amount", "unit", "reason", "of"])
